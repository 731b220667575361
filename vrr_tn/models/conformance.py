"""Checks that a user's `Model` and `Symmetry` keep the promises of their protocols."""

import logging
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, real_number
from vrr_tn.models.base import Model
from vrr_tn.models.closing import TOLERANCE, Tensors, check_closing
from vrr_tn.models.evolution import Evolution, entries
from vrr_tn.models.explicit import ExplicitModel
from vrr_tn.models.fdt import check_damping, check_fdt, named
from vrr_tn.models.given import LEAST_POSITIVE
from vrr_tn.models.initial import check_spread
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.multiplets import member_counts
from vrr_tn.models.sampling import sample_closing
from vrr_tn.models.shipped import has_shipped_vertex
from vrr_tn.subclassing import keeps
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.symmetry.plain import Plain
from vrr_tn.symmetry.shipped import shipped_kind
from vrr_tn.symmetry.species import Species
from vrr_tn.tensor.rows import lookup
from vrr_tn.textfile import shown

log = logging.getLogger("vrr_tn")

_MEMBERS = 100  # explicit sums cost the fifth power of this
_MEMBERS_IN_EVERY_RUN = 24  # few enough not to delay a run
#: An explicit model's `vertex` is asked for so many triads at most.
_ASKED_TRIADS = 1_000_000
_SWAPS = ((1, 0, 2), (0, 2, 1))  # they generate every order of three legs


def check_model(model: Model) -> None:
    """Raise an `InputError` that names the fault, unless the closures hold for `model`.

    Beyond what every run checks, this shows by explicit sums that diagrams keep the symmetry's
    form. For a large model it does so for the first 100 members of multiplets.
    """
    check_quickly(model)
    if isinstance(model.symmetry, Species):
        model = _Uncoupled(model.symmetry.base)
    if shipped_kind(model.symmetry) is Plain:  # it claims no symmetry
        return
    triads = _check_vertex(model)
    total, count = len(model.symmetry.labels), _multiplets_within(model, _MEMBERS)
    if count < total:
        log.warning("The symmetry is checked on the first %d of %d multiplets.", count, total)
    _check_smaller_counts(model, count)
    _check_first_multiplets(model, count, triads, _tensors(model))


def check_quickly(model: Model) -> None:
    """What every run checks: types, shapes, the FDT, and on a sample that the symmetry closes.

    A model with an initial state is spared the FDT.
    Whatever comes from shipped code alone is taken on trust.
    """
    _check_attributes(model)
    count, damping = len(model.symmetry.labels), model.damping()
    _check_array("The model's damping()", damping, (count,))
    if (evolution := model.evolution()) is None:
        check_damping(model, damping)
    else:
        _check_evolution(model, evolution)
    if has_shipped_vertex(model):
        return
    if isinstance(model, ExplicitModel) and shipped_kind(model.symmetry) is Plain:
        _check_explicit_vertex(model)
        return
    if isinstance(model.symmetry, Species):
        check_quickly(_Uncoupled(model.symmetry.base))
    triads = _check_vertex(model)
    if not _is_trusted(model.symmetry):
        _check_mixing(model, triads)
        tensor, first = _tensors(model), _multiplets_within(model, _MEMBERS_IN_EVERY_RUN)
        _check_first_multiplets(model, first, triads, tensor)
        if first < count:
            sample_closing(model, triads, tensor, partial(_check_swaps, model, tensor))


class _Uncoupled(Model):
    """Stands in for a model with species, so that the symmetry which they share is checked."""

    name = "uncoupled"

    def __init__(self, symmetry: Symmetry) -> None:
        self.symmetry = symmetry

    def vertex(self, triads: Ints) -> Floats:
        return np.zeros(len(triads))


def _is_trusted(symmetry: Symmetry) -> bool:
    return bool(shipped_kind(symmetry)) or isinstance(symmetry, Species)


def _multiplets_within(model: Model, members: int) -> int:
    return int(np.sum(np.cumsum(member_counts(model.symmetry)) <= members))


def _check_vertex(model: Model) -> Ints:
    """Gives the symmetry's triads."""
    count = len(model.symmetry.labels)
    shipped = _is_trusted(model.symmetry)
    triads = model.symmetry.triads(count) if shipped else _checked_triads(model, count)
    _check_array("The model's vertex(triads)", model.vertex(triads), (len(triads),))
    if not shipped:  # the test of phase-space volume takes their traces
        traced = (triads[:, 0] == triads[:, 1]) & (model.symmetry.exchange_sign > 0)
        for triad in triads[:1].tolist() + triads[traced].tolist():
            _checked_tensor(model, tuple(triad))
    if isinstance(model.symmetry, Species):
        backwards = triads[model.symmetry.acts_back(triads)]
        for triad in backwards[model.vertex(backwards) != 0]:
            raise InputError(
                f"The model's vertex lets a tracer act on another species, in {named(model, triad)}"
                ". Make it 0 there, or move that tracer to the other species' names."
            )
    check_fdt(model)
    return triads


