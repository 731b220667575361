"""`plot`: from results, or a report of `cost`, to a figure."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vrr_tn.errors import InputError, choice, printable, suggests_keywords
from vrr_tn.keywords import option
from vrr_tn.models.triangles import split_legs
from vrr_tn.plots import curves, diagnostics, fields, maps, steady, style, three_point
from vrr_tn.plots.figure import GivenAxes, given_axes, image_format, save_figure
from vrr_tn.plots.kinds import FIELDS, KINDS, Kind, check_options, choose_kind
from vrr_tn.quantities import schema_of
from vrr_tn.results.content import has_fields, no_three_point
from vrr_tn.results.files import as_path
from vrr_tn.results.names import load_named
from vrr_tn.results.result import Result
from vrr_tn.results.selection import status_warning
from vrr_tn.results.steady import found_none, is_steady
from vrr_tn.symmetry.modes import Mode

Source = Result | str | os.PathLike[str]

log = logging.getLogger("vrr_tn")


@suggests_keywords
def plot(
    *results: Source | Sequence[Source] | Mapping[str, Any],
    kind: Kind | None = None,
    modes: Mode | Iterable[Mode] | None = None,
    triangles: Sequence[Mode] | Iterable[Sequence[Mode]] | None = None,
    spins: str | None = None,
    times: float | Iterable[float] | None = None,
    labels: str | Iterable[str] | None = None,
    ax: Axes | Sequence[Axes] | np.ndarray | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw results, as `vrr-tn plot` does, and return the figure.

    Times are in the results' own unit: Tc for VRR, and Myr for a cluster. A band is one error wide
    on each side of its curve.

    A notebook shows the figure when it is the last expression of a cell. A script opens no window
    by itself. For one, make the axes with pyplot: `figure, ax = plt.subplots()`, then
    `vrr_tn.plot(result, ax=ax)` and `plt.show()`.

    Parameters
    ----------
    *results
        One to nine results or paths of result files, or one list of them. Differences are taken
        from the first. Or the report of `cost(sweep=...)`, whose sweeps are drawn.
    kind
        In equilibrium: "correlation" (the default), "skewness", "slice" or "vertex". Out of it:
        "moments" (the default), "spectrum" or "covariance". For any closure: "response" or
        "convergence". For an equation file, in any regime: "spectrum" (by shell), "wavevectors"
        (a map of the variance over k) or "spatial" (the correlation in real space).
        In a steady state: "correlation" (the default), "covariance", "response", "power",
        "spectrum", "budget" or "flux".
    modes
        A mode or a list of modes, for "correlation", "moments", "covariance", "response" and
        "power". In a cluster, "S2:2" is one mode, "S2" is all modes of that species, and 2 is l = 2
        of each. For "spectrum", "wavevectors" and "spatial" of an equation file, the names of
        fields. For "budget" and "flux", the names of fields or species.
    triangles
        Three modes, such as (2, 3, 2), or a list of these, for "skewness", "slice" and "vertex".
    spins
        The three spins of the "vertex". The default is "++-".
    times
        A time or a list of times, for "spectrum", "wavevectors" and "spatial".
    labels
        A name for each result. By default they are named for their closure or method.
    ax
        Axes to draw on, in place of a new figure. Nothing else in their figure changes. One Axes
        takes all the correlations, and a second their differences. Maps need an Axes for each
        result and each triangle or mode, row by row. Slices need one for each triangle.
    out
        A .png, .pdf or .svg file to write as well. A file of that name is replaced.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or that of `ax`.

    Examples
    --------
    >>> bare = vrr_tn.solve(closure="bare", lmax=3, steps=8)
    >>> one_loop = vrr_tn.solve(closure="one_loop", lmax=3, steps=8)
    >>> figure = vrr_tn.plot(bare, one_loop, modes=[2, 3])
    >>> curves, differences = figure.axes
    >>> figure.savefig("correlation.pdf")
    """
    axes = given_axes(ax)
    if out is not None:
        image_format(as_path(out))
    options = {
        "modes": None if modes is None else _listed(modes),
        "triangles": None if triangles is None else _triangles(triangles),
        "spins": spins,
        "times": None if times is None else _listed(times),
    }
    options = {name: value for name, value in options.items() if value is not None}
    for name, value in options.items():
        if isinstance(value, list) and not value:
            raise InputError(f"{option(name)} is empty. Give at least one, or leave it out.")
    if len(results) == 1 and isinstance(results[0], Mapping):
        figure = _plot_sweeps(results[0], {"kind": kind, "labels": labels, **options}, axes)
    else:
        sources = _listed(results[0]) if len(results) == 1 else list(results)
        names = None if labels is None else [str(label) for label in _listed(labels)]
        figure = _plot_results(sources, kind, names, options, axes)
    if out is not None:
        save_figure(figure, as_path(out))
    return figure


