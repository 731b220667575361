"""Out of equilibrium: maps of the covariance and the response over both times."""

from collections.abc import Callable, Sequence

from matplotlib.figure import Figure

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.plots import style
from vrr_tn.plots.maps import COLOURS, label_map, map_grid, peak_of
from vrr_tn.plots.panels import named_modes
from vrr_tn.plots.sheet import Given
from vrr_tn.results.result import Mode, Result

#: The rows by default, and the most.
_MODES, _MOST_MODES = 3, 12


def plot_covariance(
    results: Sequence[Result],
    labels: Sequence[str] | None = None,
    *,
    modes: Sequence[Mode] | None = None,
    ax: Given = None,
) -> Figure:
    """C(t, t′): a row for each mode, on one colour scale, and a column for each result."""
    return _maps(results, labels, modes, Result.covariance, "covariance $C(t, t')$", ax)


def plot_response(
    results: Sequence[Result],
    labels: Sequence[str] | None = None,
    *,
    modes: Sequence[Mode] | None = None,
    ax: Given = None,
) -> Figure:
    """R(t, t′) of closures, laid out as the covariance is."""
    return _maps(results, labels, modes, Result.response, "response $R(t, t')$", ax)


def _maps(
    results: Sequence[Result],
    labels: Sequence[str] | None,
    asked: Sequence[Mode] | None,
    quantity: Callable[[Result, Mode], Floats],
    title: str,
    given: Given,
) -> Figure:
    labels = style.checked_labels(results, labels)
    count = min(len(given) // len(results) or 1, _MOST_MODES) if given else _MODES
    names = named_modes(results, labels, asked, count)
    if len(names) > _MOST_MODES:
        raise InputError(
            f"A figure holds maps of {_MOST_MODES} modes at most. Give {option('modes')} fewer."
        )
    named = list(zip(labels, results, strict=True))
    rows = [[style.read(label, quantity, r, mode) for label, r in named] for mode in names]
    sheet = map_grid(given, len(names), len(results), "mode")
    sheet.title(title)
    span = (0, max(result.t[-1] for result in results))
    for row, (name, maps) in enumerate(zip(names.values(), rows, strict=True)):
        peak, panels = peak_of(maps) or 1, sheet.axes[row * len(results) :][: len(results)]
        for n, (panel, result, values) in enumerate(zip(panels, results, maps, strict=True)):
            image = panel.pcolormesh(
                result.t, result.t, values.T, cmap=COLOURS, vmin=-peak, vmax=peak, rasterized=True
            )
            panel.set(xlim=span, ylim=span)
            label_map(panel, result, (style.literal(labels[n]), name), ("t", "t'"), n)
        sheet.colour_bar(image, panels, title)
    return sheet.figure
