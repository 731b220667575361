"""`draw`: a closure's two equations as Feynman diagrams. Points are complex numbers, in inches."""

import math
import os
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from scipy.optimize import minimize

from vrr_tn.arrays import Ints
from vrr_tn.diagram.files import ClosureSource, read_terms
from vrr_tn.diagram.graph import Diagram, Vertex
from vrr_tn.errors import InputError, suggests_keywords
from vrr_tn.plots.figure import (
    Canvas,
    GivenAxes,
    given_axes,
    image_format,
    new_figure,
    on_given_axes,
    save_figure,
)
from vrr_tn.results.files import as_path

_MOST, _PER_ROW = 40, 4  # diagrams
_LEG = 0.45  # the length of an external leg, in inches like every length here
_KEY_WIDTH, _KEY_LINE = 5.6, 0.25  # of the key to the symbols, set in one line
_INK, _GREY = "#1a1a1a", "#666666"
_MARKERS: dict[bool, dict[str, Any]] = {
    False: {"label": "bare vertex γ", "markersize": 8, "markerfacecolor": _INK},
    True: {"label": "dressed vertex Γ", "markersize": 16, "markerfacecolor": "#7db7e8"},
}
_DOT: dict[str, Any] = {"marker": "o", "linestyle": "", "color": _INK, "markeredgewidth": 1.5}
#: What stands before a term of Γ, as in its formula, and the line of the key that explains it.
_AVERAGE, _AVERAGE_WIDTH = "Sym", 0.5
_AVERAGE_KEY = f"{_AVERAGE}: the average over all 6{{}}orders of the external legs"
_RANDOM_STARTS = 12  # for each free vertex


@suggests_keywords
def draw(
    closure: ClosureSource, *, ax: Axes | None = None, out: str | os.PathLike[str] | None = None
) -> Figure:
    """Draw a closure as Feynman diagrams, as `vrr-tn diagram draw` does, and return the figure.

    The figure shows the equations for the self-energy Σ and for the dressed vertex Γ. A single
    diagram is drawn alone, with its coefficient. "Sym" marks each term that is averaged over the
    six orders of its external legs.

    A notebook shows the figure when it is the last expression of a cell. For a window in a script,
    pass the axes of `plt.subplots()`, and then call `plt.show()`.

    Parameters
    ----------
    closure
        A shipped name, the path of a diagram file, a Closure or a Diagram. The limit is 40 terms.
    ax
        An Axes to draw on, in place of a new figure. The drawing is scaled to its present size.
    out
        A .png, .pdf or .svg file to write as well. A file of that name is replaced.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or that of `ax`.

    Examples
    --------
    >>> figure = vrr_tn.draw("one_loop")
    >>> figure.savefig("one_loop.svg")
    """
    axes = given_axes(ax)
    if out is not None:
        image_format(as_path(out))
    terms = [term for term, _ in read_terms(closure)]
    if isinstance(closure, Diagram):
        figure = _draw_diagram(terms[0], ax=axes)
    else:
        figure = _draw_closure(terms, ax=axes)
    if out is not None:
        save_figure(figure, as_path(out))
    return figure


def _draw_closure(diagrams: Sequence[Diagram], *, ax: GivenAxes = None) -> Figure:
    """Draw Σ = … and Γ = γ + …, with the lines named as in the file."""
    if len(diagrams) > _MOST:
        raise InputError(
            f"{len(diagrams)} diagrams do not fit on a page; the limit is {_MOST}. "
            "Draw the included files one at a time."
        )
    self_energy = [diagram for diagram in diagrams if diagram.is_self_energy]
    vertex = [diagram for diagram in diagrams if not diagram.is_self_energy]
    external = vertex[0].external if vertex else ("1", "2", "3")
    bare = Diagram("", Fraction(1), external, (Vertex(False, external),))
    rows: list[tuple[str | None, list[Diagram]]] = [
        ("" if first else symbol, terms[first : first + _PER_ROW])
        for symbol, terms in (("Σ =", self_energy), ("Γ =", [bare, *vertex]))
        for first in range(0, len(terms), _PER_ROW)
    ]
    return _draw_rows(rows, ax)


