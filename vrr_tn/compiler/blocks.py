"""The blocks that a model's propagator, vertex and self-energy have in a scheme."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.base import Model
from vrr_tn.schemes.base import Order, Scheme
from vrr_tn.tensor.keys import product

#: Multiplets up to which the triads are listed just to count them.
_LISTED = 64


@dataclass(frozen=True, eq=False)
class Selection:
    """The triads that screening keeps, each in all its orders. The rest do not exist."""

    triads: Ints
    #: For each, the time until which diagrams add to its vertex. With 0 it stays bare.
    lifetimes: Floats


class Blocks:
    """Rows are multiplets, then spins. Only the first `count` multiplets take part.

    A `sample` stands in for a larger model while a path is chosen. It takes γ to be non-zero
    everywhere, since the first few multiplets of a sparse model may not couple at all.
    """

    def __init__(
        self,
        model: Model,
        scheme: Scheme,
        count: int,
        *,
        sample: bool = False,
        kept: Selection | None = None,
    ) -> None:
        self.model, self.symmetry, self.scheme = model, model.symmetry, scheme
        self.count, self.sample, self.kept = count, sample, kept
        if kept is not None:
            within = kept.triads.max(axis=1) < count
            self.kept = Selection(kept.triads[within], kept.lifetimes[within])
        pairs = self.symmetry.mixed_pairs(count)
        self.diagonal = pairs is None
        self.pairs: Ints = np.arange(count)[:, None] if pairs is None else pairs

    @cached_property
    def triads(self) -> Ints:
        if self.kept is not None:
            return self.kept.triads
        return np.asarray(self.symmetry.triads(self.count)).reshape(-1, 3)

    def unscreened(self) -> int:
        """How many triads there would be without screening."""
        return round(Blocks(self.model, self.scheme, self.count).triads_among(self.count))

    def triads_among(self, count: int) -> float:
        """How many triads `count` multiplets have, at least 1; for many, from a power law."""
        if self.kept is not None:
            return max(1, len(self.kept.triads))
        if count <= _LISTED:
            return max(1, len(self.symmetry.triads(count)))
        small, large = self.triads_among(_LISTED // 2), self.triads_among(_LISTED)
        return large * (count / _LISTED) ** math.log2(large / small)

    @cached_property
    def gamma(self) -> tuple[Ints, Floats]:
        if self.sample:
            return self.triads, np.ones(len(self.triads))
        if self.kept is None:
            return self.model.nonzero_vertex(self.count)
        values = np.asarray(self.model.vertex(self.triads), float)
        return self.triads[values != 0], values[values != 0]

    @cached_property
    def bare(self) -> tuple[Ints, Floats]:
        return self.scheme.bare(*self.gamma)

    @cached_property
    def vertex(self) -> Ints:
        return product(self.triads, self.scheme.vertex_spins)

    @cached_property
    def line(self) -> Ints:
        return product(self.pairs, self.scheme.line_spins)

    @cached_property
    def self_energy(self) -> Ints:
        return product(self.pairs, self.scheme.self_energy_spins)

    @cached_property
    def dimensions(self) -> Floats:
        return np.array([self.symmetry.dimension(a) for a in range(self.count)], float)

    @cached_property
    def lifetimes(self) -> Floats:
        """For each block of the vertex."""
        if self.kept is None:
            return np.full(len(self.vertex), np.inf)
        return np.repeat(self.kept.lifetimes, len(self.scheme.vertex_spins))

    def share_alive(self, layer: int, dt: float) -> Floats:
        """For each block, the share of a layer's step that lies within its lifetime.

        With this weight on its last layer, a block ends at the same time on every grid.
        """
        return np.clip(self.lifetimes / dt - layer + 0.5, 0, 1)

    def reordered(self, order: Order) -> Ints:
        """The vertex's rows with their legs in another order."""
        legs = self.vertex.reshape(len(self.vertex), self.vertex.shape[1] // 3, 3)
        return legs[:, :, order].reshape(self.vertex.shape)

    def orbits(self, symmetries: tuple[Order, ...]) -> tuple[Ints, Floats]:
        """One dressed block from each set that the symmetries connect, and the set's size."""
        weights = (2 * self.count) ** np.arange(2, -1, -1)
        weights = np.concatenate([2 * weights, weights])[: self.vertex.shape[1]]
        codes = np.array([self.reordered(order) @ weights for order in symmetries])
        own = self.vertex @ weights
        chosen = np.flatnonzero((own == codes.min(axis=0)) & (self.lifetimes > 0))
        return chosen, len(symmetries) / (codes == own).sum(axis=0)[chosen]
