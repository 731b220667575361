"""Two-point correlations, with their errors and residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vrr_tn.arrays import Floats
from vrr_tn.plots import style
from vrr_tn.plots.figure import new_figure
from vrr_tn.plots.panels import choose_panels, one_panel
from vrr_tn.plots.sheet import Given, Sheet, borrowed
from vrr_tn.results.moments import Moment
from vrr_tn.results.regrid import combined_error, common_grid, regrid
from vrr_tn.results.result import Mode, Result

#: Panels in a row, which still fit the width of a page.
_ABREAST = 3


def plot_correlation(
    results: Sequence[Result],
    labels: Sequence[str] | None = None,
    *,
    modes: Sequence[Mode] | None = None,
    ax: Given = None,
) -> Figure:
    """C(t)/C(0) with bands of one error; below it, each later result minus the first.

    With species, an entry of `modes` may be a name alone or an l alone.
    """
    labels = style.checked_labels(results, labels)
    residuals = len(results) > 1
    # Few axes take all species in one panel.
    merged = ax is not None and len(ax) <= 1 + residuals
    chosen = (
        [one_panel(results, labels, modes)] if merged else choose_panels(results, labels, modes)
    )
    names = list(dict.fromkeys(name for panel in chosen for name in panel.modes.values()))
    colours = dict(zip(names, mode_colours(len(names)), strict=True))
    curves = {mode: _read(results, labels, mode) for panel in chosen for mode in panel.modes}
    sheet, places = panel_grid(ax, len(chosen), "species", residuals=residuals)
    for panel, axes in zip(chosen, places, strict=True):
        for mode, name in panel.modes.items():
            draw_with_residuals(axes, results, curves[mode], line_styles(labels, colours, name))
        _label_axes(axes, results, labels, list(panel.modes))
        if panel.title:
            axes[0].set_title(panel.title, fontsize=10)
    add_legend(sheet, labels, colours)
    return sheet.figure


def panel_grid(
    given: Given, count: int, each: str, *, residuals: bool
) -> tuple[Sheet, list[list[Axes]]]:
    """For each of `count` panels, its axes and perhaps those of its residuals below."""
    if given:
        purpose = "one" if count == 1 else f"one in all, or one for each {each}"
        purpose += ", and perhaps as many again for the differences" * residuals
        sheet = borrowed(given, [1, count, *[2 * count] * residuals], purpose)
        return sheet, [given[n::count] for n in range(count)]
    columns = 2 if count == 4 else min(count, _ABREAST)
    rows, scale = -(-count // columns), 1 if count == 1 else 0.65
    heights = [scale * height for height in ([3.4, 1.5] if residuals else [3.8])] * rows
    width = 7 if count == 1 else 1.5 + 3.2 * columns
    figure = new_figure(figsize=(width, sum(heights) + 0.3 * rows))
    cells = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    places: list[list[Axes]] = []
    for row, column in (divmod(n, columns) for n in range(count)):
        axes: list[Axes] = [figure.add_subplot(cells[row * (1 + residuals), column])]
        if residuals:
            axes.append(figure.add_subplot(cells[2 * row + 1, column], sharex=axes[0]))
            axes[0].tick_params(which="both", labelbottom=False)
        places.append(axes)
    return Sheet(figure, figure.axes, own=True), places


def mode_colours(count: int) -> list[Any]:
    if count <= len(style.COLOURS):
        return style.COLOURS[:count]
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def line_styles(labels: list[str], colours: dict[str, Any], name: str) -> list[dict[str, Any]]:
    """Of one mode in each result. A single mode leaves the colours free to tell results apart."""
    return [
        {
            "color": colours[name] if len(colours) > 1 else style.COLOURS[n],
            "linestyle": style.DASHES[n],
            "label": f"{style.literal(label)}, {name}",  # for a legend that the caller makes
        }
        for n, label in enumerate(labels)
    ]


def _read(results: Sequence[Result], labels: list[str], mode: Mode) -> list[Moment]:
    return [
        Moment(style.read(label, result.correlation, mode), result.correlation_error(mode))
        for label, result in zip(labels, results, strict=True)
    ]


def draw_with_residuals(
    panels: list[Axes],
    results: Sequence[Result],
    curves: list[Moment],
    lines: list[dict[str, Any]],
    unit: float = 1.0,
) -> None:
    """Each result's curve; in a second panel, each later one minus the first, in this `unit`."""
    first, start = curves[0], results[0].t
    for n, (result, curve) in enumerate(zip(results, curves, strict=True)):
        draw_curve(panels[0], result.t, *curve, lines[n])
        if n and len(panels) > 1:
            t = common_grid(start, result.t)
            residual = regrid(curve.values, result.t, t) - regrid(first.values, start, t)
            error = combined_error([(first.errors, start), (curve.errors, result.t)], t)
            draw_curve(
                panels[1], t, residual / unit, None if error is None else error / unit, lines[n]
            )


def draw_curve(
    axes: Axes, t: Floats, y: Floats, error: Floats | None, line: dict[str, Any]
) -> None:
    axes.plot(t, y, linewidth=1.4, **line)
    if error is not None:
        axes.fill_between(t, y - error, y + error, color=line["color"], **style.BAND)


def _label_axes(
    panels: list[Axes], results: Sequence[Result], labels: list[str], modes: Sequence[Mode]
) -> None:
    first, tmax = results[0], max(result.t[-1] for result in results)
    symbol = "C_" + style.mode_symbol(first) if style.mode_symbol(first) else "C"
    panels[0].set_ylabel(rf"correlation ${symbol}(t)\,/\,{symbol}(0)$")
    panels[-1].set(xlabel=style.time_label(first), xlim=(0, tmax))
    style.few_ticks(panels[-1].xaxis, 6)  # more labels, such as 0.025, run together
    if len(panels) > 1:
        text = style.literal(f"difference from {labels[0]}", style.SHORT_LINE)
        panels[1].set_ylabel(text, fontsize=9)
    for panel in panels:
        style.zero_line(panel)
    early = first.t <= tmax / 50
    if any((first.correlation(mode)[early] < 0.5).any() for mode in modes):
        # On a linear axis the fast modes would hide against the left edge.
        panels[0].set_xscale("log", nonpositive="mask")  # or t = 0 would draw a false plateau
        panels[0].set_xlim(first.t[1], tmax)


def add_legend(sheet: Sheet, labels: list[str], colours: dict[str, Any]) -> None:
    single = len(colours) == 1
    lines = [
        Line2D([], [], color=style.COLOURS[n] if single else "black", linestyle=style.DASHES[n])
        for n in range(len(labels))
    ]
    lines += [Line2D([], [], color=c, linewidth=0 if single else 2.5) for c in colours.values()]
    sheet.legend(lines, [*map(style.literal, labels), *colours])
