"""The exact moments of an undamped model, from sparse tensors.

With L = ½ γ_abc φ_b φ_c ∂/∂φ_a, the moments are μ_k = ⟨(L^k φ)²⟩. In Hermite polynomials of the
Gaussian modes, L splits one factor φ_a into two, or merges two into one:

    L = ½ γ_abc (b† c† a - a† b c)

So L^k φ is a sum of symmetric tensors of ranks up to k + 1. Each is stored once for every sorted
row of indices, as the coefficient of that product. Different products are orthogonal.
"""

from collections import defaultdict
from itertools import combinations

import numpy as np
import sparse
from numpy.typing import ArrayLike

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.rows import distinct, encode

#: Products of two entries in one step of L. Each takes up to about 150 bytes for a moment.
MOST_AT_ONCE = 20_000_000
#: Entries below this fraction of the largest are what is left of terms that cancel.
_ROUND_OFF = 1e-15


class TooLarge(Exception):
    """The next moment takes more than is allowed. `done` moments did not."""

    def __init__(self, done: int) -> None:
        self.done = done


class Liouvillian:
    """The operator L, for γ on `size` single modes, given as rows of indices and their values."""

    def __init__(self, rows: Ints, values: Floats, size: int) -> None:
        self.size = size
        once = rows[:, 1] <= rows[:, 2]
        (a, b, c), values = rows[once].T.astype(np.int64), values[once]
        first, pair = distinct(b * size + c)
        self._pairs, self._pair_codes = np.column_stack([b, c])[first], (b * size + c)[first]
        shape = size, len(first)
        self._split = _tensor([a, pair], values / np.where(b == c, 2, 1), shape)
        self._merge = _tensor([pair, a], -values, shape[::-1])
        #: How many products each mode splits into, and how many modes each pair merges into.
        self.splits, self._merges = np.bincount(a, minlength=size), np.bincount(pair)

    def moments(self, mode: int, count: int, most_products: float) -> Floats:
        """μ_1 … μ_count of one single mode."""
        tensors = [_tensor([[mode]], np.ones(1), (self.size,))]
        moments = np.zeros(count)
        for k in range(count):
            moves = [move for tensor in tensors for move in self._moves(tensor)]
            products = sum(cost for *_, cost in moves)
            most_products -= products
            beyond_indices = self.size ** (k + 2) > np.iinfo(np.int64).max
            if products > MOST_AT_ONCE or most_products < 0 or beyond_indices:
                raise TooLarge(k)
            parts = defaultdict(list)
            for rest, taken, values, splits, _ in moves:
                rows, entries = self._applied(rest, taken, values, splits)
                parts[rows.shape[1]].append((rows, entries))
            tensors = [self._summed(own) for own in parts.values()]
            moments[k] = sum(map(_mean_square, tensors))
        return moments

    def _moves(self, tensor: sparse.COO) -> list[tuple[Ints, Ints, Floats, bool, int]]:
        """The ways in which L acts on a tensor: by a split, and by a merge.

        Each gives the factors that stay, the mode or pair that goes, the value of each such
        choice, whether it is the split, and the number of products that it takes.
        """
        rows, places, moves = tensor.coords.T.astype(np.int64), range(tensor.ndim), []
        for going in (1, 2)[: tensor.ndim]:
            choices = list(combinations(places, going))
            rest = np.concatenate([np.delete(rows, choice, axis=1) for choice in choices])
            gone = np.concatenate([rows[:, choice] for choice in choices])
            values, taken = np.tile(tensor.data, len(choices)), gone[:, 0]
            if going == 2:
                codes = gone[:, 0] * self.size + gone[:, 1]
                taken = np.searchsorted(self._pair_codes, codes) % len(self._pair_codes)
                coupled = self._pair_codes[taken] == codes
                rest, taken, values = rest[coupled], taken[coupled], values[coupled]
            if cost := int((self.splits if going == 1 else self._merges)[taken].sum()):
                moves.append((rest, taken, values, going == 1, cost))
        return moves

    def _applied(
        self, rest: Ints, taken: Ints, values: Floats, splits: bool
    ) -> tuple[Ints, Floats]:
        vertex = self._split if splits else self._merge
        first, row = distinct(encode(rest))
        matrix = _tensor([row, taken], values, (len(first), vertex.shape[0]))
        product = matrix @ vertex
        row, new = product.coords
        rows = np.column_stack([rest[first][row], self._pairs[new] if splits else new])
        rows.sort(axis=1)
        return rows, product.data

    def _summed(self, parts: list[tuple[Ints, Floats]]) -> sparse.COO:
        rows, values = map(np.concatenate, zip(*parts, strict=True))
        total = _tensor(rows.T, values, (self.size,) * rows.shape[1])
        kept = np.abs(total.data) > _ROUND_OFF * np.abs(values).max(initial=0)
        return _tensor(total.coords[:, kept], total.data[kept], total.shape)


def _tensor(indices: ArrayLike, values: Floats, shape: tuple[int, ...]) -> sparse.COO:
    """A tensor in which repeated entries add up, in one layout: sparse compiles again for each."""
    tensor = sparse.COO(np.ascontiguousarray(indices, np.int64), values, shape)
    tensor.coords = np.ascontiguousarray(tensor.coords)
    return tensor


def _mean_square(tensor: sparse.COO) -> float:
    """The mean square of a tensor's polynomial. That of a Hermite polynomial of degree n is n!."""
    squares, run = tensor.data**2, np.ones(tensor.nnz)
    for before, index in zip(tensor.coords, tensor.coords[1:], strict=False):
        run = np.where(index == before, run + 1, 1)
        squares *= run
    return float(squares.sum())
