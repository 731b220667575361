"""Curves of two-point functions: against time, with differences, or across the modes."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.plots import style
from vrr_tn.plots.figure import Canvas, GivenAxes, new_figure, on_given_axes, single
from vrr_tn.plots.panels import all_named, choose_panels, named_modes, one_panel
from vrr_tn.quantities import Quantity, schema_of
from vrr_tn.results.content import has_fields, modes_of
from vrr_tn.results.fields import mode_variances
from vrr_tn.results.result import Result
from vrr_tn.results.selection import (
    before_blow_up,
    has_means,
    means,
    sizes,
)
from vrr_tn.results.tables import is_logarithmic, round_times
from vrr_tn.symmetry.modes import Mode, wavevector_of
from vrr_tn.time.interpolation import combined_error, common_grid, regrid

#: Panels in a row, which still fit the width of a page.
_COLUMNS = 3
#: By default, so many modes are drawn. More bands than that hide one another.
_MODES = 6
#: Variances against time get a logarithmic axis beyond this ratio. And a spectrum's widest range.
_LOG_RATIO, LOG_RANGE = 30, 1e8
#: The default times of a spectrum, as shares of the shortest tmax.
_TIMES = (0, 0.1, 0.25, 0.5, 1)
#: More curves, or more names along an axis, cannot be told apart.
_MOST_TIMES, _MOST_NAMES = 12, 12
#: The line of an imaginary part. Dashes already tell the results apart.
_IMAGINARY: dict[str, Any] = {"linewidth": 0.8, "alpha": 0.6}
#: The dots of a guide: the most along a curve, and their shape for each result.
_DOTS, _MARKERS = 25, "os^vD<>ph"


def plot_correlation(results: Sequence[Result], labels: list[str], **options: Any) -> Figure:
    """Draw C(t)/C(0) with bands of one error."""
    quantity = Result.correlation, Result.correlation_error
    return plot_lags(*quantity, r"correlation $C{0}(t)\,/\,C{0}(0)$", results, labels, **options)


def plot_response(results: Sequence[Result], labels: list[str], **options: Any) -> Figure:
    """Draw R(t) of results in which it depends on the lag alone."""
    quantity = Result.response, lambda *_: None
    return plot_lags(*quantity, "response $R{0}(t)$", results, labels, **options)


def plot_lags(
    quantity: Callable[[Result, Mode], Floats],
    error: Callable[[Result, Mode], Floats | None],
    title: str,
    results: Sequence[Result],
    labels: list[str],
    *,
    modes: Sequence[Mode] | None = None,
    ax: GivenAxes = None,
    guide: tuple[str, Callable[[Result, Mode], Floats]] | None = None,
) -> Figure:
    """Draw a quantity against the lag; below it, each later result minus the first.

    `title` has a place for the modes' subscript. With species, an entry of `modes` may be a name
    alone or an l alone. A `guide` names and reads a second quantity, which is drawn as dots.
    """
    differences = len(results) > 1
    # If the caller gave axes for one panel only, all species share it.
    merged = ax is not None and len(ax) <= 1 + differences
    chosen = (
        [one_panel(results, labels, modes)] if merged else choose_panels(results, labels, modes)
    )
    names = list(dict.fromkeys(name for panel in chosen for name in panel.modes.values()))
    colours = dict(zip(names, mode_colours(len(names)), strict=True))
    curves = {
        mode: [
            Quantity(
                "curve", ("t",), style.read(label, quantity, result, mode), error(result, mode)
            )
            for label, result in zip(labels, results, strict=True)
        ]
        for panel in chosen
        for mode in panel.modes
    }
    symbol, tmax = style.mode_symbol(results[0]), max(result.t[-1] for result in results)
    difference = style.literal(f"difference from {labels[0]}", style.SHORT_LINE)
    canvas, places = panel_grid(ax, len(chosen), "species", differences=differences)
    for panel, axes in zip(chosen, places, strict=True):
        for mode, name in panel.modes.items():
            lines = line_styles(labels, colours, name)
            _draw_with_differences(axes, results, curves[mode], lines)
            if guide:
                for n, result in enumerate(results):
                    _draw_dots(axes[0], result.t, guide[1](result, mode), lines[n]["color"], n)
        _label_axes(axes, results, title.format(symbol and f"_{symbol}"), difference)
        style.zero_line(axes[0])
        if not style.any_logarithmic(results):
            firsts = [curves[mode][0].values for mode in panel.modes]
            firsts = [np.abs(own) if np.iscomplexobj(own) else own for own in firsts]
            firsts = [own / own[0] for own in firsts if own[0] > 0]
            _resolve_fast_modes(axes[0], results[0].t, firsts, tmax)
        if panel.title:
            axes[0].set_title(panel.title, fontsize=10)
    parts = any(np.iscomplexobj(curve.values) for own in curves.values() for curve in own)
    add_legend(canvas, labels, colours, parts=parts, guide=guide[0] if guide else "")
    return canvas.figure


def _dots(n: int) -> dict[str, Any]:
    """The style of result n's guide."""
    return {"linestyle": "", "marker": _MARKERS[n], "markersize": 4, "markerfacecolor": "none"}


