"""Tables of results as CSV or ECSV, in which a spreadsheet finds no formula to run."""

import io
import re
from typing import Any

#: What a spreadsheet takes for a formula. With its apostrophes, so that guarding can be undone.
_FORMULA = re.compile(r"'*\s*[-=+@]")


def guarded(text: str) -> str:
    """Text that stays text in a spreadsheet: an apostrophe goes before a would-be formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """The inverse of `guarded`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def table_text(table: Any, ecsv: bool) -> str:
    """An astropy table with every digit. CSV has the units in its titles, and ECSV above them."""
    out = io.StringIO()
    if ecsv:
        table[:0].write(out, format="ascii.ecsv", delimiter=",")
    else:
        titles = [
            f"{t} ({table[t].unit})" if getattr(table[t], "unit", None) else t
            for t in table.colnames
        ]
        out.write(",".join(titles) + "\n")
    columns = ([_cell(value) for value in column.value.tolist()] for column in table.itercols())
    out.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
    return out.getvalue()


def _cell(value: Any) -> str:
    """Text is always quoted, so that neither a # nor another locale's separator breaks it up."""
    if isinstance(value, str):
        return '"' + guarded(value).replace('"', '""') + '"'
    return "" if value is None or value != value else repr(value)
