"""Realisability: whether any system at all could have a closure's correlations."""

from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.quantities import EQUILIBRIUM, STEADY, TRANSIENT, Datasets
from vrr_tn.results.content import mixing_blocks

#: How far a correlation may pass 1 beyond its error bar, or where it has none, and not count.
_SLACK, _SLACK_WITHOUT_BAR = 1e-6, 1e-2
#: As shares of a mode's largest variance: what round-off and the solver's tolerance may leave
#: below zero, and by how much a covariance must pass its bound to do so clearly.
_ROUND_OFF, _CLEARLY = 1e-6, 1e-2


class _Violation(NamedTuple):
    time: int  # a position in `t`
    what: str


def unphysical(datasets: Datasets, unit: str = "") -> str:
    """A sentence on the first time at which the two-point function is impossible, or nothing.

    A correlation must not exceed 1 in size, and a covariance must be positive. So must the power
    of a steady state at each frequency.
    """
    if np.ndim(datasets.get("covariance", 0)) == len(STEADY.axes["covariance"]):
        with np.errstate(over="ignore", invalid="ignore"):
            what = _negative_at_lag_0(datasets) or _negative_power(datasets)
        advice = "a higher accuracy or " * ("covariance_error" not in datasets)
        return (
            what
            and f"the closure's steady state is unphysical: {what}. Try {advice}another closure."
        )
    found = (_first_not_positive if "covariance" in datasets else _first_beyond_one)(datasets)
    if not found:
        return ""
    # With no error bar, the step may be the cause.
    rough = "covariance" in datasets and "covariance_error" not in datasets
    when = f"{datasets['t'][found.time]:.3g} {unit}".rstrip()
    return (
        f"the closure is unphysical from t = {when} on: there {found.what}. Trust only earlier "
        f"times, or try {'more steps or ' * rough}another closure."
    )


def _negative_at_lag_0(datasets: Datasets) -> str:
    """A steady covariance at lag 0 is checked as one of two times is at its start."""
    if not np.isfinite(datasets["covariance"]).all():
        return "the covariance is not finite"
    start = {name: own for name, own in datasets.items() if name in ("mode", "mixed", "mean")}
    floor = np.finfo(float).eps * np.abs(datasets["covariance"]).max()
    for own in STEADY.quantities(datasets, "covariance"):
        first = own.map(lambda array: array[..., :1, None])
        start |= first.map(lambda array: np.where(np.abs(array) > floor, array, 0)).datasets()
    return found.what if (found := _negative(start, 1)) else ""


def _negative_power(datasets: Datasets) -> str:
    if "power" not in datasets:
        return ""
    power = STEADY.read(datasets, "power")
    peak = np.abs(power.values).max(axis=1, keepdims=True)
    bar = _SLACK_WITHOUT_BAR * peak if power.error is None else power.error + _SLACK * peak
    beyond = power.values + bar < -np.finfo(float).eps * peak.max()
    if not beyond.any():
        return ""
    share = np.where(beyond, -power.values / peak, 0)
    a, n = np.unravel_index(share.argmax(), share.shape)
    return (
        f"the power of mode {datasets['mode'][a]} is negative at the frequency "
        f"{datasets['frequency'][n]:.3g}, by {share[a, n]:.2g} of its peak"
    )


def _first_beyond_one(datasets: Datasets) -> _Violation | None:
    found = []
    for quantity in EQUILIBRIUM.quantities(datasets, "correlation"):
        size, error = np.abs(quantity.values), quantity.error
        beyond = size > 1 + (_SLACK_WITHOUT_BAR if error is None else error + _SLACK)
        for first, *place in np.argwhere(np.moveaxis(beyond, -1, 0))[:1].tolist():
            listed = quantity.axes[0] == "pair"
            modes = datasets["mixed"][place[0]] if listed else datasets["mode"][place]
            names, peak = " and ".join(map(str, dict.fromkeys(modes.tolist()))), size[*place].max()
            what = f"the correlation of mode {names} exceeds 1 in size, and it reaches {peak:.3g}"
            found.append(_Violation(first, what))
    return min(found, key=lambda one: one.time, default=None)


