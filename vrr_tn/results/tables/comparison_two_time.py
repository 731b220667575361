"""The tables that `compare` prints for results out of equilibrium."""

import math
from typing import Any

from vrr_tn.keywords import option
from vrr_tn.reports import where_all_are
from vrr_tn.results.tables.differences import difference_table

_TITLES = {
    "means": "mean of",
    "variances": "variance of",
    "modes": "C(t, t′) of",
    "pairs": "C(t, t′) between",
}
#: A table of more rows keeps those that differ most, so that all four fit on a screen.
_MOST_ROWS = 8


def two_time_tables(part: dict[str, Any], unit: str) -> list[str]:
    """The lines for a comparison or a spread. `unit` is that of time."""
    first, whose = ("spread", "lower order") if "orders" in part else ("difference", "first file")
    lines, shortened = [], False
    for name, title in _TITLES.items():
        rows = part.get(name, [])
        if name == "means" and all(row[first] == 0 for row in rows):
            lines += ["", "The means are equal."]
        elif rows:
            ranked = sorted(range(len(rows)), key=lambda n: -_badness(rows[n], first))
            lines += ["", *_table([rows[n] for n in sorted(ranked[:_MOST_ROWS])], title, unit)]
            if len(rows) > _MOST_ROWS:
                lines.append(f"These {_MOST_ROWS} of {len(rows)} differ most for their size.")
                shortened = True
    lines += [
        "",
        f"A mode's size is its largest variance in the {whose}. For a mean it is the root of",
        "that, or the largest mean if that is more.",
    ]
    return lines + [f"{option('modes')} chooses other modes, and {where_all_are()}."] * shortened


def _badness(row: dict[str, Any], first: str) -> float:
    """A NaN counts as the worst, as does any difference in a mode that has no size."""
    if row["relative"] is None:
        return 0 if row[first] == 0 else math.inf
    return row["relative"]


def _table(rows: list[dict[str, Any]], title: str, unit: str) -> list[str]:
    every = ("difference", "spread", "relative", "t", "t2", "error", "ratio")
    columns = [column for column in every if column in rows[0]]
    named = [(" × ".join(map(str, row.get("pair") or [row["mode"]])), row) for row in rows]
    return difference_table(title, named, columns, {"t": "at t", "t2": "t′"}, unit)
