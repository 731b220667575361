"""Identify a model by its numbers, and say how the models of two runs differ.

`fingerprint` reduces a model to a few numbers for each mode, which a result stores.
`model_differences` compares the stored attributes of two runs. A model's class and name do not
count. Large arrays are reduced to weighted sums, which tolerate round-off where a hash would not.
Each sum covers only the modes up to its own, so two cuts of one model share their first sums.
"""

import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, printable
from vrr_tn.models.base import HASH_DIGITS, Model, entries
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.scales import about_the_mean, mode_sizes
from vrr_tn.models.shipped import follows_couplings, follows_spectrum, has_shipped_vertex
from vrr_tn.models.sphere import VRR, SphereModel
from vrr_tn.symmetry.base import Symmetry, is_numbered, label_texts, member_counts, shipped_kind
from vrr_tn.symmetry.plain import Plain
from vrr_tn.symmetry.shifts import Shifts
from vrr_tn.symmetry.species import Species, cut_of, without_species
from vrr_tn.tensor.rows import add_up

#: The attributes that say where the modes are cut.
CUTS = ("lmax", "kmax")
#: A message does not quote a value of more characters than this. It only says that it differs.
LONGEST_QUOTED = 40

#: Two numbers count as equal if they agree to about single precision.
_TOLERANCE = 2e-7
#: Significant digits of a stored checksum: well beyond the seven that are compared.
_DIGITS = 10
#: Modes whose sizes differ by more than this factor, or whose means exceed their sizes by it, get
#: checksums in their own units too. In the given units, one term could hide a change in another.
_UNLIKE = 30
#: The share of a cancelling term that counts in a norm. Times the tolerance, it covers round-off.
_OF_CANCELLING = 1e-6
#: The tensors of a user's symmetry are summed for the first multiplets, up to this many members.
_MEMBERS = 48
#: Fields have too many triads to list. Each wavevector counts with so many of the first.
_FIRST_PARTNERS = 8
#: 2⁶⁴ over the golden ratio, whose multiples spread most evenly.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
#: ModelSettings that only repeat the model's numbers, in a form that tells a reader nothing.
_UNREADABLE = ("couplings", "spectrum")
#: The fields of an `Evolution` in their stored order, and their names in messages.
_EVOLUTION = {
    "linear": "the damping or a linear term",
    "noise": "the noise",
    "covariance": "the initial covariance",
    "mean": "the initial mean",
    "force": "the force",
}
#: A model without species counts as one species with this name, which no user's species can have.
_UNNAMED = ""

Attributes = dict[str, Any]
#: Pairs [weighted sum, norm].
Checksums = list[list[float]]


