"""The small table of correlations that `solve` and `simulate` print."""

import math
from collections.abc import Collection

from vrr_tn.errors import printable
from vrr_tn.results.result import Mode, Result

_ROWS, _COLUMNS = 24, 4


def correlation_table(result: Result, marked: Collection[Mode] = ()) -> str:
    """A star follows the row of each `marked` mode."""
    steps, modes = len(result.t) - 1, result.modes
    lags = sorted({max(1, steps * n // _COLUMNS) for n in range(1, _COLUMNS + 1)})
    values, errors = result.datasets["correlation"], result.datasets.get("correlation_error")

    def cell(a: int, n: int) -> str:
        value = f"{values[a, n]:z.4f}" if abs(values[a, n]) < 1e4 else f"{values[a, n]:.2e}"
        return value if errors is None else f"{value} ± {_rounded_up(errors[a, n]):.0e}"

    rows = [["mode", *(f"t = {result.t[n]:.4g}" for n in lags)]]
    rows += [[str(mode), *(cell(a, n) for n in lags)] for a, mode in enumerate(modes[:_ROWS])]
    more = f"\n… and {len(modes) - _ROWS} more modes" if len(modes) > _ROWS else ""
    stars = ["", *(" *" * (mode in marked) for mode in modes)]
    return "\n".join(map(str.__add__, aligned(rows).split("\n"), stars)) + more


def _rounded_up(error: float) -> float:
    """To one digit, so that what is printed covers as much as what is stored."""
    if not 0 < error < math.inf:
        return error
    unit = 10.0 ** math.floor(math.log10(error))
    return math.ceil(round(error / unit, 9)) * unit


def aligned(rows: list[list[str]], left: int = 0) -> str:
    """Columns flush right, but for the first `left`."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust] * left + [str.rjust] * (len(widths) - left)
    return "\n".join(
        "   ".join(pad(cell, width) for cell, width, pad in zip(row, widths, pads, strict=True))
        for row in rows
    )
