"""The parts of a vertex that a map over [t2, t3] cannot show: a point, or an edge.

The bare vertex is one point at the origin. And a conservation law, as of l = 1 in VRR, can make Γ
vanish wherever one leg is the earliest. If that is the first leg, only an edge of the map is left.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import permutations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import FuncNorm

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.plots import style
from vrr_tn.plots.maps import peak_of
from vrr_tn.plots.sheet import Sheet
from vrr_tn.results.result import Mode, Result

#: A part of a map that is below this share of the rest is round-off.
_NEGLIGIBLE = 1e-9
#: A point that is this many times higher than the rest would take the whole colour scale.
_DROWNING = 2
#: The share of a triangle's place that its bars fill.
_BARS = 0.8


def take_point(values: Floats) -> float:
    """Take the value at the origin out of the map, if it would drown the rest."""
    point = values[0, 0]
    if not abs(point) > style.ROUND_OFF + _DROWNING * peak_of([values.flat[1:]]):
        return 0
    values[0, 0] = 0
    return point


def is_flat(values: Floats) -> bool:
    return bool((np.abs(values) < style.ROUND_OFF).all())


def only_edge(values: Floats) -> int | None:
    """0 if Γ is zero off the edge t2 = 0, and 1 if off t3 = 0. The origin does not count."""
    for axis, lines in enumerate([values, values.T]):
        edge = np.abs(lines[0, 1:]).max()
        if edge > style.ROUND_OFF and np.abs(lines[1:]).max() < _NEGLIGIBLE * edge:
            return axis
    return None


def telling_order(
    results: Sequence[Result], triangle: Sequence[Mode], spins: str
) -> Sequence[Mode]:
    """The triangle itself, or an order of its modes in which Γ fills more than an edge."""
    for order in dict.fromkeys(permutations(triangle)):
        with suppress(InputError):  # reading the maps reports it
            if not all(is_flat(result.vertex(order, spins)[1:, 1:]) for result in results):
                return order
    return triangle


def unit(result: Result, power: int, form: str = " [{}]") -> str:
    """A power of the unit of time, set in `form`; or nothing, if that unit has no name."""
    if name := result.attributes.get("time_unit"):
        return form.format(f"{style.literal(name)}$^{{{power}}}$")
    return form.format(rf"$T_\mathrm{{c}}^{{{power}}}$") * (result.attributes["model"] == "vrr")


def bring_out(panel: Axes) -> None:
    """Colour a map by the root of Γ, which falls fast. If half of it is empty, say so there."""
    for image in panel.images:
        roots = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x))
        image.set_norm(FuncNorm(roots, *image.get_clim()))
        values = np.asarray(image.get_array())  # over [t3, t2]
        halves = {"<": (np.triu(values, 1), 0.7, 0.12), ">": (np.tril(values, -1), 0.3, 0.85)}
        for sign, (half, x, y) in halves.items():
            if is_flat(half) and not is_flat(values):
                looks = {"ha": "center", "fontsize": 9, "color": "0.35"}
                panel.text(x, y, f"zero for $t_3 {sign} t_2$", looks, transform=panel.transAxes)


def note_point(panel: Axes, result: Result, weight: float) -> None:
    """Say in the title what `take_point` took, where it hides nothing."""
    note = f"point at 0: weight {style.number(weight)}{unit(result, -1, ' {}')}"
    if panel.images:
        panel.plot(0, 0, "ks", markersize=6, clip_on=False)
        note = f"■ {note}"
    panel.set_title(f"{panel.get_title()}\n{note}", fontsize=9)
    if panel.images and is_flat(np.asarray(panel.images[0].get_array())):
        panel.texts[-1].set_text("zero elsewhere")


def draw_edge(panel: Axes, result: Result, values: Floats, axis: int, peak: float) -> None:
    """Γ along the one edge where it is not zero. It jumps there, so this is a mean of two sides."""
    across, along = ("t_2", "t_3") if axis == 0 else ("t_3", "t_2")
    panel.plot(result.t[1:], np.moveaxis(values, axis, 0)[0, 1:], color=style.COLOURS[0])
    style.zero_line(panel)
    panel.set(xlim=(0, result.t[-1]), ylim=(-1.1 * peak, 1.1 * peak))
    panel.set_xlabel(style.time_label(result, along))
    panel.set_ylabel(f"Γ at ${across} = 0$ (zero for ${across} > 0$)", fontsize=9)


def draw_weights(
    sheet: Sheet,
    results: Sequence[Result],
    labels: list[str],
    triangles: Sequence[Sequence[Mode]],
    weights: Floats,
) -> None:
    """Bars of `weights`, over [triangle, result]: all there is to a bare vertex."""
    (panel,), places = sheet.axes, np.arange(len(triangles))
    height, bars = _BARS / len(results), []
    for n, column in enumerate(weights.T):
        shift = (n + 0.5) * height - _BARS / 2
        group = panel.barh(places + shift, column, height, color=style.COLOURS[n])
        panel.bar_label(group, [style.number(weight) for weight in column], padding=3, fontsize=9)
        bars.append(group[0])
    panel.set_yticks(places, map(style.triangle_label, triangles))
    panel.set_title("zero, except for one point at $t_2 = t_3 = 0$", fontsize=10)
    panel.set_xlabel(rf"weight of that point, $\Gamma\,\mathrm{{d}}t^2${unit(results[0], -1)}")
    panel.set(ylabel="triangle", ylim=(len(triangles) - 0.5, -0.5))
    panel.axvline(0, color="0.6", linewidth=0.6)
    panel.use_sticky_edges = False
    panel.margins(x=0.2)  # room for the numbers
    sheet.legend(bars, [style.literal(label) for label in labels])
