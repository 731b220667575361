"""Text output: reports, tables, numbers with their errors, and durations."""

import html
import math
from typing import Any
from unicodedata import combining, east_asian_width

from vrr_tn.errors import printable
from vrr_tn.keywords import either

#: The most digits that a number shows.
_DIGITS = 5
#: An error that starts with a lower digit gets two, since rounding up would nearly double it.
_TWO_DIGITS = 2.5
#: Decimals kept before rounding up, so that round-off does not turn 3 into 4.
_GUARD_DECIMALS = 9
#: Units of time, in seconds.
_UNITS = (("years", 31_557_600), ("days", 86_400), ("h", 3_600), ("min", 60))


class Report(dict[str, Any]):
    """The answer that a command prints with --json. A subclass's `__str__` gives the text form."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        """Show the text unwrapped in a notebook, which keeps its tables aligned."""
        return f'<pre style="white-space: pre; overflow-x: auto">{html.escape(str(self))}</pre>'


def where_all_are() -> str:
    """The end of a sentence below a table that leaves rows out."""
    return either(command="--json gives all", python="the report's entries hold all")


def with_error(value: float, error: float, extra_digits: int = 0) -> str:
    """Format "value ± error" to the significant digits. The error includes their rounding."""
    value, error, most = float(value), float(error), _DIGITS + extra_digits
    if error == 0 or not math.isfinite(value + error):
        return f"{value:z.{most}g}" + f" ± {error:.0e}" * (error != 0)
    error = abs(error)
    lead = math.floor(math.log10(max(abs(value), error)))
    place = max(math.floor(math.log10(error / _TWO_DIGITS)), lead + 1 - most)
    shown = round(value, -place)
    error += abs(value - shown)
    if -4 < lead < most:
        digits = max(0, -place)
        return f"{shown:z.{digits}f} ± {rounded_up(error, place):.{digits}f}"
    text = f"{shown:.{max(0, lead - place)}e}" if shown else "0"
    return f"{text} ± {rounded_up(error):.0e}"


def rounded_up(error: float, place: int | None = None) -> float:
    """Round an error up to one digit, or to units of 10^place, so that it is not understated."""
    if not 0 < error < math.inf:
        return error
    unit = 10.0 ** (math.floor(math.log10(error)) if place is None else place)
    return math.ceil(round(error / unit, _GUARD_DECIMALS)) * unit


def duration(seconds: float, digits: int = 2) -> str:
    """Format a time in a suitable unit, from seconds to years."""
    unit, length = next((pair for pair in _UNITS if seconds >= 2 * pair[1]), ("s", 1))
    return f"{float(f'{seconds / length:.{digits}g}'):g} {unit}"


def plural(noun: str, count: int) -> str:
    """The noun as it stands after `count`."""
    return noun if count == 1 else f"{noun}s"


def aligned(rows: list[list[str]], left: int = 0, gap: int = 3) -> str:
    """Format rows as a table. The first `left` columns are flush left, and the rest flush right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust] * left + [str.rjust] * (len(widths) - left)
    return "\n".join(
        (" " * gap).join(
            pad(cell, width - _width(cell) + len(cell))
            for cell, width, pad in zip(row, widths, pads, strict=True)
        )
        for row in rows
    )


def _width(text: str) -> int:
    """The width of text on a terminal: an accent takes no column, and a Chinese character two."""
    if text.isascii():
        return len(text)
    return sum((east_asian_width(c) in "WF") + (not combining(c)) for c in text)
