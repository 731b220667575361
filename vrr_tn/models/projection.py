"""The nearest couplings that conserve, for those that were rounded or fitted."""

from itertools import permutations

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.fdt import values_at
from vrr_tn.tensor.rows import add_up, distinct, encode


def nearest_conserving(triads: Ints, values: Floats) -> tuple[Ints, Floats, Floats]:
    """Rows, γ on them and the change of γ, for the least Σ change² that couples no new triad.

    γ is at unit variance, and symmetric in its last two legs.
    """
    rows = np.concatenate([triads[:, order] for order in permutations(range(3))])
    rows = rows[distinct(encode(rows))[0]]
    given = values_at(rows, triads, values)
    triad = distinct(encode(np.sort(rows, axis=1)))[1]
    conserving = given - _mean_of_group(triad, given)  # γ_abc + γ_bca + γ_cab = 0
    _remove_divergence(rows, conserving)
    return rows, conserving, conserving - given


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
