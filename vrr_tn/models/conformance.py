"""Checks that a user's `Model` and `Symmetry` keep the promises of their protocols."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.errors import InputError
from vrr_tn.models.base import Model
from vrr_tn.models.closing import TOLERANCE, check_closing
from vrr_tn.models.explicit import ExplicitModel
from vrr_tn.models.fdt import check_fdt, named
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.tensor.keys import lookup
from vrr_tn.textfile import shown

log = logging.getLogger("vrr_tn")

_MEMBERS = 100  # explicit sums cost the fifth power of this
_SWAPS = ((1, 0, 2), (0, 2, 1))  # they generate every order of three legs


def check_model(model: Model) -> None:
    """Raise an `InputError` that names the fault, unless the closures hold for `model`.

    Beyond what `solve` checks, this tests the symmetry's tensors E, and by explicit sums that
    diagrams keep its form. For a large model it does so for the first 100 members of multiplets.
    """
    check_quickly(model)
    if isinstance(model, ExplicitModel):  # it claims no symmetry
        return
    symmetry, total = model.symmetry, len(model.symmetry.labels)
    count = int(np.sum(np.cumsum([symmetry.dimension(a) for a in range(total)]) <= _MEMBERS))
    if count < total:
        log.warning("The symmetry is checked on the first %d of %d multiplets.", count, total)
    _check_smaller_counts(model, count)
    if count:
        _check_tensors(model, symmetry.triads(count))
        check_closing(model, count)


def check_quickly(model: Model) -> None:
    """The checks that cost no more than listing the couplings: types, shapes and the FDT."""
    _check_attributes(model)
    count = len(model.symmetry.labels)
    _check_array("The model's damping()", model.damping(), (count,))
    if not isinstance(model, ExplicitModel):
        triads = _checked_triads(model, count)
        _check_array("The model's vertex(triads)", model.vertex(triads), (len(triads),))
        for triad in triads[:1].tolist() + triads[triads[:, 0] == triads[:, 1]].tolist():
            _checked_tensor(model, triad)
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
    for a in range(len(labels)):
        size = symmetry.dimension(a)
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError(f"dimension({a}) is {shown(size)}. Return a whole number from 1 up.")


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


def _checked_tensor(model: Model, triad: list[int]) -> np.ndarray:
    what = f"The symmetry's coupling for {named(model, tuple(triad))}"
    tensor = model.symmetry.coupling(*triad)
    _check_array(what, tensor, tuple(int(model.symmetry.dimension(a)) for a in triad))
    if abs((norm := np.linalg.norm(tensor)) - 1) > TOLERANCE:
        raise InputError(f"{what} has the norm {norm:.12g}. Scale it so that Σ E² = 1.")
    return tensor


def _check_tensors(model: Model, triads: Ints) -> None:
    sign = model.symmetry.exchange_sign
    tensors = {tuple(triad): _checked_tensor(model, triad) for triad in triads.tolist()}
    for triad, tensor in tensors.items():
        for swap in _SWAPS:
            other = tuple(triad[leg] for leg in swap)
            if np.abs(tensors[other] - sign * tensor.transpose(swap)).max() > TOLERANCE:
                raise InputError(
                    f"The symmetry's couplings for {named(model, triad)} and {named(model, other)} "
                    "disagree. Swapping two multiplets, with their members, must multiply E by "
                    f"exchange_sign, which is {sign}."
                )
