"""The blocks that a model's propagator, vertex and self-energy have in a scheme."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.wavevectors import Couplings, Wavevectors
from vrr_tn.models.base import Model
from vrr_tn.symmetry.modes import ModeSet
from vrr_tn.symmetry.shifts import PeriodicFields
from vrr_tn.symmetry.species import Species, species_count, without_species
from vrr_tn.tensor.rows import lookup, product
from vrr_tn.time.schemes.base import Order, Scheme

#: Multiplets up to which the triads are listed just to count them.
_LISTED = 64
#: Triads that take about a second to list and weigh.
_FEW_TRIADS = 3e5


@dataclass(frozen=True, eq=False)
class Selection:
    """The triads that screening keeps, each in all its orders. The rest do not exist."""

    triads: Ints
    #: For each, the time until which diagrams add to its vertex. With 0 it stays bare.
    lifetimes: Floats

    @classmethod
    def lasting(cls, triads: Ints) -> "Selection":
        """None of these triads ends."""
        return cls(triads, np.full(len(triads), np.inf))


class Blocks:
    """Rows are modes, then spins. A mode is a multiplet: an irrep, and a species of it.

    Only the first `cut` irreps take part. In a model with no symmetry, `cut` counts the modes.

    A `sample` stands in for a larger model while a path is chosen. It has one species in each
    irrep. It takes γ to be non-zero everywhere, since the first few multiplets of a sparse model
    may not couple at all.
    """

    def __init__(
        self,
        model: Model,
        scheme: Scheme,
        cut: int,
        *,
        sample: bool = False,
        kept: Selection | None = None,
    ) -> None:
        self.model, self.scheme, self.cut, self.sample = model, scheme, cut, sample
        self.symmetry = without_species(model.symmetry) if sample else model.symmetry
        self.species = species_count(self.symmetry)
        self.count = cut * self.species
        #: Whether a line keeps an irrep, and whether it has no species that could change.
        self.has_irreps = without_species(model.symmetry).mixed_pairs(1) is None
        self.diagonal = model.symmetry.mixed_pairs(1) is None
        self.modes = ModeSet.of(self.symmetry, self.count)
        #: The modes at the two ends of each block of the propagator; one, if it is diagonal. A
        #: sample has one species, but keeps the two columns of the model that it stands for.
        self.pairs: Ints = self.modes.pairs if self.diagonal else self.modes.pairs[:, [0, -1]]
        #: Where every line points forward in time, nothing splits into two tracers. So a diagram
        #: holds one tracer at most. This is then the first species that is one, and else 0.
        self.first_tracer = 0
        if isinstance(self.symmetry, Species) and scheme.is_causal:
            self.first_tracer = self.symmetry.mixing * (self.symmetry.mixing < self.species)
        #: For periodic fields, whose blocks are complex.
        fields = model.symmetry
        self.wavevectors = (
            Wavevectors(fields, cut, self.species) if isinstance(fields, PeriodicFields) else None
        )
        self.dtype = np.dtype(complex if self.wavevectors else float)
        self.kept = kept
        if kept is not None:
            within = (kept.triads.max(axis=1) < self.count) & self.can_exist(kept.triads)
            self.kept = Selection(kept.triads[within], kept.lifetimes[within])

    def can_exist(self, triads: Ints) -> np.ndarray:
        """Which of the triads do not let a tracer act on another species."""
        if not (self.first_tracer and isinstance(self.symmetry, Species)):
            return np.ones(len(triads), bool)
        return ~self.symmetry.acts_back(triads)

    @cached_property
    def triads(self) -> Ints:
        """Rows (a, b, c) of the modes that can meet at a vertex."""
        if self.kept is not None:
            return self.kept.triads
        triads = np.asarray(self.symmetry.triads(self.count)).reshape(-1, 3)
        return triads[self.can_exist(triads)]

    @property
    def damping(self) -> Floats:
        """ν for each mode of the model."""
        return np.asarray(self.model.damping(), float)

    @cached_property
    def species_triples(self) -> int:
        """How many triads there are for each one of irreps."""
        if not isinstance(self.symmetry, Species):
            return 1
        return int(self.can_exist(self.symmetry.triples).sum())

    @property
    def are_few(self) -> bool:
        """Whether the couplings are quickly listed, or are at hand."""
        return bool(self.kept) or not self.has_irreps or self.triads_among(self.cut) < _FEW_TRIADS

    @cached_property
    def largest_coupling(self) -> float:
        """The largest |γ|, or 1 if there is none: the unit of a change of the vertex."""
        return float(np.abs(self.gamma[1]).max(initial=0)) or 1.0

    def unscreened(self) -> int:
        """How many triads there would be without screening."""
        return round(Blocks(self.model, self.scheme, self.cut).triads_among(self.cut))

    def triads_among(self, cut: int) -> float:
        """How many triads there are at a cut, at least 1; for a late one, from a power law."""
        if self.kept is not None:
            return max(1, len(self.kept.triads))
        if cut <= _LISTED:
            return max(1, self.species_triples * len(without_species(self.symmetry).triads(cut)))
        small, large = self.triads_among(_LISTED // 2), self.triads_among(_LISTED)
        return large * (cut / _LISTED) ** math.log2(large / small)

    def in_columns(self, rows: Ints, legs: int) -> Ints:
        """Rows as a network has them: irreps, species and spins. A line has one irrep."""
        if (self.diagonal and not self.wavevectors) or not self.has_irreps:
            return rows
        legs = 1 if self.diagonal and legs < 3 else legs
        irreps, species = np.divmod(rows[:, :legs], self.species)
        irreps = irreps if legs == 3 else irreps[:, :1]
        labels = self.wavevectors.labels(irreps) if self.wavevectors else irreps
        return np.hstack([labels, species[:, : 0 if self.diagonal else None], rows[:, legs:]])

    def vertex_rows(self, columns: Ints) -> Ints:
        """The block of the vertex for each row of a network's output."""
        return lookup(columns, self.in_columns(self.vertex, 3))

    @cached_property
    def gamma(self) -> tuple[Ints, Floats]:
        """The triads on which γ is not zero, and its values there."""
        if self.sample:
            return self.triads, np.ones(len(self.triads), self.dtype)
        if self.kept is None:
            return self.model.nonzero_vertex(self.count)
        values = np.asarray(self.model.vertex(self.triads), self.dtype)
        return self.triads[values != 0], values[values != 0]

    @cached_property
    def couplings(self) -> Couplings:
        """γ as the terms of each mode's equation."""
        if self.wavevectors:
            return self.wavevectors.couplings(*self.gamma)
        return Couplings(*self.gamma, np.zeros((len(self.gamma[1]), 2), bool))

    @property
    def means(self) -> int:
        """The number of modes that can have a mean. They come first."""
        return self.species if self.wavevectors else 0 if self.has_irreps else self.count

    @cached_property
    def bare(self) -> tuple[Ints, Floats]:
        """The same as rows of the scheme's bare vertex, with its spins and signs."""
        (rows, values), triads = self.scheme.bare(*self.gamma), self.gamma[0]
        if self.wavevectors and not self.scheme.is_causal:  # its legs are rolled, in three parts
            for n, part in enumerate(np.split(values, 3)):
                part.imag[self.wavevectors.conjugated(triads, tuple(np.roll(range(3), n)))] *= -1
        return rows, values

    @cached_property
    def vertex(self) -> Ints:
        """Rows of three modes and their spins: the blocks of Γ."""
        return product(self.triads, self.scheme.vertex_spins)

    @cached_property
    def line(self) -> Ints:
        """Rows of a pair of modes and its spins: the blocks of G. A diagonal pair is one mode."""
        return product(self.pairs, self.scheme.line_spins)

    @cached_property
    def self_energy(self) -> Ints:
        return product(self.pairs, self.scheme.self_energy_spins)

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
        return np.clip(self.lifetimes / dt - layer + 1 / 2, 0, 1)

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
        wanted = (own == codes.min(axis=0)) & (self.lifetimes > 0)
        if not self.scheme.is_stationary:  # the first leg is the latest, and so a response field
            wanted &= self.vertex[:, 3] == 1
        if self.scheme.needs_response:
            wanted &= self.vertex[:, 3:].any(axis=1)
        chosen = np.flatnonzero(wanted)
        return chosen, len(symmetries) / (codes == own).sum(axis=0)[chosen]


def as_rates(rows: Ints, values: Floats | float, sizes: Floats) -> Floats:
    """|values| on `rows` of three modes and their spins, with each mode scaled to a size of 1."""
    spins = rows[:, 3:] if rows.shape[1] > 3 else 0
    return np.abs(values) * (sizes[rows[:, :3]] ** (1 - 2 * spins)).prod(axis=1)
