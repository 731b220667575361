"""What all figures of results share: colours, dashes, and the labels of results and axes."""

import logging
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import AutoLocator, NullFormatter

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError, printable
from vrr_tn.keywords import either
from vrr_tn.results.content import has_fields, modes_of
from vrr_tn.results.names import distinct_names
from vrr_tn.results.result import Result
from vrr_tn.results.selection import physics_differences, unit_warning
from vrr_tn.results.tables import is_logarithmic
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


def any_logarithmic(results: Sequence[Result]) -> bool:
    """Whether a figure of these results has a logarithmic time axis."""
    return any(map(is_logarithmic, results))


def first_time(results: Sequence[Result]) -> float:
    """The earliest time after 0 in any of the results."""
    return min(float(result.t[1]) for result in results if len(result.t) > 1)


def log_time(panel: Axes, first: float, last: float) -> None:
    """Make the horizontal axis logarithmic."""
    panel.set_xscale("log", nonpositive="mask")  # or t = 0 would draw a false plateau
    panel.set_xlim(first, last)
    if last > 10 * first:  # then a power of ten has a label, and more would run together
        panel.xaxis.set_minor_formatter(NullFormatter())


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
    if has_fields(result):
        return "k"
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
    """Name each result for a legend, where one_loop reads "one loop"."""
    return distinct_names(results, space=" ")
