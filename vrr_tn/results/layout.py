"""The axes of a result's datasets: checked on reading, and labelled for xarray on writing."""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from vrr_tn.results import attributes as about
from vrr_tn.results import two_time_layout

_AXES = {
    "correlation": ("mode", "t"),
    "response": ("mode", "t"),
    "self_energy": ("mode", "t"),
    "skewness": ("n", "t2", "t3"),
    "triangle": ("n", "leg"),
}
_TWO_POINT = ("correlation", "correlation_error", "response", "self_energy")
_TOGETHER = [
    ("triangle", "skewness"),
    ("history/steps", "history/residual"),
    ("spins/triad", "spins/vertex"),
]
#: With any of these, a result must hold all that the skewness of a closure is worked out from.
_INTERNALS = {"vertex/triad", "vertex/bare", "grids/used", "grids/pair", "checkpoint/grids"}
#: Beyond any run's tmax, and within what the axes of a figure can show.
_LATEST = 1e100
KEEP_GROUPS = "xarray keeps groups only with open_datatree, not with open_dataset"
# xarray wants a name of its own for each axis of an array, so these repeat `t` and `mode`.
COPIES = {"t2": "t", "t3": "t", "other": "mode"}
# xarray turns numbers in these units into whole nanoseconds, but leaves their singulars alone.
_DECODED = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds", "nanoseconds")
# netCDF's mark for an axis without values.
_NO_VALUES = "This is a netCDF dimension but not a netCDF variable."


def axes_of(name: str, two_time: bool) -> tuple[str, ...] | None:
    """The axes of a quantity, which its errors, percentiles and matrix form share."""
    if name.startswith("history/"):
        return ("iteration",)
    if two_time and name in two_time_layout.AXES:
        return two_time_layout.AXES[name]
    if name == "mixed":
        return ("pair", "end")
    for quantity, axes in _AXES.items():
        if name in [quantity + suffix for suffix in ("", "_error", "_p16", "_p84")]:
            return axes
        if name.startswith(quantity) and name.endswith("_matrix"):
            return ("mode", "other", "t")
        if name.startswith(quantity) and name.endswith("_cross"):
            return ("pair", "t")
    return None


def fault(datasets: dict[str, np.ndarray], attributes: dict[str, Any]) -> str | None:
    """What keeps this content from being a result, if anything does."""
    return next(filter(None, _faults(datasets, attributes)), None)


def _faults(datasets: dict[str, np.ndarray], attributes: dict[str, Any]) -> Iterator[str | None]:
    """Each check relies on those before it."""
    yield from about.faults(attributes)
    two_time = about.is_two_time(attributes)
    for name in (two_time_layout.needed if two_time else _needed)(datasets, attributes):
        if name not in datasets:
            yield f"it lacks the dataset '{name}'"
    t, mode = datasets["t"], datasets["mode"]
    if t.ndim != 1 or t.dtype.kind not in "fiu" or len(t) < 2 or not _rises_from_zero(t):
        yield "its 't' is not a list of times that rise from 0"
    if mode.ndim != 1 or mode.dtype.kind not in "iuU" or not 0 < len(mode) == len(set(mode)):
        yield "its 'mode' is not a list of distinct whole numbers or names"
    yield _shape_fault(datasets, two_time)
    yield _triangle_fault(datasets, attributes)
    if "spins/vertex" in datasets:
        yield _spins_fault(datasets)
    if "checkpoint/sums" in datasets:
        yield _sums_fault(datasets["checkpoint/sums"], attributes.get("realisations_done"))
    if two_time:
        yield from two_time_layout.group_faults(datasets, attributes)
    elif datasets.keys() & _INTERNALS:
        from vrr_tn.results import internals  # closure code, which simulations never load

        yield internals.fault(datasets, attributes)
    unfinished = about.written_by_solve(attributes) and attributes["status"] == "running"
    if unfinished and "checkpoint/grids" not in datasets:
        yield "it is a checkpoint, and lacks the group 'checkpoint'"


def lost_groups(datasets: dict[str, np.ndarray], attributes: dict[str, Any]) -> str | None:
    """Why a closure has no skewness and no vertex, if that is because its file has lost them."""
    had_them = about.written_by_solve(attributes) or attributes.get("source") == "VRR_MSR"
    had_them = had_them and not about.is_two_time(attributes)
    if not had_them or datasets.keys() & {"vertex/triad", "spins/vertex"}:
        return None
    if "batches" in attributes:
        return (
            "This result's tracers were solved in batches, which keep no skewness and no vertex. "
            "For those, solve with only the tracers that you need."
        )
    return (
        "This result has lost the groups that its skewness, its vertex and resuming need "
        f"({KEEP_GROUPS}). Use the file that it was made from."
    )


