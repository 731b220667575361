"""Figures of three-point functions: maps and slices of the skewness, and maps of the vertex.

Two parts of a vertex are too thin for a map over [t2, t3]. The bare vertex is one point at the
origin. And a conservation law, as of l = 1 in VRR, can make Γ vanish wherever one leg is the
earliest. If that is the first leg, only an edge of the map is left.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import permutations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import FuncNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError, printable
from vrr_tn.keywords import option
from vrr_tn.plots import style
from vrr_tn.plots.figure import Canvas, GivenAxes, grid, rows_that_fit, single
from vrr_tn.plots.maps import MOST_ROWS, draw_maps, maps_in, peak_of
from vrr_tn.results.result import Result
from vrr_tn.results.selection import default_triangles
from vrr_tn.results.skewness import skewness_with_error
from vrr_tn.results.tables import is_logarithmic
from vrr_tn.symmetry.modes import Mode
from vrr_tn.time.grid import NESTING
from vrr_tn.time.interpolation import SAME_TIME, is_even, regrid

Triangles = Sequence[Sequence[Mode]]

#: A part of a map that is below this share of the rest is round-off.
_NEGLIGIBLE = 1e-9
#: A point that is this many times higher than the rest would take the whole colour scale.
_DOMINANT = 2
#: A step that has grown is at most this share of the time.
_LONGEST_STEP = 0.25
#: The share of a triangle's place that its bars fill.
_BARS = 0.8


def plot_skewness(
    results: Sequence[Result],
    labels: list[str],
    *,
    triangles: Triangles | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw maps of S(0, t2, t3): a row for each triangle, and a column for each result."""
    most = rows_that_fit(ax, MOST_ROWS, len(results))
    drawn, maps = _read(results, labels, triangles, Result.skewness, most)
    rows = _nonzero_rows(drawn, maps) if triangles is None and not ax else range(len(drawn))
    drawn, maps = [drawn[row] for row in rows], [maps[row] for row in rows]
    return _maps(results, labels, drawn, maps, "skewness $S(0, t_2, t_3)$", ax).figure


def plot_vertex(
    results: Sequence[Result],
    labels: list[str],
    *,
    triangles: Triangles | None = None,
    spins: str = "++-",
    ax: GivenAxes = None,
) -> Figure:
    """Draw maps of Γ(0, t2, t3). A point at the origin is left out, and given as a weight Γ dt²."""
    by_default = triangles is None
    triangles, maps = _read(
        results,
        labels,
        triangles,
        lambda result, legs: result.vertex(legs, spins),
        MOST_ROWS,
        lambda legs: _filling_order(results, legs, spins),
    )
    steps = np.array([result.t[1] for result in results])
    weights = np.array([list(map(_take_point, row)) for row in maps]) * steps**2
    title = rf"vertex $\Gamma^{{{spins}}}(0, t_2, t_3)${style.unit_power(results[0], -3)}"
    kept = [n for n in range(len(results)) if not all(_is_zero(row[n]) for row in maps)]
    if not kept:
        canvas = single(ax, (6, 1.6 + 0.3 * max(3, weights.size)))
        canvas.title(title)
        _draw_weights(canvas, results, labels, triangles, weights)
        return canvas.figure
    if ax:  # the caller has made room for every result
        kept = list(range(len(results)))
    for label in (label for n, label in enumerate(labels) if n not in kept):
        style.log.warning(
            "%s has no map: its vertex is zero away from the origin.", printable(label)
        )
    rows = list(range(len(triangles)))
    if by_default:
        rows = (
            rows[: rows_that_fit(ax, len(rows), len(kept))]
            if ax
            else _nonzero_rows(triangles, maps)
        )
    results, labels = [results[n] for n in kept], [labels[n] for n in kept]
    triangles, maps = [triangles[r] for r in rows], [[maps[r][n] for n in kept] for r in rows]
    canvas = _maps(results, labels, triangles, maps, title, ax, instead=_draw_edge)
    for panel in canvas.axes:
        _use_root_scale(panel)
    for panel, weight in zip(canvas.axes, weights[np.ix_(rows, kept)].flat, strict=True):
        if weight:
            _mark_point(panel, results[0], weight)
    return canvas.figure