def _draw_diagram(diagram: Diagram, *, ax: GivenAxes = None) -> Figure:
    """Draw one term with its coefficient, outside any equation."""
    return _draw_rows([(None, [diagram])], ax)


def _draw_rows(rows: list[tuple[str | None, list[Diagram]]], given: GivenAxes) -> Figure:
    if given:
        canvas = on_given_axes(given, [1], "just one")
    else:
        figure = new_figure(layout="none")
        canvas = Canvas(figure, [figure.add_axes((0, 0, 1, 1))], own=True)
    (axes,) = canvas.axes
    earlier, width, depth = set(axes.get_children()), 0.0, 0.1
    for symbol, terms in rows:
        right, depth = _draw_row(axes, symbol, terms, depth)
        width = max(width, right)
    kinds = {vertex.dressed for _, terms in rows for term in terms for vertex in term.vertices}
    keys = [Line2D([], [], **_DOT, **_MARKERS[dressed]) for dressed in sorted(kinds)]
    keys.append(Line2D([], [], color=_INK, linewidth=2, label="dressed propagator G"))
    alone = rows[0][0] is None  # then the key is a column, to keep the picture narrow
    left = min(0, width - _KEY_WIDTH / 2) / 2 if alone else 0
    width = max(width, _KEY_WIDTH / 2 if alone else _KEY_WIDTH)
    if any(_is_averaged(term) for _, terms in rows for term in terms):
        middle = complex(left + width / 2, -depth - _KEY_LINE * (1 + alone) / 2)
        _text(axes, middle, _AVERAGE_KEY.format("\n" if alone else " "), size=10)
        depth += _KEY_LINE * (1 + alone)
    depth += _KEY_LINE * (1 + len(keys) if alone else 2)
    axes.set(xlim=(left, left + width), ylim=(-depth, 0), aspect="equal")
    axes.set_axis_off()
    scale = 1.0
    if canvas.own:
        canvas.figure.set_size_inches(width, depth)
    else:
        box = axes.get_position(original=True).transformed(
            (axes.figure or canvas.figure).transSubfigure
        )
        scale = min(box.width / width, box.height / depth) / canvas.figure.dpi
        _rescale([*(new for new in axes.get_children() if new not in earlier), *keys], scale)
    options = {"ncols": 1 if alone else 3, "columnspacing": 1.2, "labelspacing": 0.8}
    axes.legend(handles=keys, loc="lower center", frameon=False, fontsize=10 * scale, **options)
    return canvas.figure


def _rescale(artists: list[Artist], scale: float) -> None:
    """Scale text, lines and dots, which are sized in points and do not shrink with the axes."""
    for artist in artists:
        if isinstance(artist, Text):
            artist.set_fontsize(scale * float(artist.get_fontsize()))
        elif isinstance(artist, Line2D):
            artist.set_linewidth(scale * artist.get_linewidth())
            artist.set_markersize(scale * artist.get_markersize())
            artist.set_markeredgewidth(scale * artist.get_markeredgewidth())


def _draw_row(
    axes: Axes, symbol: str | None, terms: list[Diagram], depth: float
) -> tuple[float, float]:
    """Draw one line of an equation, below `depth`. Returns how far it reaches right and down.

    `symbol` starts the line. It is "" where an equation goes on, and None for a term alone.
    """
    shapes = [_shape(term) for term in terms]
    points = np.concatenate([curve for _, curves in shapes for curve in curves.values()])
    y = -depth - points.imag.max() - 0.35
    bottom = y + points.imag.min() - 0.42
    _text(axes, complex(0.25, y), symbol or "", size=24, ha="left")
    x = 0.25 if symbol is None else 1.0
    for number, (term, (vertices, curves)) in enumerate(zip(terms, shapes, strict=True)):
        x = _draw_factor(axes, x, y, term.coefficient, first=symbol != "" and not number)
        if _is_averaged(term):
            _text(axes, complex(x + 0.08, y), _AVERAGE, size=15, ha="left")
            x += _AVERAGE_WIDTH
        reach = max(np.abs(curve.real).max() for curve in curves.values())
        reach += (0.35 if term.is_self_energy else 0.2) + 0.11 * max(
            len(_short(leg)) for leg in term.external
        )
        centre = complex(x + reach, y)
        _draw_graph(axes, term, centre + vertices, {k: centre + v for k, v in curves.items()})
        _text(axes, complex(centre.real, bottom), _short(term.name, 28), size=11, color=_GREY)
        x = centre.real + reach
    return x + 0.1, -bottom + 0.25