def _check_mixing(model: Model, triads: Ints) -> None:
    """Where the propagator is a matrix, the compiler takes every E to be the number 1."""
    symmetry, count = model.symmetry, len(model.symmetry.labels)
    if symmetry.mixed_pairs(count) is None:
        return
    if _multiplets_within(model, count) < count or any(
        _checked_tensor(model, tuple(triad)).item() < 0 for triad in triads.tolist()
    ):
        raise InputError(
            "The symmetry has `mixed_pairs`, but only single modes with E = 1 can mix. "
            "Use vrr_tn.Species for copies of a multiplet, or write the members out and give "
            "their couplings to vrr_tn.ExplicitModel."
        )


def _check_explicit_vertex(model: ExplicitModel) -> None:
    """Its symmetry was found from the couplings that it was made with, and allows no others."""
    count = len(model.symmetry.labels)
    if count**3 <= _ASKED_TRIADS:
        triads = np.indices((count,) * 3).reshape(3, -1).T
    else:
        triads = np.random.default_rng(0).integers(count, size=(_ASKED_TRIADS, 3))
    values = model.vertex(triads)
    _check_array("The model's vertex(triads)", values, (len(triads),))
    coupled, strengths = model.nonzero_vertex()
    _check_array("The model's vertex(triads)", strengths, (len(coupled),))
    if keeps(model, ExplicitModel, "nonzero_vertex"):
        for triad in triads[values != 0][lookup(triads[values != 0], coupled) < 0]:
            raise InputError(
                f"The model's vertex couples {named(model, triad)}, which the couplings that it "
                "was made with do not. Give ExplicitModel all the couplings."
            )
    check_fdt(model)


def _check_attributes(model: Model) -> None:
    if not isinstance(model, Model):
        raise InputError(f"{shown(model)} is no model. Give an instance of vrr_tn.Model.")
    if not isinstance(getattr(model, "name", None), str):
        raise InputError("The model has no name. Set its attribute `name` to a string.")
    if not isinstance(symmetry := getattr(model, "symmetry", None), Symmetry):
        raise InputError("The model has no symmetry. Set `symmetry` to a vrr_tn.Symmetry object.")
    labels = getattr(symmetry, "labels", None)
    if not isinstance(labels, Sequence | np.ndarray) or not len(labels):
        raise InputError("The symmetry has no labels. Set `labels` to a list of names.")
    names = [str(label) for label in labels]
    if len(set(names)) < len(names):
        raise InputError("The symmetry's labels repeat. Give each multiplet a name of its own.")
    if symmetry.exchange_sign not in (1, -1):
        raise InputError(f"exchange_sign cannot be {shown(symmetry.exchange_sign)}. Give 1 or -1.")
    if isinstance(model, KPZ) and keeps(model, KPZ, "vertex"):
        _check_kpz(model)
    for a in () if _is_trusted(symmetry) else range(len(labels)):
        size = symmetry.dimension(a)
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError(f"dimension({a}) is {shown(size)}. Return a whole number from 1 up.")


def _check_evolution(model: Model, evolution: Any) -> None:
    """Its arrays are in shape, and keep the symmetry."""
    if not isinstance(evolution, Evolution):
        raise InputError(
            f"The model's evolution() gave {_kind(evolution)}. Return a vrr_tn.Evolution, or None."
        )
    symmetry, count = model.symmetry, len(model.symmetry.labels)
    pairs = symmetry.mixed_pairs(count)
    for name in ("linear", "noise", "covariance"):
        what, matrix = f"The model's evolution().{name}", getattr(evolution, name)
        _check_array(what, matrix, (count,) * (2 if getattr(matrix, "ndim", 1) == 2 else 1))
        if name != "linear":
            check_spread(what, matrix, symmetry.labels)
        rows = entries(matrix)[0]
        rows = rows[rows[:, 0] != rows[:, 1]]
        for row in rows if pairs is None or not len(rows) else rows[lookup(rows, pairs) < 0]:
            raise InputError(
                f"{what} joins the modes {named(model, row)}, which the symmetry keeps apart. "
                "Make it 0 there, or use vrr_tn.Species or vrr_tn.ExplicitModel."
            )
    for name in ("mean", "force"):
        what, vector = f"The model's evolution().{name}", getattr(evolution, name)
        _check_array(what, vector, (count,))
        if isinstance(symmetry, Plain):
            vector = vector * symmetry.charges.any(axis=1)
        for a in np.flatnonzero(vector).tolist():
            raise InputError(
                f"{what} is {vector[a]:g} for mode {symmetry.labels[a]}, which breaks the "
                "symmetry. Make it 0, or give it to vrr_tn.ExplicitModel."
            )