def _first_not_positive(datasets: Datasets) -> _Violation | None:
    held = (own.at_equal_times().values for own in TRANSIENT.quantities(datasets, "covariance"))
    finite = np.isfinite(np.vstack([own.reshape(-1, own.shape[-1]) for own in held])).all(axis=0)
    broken = np.flatnonzero(~finite)
    violation = _Violation(int(broken[0]), "the covariance is not finite") if len(broken) else None
    # What follows a violation may be large enough to hide an earlier one, so look again.
    while end := violation.time if violation else len(datasets["t"]):
        with np.errstate(over="ignore", invalid="ignore"):
            found = [f for check in (_negative, _beyond_bound) if (f := check(datasets, end))]
        if not found:
            break
        violation = min(found, key=lambda one: one.time)
    return violation


def _blocks(datasets: Datasets, end: int) -> tuple[Ints, Floats, Floats]:
    """The modes that mix, as [block, a], and their C(t, t) and its error, as [t, block, a, b]."""
    members, rows, forms = mixing_blocks(datasets)

    def gathered(name: str) -> Floats:
        if name + forms[-1] not in datasets:
            return np.zeros((end, *rows.shape))
        held = (datasets[name + form].diagonal(0, -2, -1)[..., :end] for form in forms)
        return np.vstack([own.reshape(-1, end) for own in held]).T[:, rows]

    return members, gathered("covariance"), gathered("covariance_error")


def _variances(datasets: Datasets, end: int) -> tuple[Floats, Floats, Floats]:
    """The variances and their errors, over [mode, t], and each mode's scale."""
    variance = datasets["covariance"].diagonal(axis1=1, axis2=2)[:, :end].real
    error = np.zeros_like(variance)
    if "covariance_error" in datasets:
        error = np.nan_to_num(datasets["covariance_error"].diagonal(axis1=1, axis2=2)[:, :end])
    # A variance below the round-off of the mean's square is no scale.
    floor = np.finfo(float).eps * np.nan_to_num(datasets["mean"][:, :end] ** 2).max(axis=1)
    scale = np.maximum(np.abs(variance).max(axis=1), floor)
    return variance, error, np.where(scale > 0, scale, 1.0)


def _negative(datasets: Datasets, end: int) -> _Violation | None:
    (variance, error, scale), modes = _variances(datasets, end), datasets["mode"]
    violations = []
    for n, a in np.argwhere((variance + error < -_ROUND_OFF * scale[:, None]).T)[:1]:
        what = f"the variance of mode {modes[a]} is negative, {variance[a, n]:.3g}"
        violations.append(_Violation(int(n), what))
    if datasets.keys() & {"covariance_matrix", "covariance_cross"}:
        members, matrices, errors = _blocks(datasets, end)
        unit = np.sqrt(scale)[members][:, :, None] * np.sqrt(scale)[members][:, None]
        values, vectors = np.linalg.eigh(np.nan_to_num(matrices / unit))
        errors, weights = np.nan_to_num(errors / unit), np.abs(vectors)
        bars = (weights * (errors @ weights)).sum(axis=-2)  # the most that the errors can add
        for n, block, k in np.argwhere(values + bars < -_ROUND_OFF)[:1]:
            along = modes[members[block, weights[n, block, :, k].argmax()]]
            what = (
                f"the covariance matrix has a negative eigenvalue, mostly along mode {along} "
                f"({values[n, block, k]:.3g}, with each mode's largest variance as its unit)"
            )
            violations.append(_Violation(int(n), what))
    return min(violations, key=lambda one: one.time, default=None)


def _beyond_bound(datasets: Datasets, end: int) -> _Violation | None:
    """|C(t, t′)| ≤ √(C(t, t) C(t′, t′)), by Cauchy and Schwarz."""
    variance, error, scale = _variances(datasets, end)
    violations = []
    for a, deviation in enumerate(np.sqrt(np.maximum(variance + error, 0))):
        excess = np.abs(datasets["covariance"][a, :end, :end]) - np.outer(deviation, deviation)
        if "covariance_error" in datasets:
            excess -= np.nan_to_num(datasets["covariance_error"][a, :end, :end])
        for n, m in np.argwhere(np.tril(~(excess <= _CLEARLY * scale[a]), -1))[:1]:
            what = (
                f"|C(t, t′)| of mode {datasets['mode'][a]} exceeds √(C(t, t) C(t′, t′)), "
                f"for t′ = {datasets['t'][m]:.3g}"
            )
            violations.append(_Violation(int(n), what))
    return min(violations, key=lambda one: one.time, default=None)
