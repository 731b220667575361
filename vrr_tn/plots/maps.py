"""Maps over two times: a row for each mode or triangle, and a column for each result."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, NullFormatter

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.plots import style
from vrr_tn.plots.figure import Canvas, GivenAxes, grid, rows_that_fit
from vrr_tn.plots.panels import named_modes
from vrr_tn.quantities import schema_of
from vrr_tn.results.result import Result
from vrr_tn.symmetry.modes import Mode

#: More rows do not fit a page.
MOST_ROWS = 12
#: The modes that are drawn by default.
_MODES = 3
#: A complex quantity has two maps.
_PARTS: dict[str, Any] = {", real": np.real, ", imaginary": np.imag}
#: Grey marks what is not finite.
_COLOURS = colormaps["RdBu_r"].with_extremes(bad="0.4")
_CAPTION = {"ha": "center", "fontsize": 9, "bbox": {"color": "white", "alpha": 0.7, "pad": 1}}


def plot_two_point_maps(
    quantity: Callable[[Result, Mode], Floats],
    title: str,
    results: Sequence[Result],
    labels: list[str],
    *,
    modes: Sequence[Mode] | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw a `quantity` over [t, t′], such as the covariance or the response, for a few modes."""
    held = [result.datasets[schema_of(result.attributes).two_point] for result in results]
    parts = _PARTS if any(map(np.iscomplexobj, held)) else {"": np.real}
    if ax and len(ax) == len(results):  # there is room for one map of each
        parts = dict(list(parts.items())[:1])
    most = MOST_ROWS // len(parts)
    count = rows_that_fit(ax, most, len(results) * len(parts)) if ax else -(-_MODES // len(parts))
    names = named_modes(results, labels, modes, count)
    if len(names) > most:
        raise InputError(
            f"A figure holds maps of {most} modes at most. Give {option('modes')} fewer."
        )
    rows = [(name, style.read_each(results, labels, quantity, m)) for m, name in names.items()]
    rows = [(name + part, list(map(of, own))) for name, own in rows for part, of in parts.items()]
    each = "mode" if len(parts) == 1 else "part, real or imaginary, of each mode"
    return draw_maps(results, labels, rows, title, ("t", "t'"), each, ax).figure


def draw_maps(
    results: Sequence[Result],
    labels: list[str],
    rows: list[tuple[str, list[Floats]]],
    title: str,
    times: tuple[str, str],
    each: str,
    given: GivenAxes,
    instead: Callable[[Axes, Result, Floats, float], bool] = lambda *_: False,
) -> Canvas:
    """Draw rows of maps. A row has a name, an array for each result, and one colour scale.

    `times` are the symbols of the two axes, and `each` says what a row stands for. `instead` may
    draw a panel in its own way, given the row's largest value, and then returns True.
    """
    canvas = map_grid(given, len(rows), len(results), each)
    canvas.title(title)
    edges = [_cell_edges(result.t) for result in results]
    if logarithmic := style.any_logarithmic(results):
        for own in edges:  # the cell of t = 0 becomes a strip along the side
            own[0] = style.first_time(results) / 4
    span = min(own[0] for own in edges), max(own[-1] for own in edges)
    for row, (name, maps) in enumerate(rows):
        peak, panels = peak_of(maps), canvas.axes[row * len(results) :][: len(results)]
        image = None
        for n, (panel, result, values) in enumerate(zip(panels, results, maps, strict=True)):
            _label(panel, result, (style.literal(labels[n]), name), times, n)
            if not instead(panel, result, values, peak):
                image = _draw_map(panel, edges[n], values, peak, logarithmic=logarithmic)
                panel.set(xlim=span, ylim=span)
        if image:
            canvas.colour_bar(image, panels, title)
    return canvas


def peak_of(maps: Sequence[Floats]) -> float:
    """The largest absolute value in any of the maps."""
    return max(float(np.abs(np.nan_to_num(values)).max()) for values in maps)


def map_grid(given: GivenAxes, rows: int, results: int, each: str) -> Canvas:
    """Make the panels, by row and then result. The rows of a single result go side by side."""
    across = 1 if results > 1 else 2 if rows == 4 else min(rows, 3)
    columns = across * results
    size = 2.2 * columns + 1.15 * across, 2.5 * -(-rows // across) + 0.3
    return grid(given, rows * results, columns, size, f"one for each {each} of each result")


def _cell_edges(t: Floats) -> Floats:
    """The edges of the cells around the times, halfway between neighbours."""
    padded = np.pad(t.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _draw_map(
    panel: Axes, edges: Floats, values: Floats, peak: float, *, logarithmic: bool
) -> ScalarMappable:
    if not values.any():
        panel.text(0.5, 0.5, "zero at all times", _CAPTION, transform=panel.transAxes)
    colours: dict[str, Any] = {"cmap": _COLOURS, "vmin": -(peak or 1), "vmax": peak or 1}
    if not logarithmic:
        return panel.pcolorfast(edges, edges, values.T, **colours)
    panel.set(xscale="log", yscale="log")
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(LogLocator(numticks=5))
        axis.set_minor_formatter(NullFormatter())
    # An image cannot follow logarithmic axes.
    return panel.pcolormesh(edges, edges, values.T, rasterized=True, **colours)


def maps_in(panel: Axes) -> list[AxesImage | QuadMesh]:
    """The maps that have been drawn on a panel."""
    return [*panel.images, *(own for own in panel.collections if isinstance(own, QuadMesh))]


def _label(
    panel: Axes, result: Result, names: Sequence[str], times: Sequence[str], column: int
) -> None:
    joint = ": " if sum(map(len, names)) < style.LINE else ":\n"
    panel.set_title(joint.join(names), fontsize=9)
    panel.set_xlabel(style.time_label(result, times[0]))
    panel.set_ylabel("" if column else style.time_label(result, times[1]))
    for axis in (panel.xaxis, panel.yaxis):
        style.few_ticks(axis, 4)
    panel.tick_params(labelsize=9)