def _is_averaged(term: Diagram) -> bool:
    """Every term of Γ is, but the bare vertex is symmetric already."""
    return not term.is_self_energy and len(term.vertices) > 1


def _draw_factor(axes: Axes, x: float, y: float, coefficient: Fraction, first: bool) -> float:
    """Draw a term's sign and coefficient, starting at x. Returns where they end."""
    if coefficient < 0 or not first:
        _text(axes, complex(x, y), "−" if coefficient < 0 else "+", size=20, ha="left")
        x += 0.32
    size = abs(coefficient)
    top, bottom = map(str, size.as_integer_ratio())
    if size.denominator > 1 and len(top) < 3 and len(bottom) < 4:
        width = 0.15 * max(len(top), len(bottom)) + 0.06
        _text(axes, complex(x + width / 2, y + 0.13), top, size=17)
        _text(axes, complex(x + width / 2, y - 0.18), bottom, size=17)
        axes.plot([x, x + width], [y, y], color=_INK, linewidth=1.2)
        return x + width
    number = "" if size == 1 else f"{float(size):.6g}"
    _text(axes, complex(x, y), number, size=20, ha="left")
    return x + 0.18 * len(number)


def _shape(diagram: Diagram) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The points of the vertices, and points along each leg, around the origin."""
    count, along = len(diagram.vertices), np.linspace(0, 1, 41)
    vertices = _positions(diagram) * 0.45 * math.sqrt(count) * (count > 1)
    curves = {}
    for leg, direction in zip(diagram.external, _directions(diagram), strict=True):
        curves[leg] = vertices[_ends(diagram, leg)] + along * direction * _LEG
    for number, line in enumerate(diagram.lines):
        start, stop = vertices[_ends(diagram, line)]
        if count == 2:  # only the bubble joins two vertices twice
            curves[line] = abs(start) * np.exp(1j * np.pi * (number + along))
        else:
            curves[line] = start + along * (stop - start)
    return vertices, curves


def _draw_graph(
    axes: Axes, diagram: Diagram, vertices: np.ndarray, curves: dict[str, np.ndarray]
) -> None:
    taken = dict(curves)  # by each leg and its name
    for leg, curve in curves.items():
        if leg not in diagram.external:  # a gap shows that a crossing is no vertex
            axes.plot(curve.real[8:-8], curve.imag[8:-8], color="white", linewidth=7)
        axes.plot(curve.real, curve.imag, color=_INK, linewidth=2)
        if leg in diagram.external:
            outward = (curve[-1] - curve[0]) / _LEG
            side = ["right", "center", "left"][round(outward.real) + 1]
            place = curve[-1] + (0.16j if side == "center" else 0.08 * outward)
            _text(axes, place, _short(leg), size=13, ha=side)
        else:
            others = np.concatenate([points for other, points in taken.items() if other != leg])
            label = _label_points(curve, _short(leg), others)
            _text(axes, label.mean(), _short(leg), size=10, color=_GREY)
            taken[leg] = np.append(curve, label)
    for vertex, point in zip(diagram.vertices, vertices, strict=True):
        axes.plot(point.real, point.imag, **_DOT, **_MARKERS[vertex.dressed])


def _label_points(curve: np.ndarray, name: str, taken: np.ndarray) -> np.ndarray:
    """Points along a line's name, set beside the line where it is clearest of those `taken`."""
    half = 0.04 * (len(name) - 1)
    at = np.array([20, 17, 23, 14, 26, 11, 29])
    normal = 1j * np.sign(curve[at + 1] - curve[at - 1])
    offset = normal * (0.14 + half * np.abs(normal.real))
    centres = np.column_stack([curve[at] + offset, curve[at] - offset]).ravel()
    labels = centres[:, None] + np.linspace(-half, half, 7)
    room = np.minimum(np.abs(labels[..., None] - taken).min(axis=(1, 2)), 0.25)
    outward = np.abs(centres - taken.mean())
    return labels[np.argmax(room + 0.02 * outward - 1e-3 * np.arange(len(room)))]


