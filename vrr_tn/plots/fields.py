"""Figures of an equation file's fields: by shell, over the wavevectors, and in real space."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.plots import curves, maps, style
from vrr_tn.plots.figure import Canvas, GivenAxes
from vrr_tn.results import fields
from vrr_tn.results.content import modes_of
from vrr_tn.results.result import Result
from vrr_tn.results.selection import before_blow_up
from vrr_tn.symmetry.modes import Mode, wavevector_of
from vrr_tn.time.interpolation import regrid

#: Points of a curve in real space for each wavelength of the shortest wave.
_POINTS_A_WAVE = 16


def plot_spectrum(
    results: Sequence[Result],
    labels: list[str],
    *,
    modes: Sequence[Mode] | None = None,
    times: Sequence[float] | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw each field's variance by shell at several times, on logarithmic axes."""
    results = list(map(before_blow_up, results))
    at, names = curves.spectrum_times(results, times)
    canvas, panels = _panels(results, modes, ax)
    for field, panel in panels.items():
        for n, (result, label) in enumerate(zip(results, labels, strict=True)):
            k, spectrum = (
                result.wavenumbers(),
                curves.read_quantity(label, fields.spectrum(result, field)),
            )
            curves.draw_at_times(panel, k[k > 0], spectrum[k > 0], result.t, at, n)
        panel.set(xlabel="$|k|$", ylabel=f"variance of {style.literal(field)} in a shell")
        curves.logarithmic_variances(panel)
        curves.logarithmic_wavenumbers(panel)
    curves.add_times_legend(canvas, labels, names)
    return canvas.figure