@dataclass(frozen=True)
class Fingerprint:
    """A model's numbers in short form. Lists run over `labels`, and dicts over the species.

    γ is given by `spectrum` on the sphere, by `speed` for KPZ, and otherwise by `sums`.
    """

    #: The number of reported multiplets. With --upto the lists go further.
    count: int
    #: The names of the multiplets, without their species, sorted.
    labels: list[str]
    #: Equal for two models only if their checkpoints hold the blocks in the same order.
    layout: str
    #: The species that act on others, sorted.
    mixing: list[str]
    #: A species that is left out has none.
    damping: dict[str, list[float]]
    #: J_1, J_2, …, and whether the model says that all later ones are 0.
    spectrum: list[float] | None = None
    ends: bool = False
    #: γ for k = 2 from 1 and 1, which determines all other couplings.
    speed: float | None = None
    #: Checksums of γ: one for each multiplet, over the triads in which it comes last. With
    #: `multipoles`, a species instead has a single checksum, of its row of a cluster's j.
    sums: dict[str, Checksums] | None = None
    multipoles: bool = False
    #: With `sums`: the size of each multiplet times the exchange sign, and for a user's own
    #: symmetry, checksums of the tensors E.
    signed_sizes: list[int] | None = None
    tensors: Checksums | None = None
    #: Out of equilibrium: for each mode, checksums of its row in each field of the `Evolution`.
    evolution: dict[str, Checksums] | None = None
    #: For modes of unlike sizes: the same and then γ, about the mean and in units of those sizes.
    scaled: dict[str, Checksums] | None = None
    #: In equilibrium: for each mode, a checksum of its row of the waves, if there are any.
    waves: dict[str, Checksums] | None = None

    def text(self) -> str:
        """The JSON that a result stores. Without species, it holds lists in place of the dicts."""
        fields: Attributes = dict(vars(self))
        if self.mixing == [_UNNAMED]:
            keys = "count labels damping layout spectrum ends speed sums tensors signed_sizes"
            fields["damping"] = self.damping_of(_UNNAMED)
            fields["sums"] = self.sums and self.sums[_UNNAMED]
        else:
            keys = "count labels layout mixing multipoles sums damping signed_sizes tensors"
            fields["sums"] = {name: _rounded(sums) for name, sums in fields["sums"].items()}
            fields["tensors"] = self.tensors or []
        stored = {key: fields[key] for key in [*keys.split(), "evolution", "scaled", "waves"]}
        return json.dumps({k: v for k, v in stored.items() if v is not None}, separators=(",", ":"))

    @classmethod
    def from_text(cls, text: str) -> "Fingerprint":
        """The inverse of `text`. It refuses a fingerprint whose lists are out of shape."""
        try:
            fields = json.loads(text)
            if "mixing" not in fields:
                fields |= {
                    key: {_UNNAMED: fields[key]} for key in fields.keys() & {"damping", "sums"}
                }
                fields["mixing"] = [_UNNAMED]
            if (found := cls(**fields))._is_in_shape():
                return found
        except (AttributeError, TypeError, ValueError, OverflowError, RecursionError):
            pass
        raise InputError(
            "A result's attribute 'fingerprint' is damaged, so its model is unknown. "
            "Copy the file again, or repeat the run."
        )

    def _is_in_shape(self) -> bool:
        count = len(self.labels)
        lists: list[tuple[Any, tuple[int, ...]]] = [(x, (count,)) for x in self.damping.values()]
        if self.spectrum is not None:
            lists += [(self.spectrum, (max(count, len(self.spectrum)),))]
        if self.speed is not None:
            lists += [(self.speed, ())]
        if self.sums is not None:
            lists += [(x, (1 if self.multipoles else count, 2)) for x in self.sums.values()]
            lists += [(self.signed_sizes, (count,))]
        if self.tensors:
            lists += [(self.tensors, (min(count, len(self.tensors)), 2))]
        by_mode = self.evolution, self.scaled, self.waves
        for sums, fields in zip(by_mode, (len(_EVOLUTION), len(_EVOLUTION) + 1, 1), strict=True):
            if sums is not None:
                lists += [(list(sums.values()), (len(sums), fields, 2))]
        forms = sum(form is not None for form in (self.spectrum, self.speed, self.sums))
        named = bool(self.mixing) and set(self.mixing) <= set(self.species)
        shaped = all(np.array(values, float).shape == shape for values, shape in lists)
        return count > 0 and forms == 1 and named and shaped

    @property
    def species(self) -> list[str]:
        return [_UNNAMED] if self.sums is None else list(self.sums.keys())

    def damping_of(self, species: str) -> list[float]:
        return self.damping.get(species, [0.0] * len(self.labels))

    def mode(self, species: str, multiplet: int) -> str:
        """The name of a mode in a message."""
        label = self.labels[multiplet]
        return printable(label if species == _UNNAMED else f"{species}:{label}")

    def with_sums(self, count: int) -> "Fingerprint":
        """This fingerprint with γ as `sums`, for at least the first `count` multiplets."""
        count = max(count, 2)
        if self.spectrum is not None:
            return _with_sums(self, SphereModel(self.spectrum[:count], count))
        if self.speed is not None:
            model = KPZ(count)
            model.coupling = float(self.speed) / _speed(model)
            return _with_sums(self, model)
        return self