def _short(name: str, most: int = 12) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"


def _text(axes: Axes, point: complex, text: str, **style: Any) -> None:
    style = {"ha": "center", "va": "center", "color": _INK, **style}
    axes.text(point.real, point.imag, text, parse_math=False, usetex=False, **style)


def _directions(diagram: Diagram) -> np.ndarray:
    """The way each external leg points: left and right, or up, down left and down right."""
    degrees = [180, 0] if diagram.is_self_energy else [90, 210, 330]
    return np.exp(1j * np.radians(degrees))


def _ends(diagram: Diagram, leg: str) -> list[int]:
    return [number for number, vertex in enumerate(diagram.vertices) if leg in vertex.legs]


def _positions(diagram: Diagram) -> np.ndarray:
    """Place the vertices within the unit disc.

    Those with an external leg are pinned on the circle. The others start at random and relax, with
    springs along the lines and repulsion between vertices and lines. The best start wins.
    """
    pinned = np.zeros(len(diagram.vertices), complex)
    pinned[[_ends(diagram, leg)[0] for leg in diagram.external]] = _directions(diagram)
    free = np.flatnonzero(pinned == 0)
    if not len(free):
        return pinned
    lines = np.array([_ends(diagram, line) for line in diagram.lines])
    steps = 1e-6 * np.eye(2 * len(free) + 1, 2 * len(free), -1)

    def place(x: np.ndarray) -> np.ndarray:
        points = np.tile(pinned, (*x.shape[:-1], 1))
        points[..., free] = x[..., ::2] + 1j * x[..., 1::2]
        return points

    def energy_and_slope(x: np.ndarray) -> tuple[float, np.ndarray]:
        energies = np.log(_energy(place(x + steps), lines))
        return energies[0], (energies[1:] - energies[0]) / 1e-6

    starts = np.random.default_rng(0).uniform(
        -0.6, 0.6, (_RANDOM_STARTS * len(free), 2 * len(free))
    )
    relaxed = [place(minimize(energy_and_slope, x, jac=True, tol=1e-3).x) for x in starts]
    return min(relaxed, key=lambda points: _layout_score(points, lines))


def _layout_score(points: np.ndarray, lines: Ints) -> float:
    lopsided = abs(points.real.mean())  # picks the upright one of equal layouts
    return float(np.log(_energy(points, lines))) + 0.25 * _crossings(points, lines) + 0.1 * lopsided


def _distance(points: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The distance from points to line segments, broadcast."""
    along = np.clip(((points - start) / (stop - start + 1e-12)).real, 0, 1)
    return np.abs(start + along * (stop - start) - points)


def _crossings(points: np.ndarray, lines: Ints) -> int:
    def separates(line: Ints, other: Ints) -> bool:
        start, stop = points[line]
        return bool(np.prod(((points[other] - start) / (stop - start)).imag) < -1e-9)

    return sum(separates(a, b) and separates(b, a) for a, b in combinations(lines, 2))


def _energy(points: np.ndarray, lines: Ints) -> np.ndarray:
    """The energy of layouts points[..., vertex]: springs, repulsion, and a wall at the circle."""
    start, stop = points[..., lines[:, 0]], points[..., lines[:, 1]]
    gaps = _distance(points[..., None], start[..., None, :], stop[..., None, :])
    apart = (lines != np.arange(points.shape[-1])[:, None, None]).all(axis=2)
    springs = (np.abs(stop - start) ** 2).sum(axis=-1)
    repulsion = (1 / (gaps[..., apart] ** 2 + 1e-3)).sum(axis=-1)
    wall = (np.maximum(np.abs(points) - 1, 0) ** 2).sum(axis=-1)
    return springs + 1.0 / points.shape[-1] * repulsion + 100 * wall
