"""The conservation laws that the fluctuation-dissipation theorem (FDT) requires of a model.

At unit variance, white Gaussian statistics are stationary, and C(t) = R(|t|) holds (eq. 31 of the
paper), under three conditions:

    γ_abc + γ_bca + γ_cab = 0     the couplings conserve Σ φ²
    Σ_a γ_aab = 0                 the flow conserves phase-space volume
    ν_a ≥ 0                       so that the noise, of strength 2ν_a, exists

With waves the last one is L + Lᵀ ≤ 0, for all the linear terms L.

`check_fdt` tests these, and `nearest_conserving` imposes them on rounded or fitted couplings.
"""

from itertools import permutations

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.models.base import Model, as_blocks, linear_terms, values_at
from vrr_tn.models.scales import mode_sizes
from vrr_tn.symmetry.base import first_members, triad_text
from vrr_tn.tensor.rows import add_up, distinct, encode

#: The tolerances of a sum. Round-off in double precision passes, and single precision does not.
_OF_ITS_TERMS, _OF_THE_LARGEST = 1e-9, 1e-13

_FDT_NEEDS = "The fluctuation-dissipation theorem needs"
_DIGITS = "If they are rounded, give all their digits."
_EVOLUTION = "To solve it out of equilibrium, give the model an initial state with evolution()."


def check_fdt(model: Model) -> None:
    """Refuse a model for which white Gaussian statistics are not stationary.

    A model with an initial state need not be stationary. Its γ only has to be symmetric.
    """
    if evolution := model.evolution():
        triads, values = model.nonzero_vertex()
        sizes = mode_sizes(evolution, (triads, values))[0]
        a, b, c = np.where(sizes > 0, sizes, 1)[triads.T]
        _check_exchange(model, triads, values, b / a * c)
        return
    check_damping(model, model.damping())
    check_couplings(model, *model.nonzero_vertex(), f"{_DIGITS} {_EVOLUTION}")


def check_damping(model: Model, damping: Floats) -> None:
    """Refuse a negative damping, and waves that make a mode grow."""
    for a in np.flatnonzero(~(damping >= 0)).tolist():
        raise InputError(
            f"The damping of mode {model.symmetry.labels[a]} is {damping[a]:g}. "
            f"{_FDT_NEEDS} a damping of 0 or more."
        )
    if model.wave_terms() is not None and (mode := growing_mode(linear_terms(model))) is not None:
        raise InputError(
            f"The linear terms make a combination of modes grow, led by "
            f"{model.symmetry.labels[mode]}. {_FDT_NEEDS} them to conserve Σ φ²/variance or to "
            f"damp it. {_DIGITS}"
        )


def growing_mode(linear: np.ndarray) -> int | None:
    """The largest mode of a combination that L makes grow, at unit variance. None if L + L† ≤ 0."""
    blocks = as_blocks(linear)
    # Each mode is judged by its own terms, so that a fast one hides no growth of a slow one.
    terms = np.abs(np.where(np.eye(blocks.shape[1]), blocks.real, blocks))
    size = np.sqrt(terms.sum(axis=1) + terms.sum(axis=2) + np.finfo(float).tiny)
    growth = (blocks + blocks.conj().swapaxes(1, 2)) / size[:, None] / size[:, :, None]
    rates, vectors = np.linalg.eigh(growth)
    for block in np.flatnonzero(rates[:, -1] > _OF_ITS_TERMS).tolist():
        return block * blocks.shape[1] + int(np.abs(vectors[block, :, -1]).argmax())
    return None


def check_couplings(model: Model, triads: Ints, values: Floats, if_rounded: str) -> None:
    """Refuse a γ that is not symmetric or does not conserve.

    `if_rounded` is the advice for couplings that are wrong only in their last digits.
    """
    _check_exchange(model, triads, values)
    _check_conservation(model, triads, values, if_rounded)
    _check_volume(model, triads, values, if_rounded)


