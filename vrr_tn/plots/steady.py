"""Figures of a steady state: over the lags, over frequency, and over the shells."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.plots import curves, style
from vrr_tn.plots.figure import GivenAxes
from vrr_tn.plots.panels import all_named, choose_panels, one_panel
from vrr_tn.quantities import BUDGET, Quantity
from vrr_tn.results import steady
from vrr_tn.results.content import between, has_fields, modes_of
from vrr_tn.results.fields import energetic_modes
from vrr_tn.results.result import Result
from vrr_tn.results.selection import cut_short, shared_modes
from vrr_tn.symmetry.modes import Mode

#: The modes whose response is drawn by default. Each has a curve and its dots.
_RESPONSES = 3
#: A response starts at 1, so with a larger error it shows nothing.
_NOISY = 0.3
#: A figure of the power reaches this far below the lowest peak.
_DEPTH = 1e-3
#: The most panels of fields or species, and the most shells that get dots or a linear axis.
_MOST_PANELS, _FEW_SHELLS = 6, 24


def plot_covariance(results: Sequence[Result], labels: list[str], **options: Any) -> Figure:
    """Draw C(t) in the model's own units."""

    def read(result: Result, mode: Mode) -> Quantity:
        return between(result, "covariance", [(mode, mode)])[0]

    parts = (lambda *of: read(*of).values), (lambda *of: read(*of).error)
    return curves.plot_lags(*parts, "covariance $C{0}(t)$", results, labels, **options)


