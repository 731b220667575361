"""What all figures of results share: colours, dashes, and the labels of results and axes."""

import logging
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import AutoLocator

from vrr_tn.arrays import Floats
from vrr_tn.diagram.files import shipped_file
from vrr_tn.errors import InputError, printable
from vrr_tn.keywords import either
from vrr_tn.results.content import modes_of, physics_of
from vrr_tn.results.result import Result
from vrr_tn.results.selection import physics_differences, unit_warning
from vrr_tn.symmetry.modes import Mode

# Okabe and Ito's colours, which the colour-blind can tell apart, with two dark ones for yellow.
COLOURS = [
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
    *("#56B4E9", "#332288", "#882255", "#555555"),
]
DASHES: list[Any] = [
    *("-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (9, 2))),
    *((0, (5, 1.5, 1, 1.5, 1, 1.5)), (0, (2, 4)), (0, (9, 2, 3, 2)), (0, (1, 4))),
]
BAND: dict[str, Any] = {"alpha": 0.15, "linewidth": 0}
#: The letters in a line of a title or a legend, and in one of a label beside a low panel.
LINE, SHORT_LINE = 30, 14
#: A value below this is drawn as zero.
ROUND_OFF = 1e-12
#: The settings that tell results apart, after the physics. A digest depends on the scheme too.
_SETTINGS = [
    *("scheme", "diagram_digest", "upto", "lmax", "kmax", "screen", "particles", "realisations"),
    *("tmax", "steps", "iterations", "seed", "dt", "duration", "accuracy", "tol", "init", "status"),
]
#: Enough of a digest to tell nine results apart.
_DIGITS = 6

log = logging.getLogger("vrr_tn")


def literal(text: object, width: int = LINE) -> str:
    """Escape text so that matplotlib shows it as it is, and wrap it if it is long."""
    return textwrap.fill(printable(text), width).replace("$", r"\$")


def checked_labels(results: Sequence[Result], labels: Sequence[str] | None) -> list[str]:
    """Check that the results can share a figure, and return a label for each."""
    if not 1 <= len(results) <= len(DASHES):
        raise InputError(f"A figure holds 1 to {len(DASHES)} results, not {len(results)}.")
    labels = default_labels(results) if labels is None else list(labels)
    if len(labels) != len(results):
        advice = either(command="one --label each", python="`labels` one name for each")
        raise InputError(
            f"There are {len(labels)} labels for {len(results)} results. Give {advice}."
        )
    for result, label in zip(results[1:], labels[1:], strict=True):
        if differences := physics_differences(results[0], result):
            message = (
                f"{labels[0]} and {label} describe different physics: {'; '.join(differences)}."
            )
            if result.attributes["model"] != results[0].attributes["model"]:
                raise InputError(f"{message} Plot them one at a time.")
            log.warning("Warning: %s", printable(message))
        if why := unit_warning(results[0], result):
            log.warning("Warning: %s", printable(f"{labels[0]} and {label} {why}"))
    return labels


def read(label: str, method: Callable[..., Floats], *arguments: Any) -> Floats:
    """Read a result's array, with its label in any error. What is not finite becomes a gap."""
    try:
        values = method(*arguments)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    if not np.isfinite(values).all():
        log.warning("Warning: %s holds values that are NaN or infinite.", printable(label))
    return np.where(np.abs(values) < 1e150, values, np.nan)  # beyond that, axes overflow


def read_each(
    results: Sequence[Result], labels: list[str], method: Callable[..., Floats], *arguments: Any
) -> list[Floats]:
    """Read `method(result, *arguments)` from each result."""
    return [read(label, method, r, *arguments) for label, r in zip(labels, results, strict=True)]


def time_label(result: Result, symbol: str = "t") -> str:
    """The label of a time axis, with its unit."""
    if unit := result.attributes.get("time_unit"):
        return f"${symbol}$ [{literal(unit)}]"
    return (
        rf"${symbol}\,/\,T_\mathrm{{c}}$" if result.attributes["model"] == "vrr" else f"${symbol}$"
    )


def unit_power(result: Result, power: int, form: str = " [{}]") -> str:
    """A power of the unit of time, set in `form`; or nothing, if that unit has no name."""
    if name := result.attributes.get("time_unit"):
        return form.format(f"{literal(name)}$^{{{power}}}$")
    return form.format(rf"$T_\mathrm{{c}}^{{{power}}}$") * (result.attributes["model"] == "vrr")


def time_in_formula(result: Result, time: float) -> str:
    """A time with its unit, to stand inside mathtext."""
    number = f"{time:.4g}"
    if unit := result.attributes.get("time_unit"):
        return f"{number}$ {literal(unit)} $"  # the unit stays text, between two formulas
    if result.attributes["model"] != "vrr":
        return number
    return ("" if number == "1" else rf"{number}\,") + r"T_\mathrm{c}"


def mode_symbol(result: Result) -> str:
    """The letter that counts the modes, or those of each species, in mathtext; or nothing."""
    if modes_of(result).species:
        return r"\ell" if "lmax" in result.attributes else "k" * ("kmax" in result.attributes)
    return {"vrr": r"\ell", "sphere": r"\ell", "kpz": "k"}.get(result.attributes["model"], "")


def number(value: float) -> str:
    """Format a number to three digits, with a true minus sign."""
    return f"{value:z.3g}".replace("-", "−")


def few_ticks(axis: Axis, intervals: int) -> None:
    """Limit the number of ticks, unless the caller has chosen them."""
    if isinstance(locator := axis.get_major_locator(), AutoLocator):
        locator.set_params(nbins=intervals)


def zero_line(panel: Axes) -> None:
    panel.axhline(0, color="0.8", linewidth=0.6, zorder=0)


def triangle_label(triangle: Sequence[Mode]) -> str:
    return literal(f"({', '.join(map(str, triangle))})")


def default_labels(results: Sequence[Result]) -> list[str]:
    """Name each result, and add as many settings as it takes to make the names differ."""
    labels = [_name(result) for result in results]
    physics = dict.fromkeys(
        setting for result in results for setting in physics_of(result.attributes)
    )
    for setting in [*physics, *_SETTINGS]:
        phrases = [_phrase(result, setting) for result in results]
        variants = Counter(label for label, _ in set(zip(labels, phrases, strict=True)))
        labels = [
            f"{label}, {phrase}" if variants[label] > 1 and phrase else label
            for label, phrase in zip(labels, phrases, strict=True)
        ]
    labels = [" ".join(printable(label).split()) for label in labels]  # as a reader sees them
    count, every = Counter(labels), [f"{label} ({n})" for n, label in enumerate(labels, 1)]
    some = [every[n] if count[label] > 1 else label for n, label in enumerate(labels)]
    return some if len(set(some)) == len(some) else every


def _name(result: Result) -> str:
    about = result.attributes
    if about.get("kind") == "simulation":
        return "N-body" if about.get("method") == "nbody" else "simulation"
    name = str(about.get("closure", "closure"))
    if name.endswith(".toml"):  # any other name may hold a dot or a slash of its own
        file = PurePath(name)
        # A user's file keeps its suffix where it would pass for a shipped closure without it.
        name = file.name if shipped_file(file.stem) else file.stem.replace("_", " ")
    else:
        name = name.replace("_", " ")
    return f"{name} ({about['source']})" if "source" in about else name


def _phrase(result: Result, setting: str) -> str:
    value = str(result.attributes.get(setting, physics_of(result.attributes).get(setting, "none")))
    if value == "none":
        return ""
    if setting.endswith("digest"):
        return f"{setting.replace('diagram_digest', 'diagrams')} {value[:_DIGITS]}"
    return f"{setting} {value}"
