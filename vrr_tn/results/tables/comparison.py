"""The report of `compare`, for reading."""

import math
from typing import Any

from vrr_tn.errors import printable
from vrr_tn.keywords import either, option
from vrr_tn.reports import Report, where_all_are
from vrr_tn.results.tables.comparison_two_time import two_time_tables
from vrr_tn.results.tables.differences import difference_table

#: With species, a table of more rows keeps those that differ most.
_MOST_ROWS = {"mode": 48, "pair": 12}


class Comparison(Report):
    #: Says which is which, where results have no file name.
    legend = ""

    def __str__(self) -> str:
        texts = [_text(self["reference"], comparison) for comparison in self["comparisons"]]
        texts[:0] = [printable(self.legend)] * bool(self.legend)
        texts += [_spread_text(self["spread"])] if self["spread"] else []
        warnings = "".join(f"Warning: {printable(warning)}\n" for warning in self["warnings"])
        # The command puts them on standard error.
        return either(command="", python=warnings) + "\n\n".join(texts)


def _text(reference: str, comparison: dict[str, Any]) -> str:
    unit = _unit(comparison)
    lines = [f"{comparison['name']} minus {reference}, {_span(comparison)}"]
    columns = ["difference", "t", "error", "ratio"]
    if "means" in comparison:
        lines += two_time_tables(comparison, unit)
    elif "pairs" not in comparison:
        lines += _table(comparison["modes"], "mode", columns, unit)
    else:
        pairs = [{**row, "pair": " × ".join(row["pair"])} for row in comparison["pairs"]]
        lines += _worst(comparison["modes"], "mode", columns, unit)
        lines += _worst(pairs, "pair", columns, unit)
    if comparison["triangles"]:
        rows = [
            {**r, "triangle": ",".join(map(str, r["triangle"]))} for r in comparison["triangles"]
        ]
        columns = ["difference", "t2", "t3", "error", "ratio", "peak"]
        lines += _table(rows, "triangle", columns, unit)
    return _with_notes(lines, comparison["notes"])


def _spread_text(spread: dict[str, Any]) -> str:
    both = (f"{n} (order {o})" for n, o in zip(spread["names"], spread["orders"], strict=True))
    lines = [f"Spread between {' and '.join(both)}, {_span(spread)}"]
    if "means" in spread:
        lines += two_time_tables(spread, _unit(spread))
    else:
        lines += _worst(spread["modes"], "mode", ["spread", "t", "error"], _unit(spread))
    caveat = "The spread is a guide to the closure's own error, and not a bound on it."
    return _with_notes(lines, [*spread["notes"], caveat])


def _unit(part: dict[str, Any]) -> str:
    return f" {part['time_unit']}" if "time_unit" in part else ""


def _span(part: dict[str, Any]) -> str:
    return f"on {part['steps']} steps up to t = {part['tmax']:g}{_unit(part)}"


def _with_notes(lines: list[str], notes: list[str]) -> str:
    ending = ["", *(f"Note: {note}" for note in notes)] if notes else []
    return "\n".join(map(printable, lines + ending))


def _worst(rows: list[dict[str, Any]], key: str, columns: list[str], unit: str) -> list[str]:
    """By the first column. A row that is NaN counts as the worst."""
    sizes = [math.inf if row[columns[0]] is None else abs(row[columns[0]]) for row in rows]
    kept = sorted(sorted(range(len(rows)), key=lambda n: -sizes[n])[: _MOST_ROWS[key]])
    lines = _table([rows[n] for n in kept], key, columns, unit) if rows else []
    if len(kept) < len(rows):
        lines.append(
            f"These {len(kept)} of {len(rows)} {key}s differ most. "
            f"{option('modes')} chooses others, and {where_all_are()}."
        )
    return lines


def _table(rows: list[dict[str, Any]], key: str, columns: list[str], unit: str) -> list[str]:
    times = {t: f"at {t}" for t in ("t", "t2", "t3")}
    return [
        "",
        *difference_table(key, [(str(row[key]), row) for row in rows], columns, times, unit),
    ]
