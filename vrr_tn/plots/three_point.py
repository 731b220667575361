"""Maps and slices of the skewness, and maps of the vertex."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError, printable
from vrr_tn.keywords import option
from vrr_tn.plots import style, vertex
from vrr_tn.plots.maps import COLOURS, label_map, map_grid, peak_of
from vrr_tn.plots.sheet import Given, Sheet, grid, room, single
from vrr_tn.results.regrid import regrid
from vrr_tn.results.result import Mode, Result, skewness_with_error
from vrr_tn.results.selection import default_triangles

Triangles = Sequence[Sequence[Mode]]

#: More panels do not fit a page.
_MOST_TRIANGLES = 12
_CAPTION = {"ha": "center", "fontsize": 9, "bbox": {"color": "white", "alpha": 0.7, "pad": 1}}


def plot_skewness(
    results: Sequence[Result],
    labels: Sequence[str] | None = None,
    *,
    triangles: Triangles | None = None,
    ax: Given = None,
) -> Figure:
    """S(0, t2, t3): a row for each triangle, on one colour scale, and a column for each result."""
    labels = style.checked_labels(results, labels)
    most = room(ax, _MOST_TRIANGLES, len(results))
    drawn, maps = _read(results, labels, triangles, Result.skewness, most)
    rows = _filled(drawn, maps) if triangles is None and not ax else range(len(drawn))
    drawn, maps = [drawn[row] for row in rows], [maps[row] for row in rows]
    return _maps(results, labels, drawn, maps, "skewness $S(0, t_2, t_3)$", ax).figure


def plot_vertex(
    results: Sequence[Result],
    labels: Sequence[str] | None = None,
    *,
    triangles: Triangles | None = None,
    spins: str = "++-",
    ax: Given = None,
) -> Figure:
    """Γ(0, t2, t3). A point at the origin is left out of the map, and given as its weight Γ dt²."""
    labels, by_default = style.checked_labels(results, labels), triangles is None
    triangles, maps = _read(
        results,
        labels,
        triangles,
        lambda result, legs: result.vertex(legs, spins),
        _MOST_TRIANGLES,
        lambda legs: vertex.telling_order(results, legs, spins),
    )
    steps = np.array([result.t[1] for result in results])
    weights = np.array([list(map(vertex.take_point, row)) for row in maps]) * steps**2
    title = rf"vertex $\Gamma^{{{spins}}}(0, t_2, t_3)${vertex.unit(results[0], -3)}"
    kept = [n for n in range(len(results)) if not all(vertex.is_flat(row[n]) for row in maps)]
    if not kept:
        sheet = single(ax, (6, 1.6 + 0.3 * max(3, weights.size)))
        sheet.title(title)
        vertex.draw_weights(sheet, results, labels, triangles, weights)
        return sheet.figure
    if ax:  # the caller has made room for every result
        kept = list(range(len(results)))
    for label in (label for n, label in enumerate(labels) if n not in kept):
        style.log.warning(
            "%s has no map: its vertex is zero away from the origin.", printable(label)
        )
    rows = list(range(len(triangles)))
    if by_default:
        rows = rows[: room(ax, len(rows), len(kept))] if ax else _filled(triangles, maps)
    results, labels = [results[n] for n in kept], [labels[n] for n in kept]
    triangles, maps = [triangles[r] for r in rows], [[maps[r][n] for n in kept] for r in rows]
    sheet = _maps(results, labels, triangles, maps, title, ax, vertex.only_edge)
    for panel in sheet.axes:
        vertex.bring_out(panel)
    for panel, weight in zip(sheet.axes, weights[np.ix_(rows, kept)].flat, strict=True):
        if weight:
            vertex.note_point(panel, results[0], weight)
    return sheet.figure


def plot_slice(
    results: Sequence[Result],
    labels: Sequence[str] | None = None,
    *,
    triangles: Triangles | None = None,
    ax: Given = None,
) -> Figure:
    """S(0, t, T - t) with bands of one error, where T is the shortest of the results' tmax."""
    labels = style.checked_labels(results, labels)
    errors = {}

    def skewness(result: Result, legs: Sequence[Mode]) -> Floats:
        values, errors[result, *legs] = skewness_with_error(result, legs)
        return values

    triangles, maps = _read(results, labels, triangles, skewness, room(ax, _MOST_TRIANGLES))
    columns, end = min(2, len(triangles)), min(result.t[-1] for result in results)
    rows = -(-len(triangles) // columns)
    size = 1.6 + 2.7 * columns, 0.7 + 2.4 * rows
    sheet = grid(ax, len(triangles), columns, size, "one for each triangle")
    for panel, triangle, row in zip(sheet.axes, triangles, maps, strict=True):
        lines = [
            _slice(panel, results[n], values, errors[results[n], *triangle], end, n)
            for n, values in enumerate(row)
        ]
        panel.set_xlim(0, end)
        style.zero_line(panel)
        panel.set_title(style.triangle_label(triangle), fontsize=10)
        panel.set(
            xlabel=style.time_label(results[0]), ylabel=f"$S(0, t, {_end(results[0], end)} - t)$"
        )
    texts = [style.literal(label) for label in labels]
    across = min(len(texts), 2 * columns)
    if sheet.own:
        sheet.figure.supylabel("skewness", fontsize=10)
    sheet.legend(lines, texts, loc="outside upper center", ncols=across)
    return sheet.figure


def _end(result: Result, end: float) -> str:
    number = f"{end:.4g}"
    if unit := result.attributes.get("time_unit"):
        return f"{number}$ {style.literal(unit)} $"  # the unit stays text, between two formulas
    if result.attributes["model"] != "vrr":
        return number
    return ("" if number == "1" else rf"{number}\,") + r"T_\mathrm{c}"


def _slice(
    panel: Axes, result: Result, values: Floats, error: Floats | None, end: float, n: int
) -> Line2D:
    t = np.linspace(0, end, max(2, round(end / result.t[1])) + 1)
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
    """The triangles and their maps. By default, up to `most` that all can give, each `ordered`."""
    if asked is not None and len(asked) > _MOST_TRIANGLES:
        raise InputError(f"A figure holds {_MOST_TRIANGLES} triangles at most. Give fewer.")
    triangles, maps, refusals = [], [], []
    for triangle in map(ordered, default_triangles(results)) if asked is None else asked:
        try:
            named = zip(labels, results, strict=True)
            maps.append([style.read(label, quantity, result, triangle) for label, result in named])
        except InputError as refusal:
            if asked is not None:
                raise
            refusals.append((triangle, refusal))
            continue
        triangles.append(triangle)
        if asked is None and len(triangles) == most:
            break
    if not triangles and refusals:
        raise refusals[0][1]
    if not triangles:
        raise InputError(
            f"These results hold no triangle to draw. Simulate with {option('triangles')}."
        )
    for triangle, why in refusals:
        text = f"the triangle ({','.join(map(str, triangle))}) is left out. {why}"
        style.log.warning("Warning: %s", printable(text))
    return triangles, maps


def _filled(triangles: Triangles, maps: list[list[Floats]]) -> list[int]:
    """The rows that are not zero throughout; or all, if all are."""
    rows = [n for n, row in enumerate(maps) if not all(map(vertex.is_flat, row))]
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
    quantity: str,
    given: Given,
    only_edge: Callable[[Floats], int | None] = lambda _: None,
) -> Sheet:
    """A map of which `only_edge` names an edge is drawn as a curve along it."""
    sheet = map_grid(given, len(triangles), len(results), "triangle")
    sheet.title(quantity)
    for place, (triangle, row) in enumerate(zip(triangles, maps, strict=True)):
        peak, panels = peak_of(row), sheet.axes[place * len(results) :][: len(results)]
        image = None
        for n, (panel, result, values) in enumerate(zip(panels, results, row, strict=True)):
            names = style.literal(labels[n]), style.triangle_label(triangle)
            label_map(panel, result, names, ("t_2", "t_3"), n)
            if (axis := only_edge(values)) is None:
                image = _map(panel, result.t, values, peak if peak > style.ROUND_OFF else 1)
            else:
                vertex.draw_edge(panel, result, values, axis, peak)
        if image:
            sheet.colour_bar(image, panels, quantity)
    return sheet


def _map(panel: Axes, t: Floats, values: Floats, peak: float) -> AxesImage:
    low, high = -t[1] / 2, t[-1] + t[1] / 2  # a cell is centred on its time
    image = panel.imshow(
        values.T,
        COLOURS,
        vmin=-peak,
        vmax=peak,
        origin="lower",
        extent=(low, high, low, high),
        aspect="auto",
    )
    if vertex.is_flat(values):
        panel.text(0.5, 0.5, "zero at all times", _CAPTION, transform=panel.transAxes)
    return image
