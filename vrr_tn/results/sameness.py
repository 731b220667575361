"""Whether two runs are for the same model. Its numbers decide that, and its name does not."""

import json
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vrr_tn.errors import InputError, printable
from vrr_tn.models.base import Model
from vrr_tn.models.evolution_fingerprint import QUANTITIES, EvolutionSums, check_sums
from vrr_tn.models.fingerprint import Fingerprint, fingerprint
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.species_fingerprint import SpeciesFingerprint
from vrr_tn.models.sphere import VRR, SphereModel

Attributes = dict[str, Any]

#: Two numbers are the same if they agree about as well as single precision keeps them.
_SAME = 2e-7
#: The attributes that say where the modes are cut.
CUTS = ("lmax", "kmax")
#: Characters of a value, beyond which a message says only that it differs.
LONGEST_QUOTED = 40
#: Settings that only repeat the numbers, in a form that tells a reader nothing.
_UNREADABLE = ("couplings", "spectrum")


class Difference(NamedTuple):
    """What differs, and its two values if they can be shown."""

    what: str
    values: tuple[Any, Any] | None = None


def model_differences(
    first: Attributes, second: Attributes, *, resuming: bool = False
) -> list[Difference]:
    """Nothing if the models are the same. Unless `resuming`, one may be a cut of the other,
    and each may have tracers that the other lacks.
    """
    stated = [json.loads(attributes["physics"]) for attributes in (first, second)]
    a, b = _recorded(first), _recorded(second)
    settings = _setting_differences(*stated)
    if a is None or b is None:
        return settings
    cut = next((cut for cut in CUTS if cut in first and cut in second), None)
    species = [found for found in (a, b) if isinstance(found, SpeciesFingerprint)]
    found: Difference | None
    if (a.evolution is None) != (b.evolution is None):
        found = Difference("the initial state, which only one of them has,")
    elif a.count != b.count and (resuming or not (cut or species)):
        found = Difference(cut or "the number of modes", (a.count, b.count))
    elif isinstance(a, SpeciesFingerprint) and isinstance(b, SpeciesFingerprint):
        found = _species_difference(a, b, resuming=resuming)
    elif isinstance(a, SpeciesFingerprint) or isinstance(b, SpeciesFingerprint):
        found = Difference("the symmetry")
    else:
        if not settings and not ("fingerprint" in first and "fingerprint" in second):
            # An earlier release recorded a function's J_l only up to the reported modes.
            a, b = replace(a, ends=False), replace(b, ends=False)
        bodies = [attributes.get("method") == "nbody" for attributes in (first, second)]
        found = _mode_difference(a, b) or _vertex_difference(a, b, bodies)
    if found is None and a.evolution and b.evolution:
        found = _evolution_difference(a.evolution, b.evolution)
    if found is None and resuming and a.layout != b.layout:
        found = Difference("the order of the modes or of their triads")
    if found is None:
        return []
    return [*(setting for setting in settings if setting.what not in _UNREADABLE), found]


def _setting_differences(a: Attributes, b: Attributes) -> list[Difference]:
    names = ["model"] if a.get("model") != b.get("model") else sorted(a.keys() | b.keys())
    return [Difference(n, (a.get(n), b.get(n))) for n in names if a.get(n) != b.get(n)]


