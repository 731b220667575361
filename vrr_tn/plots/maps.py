"""Maps over two times: a row for each mode or triangle, and a column for each result."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from vrr_tn.arrays import Floats
from vrr_tn.plots import style
from vrr_tn.plots.sheet import Given, Sheet, grid
from vrr_tn.results.result import Result

#: Grey marks what is not finite.
COLOURS = colormaps["RdBu_r"].with_extremes(bad="0.4")


def map_grid(given: Given, rows: int, results: int, each: str) -> Sheet:
    """The panels, by row and then result. The rows of one result go two or three abreast."""
    abreast = 1 if results > 1 else 2 if rows == 4 else min(rows, 3)
    columns = abreast * results
    size = 2.2 * columns + 1.15 * abreast, 2.5 * -(-rows // abreast) + 0.3
    return grid(given, rows * results, columns, size, f"one for each {each} of each result")


def label_map(
    panel: Axes, result: Result, names: Sequence[str], times: Sequence[str], column: int
) -> None:
    """`names` are the result's and the row's, ready for matplotlib."""
    joint = ": " if sum(map(len, names)) < style.LINE else ":\n"
    panel.set_title(joint.join(names), fontsize=9)
    panel.set_xlabel(style.time_label(result, times[0]))
    panel.set_ylabel("" if column else style.time_label(result, times[1]))
    for axis in (panel.xaxis, panel.yaxis):
        style.few_ticks(axis, 4)
    panel.tick_params(labelsize=9)


def peak_of(maps: Sequence[Floats]) -> float:
    return max(float(np.abs(np.nan_to_num(values)).max()) for values in maps)
