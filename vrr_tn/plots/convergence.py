"""The residual of the fixed-point search, by iteration."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from vrr_tn.arrays import Ints
from vrr_tn.errors import InputError
from vrr_tn.keywords import call
from vrr_tn.plots import style
from vrr_tn.plots.sheet import Given, single
from vrr_tn.results.result import Result

#: A residual of exactly 0 is drawn here, since the axis is logarithmic.
_FLOOR = 1e-16


def plot_convergence(
    results: Sequence[Result], labels: Sequence[str] | None = None, *, ax: Given = None
) -> Figure:
    """A curve for each result, which breaks where the run moved on to a finer grid."""
    labels = style.checked_labels(results, labels)
    for result, label in zip(results, labels, strict=True):
        if not len(result.datasets.get("history/residual", ())):
            raise InputError(f"{label} holds no iterations. Plot a {call('solve')} that made some.")
    sheet = single(ax, (7, 3.8))
    (panel,) = sheet.axes
    panel.set(yscale="log", xlabel="iteration", ylabel="residual (change in one iteration)")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.margins(x=0.08, y=0.1)
    lines = [_history(panel, result, labels[n], n) for n, result in enumerate(results)]
    texts = [style.literal(label) for label in labels]
    for n, (result, text) in enumerate(zip(results, texts, strict=True)):
        steps = result.datasets["history/steps"]
        grids = ", ".join(str(steps[run[0]]) for run in _runs(result))
        texts[n] = f"{text}\n{style.literal(f'on {grids} steps')}"
    tolerances = [result.attributes.get("tol", 0) for result in results]
    for tol in filter(None, dict.fromkeys(tolerances)):
        colour = style.COLOURS[tolerances.index(tol)] if tolerances.count(tol) == 1 else "0.6"
        lines.append(panel.axhline(tol, color=colour, linewidth=0.6, zorder=0))
        texts.append(f"tolerance {tol:g}")
    sheet.legend(lines, texts)
    return sheet.figure


def _runs(result: Result) -> list[Ints]:
    """The iterations on each grid."""
    steps = result.datasets["history/steps"]
    return np.split(np.arange(len(steps)), np.flatnonzero(np.diff(steps)) + 1)


def _history(panel: Axes, result: Result, label: str, n: int) -> Line2D:
    residual = np.maximum(style.read(label, result.datasets["history/residual"].copy), _FLOOR)
    looks = {"color": style.COLOURS[n], "linestyle": style.DASHES[n], "markersize": 3}
    for run in _runs(result):
        (line,) = panel.plot(run + 1, residual[run], "o", **looks)
    return line
