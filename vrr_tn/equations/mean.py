"""The terms of the equations that hold a mean. That is a vector over the modes with one."""

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.models.base import Evolution, on_pairs
from vrr_tn.tensor.rows import add_up, lookup

#: A mean is an offset of the origin if linear terms cancel all but this share of its own.
_OFFSET = 0.05


class MeanTerms:
    """They are expanded about a point m₀:

    dm/dt = F(m₀) + J(m₀) δ + ½ γ (δ δ + C(t, t)),    δ = m - m₀,    J = A + γ·m₀
    """

    def __init__(self, blocks: Blocks, evolution: Evolution) -> None:
        (triads, values, negative), count = blocks.couplings, blocks.means
        self._pairs = pairs = blocks.pairs[:, [0, -1]]
        # The couplings through which a mean acts on a pair of modes, and those that drive a mean.
        moved = np.flatnonzero(triads[:, 2] < count)
        self._moved, self._by, self._moving = (
            lookup(triads[moved, :2], pairs),
            triads[moved, 2],
            values[moved],
        )
        driving = triads[:, 0] < count
        self._triads, self._values, self._negative = (
            triads[driving],
            values[driving],
            negative[driving, 0],
        )
        self._sources = lookup(self._triads[:, 1:], pairs)  # -1 if they never mix
        self.start = start = evolution.mean[:count]
        self.origin, self._linear = (
            0 * start,
            on_pairs(evolution.linear, pairs).astype(blocks.dtype),
        )
        self._force = evolution.force[:count]
        # Move the origin of a mode that was only shifted. Its terms would cancel, less exactly.
        own = np.abs(self._moving * start[self._by])
        left = np.abs(self.linear(start)[self._moved]) > _OFFSET * own
        acts, stays = (add_up(self._by, x.astype(float), count) > 0 for x in (own, left))
        origin = np.where(acts & ~stays, start, 0)
        if origin.any():
            self._force, self._linear = self.force(origin), self.linear(origin)
            self.origin = origin

    @property
    def acts(self) -> bool:
        return bool(len(self._moving))

    def local(self, mean: Floats) -> Floats:
        """γ·m for each pair of modes."""
        return add_up(self._moved + 1, self._moving * mean[self._by], len(self._pairs) + 1)[1:]

    def linear(self, at: Floats) -> Floats:
        """J for each pair of modes."""
        return self._linear + self.local(at - self.origin)

    def quadratic(self, mean: Floats, covariance: Floats | None = None) -> Floats:
        """½ γ (m m + C(t, t))."""
        products = np.append(mean, 0)[self._triads[:, 1:].clip(max=len(mean))].prod(axis=1)
        if covariance is not None:
            sources = np.append(covariance, 0)[self._sources]
            products = products + np.where(self._negative, sources.conj(), sources)
        return add_up(self._triads[:, 0], (self._values * products).real / 2, len(mean))

    def force(self, at: Floats) -> Floats:
        """F = f + A m + ½ γ m m."""
        mean, own = (at - self.origin).real, self._pairs[:, 0] < len(at)
        a, b = self._pairs[own].T
        return (
            self._force
            + add_up(a, self._linear[own].real * mean[b], len(at))
            + self.quadratic(mean)
        )
