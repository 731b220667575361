"""A model's numbers in a form that is short enough to store, and that outlasts a change of cut."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.models import digest
from vrr_tn.models.base import HASH_DIGITS, Model
from vrr_tn.models.evolution_fingerprint import EvolutionSums, evolution_sums, own_damping
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.multiplets import label_texts
from vrr_tn.models.shipped import follows_spectrum, has_shipped_vertex
from vrr_tn.models.species_fingerprint import SpeciesFingerprint, species_fingerprint
from vrr_tn.models.sphere import SphereModel
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.symmetry.plain import Plain
from vrr_tn.symmetry.shipped import is_numbered, shipped_kind
from vrr_tn.symmetry.species import Species, without_species


@dataclass(frozen=True)
class Fingerprint:
    """Lists run over the multiplets, in the order of `labels`, which is sorted.

    γ is in one of three forms: `spectrum` on the sphere, `speed` for KPZ, and else `sums`.
    """

    count: int  # of the multiplets that are reported; with --upto the lists go further
    labels: list[str]
    damping: list[float]
    #: Equal for two models only if checkpoints hold their blocks in the same order.
    layout: str
    #: J_1, J_2, …, and whether the model says that all later ones are 0.
    spectrum: list[float] | None = None
    ends: bool = False
    #: γ for k = 2 from 1 and 1, which fixes all others.
    speed: float | None = None
    #: For each multiplet, checksums of γ and of E over the triads in which it is the last.
    sums: list[list[float]] | None = None
    tensors: list[list[float]] | None = None
    #: The number of members of each multiplet, with the symmetry's exchange sign.
    signed_sizes: list[int] | None = None
    evolution: EvolutionSums | None = None

    def text(self) -> str:
        fields = {name: value for name, value in asdict(self).items() if value is not None}
        return json.dumps(fields, separators=(",", ":"))

    def with_sums(self, count: int) -> "Fingerprint":
        """With γ as `sums`, for at least the first `count` multiplets."""
        rank = np.arange(max(count, 2))
        if self.spectrum is not None:
            return _with_sums(self, SphereModel(self.spectrum[: len(rank)], len(rank)), rank)
        if self.speed is not None:
            model = KPZ(len(rank))
            model.coupling = self.speed / _speed(model)
            return _with_sums(self, model, rank)
        return self


def fingerprint(model: Model) -> Fingerprint | SpeciesFingerprint:
    irreps = without_species(model.symmetry)
    count, layout, goes_on = len(irreps.labels), _layout(irreps), model.known_up_to
    model = model.cut_at(goes_on) if goes_on else model
    if isinstance(model.symmetry, Species):
        return species_fingerprint(model, count, layout)
    names, order = digest.sorted_labels(model.symmetry)
    damping = own_damping(model)[order].tolist()
    common = Fingerprint(count, names, damping, layout, evolution=evolution_sums(model))
    if isinstance(model, SphereModel) and is_numbered(model.symmetry) and follows_spectrum(model):
        spectrum = model.multipole_strengths(max(model.highest_multipole(), len(names)))[1:]
        stated = "lint" in model.identifying_settings()
        felt = bool(goes_on) and model.spectrum_ends() and has_shipped_vertex(model)
        return replace(common, spectrum=np.asarray(spectrum, float).tolist(), ends=stated or felt)
    if isinstance(model, KPZ) and is_numbered(model.symmetry) and has_shipped_vertex(model):
        return replace(common, speed=_speed(model))
    return _with_sums(common, model, np.argsort(order))


def _speed(model: KPZ) -> float:
    return float(model.vertex(np.array([[1, 0, 0]]))[0])


def _with_sums(common: Fingerprint, model: Model, rank: Ints) -> Fingerprint:
    """`rank` is the place of each multiplet among the sorted labels."""
    symmetry, (triads, values) = model.symmetry, model.nonzero_vertex()
    rows = rank[triads]
    sums = digest.checksums(rows, digest.evened(values), rows.max(axis=1), len(rank)).tolist()
    tensors = None if shipped_kind(symmetry) else digest.tensor_sums(symmetry, triads, rank)
    signed = digest.signed_sizes(symmetry, rank)
    return replace(common, sums=sums, tensors=tensors, signed_sizes=signed)


def _layout(symmetry: Symmetry) -> str:
    count, kind = len(symmetry.labels), shipped_kind(symmetry)
    if kind and not isinstance(symmetry, Plain):
        return kind.__name__.lower()
    if kind and isinstance(symmetry, Plain):  # its triads can be far too many to list
        tables = [symmetry.charges]
    else:
        pairs = symmetry.mixed_pairs(count)
        tables = [symmetry.triads(count), np.zeros(0, int) if pairs is None else pairs]
    hashed = hashlib.sha256(repr(label_texts(symmetry)).encode())
    for table in tables:
        hashed.update(np.ascontiguousarray(table, "<i8").tobytes())
    return hashed.hexdigest()[:HASH_DIGITS]
