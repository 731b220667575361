"""The tables of means and variances that `solve` and `simulate` print out of equilibrium."""

import numpy as np

from vrr_tn.errors import printable
from vrr_tn.reports import aligned, with_error
from vrr_tn.results import moments
from vrr_tn.results.moments import Moment
from vrr_tn.results.result import Result
from vrr_tn.results.tables.correlations import with_unit
from vrr_tn.results.tables.headings import source

#: Two tables of so many modes fit on a screen.
_ROWS = 12
#: The times, as shares of the last. A transient changes most at its start.
_TIMES = (0, 0.25, 0.5, 1)


def moment_tables(result: Result) -> str:
    """With a heading that says what ran, and what the ± is."""
    heading, tables, notes = moment_rows(result)
    lines = aligned(_with_signs_aligned([row for rows in tables for row in rows])).split("\n")
    if len(tables) > 1:
        lines.insert(len(tables[0]), "")
    return "\n".join([printable(heading), *map(str.rstrip, lines), *notes])


def moment_rows(result: Result) -> tuple[str, list[list[list[str]]], list[str]]:
    """The heading, the rows of each table, and the lines below them."""
    tables = {"mean": moments.means(result)} if moments.has_means(result) else {}
    tables["variance"] = moments.variances(result)
    places, count = _shown(result), len(result.modes)
    heading = "Means and variances" if "mean" in tables else "Variances"
    notes = [] if "mean" in tables else ["Every mean is 0."]
    if len(places) < count:
        notes.append(f"These are {len(places)} of {count} modes. The result holds them all.")
    rows = [_rows(result, name, moment, places) for name, moment in tables.items()]
    return heading + source(result), rows, notes


def _shown(result: Result) -> list[int]:
    """Of many modes, the first; or, if they are numbered, a series that widens up to the last."""
    count = len(result.modes)
    if count <= _ROWS or isinstance(result.modes[0], str):
        return list(range(min(count, _ROWS)))
    places = [0]
    for left in range(_ROWS - 1, 0, -1):
        number = places[-1] + 1
        places.append(max(number, round(number * (count / number) ** (1 / left)) - 1))
    return places


def _rows(result: Result, name: str, moment: Moment, places: list[int]) -> list[list[str]]:
    t, modes = result.t, result.modes
    times = sorted({round(share * (len(t) - 1)) for share in _TIMES})
    errors = np.zeros(moment.values.shape) if moment.errors is None else moment.errors
    rows = [[f"{name} of", *(f"t = {with_unit(result, t[n])}" for n in times)]]
    for a in places:
        rows.append(
            [str(modes[a]), *(with_error(moment.values[a, n], errors[a, n]) for n in times)]
        )
    return rows


def _with_signs_aligned(rows: list[list[str]]) -> list[list[str]]:
    """Pad the errors, so that each column's ± stand below one another."""
    padded = [row[:1] for row in rows]
    for column in list(zip(*rows, strict=True))[1:]:
        bars = [len(cell) - len(cell.partition(" ±")[0]) for cell in column]
        for row, cell, bar in zip(padded, column, bars, strict=True):
            row.append(cell + " " * (max(bars) - bar))
    return padded
