"""All that `solve` and `simulate` print of a result, and the shorter form for a notebook."""

import html
from collections.abc import Sequence

from vrr_tn.errors import printable
from vrr_tn.keywords import option
from vrr_tn.results.attributes import is_two_time, written_by_solve
from vrr_tn.results.result import Mode, Result, split_mode
from vrr_tn.results.selection import default_triangles, status_warning
from vrr_tn.results.tables.correlations import correlation_rows, correlation_table, with_unit
from vrr_tn.results.tables.half_lives import half_life_table
from vrr_tn.results.tables.headings import ending, source
from vrr_tn.results.tables.moments import moment_rows, moment_tables

#: More rows would push the next cell off the screen.
_ROWS_IN_A_NOTEBOOK = 12


def summary(result: Result, spoiled: Sequence[Mode] | None = None) -> str:
    """`spoiled` are the modes that a hard cut spoils, if the caller has worked them out."""
    if is_two_time(result.attributes):
        return "\n".join([moment_tables(result), *ending(result)])
    marked = spoiled or ()
    lines = [printable(f"C(t)/C(0){source(result)}"), correlation_table(result, marked)]
    usable = result.status != "diverged" or "batches" in result.attributes  # others are unharmed
    if usable and (times := half_life_table(result, marked)):
        lines += ["", times]
    if "skewness_error" in result.datasets:
        lines += map(printable, _peaks(result))
    return "\n".join([*lines, *_cut_note(result, spoiled), *ending(result)])


def summary_html(result: Result) -> str:
    if is_two_time(result.attributes):
        heading, tables, notes = moment_rows(result)
    else:
        rows, notes = correlation_rows(result, _ROWS_IN_A_NOTEBOOK)
        heading, tables = f"C(t)/C(0){source(result)}", [rows]
    notes += _cut_note(result, None) + ending(result)
    if why := status_warning(result):
        notes.append(f"Warning: this result {why}")
    title = _tag("strong", f"{result.attributes['model']}: {heading}")
    parts = [f"<p>{title}</p>", *map(_table, tables), *(_tag("p", note) for note in notes)]
    # These classes keep a notebook from typesetting a $ in a name.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(rows: list[list[str]]) -> str:
    head = "".join(_tag("th", cell) for cell in rows[0])
    body = "".join(
        f"<tr>{_tag('th', name)}{''.join(_tag('td', cell) for cell in cells)}</tr>"
        for name, *cells in rows[1:]
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(printable(text))}</{name}>"


def _cut_note(result: Result, spoiled: Sequence[Mode] | None) -> list[str]:
    about = result.attributes
    if not written_by_solve(about) or is_two_time(about):
        return []
    if "lmax" not in about or about["upto"] != "none":
        return []
    cut, upto = option("lmax", about["lmax"]), option("upto", about["lmax"])
    if spoiled is None:
        return [
            f"No ± includes the cut at {cut}. vrr_tn.spoiled_modes() lists the modes it spoils.",
            f"Give {upto} in its place to converge them.",
        ]
    if not spoiled:
        return []
    return [
        f"* The cut at {cut} spoils these modes, from l = {split_mode(spoiled[0])[1]}, "
        "and no ± includes that.",
        f"  Give {upto} in its place to converge them.",
    ]


def _peaks(result: Result) -> list[str]:
    lines = []
    for n, triangle in enumerate(default_triangles([result])):
        values, errors = result.datasets["skewness"][n], result.datasets["skewness_error"][n]
        t2, t3 = divmod(int(abs(values).argmax()), len(result.t))
        lines.append(
            f"Skewness of ({','.join(map(str, triangle))}): largest at "
            f"t2 = {with_unit(result, result.t[t2])}, t3 = {with_unit(result, result.t[t3])}, "
            f"{values[t2, t3]:z.4f} ± {errors[t2, t3]:.4f}"
        )
    return lines
