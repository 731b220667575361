"""A table of the rows of a comparison or a spread."""

from typing import Any

from vrr_tn.reports import aligned

_FORMATS = {
    "difference": "+.2e",
    "spread": ".2e",
    "relative": ".2g",
    "error": ".1e",
    "ratio": ".1f",
}
_HEADINGS = {"difference": "largest difference", "relative": "÷ size", "ratio": "÷ error"}


def difference_table(
    title: str,
    named_rows: list[tuple[str, dict[str, Any]]],
    columns: list[str],
    times: dict[str, str],
    unit: str,
) -> list[str]:
    """`times` are the headings of the columns that hold a time, whose `unit` is added."""
    bracket = f" [{unit.strip()}]" * bool(unit)
    headings = _HEADINGS | {column: heading + bracket for column, heading in times.items()}
    cells = [[title, *(headings.get(column, column) for column in columns)]]
    for name, row in named_rows:
        blank = "NaN" if row[columns[0]] is None else "-"
        numbers = (
            blank if row[c] is None else format(row[c], _FORMATS.get(c, ".3g")) for c in columns
        )
        cells.append([name, *numbers])
    return aligned(cells, gap=2).split("\n")