def plot_spatial(
    results: Sequence[Result],
    labels: list[str],
    *,
    modes: Sequence[Mode] | None = None,
    times: Sequence[float] | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw each field's correlation against the separation along x, at several times or lags."""
    results = list(map(before_blow_up, results))
    if len({curves.is_stationary(result) for result in results}) > 1:
        raise InputError("Some of these depend on a lag, and others on a time. Plot them apart.")
    at = curves.chosen_times(results, times)
    canvas, panels = _panels(results, modes, ax)
    for field, panel in panels.items():
        for n, (result, label) in enumerate(zip(results, labels, strict=True)):
            r = _separations(result)
            rows = curves.read_quantity(label, fields.spatial_correlation(result, field, r))
            curves.draw_at_times(panel, r, rows, result.t, at, n)
        unit = "in sites" if modes_of(results[0]).sites else "along $x$"
        panel.set(xlabel=f"separation {unit}", ylabel=f"covariance of {style.literal(field)}")
        panel.margins(x=0)
        style.zero_line(panel)
    names = [curves.time_name(results[0], time) for time in at]
    curves.add_times_legend(
        canvas, labels, ["lag " * curves.is_stationary(results[0]) + n for n in names]
    )
    return canvas.figure


def _separations(result: Result) -> Floats:
    """Up to half the box; and both ways over lags, since a wave may have moved either way."""
    length, modes = result.datasets["box"][0], modes_of(result)
    waves = max(1, *(abs(wavevector_of(mode)[0]) for mode in modes.labels))
    count = modes.sites or _POINTS_A_WAVE * waves
    return np.arange(-(count // 2) * curves.is_stationary(result), count // 2 + 1) * (
        length / count
    )


def plot_wavevectors(
    results: Sequence[Result],
    labels: list[str],
    *,
    modes: Sequence[Mode] | None = None,
    times: Sequence[float] | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw maps of ⟨|û|²⟩ over (kx, ky), at kz = 0: a row for each field and time."""
    results = list(map(before_blow_up, results))
    if (axes := min(len(result.datasets["box"]) for result in results)) < 2:
        raise InputError(
            f"A map over wavevectors needs two or three axes. Use {option('kind', 'spectrum')}."
        )
    at, names = curves.spectrum_times(
        results, [min(own.t[-1] for own in results)] if times is None else times
    )
    rows = [(field, k) for field in _fields(results, modes) for k in range(len(at))]
    if len(rows) > maps.MOST_ROWS:
        raise InputError(
            f"A figure holds {maps.MOST_ROWS} maps of each result at most. "
            f"Give fewer {option('modes')} or {option('times')}."
        )
    canvas = maps.map_grid(ax, len(rows), len(results), "field and time")
    canvas.title(title := "variance of each mode" + ", at $k_z$ = 0" * (axes > 2))
    for row, (field, k) in enumerate(rows):
        planes = [
            _plane(result, label, field, at[k])
            for result, label in zip(results, labels, strict=True)
        ]
        drawn = np.concatenate([plane[plane > 0] for plane in planes])
        low, high = (drawn.min(), drawn.max()) if len(drawn) else (1, 1)
        # A flat spectrum still gets a decade of colours.
        norm = LogNorm(np.clip(low, high / curves.LOG_RANGE, high / 10), high)
        panels = canvas.axes[row * len(results) :][: len(results)]
        for n, (panel, plane) in enumerate(zip(panels, planes, strict=True)):
            image = _draw_plane(panel, results[n], plane, norm)
            heading = f"{style.literal(labels[n])}:\n{style.literal(field)}, {names[k]}"
            panel.set_title(heading, fontsize=9)
            panel.set(xlabel="$k_x$", ylabel="" if n else "$k_y$")
        x, y = np.max([(panel.get_xlim()[1], panel.get_ylim()[1]) for panel in panels], axis=0)
        for panel in panels:  # the results may have different cuts
            panel.set(xlim=(-x, x), ylim=(-y, y))
        canvas.colour_bar(image, panels, title)
    return canvas.figure


def _plane(result: Result, label: str, field: str, time: float) -> Floats:
    """The variances over [nx, ny], with k = 0 in the middle, and NaN beyond the cut."""
    rows = fields.rows_of(result, field)
    numbers = np.array([wavevector_of(mode) for mode in result.datasets["mode"][rows]])
    flat, reach = ~numbers[:, 2:].any(axis=1), np.abs(numbers).max()
    variances = curves.read_quantity(label, fields.mode_variances(result)[rows[flat]]).values
    plane = np.full((2 * reach + 1,) * 2, np.nan)
    values = [regrid(row, result.t, np.array([time]))[0] for row in variances]
    for sign in (1, -1):
        plane[*(reach + sign * numbers[flat, :2].T)] = values
    return plane


def _draw_plane(panel: Axes, result: Result, plane: Floats, norm: LogNorm) -> ScalarMappable:
    x, y = np.pi * len(plane) / result.datasets["box"][:2]
    panel.tick_params(labelsize=9)
    return panel.imshow(
        plane.T,
        norm=norm,
        origin="lower",
        extent=(-x, x, -y, y),
        aspect="auto",
        interpolation="none",
    )


def _fields(results: Sequence[Result], asked: Sequence[Mode] | None) -> list[str]:
    """The fields that are asked for, or else those that all results have."""
    held = [modes_of(result) for result in results]
    if asked is None:
        shared = [name for name in held[0].species if all(name in own.species for own in held)]
        if not shared:
            raise InputError("These results share no field. Plot them one at a time.")
        return shared
    names = list(dict.fromkeys(name.strip() for text in asked for name in str(text).split(",")))
    for name in names:
        if not name.isidentifier():
            raise InputError(
                f"This figure shows whole fields. Give {option('modes')} their names, "
                f"such as '{held[0].species[0]}'."
            )
    return names


def _panels(
    results: Sequence[Result], asked: Sequence[Mode] | None, given: GivenAxes
) -> tuple[Canvas, dict[str, Axes]]:
    """A panel for each field."""
    names = _fields(results, asked)
    canvas = curves.panel_for_each(given, len(names), "field")
    return canvas, dict(zip(names, canvas.axes, strict=True))
