"""Whether the equations keep a Gaussian with a given spectrum, as an equilibrium needs."""

import numpy as np

from vrr_tn.arrays import Complexes, Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.models.conservation import growing_mode
from vrr_tn.models.fields.system import AT_ONCE, System

#: Each wavevector is tested in at least so many triads.
_PARTNERS = 16
#: The couplings that are held at a time: some tens of MB.
_HELD = 2**20
#: The share of its terms that a sum may keep. Round-off passes, and rounded parameters do not.
_TOLERANCE = 1e-9
_INSTEAD = (
    "Correct the equations or 'variance'. Or leave equilibrium: write initial = { variance = … } "
    "in its place, and give any 'noise'."
)


def check_stationary(system: System, variance: Floats) -> None:
    """Refuse a force, and couplings that change the Gaussian with this variance [irrep, field]."""
    fields, shifts = system.fields, system.domain.shifts
    for f in np.flatnonzero(system.force).tolist():
        raise InputError(f"A constant forces '{fields[f]}', so it has no equilibrium. {_INSTEAD}")
    if not variance.any():
        raise InputError(f"'variance' is 0 for every mode. {_INSTEAD}")
    variance = variance / variance.max()
    # Given conservation, a mean arises just if the flow changes the volume of phase space.
    opposite = system.among_fields(system.domain.pairs(shifts.vectors, -shifts.vectors))
    pushes = np.einsum("kabb,kb,k->akb", opposite.real, variance, 2.0 - shifts.is_real)
    for f in np.flatnonzero(
        np.abs(pushes.sum((1, 2))) > _TOLERANCE * np.abs(pushes).sum((1, 2))
    ).tolist():
        raise InputError(
            f"The quadratic terms drive the mean of '{fields[f]}', so it has no equilibrium. The "
            f"slope of a growing height may have one. {_INSTEAD}"
        )
    triads = system.domain.some_triads(max(_PARTNERS, AT_ONCE // len(variance)))
    for some in np.array_split(triads, 1 + len(triads) * system.coupled.size // _HELD):
        _check_conservation(system, variance, some)


def _check_conservation(system: System, variance: Floats, triads: Ints) -> None:
    """Check g_a/σ_a² + g_b/σ_b² + g_c/σ_c² = 0, multiplied out so that a variance may be 0."""
    terms = []
    for turn, legs in enumerate(("abc", "bca", "cab")):
        turned = np.roll(triads, -turn, axis=1)
        _, b, c = variance[system.domain.shifts.locate(turned)[0].T]
        form = f"n{legs},n{legs[1]},n{legs[2]}->nabc"
        terms.append(np.einsum(form, system.among_fields(turned), b, c))
    wrong = np.abs(sum(terms)) > _TOLERANCE * sum(map(np.abs, terms)) + np.finfo(float).tiny
    for n, *fields in np.argwhere(wrong):
        named = zip(fields, triads[n].tolist(), strict=True)
        modes = ", ".join(f"{system.fields[f]}:{','.join(map(str, k))}" for f, k in named)
        raise InputError(
            f"The quadratic terms do not conserve Σ |û|²/variance, as in the triad ({modes}), so "
            f"that spectrum is no equilibrium. {_INSTEAD} `check-model` then lists the sums that "
            "they do conserve."
        )


def scaled_linear(system: System, variance: Floats) -> Complexes:
    """L_k at unit variance. A mode with no variance is left on its own, and never grows."""
    spread, linear, labels = np.sqrt(variance), system.linear, system.domain.shifts.labels
    alive, own = spread > 0, np.eye(len(system.fields), dtype=bool)
    for n, a, b in np.argwhere((linear != 0) & ~alive[:, :, None] & alive[:, None]):
        raise InputError(
            f"'{system.fields[b]}' drives the mode {system.fields[a]}:{labels[n]}, whose variance "
            f"is 0. {_INSTEAD}"
        )
    ratio = spread[:, None] / np.where(alive, spread, np.inf)[:, :, None]
    scaled = np.where(own, linear, linear * ratio)
    scaled.real[own & ~alive[:, None] & (scaled.real > 0)] = 0
    if (mode := growing_mode(scaled)) is not None:
        n, f = divmod(mode, len(system.fields))
        raise InputError(
            f"The linear terms make the mode {system.fields[f]}:{labels[n]} grow. In equilibrium "
            f"they must conserve Σ |û|²/variance or damp it. {_INSTEAD}"
        )
    return scaled
