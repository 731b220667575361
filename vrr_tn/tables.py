"""Numbers with their errors, and columns of text."""

import math
from unicodedata import combining, east_asian_width

from vrr_tn.errors import printable

#: The most that a number shows.
_DIGITS = 5
#: An error that starts with a lower digit gets two, since rounding up would nearly double it.
_TWO_DIGITS = 2.5


def with_error(value: float, error: float) -> str:
    """The digits that the error leaves meaning to, with their rounding counted in the bar."""
    value, error = float(value), float(error)
    if error == 0 or not math.isfinite(value + error):
        return f"{value:z.{_DIGITS}g}" + f" ± {error:.0e}" * (error != 0)
    error = abs(error)
    lead = math.floor(math.log10(max(abs(value), error)))
    place = max(math.floor(math.log10(error / _TWO_DIGITS)), lead + 1 - _DIGITS)
    shown = round(value, -place)
    error += abs(value - shown)
    if -4 < lead < _DIGITS:
        digits = max(0, -place)
        error = math.ceil(round(error / 10.0**place, 9)) * 10.0**place
        return f"{shown:z.{digits}f} ± {error:.{digits}f}"
    text = f"{shown:.{max(0, lead - place)}e}" if shown else "0"
    return f"{text} ± {rounded_up(error):.0e}"


def rounded_up(error: float) -> float:
    """To one digit, so that what is printed covers as much as what is stored."""
    if not 0 < error < math.inf:
        return error
    unit = 10.0 ** math.floor(math.log10(error))
    return math.ceil(round(error / unit, 9)) * unit


def aligned(rows: list[list[str]], left: int = 0, gap: int = 3) -> str:
    """Columns flush right, but for the first `left`."""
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
    """On a terminal, where an accent takes no column and a Chinese character takes two."""
    if text.isascii():
        return len(text)
    return sum((east_asian_width(c) in "WF") + (not combining(c)) for c in text)
