"""The fingerprint of a model with species: a few numbers for each, whichever tracers are there."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models import digest
from vrr_tn.models.base import HASH_DIGITS, Model
from vrr_tn.models.evolution_fingerprint import EvolutionSums, evolution_sums, own_damping
from vrr_tn.models.populations import follows_couplings
from vrr_tn.symmetry.shipped import shipped_kind
from vrr_tn.symmetry.species import Species, cut_of


@dataclass(frozen=True)
class SpeciesFingerprint:
    count: int  # of the irreps that are reported; with --upto the lists go further
    labels: list[str]  # of the irreps, sorted
    #: Equal for two models only if checkpoints hold their blocks in the same order.
    layout: str
    #: The names of the species that act on others, sorted.
    mixing: list[str]
    #: Whether γ follows from a cluster's j, which fixes it for every cut.
    multipoles: bool
    #: For each species, checksums of the couplings that change it: one pair for its row of j,
    #: or else a pair for each irrep, over the triads in which that is the last.
    sums: dict[str, list[list[float]]]
    #: For each species that has any, over the irreps.
    damping: dict[str, list[float]]
    signed_sizes: list[int]
    #: Checksums of E, for a user's own symmetry.
    tensors: list[list[float]]
    evolution: EvolutionSums | None = None

    def text(self) -> str:
        fields = {name: value for name, value in vars(self).items() if value is not None}
        return json.dumps(fields, separators=(",", ":"))

    def checked(self) -> "SpeciesFingerprint":
        """Raises ValueError or TypeError, unless what was read from a file is in shape."""
        irreps = len(self.labels)
        lists: list[tuple[object, tuple[int, ...]]] = [(self.signed_sizes, (irreps,))]
        lists += [(pairs, (1 if self.multipoles else irreps, 2)) for pairs in self.sums.values()]
        lists += [(row, (irreps,)) for row in self.damping.values()]
        lists += [(pair, (2,)) for pair in self.tensors]
        named = self.mixing and set(self.mixing) <= self.sums.keys()
        if not (named and irreps) or any(np.array(x, float).shape != shape for x, shape in lists):
            raise ValueError
        return self


def species_fingerprint(model: Model, count: int, layout: str) -> SpeciesFingerprint:
    """`model` is cut as far as it is known, and `layout` is that of its irreps."""
    symmetry = model.symmetry
    assert isinstance(symmetry, Species)
    base, names, mixing = symmetry.base, symmetry.names, sorted(symmetry.names[: symmetry.mixing])
    labels, order = digest.sorted_labels(base)
    rank = np.argsort(order)
    # All tracers share one place, so that none of their sums depends on which others there are.
    places = {name: place for place, name in enumerate(mixing)}
    place = np.array([places.get(name, len(mixing)) for name in names])
    damping = np.reshape(own_damping(model), (len(labels), -1))[order].T
    j = model.multipole_couplings() if follows_couplings(model) else None
    sums = _vertex_sums(model, symmetry, rank, place) if j is None else _multipole_sums(j, place)
    triads = None if shipped_kind(base) else np.reshape(base.triads(cut_of(symmetry)), (-1, 3))
    return SpeciesFingerprint(
        count,
        labels,
        hashlib.sha256(repr([layout, names, symmetry.mixing]).encode()).hexdigest()[:HASH_DIGITS],
        mixing,
        j is not None,
        {name: digest.rounded(pairs) for name, pairs in zip(names, sums, strict=True)},
        {name: row.tolist() for name, row in zip(names, damping, strict=True) if row.any()},
        digest.signed_sizes(base, rank),
        [] if triads is None else digest.tensor_sums(base, triads, rank),
        evolution_sums(model),
    )


def _multipole_sums(j: Floats, place: Ints) -> Floats:
    l, species, source = np.nonzero(j)
    rows, values = np.column_stack([l, place[source]]), digest.evened(j[l, species, source])
    return digest.checksums(rows, values, species, len(place))[:, None]


def _vertex_sums(model: Model, symmetry: Species, rank: Ints, place: Ints) -> Floats:
    triads, values = model.nonzero_vertex()
    irreps, species = symmetry.split(triads)
    rows = np.hstack([rank[irreps], place[species]])
    group = species[:, 0] * len(rank) + rank[irreps].max(axis=1)
    sums = digest.checksums(rows, digest.evened(values), group, len(place) * len(rank))
    return sums.reshape(len(place), len(rank), 2)
