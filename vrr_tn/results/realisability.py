"""Realisability: whether any system at all could have a closure's correlations."""

from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.quantities import EQUILIBRIUM, Datasets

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

    A correlation must not exceed 1 in size, and a covariance must be positive.
    """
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
    finite = np.isfinite(_at_equal_times(datasets, "covariance", len(datasets["t"])))
    broken = np.flatnonzero(~finite.reshape(len(finite), -1).all(axis=1))
    violation = _Violation(int(broken[0]), "the covariance is not finite") if len(broken) else None
    # What follows a violation may be large enough to hide an earlier one, so look again.
    while end := violation.time if violation else len(finite):
        with np.errstate(over="ignore", invalid="ignore"):
            found = [f for check in (_negative, _beyond_bound) if (f := check(datasets, end))]
        if not found:
            break
        violation = min(found, key=lambda one: one.time)
    return violation


def _at_equal_times(datasets: Datasets, name: str, end: int) -> Floats:
    """[t, mode, other] where modes mix, and else [t, mode]. An error that is not given is 0."""
    form = "_matrix" * ("covariance_matrix" in datasets)
    if name + form not in datasets:
        return np.zeros_like(_at_equal_times(datasets, "covariance", end))
    return np.moveaxis(datasets[name + form].diagonal(axis1=-2, axis2=-1), -1, 0)[:end]


def _variances(datasets: Datasets, end: int) -> tuple[Floats, Floats, Floats]:
    """The variances and their errors, over [mode, t], and each mode's scale."""
    variance = datasets["covariance"].diagonal(axis1=1, axis2=2)[:, :end]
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
    if "covariance_matrix" in datasets:
        unit = np.outer(np.sqrt(scale), np.sqrt(scale))
        values, vectors = np.linalg.eigh(
            np.nan_to_num(_at_equal_times(datasets, "covariance", end) / unit)
        )
        errors = np.nan_to_num(_at_equal_times(datasets, "covariance_error", end) / unit)
        weights = np.abs(vectors)
        bars = (weights * (errors @ weights)).sum(axis=1)  # the most that the errors can add
        for n, k in np.argwhere(values + bars < -_ROUND_OFF)[:1]:
            what = (
                "the covariance matrix has a negative eigenvalue, mostly along mode "
                f"{modes[weights[n, :, k].argmax()]} ({values[n, k]:.3g}, with each mode's "
                "largest variance as its unit)"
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
