"""Out of equilibrium: means and variances in time, and the spectrum at several times."""

from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.plots import style
from vrr_tn.plots.correlation import (
    add_legend,
    draw_curve,
    draw_with_residuals,
    line_styles,
    mode_colours,
    panel_grid,
)
from vrr_tn.plots.panels import named_modes
from vrr_tn.plots.sheet import Given, single
from vrr_tn.results import moments
from vrr_tn.results.moments import Moment
from vrr_tn.results.regrid import regrid
from vrr_tn.results.result import Mode, Result, position
from vrr_tn.results.selection import shared_modes

#: By default, so many modes are drawn. More bands than that hide one another.
_MODES = 6
#: Variances that lie further apart than this get a logarithmic axis, which spans at most so much.
_WIDE, _DEEPEST = 30, 1e8
#: The default times of a spectrum, as shares of the shortest tmax.
_TIMES = (0, 0.1, 0.25, 0.5, 1)
#: More curves, or more names along an axis, cannot be told apart.
_MOST_TIMES, _MOST_NAMES = 12, 12


def plot_moments(
    results: Sequence[Result],
    labels: Sequence[str] | None = None,
    *,
    modes: Sequence[Mode] | None = None,
    ax: Given = None,
) -> Figure:
    """Means, unless all are 0, and variances. Below them, each later result minus the first."""
    labels = style.checked_labels(results, labels)
    results = list(map(moments.before_blow_up, results))
    names, first = named_modes(results, labels, modes, _MODES), results[0]
    colours = dict(zip(names.values(), mode_colours(len(names)), strict=True))
    mean_size, size = moments.sizes(first)
    quantities = [("mean", moments.means, mean_size), ("variance", moments.variances, size)]
    if not any(map(moments.has_means, results)):
        del quantities[0]
    elif ax and len(ax) == 1:
        style.log.warning(
            "Drawing the variances alone. Give %s two axes for the means too.", option("ax")
        )
        del quantities[0]
    each = "of the means and the variances"
    sheet, places = panel_grid(ax, len(quantities), each, residuals=len(results) > 1)
    if sheet.own:
        sheet.figure.set_size_inches(3.5 + 3.5 * len(quantities), 5.2 if len(results) > 1 else 4.1)
    for (title, quantity, units), axes in zip(quantities, places, strict=True):
        read = [_read(label, quantity, r) for label, r in zip(labels, results, strict=True)]
        for mode, name in names.items():
            curves = [one.at(position(r, mode)) for one, r in zip(read, results, strict=True)]
            lines = line_styles(labels, colours, name)
            draw_with_residuals(axes, results, curves, lines, units[position(first, mode)] or 1)
        axes[0].set_ylabel(title)
        axes[-1].set(xlabel=style.time_label(first), xlim=(0, max(r.t[-1] for r in results)))
        for below in axes[1:]:
            below.set_ylabel(f"relative difference\nfrom {style.literal(labels[0])}", fontsize=9)
            style.zero_line(below)
    peaks = size[[position(first, mode) for mode in names]]
    if len(peaks := peaks[peaks > 0]) and peaks.max() > _WIDE * peaks.min():
        _make_logarithmic(places[-1][0], peaks.min() / _WIDE)
    add_legend(sheet, labels, colours)
    return sheet.figure


def _read(label: str, quantity: Callable[[Result], Moment], result: Result) -> Moment:
    values, errors = quantity(result)
    return Moment(
        style.read(label, values.copy), None if errors is None else style.read(label, errors.copy)
    )


def _make_logarithmic(panel: Axes, lowest: float) -> None:
    """A variance that starts from 0 would take the axis down without end."""
    drawn = np.concatenate([np.asarray(line.get_ydata()) for line in panel.lines])
    if len(drawn := drawn[drawn > 0]):
        panel.set_yscale("log")
        panel.set_ylim(max(drawn.min(), min(lowest, drawn.max())) / 1.5, 1.5 * drawn.max())


def plot_spectrum(
    results: Sequence[Result],
    labels: Sequence[str] | None = None,
    *,
    times: Sequence[float] | None = None,
    ax: Given = None,
) -> Figure:
    """Each mode's variance at several times, with bands of one error."""
    labels = style.checked_labels(results, labels)
    results = list(map(moments.before_blow_up, results))
    at, first, modes = _times(results, times), results[0], shared_modes(results)
    if not modes:
        raise InputError("These results share no mode. Plot them one at a time.")
    symbol = style.mode_symbol(first)
    numbered = bool(symbol) and all(isinstance(mode, int) and mode > 0 for mode in modes)
    x = np.array(modes if numbered else range(len(modes)), float)
    sheet = single(ax, (7, 4.1))
    (panel,) = sheet.axes
    panel.set(ylabel="variance", xlabel=f"${symbol}$" if numbered else "mode")
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(at)))
    marks = {"marker": "o", "markersize": 3} if len(modes) <= _MOST_NAMES else {}
    for n, (result, label) in enumerate(zip(results, labels, strict=True)):
        spectra, bars = _spectra(_read(label, moments.variances, result), result, modes, at)
        for k, shade in enumerate(shades):
            colour = shade if len(at) > 1 else style.COLOURS[n]
            line = {"color": colour, "linestyle": style.DASHES[n], **marks}
            draw_curve(panel, x, spectra[k], None if bars is None else bars[k], line)
    drawn = np.concatenate([np.asarray(line.get_ydata()) for line in panel.lines])
    if len(drawn := drawn[drawn > 0]) and drawn.max() > _WIDE * drawn.min():
        _make_logarithmic(panel, drawn.max() / _DEEPEST)
    _label_modes(panel, x, modes, numbered=numbered)
    names = [_time_name(first, time) for time in at]
    add_legend(sheet, labels, dict(zip(names, shades, strict=True)))
    return sheet.figure


def _times(results: Sequence[Result], asked: Sequence[float] | None) -> Floats:
    """By default, times of the coarsest grid; but not a start at which every variance is 0."""
    end = min(result.t[-1] for result in results)
    if asked is None:
        t = max((result.t for result in results), key=lambda t: t[1])
        t = t[t <= end * (1 + 1e-9)]
        starts = any(moments.variances(result).values[:, 0].any() for result in results)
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


def _spectra(variances: Moment, result: Result, modes: list[Mode], at: Floats) -> Moment:
    """Over [time, mode]."""
    rows = [variances.at(position(result, mode)) for mode in modes]
    values = np.transpose([regrid(row.values, result.t, at) for row in rows])
    bars = [regrid(row.errors, result.t, at, 1) for row in rows if row.errors is not None]
    return Moment(values, np.transpose(bars) if bars else None)


def _label_modes(panel: Axes, x: Floats, modes: list[Mode], *, numbered: bool) -> None:
    if numbered and len(modes) > _MOST_NAMES:
        panel.set_xscale("log")
        panel.xaxis.set_major_formatter(LogFormatter())
        panel.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.4)))
        return
    every = -(-len(modes) // _MOST_NAMES)
    names = [style.literal(mode) for mode in modes[::every]]
    long = sum(map(len, names)) > 4 * _MOST_NAMES
    panel.set_xticks(x[::every], names, rotation=90 * long)


def _time_name(result: Result, time: float) -> str:
    unit = result.attributes.get("time_unit")
    return f"$t$ = {time:.6g}" + (f" {style.literal(unit)}" if unit else "")
