"""Two-point correlations, with their errors and residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.plots import style
from vrr_tn.plots.figure import new_figure
from vrr_tn.results.regrid import combined_error, common_grid, regrid
from vrr_tn.results.result import Mode, Result
from vrr_tn.results.selection import shared_modes

_MOST_MODES = 24


def plot_correlation(
    results: Sequence[Result],
    labels: Sequence[str] | None = None,
    *,
    modes: Sequence[Mode] | None = None,
) -> Figure:
    """C(t)/C(0) with bands of one error; below it, each later result minus the first."""
    labels = style.checked_labels(results, labels)
    modes = _default_modes(results) if modes is None else modes
    if not 1 <= len(modes) <= _MOST_MODES:
        raise InputError(f"A figure holds 1 to {_MOST_MODES} modes, not {len(modes)}. Use --mode.")
    heights = [3.4, 1.5] if len(results) > 1 else [3.8]
    figure = new_figure(figsize=(7, sum(heights) + 0.3))
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    colours = _colours(len(modes))
    for mode, colour in zip(modes, colours, strict=True):
        # A single mode leaves the colours free to tell the results apart.
        lines = [
            {"color": colour if len(modes) > 1 else style.COLOURS[n], "linestyle": style.DASHES[n]}
            for n in range(len(results))
        ]
        _draw_mode(list(panels), results, labels, mode, lines)
    _label_axes(list(panels), results, labels, modes)
    _legend(figure, results[0], labels, modes, colours)
    return figure


def _default_modes(results: Sequence[Result]) -> list[Mode]:
    """All of a few modes; of many, a geometric series if they are numbered, or else the first."""
    modes, most = shared_modes(results), len(style.COLOURS)
    if len(modes) <= most:
        return modes
    places = np.arange(1, most + 1)
    if not isinstance(modes[0], str):
        places = np.unique(np.geomspace(1, len(modes), most).round().astype(int))
    style.log.info("Drawing %d of %d modes. Choose others with --mode.", len(places), len(modes))
    return [modes[place - 1] for place in places]


def _colours(count: int) -> list[Any]:
    if count <= len(style.COLOURS):
        return style.COLOURS[:count]
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _draw_mode(
    panels: list[Axes],
    results: Sequence[Result],
    labels: list[str],
    mode: Mode,
    lines: list[dict[str, Any]],
) -> None:
    curves = [style.read(l, r.correlation, mode) for l, r in zip(labels, results, strict=True)]
    errors = [(result.correlation_error(mode), result.t) for result in results]
    for n, result in enumerate(results):
        _curve(panels[0], result.t, curves[n], errors[n][0], lines[n])
        if n:
            t = common_grid(results[0].t, result.t)
            residual = regrid(curves[n], result.t, t) - regrid(curves[0], results[0].t, t)
            _curve(panels[1], t, residual, combined_error([errors[0], errors[n]], t), lines[n])


def _curve(axes: Axes, t: Floats, y: Floats, error: Floats | None, line: dict[str, Any]) -> None:
    axes.plot(t, y, linewidth=1.4, **line)
    if error is not None:
        axes.fill_between(t, y - error, y + error, color=line["color"], **style.BAND)


def _label_axes(
    panels: list[Axes], results: Sequence[Result], labels: list[str], modes: Sequence[Mode]
) -> None:
    first, tmax = results[0], max(result.t[-1] for result in results)
    symbol = "C_" + style.mode_symbol(first) if style.mode_symbol(first) else "C"
    panels[0].set_ylabel(rf"${symbol}(t)\,/\,{symbol}(0)$")
    panels[-1].set(xlabel=style.time_label(first), xlim=(0, tmax))
    if len(panels) > 1:
        panels[1].set_ylabel(f"difference from\n{style.literal(labels[0])}", fontsize=9)
    for panel in panels:
        panel.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    early = first.t <= tmax / 50
    if any((first.correlation(mode)[early] < 0.5).any() for mode in modes):
        # On a linear axis the fast modes would hide against the left edge.
        panels[0].set_xscale("log", nonpositive="mask")  # or t = 0 would draw a false plateau
        panels[0].set_xlim(first.t[1], tmax)


def _legend(
    figure: Figure, first: Result, labels: list[str], modes: Sequence[Mode], colours: list[Any]
) -> None:
    symbol, single = style.mode_symbol(first), len(modes) == 1
    names = [f"${symbol}$ = " * bool(symbol) + style.literal(mode) for mode in modes]
    lines = [
        Line2D([], [], color=style.COLOURS[n] if single else "black", linestyle=style.DASHES[n])
        for n in range(len(labels))
    ]
    lines += [Line2D([], [], color=colour, linewidth=0 if single else 2.5) for colour in colours]
    texts = [*map(style.literal, labels), *names]
    columns = 1 + len(texts) // 20
    figure.legend(
        lines,
        texts,
        loc="outside right upper",
        frameon=False,
        handlelength=2.8,
        ncols=columns,
        fontsize=9,
    )
