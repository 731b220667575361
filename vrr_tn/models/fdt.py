"""The conditions under which the fluctuation-dissipation theorem, and so the solver, holds."""

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.models.base import Model
from vrr_tn.models.multiplets import first_members
from vrr_tn.tensor.rows import lookup

#: What a sum may leave. Round-off in double precision passes, and single precision does not.
_OF_ITS_TERMS, _OF_THE_LARGEST = 1e-9, 1e-13

_WHY = "The fluctuation-dissipation theorem needs"
_DIGITS = "If they are rounded, give all their digits."
_EVOLUTION = "To solve it out of equilibrium, give the model an initial state with evolution()."


def check_fdt(model: Model) -> None:
    """Refuse a model for which white Gaussian statistics are not stationary.

    One with an initial state need not be stationary, and only has to be symmetric.
    """
    if model.evolution():
        _check_exchange(model, *model.nonzero_vertex())
        return
    check_damping(model, model.damping())
    check_couplings(model, *model.nonzero_vertex(), f"{_DIGITS} {_EVOLUTION}")


def check_damping(model: Model, damping: Floats) -> None:
    for a in np.flatnonzero(~(damping >= 0)).tolist():
        raise InputError(
            f"The damping of mode {model.symmetry.labels[a]} is {damping[a]:g}. "
            f"{_WHY} a damping of 0 or more."
        )


def check_couplings(model: Model, triads: Ints, values: Floats, if_rounded: str) -> None:
    """`if_rounded` is the mend for couplings that are right but for their last digits."""
    _check_exchange(model, triads, values)
    _check_conservation(model, triads, values, if_rounded)
    _check_volume(model, triads, values, if_rounded)


def values_at(rows: Ints, triads: Ints, values: Floats) -> Floats:
    """The value that goes with each row, or 0 for a row that is not among the `triads`."""
    return np.append(values, 0.0)[lookup(rows, triads)]


def named(model: Model, triad: Ints | tuple[int, ...]) -> str:
    return f"({', '.join(str(model.symmetry.labels[a]) for a in triad)})"


def _first_imbalance(total: Floats, size: Floats, values: Floats) -> int | None:
    """Where a sum fails to vanish, given the summed `size` of its own terms.

    A change of basis leaves round-off from the largest coupling in every other one. Beyond that,
    each sum is held to its own size, so that strong triads do not hide the fault of a weak one.
    """
    wrong = np.abs(total) > _OF_ITS_TERMS * size + _OF_THE_LARGEST * np.abs(values).max(initial=0)
    return int(np.argmax(wrong)) if wrong.any() else None


def _check_exchange(model: Model, triads: Ints, values: Floats) -> None:
    """γ is symmetric in its last two legs."""
    sign = model.symmetry.exchange_sign
    swapped = values_at(triads[:, [0, 2, 1]], triads, values)
    if (i := _first_imbalance(values - sign * swapped, np.abs(values), values)) is not None:
        raise InputError(
            f"The vertex is {values[i]:.12g} for {named(model, triads[i])} and {swapped[i]:.12g} "
            f"for {named(model, triads[i, [0, 2, 1]])}. Swapping the last two modes must "
            f"multiply it by the symmetry's exchange_sign, which is {sign}."
        )


def _check_conservation(model: Model, triads: Ints, values: Floats, if_rounded: str) -> None:
    """γ_abc + γ_bca + γ_cab = 0."""
    terms = np.array([values_at(np.roll(triads, -n, axis=1), triads, values) for n in range(3)])
    if (i := _first_imbalance(terms.sum(axis=0), np.abs(terms).sum(axis=0), values)) is not None:
        listed = ", ".join(f"{term:.12g}" for term in terms[:, i])
        raise InputError(
            f"The triad {named(model, triads[i])} breaks the conservation of Σ φ²/variance: at "
            f"unit variance, the couplings γ of its three modes are {listed}, and add up to "
            f"{terms[:, i].sum():.3g}. {_WHY} a sum of 0. Correct its coefficients or the "
            f"variances. {if_rounded}"
        )


def _check_volume(model: Model, triads: Ints, values: Floats, if_rounded: str) -> None:
    """Σ_a γ_aab = 0, summed over members too."""
    symmetry = model.symmetry
    if symmetry.exchange_sign < 0:  # E_aab has no trace
        return
    first = first_members(symmetry)
    total, size = np.zeros((2, first[-1]))
    repeated = triads[:, 0] == triads[:, 1]
    for (a, _, b), value in zip(triads[repeated].tolist(), values[repeated], strict=True):
        total[first[b] : first[b + 1]] += value * np.trace(symmetry.coupling(a, a, b))
        size[first[b] : first[b + 1]] += abs(value)
    if (i := _first_imbalance(total, size, values)) is not None:
        mode = symmetry.labels[int(np.searchsorted(first, i, side="right")) - 1]
        raise InputError(
            f"The flow does not keep phase-space volume: at unit variance, Σ_a γ_aab is "
            f"{total[i]:.3g} for b = {mode}. {_WHY} 0. Balance the terms in which "
            f"mode {mode} multiplies the mode that changes. {if_rounded}"
        )
