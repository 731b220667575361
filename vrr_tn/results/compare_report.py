"""The report of `compare` as text."""

import math
from typing import Any

from vrr_tn.errors import printable
from vrr_tn.keywords import either, option
from vrr_tn.reports import Report, aligned, where_all_are

Row = dict[str, Any]
#: The heading of each list of rows: for correlations, and for quantities in the model's units.
_TITLES = {
    "means": ("mean of", "mean of"),
    "variances": ("variance of", "variance of"),
    "modes": ("mode", "C(t, t′) of"),
    "pairs": ("pair", "C(t, t′) between"),
    "responses": ("", "response of"),
    "power": ("", "power of"),
    "budget": ("", "budget of"),
    "triangles": ("triangle", "triangle"),
}
#: A longer table keeps the rows that differ most, so that a report fits on a screen.
_MOST_ROWS, _MOST_SIZED_ROWS = {"modes": 48, "pairs": 12}, 8
#: Steady results have twice as many tables.
_MOST_STEADY_ROWS = 4
#: Each column's heading and format.
_COLUMNS = {
    "difference": ("largest difference", "+.2e"),
    "spread": ("spread", ".2e"),
    "relative": ("÷ size", ".2g"),
    **{time: (f"at {time}", ".3g") for time in ("t", "t2", "t3")},
    "frequency": ("at ω", ".3g"),
    "term": ("in", ""),
    "error": ("error", ".1e"),
    "ratio": ("÷ error", ".1f"),
    "peak": ("peak", ".3g"),
}


class Comparison(Report):
    """What `compare` returns: a dict that prints as tables."""

    def __str__(self) -> str:
        texts = [_text(self["reference"], comparison) for comparison in self["comparisons"]]
        texts += [_spread_text(self["spread"])] if self["spread"] else []
        texts += [_fdt_text(self["fdt"])] if "fdt" in self else []
        warnings = "".join(f"Warning: {printable(warning)}\n" for warning in self["warnings"])
        # The command puts them on standard error.
        return either(command="", python=warnings) + "\n\n".join(texts)


def _text(reference: str, comparison: dict[str, Any]) -> str:
    title = f"{comparison['name']} minus {reference}, {_span(comparison)}"
    return _with_notes([title, *_tables(comparison, "difference")], comparison["notes"])


def _spread_text(spread: dict[str, Any]) -> str:
    both = (f"{n} (order {o})" for n, o in zip(spread["names"], spread["orders"], strict=True))
    title = f"Spread between {' and '.join(both)}, {_span(spread)}"
    caveat = "The spread is a guide to the closure's own error, and not a bound on it."
    return _with_notes([title, *_tables(spread, "spread")], [*spread["notes"], caveat])


def _fdt_text(entries: list[dict[str, Any]]) -> str:
    lines = ["R(t) minus C(t) C(0)⁻¹, which is 0 if the fluctuation-dissipation theorem holds"]
    for entry in entries:
        if rows := entry["modes"]:
            kept = _largest(rows, "difference", _MOST_STEADY_ROWS)
            lines += ["", *_table(entry["name"], kept, entry.get("time_unit"))]
            lines += [f"These {len(kept)} of {len(rows)} break it most."] * (len(kept) < len(rows))
        else:
            lines += ["", f"{entry['name']} has no variance in these modes."]
    note = "A response's row is for the lag at which its difference most exceeds three errors."
    return _with_notes(lines, [note])


def _span(part: dict[str, Any]) -> str:
    where = f"at {len(part['times'])} times" if "times" in part else f"on {part['steps']} steps"
    return f"{where} up to t = {part['tmax']:g} {part.get('time_unit', '')}".rstrip()


def _with_notes(lines: list[str], notes: list[str]) -> str:
    ending = ["", *(f"Note: {note}" for note in notes)] if notes else []
    return "\n".join(map(printable, lines + ending))


def _tables(part: dict[str, Any], first: str) -> list[str]:
    """A table for each list of rows. `first` is the column by which rows are ranked."""
    sized, lines, shortened = "means" in part, [], False
    steady = sized and not any("t2" in row for row in part["modes"])
    for key, titles in _TITLES.items():
        if not (rows := part.get(key)):
            continue
        if key == "means" and all(row[first] == 0 for row in rows):
            lines += ["", "The means are equal."]
            continue
        most = _MOST_STEADY_ROWS if steady else _MOST_SIZED_ROWS if sized else _MOST_ROWS.get(key)
        alone = first == "difference" and "pairs" not in part  # then all modes are listed
        kept = _largest(rows, first, None if alone else most)
        title = titles[sized].replace("t, t′", "t") if steady else titles[sized]
        lines += ["", *_table(title, kept, part.get("time_unit"))]
        if len(kept) < len(rows):
            how = "differ most for their size" if sized else f"{key} differ most"
            lines.append(f"These {len(kept)} of {len(rows)} {how}.")
            shortened = True
    whose = "first file" if first == "difference" else "lower order"
    if steady:
        lines += [
            "",
            f"A mode's size is its variance in the {whose}, and for a mean the root of that.",
        ]
        lines += ["For the power it is the peak, and for the budget the largest term."] * (
            "power" in part
        )
    elif sized:
        lines += [
            "",
            f"A mode's size is its largest variance in the {whose}. For a mean it is the root of",
            "that, or the largest change of the mean if that is more.",
        ]
    return lines + [f"{option('modes')} chooses other modes, and {where_all_are()}."] * shortened


def _largest(rows: list[Row], first: str, most: int | None) -> list[Row]:
    """The rows that differ most, in their own order."""
    ranked = sorted(range(len(rows)), key=lambda n: -_rank(rows[n], first))
    return [rows[n] for n in sorted(ranked[:most])]


def _rank(row: Row, first: str) -> float:
    """A NaN counts as the worst, as does any difference in a mode that has no size."""
    size = row.get("relative", row[first])
    return abs(size) if size is not None else 0 if row[first] == 0 else math.inf


def _table(title: str, rows: list[Row], time_unit: str | None) -> list[str]:
    columns = [key for key in _COLUMNS if key in rows[0] and (key != "peak" or "t3" in rows[0])]
    headings = {key: _COLUMNS[key][0] for key in columns} | ({"t2": "t′"} if "t" in columns else {})
    unit = f" [{time_unit}]" if time_unit else ""
    cells = [[title, *(headings[key] + unit * (key in ("t", "t2", "t3")) for key in columns)]]
    for row in rows:
        modes, sign = (row["triangle"], ",") if "triangle" in row else (row.get("pair"), " × ")
        blank = "NaN" if row[columns[0]] is None else "-"
        numbers = (blank if row[c] is None else format(row[c], _COLUMNS[c][1]) for c in columns)
        cells.append([sign.join(map(str, modes or [row["mode"]])), *numbers])
    return aligned(cells, gap=2).split("\n")
