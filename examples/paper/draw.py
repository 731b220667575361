"""The figures that `vrr_tn.plot` does not make."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from paper.study import DPI
from vrr_tn import Result

TIME = r"time $t\,/\,T_\mathrm{c}$"
_COLOURS = ["#D55E00", "#0072B2", "#009E73", "#CC79A7"]
_DASHES = [":", "-", "--", "-."]


def correlations(
    path: Path, results: Mapping[str, Result], modes: Sequence[int] = (2, 3, 4)
) -> None:
    """A column for each l: C_l above, and below it the differences from the first result."""
    (name, reference), *others = results.items()
    figure = Figure(figsize=(max(6, 3 * len(modes)), 4.2), layout="constrained")
    panels = figure.subplots(
        2, len(modes), sharex=True, sharey="row", height_ratios=[2.2, 1], squeeze=False
    )
    for l, (top, bottom) in zip(modes, panels.T, strict=True):
        top.plot(reference.t, reference.correlation(l), color="0.75", linewidth=5, label=name)
        if (error := reference.correlation_error(l)) is not None:
            bottom.fill_between(reference.t, -error, error, color="0.75", linewidth=0)
        exact = CubicSpline(reference.t, reference.correlation(l), extrapolate=False)
        for (label, result), style in zip(others, _styles(len(others)), strict=True):
            top.plot(result.t, result.correlation(l), label=label, **style)
            bottom.plot(result.t, result.correlation(l) - exact(result.t), **style)
        top.set_title(rf"$\ell = {l}$")
        bottom.set(xlabel=TIME, xlim=(0, reference.t[-1]))
        for panel in (top, bottom):
            panel.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    panels[0, 0].set_ylabel(r"correlation $C_\ell(t)\,/\,C_\ell(0)$")
    panels[1, 0].set_ylabel(textwrap.fill(f"difference from {name}", 14))
    save(figure, path)


def _styles(count: int) -> list[dict]:
    if count <= len(_COLOURS):
        return [{"color": _COLOURS[n], "linestyle": _DASHES[n]} for n in range(count)]
    return [{"color": colour} for colour in colormaps["viridis"](np.linspace(0.9, 0, count))]


def band(panel: Axes, t: np.ndarray, values: np.ndarray, error: np.ndarray, label: str) -> None:
    (line,) = panel.plot(t, values, label=label)
    panel.fill_between(t, values - error, values + error, color=line.get_color(), alpha=0.2, lw=0)
    panel.set(xlabel=TIME, xlim=(0, t[-1]))


def save(figure: Figure, path: Path) -> None:
    """Write a PNG, with the first panel's legend above all of them."""
    lines, labels = figure.axes[0].get_legend_handles_labels()
    columns = min(len(labels), int(figure.get_figwidth() / 1.5))
    figure.legend(lines, labels, loc="outside upper center", ncols=columns, frameon=False)
    figure.savefig(path.with_suffix(".png"), dpi=DPI)