class Difference(NamedTuple):
    """What differs between two models, and its two values if they can be shown."""

    what: str
    values: tuple[Any, Any] | None = None


def fingerprint(model: Model) -> Fingerprint:
    """The fingerprint of a model, up to `known_up_to` multiplets if that is set."""
    count, layout, known = cut_of(model.symmetry), _layout(model.symmetry), model.known_up_to
    model = model.cut_at(known) if known else model
    labels, rank = _sorted_labels(without_species(model.symmetry))
    species, mixing = _species(model.symmetry)
    given, waves = model.evolution(), model.wave_terms()
    evolution = _row_sums(model, [getattr(given, name) for name in _EVOLUTION]) if given else None
    # Out of equilibrium the damping counts among the linear terms, however it was given.
    rates = np.zeros(len(model.symmetry.labels)) if evolution else np.array(model.damping(), float)
    rows = zip(species, rates.reshape(len(labels), -1)[np.argsort(rank)].T, strict=True)
    damping = {name: row.tolist() for name, row in rows if row.any()}
    found = Fingerprint(count, labels, layout, mixing, damping, evolution=evolution)
    if waves is not None:
        found = replace(found, waves=_row_sums(model, [waves]))
    if is_numbered(model.symmetry) and follows_spectrum(model):
        spectrum = model.multipole_strengths(max(model.highest_multipole(), len(labels)))[1:]
        stated = "lint" in model.identifying_settings()
        ends = stated or (bool(known) and model.spectrum_ends() and has_shipped_vertex(model))
        return replace(found, spectrum=np.asarray(spectrum, float).tolist(), ends=ends)
    if is_numbered(model.symmetry) and isinstance(model, KPZ) and has_shipped_vertex(model):
        return replace(found, speed=_speed(model))
    return _with_sums(replace(found, scaled=_scaled_sums(model)), model)


def model_differences(
    first: Attributes, second: Attributes, *, resuming: bool = False
) -> list[Difference]:
    """How the models of two runs differ, from their attributes. Empty if they are the same.

    Unless `resuming`, one may be a cut of the other, and each may have tracers of its own.
    The list has the settings that differ, and then the first difference in the numbers.
    """
    settings = _setting_differences(*(json.loads(run["physics"]) for run in (first, second)))
    a, b = _stored(first), _stored(second)
    if a is None or b is None:
        return settings
    if not settings and not ("fingerprint" in first and "fingerprint" in second):
        # Files of format 1 hold a function's J_l only up to the reported modes.
        a, b = replace(a, ends=False), replace(b, ends=False)
    cut = next((cut for cut in CUTS if cut in first and cut in second), None)
    nbody = [run.get("method") == "nbody" for run in (first, second)]
    if found := next(_differences(a, b, cut, nbody, resuming), None):
        return [*(setting for setting in settings if setting.what not in _UNREADABLE), found]
    return []


# Reducing a model to numbers. Result files hold these, so none of them may change.


def _species(symmetry: Symmetry) -> tuple[tuple[str, ...], list[str]]:
    """The names of all species, and the sorted names of those that act on others."""
    if isinstance(symmetry, Species):
        return symmetry.names, sorted(symmetry.names[: symmetry.mixing])
    return (_UNNAMED,), [_UNNAMED]


def _sorted_labels(symmetry: Symmetry) -> tuple[list[str], Ints]:
    """The labels as text, with numbers in their natural order, and each multiplet's rank."""
    names = label_texts(symmetry)
    if isinstance(symmetry, Shifts):  # a lower cut already has the first of them
        return names, np.arange(len(names))
    order = sorted(range(len(names)), key=lambda a: (len(names[a]), names[a]))
    return [names[a] for a in order], np.argsort(order)