def _needed(datasets: dict[str, np.ndarray], attributes: dict[str, Any]) -> list[str]:
    needed = ["t", "mode", "correlation"]
    for group in _TOGETHER:
        if datasets.keys() & group:
            needed += group
    simulated = "realisations_done" in attributes
    if simulated and "skewness" in datasets:
        needed.append("skewness_error")
    # Without its matrix, a cross-correlation would read as 0.
    matrices = [f"{name}_matrix" for name in _TWO_POINT if name in datasets]
    if (simulated or about.written_by_solve(attributes)) and datasets.keys() & matrices:
        needed += matrices
    crosses = ["mixed", *(f"{name}_cross" for name in _TWO_POINT if name in datasets)]
    if datasets.keys() & crosses:
        needed += crosses
    return needed


def _rises_from_zero(t: np.ndarray) -> bool:
    return bool(t[0] == 0 and float(t[-1]) < _LATEST and (t[1:] > t[:-1]).all())


def _shape_fault(datasets: dict[str, np.ndarray], two_time: bool) -> str | None:
    sizes = {"t": len(datasets["t"]), "mode": len(datasets["mode"]), "leg": 3, "end": 2}
    for name, array in datasets.items():
        if axes := axes_of(name, two_time):
            fits = array.ndim == len(axes) and all(
                sizes.setdefault(COPIES.get(axis, axis), size) == size
                for axis, size in zip(axes, array.shape, strict=True)
            )
            kinds, what = ("U", "names") if name == "mixed" else ("fiu", "numbers")
            if not fits or array.dtype.kind not in kinds:
                return f"its '{name}', of shape {array.shape}, is not {what} over {list(axes)}"
    return None


def _triangle_fault(datasets: dict[str, np.ndarray], attributes: dict[str, Any]) -> str | None:
    rows, modes = datasets.get("triangle", np.zeros(0, int)), datasets["mode"]
    if not rows.size:
        return None
    if rows.dtype.kind == "f" or rows.min() < 0 or rows.max() >= len(modes):
        return "its 'triangle' holds other things than positions in 'mode'"
    # Positions go stale when someone picks or sorts the modes.
    named = about.named_triangles(attributes)
    if named is not None and any(row not in named for row in modes.astype(str)[rows].tolist()):
        return "its 'triangle' points to other modes than those that were measured"
    return None


def _spins_fault(datasets: dict[str, np.ndarray]) -> str | None:
    rows, vertex, size = datasets["spins/triad"], datasets["spins/vertex"], len(datasets["t"])
    if rows.shape[1:] != (3,) or rows.dtype.kind not in "iu":
        return "its 'spins/triad' is not a list of triangles"
    if vertex.shape != (len(rows), 2, 2, 2, size, size) or vertex.dtype.kind != "f":
        return "its 'spins/vertex' is not numbers over triangles, three spins and two times"
    return None


def _sums_fault(sums: np.ndarray, done: int | None) -> str | None:
    """A simulation's sums over groups of realisations, which the first column counts."""
    if sums.ndim != 2 or not sums.size or sums.dtype != np.float64:
        return "its 'checkpoint/sums' is not a table of numbers in double precision"
    if not (sums[:, 0] >= 0).all() or sums[:, 0].sum() != done:
        return "its 'checkpoint/sums' does not count the realisations that were done"
    return None


def units(name: str, time_unit: Any) -> str | None:
    """The attribute `units` of a dataset, in a form that xarray shows and does not decode."""
    if not isinstance(time_unit, str) or not time_unit or "since" in time_unit:
        return None
    unit = time_unit.removesuffix("s") if time_unit in _DECODED else time_unit
    if name.startswith("self_energy"):
        return f"{unit}^-2" if unit.isalpha() else f"({unit})^-2"
    return unit if COPIES.get(name, name) == "t" else None


def label_axes(file: h5py.File, names: list[str]) -> None:
    """Attach a dimension scale to every axis of the datasets `names`, and their units."""
    two_time = about.is_two_time({"scheme": str(file.attrs.get("scheme"))})
    for name in ("t", "mode"):
        file[name].make_scale(name)
    for name in names:
        if name in ("t", "mode"):
            continue
        dataset = file[name]
        axes = axes_of(name, two_time) or [f"axis{i}_{n}" for i, n in enumerate(dataset.shape)]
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
    return name not in ("t", "mode") and dataset.is_scale