def nearest_conserving(triads: Ints, values: Floats) -> tuple[Ints, Floats, Floats]:
    """Project γ on the couplings that conserve, with the least Σ change² and no new triad.

    γ is at unit variance, and symmetric in its last two legs. Returns the rows (a, b, c), the new γ
    on them, and its change.
    """
    rows = np.concatenate([triads[:, order] for order in permutations(range(3))])
    rows = rows[distinct(encode(rows))[0]]
    given = values_at(rows, triads, values)
    triad = distinct(encode(np.sort(rows, axis=1)))[1]
    conserving = given - _mean_of_group(triad, given)  # γ_abc + γ_bca + γ_cab = 0
    _remove_divergence(rows, conserving)
    return rows, conserving, conserving - given


def _first_imbalance(total: Floats, size: Floats, values: Floats) -> int | None:
    """The first entry of `total` that is not 0, given the summed `size` of its terms.

    A change of basis leaves round-off from the largest coupling in every other one. Beyond that,
    each sum is judged by its own size, so that strong triads do not hide the error of a weak one.
    """
    wrong = np.abs(total) > _OF_ITS_TERMS * size + _OF_THE_LARGEST * np.abs(values).max(initial=0)
    return int(np.argmax(wrong)) if wrong.any() else None


def _check_exchange(model: Model, triads: Ints, values: Floats, unit: Floats | float = 1) -> None:
    """Check γ_abc = exchange_sign × γ_acb. Each γ times its `unit` is a rate."""
    sign = model.symmetry.exchange_sign
    swapped = values_at(triads[:, [0, 2, 1]], triads, values)
    rates = values * unit
    if (i := _first_imbalance(rates - sign * swapped * unit, np.abs(rates), rates)) is not None:
        one, other = (
            triad_text(model.symmetry, triads[i, legs]) for legs in ([0, 1, 2], [0, 2, 1])
        )
        raise InputError(
            f"The vertex is {values[i]:.12g} for {one} and {swapped[i]:.12g} for {other}. Swapping "
            f"the last two modes must multiply it by the symmetry's exchange_sign, which is {sign}."
        )


def _check_conservation(model: Model, triads: Ints, values: Floats, if_rounded: str) -> None:
    """Check γ_abc + γ_bca + γ_cab = 0."""
    terms = np.array([values_at(np.roll(triads, -n, axis=1), triads, values) for n in range(3)])
    if (i := _first_imbalance(terms.sum(axis=0), np.abs(terms).sum(axis=0), values)) is not None:
        listed = ", ".join(f"{term:.12g}" for term in terms[:, i])
        triad = triad_text(model.symmetry, triads[i])
        raise InputError(
            f"The triad {triad} breaks the conservation of Σ φ²/variance: at "
            f"unit variance, the couplings γ of its three modes are {listed}, and add up to "
            f"{terms[:, i].sum():.3g}. {_FDT_NEEDS} a sum of 0. Correct its coefficients or the "
            f"variances. {if_rounded}"
        )


def _check_volume(model: Model, triads: Ints, values: Floats, if_rounded: str) -> None:
    """Check Σ_a γ_aab = 0, summed over the members too."""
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
            f"{total[i]:.3g} for b = {mode}. {_FDT_NEEDS} 0. Balance the terms in which "
            f"mode {mode} multiplies the mode that changes. {if_rounded}"
        )


def _remove_divergence(rows: Ints, values: Floats) -> None:
    """Make Σ_a γ_aab vanish. A conserving triad (a, a, b) is x (1, 1, -2): take out the mean x."""
    a, b, c = rows.T
    twice = np.flatnonzero(((a == b) | (a == c) | (b == c)) & ~((a == b) & (b == c)))
    single = (a ^ b ^ c)[twice]
    shape = np.where(a[twice] == single, -2.0, 1.0)
    values[twice] -= shape * _mean_of_group(single, values[twice] / shape)


def _mean_of_group(group: Ints, values: Floats) -> Floats:
    """For each value, the mean of all that are in its group."""
    return add_up(group, values, 0)[group] / np.bincount(group)[group]