def _layout(symmetry: Symmetry) -> str:
    """A name or a hash for the order of the modes and of their triads."""
    if isinstance(symmetry, Species):
        return _hash([_layout(symmetry.base), symmetry.names, symmetry.mixing])
    count, kind = len(symmetry.labels), shipped_kind(symmetry)
    if kind and isinstance(symmetry, Plain):  # its triads can be far too many to list
        return _hash(label_texts(symmetry), symmetry.charges)
    if kind:
        return kind.__name__.lower()
    pairs = symmetry.mixed_pairs(count)
    return _hash(label_texts(symmetry), symmetry.triads(count), [] if pairs is None else pairs)


def _hash(names: list[Any], *tables: Any) -> str:
    hashed = hashlib.sha256(repr(names).encode())
    for table in tables:
        hashed.update(np.ascontiguousarray(table, "<i8").tobytes())
    return hashed.hexdigest()[:HASH_DIGITS]


def _speed(model: KPZ) -> float:
    return float(model.vertex(np.array([[1, 0, 0]]))[0])


def _with_sums(found: Fingerprint, model: Model) -> Fingerprint:
    """`found` with the checksums of the model's γ and of its symmetry."""
    symmetry, (species, mixing) = without_species(model.symmetry), _species(model.symmetry)
    rank = _sorted_labels(symmetry)[1]
    # All tracers share one code, so that a tracer's sums do not depend on which others there are.
    codes = {name: code for code, name in enumerate(mixing)}
    code = np.array([codes.get(name, len(mixing)) for name in species])
    j = model.multipole_couplings() if follows_couplings(model) else None
    if j is None:
        modes, values = _counted_couplings(model)
        triads, legs = np.divmod(modes, len(species))
        rows = rank[triads] if mixing == [_UNNAMED] else np.hstack([rank[triads], code[legs]])
        group, groups = legs[:, 0] * len(rank) + rank[triads].max(axis=1), len(species) * len(rank)
    else:
        l, group, source = np.nonzero(j)
        rows, values, groups = np.column_stack([l, code[source]]), j[j != 0], len(species)
    sums = _root_sums(rows, values, group, groups).reshape(len(species), -1, 2)
    sizes, tensors = member_counts(symmetry)[np.argsort(rank)], None
    if not shipped_kind(symmetry):  # with species, E counts even on the triads where γ is 0
        listed = triads if symmetry is model.symmetry else symmetry.triads(len(rank))
        tensors = _tensor_sums(symmetry, np.reshape(listed, (-1, 3)), rank, sizes)
    return replace(
        found,
        sums=dict(zip(species, sums.tolist(), strict=True)),
        multipoles=j is not None,
        signed_sizes=(int(symmetry.exchange_sign) * sizes).tolist(),
        tensors=tensors,
    )