def _recorded(attributes: Attributes) -> Fingerprint | SpeciesFingerprint | None:
    """None for a user's own model in a file that has only its settings."""
    if "fingerprint" not in attributes:
        model = _named_model(attributes)
        if model is None:
            return None
        found = fingerprint(model)
        assert isinstance(found, Fingerprint)
        return replace(found, ends=found.ends or attributes.get("upto", "none") != "none")
    try:
        fields = json.loads(attributes["fingerprint"])
        check_sums(fields.get("evolution"))
        if "mixing" in fields:
            return SpeciesFingerprint(**fields).checked()
        return _checked(Fingerprint(**fields))
    except (AttributeError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(
            "A result's attribute 'fingerprint' is damaged, so its model is unknown. "
            "Copy the file again, or repeat the run."
        ) from None


def _checked(found: Fingerprint) -> Fingerprint:
    count = len(found.labels)
    lists: list[tuple[Any, tuple[int, ...]]] = [(found.damping, (count,))]
    if found.spectrum is not None:
        lists += [(found.spectrum, (max(count, len(found.spectrum)),))]
    elif found.speed is None:
        lists += [(found.sums, (count, 2)), (found.signed_sizes, (count,))]
    if found.tensors:
        lists += [(found.tensors, (min(count, len(found.tensors)), 2))]
    if not count or any(np.array(values, float).shape != shape for values, shape in lists):
        raise ValueError
    return replace(found, speed=None if found.speed is None else float(found.speed))


def _named_model(attributes: Attributes) -> Model | None:
    """A file with no fingerprint counts as the shipped model that its settings name, if any."""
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


def _first_unequal(a: Any, b: Any, scale: Any = None) -> int | None:
    """Over as many entries as both have."""
    count = min(len(a), len(b))
    a, b = np.array(a[:count], float), np.array(b[:count], float)
    scale = np.maximum(np.abs(a), np.abs(b)) if scale is None else scale
    unequal = ~(np.abs(a - b) <= _SAME * scale)
    return int(np.argmax(unequal)) if unequal.any() else None


def _shown(a: float, b: float) -> tuple[float, float]:
    return float(f"{a:.9g}"), float(f"{b:.9g}")


def _mode_difference(a: Fingerprint, b: Fingerprint) -> Difference | None:
    for ours, theirs in zip(a.labels, b.labels, strict=False):
        if ours != theirs:
            return Difference("a mode's name", (printable(ours), printable(theirs)))
    if (n := _first_unequal(a.damping, b.damping)) is not None:
        what = f"the damping of mode {printable(a.labels[n])}"
        return Difference(what, _shown(a.damping[n], b.damping[n]))
    return None


def _evolution_difference(a: EvolutionSums, b: EvolutionSums) -> Difference | None:
    """Over the modes that both have."""
    for mode in (mode for mode in a if mode in b):
        if (n := _first_unequal_sum(a[mode], b[mode])) is not None:
            return Difference(f"{list(QUANTITIES.values())[n]} of mode {printable(mode)}")
    return None


def _vertex_difference(a: Fingerprint, b: Fingerprint, bodies: list[bool]) -> Difference | None:
    if a.spectrum is not None and b.spectrum is not None:
        return _spectrum_difference(a, b, bodies)
    if a.speed is not None and b.speed is not None:
        same = _first_unequal([a.speed], [b.speed]) is None
        return None if same else Difference("the strength of the couplings")
    if a.sums is None and b.sums is None:
        return Difference("the symmetry")
    count = min(len(a.labels), len(b.labels))
    a, b = a.with_sums(count), b.with_sums(count)
    if _first_unequal(a.signed_sizes, b.signed_sizes) is not None:
        return Difference("the symmetry")
    for what, ours, theirs in [("γ", a.sums, b.sums), ("the tensor E", a.tensors, b.tensors)]:
        if (n := _first_unequal_sum(ours, theirs)) is not None:
            return Difference(f"{what} in the couplings of mode {printable(a.labels[n])}")
    return None


def _first_unequal_sum(ours: Any, theirs: Any) -> int | None:
    """Of two lists of checksums with their norms, over as many as both have."""
    if not (ours and theirs):
        return None
    shared = min(len(ours), len(theirs))
    (total, norm), (other, other_norm) = (np.transpose(x[:shared]) for x in (ours, theirs))
    return _first_unequal(total, other, np.maximum(norm, other_norm))


def _species_difference(
    a: SpeciesFingerprint, b: SpeciesFingerprint, *, resuming: bool
) -> Difference | None:
    lone = set(a.mixing) ^ set(b.mixing) or (a.sums.keys() ^ b.sums.keys() if resuming else ())
    if lone:
        return Difference(f"the list of species, at '{printable(min(lone))}',")
    labels = [ours for ours, theirs in zip(a.labels, b.labels, strict=False) if ours == theirs]
    if (
        len(labels) < min(len(a.labels), len(b.labels))
        or _first_unequal(a.signed_sizes, b.signed_sizes) is not None
        or _first_unequal_sum(a.tensors, b.tensors) is not None
    ):
        return Difference("the symmetry")
    if a.multipoles != b.multipoles:
        return Difference("the form of the couplings, of which only one is a cluster's,")
    for name in (name for name in a.sums if name in b.sums):
        ours, theirs = (found.damping.get(name, [0.0] * len(labels)) for found in (a, b))
        if (n := _first_unequal(ours, theirs)) is not None:
            what = printable(f"the damping of mode {name}:{labels[n]}")
            return Difference(what, _shown(ours[n], theirs[n]))
        if (n := _first_unequal_sum(a.sums[name], b.sums[name])) is not None:
            what = f"the torque on '{name}'"
            what = what if a.multipoles else f"γ in the couplings of mode {name}:{labels[n]}"
            return Difference(printable(what))
    return None


def _spectrum_difference(a: Fingerprint, b: Fingerprint, bodies: list[bool]) -> Difference | None:
    """As far as both spectra are known. N bodies feel every J_l, whatever is measured."""
    spectra = [np.array(found.spectrum, float) for found in (a, b)]
    whole = all(bodies) and a.count == b.count
    known = [len(J) for J, found in zip(spectra, (a, b), strict=True) if not (whole or found.ends)]
    count = min(known, default=max(map(len, spectra)))
    ours, theirs = (np.pad(J, (0, count))[:count] for J in spectra)
    if (n := _first_unequal(ours, theirs)) is None:
        return None
    cut = not any(bodies) and known == [a.count, b.count]
    if cut and _first_unequal(np.diff(ours), np.diff(theirs)) is None:  # γ has only J_c - J_b
        return None
    return Difference(f"the spectrum's J_{n + 1}", _shown(ours[n], theirs[n]))
