"""The axes of a result's datasets: checked on reading, and labelled for xarray on writing."""

import json
from typing import Any

import h5py
import numpy as np

_AXES = {
    "correlation": ("mode", "t"),
    "response": ("mode", "t"),
    "self_energy": ("mode", "t"),
    "skewness": ("n", "t2", "t3"),
    "triangle": ("n", "leg"),
}
_TOGETHER = [
    ("triangle", "skewness"),
    ("history/steps", "history/residual"),
    ("vertex/dropped", "vertex/uncertainty"),
    ("vertex/triad", "vertex/bare", "grids/used", "grids/pair"),
]
# xarray wants a name of its own for each axis of an array, so these repeat `t` and `mode`.
_COPIES = {"t2": "t", "t3": "t", "other": "mode"}
# netCDF's mark for an axis without values.
_NO_VALUES = "This is a netCDF dimension but not a netCDF variable."


def _axes(name: str) -> tuple[str, ...] | None:
    """The axes of a quantity, which its errors, percentiles and matrix form share."""
    if name.startswith("history/"):
        return ("iteration",)
    for quantity, axes in _AXES.items():
        if name in [quantity + suffix for suffix in ("", "_error", "_p16", "_p84")]:
            return axes
        if name.startswith(quantity) and name.endswith("_matrix"):
            return ("mode", "other", "t")
    return None


def fault(datasets: dict[str, np.ndarray], attributes: dict[str, Any]) -> str | None:
    """What keeps this content from being a result, if anything does."""
    for name in ("model", "physics", "status"):
        if not isinstance(attributes.get(name), str):
            return f"it lacks the attribute '{name}'"
    if not _is_json_object(attributes["physics"]):
        return "its attribute 'physics' is not a JSON object"
    for name in _needed(datasets):
        if name not in datasets:
            return f"it lacks the dataset '{name}'"
    t, mode = datasets["t"], datasets["mode"]
    if t.ndim != 1 or t.dtype.kind not in "fiu" or len(t) < 2 or not _rises_from_zero(t):
        return "its 't' is not a list of times that rise from 0"
    if mode.ndim != 1 or mode.dtype.kind not in "iuU" or not 0 < len(mode) == len(set(mode)):
        return "its 'mode' is not a list of distinct whole numbers or names"
    return _shape_fault(datasets)


def _needed(datasets: dict[str, np.ndarray]) -> list[str]:
    needed = ["t", "mode", "correlation"]
    for group in _TOGETHER:
        if datasets.keys() & group:
            needed += group
    for steps in np.ravel(datasets.get("grids/used", [])):
        needed += [f"grids/{steps}/response", f"grids/{steps}/vertex"]
    return needed


def _is_json_object(text: str) -> bool:
    try:
        return isinstance(json.loads(text), dict)
    except ValueError:
        return False


def _rises_from_zero(t: np.ndarray) -> bool:
    return bool(t[0] == 0 and np.isfinite(t[-1]) and (t[1:] > t[:-1]).all())


def _shape_fault(datasets: dict[str, np.ndarray]) -> str | None:
    sizes = {"t": len(datasets["t"]), "mode": len(datasets["mode"]), "leg": 3}
    for name, array in datasets.items():
        if axes := _axes(name):
            fits = array.ndim == len(axes) and all(
                sizes.setdefault(_COPIES.get(axis, axis), size) == size
                for axis, size in zip(axes, array.shape, strict=True)
            )
            if not fits or array.dtype.kind not in "fiu":
                return f"its '{name}', of shape {array.shape}, is not numbers over {list(axes)}"
    rows = datasets.get("triangle", np.zeros(0, int))
    if rows.size and (rows.dtype.kind == "f" or rows.min() < 0 or rows.max() >= sizes["mode"]):
        return "its 'triangle' holds other things than positions in 'mode'"
    return None


def label_axes(file: h5py.File, names: list[str]) -> None:
    """Attach a dimension scale to every axis of the datasets `names`."""
    for name in ("t", "mode"):
        file[name].make_scale(name)
    for name in names:
        if name in ("t", "mode"):
            continue
        dataset = file[name]
        axes = _axes(name) or [f"axis{i}_{size}" for i, size in enumerate(dataset.shape)]
        for dimension, axis, size in zip(dataset.dims, axes, dataset.shape, strict=False):
            dimension.attach_scale(_scale(dataset.parent, axis, size))


def _scale(group: h5py.Group, axis: str, size: int) -> h5py.Dataset:
    if axis in _COPIES and axis not in group:
        original = group[_COPIES[axis]]
        group.create_dataset(axis, data=original[()], dtype=original.dtype).make_scale(axis)
    elif axis not in group:
        group.create_dataset(axis, (size,), "i1").make_scale(f"{_NO_VALUES}{size:10}")
    return group[axis]


def is_label(name: str, dataset: h5py.Dataset) -> bool:
    """Whether `label_axes` added this dataset."""
    return name not in ("t", "mode") and dataset.is_scale