def plot_slice(
    results: Sequence[Result],
    labels: list[str],
    *,
    triangles: Triangles | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw S(0, t, T - t) with bands of one error. T is the shortest of the results' tmax."""
    errors = {}

    def skewness(result: Result, legs: Sequence[Mode]) -> Floats:
        values, errors[result, *legs] = skewness_with_error(result, legs)
        return values

    triangles, maps = _read(results, labels, triangles, skewness, rows_that_fit(ax, MOST_ROWS))
    columns, end = min(2, len(triangles)), min(result.t[-1] for result in results)
    rows = -(-len(triangles) // columns)
    size = 1.6 + 2.7 * columns, 0.7 + 2.4 * rows
    canvas = grid(ax, len(triangles), columns, size, "one for each triangle")
    for panel, triangle, row in zip(canvas.axes, triangles, maps, strict=True):
        lines = [
            _slice(panel, results[n], values, errors[results[n], *triangle], end, n)
            for n, values in enumerate(row)
        ]
        if style.any_logarithmic(results):
            style.log_time(panel, min(style.first_time(results), end / 2), end)
        else:
            panel.set_xlim(0, end)
        style.zero_line(panel)
        panel.set_title(style.triangle_label(triangle), fontsize=10)
        panel.set_xlabel(style.time_label(results[0]))
        panel.set_ylabel(f"$S(0, t, {style.time_in_formula(results[0], end)} - t)$")
    texts = [style.literal(label) for label in labels]
    across = min(len(texts), 2 * columns)
    if canvas.own:
        canvas.figure.supylabel("skewness", fontsize=10)
    canvas.legend(lines, texts, loc="outside upper center", ncols=across)
    return canvas.figure


def _slice(
    panel: Axes, result: Result, values: Floats, error: Floats | None, end: float, n: int
) -> Line2D:
    if is_even(result.t):
        t = np.linspace(0, end, max(2, round(end / result.t[1])) + 1)
    else:  # both times of the slice start from 0, one at each end
        early = result.t[result.t < end / 2]
        t = np.r_[early, end / 2, end - early[::-1]]
    y = np.fliplr(regrid(values, result.t, t)).diagonal()
    (line,) = panel.plot(t, y, color=style.COLOURS[n], linestyle=style.DASHES[n], linewidth=1.6)
    if error is not None:
        width = np.fliplr(regrid(error, result.t, t, degree=1)).diagonal()
        panel.fill_between(t, y - width, y + width, color=style.COLOURS[n], **style.BAND)
    return line


def _read(
    results: Sequence[Result],
    labels: list[str],
    asked: Triangles | None,
    quantity: Callable[[Result, Sequence[Mode]], Floats],
    most: int,
    ordered: Callable[[Sequence[Mode]], Sequence[Mode]] = tuple,
) -> tuple[Triangles, list[list[Floats]]]:
    """Read the triangles' maps. By default, take up to `most` that all have, each `ordered`."""
    if asked is not None and len(asked) > MOST_ROWS:
        raise InputError(f"A figure holds {MOST_ROWS} triangles at most. Give fewer.")
    triangles, maps, failures = [], [], []
    for triangle in map(ordered, default_triangles(results)) if asked is None else asked:
        try:
            maps.append(style.read_each(results, labels, quantity, triangle))
        except InputError as failure:
            if asked is not None:
                raise
            failures.append((triangle, failure))
            continue
        triangles.append(triangle)
        if asked is None and len(triangles) == most:
            break
    if not triangles and failures:
        raise failures[0][1]
    if not triangles:
        raise InputError(
            f"These results hold no triangle to draw. Simulate with {option('triangles')}."
        )
    for triangle, why in failures:
        text = f"the triangle ({','.join(map(str, triangle))}) is left out. {why}"
        style.log.warning("Warning: %s", printable(text))
    return triangles, maps


def _nonzero_rows(triangles: Triangles, maps: list[list[Floats]]) -> list[int]:
    """The rows that are not zero throughout; or all, if all are."""
    rows = [n for n, row in enumerate(maps) if not all(map(_is_zero, row))]
    for n in range(len(maps)) if rows else ():
        if n not in rows:
            name = printable(",".join(map(str, triangles[n])))
            style.log.info("The map of the triangle (%s) is zero, and is left out.", name)
    return rows or list(range(len(maps)))


def _maps(
    results: Sequence[Result],
    labels: list[str],
    triangles: Triangles,
    maps: list[list[Floats]],
    title: str,
    given: GivenAxes,
    **options: Any,
) -> Canvas:
    """Draw a row of maps for each triangle. A map that holds only round-off is drawn as zero."""
    rows = [
        (style.triangle_label(triangle), [0 * v if _is_zero(v) else v for v in row])
        for triangle, row in zip(triangles, maps, strict=True)
    ]
    return draw_maps(results, labels, rows, title, ("t_2", "t_3"), "triangle", given, **options)


def _take_point(values: Floats) -> float:
    """Take the value at the origin out of the map, if it would dominate the colour scale."""
    point = values[0, 0]
    if not abs(point) > style.ROUND_OFF + _DOMINANT * peak_of([values.flat[1:]]):
        return 0
    values[0, 0] = 0
    return point


def _is_zero(values: Floats) -> bool:
    return bool((np.abs(values) < style.ROUND_OFF).all())


def _filling_order(
    results: Sequence[Result], triangle: Sequence[Mode], spins: str
) -> Sequence[Mode]:
    """Order a triangle's modes so that Γ fills more than an edge, if any order does."""
    for order in dict.fromkeys(permutations(triangle)):
        with suppress(InputError):  # reading the maps reports it
            inside = (r.vertex(order, spins)[_off_edge(r) & _off_edge(r).T] for r in results)
            if not all(map(_is_zero, inside)):
                return order
    return triangle


def _off_edge(result: Result) -> np.ndarray:
    """The points [t2, t3] that lie at least one of the solver's steps from the edge t2 = 0.

    Logarithmic times may be closer than those steps, and the edge then spreads over several.
    """
    t, about = result.t, result.attributes
    width = np.full_like(t, t[1])
    if is_logarithmic(result) and "grids/used" in result.datasets:
        first = (
            about["tmax"] / NESTING ** about.get("nested", 0) / result.datasets["grids/used"][-1]
        )
        width = np.maximum(first * (1 - SAME_TIME), _LONGEST_STEP * t * ("nested" in about))
    return t[:, None] >= width


def _use_root_scale(panel: Axes) -> None:
    """Colour a map by the root of Γ, which falls fast. If half of it is empty, say so there."""
    for image in maps_in(panel):
        roots = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x))
        image.set_norm(FuncNorm(roots, *image.get_clim()))
        values = np.asarray(image.get_array())  # over [t3, t2]
        halves = {"<": (np.triu(values, 1), 0.7, 0.12), ">": (np.tril(values, -1), 0.3, 0.85)}
        for sign, (half, x, y) in halves.items():
            if _is_zero(half) and not _is_zero(values):
                looks = {"ha": "center", "fontsize": 9, "color": "0.35"}
                panel.text(x, y, f"zero for $t_3 {sign} t_2$", looks, transform=panel.transAxes)


