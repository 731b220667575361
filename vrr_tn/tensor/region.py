"""The times at which a network can be non-zero: a set of bounds on differences of two times.

Causality and the cut at tmax are both such bounds. Their unit is the *extent*, a number of time
steps that each run is given. So one region serves every layer of a grid.

With every implied bound made explicit, the region of any subset of the times is a sub-matrix, and
can be walked with no dead ends.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from vrr_tn.arrays import Floats, Ints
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


#: The time that is pinned at 0.
ORIGIN = "0"

#: (a, b, least, most): least ≤ t_a - t_b ≤ most, in units of the extent that a run is given.
Gap = tuple[str, str, int, int]

#: More than any sum of bounds, and small enough to be added to itself.
_UNBOUNDED = 10**6


class Region:
    """`latest` names a time that is pinned at the extent, so that the region is one layer."""

    def __init__(self, gaps: Iterable[Gap], latest: str | None = None) -> None:
        gaps = list(gaps)
        self._given = tuple(dict.fromkeys(gaps))
        self.latest = latest
        #: The region of all layers together.
        self.whole: Region = self if latest is None else Region(gaps)
        if latest is not None:
            gaps.append((latest, ORIGIN, 1, 1))
        names = dict.fromkeys([ORIGIN, *(name for gap in gaps for name in gap[:2])])
        self._position = {name: n for n, name in enumerate(names)}
        largest = np.full((len(names), len(names)), _UNBOUNDED)
        np.fill_diagonal(largest, 0)
        for a, b, low, high in gaps:
            i, j = self._position[a], self._position[b]
            largest[j, i], largest[i, j] = min(largest[j, i], high), min(largest[i, j], -low)
        for k in range(len(names)):  # Floyd and Warshall's shortest paths give the implied bounds
            largest = np.minimum(largest, largest[:, k, None] + largest[k])
        self._largest_gap = largest
        #: The latest time, and those that may not come before it.
        self.pinned = frozenset(name for name in names if self.span(name) == (1, 1))
        tighter = largest < largest[:, :1] + largest[:1]
        self._tied = (tighter | tighter.T).tolist()
        self._counts: dict[tuple[frozenset[str], int], float] = {}

    def __str__(self) -> str:
        """The bounds as they were given, with n for the extent."""

        def extents(count: int) -> str:
            return {-1: "-n", 0: "0", 1: "n"}.get(count, f"{count}n")

        bounds = [
            f"{extents(low)} ≤ {difference(a, b)} ≤ {extents(high)}"
            for a, b, low, high in self._given
        ]
        bounds += [f"{self.latest} = n"] * (self.latest is not None)
        starts = range(0, len(bounds), 3)  # a vertex has three
        return "\n".join(", ".join(bounds[start : start + 3]) for start in starts)

    def bounds(self, times: Sequence[str]) -> Ints:
        """[i, j] = the largest t_j - t_i, over the origin and then `times`."""
        chosen = [0, *(self._position[name] for name in times)]
        return self._largest_gap[np.ix_(chosen, chosen)]

    def span(self, a: str, b: str = ORIGIN) -> tuple[int, int]:
        """The least and the largest t_a - t_b."""
        i, j = self._position[a], self._position[b]
        return -int(self._largest_gap[i, j]), int(self._largest_gap[j, i])

    def length(self, time: str, steps: int) -> int:
        """The number of values that a time takes at an extent of `steps`."""
        low, high = self.span(time)
        return (high - low) * steps + 1

    def tied(self, a: str, b: str) -> bool:
        """Whether the value of one time narrows the range of the other."""
        return self._tied[self._position[a]][self._position[b]]

    def count(self, times: Iterable[str], steps: int) -> float:
        """The exact number of grid points in the region of these times."""
        key = frozenset(times), steps
        if key not in self._counts:
            coefficients = self._coefficients(key[0])
            self._counts[key] = float(
                sum(math.comb(steps, k) * value for k, value in enumerate(coefficients))
            )
        return self._counts[key]

    def counts(self, times: Iterable[str], extents: Ints) -> Floats:
        """The same for many extents at once."""
        total, binomial = np.zeros(len(extents)), np.ones(len(extents))
        for k, value in enumerate(self._coefficients(frozenset(times))):
            total += binomial * value
            binomial *= (extents - k) / (k + 1)
        return total

    def _coefficients(self, times: frozenset[str]) -> list[int]:
        bounds = self.bounds(sorted(times - self.pinned))
        return newton_coefficients(tuple(map(tuple, bounds.tolist())))


def difference(a: str, b: str) -> str:
    """t_a - t_b in words."""
    return a if b == ORIGIN else f"-{b}" if a == ORIGIN else f"{a}-{b}"
