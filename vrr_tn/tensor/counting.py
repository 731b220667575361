"""Count the points of a grid that lie in a region of times, for any number of steps at once.

Takes the matrix of `Region.bounds`, and gives the count as a polynomial in the steps.
"""

import itertools
from functools import cache

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.tensor.rows import ranges


@cache
def newton_coefficients(bounds: tuple[tuple[int, ...], ...]) -> list[int]:
    """The c[k] in: points at n steps = Σ_k c[k] × (n choose k). That is exact (Ehrhart's theorem).

    By reciprocity the value at -n is, up to a sign, the number of interior points at n. That
    halves the largest grid that has to be counted.
    """
    largest_gap = np.array(bounds)
    degree = len(largest_gap) - 1
    back = (degree + 1) // 2
    strict = 1 - np.eye(len(largest_gap), dtype=int)
    values = [(-1) ** degree * _count(largest_gap * n - strict) for n in range(back, 0, -1)]
    values += [_count(largest_gap * n) for n in range(degree - back + 1)]
    leading = []
    while values:
        leading.append(values[0])
        values = [after - before for before, after in itertools.pairwise(values)]
    for _ in range(back):  # move the table's first column from -back to 0
        leading = [a + b for a, b in zip(leading, [*leading[1:], 0], strict=True)]
    return leading


def _count(largest_gap: Ints) -> int:
    """The points with t_j - t_i ≤ largest_gap[i, j] and t_0 = 0, listed one time after another."""
    points = np.zeros((1, 1), np.int16)
    for j in range(1, len(largest_gap)):
        low, high = (
            (points - largest_gap[j, :j]).max(axis=1),
            (points + largest_gap[:j, j]).min(axis=1),
        )
        counts = np.maximum(high - low + 1, 0)
        if j == len(largest_gap) - 1:
            return int(counts.sum())
        owner, value = ranges(low, counts)
        points = np.column_stack([points[owner], value.astype(np.int16)])
    return 1
