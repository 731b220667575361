"""The blocks of periodic fields as a network sees them: with the sign of every wavevector.

A *label* is 2 × irrep, plus 1 for the negative of its wavevector. The wavevectors at a vertex
add up to 0, so a line has opposite ones at its two ends. Of a block and its opposite, which is its
conjugate, only one is stored. A row here is as `Blocks.in_columns` gives it: the labels, then any
species, then the spins.
"""

from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.symmetry.shifts import PeriodicFields
from vrr_tn.tensor.keys import Keys
from vrr_tn.tensor.network import Images


class Couplings(NamedTuple):
    """The terms of the equation of each mode at +k. A negative leg is its mode's conjugate."""

    triads: Ints
    values: Floats
    negative: np.ndarray  # as [triad, second or third leg]


class Wavevectors:
    """`species` is that of the blocks. A sample has one, which stands in for the first."""

    def __init__(self, fields: PeriodicFields, cut: int, species: int) -> None:
        self._fields, self._shifts, self._cut, self._species = fields, fields.base, cut, species

    def labels(self, irreps: Ints) -> Ints:
        """Those of the stored blocks with these irreps, of a vertex or of a line."""
        return 2 * irreps + (self._shifts.signs(irreps) < 0 if irreps.shape[1] == 3 else 0)

    def opposite(self, labels: Ints) -> Ints:
        return labels ^ ~self._shifts.is_real[labels // 2]

    def both_signs(self, rows: Ints, flipped: list[bool]) -> tuple[Ints, Ints]:
        """The stored rows and their opposites, with the number b of each, or ~b for an opposite.

        The labels that are `flipped` are given as the other end of their line sees them.
        """
        count, others = len(flipped), rows.copy()
        others[:, :count] = self.opposite(rows[:, :count])
        differ = np.flatnonzero((others != rows).any(axis=1))
        every = np.vstack([rows, others[differ]])
        every[:, :count] = np.where(flipped, self.opposite(every[:, :count]), every[:, :count])
        return every, np.append(np.arange(len(rows)), ~differ)

    def parts(self, modes: Ints) -> np.ndarray:
        """Whether the blocks with these modes on their legs have a real part, and an imaginary."""
        if (parities := self._fields.parities) is None:
            real = self._shifts.is_real[modes // self._species].all(axis=1)
            return np.column_stack([np.ones_like(real), ~real])
        return parities[modes % self._species].prod(axis=1, keepdims=True) == [1, -1]

    def conjugated(self, triads: Ints, order: tuple[int, ...]) -> Ints:
        """The triads whose block is stored as its opposite, once the legs are in this order."""
        irreps = triads // self._species
        moved = self.labels(irreps[:, order]) != self.labels(irreps)[:, order]
        return np.flatnonzero(moved.any(axis=1))

    def couplings(self, triads: Ints, values: Floats) -> Couplings:
        labels, blocks = self.both_signs(self.labels(triads // self._species), [True, False, False])
        labels, blocks = (own[labels[:, 0] % 2 == 0] for own in (labels, blocks))
        return Couplings(
            triads[np.maximum(blocks, ~blocks)], picked(values, blocks), labels[:, 1:] % 2 > 0
        )

    def reduced(self, wanted: Keys, legs: int) -> tuple[Keys, Images]:
        """One block from each set of those wanted that the rotations and reflections connect."""
        rows, count = wanted.rows.astype(np.int64), 3 if legs == 3 else 1
        species = slice(count, count + legs * (self._species > 1))
        sizes = [2 * self._cut] * count + [max(2, self._species)] * (rows.shape[1] - count)
        least, signs = np.ravel_multi_index(tuple(rows.T), sizes), np.ones(len(rows), int)
        conjugated, every = np.zeros(len(rows), bool), np.arange(2 * self._cut)
        vectors = self._shifts.vectors[every // 2] * (1 - 2 * (every[:, None] % 2))
        for matrix, fields, flips in self._fields.operations:
            sign = flips[rows[:, species]].prod(axis=1) if self._species > 1 else flips[0] ** legs
            for direction in (1, -1) if len(fields) == self._species else ():
                irreps, directions = self._shifts.locate(direction * vectors @ matrix.T)
                if irreps.max() >= self._cut:  # only in a model that is cut short to count blocks
                    continue
                image = rows.copy()
                image[:, :count] = (2 * irreps + (directions < 0))[rows[:, :count]]
                image[:, species] = fields[rows[:, species]]
                codes = np.ravel_multi_index(tuple(image.T), sizes)
                better = codes < least
                least, signs = np.minimum(least, codes), np.where(better, sign, signs)
                conjugated[better] = direction < 0
        codes, source = np.unique(least, return_inverse=True)
        output = Keys(wanted.names, np.column_stack(np.unravel_index(codes, sizes)))
        return output, Images(wanted, source, signs, conjugated)


def picked(values: Floats, blocks: Ints) -> Floats:
    """values[b] for each b, and its conjugate for each ~b."""
    found = values[np.maximum(blocks, ~blocks)]
    found[blocks < 0] = found[blocks < 0].conj()
    return found
