"""A result as an xarray Dataset, with the axes and units that its file has."""

from typing import TYPE_CHECKING, Any

import numpy as np

from vrr_tn.results import layout
from vrr_tn.results.attributes import is_two_time
from vrr_tn.results.files import STAMP, plain

if TYPE_CHECKING:
    import xarray


def labelled(datasets: dict[str, np.ndarray], attributes: dict[str, Any]) -> "xarray.Dataset":
    """The groups are left out: they hold the solver's own state."""
    import xarray

    def variable(name: str, axes: tuple[str, ...], values: np.ndarray) -> xarray.Variable:
        unit = layout.units(name, attributes.get("time_unit"))
        return xarray.Variable(axes, values.copy(), {"units": unit} if unit else {})

    quantities = {
        name: variable(name, axes, values)
        for name, values in datasets.items()
        if "/" not in name and (axes := layout.axes_of(name, is_two_time(attributes)))
    }
    used = {axis for quantity in quantities.values() for axis in quantity.dims}
    sources = {"t": "t", "mode": "mode"} | {a: b for a, b in layout.COPIES.items() if a in used}
    coordinates = {axis: variable(axis, (axis,), datasets[name]) for axis, name in sources.items()}
    about = {
        name: plain(value) for name, value in (attributes | STAMP).items() if value is not None
    }
    return xarray.Dataset(quantities, coordinates, about)
