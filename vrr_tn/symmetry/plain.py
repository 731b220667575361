"""The symmetry of a model that is given without one: whichever sign flips it has."""

from collections.abc import Sequence

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.tensor.rows import matches


class Plain(Symmetry):
    """Single modes that the propagator mixes, restricted only by flips of their signs.

    A set of flips that leaves every term of the model unchanged does so for every diagram too, so
    a block that changes sign under it is zero.

    `coupled` has the triads of γ. Out of equilibrium, `joined` has the pairs of modes that a
    matrix connects, and `shifted` the modes with a mean or a force, which no flip may touch.
    """

    _known_to_close = True

    def __init__(
        self,
        labels: Sequence[int | str],
        coupled: Ints,
        joined: Ints | None = None,
        shifted: Ints | None = None,
    ) -> None:
        self.labels = tuple(labels)
        none = len(labels)  # fills a row up to three
        rows = [coupled]
        if joined is not None:
            rows.append(np.pad(joined, ((0, 0), (0, 1)), constant_values=none))
        if shifted is not None:
            rows.append(np.pad(shifted[:, None], ((0, 0), (0, 2)), constant_values=none))
        self.charges = _charges(len(labels), np.concatenate(rows))

    def triads(self, count: int) -> Ints:
        charge = self.charges[:count]
        b, c = np.indices((count, count)).reshape(2, -1)
        a, pair = matches(charge, charge[b] ^ charge[c])
        return np.column_stack([a, b[pair], c[pair]])

    def coupling(self, a: int, b: int, c: int) -> Floats:
        return np.ones((1, 1, 1))

    def mixed_pairs(self, count: int) -> Ints:
        return np.column_stack(matches(self.charges[:count], self.charges[:count]))


def _charges(count: int, coupled: Ints) -> Ints:
    """A row of bits for each mode, such that the rows of every coupled triad add to 0 modulo 2."""
    charges = [1 << mode for mode in range(count)] + [0]
    for a, b, c in np.unique(np.sort(coupled, axis=1), axis=0).tolist():
        if relation := charges[a] ^ charges[b] ^ charges[c]:
            pivot = relation & -relation
            charges = [charge ^ relation if charge & pivot else charge for charge in charges]
    words = [[bits >> shift & 0xFFFF for shift in range(0, count, 16)] for bits in charges[:-1]]
    return np.array(words, np.int64).reshape(count, -1)