def _draw_dots(panel: Axes, t: Floats, y: Floats, colour: Any, n: int) -> None:
    every = -(-len(t) // _DOTS)
    panel.plot(t[::every], y.real[::every], color=colour, **_dots(n))
    if np.iscomplexobj(y):
        panel.plot(t[::every], y.imag[::every], color=colour, alpha=0.4, **_dots(n))


def plot_moments(
    results: Sequence[Result],
    labels: list[str],
    *,
    modes: Sequence[Mode] | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw variances, and means unless all are 0; below, each later result minus the first."""
    results = list(map(before_blow_up, results))
    first = results[0]
    names = named_modes(results, labels, modes, _MODES, with_means=True)
    colours = dict(zip(names.values(), mode_colours(len(names)), strict=True))
    mean_size, size = sizes(first)
    quantities = [("mean", means, mean_size), ("variance", mode_variances, size)]
    # The mean of a field's mode is 0 by symmetry, except at k = 0.
    uniform = [mode for mode in names if not (has_fields(first) and any(wavevector_of(mode)))]
    if not uniform or not any(map(has_means, results)):
        del quantities[0]
    elif ax and len(ax) == 1:
        style.log.warning(
            "Drawing the variances alone. Give %s two axes for the means too.", option("ax")
        )
        del quantities[0]
    each = "of the means and the variances"
    canvas, places = panel_grid(ax, len(quantities), each, differences=len(results) > 1)
    if canvas.own:
        canvas.figure.set_size_inches(3.5 + 3.5 * len(quantities), 5.2 if len(results) > 1 else 4.1)
    for (title, quantity, units), axes in zip(quantities, places, strict=True):
        read = [read_quantity(label, quantity(r)) for label, r in zip(labels, results, strict=True)]
        for mode, name in names.items():
            if quantity is means and mode not in uniform:
                continue
            curves = [one[modes_of(r).position(mode)] for one, r in zip(read, results, strict=True)]
            lines = line_styles(labels, colours, name)
            _draw_with_differences(
                axes, results, curves, lines, units[modes_of(first).position(mode)] or 1
            )
        _label_axes(axes, results, title, f"relative difference\nfrom {style.literal(labels[0])}")
    peaks = size[[modes_of(first).position(mode) for mode in names]]
    if len(peaks := peaks[peaks > 0]) and peaks.max() > _LOG_RATIO * peaks.min():
        make_logarithmic(places[-1][0], peaks.min() / _LOG_RATIO)
    add_legend(canvas, labels, colours)
    return canvas.figure


def read_quantity(label: str, quantity: Quantity) -> Quantity:
    """A copy of it that can be drawn."""
    return quantity.map(lambda array: style.read(label, array.copy))


def panel_for_each(given: GivenAxes, count: int, each: str) -> Canvas:
    """So many panels, with none for differences below them."""
    if given:
        return on_given_axes(given, [count], f"one for each {each}, or fewer {option('modes')}")
    return panel_grid(None, count, each, differences=False)[0]


def make_logarithmic(panel: Axes, lowest: float) -> None:
    """Use a logarithmic axis that ends near `lowest`, since a variance may start from 0."""
    drawn = np.concatenate([np.asarray(line.get_ydata()) for line in panel.lines])
    if len(drawn := drawn[drawn > 0]):
        panel.set_yscale("log")
        panel.set_ylim(max(drawn.min(), min(lowest, drawn.max())) / 1.5, 1.5 * drawn.max())


def plot_spectrum(
    results: Sequence[Result],
    labels: list[str],
    *,
    modes: Sequence[Mode] | None = None,
    times: Sequence[float] | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw each mode's variance at several times, on a logarithmic axis, with error bands."""
    results = list(map(before_blow_up, results))
    (at, names), first = spectrum_times(results, times), results[0]
    modes = all_named(results, labels, modes)
    if not modes:
        raise InputError("These results share no mode. Plot them one at a time.")
    symbol = style.mode_symbol(first)
    numbered = bool(symbol) and all(isinstance(mode, int) and mode > 0 for mode in modes)
    x = np.array(modes if numbered else range(len(modes)), float)
    canvas = single(ax, (7, 4.1))
    (panel,) = canvas.axes
    panel.set(ylabel="variance", xlabel=f"${symbol}$" if numbered else "mode")
    for n, (result, label) in enumerate(zip(results, labels, strict=True)):
        rows = list(map(modes_of(result).position, modes))
        draw_at_times(panel, x, read_quantity(label, mode_variances(result))[rows], result.t, at, n)
    logarithmic_variances(panel)
    label_modes(panel, x, modes, numbered=numbered)
    add_times_legend(canvas, labels, names)
    return canvas.figure


def draw_at_times(panel: Axes, x: Floats, rows: Quantity, t: Floats, at: Floats, n: int) -> None:
    """Draw `rows`, over [x, t], as a curve for each of the times `at`, in result n's style."""
    values = np.transpose([regrid(row, t, at) for row in rows.values])
    bars = None if rows.error is None else np.transpose([regrid(e, t, at, 1) for e in rows.error])
    marks = {"marker": "o", "markersize": 3} if len(x) <= _MOST_NAMES else {}
    for k, shade in enumerate(_shades(len(at))):
        colour = shade if len(at) > 1 else style.COLOURS[n]
        line = {"color": colour, "linestyle": style.DASHES[n], **marks}
        draw_curve(panel, x, values[k], None if bars is None else bars[k], line)


def _shades(times: int) -> Floats:
    return colormaps["viridis"](np.linspace(0, 0.85, times))


def add_times_legend(canvas: Canvas, labels: list[str], names: list[str]) -> None:
    """Add the legend of `draw_at_times`."""
    add_legend(canvas, labels, dict(zip(names, _shades(len(names)), strict=True)))


def logarithmic_variances(panel: Axes) -> None:
    """Make the vertical axis logarithmic, over no more decades than a spectrum can mean."""
    drawn = np.concatenate([np.asarray(line.get_ydata()) for line in panel.lines])
    if len(drawn := drawn[drawn > 0]):
        make_logarithmic(panel, drawn.max() / LOG_RANGE)


def is_stationary(result: Result) -> bool:
    return schema_of(result.attributes).is_stationary


def spectrum_times(
    results: Sequence[Result], asked: Sequence[float] | None
) -> tuple[Floats, list[str]]:
    """The times of a spectrum, and their names. One that never changes is drawn once."""
    at = chosen_times(results, asked)
    if all(map(is_stationary, results)):
        return at[:1], ["at all times"]
    return at, [time_name(results[0], time) for time in at]


def chosen_times(results: Sequence[Result], asked: Sequence[float] | None) -> Floats:
    """Choose a spectrum's times: by default on the coarsest grid, and not where it is all 0."""
    end = min(result.t[-1] for result in results)
    if asked is None:
        t = max((result.t for result in results), key=lambda t: t[1])
        t = t[t <= end * (1 + 1e-9)]
        starts = any(mode_variances(result).values[:, 0].any() for result in results)
        if all(map(is_logarithmic, results)) and len(t) > 1:
            return np.r_[[0.0] * starts, round_times(t, len(_TIMES) - starts)]
        if style.any_logarithmic(results) and len(t) > 1:  # an even grid may step over a decay
            places = np.geomspace(1, len(t) - 1, len(_TIMES) - starts).round().astype(int)
            return t[np.unique([0] * starts + places.tolist())]
        return t[
            sorted({round(share * (len(t) - 1)) for share in _TIMES} - {None if starts else 0})
        ]
    for time in asked:
        if not isinstance(time, Real) or not 0 <= time <= end * (1 + 1e-9):
            raise InputError(
                f"{option('times')} cannot be {time!r}. Give a time from 0 to {end:g}."
            )
    at = np.unique([float(f"{time:.6g}") for time in asked]).clip(max=end)  # as the legend has them
    if not 1 <= len(at) <= _MOST_TIMES:
        raise InputError(f"A figure holds 1 to {_MOST_TIMES} times, not {len(at)}. Give fewer.")
    return at


def label_modes(panel: Axes, x: Floats, modes: list[Mode], *, numbered: bool) -> None:
    if numbered and len(modes) > _MOST_NAMES:
        logarithmic_wavenumbers(panel)
        return
    every = -(-len(modes) // _MOST_NAMES)
    names = [style.literal(mode) for mode in modes[::every]]
    long = sum(map(len, names)) > 4 * _MOST_NAMES
    panel.set_xticks(x[::every], names, rotation=90 * long)


class _PlainNumbers(LogFormatter):
    """Labels the same ticks, but with 0.2 in place of 2e-01."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:g}"


def logarithmic_wavenumbers(panel: Axes) -> None:
    """Make the horizontal axis logarithmic, with plain numbers along it."""
    panel.set_xscale("log")
    panel.xaxis.set_major_formatter(_PlainNumbers())
    panel.xaxis.set_minor_formatter(_PlainNumbers(minor_thresholds=(2, 0.4)))


def time_name(result: Result, time: float) -> str:
    unit = result.attributes.get("time_unit")
    return f"$t$ = {time:.6g}" + (f" {style.literal(unit)}" if unit else "")


def panel_grid(
    given: GivenAxes, count: int, each: str, *, differences: bool
) -> tuple[Canvas, list[list[Axes]]]:
    """Make or take `count` panels, each with its axes and perhaps those of its differences."""
    if given:
        purpose = "one" if count == 1 else f"one in all, or one for each {each}"
        purpose += ", and perhaps as many again for the differences" * differences
        canvas = on_given_axes(given, [1, count, *[2 * count] * differences], purpose)
        return canvas, [given[n::count] for n in range(count)]
    columns = 2 if count == 4 else min(count, _COLUMNS)
    rows, scale = -(-count // columns), 1 if count == 1 else 0.65
    heights = [scale * height for height in ([3.4, 1.5] if differences else [3.8])] * rows
    width = 7 if count == 1 else 1.5 + 3.2 * columns
    figure = new_figure(figsize=(width, sum(heights) + 0.3 * rows))
    cells = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    places: list[list[Axes]] = []
    for row, column in (divmod(n, columns) for n in range(count)):
        axes: list[Axes] = [figure.add_subplot(cells[row * (1 + differences), column])]
        if differences:
            axes.append(figure.add_subplot(cells[2 * row + 1, column], sharex=axes[0]))
            axes[0].tick_params(which="both", labelbottom=False)
        places.append(axes)
    return Canvas(figure, figure.axes, own=True), places


def mode_colours(count: int) -> list[Any]:
    if count <= len(style.COLOURS):
        return style.COLOURS[:count]
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def line_styles(labels: list[str], colours: dict[str, Any], name: str) -> list[dict[str, Any]]:
    """The style of one mode in each result. With a single mode, colours tell results apart."""
    return [
        {
            "color": colours[name] if len(colours) > 1 else style.COLOURS[n],
            "linestyle": style.DASHES[n],
            "label": f"{style.literal(label)}, {name}",  # for a legend that the caller makes
        }
        for n, label in enumerate(labels)
    ]


def _draw_with_differences(
    panels: list[Axes],
    results: Sequence[Result],
    curves: list[Quantity],
    lines: list[dict[str, Any]],
    unit: float = 1.0,
) -> None:
    """Draw each result's curve; in a second panel, each later one minus the first, in `unit`."""
    first, start = curves[0], results[0].t
    for n, (result, curve) in enumerate(zip(results, curves, strict=True)):
        draw_curve(panels[0], result.t, curve.values, curve.error, lines[n])
        if n and len(panels) > 1:
            t = common_grid(start, result.t)
            difference = regrid(curve.values, result.t, t) - regrid(first.values, start, t)
            error = combined_error([(first.error, start), (curve.error, result.t)], t)
            draw_curve(
                panels[1], t, difference / unit, None if error is None else error / unit, lines[n]
            )


def draw_curve(
    axes: Axes, t: Floats, y: Floats, error: Floats | None, line: dict[str, Any]
) -> None:
    if np.iscomplexobj(y):  # the error bounds both parts, and one band shows it
        axes.plot(t, y.imag, **line, **_IMAGINARY)[0].set_label(f"{line['label']}, imaginary part")
        y = y.real
    axes.plot(t, y, linewidth=1.4, **line)
    if error is not None:
        axes.fill_between(t, y - error, y + error, color=line["color"], **style.BAND)


def _label_axes(panels: list[Axes], results: Sequence[Result], upper: str, lower: str) -> None:
    """Label a panel of curves against time, and the panel of differences below it, if any."""
    panels[0].set_ylabel(upper)
    tmax = max(result.t[-1] for result in results)
    panels[-1].set_xlabel(style.time_label(results[0]))
    if style.any_logarithmic(results):
        for panel in panels:  # the caller's axes need not share their time
            style.log_time(panel, style.first_time(results), tmax)
    else:
        panels[-1].set_xlim(0, tmax)
    style.few_ticks(panels[-1].xaxis, 6)  # more labels, such as 0.025, run together
    for below in panels[1:]:
        below.set_ylabel(lower, fontsize=9)
        style.zero_line(below)


def _resolve_fast_modes(panel: Axes, t: Floats, curves: list[Floats], tmax: float) -> None:
    """Make time logarithmic if a mode decays so fast that it would hide against the left edge."""
    if any((values[t <= tmax / 50] < 0.5).any() for values in curves):
        style.log_time(panel, t[1], tmax)


def add_legend(
    canvas: Canvas,
    labels: list[str],
    colours: dict[str, Any],
    *,
    parts: bool = False,
    guide: str = "",
) -> None:
    single = len(colours) == 1
    lines = [
        Line2D([], [], color=style.COLOURS[n] if single else "black", linestyle=style.DASHES[n])
        for n in range(len(labels))
    ]
    lines += [Line2D([], [], color=c, linewidth=0 if single else 2.5) for c in colours.values()]
    texts = [*map(style.literal, labels), *colours]
    if parts:
        lines += [Line2D([], [], color="0.3"), Line2D([], [], color="0.3", **_IMAGINARY)]
        texts += ["real part", "imaginary part"]
    for n, label in enumerate(labels if guide else ()):
        lines.append(Line2D([], [], color="0.3", **_dots(n)))
        texts.append(guide + f", {style.literal(label)}" * (len(labels) > 1))
    canvas.legend(lines, texts)
