"""Shifts of a periodic box or ring: complex modes, coupled where their wavevectors add up to 0.

A real field has û(-k) = û(k)*. So an irrep is the pair ±k, and only the block at +k is stored.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.symmetry.species import Species

#: Pairs of wavevectors that are added at a time: some tens of MB.
_PAIRS_AT_ONCE = 2**20


class Shifts(Symmetry):
    """`vectors` has one whole-number wavevector of each pair ±k, from the shortest on.

    Its first entry that is not 0 is positive. On a ring of `sites`, they count modulo that.
    """

    conserves_momentum = True
    _known_to_close = True

    def __init__(self, vectors: Ints, sites: int = 0) -> None:
        self.vectors, self.sites = vectors, sites
        self.labels = [",".join(map(str, vector)) for vector in vectors.tolist()]

    @classmethod
    def of_box(cls, axes: int, kmax: int) -> "Shifts":
        """All wavevectors up to the length `kmax`."""
        every = np.indices((2 * kmax + 1,) * axes).reshape(axes, -1).T - kmax
        half = every[len(every) // 2 :]
        squares = (half**2).sum(axis=1)
        return cls(half[np.argsort(squares, kind="stable")[: (squares <= kmax**2).sum()]])

    @classmethod
    def of_ring(cls, sites: int) -> "Shifts":
        return cls(np.arange(sites // 2 + 1)[:, None], sites)

    @cached_property
    def is_real(self) -> np.ndarray:
        """Which irreps have k = -k: 0, and the shortest wave of a ring with an even length."""
        return self.locate(-self.vectors)[1] > 0

    @cached_property
    def _table(self) -> Ints:
        """±(irrep + 1) at each wavevector, or 0. It is wide enough for the sum of any two."""
        side = self.sites or 4 * int(self.vectors.max()) + 1
        table = np.zeros((side,) * self.vectors.shape[1], np.int32)
        for sign in (-1, 1):
            table[tuple(sign * self.vectors.T)] = sign * np.arange(1, len(self.vectors) + 1)
        return table

    def locate(self, vectors: Ints) -> tuple[Ints, Ints]:
        """The irrep of each wavevector, and its sign there. Beyond the cut they are -1 and 0."""
        found = self._table[tuple(np.moveaxis(vectors % len(self._table), -1, 0))]
        if not self.sites:
            found = found * (np.abs(vectors).max(axis=-1) <= len(self._table) // 2)
        return np.abs(found) - 1, np.sign(found)

    def triads(self, count: int) -> Ints:
        vectors, found = self.vectors[:count], []
        for first in np.array_split(np.arange(count), 1 + count**2 // _PAIRS_AT_ONCE):
            third = np.stack(
                [self.locate(vectors[first, None] + sign * vectors)[0] for sign in (1, -1)], axis=2
            )
            third[..., 1][third[..., 0] == third[..., 1]] = -1
            a, b, _ = places = np.nonzero((third >= 0) & (third < count))
            found.append(np.column_stack([first[a], b, third[places]]))
        return np.concatenate(found)

    def signs(self, triads: Ints) -> Ints:
        """For each triad of irreps, the signs with which its wavevectors add up to 0.

        Of the two choices, it is that with + on the first of its last irreps. So the signs stay
        with the legs when those are reordered, except in a triad (0, k, k). A real irrep has +.
        """
        a, b = self.vectors[triads[:, 0]], self.vectors[triads[:, 1]]
        second = np.where(self.locate(a + b)[0] == triads[:, 2], 1, -1)
        third = (-a - second[:, None] * b).astype(int)
        signs = np.column_stack([second**2, second, self.locate(third)[1]])
        real = self.is_real[triads]
        signs *= np.take_along_axis(signs, np.where(real, -1, triads).argmax(axis=1)[:, None], 1)
        return np.where(real, 1, signs)

    def coupling(self, a: int, b: int, c: int) -> Floats:
        return np.ones((1, 1, 1))


class Operation(NamedTuple):
    """A rotation or reflection. Field f at k becomes field `fields[f]` at `matrix` k, times
    `signs[f]`."""

    matrix: Ints
    fields: Ints
    signs: Ints


class PeriodicFields(Species):
    """Real fields under shifts. `operations` is the group of those that the equations allow too."""

    base: Shifts

    def __init__(
        self,
        shifts: Shifts,
        names: Sequence[str],
        tracers: Sequence[str] = (),
        operations: Sequence[Operation] = (),
    ) -> None:
        super().__init__(shifts, names, tracers)
        self.operations = tuple(operations)

    @property
    def parities(self) -> Ints | None:
        """The sign of each field under x → -x, if that is a symmetry and exchanges no fields."""
        for matrix, fields, signs in self.operations:
            if (matrix == -np.eye(len(matrix))).all() and (np.diff(fields) > 0).all():
                return signs
        return None
