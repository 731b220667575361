"""Where a plot goes: on a figure of its own, or on the caller's axes and nowhere else."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.plots.figure import new_figure

#: The caller's axes, or None for a new figure.
Given = list[Axes] | None

#: The entries in a column of a legend, beside the panels and within one.
_TALL, _TALL_WITHIN = 20, 8
#: Within a panel, a legend must be small to find a place that is free of curves.
_COMPACT = {"fontsize": 8, "handlelength": 2.2, "labelspacing": 0.2, "columnspacing": 0.8}
#: A colour bar beside the caller's axes: left, bottom, width and height, as shares of them.
_BAR = (1.03, 0, 0.04, 1)


class Sheet(NamedTuple):
    figure: Figure
    axes: list[Axes]
    own: bool

    def title(self, text: str) -> None:
        """The caller's figure keeps its own."""
        if self.own:
            self.figure.suptitle(text)

    def legend(self, lines: Sequence[Artist], texts: Sequence[str], **options: Any) -> None:
        """Beside the panels, or as `options` say. On the caller's figure, in the first axes."""
        if self.own:
            columns = 1 + len(texts) // _TALL
            options = {"loc": "outside right upper", "ncols": columns, "frameon": False, **options}
        else:
            options = {"loc": "best", "ncols": -(-len(texts) // _TALL_WITHIN), **_COMPACT}
        # matplotlib before 3.10 drops an entry that starts with _, unless it is named afterwards.
        made = (self.figure if self.own else self.axes[0]).legend(
            lines, ["name"] * len(texts), **{"handlelength": 2.8, "fontsize": 9, **options}
        )
        for entry, text in zip(made.get_texts(), texts, strict=True):
            entry.set_text(text)

    def colour_bar(self, image: ScalarMappable, panels: list[Axes], quantity: str) -> None:
        """On the caller's figure it is an inset, which moves no axes, and names the quantity."""
        if self.own:
            bar = self.figure.colorbar(image, ax=panels, pad=0.02)
        else:
            inset = panels[-1].inset_axes(_BAR)
            bar = (inset.figure or self.figure).colorbar(image, cax=inset, label=quantity)
        bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
        bar.ax.tick_params(labelsize=9)


def given_axes(ax: object) -> Given:
    """The keyword `ax` as a list, row by row."""
    if ax is None:
        return None
    axes = _flat(ax)
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise InputError(
            f"{option('ax')} cannot be {ax!r:.60}. Give a matplotlib Axes or a list of them, "
            "as in: figure, ax = plt.subplots()."
        )
    if len({_root(one) for one in axes}) > 1 or len(set(axes)) < len(axes):
        raise InputError(f"{option('ax')} must hold different axes of one figure.")
    return axes


def _flat(value: object) -> list[Any]:
    if isinstance(value, np.ndarray):
        return list(value.flat)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [one for part in value for one in _flat(part)]
    return [value]


def _root(axes: Axes) -> Figure:
    figure: Any = axes.figure
    return figure.figure  # of a subfigure, the whole figure


def borrowed(given: list[Axes], counts: Iterable[int], purpose: str) -> Sheet:
    """The caller's axes, if there are as many as one of `counts`. `purpose` says what for."""
    if len(given) not in (counts := sorted(set(counts))):
        *others, last = counts
        needed = f"{', '.join(map(str, others))} or {last}" if others else str(last)
        raise InputError(
            f"This plot needs {needed} {'Axes' if counts == [1] else 'axes'}, and {option('ax')} "
            f"has {len(given)}. Give {purpose}."
        )
    return Sheet(_root(given[0]), given, own=False)


def grid(given: Given, count: int, columns: int, size: tuple[float, float], purpose: str) -> Sheet:
    """`count` panels, row by row. A new figure has this `size`, in inches."""
    if given:
        return borrowed(given, [count], purpose)
    figure, rows = new_figure(figsize=size), -(-count // columns)
    axes: list[Axes] = [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
    return Sheet(figure, axes, own=True)


def single(given: Given, size: tuple[float, float]) -> Sheet:
    return grid(given, 1, 1, size, "just one")


def room(given: Given, most: int, each: int = 1) -> int:
    """How many of `most` default rows to draw, if a row takes `each` of the caller's axes."""
    return min(most, max(1, len(given) // each)) if given else most
