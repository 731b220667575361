"""The axes and units of a result's datasets, as HDF5's dimension scales and for xarray."""

from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from vrr_tn.quantities import Schema, schema_of
from vrr_tn.results.content import FIELD_AXES

if TYPE_CHECKING:
    import xarray

#: The datasets that are axes themselves. Only a steady result has the last.
COORDINATES = ("t", "mode", "frequency")
# xarray wants a name of its own for each axis of an array, so these repeat `t` and `mode`.
COPIES = {"t2": "t", "t3": "t", "other": "mode"}
#: The last axis of a complex dataset in a file, which holds its real and imaginary parts. netCDF
#: has no complex type that all of xarray's engines read and write. Under the name "complex",
#: netCDF4 with auto_complex=True crashes on such an axis in a group.
PARTS = "part"
# xarray turns numbers in these units into whole nanoseconds, but leaves their singulars alone.
_DECODED = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds", "nanoseconds")
# netCDF's mark for an axis without values.
_NO_VALUES = "This is a netCDF dimension but not a netCDF variable."
#: The axes of the datasets that index the quantities, or that record the iteration.
_OTHER_AXES = {
    "triangle": ("n", "leg"),
    "mixed": ("pair", "end"),
    **dict.fromkeys(("history/steps", "history/residual"), ("iteration",)),
    "members": ("mode",),
    **FIELD_AXES,
}


def axes_of(name: str, schema: Schema) -> tuple[str, ...] | None:
    """The axes of a dataset, unless it belongs to the solver's own state."""
    return _OTHER_AXES.get(name) or schema.axes_of(name)


def units(name: str, time_unit: Any) -> str | None:
    """The attribute `units` of a dataset, in a form that xarray shows and does not decode."""
    if not isinstance(time_unit, str) or not time_unit or "since" in time_unit:
        return None
    unit = time_unit.removesuffix("s") if time_unit in _DECODED else time_unit
    if power := 2 if name.startswith("self_energy") else int(name == "frequency"):
        return f"{unit}^-{power}" if unit.isalpha() else f"({unit})^-{power}"
    return unit if COPIES.get(name, name) == "t" or name.startswith("half_life") else None


def in_parts(array: np.ndarray) -> np.ndarray:
    """An array as a file holds it: if it is complex, as real numbers with the last axis `PARTS`."""
    if not np.iscomplexobj(array):
        return array
    return np.asarray(array, order="C")[..., None].view(array.real.dtype)


def from_parts(array: np.ndarray, axis: int) -> np.ndarray:
    """The inverse of `in_parts`, wherever xarray may have moved that `axis`."""
    return np.ascontiguousarray(np.moveaxis(array, axis, -1), float).view(complex)[..., 0]


def label_axes(file: h5py.File, datasets: dict[str, np.ndarray]) -> None:
    """Attach a dimension scale to every axis of the `datasets` in the file, and their units."""
    schema = schema_of(file.attrs)
    for name in filter(datasets.__contains__, COORDINATES):
        file[name].make_scale(name)
    for name, array in datasets.items():
        if name in COORDINATES:
            continue
        dataset = file[name]
        axes = axes_of(name, schema) or [f"axis{i}_{n}" for i, n in enumerate(np.shape(array))]
        axes = [*axes, *[PARTS] * np.iscomplexobj(array)]
        for dimension, axis, size in zip(dataset.dims, axes, dataset.shape, strict=False):
            dimension.attach_scale(_scale(dataset.parent, axis, size))
    for name in file:
        if unit := units(name, file.attrs.get("time_unit")):
            file[name].attrs["units"] = unit


def _scale(group: h5py.Group, axis: str, size: int) -> h5py.Dataset:
    if axis in COPIES and axis not in group:
        original = group[COPIES[axis]]
        group.create_dataset(axis, data=original[()], dtype=original.dtype).make_scale(axis)
    elif axis not in group:
        group.create_dataset(axis, (size,), "i1").make_scale(f"{_NO_VALUES}{size:10}")
    return group[axis]


def is_label(name: str, dataset: h5py.Dataset) -> bool:
    """Whether `label_axes` added this dataset."""
    return name not in COORDINATES and dataset.is_scale


def has_values(dataset: h5py.Dataset) -> bool:
    """Whether it is more than the stand-in for an axis without coordinates."""
    return _NO_VALUES not in str(dataset.attrs.get("NAME"))


def labelled(datasets: dict[str, np.ndarray], attributes: dict[str, Any]) -> "xarray.Dataset":
    """A result as an xarray Dataset. The groups are left out: they hold the solver's state."""
    import xarray

    def variable(name: str, axes: tuple[str, ...], values: np.ndarray) -> xarray.Variable:
        unit = units(name, attributes.get("time_unit"))
        axes += (PARTS,) * np.iscomplexobj(values)
        return xarray.Variable(axes, in_parts(values).copy(), {"units": unit} if unit else {})

    quantities = {
        name: variable(name, axes, values)
        for name, values in datasets.items()
        if "/" not in name and (axes := axes_of(name, schema_of(attributes)))
    }
    used = {axis for quantity in quantities.values() for axis in quantity.dims}
    sources = {axis: COPIES.get(axis, axis) for axis in (*COORDINATES, *COPIES) if axis in used}
    coordinates = {axis: variable(axis, (axis,), datasets[name]) for axis, name in sources.items()}
    return xarray.Dataset(quantities, coordinates, attributes)
