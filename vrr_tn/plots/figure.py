"""Make figures, or take the caller's axes, and save images. Nothing here uses pyplot's state."""

import io
import logging
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from vrr_tn.errors import InputError
from vrr_tn.keywords import option

log = logging.getLogger("vrr_tn")

_NO_GLYPH = "Glyph .* missing|Matplotlib currently does not support"
# No dates inside, so that the same figure gives the same bytes.
_METADATA: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
#: The resolution in a file, and in a notebook, which shows one dot to a pixel.
_PRINT_DPI, SCREEN_DPI = 200, 100

#: The caller's axes, or None for a new figure.
GivenAxes = list[Axes] | None

#: The entries in a column of a legend, beside the panels and within one.
_LEGEND_ROWS, _LEGEND_ROWS_INSIDE = 20, 8
#: Within a panel, a legend must be small to find a place that is free of curves.
_COMPACT = {"fontsize": 8, "handlelength": 2.2, "labelspacing": 0.2, "columnspacing": 0.8}
#: A colour bar beside the caller's axes: left, bottom, width and height, as shares of them.
_COLOUR_BAR = (1.03, 0, 0.04, 1)


class _NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot has drawn nothing yet."""

    def _repr_png_(self) -> bytes:
        return image_bytes(self, "png", SCREEN_DPI)


def new_figure(**options: Any) -> Figure:
    """Make a `Figure`, with constrained layout unless `layout` says otherwise."""
    return _NotebookFigure(**{"layout": "constrained", **options})


def image_format(path: str | os.PathLike[str]) -> str:
    """Return the format of `path`. Call it before the work, to refuse a bad path early."""
    path = Path(path)
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _METADATA:
        raise InputError(
            f"{path} names no image format. End {option('out')} with .png, .pdf or .svg."
        )
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give {option('out')} the name of an image.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}. Create it.")
    return suffix


def image_bytes(figure: Figure, kind: str, dpi: int = _PRINT_DPI) -> bytes:
    """Render a figure as png, pdf or svg."""
    image = io.BytesIO()
    with (
        rc_context({"pdf.fonttype": 42, "svg.hashsalt": "vrr-tn"}),  # journals refuse Type 3
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.filterwarnings("always", _NO_GLYPH)
        figure.savefig(image, format=kind, dpi=dpi, metadata=_METADATA[kind])
    others = [w for w in caught if not re.match(_NO_GLYPH, str(w.message))]
    for other in others:
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    if len(others) < len(caught):
        log.warning(
            "Warning: the font lacks some letters of the names, which show as boxes. "
            "Add a font that has them to font.family in your matplotlibrc."
        )
    return image.getvalue()


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write PNG, PDF or SVG, by the suffix. A figure that fails to draw leaves `path` alone."""
    image = image_bytes(figure, image_format(path))
    try:
        Path(path).write_bytes(image)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Give another {option('out')}."
        ) from None


class Canvas(NamedTuple):
    """The axes of a plot. Unless the figure is our `own`, nothing outside them may change."""

    figure: Figure
    axes: list[Axes]
    own: bool

    def title(self, text: str) -> None:
        """Set the title, unless the figure is the caller's."""
        if self.own:
            self.figure.suptitle(text)

    def legend(self, lines: Sequence[Artist], texts: Sequence[str], **options: Any) -> None:
        """Add a legend beside the panels, or inside the first of the caller's axes."""
        if self.own:
            columns = 1 + len(texts) // _LEGEND_ROWS
            options = {"loc": "outside right upper", "ncols": columns, "frameon": False, **options}
        else:
            options = {"loc": "best", "ncols": -(-len(texts) // _LEGEND_ROWS_INSIDE), **_COMPACT}
        # matplotlib before 3.10 drops an entry that starts with _, unless it is named afterwards.
        made = (self.figure if self.own else self.axes[0]).legend(
            lines, ["name"] * len(texts), **{"handlelength": 2.8, "fontsize": 9, **options}
        )
        for entry, text in zip(made.get_texts(), texts, strict=True):
            entry.set_text(text)

    def colour_bar(self, image: ScalarMappable, panels: list[Axes], quantity: str) -> None:
        """Add a colour bar. On the caller's figure it is a labelled inset, which moves no axes."""
        if self.own:
            bar = self.figure.colorbar(image, ax=panels, pad=0.02)
        else:
            inset = panels[-1].inset_axes(_COLOUR_BAR)
            bar = (inset.figure or self.figure).colorbar(image, cax=inset, label=quantity)
        if isinstance(bar.formatter, ScalarFormatter):
            bar.formatter.set_powerlimits((-3, 4))
        bar.ax.tick_params(labelsize=9)


def given_axes(ax: object) -> GivenAxes:
    """Check the keyword `ax`, and flatten it to a list, row by row."""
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


def on_given_axes(given: list[Axes], counts: Iterable[int], purpose: str) -> Canvas:
    """Use the caller's axes, if their number is among `counts`. `purpose` is for the message."""
    if len(given) not in (counts := sorted(set(counts))):
        *others, last = counts
        needed = f"{', '.join(map(str, others))} or {last}" if others else str(last)
        raise InputError(
            f"This plot needs {needed} {'Axes' if counts == [1] else 'axes'}, and {option('ax')} "
            f"has {len(given)}. Give {purpose}."
        )
    return Canvas(_root(given[0]), given, own=False)


def grid(
    given: GivenAxes, count: int, columns: int, size: tuple[float, float], purpose: str
) -> Canvas:
    """Make or take `count` panels, row by row. A new figure has this `size`, in inches."""
    if given:
        return on_given_axes(given, [count], purpose)
    figure, rows = new_figure(figsize=size), -(-count // columns)
    axes: list[Axes] = [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
    return Canvas(figure, axes, own=True)


def single(given: GivenAxes, size: tuple[float, float]) -> Canvas:
    """Make or take one panel."""
    return grid(given, 1, 1, size, "just one")


def rows_that_fit(given: GivenAxes, most: int, each: int = 1) -> int:
    """Count the default rows to draw: up to `most`, if each takes `each` of the caller's axes."""
    return min(most, max(1, len(given) // each)) if given else most