def _counted_couplings(model: Model) -> tuple[Ints, np.ndarray]:
    """The triads that count, and γ on them. For fields these are a few for each wavevector."""
    symmetry = model.symmetry
    if not isinstance(symmetry, Species) or not isinstance(shifts := symmetry.base, Shifts):
        return model.nonzero_vertex()
    a = np.arange(len(shifts.labels))[:, None]
    b = np.hstack([np.minimum(np.arange(_FIRST_PARTNERS), a), a // 2, a // 3])
    c = [shifts.locate(shifts.vectors[a] + sign * shifts.vectors[b])[0] for sign in (1, -1)]
    irreps = np.stack(np.broadcast_arrays(a, b, c), axis=-1).reshape(-1, 3)
    irreps = irreps[(irreps[:, 2] >= 0) & (irreps[:, 2] <= irreps[:, 0])]
    irreps = np.concatenate([irreps, irreps[:, [1, 2, 0]], irreps[:, [2, 0, 1]]])
    triads, values = [], []
    for species in symmetry.triples:
        found = model.vertex(rows := irreps * len(symmetry.names) + species)
        triads.append(rows[found != 0])
        values.append(found[found != 0])
    return np.concatenate(triads), np.concatenate(values)


def _tensor_sums(symmetry: Symmetry, triads: Ints, rank: Ints, sizes: Ints) -> Checksums:
    """For each of the first multiplets, a checksum of E on the triads in which it comes last."""
    first = int(np.sum(np.cumsum(sizes) <= _MEMBERS))
    triads = triads[rank[triads].max(axis=1) < first]
    triads = triads[(np.diff(rank[triads], axis=1) >= 0).all(axis=1)]
    tensors = (symmetry.coupling(*triad).ravel() for triad in triads.tolist())
    # One number for each tensor of unit norm. The offset gives all these numbers the same scale.
    values = np.array([1 + float(_weights(np.arange(E.size)[:, None]) @ E) for E in tensors])
    return _checksums(rank[triads], values, rank[triads].max(axis=1), first).tolist()


def _row_sums(model: Model, matrices: list[np.ndarray]) -> dict[str, Checksums]:
    """A checksum of each mode's row in each of the matrices, by the names of the modes."""
    names = label_texts(model.symmetry)
    codes = _codes(names)
    sums = [
        _root_sums(codes[rows], values, rows[:, 0], len(names))
        for rows, values in map(entries, matrices)
    ]
    return dict(zip(names, map(_rounded, np.stack(sums, axis=1).tolist()), strict=True))


def _scaled_sums(model: Model) -> dict[str, Checksums] | None:
    """Checksums in which neither units nor origins hide a term. None if the others will do."""
    if (evolution := model.evolution()) is None or not isinstance(model.symmetry, Plain):
        return None
    gamma, mean, names = model.nonzero_vertex(), evolution.mean, label_texts(model.symmetry)
    size = mode_sizes(evolution, gamma)[0]
    size = np.where(size > 0, size, np.where(mean != 0, np.abs(mean), 1))
    if size.max() / _UNLIKE <= size.min() and (np.abs(mean) / _UNLIKE <= size).all():
        return None
    modes, codes = np.arange(len(names))[:, None], _codes(names)

    def sums(rows: Ints, values: Floats, power: int = 1) -> Floats:
        values = values / size[rows[:, 0]] * (size[rows[:, 1:]] ** power).prod(axis=1)
        return _checksums(codes[rows], values, rows[:, 0], len(names))

    with np.errstate(all="ignore"):
        force, linear = about_the_mean(evolution, gamma)
        matrices = [sums(*entries(x), power=-1) for x in (evolution.noise, evolution.covariance)]
        found = [sums(*linear), *matrices, sums(modes, mean), sums(modes, force), sums(*gamma)]
        found[3][:, 1] = 1 + _OF_CANCELLING * found[3][:, 1]
        found[0][:, 1] += _OF_CANCELLING * sums(*entries(evolution.linear))[:, 1]
        found[4][:, 1] += _OF_CANCELLING * np.abs(evolution.force) / size + found[0][:, 1]
    table = np.stack(found, axis=1)
    return dict(zip(names, table.tolist(), strict=True)) if np.isfinite(table).all() else None


def _codes(names: list[str]) -> Ints:
    return np.array([zlib.crc32(name.encode(errors="replace")) for name in names])


def _checksums(rows: Ints, values: Floats, group: Ints, groups: int) -> Floats:
    """Σ weight(row) × value and √(Σ value²) within each group, of shape (groups, 2)."""
    total = add_up(group, _weights(rows) * values, groups)
    return np.column_stack([total, np.sqrt(add_up(group, values**2, groups))])


def _root_sums(rows: Ints, values: np.ndarray, group: Ints, groups: int) -> Floats:
    """The checksums of signed roots. An imaginary part counts as an entry with a row of its own."""
    if np.iscomplexobj(values):
        rows, group = np.concatenate([rows, ~rows]), np.tile(group, 2)
        values = np.concatenate([values.real, values.imag])
    return _checksums(rows, _signed_root(values), group, groups)


def _weights(rows: Ints) -> Floats:
    """A pseudo-random number of size 1 to 2 for each row, the same on every machine."""
    code = np.zeros(len(rows), np.uint64)
    for column in rows.T.astype(np.uint64):
        for _ in range(2):
            code = (code + column + np.uint64(1)) * _GOLDEN
            code ^= code >> np.uint64(32)
    uniform = code / 2.0**63 - 1
    return uniform + np.sign(uniform)


def _signed_root(values: Floats) -> Floats:
    """sign(x) √|x|, so that a strong coupling does not hide a change in a weak one."""
    return np.sign(values) * np.sqrt(np.abs(values))


def _rounded(sums: Checksums) -> Checksums:
    return [[float(f"{value:.{_DIGITS}g}") for value in pair] for pair in sums]


# Comparing two runs.


def _stored(attributes: Attributes) -> Fingerprint | None:
    """A run's fingerprint. None for a user's own model in a file that has only its settings."""
    if "fingerprint" in attributes:
        return Fingerprint.from_text(attributes["fingerprint"])
    if (model := _named_model(attributes)) is None:
        return None
    found = fingerprint(model)
    return replace(found, ends=found.ends or attributes.get("upto", "none") != "none")


def _named_model(attributes: Attributes) -> Model | None:
    """The shipped model that the settings in a file of format 1 name, if any."""
    settings = json.loads(attributes["physics"])
    name = settings.pop("model", None)
    try:
        if name == "vrr" and settings.keys() == {"lint"}:
            return VRR(attributes["lmax"], **settings)
        if name == "sphere" and settings.keys() == {"spectrum"}:
            table = json.loads(settings["spectrum"])
            return SphereModel({int(l): table[l] for l in table}, attributes["lmax"])
        if name == "kpz" and settings.keys() == {"nu", "coupling", "length", "amplitude"}:
            return KPZ(attributes["kmax"], **settings)
    except (LookupError, TypeError, ValueError):
        return None
    return None


def _setting_differences(a: Attributes, b: Attributes) -> list[Difference]:
    names = ["model"] if a.get("model") != b.get("model") else sorted(a.keys() | b.keys())
    return [Difference(n, (a.get(n), b.get(n))) for n in names if a.get(n) != b.get(n)]


def _differences(
    a: Fingerprint, b: Fingerprint, cut: str | None, nbody: list[bool], resuming: bool
) -> Iterator[Difference]:
    """The differences in the numbers. Take only the first: each test assumes those before it."""
    has_species = [found.mixing != [_UNNAMED] for found in (a, b)]
    if (a.evolution is None) != (b.evolution is None):
        yield Difference("the initial state, which only one of them has,")
    if a.count != b.count and (resuming or not (cut or any(has_species))):
        yield Difference(cut or "the number of modes", (a.count, b.count))
    if any(has_species) != all(has_species):
        yield Difference("the symmetry")
    extra = set(a.species) ^ set(b.species) if resuming else ()
    for name in sorted(set(a.mixing) ^ set(b.mixing) or extra):
        yield Difference(f"the list of species, at '{printable(name)}',")
    for ours, theirs in zip(a.labels, b.labels, strict=False):
        if ours != theirs:
            yield Difference("a mode's name", (printable(ours), printable(theirs)))
    for name in _shared(a.species, b.species):
        rates = a.damping_of(name), b.damping_of(name)
        for n in _unequal(*rates):
            yield Difference(f"the damping of mode {a.mode(name, n)}", _values(rates, n))
    if a.spectrum is not None and b.spectrum is not None:
        yield from _spectrum_differences(a, b, nbody)
    elif a.speed is not None and b.speed is not None:
        if _unequal([a.speed], [b.speed]):
            yield Difference("the strength of the couplings")
    else:
        count = min(len(a.labels), len(b.labels))
        yield from _sum_differences(a.with_sums(count), b.with_sums(count))
    if a.evolution and b.evolution:
        for mode in _shared(a.evolution, b.evolution):
            for n in _unequal_sums(a.evolution[mode], b.evolution[mode]):
                yield Difference(f"{list(_EVOLUTION.values())[n]} of mode {printable(mode)}")
    if (a.waves is None) != (b.waves is None):
        yield Difference("a linear term, which only one of them has,")
    for mode in _shared(ours_by_mode := a.waves or {}, theirs_by_mode := b.waves or {}):
        if _unequal_sums(ours_by_mode[mode], theirs_by_mode[mode]):
            yield Difference(f"a linear term of mode {printable(mode)}")
    if a.scaled and b.scaled:  # one changed number can change the sizes, and so any of these sums
        for mode in _shared(a.scaled, b.scaled):
            if _unequal_sums(a.scaled[mode], b.scaled[mode]):
                yield Difference(f"the equation or the start of mode {printable(mode)}")
    if resuming and a.layout != b.layout:
        yield Difference("the order of the modes or of their triads")


def _spectrum_differences(
    a: Fingerprint, b: Fingerprint, nbody: list[bool]
) -> Iterator[Difference]:
    """Compare J_l as far as both are known. N bodies feel every J_l, whatever is measured."""
    spectra = [np.array(found.spectrum, float) for found in (a, b)]
    whole = all(nbody) and a.count == b.count
    known = [len(J) for J, found in zip(spectra, (a, b), strict=True) if not (whole or found.ends)]
    count = min(known, default=max(map(len, spectra)))
    spectra = [np.pad(J, (0, count))[:count] for J in spectra]
    truncated = not any(nbody) and known == [a.count, b.count]
    if not truncated or _unequal(*map(np.diff, spectra)):  # γ has only J_c - J_b
        for n in _unequal(*spectra):
            yield Difference(f"the spectrum's J_{n + 1}", _values(spectra, n))


def _sum_differences(a: Fingerprint, b: Fingerprint) -> Iterator[Difference]:
    ours, theirs = a.sums or {}, b.sums or {}
    if _unequal(a.signed_sizes, b.signed_sizes):
        yield Difference("the symmetry")
    if a.multipoles != b.multipoles:
        yield Difference("the form of the couplings, of which only one is a cluster's,")
    for name in _shared(ours, theirs):
        for n in _unequal_sums(ours[name], theirs[name]):
            if a.multipoles:
                yield Difference(f"the torque on '{printable(name)}'")
            yield Difference(f"γ in the couplings of mode {a.mode(name, n)}")
    for n in _unequal_sums(a.tensors, b.tensors):
        yield Difference(f"the tensor E in the couplings of mode {a.mode(_UNNAMED, n)}")


def _shared(ours: Iterable[str], theirs: Iterable[str]) -> Iterator[str]:
    return filter(set(theirs).__contains__, ours)


def _unequal(ours: Any, theirs: Any, scale: Floats | None = None) -> list[int]:
    """Where two lists of numbers differ, among the entries that both have."""
    a, b = np.array(ours[: len(theirs)], float), np.array(theirs[: len(ours)], float)
    scale = np.maximum(np.abs(a), np.abs(b)) if scale is None else scale
    return np.flatnonzero(~(np.abs(a - b) <= _TOLERANCE * scale)).tolist()


def _unequal_sums(ours: Checksums | None, theirs: Checksums | None) -> list[int]:
    """Where two lists of checksums differ, relative to their norms."""
    if not (ours and theirs):
        return []
    a, b = np.array(ours[: len(theirs)], float), np.array(theirs[: len(ours)], float)
    return _unequal(a[:, 0], b[:, 0], np.maximum(a[:, 1], b[:, 1]))


def _values(lists: Iterable[Any], n: int) -> tuple[float, float]:
    """Entry n of two lists, rounded for a message."""
    ours, theirs = (float(f"{float(values[n]):.9g}") for values in lists)
    return ours, theirs
