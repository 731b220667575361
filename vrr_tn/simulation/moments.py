"""Means and two-time covariances with their standard errors, from sums that add up over batches.

The errors come from the fourth moments. A bootstrap would hold a copy of every covariance for
each of its groups.
"""

import math
from collections.abc import Iterator

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.symmetry.base import Symmetry, first_members, member_counts
from vrr_tn.symmetry.species import Species

#: Up to so many members, one product over all their pairs is quicker than one a realisation.
_FEW_MEMBERS = 4


class Moments:
    """The sums for each block of modes that mix, where x and y run over its modes and times:

    single modes   Σ x, Σ xy, Σ x²y and Σ x²y², measured from a centre that keeps their digits
    multiplets     Σ q and Σ q², where q is the mean of xy over members; symmetry makes ⟨x⟩ = 0
    """

    def __init__(self, symmetry: Symmetry, steps: int) -> None:
        self._count, self._times = len(symmetry.labels), steps + 1
        self._sizes = member_counts(symmetry).tolist()
        self._first = first_members(symmetry)
        self._mixes = symmetry.mixed_pairs(self._count) is not None
        self._blocks = _blocks(symmetry, self._mixes)
        self.size = sum(math.prod(s) for block in self._blocks for s in self._shapes(block))
        #: The floats of a result, and of the work on its largest block.
        self.result_floats = 2 * self._count * self._times**2 * (1 + self._mixes * self._count)
        self.block_floats = (max(map(len, self._blocks)) * self._times) ** 2

    def _shapes(self, block: Ints) -> list[tuple[int, ...]]:
        side = len(block) * self._times
        return [(side, side)] * 2 + ([(side, side), (side,)] if self._sizes[block[0]] == 1 else [])

    def _parts(self, sums: Floats) -> Iterator[tuple[Ints, list[Floats]]]:
        end = 0
        for block in self._blocks:
            views = []
            for shape in self._shapes(block):
                start, end = end, end + math.prod(shape)
                views.append(sums[start:end].reshape(shape))
            yield block, views

    def measure(self, samples: Floats, centre: Floats, sums: Floats) -> None:
        """Fill `sums`, which are 0, from samples [member, t, realisation]."""
        count = samples.shape[2]
        for block, (second, fourth, *odd) in self._parts(sums):
            size, first = self._sizes[block[0]], self._first[block]
            if odd:
                x = (samples[first] - centre[first, :, None]).reshape(-1, count)
                square = x * x
                second[:], fourth[:] = x @ x.T, square @ square.T
                odd[0][:], odd[1][:] = square @ x.T, x.sum(axis=1)
                continue
            members = samples[first + np.arange(size)[:, None]].reshape(size, -1, count)
            members /= math.sqrt(size)
            if size <= _FEW_MEMBERS:
                x, pairs = (
                    np.hstack(list(members)),
                    np.hstack([a * b for a in members for b in members]),
                )
                second[:], fourth[:] = x @ x.T, pairs @ pairs.T
                continue
            for x in np.ascontiguousarray(members.T):
                product = x @ x.T
                second += product
                fourth += np.square(product, out=product)

    def datasets(self, sums: Floats, count: int, centre: Floats, known: int) -> dict[str, Floats]:
        """From `count` realisations. Only the first `known` times get values; the rest are NaN."""
        modes, times = self._count, self._times
        means, own = np.zeros((2, modes, times)), np.zeros((2, modes, times, times))
        matrix = np.zeros((2, modes * self._mixes, modes, times, times))
        known = known if count > 1 else 0
        for block, (second, fourth, *odd) in self._parts(sums) if known else ():
            if odd:
                *mean, covariance, error = _of_single_modes(count, second, fourth, *odd)
                means[:, block] = np.reshape(mean, (2, -1, times))
                means[0, block] += centre[self._first[block]]
            else:
                covariance = second / count
                error = np.sqrt(np.maximum(fourth / count - covariance**2, 0) / (count - 1))
            for n, values in enumerate((covariance, error)):
                square = values.reshape(len(block), times, len(block), times).swapaxes(1, 2)
                own[n, block] = np.einsum("aast->ast", square)
                if self._mixes:
                    matrix[n, block[:, None], block] = square
        means[..., known:] = np.nan
        for values in (own, matrix):
            values[..., known:, :] = values[..., known:] = np.nan
        found = {"mean": means[0], "mean_error": means[1]}
        found |= {"covariance": own[0], "covariance_error": own[1]}
        if self._mixes:
            found |= {"covariance_matrix": matrix[0], "covariance_error_matrix": matrix[1]}
        return found


def _blocks(symmetry: Symmetry, mixes: bool) -> list[Ints]:
    modes = np.arange(len(symmetry.labels))
    if not isinstance(symmetry, Species):
        return [modes] if mixes else list(modes[:, None])
    irreps, mixing = modes.reshape(-1, len(symmetry.names)), symmetry.mixing
    return [*irreps[:, :mixing], *irreps[:, mixing:].reshape(-1, 1)]


def _of_single_modes(
    count: int, second: Floats, fourth: Floats, third: Floats, first: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The mean and the unbiased covariance, each with its standard error."""
    mean = first / count
    products = np.outer(mean, mean)
    covariance = second / count - products
    variance = np.maximum(np.diag(covariance), 0)
    odd = np.outer(variance + mean**2, mean**2) - 2 / count * third * mean
    central = fourth / count + (odd + odd.T) + products * (4 * covariance + products)  # ⟨δx² δy²⟩
    central += (np.outer(variance, variance) - (count - 2) * covariance**2) / (count - 1)
    error = np.sqrt(np.maximum(central, 0) / (count - 1))
    return mean, np.sqrt(variance / (count - 1)), covariance * (count / (count - 1)), error
