"""Figures about a run itself: how it converged, and how its cost grows with its size."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from vrr_tn.arrays import Ints
from vrr_tn.errors import InputError
from vrr_tn.keywords import call
from vrr_tn.plots import style
from vrr_tn.plots.figure import GivenAxes, grid, single
from vrr_tn.results.result import Result

#: A residual of exactly 0 is drawn here, since the axis is logarithmic.
_FLOOR = 1e-16


def plot_convergence(
    results: Sequence[Result], labels: list[str], *, ax: GivenAxes = None
) -> Figure:
    """Draw each result's residual by iteration. A curve breaks where a finer grid starts."""
    for result, label in zip(results, labels, strict=True):
        if not len(result.datasets.get("history/residual", ())):
            raise InputError(f"{label} holds no iterations. Plot a {call('solve')} that made some.")
    canvas = single(ax, (7, 3.8))
    (panel,) = canvas.axes
    panel.set(yscale="log", xlabel="iteration", ylabel="residual (change in one iteration)")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.margins(x=0.08, y=0.1)
    lines = [_draw_history(panel, result, labels[n], n) for n, result in enumerate(results)]
    texts = [style.literal(label) for label in labels]
    for n, (result, text) in enumerate(zip(results, texts, strict=True)):
        steps = result.datasets["history/steps"]
        grids = ", ".join(str(steps[run[0]]) for run in _iterations_by_grid(result))
        texts[n] = f"{text}\n{style.literal(f'on {grids} steps')}"
    tolerances = [result.attributes.get("tol", 0) for result in results]
    for tol in filter(None, dict.fromkeys(tolerances)):
        colour = style.COLOURS[tolerances.index(tol)] if tolerances.count(tol) == 1 else "0.6"
        lines.append(panel.axhline(tol, color=colour, linewidth=0.6, zorder=0))
        texts.append(f"tolerance {tol:g}")
    canvas.legend(lines, texts)
    return canvas.figure


def plot_cost(report: Mapping[str, Any], *, ax: GivenAxes = None) -> Figure:
    """Draw the flops of one iteration against each size that was swept, with the paper's law."""
    count = len(report["sweeps"])
    canvas = grid(ax, count, count, (4.2 * count, 3.6), "one for each sweep")
    for axes, (name, rows) in zip(canvas.axes, report["sweeps"].items(), strict=True):
        sizes = [row["steps" if name == "steps" else "size"] for row in rows]
        axes.loglog(
            sizes, [row["flops"] for row in rows], "o-", color=style.COLOURS[0], label="counted"
        )
        extrapolated = [
            (size, row["flops"])
            for size, row in zip(sizes, rows, strict=True)
            if row["extrapolated"]
        ]
        if extrapolated:
            hollow: dict[str, Any] = {"color": style.COLOURS[0], "markerfacecolor": "white"}
            axes.plot(*zip(*extrapolated, strict=True), "o", label="extrapolated", **hollow)
        if power := rows[0]["paper_power"]:
            law = f"growth as {name}$^{power}$ (Flores & Fouvry)"
            axes.plot(sizes, [row["paper_law"] for row in rows], "--", color="0.4", label=law)
        fixed = (
            f"{report['size_name']} {report['size']}"
            if name == "steps"
            else f"{report['steps']} steps"
        )
        axes.set(xlabel=f"{name} (at {fixed})", ylabel="flops for one iteration")
        axes.set_xticks(sizes, map(str, sizes))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.legend(frameon=False, fontsize="small")
        axes.set_title(style.literal(report["closure"]), fontsize=10)
    return canvas.figure


def _iterations_by_grid(result: Result) -> list[Ints]:
    steps = result.datasets["history/steps"]
    return np.split(np.arange(len(steps)), np.flatnonzero(np.diff(steps)) + 1)


def _draw_history(panel: Axes, result: Result, label: str, n: int) -> Line2D:
    residual = np.maximum(style.read(label, result.datasets["history/residual"].copy), _FLOOR)
    looks = {"color": style.COLOURS[n], "linestyle": style.DASHES[n], "markersize": 3}
    for run in _iterations_by_grid(result):
        (line,) = panel.plot(run + 1, residual[run], "o", **looks)
    return line