def plot_response(
    results: Sequence[Result],
    labels: list[str],
    *,
    modes: Sequence[Mode] | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw R(t), with dots for what the fluctuation-dissipation theorem would make it."""
    if modes is None:
        first, held = results[0], shared_modes(results)
        modes = energetic_modes(first, held, _RESPONSES) if has_fields(first) else held[:_RESPONSES]
    drawn = all_named(results, labels, modes)
    results = [_before_noise(result, drawn) for result in results]
    predicted = {id(result): steady.fdt_response(result).values for result in results}

    def guide(result: Result, mode: Mode) -> Floats:
        return predicted[id(result)][modes_of(result).position(mode)]

    quantity = Result.response, Result.response_error, "response $R{0}(t)$"
    dots = r"$C(t)\,C(0)^{-1}$", guide
    return curves.plot_lags(*quantity, results, labels, modes=modes, ax=ax, guide=dots)


def _before_noise(result: Result, modes: list[Mode]) -> Result:
    """In chaos, the noise in a simulation's response grows until it would fill the figure."""
    if (error := result.datasets.get("response_error")) is None:
        return result
    noisy = (error[list(map(modes_of(result).position, modes))] > _NOISY).any(axis=0)
    if (end := int(noisy.argmax())) < 2:
        return result
    style.log.info("The response is left out from t = %.3g on, where it is noise.", result.t[end])
    return cut_short(result, end)


def plot_power(
    results: Sequence[Result],
    labels: list[str],
    *,
    modes: Sequence[Mode] | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw the power against the frequency, on a logarithmic axis, as far as it matters."""
    merged = ax is not None and len(ax) == 1
    chosen = (
        [one_panel(results, labels, modes)] if merged else choose_panels(results, labels, modes)
    )
    names = list(dict.fromkeys(name for panel in chosen for name in panel.modes.values()))
    colours = dict(zip(names, curves.mode_colours(len(names)), strict=True))
    power = {m: style.read_each(results, labels, Result.power, m) for p in chosen for m in p.modes}
    # The power of a real covariance is even in the frequency.
    waves = any(np.iscomplexobj(result.datasets["covariance"]) for result in results)
    canvas, places = curves.panel_grid(ax, len(chosen), "species", differences=False)
    for panel, (axes,) in zip(chosen, places, strict=True):
        peaks = [np.nanmax(own, initial=0) for mode in panel.modes for own in power[mode]]
        lowest, reach = _DEPTH * min(filter(None, peaks), default=0), 0.0
        for mode, name in panel.modes.items():
            lines = curves.line_styles(labels, colours, name)
            for result, values, line in zip(results, power[mode], lines, strict=True):
                w = result.frequencies()
                curves.draw_curve(axes, w, values, result.power_error(mode), line)
                shown = values > _DEPTH * np.nanmax(values, initial=0)
                reach = max(reach, np.abs(w[shown]).max(initial=0))
        curves.make_logarithmic(axes, lowest)
        if reach:
            axes.set_xlim(-reach * waves, reach)
        axes.set(xlabel=r"frequency $\omega$" + style.unit_power(results[0], -1), ylabel="power")
        if panel.title:
            axes.set_title(panel.title, fontsize=10)
    curves.add_legend(canvas, labels, colours)
    return canvas.figure


def plot_budget(results: Sequence[Result], labels: list[str], **options: Any) -> Figure:
    """Draw the input, the damping and the transfer in each shell."""
    return _plot_shells(
        steady.shell_budget, BUDGET, "budget of variance", results, labels, **options
    )


def plot_flux(results: Sequence[Result], labels: list[str], **options: Any) -> Figure:
    """Draw the flux of variance outwards through each shell."""

    def read(result: Result, name: str | None) -> Quantity:
        return steady.flux(result, name)[:, None]

    return _plot_shells(read, ["positive outwards"], "flux of variance", results, labels, **options)


def _plot_shells(
    read: Callable[[Result, str | None], Quantity],
    terms: Sequence[str],
    title: str,
    results: Sequence[Result],
    labels: list[str],
    *,
    modes: Sequence[Mode] | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw a quantity over [shell, term], with a panel for each field or species."""
    names = _names(results, modes)
    colours = dict(zip(terms, style.COLOURS, strict=False))
    canvas = curves.panel_for_each(ax, len(names), "field or species")
    for name, panel in zip(names, canvas.axes, strict=True):
        held = style.read_each(results, labels, lambda r, name=name: read(r, name).values)
        shells = [steady.shells(result, name).labels for result in results]
        # Shells that have no number are placed in the order in which they first come.
        every = list(dict.fromkeys(label for own in shells for label in own))
        numbered = has_fields(results[0]) or all(str(label).isdecimal() for label in every)
        for n, (result, own) in enumerate(zip(results, shells, strict=True)):
            x = np.array(own if numbered else list(map(every.index, own)), float)
            error, dots = read(result, name).error, {"marker": "o", "markersize": 3}
            for k, term in enumerate(terms):
                line = curves.line_styles(labels, colours, term)[n] | (
                    dots if len(every) <= _FEW_SHELLS else {}
                )
                curves.draw_curve(
                    panel, x, held[n][:, k], None if error is None else error[:, k], line
                )
        _label_shells(panel, results[0], every, numbered=numbered)
        panel.set_ylabel(title + (f" of {style.literal(name)}" if name else ""))
        style.zero_line(panel)
    curves.add_legend(canvas, labels, colours)
    return canvas.figure


def _label_shells(panel: Axes, result: Result, shells: list[Any], *, numbered: bool) -> None:
    symbol = "|k|" if has_fields(result) else style.mode_symbol(result)
    panel.set_xlabel(f"${symbol}$" if symbol and numbered else "mode")
    if not numbered:
        curves.label_modes(panel, np.arange(len(shells), dtype=float), shells, numbered=False)
    elif len(shells) > _FEW_SHELLS and not modes_of(result).sites:  # on a ring, k = 0 varies
        curves.logarithmic_wavenumbers(panel)
        panel.set_xlim(left=0.9 * min(filter(None, map(float, shells))))
    elif not has_fields(result):
        panel.locator_params("x", integer=True)


def _names(results: Sequence[Result], asked: Sequence[Mode] | None) -> Sequence[str | None]:
    """The fields or species that are asked for, or the first that all results have."""
    held = [modes_of(result).species for result in results]
    if asked is None:
        shared = [name for name in held[0] if all(name in own for own in held)]
        if len(shared) > _MOST_PANELS:
            style.log.info("Drawing the first species. Choose others with %s.", option("modes"))
        return shared[:_MOST_PANELS] or [None]
    words = ([text] if text in held[0] else text.split(",") for text in map(str, asked))
    names = list(dict.fromkeys(name.strip() for own in words for name in own))
    if len(names) > _MOST_PANELS or not set(names) <= set(held[0]):
        which = f"up to {_MOST_PANELS} names of fields or species, such as {held[0][:1]}"
        advice = f"Give {option('modes')} {which}." if held[0] else f"Leave {option('modes')} out."
        raise InputError(f"This figure shows all the shells. {advice}")
    return names
