"""The bare bubble of periodic fields, as products on a grid in real space.

Each term of an equation gives γ a part O(k) L(p) R(q). So the sum over p + q = k is a convolution,
which FFTs do in N log N, and with no table of triads. For one field:

    M(k) = Σ γ(-k; p, q) γ(-p; k, -q) R(p) C(q),    N(k) = ½ Σ γ(-k; p, q) γ(k; -p, -q) C(p) C(q)

Its round-off is relative to the largest mode, and not to each.
"""

import itertools
import math
from functools import cache

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.models.shipped import is_equations
from vrr_tn.runtime.workers import Threads, check_cancelled
from vrr_tn.symmetry.shifts import Shifts

#: Numbers of one field that are transformed at a time, so that all stay near the cache.
_AT_ONCE = 2**15
#: The transforms that a flow in two dimensions takes at each time, for estimates of the work.
_TRANSFORMS = 25
#: The odd factors of a length for which the FFT is quick.
_ODD_FACTORS = (1, 3, 5, 9, 15, 25, 27)


def grid_shape(shifts: Shifts) -> tuple[int, ...]:
    """On a box, no product aliases onto a mode that is kept. A ring has its own sites."""
    least = 3 * int(shifts.vectors.max()) + 1
    side = min(odd << max(0, math.ceil(math.log2(least / odd))) for odd in _ODD_FACTORS)
    return (shifts.sites or side,) * shifts.vectors.shape[1]


def convolution_flops(blocks: Blocks) -> float:
    """About those of one point in time."""
    assert is_equations(blocks.model)
    points = math.prod(grid_shape(blocks.model.symmetry.base))
    return _TRANSFORMS * 2.5 * points * math.log2(points)


class Convolution:
    def __init__(self, blocks: Blocks) -> None:
        model = blocks.model
        assert is_equations(model)
        shifts, system, (a, b) = model.symmetry.base, model.system, blocks.pairs[:, [0, -1]].T
        outers, factors = system.signed_factors
        #: The outer factors and then the others, at +k and at -k, on the modes of each pair.
        table = np.vstack([outers, factors]).reshape(-1, blocks.count, 2)
        self._later, self._earlier = table[:, a], table[:, b]
        plain = [(o, len(outers) + x, len(outers) + y, w) for o, x, y, w in system.products]
        self._terms = plain + [(o, y, x, w) for o, x, y, w in plain]
        self._irreps, self._shape = a // blocks.species, grid_shape(shifts)
        self._starts = np.searchsorted(self._irreps, np.arange(blocks.cut))
        # The transforms hold the wavevectors whose last part is not negative.
        every = np.vstack([shifts.vectors, -shifts.vectors]) % self._shape[0]
        self._half = (*self._shape[:-1], int(np.abs(shifts.vectors).max()) + 1)
        self._held = np.flatnonzero(every[:, -1] < self._half[-1])
        self._places = np.ravel_multi_index(tuple(every[self._held].T), self._half)

    def __call__(self, covariance: Floats, response: Floats, threads: Threads | None) -> Floats:
        """The memory and the noise as [pair, 2, time], from C and R as [pair, time]."""
        length = max(1, _AT_ONCE // math.prod(self._shape))
        parts = [np.s_[:, n : n + length] for n in range(0, covariance.shape[1], length)]

        def some(lines: tuple[Floats, Floats], part: tuple[slice, slice]) -> Floats:
            check_cancelled()
            with np.errstate(all="ignore"):
                return self._bubble(lines[0][part], lines[1][part])

        lines = covariance, response
        found = (
            threads.map(some, lines, parts)
            if threads and parts[1:]
            else (some(lines, x) for x in parts)
        )
        return np.concatenate(list(found), axis=2)

    def _bubble(self, *lines: Floats) -> Floats:
        @cache
        def field(line: int, later: int, earlier: int) -> Floats:
            ends = self._later[later, :, :1] * self._earlier[earlier, :, 1:]
            return self._in_space(np.add.reduceat(ends * lines[line], self._starts))

        sums: dict[tuple[int, int, int], Floats] = {}
        for (n, first), second in itertools.product(enumerate(self._terms), self._terms):
            (outer, left, right, weight), (other, own, partner, its_weight) = first, second
            shared = weight * its_weight * field(0, right, partner)
            products = {(0, outer, own): field(1, left, other)}
            if 2 * n < len(self._terms):  # the other half is the same with the lines exchanged
                products[1, outer, other] = field(0, left, own)
            for key, values in products.items():
                sums[key] = sums.get(key, 0) + shared * values
        total = np.zeros((len(self._irreps), 2, lines[0].shape[1]), complex)
        for (spin, later, earlier), values in sums.items():
            ends = self._later[later, :, 1:] * self._earlier[earlier, :, :1]
            total[:, spin] += ends * self._in_modes(values)[self._irreps]
        return total

    def _in_space(self, modes: Floats) -> Floats:
        """From [irrep, time] to [time, *place]."""
        half = np.zeros((modes.shape[1], math.prod(self._half)), complex)
        half[:, self._places] = np.vstack([modes, modes.conj()])[self._held].T
        axes = range(1, 1 + len(self._shape))
        return np.fft.irfftn(half.reshape(-1, *self._half), self._shape, axes, "forward")

    def _in_modes(self, values: Floats) -> Floats:
        half = np.fft.rfft(values, norm="forward")[..., : self._half[-1]]
        for axis in range(1, len(self._shape)):
            half = np.fft.fft(half, axis=axis, norm="forward")
        count, found = len(self._starts), half.reshape(len(values), -1)[:, self._places].T
        modes = np.empty((count, len(values)), complex)
        modes[self._held % count] = np.where((self._held < count)[:, None], found, found.conj())
        return modes