def _plot_results(
    sources: list[Any],
    kind: str | None,
    labels: list[str] | None,
    options: dict[str, Any],
    axes: GivenAxes,
) -> Figure:
    if kind is not None:
        kind = choice(option("kind"), kind, KINDS)
        check_options(kind, options)
    if not sources:
        raise InputError("There is nothing to plot. Give a result, or the path of one.")
    named = load_named(list(map(_checked, sources)))
    for name, result in named:
        if kind and "triangles" in KINDS[kind].options and (why := no_three_point(result)):
            raise InputError(f"{printable(name)}: {why} Leave {option('kind')} out.")
    kind = choose_kind(kind, [(name, _marks(result)) for name, result in named])
    check_options(kind, options)
    for name, result in named:
        if len(result.t) < 2:
            raise InputError(
                printable(f"{name} holds only t = 0, so there is nothing to plot. ")
                + f"Solve it with more {option('steps')}, or with none."
            )
        if found_none(result) and kind != "convergence":
            raise InputError(
                printable(f"{name} found no steady state, so there is nothing to plot. ")
                + f"Run the model without {option('steady', True)} to see what it does."
            )
        if why := status_warning(result):
            log.warning("Warning: %s", printable(f"{name} {why}"))
    results = [result for _, result in named]
    return _DRAW[kind](results, style.checked_labels(results, labels), ax=axes, **options)


def _marks(result: Result) -> set[str]:
    return {schema_of(result.attributes).description, *[FIELDS] * has_fields(result)}


def _plot_covariance(results: Sequence[Result], labels: list[str], **options: Any) -> Figure:
    """Draw the covariance as curves in a steady state, and else as maps."""
    if is_steady(results[0]):
        return steady.plot_covariance(results, labels, **options)
    title = "covariance $C(t, t')$"
    return maps.plot_two_point_maps(Result.covariance, title, results, labels, **options)


def _plot_response(results: Sequence[Result], labels: list[str], **options: Any) -> Figure:
    """Draw the response as curves if it depends on one time, and as maps if on two."""
    ranks = {
        result.datasets["response"].ndim for result in results if "response" in result.datasets
    }
    if len(ranks) > 1:
        raise InputError(
            "Some of these responses depend on one time, and others on two. "
            "Plot them one at a time."
        )
    if all(map(is_steady, results)):
        return steady.plot_response(results, labels, **options)
    if ranks == {2}:  # over [mode, t]
        return curves.plot_response(results, labels, **options)
    title = "response $R(t, t')$"
    return maps.plot_two_point_maps(Result.response, title, results, labels, **options)


def _plot_spectrum(results: Sequence[Result], labels: list[str], **options: Any) -> Figure:
    """Draw the variances of fields by shell, and those of other models by mode."""
    draw = fields.plot_spectrum if all(map(has_fields, results)) else curves.plot_spectrum
    return draw(results, labels, **options)


_DRAW: dict[str, Callable[..., Figure]] = {
    "correlation": curves.plot_correlation,
    "skewness": three_point.plot_skewness,
    "slice": three_point.plot_slice,
    "vertex": three_point.plot_vertex,
    "convergence": diagnostics.plot_convergence,
    "moments": curves.plot_moments,
    "spectrum": _plot_spectrum,
    "covariance": _plot_covariance,
    "response": _plot_response,
    "wavevectors": fields.plot_wavevectors,
    "spatial": fields.plot_spatial,
    "power": steady.plot_power,
    "budget": steady.plot_budget,
    "flux": steady.plot_flux,
}


def _checked(source: object) -> Source:
    if isinstance(source, Result | str | os.PathLike):
        return source
    raise InputError(
        f"Cannot plot {source!r:.60}. Give results or their paths, and name each option, as in "
        "plot(a, b, modes=[2, 3]). For a diagram or a closure, use vrr_tn.draw()."
    )


def _plot_sweeps(report: Mapping[str, Any], options: dict[str, Any], axes: GivenAxes) -> Figure:
    if "sweeps" not in report:
        raise InputError(
            "The only dict that can be plotted is the report of vrr_tn.cost(). Give the results "
            f"themselves, with their names in {option('labels')}."
        )
    if not report["sweeps"]:
        advice = option("sweep", {"steps": [10, 20, 40]})
        raise InputError(f"This cost has no sweep to plot. Ask for it with {advice}.")
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{option(name)} is not an option for a cost. Leave it out.")
    return diagnostics.plot_cost(report, ax=axes)


def _listed(value: Any) -> list[Any]:
    """Make a list of an option's values, or of its single value."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _triangles(asked: Any) -> list[list[Mode]]:
    given = _listed(asked)
    if given and all(len(_legs(item)) == 1 for item in given):
        given = [given]  # one triangle, not in a list
    for triangle in given:
        if len(_legs(triangle)) != 3:
            raise InputError(
                f"{option('triangles')} cannot hold {triangle!r}. "
                "Give three modes, such as (2, 3, 2), or a list of these."
            )
    return [_legs(triangle) for triangle in given]


def _legs(triangle: Any) -> list[Any]:
    """Split a triangle. Text that does not split in three is one mode, which may hold a comma."""
    if isinstance(triangle, str) and len(legs := split_legs(triangle)) == 3:
        return legs
    return _listed(triangle)
