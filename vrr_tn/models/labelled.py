"""Read the arrays of pandas and xarray by their labels. Neither library is imported."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.errors import InputError, mode_name
from vrr_tn.textfile import shown

log = logging.getLogger("vrr_tn")

Labels = Sequence[int | str]


def axis_labels(given: Any) -> list[list[Any] | None]:
    """The labels along each axis, or None where it has none. Empty for an unlabelled array."""
    if not hasattr(given, "to_numpy"):
        return []
    if hasattr(given, "indexes") and hasattr(given, "dims"):
        return [
            given[axis].values.tolist() if axis in given.coords else None for axis in given.dims
        ]
    return [list(axis) for axis in getattr(given, "axes", [])]


def in_mode_order(what: str, given: Any, modes: Labels) -> Any:
    """A labelled array as a plain one, with its axes in the order of `modes`."""
    if not (axes := axis_labels(given)):
        return given
    values = given.to_numpy()
    for axis, labels in enumerate(axes):
        if labels and not (values.ndim == 2 and len(labels) == 1 < len(modes)):  # a row or column
            values = values.take(_positions(what, labels, modes), axis)
    return values


def couplings_in_mode_order(given: Any, modes: Labels) -> Any:
    """The same for γ. Columns that name their two modes, as "x y" or "x^2", become two axes."""
    axes = axis_labels(given)
    if len(axes) != 2:
        return in_mode_order("couplings", given, modes)
    rows, columns = axes
    order = _positions("couplings", rows, modes) if rows else np.arange(given.shape[0])
    values, place = given.to_numpy()[order], {str(mode): a for a, mode in enumerate(modes)}
    products = [_factors(label, place) for label in columns or [None]]
    if all(products):
        couplings = np.zeros((len(values), len(modes), len(modes)), values.dtype)
        for (b, c), column in zip(products, values.T, strict=True):
            couplings[:, b, c] += column
        return couplings
    if any(products) or (np.diff(order) < 0).any():
        raise InputError(
            f"The couplings have the column {shown((columns or [0])[products.index([])])}, which "
            'names no two modes. Name each column as "x y" or "x^2", or give a plain array.'
        )
    return values


def by_label(what: str, given: Any) -> Any:
    """A labelled list as a dict. It stays a list if it is only numbered from 0, as by default."""
    if not axis_labels(given):
        return given
    if given.ndim == 2 and 1 in given.shape and given.size > 1:
        given = given.squeeze()
    labels, *others = axis_labels(given)
    if others or labels is None or _is_default(labels):
        return given.to_numpy()
    _refuse_repeats(what, [str(label) for label in labels])
    return dict(zip(labels, given.to_numpy().tolist(), strict=True))


def _positions(what: str, labels: list[Any], modes: Labels) -> Ints:
    """Where each mode stands among the labels of an axis."""
    wanted = dict.fromkeys(map(str, modes))
    names = [mode_name(label, wanted) for label in labels]
    _refuse_repeats(what, names)
    place = {name: n for n, name in enumerate(names)}
    if place.keys() == wanted.keys():
        return np.array([place[name] for name in wanted])
    if _is_default(labels):
        return np.arange(len(labels))
    if _is_default(modes) and len(labels) == len(modes) and wanted.keys().isdisjoint(place):
        text = "Warning: the modes have no names, so '%s' is read by position. Give 'modes'."
        log.warning(text, what)
        return np.arange(len(labels))
    unknown = [f"the label {shown(name)}, which is no mode" for name in names if name not in wanted]
    missing = [f"no entry for the mode {shown(name)}" for name in wanted if name not in place]
    raise InputError(
        f"'{what}' has {(unknown + missing)[0]}. Label it with the names in 'modes', or give a "
        "plain array in their order."
    )


def _factors(label: Any, place: dict[str, int]) -> list[int]:
    """The two modes that a column's label names, or none."""
    if isinstance(label, str):
        label = [label[:-2]] * 2 if label.endswith("^2") else label.replace("*", " ").split()
    names = [mode_name(name, place) for name in label] if isinstance(label, list | tuple) else []
    return [place[name] for name in names] if len(names) == 2 and place.keys() >= {*names} else []


def _is_default(labels: Sequence[Any]) -> bool:
    return all(isinstance(label, int) and label == n for n, label in enumerate(labels))


def _refuse_repeats(what: str, names: list[str]) -> None:
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"'{what}' has the label {shown(twice)} more than once. Keep one.")
