"""The times at which a network can be non-zero: a set of bounds on differences of two times.

Causality and the cut at tmax are both such bounds. With every implied bound made explicit, the
region of any subset of the times is a sub-matrix, and can be walked with no dead ends.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.keys import ranges

#: The time that is pinned at 0.
ORIGIN = "0"

#: (a, b, least, most): least ≤ t_a - t_b ≤ most, in units of the extent that a run is given.
Gap = tuple[str, str, int, int]

_UNBOUNDED = 10**6


class Region:
    """`latest` names a time that is pinned at the extent, so that the region is one layer."""

    def __init__(self, gaps: Iterable[Gap], latest: str | None = None) -> None:
        gaps = list(gaps)
        self.latest = latest
        #: The region of all layers together.
        self.whole: Region = self if latest is None else Region(gaps)
        if latest is not None:
            gaps.append((latest, ORIGIN, 1, 1))
        names = dict.fromkeys([ORIGIN, *(name for gap in gaps for name in gap[:2])])
        self._position = {name: n for n, name in enumerate(names)}
        most = np.full((len(names), len(names)), _UNBOUNDED)
        np.fill_diagonal(most, 0)
        for a, b, low, high in gaps:
            i, j = self._position[a], self._position[b]
            most[j, i], most[i, j] = min(most[j, i], high), min(most[i, j], -low)
        for k in range(len(names)):
            most = np.minimum(most, most[:, k, None] + most[k])
        self._largest_gap = most
        #: The latest time, and those that may not come before it.
        self.pinned = frozenset(name for name in names if self.span(name) == (1, 1))
        tighter = most < most[:, :1] + most[:1]
        self._tied = (tighter | tighter.T).tolist()
        self._counts: dict[tuple[frozenset[str], int], float] = {}

    def bounds(self, times: Sequence[str]) -> Ints:
        """[i, j] = the largest t_j - t_i, over the origin and then `times`."""
        chosen = [0, *(self._position[name] for name in times)]
        return self._largest_gap[np.ix_(chosen, chosen)]

    def span(self, a: str, b: str = ORIGIN) -> tuple[int, int]:
        """The least and the largest t_a - t_b."""
        i, j = self._position[a], self._position[b]
        return -int(self._largest_gap[i, j]), int(self._largest_gap[j, i])

    def length(self, time: str, steps: int) -> int:
        low, high = self.span(time)
        return (high - low) * steps + 1

    def tied(self, a: str, b: str) -> bool:
        """Whether the value of one time narrows the range of the other."""
        return self._tied[self._position[a]][self._position[b]]

    def count(self, times: Iterable[str], steps: int) -> float:
        """The exact number of grid points in the region of these times."""
        key = frozenset(times), steps
        if key not in self._counts:
            differences = self._differences(key[0])
            self._counts[key] = float(
                sum(math.comb(steps, k) * value for k, value in enumerate(differences))
            )
        return self._counts[key]

    def counts(self, times: Iterable[str], extents: Ints) -> Floats:
        """The same for many extents at once."""
        total, binomial = np.zeros(len(extents)), np.ones(len(extents))
        for k, value in enumerate(self._differences(frozenset(times))):
            total += binomial * value
            binomial *= (extents - k) / (k + 1)
        return total

    def _differences(self, times: frozenset[str]) -> list[int]:
        bounds = self.bounds(sorted(times - self.pinned))
        return _differences(tuple(map(tuple, bounds.tolist())))


@cache
def _differences(bounds: tuple[tuple[int, ...], ...]) -> list[int]:
    """Newton's coefficients of the count, which is a polynomial in steps (Ehrhart's theorem).

    By reciprocity its value at -n is, up to a sign, the number of interior points at n. That
    halves the largest grid that has to be walked.
    """
    most = np.array(bounds)
    degree = len(most) - 1
    back = (degree + 1) // 2
    strict = 1 - np.eye(len(most), dtype=int)
    values = [(-1) ** degree * _walk(most * n - strict) for n in range(back, 0, -1)]
    values += [_walk(most * n) for n in range(degree - back + 1)]
    leading = []
    while values:
        leading.append(values[0])
        values = [after - before for before, after in itertools.pairwise(values)]
    for _ in range(back):  # move the table's first column from -back to 0
        leading = [a + b for a, b in zip(leading, [*leading[1:], 0], strict=True)]
    return leading


def _walk(most: Ints) -> int:
    points = np.zeros((1, 1), np.int16)
    for j in range(1, len(most)):
        low, high = (points - most[j, :j]).max(axis=1), (points + most[:j, j]).min(axis=1)
        counts = np.maximum(high - low + 1, 0)
        if j == len(most) - 1:
            return int(counts.sum())
        owner, value = ranges(low, counts)
        points = np.column_stack([points[owner], value.astype(np.int16)])
    return 1
