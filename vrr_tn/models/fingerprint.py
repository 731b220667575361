"""A model's numbers in a form that is short enough to store, and that outlasts a change of cut."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import plain_number
from vrr_tn.models.base import Model
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.shipped import follows_spectrum, has_shipped_vertex
from vrr_tn.models.sphere import SphereModel
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.symmetry.plain import Plain
from vrr_tn.symmetry.shipped import is_numbered, shipped_kind
from vrr_tn.tensor.keys import add_up

#: The tensors of a user's symmetry are summed for the first multiplets, up to so many members.
_MEMBERS = 48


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
    #: For each multiplet, `_checksums` of γ and of E over the triads in which it is the last.
    sums: list[list[float]] | None = None
    tensors: list[list[float]] | None = None
    #: The number of members of each multiplet, with the symmetry's exchange sign.
    signed_sizes: list[int] | None = None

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


def fingerprint(model: Model) -> Fingerprint:
    count, layout, goes_on = len(model.symmetry.labels), _layout(model.symmetry), model.known_up_to
    model = model.cut_at(goes_on) if goes_on else model
    names = [str(plain_number(label)) for label in model.symmetry.labels]
    order = sorted(range(len(names)), key=lambda a: (len(names[a]), names[a]))
    damping = np.asarray(model.damping(), float)[order].tolist()
    common = Fingerprint(count, [names[a] for a in order], damping, layout)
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
    symmetry, count = model.symmetry, len(rank)
    sizes = np.array([symmetry.dimension(a) for a in np.argsort(rank).tolist()])
    triads, values = model.nonzero_vertex()
    # The root keeps a strong triad from hiding a change in a weak one.
    sums = _checksums(rank[triads], np.sign(values) * np.sqrt(np.abs(values)), count)
    tensors = None
    if not shipped_kind(symmetry):
        first = int(np.sum(np.cumsum(sizes) <= _MEMBERS))
        triads = triads[rank[triads].max(axis=1) < first]
        triads = triads[(np.diff(rank[triads], axis=1) >= 0).all(axis=1)]
        contracted = [_contracted(symmetry.coupling(*triad)) for triad in triads.tolist()]
        tensors = _checksums(rank[triads], np.array(contracted), first)
    signed = (int(symmetry.exchange_sign) * sizes).tolist()
    return replace(common, sums=sums, tensors=tensors, signed_sizes=signed)


def _contracted(tensor: Floats) -> float:
    """One number for a tensor of unit norm. The offset gives every such number the same scale."""
    return 1 + float(_weights(np.arange(tensor.size)[:, None]) @ tensor.ravel())


def _checksums(triads: Ints, values: Floats, count: int) -> list[list[float]]:
    """A weighted sum of the values, and their norm. Unlike a hash, it bears round-off."""
    last = triads.max(axis=1)
    total, squares = add_up(last, _weights(triads) * values, count), add_up(last, values**2, count)
    return np.column_stack([total, np.sqrt(squares)]).tolist()


def _weights(rows: Ints) -> Floats:
    """A number of size 1 to 2 for each row, with no pattern, and the same on every machine."""
    golden = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴/φ, whose multiples spread most evenly
    code = np.zeros(len(rows), np.uint64)
    for column in rows.T.astype(np.uint64):
        for _ in range(2):
            code = (code + column + np.uint64(1)) * golden
            code ^= code >> np.uint64(32)
    uniform = code / 2.0**63 - 1
    return uniform + np.sign(uniform)


def _layout(symmetry: Symmetry) -> str:
    count, kind = len(symmetry.labels), shipped_kind(symmetry)
    if kind and not isinstance(symmetry, Plain):
        return kind.__name__.lower()
    if kind and isinstance(symmetry, Plain):  # its triads can be far too many to list
        tables = [symmetry.charges]
    else:
        pairs = symmetry.mixed_pairs(count)
        tables = [symmetry.triads(count), np.zeros(0, int) if pairs is None else pairs]
    digest = hashlib.sha256(repr([str(plain_number(a)) for a in symmetry.labels]).encode())
    for table in tables:
        digest.update(np.ascontiguousarray(table, "<i8").tobytes())
    return digest.hexdigest()[:16]