def _check_kpz(model: KPZ) -> None:
    """Its attributes may have been changed since it was made."""
    real_number("The model's coupling", model.coupling)
    for name in ("length", "amplitude"):
        real_number(f"The model's {name}", getattr(model, name), least=LEAST_POSITIVE)
    _check_array("The model's wavenumbers", model.wavenumbers, (len(model.symmetry.labels),))


def _check_array(what: str, array: Any, shape: tuple[int, ...]) -> None:
    if not isinstance(array, np.ndarray) or array.shape != shape or array.dtype.kind not in "iuf":
        raise InputError(f"{what} gave {_kind(array)}. Return a real array of shape {shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} gave {array[~np.isfinite(array)][0]}. Return finite numbers.")


def _kind(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} and shape {value.shape}"
    return f"a {type(value).__name__}"


def _checked_triads(model: Model, count: int) -> Ints:
    what, triads = f"The symmetry's triads({count})", model.symmetry.triads(count)
    if not isinstance(triads, np.ndarray) or triads.shape[1:] != (3,) or triads.dtype.kind != "i":
        raise InputError(
            f"{what} gave {_kind(triads)}. Return an array of int and shape (n, 3), even if n = 0."
        )
    for row in triads[((triads < 0) | (triads >= count)).any(axis=1)]:
        raise InputError(f"{what} has {row.tolist()}. Number multiplets from 0 to {count - 1}.")
    for row in triads[lookup(triads, triads) != np.arange(len(triads))]:
        raise InputError(f"{what} has {named(model, row)} twice. List each order once.")
    for swap in _SWAPS:
        for row in triads[lookup(triads[:, swap], triads) < 0]:
            raise InputError(
                f"{what} has {named(model, row)} but not {named(model, row[list(swap)])}. "
                "List each triad in every order."
            )
    return triads


def _check_smaller_counts(model: Model, most: int) -> None:
    everything = model.symmetry.triads(len(model.symmetry.labels))
    highest = everything.max(axis=1)
    for count in range(1, most + 1):
        expected = set(map(tuple, everything[highest < count].tolist()))
        for row in sorted(expected ^ set(map(tuple, _checked_triads(model, count).tolist()))):
            raise InputError(
                f"The symmetry's triads({count}) and its full list disagree on "
                f"{named(model, row)}. Return every triad among the first `count` multiplets."
            )


def _checked_tensor(model: Model, triad: tuple[int, ...]) -> np.ndarray:
    what = f"The symmetry's coupling for {named(model, triad)}"
    tensor = model.symmetry.coupling(*triad)
    _check_array(what, tensor, tuple(int(model.symmetry.dimension(a)) for a in triad))
    if abs((norm := np.linalg.norm(tensor)) - 1) > TOLERANCE:
        raise InputError(f"{what} has the norm {norm:.12g}. Scale it so that Σ E² = 1.")
    return tensor


def _tensors(model: Model) -> Tensors:
    return cache(partial(_checked_tensor, model))


def _check_first_multiplets(model: Model, count: int, triads: Ints, tensor: Tensors) -> None:
    if count:
        triads = triads[triads.max(axis=1) < count]
        for triad in triads.tolist():
            _check_swaps(model, tensor, tuple(triad))
        check_closing(model, count, triads, tensor)


def _check_swaps(model: Model, tensor: Tensors, triad: tuple[int, ...]) -> None:
    sign, own = model.symmetry.exchange_sign, tensor(triad)
    for swap in _SWAPS:
        other = tuple(triad[leg] for leg in swap)
        if np.abs(tensor(other) - sign * own.transpose(swap)).max() > TOLERANCE:
            raise InputError(
                f"The symmetry's couplings for {named(model, triad)} and {named(model, other)} "
                "disagree. Swapping two multiplets, with their members, must multiply E by "
                f"exchange_sign, which is {sign}."
            )