def _mark_point(panel: Axes, result: Result, weight: float) -> None:
    """Mark the point that `_take_point` removed, and give its weight in the title."""
    note = f"point at 0: weight {style.number(weight)}{style.unit_power(result, -1, ' {}')}"
    if maps := maps_in(panel):
        origin = max(0, panel.get_xlim()[0])  # a logarithmic axis has no 0
        panel.plot(origin, origin, "ks", markersize=6, clip_on=False)
        note = f"■ {note}"
    panel.set_title(f"{panel.get_title()}\n{note}", fontsize=9)
    if maps and _is_zero(np.asarray(maps[0].get_array())):
        panel.texts[-1].set_text("zero elsewhere")


def _draw_edge(panel: Axes, result: Result, values: Floats, peak: float) -> bool:
    """Draw Γ as a curve if it is zero off the edge t2 = 0 or t3 = 0, and say whether it was.

    Γ jumps at that edge, so the curve is the mean of the two sides. The origin does not count.
    """
    for across, along, lines in [("t_2", "t_3", values), ("t_3", "t_2", values.T)]:
        edge = np.abs(lines[0, 1:]).max()
        if edge > style.ROUND_OFF and np.abs(lines[_off_edge(result)]).max() < _NEGLIGIBLE * edge:
            panel.plot(result.t[1:], lines[0, 1:], color=style.COLOURS[0])
            style.zero_line(panel)
            panel.set(xlim=(0, result.t[-1]), ylim=(-1.1 * peak, 1.1 * peak))
            if style.any_logarithmic([result]):
                style.log_time(panel, result.t[1], result.t[-1])
            panel.set_xlabel(style.time_label(result, along))
            panel.set_ylabel(f"Γ at ${across} = 0$ (zero for ${across} > 0$)", fontsize=9)
            return True
    return False


def _draw_weights(
    canvas: Canvas,
    results: Sequence[Result],
    labels: list[str],
    triangles: Sequence[Sequence[Mode]],
    weights: Floats,
) -> None:
    """Draw a bare vertex as bars. `weights` is over [triangle, result]."""
    (panel,), places = canvas.axes, np.arange(len(triangles))
    height, bars = _BARS / len(results), []
    for n, column in enumerate(weights.T):
        shift = (n + 0.5) * height - _BARS / 2
        group = panel.barh(places + shift, column, height, color=style.COLOURS[n])
        panel.bar_label(group, [style.number(weight) for weight in column], padding=3, fontsize=9)
        bars.append(group[0])
    panel.set_yticks(places, map(style.triangle_label, triangles))
    panel.set_title("zero, except for one point at $t_2 = t_3 = 0$", fontsize=10)
    panel.set_xlabel(
        rf"weight of that point, $\Gamma\,\mathrm{{d}}t^2${style.unit_power(results[0], -1)}"
    )
    panel.set(ylabel="triangle", ylim=(len(triangles) - 0.5, -0.5))
    panel.axvline(0, color="0.6", linewidth=0.6)
    panel.use_sticky_edges = False
    panel.margins(x=0.2)  # room for the numbers
    canvas.legend(bars, [style.literal(label) for label in labels])
