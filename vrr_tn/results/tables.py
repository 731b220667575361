"""A result as the tables that `solve` and `simulate` print, and as a shorter form for notebooks."""

import html
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import printable
from vrr_tn.keywords import option, times_option
from vrr_tn.quantities import BUDGET, Quantity
from vrr_tn.reports import aligned, rounded_up, with_error
from vrr_tn.results import fields, steady
from vrr_tn.results.content import (
    Content,
    has_error_bar,
    has_fields,
    has_hard_cut,
    modes_of,
    quantity_of,
    with_unit,
    written_by_solve,
)
from vrr_tn.results.half_life import half_life_table, shell_name
from vrr_tn.results.selection import (
    default_triangles,
    has_means,
    means,
    sizes,
    status_warning,
)
from vrr_tn.symmetry.modes import Mode, split_mode, wavevector_of
from vrr_tn.time.interpolation import POINTS, at_points

#: What fits on a terminal's screen. A notebook, or one of two tables, has half as many rows.
_ROWS, _COLUMNS = 24, 4
#: The shells that each of many fields shows: the first, the last, and one between them.
_LEAST_SHELLS = 3
#: The times, as shares of the last. A transient changes most at its start.
_TIMES = (0, 0.25, 0.5, 1)
#: A mean that is this many times its mode's size gets more digits, but at most so many more.
_FAR, _MOST_EXTRA_DIGITS = 10, 8
#: The leading digits of a round time.
_ROUND = np.array([1, 2, 5, 10])
#: Logarithmic times are spread from the one at this position, about where the fastest mode decays.
_FIRST_DECAY = 8
#: A decay is missing from a table of even times if it is this many times shorter than the run.
_HIDDEN = 20
#: An error below this share of a mode's size does not show in a table.
_UNSEEN = 5e-5
#: A share of the largest term of a budget.
_ROUND_OFF = 1e-12


def is_logarithmic(result: Content) -> bool:
    """Whether its times are meant for a logarithmic axis."""
    return result.attributes.get("times") == "log" and len(result.t) > 2


def round_times(t: Floats, count: int) -> Floats:
    """Up to `count` round times that spread evenly over the logarithm of `t`, and end with it."""
    spread = np.geomspace(t[np.clip(len(t) // _FIRST_DECAY, 1, _FIRST_DECAY)], t[-1], count)[:-1]
    near = 10 ** np.floor(np.log10(spread))[:, None] * _ROUND
    times = near[np.arange(len(near)), np.abs(np.log(near / spread[:, None])).argmin(axis=1)]
    return np.union1d(times[times < t[-1]], t[-1:])


def _at_round_times(
    t: Floats, rows: Quantity, size: Floats | float, times: Floats
) -> tuple[Floats, Quantity]:
    """Interpolate [mode, t]. Where that would show in a table, take the nearest stored time."""
    errors = np.zeros_like(rows.values) if rows.error is None else rows.error
    with np.errstate(over="ignore", invalid="ignore"):
        values, added = at_points(rows.values, t, [times], POINTS)
        bars = at_points(errors, t, [times], points=2)[0]
        sound = (added <= np.maximum(bars, _UNSEEN * size)).all(axis=0)
    stored = np.abs(t[:, None] - times).argmin(axis=0)
    times, kept = np.unique(np.where(sound, times, t[stored]), return_index=True)
    values = np.where(sound, values, rows.values[:, stored])[:, kept]
    bars = np.where(sound, np.hypot(bars, added), errors[:, stored])[:, kept]
    return times, replace(rows, values=values, error=None if rows.error is None else bars)


def summary(result: Content, truncated: Sequence[Mode] | None = None) -> str:
    """The text of a result. `truncated` are the modes that a hard cut distorts, if known."""
    if "correlation" in result.datasets:
        lines = _correlation_lines(result, truncated or ())
    elif steady.found_none(result):
        lines = ["This run found no steady state, so it has no numbers to show."]
    else:
        lines = [moment_tables(result)]
    return "\n".join([*lines, *_cut_note(result, truncated), *_ending(result)])


def _correlation_lines(result: Content, marked: Collection[Mode]) -> list[str]:
    lines = [printable(_heading(result)), correlation_table(result, marked)]
    usable = result.status != "diverged" or "batches" in result.attributes  # others are unharmed
    if usable and len(result.t) > 1 and (times := half_life_table(result, marked)):
        lines += ["", times]
    halves = result.datasets.get("half_life", np.zeros(0))
    if not is_logarithmic(result) and (halves < result.t[-1] / _HIDDEN).any():
        lines.append(f"Some modes decay long before these times. {times_option('log')} shows them.")
    return lines + (
        list(map(printable, _peaks(result))) if "skewness_error" in result.datasets else []
    )


def _heading(result: Content) -> str:
    turns = np.iscomplexobj(result.datasets["correlation"])
    return ("|C(t)|/C(0)" if turns else "C(t)/C(0)") + _source(result)


def summary_html(result: Content) -> str:
    if "correlation" not in result.datasets:
        heading, tables, notes = _moment_rows(result)
    else:
        rows, notes = _correlation_rows(result, _ROWS // 2)
        heading, tables = _heading(result), [rows]
    notes += _cut_note(result, None) + _ending(result)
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


def _cut_note(result: Content, truncated: Sequence[Mode] | None) -> list[str]:
    if not has_hard_cut(result):
        return []
    cut, upto = (option(name, result.attributes["lmax"]) for name in ("lmax", "upto"))
    if truncated is None:
        return [
            f"No ± includes the cut at {cut}. vrr_tn.spoiled_modes() lists the modes it distorts.",
            f"Give {upto} in its place to converge them.",
        ]
    if not truncated:
        return []
    return [
        f"* The cut at {cut} distorts these modes, from l = {split_mode(truncated[0])[1]}, "
        "and no ± includes that.",
        f"  Give {upto} in its place to converge them.",
    ]


def _peaks(result: Content) -> list[str]:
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


def _source(result: Content) -> str:
    """What ran and what the ± is, to follow a quantity's name. Other programs' files say little."""
    about = result.attributes
    has_errors = has_error_bar(result)
    if about.get("kind") == "simulation":
        return " ± standard error" * has_errors + _ensemble(result)
    causes = ["step", *["memory"] * bool(steady.is_steady(result) or about.get("window"))]
    causes += ["cut"] * (about.get("upto", "none") != "none")
    causes += ["screening"] * ("carried" in about)
    estimated = f" ± the estimated error ({', '.join(causes)})" * has_errors
    return estimated + (f", closure {about['closure']}" if "closure" in about else "")


def _ensemble(result: Content) -> str:
    about = result.attributes
    if not (count := about.get("realisations_done", about.get("realisations"))):
        return ""
    text = f", from {count} realisations"
    if "correlation" not in result.datasets or has_fields(result):
        return text
    text += (
        f" of {about['particles']} particles" if "particles" in about else " of the mode equations"
    )
    if "test_particles" in about:
        text += f", and {about['test_particles']} test particles for each tracer"
    return text


def _ending(result: Content) -> list[str]:
    """The line with the status. A simulation that is complete needs none."""
    if result.status == "complete":
        return []
    after = f", after {result.iterations} iterations" if written_by_solve(result.attributes) else ""
    return [f"Status: {result.status}{after}."]


def correlation_table(result: Content, marked: Collection[Mode] = ()) -> str:
    """The table of C(t)/C(0). A star follows the row of each `marked` mode."""
    rows, notes = _correlation_rows(result, _ROWS)
    starred = set(map(str, marked))
    stars = ["", *(" *" * (row[0] in starred) for row in rows[1:])]
    return "\n".join([*map(str.__add__, aligned(rows).split("\n"), stars), *notes])


def _correlation_rows(result: Content, most: int) -> tuple[list[list[str]], list[str]]:
    """A row of headings and one for each of at `most` so many modes; and the lines below them."""
    steps, modes = len(result.t) - 1, result.modes
    places = {mode: place for place, mode in enumerate(modes)}
    shown = [places[mode] for mode in _first_modes(result, most)]
    t, table = result.t, quantity_of(result, "correlation")[shown]
    if np.iscomplexobj(table.values):
        table = table.map(np.abs)
    if is_logarithmic(result):
        t, table = _at_round_times(t, table, 1.0, round_times(t, _COLUMNS))
    else:
        lags = sorted({min(steps, max(1, steps * n // _COLUMNS)) for n in range(1, _COLUMNS + 1)})
        t, table = t[lags], table[:, lags]
    values, errors = table.values, table.error

    def cell(a: int, n: int) -> str:
        value = f"{values[a, n]:z.4f}" if abs(values[a, n]) < 1e4 else f"{values[a, n]:.2e}"
        return value if errors is None else f"{value} ± {rounded_up(errors[a, n]):.0e}"

    rows = [["mode", *(f"t = {with_unit(result, time)}" for time in t)]]
    rows += [[str(modes[m]), *(cell(a, n) for n in range(len(t)))] for a, m in enumerate(shown)]
    more = len(modes) - len(shown)
    return rows, [f"… and {more} more modes"] * (more > 0)


def _first_modes(result: Content, most: int) -> list[Mode]:
    """With many species, the first two labels of some populations and as many tracers."""
    if has_fields(result):
        return fields.energetic_modes(result, result.modes, min(most, _ROWS // 2))
    if not (held := modes_of(result)).species:
        return result.modes[:most]
    labels = held.irreps[: max(2, most // len(held.species))]
    room = most // len(labels)
    names = [*held.populations[: max(room - len(held.tracers), (room + 1) // 2)], *held.tracers]
    return [f"{name}:{label}" for name in names[:room] for label in labels]


class _Moments(NamedTuple):
    """A table of means or variances: its rows' names, values over t, and sizes."""

    names: list[str]
    rows: Quantity
    size: Floats


def moment_tables(result: Content) -> str:
    """The tables of means and variances, under a heading that says what ran."""
    heading, tables, notes = _moment_rows(result)
    # Tables over the same times share their columns.
    parts = tables if steady.is_steady(result) else [[row for rows in tables for row in rows]]
    lines = "\n".join(aligned(_with_signs_aligned(rows)) for rows in parts).split("\n")
    if len(tables) > 1:
        lines.insert(len(tables[0]), "")
    return "\n".join([printable(heading), *map(str.rstrip, lines), *notes])


def _moment_rows(result: Content) -> tuple[str, list[list[list[str]]], list[str]]:
    """The heading, the rows of each table, and the lines below them."""
    mean, variance, more = (_of_fields if has_fields(result) else _of_modes)(result)
    if steady.is_steady(result):
        return _steady_rows(result, mean, variance, more)
    tables = {"mean": mean} if has_means(result) else {}
    tables["variance"] = variance
    heading = "Means and variances" if "mean" in tables else "Variances"
    notes = [] if "mean" in tables else ["Every mean is 0."]
    t, size = result.t, np.concatenate([own.size for own in tables.values()])
    table = _stacked([own.rows for own in tables.values()])  # so that they share times
    if is_logarithmic(result):
        t, table = _at_round_times(t, table, size[:, None], np.r_[0, round_times(t, _COLUMNS - 1)])
    else:
        times = sorted({round(share * (len(t) - 1)) for share in _TIMES})
        t, table = t[times], table[:, times]
    rows = [
        _rows(result, name, t, own._replace(rows=table[n * len(mean.names) :]))
        for n, (name, own) in enumerate(tables.items())
    ]
    return heading + _source(result), rows, notes + more


def _steady_rows(
    result: Content, mean: _Moments, variance: _Moments, notes: list[str]
) -> tuple[str, list[list[list[str]]], list[str]]:
    """A table of means and variances, and one of the budget."""
    values, variances = (
        [row[:2] for row in _rows(result, name, result.t[:1], own)[1:]]
        for name, own in (("mean", mean), ("variance", variance))
    )
    rows = [["field" if has_fields(result) else "mode", "variance"], *variances]
    if has_means(result):
        cells = {name: cell for name, cell in values}
        rows = [
            [name, cells.get(name, "") if n else "mean", cell]
            for n, (name, cell) in enumerate(rows)
        ]
    else:
        notes = ["Every mean is 0.", *notes]
    if "transfer" not in result.datasets:
        return "Steady state" + _source(result), [rows], notes
    budget, more = _budget_rows(result)
    return "Steady state" + _source(result), [rows, budget], notes + more


def _budget_rows(result: Content) -> tuple[list[list[str]], list[str]]:
    """The whole budget of each field or species, and that of some shells with their flux."""
    species = modes_of(result).species
    names: Sequence[str | None] = species[: _ROWS // _LEAST_SHELLS] or [None]
    rows = [["budget of", *BUDGET, "flux"]]
    for name in names:
        terms, flux = steady.shell_budget(result, name), steady.flux(result, name)
        labels = steady.shells(result, name).labels
        size = np.abs(terms.values).max(axis=1)
        rows.append([name or "all", *_cells(terms.map(partial(np.sum, axis=0)), size.max()), ""])
        first = int(has_fields(result) and not terms.values[0].any())
        for n in _shells_shown(len(labels), first, len(names)):
            cells = _cells(terms[n], size[n]) + _cells(flux[[n]], size[: n + 1].max())
            rows.append([shell_name(result, labels[n]), *cells])
    notes = ["The flux is what the transfer takes out of a row and all before it, shown or not."]
    if has_fields(result):
        notes[:0] = ["So is each ± of the budget."] * (terms.error is not None)
    elif (result.datasets["members"] > 1).any():
        notes.append("A variance is that of one member of a mode. The budget sums all members.")
    if len(names) < len(species):
        notes.append(f"The budget is that of {len(names)} of {len(species)} species.")
    return rows, notes


def _cells(row: Quantity, size: float) -> list[str]:
    """Terms that cancel leave round-off, which is shown as 0."""
    row = row.map(lambda array: np.where(np.abs(array) < _ROUND_OFF * size, 0, array))
    errors = np.zeros(row.values.shape) if row.error is None else row.error
    return list(map(with_error, row.values, errors))


def _shells_shown(count: int, first: int, tables: int) -> list[int]:
    most = max(_LEAST_SHELLS, _ROWS // 2 // tables)
    return [first + n for n in _widening(count - first, most)]


def _of_modes(result: Content) -> tuple[_Moments, _Moments, list[str]]:
    """The means and variances of the first modes, or of a series of numbered ones; and a note."""
    modes, most = result.modes, _ROWS // 2
    places = _widening(min(len(modes), most) if isinstance(modes[0], str) else len(modes), most)
    mean, variance = (
        _Moments([str(modes[a]) for a in places], moment(result)[places], size[places])
        for moment, size in zip((means, fields.mode_variances), sizes(result), strict=True)
    )
    note = f"These are {len(places)} of {len(modes)} modes. The result holds them all."
    return mean, variance, [note] * (len(places) < len(modes))


def _of_fields(result: Content) -> tuple[_Moments, _Moments, list[str]]:
    """Each field's mean, its variance, and the part of that in some shells; and a note."""
    held, k = modes_of(result), fields.shells(result)[0]
    uniform = [a for a, mode in enumerate(held.labels) if not any(wavevector_of(mode))]
    named = [split_mode(held.labels[a])[0] for a in uniform]
    mean = _Moments(named, means(result)[uniform], sizes(result)[0][uniform])
    names, rows = [], []
    for field in held.species:
        spectrum = fields.spectrum(result, field)
        first = int(not spectrum.values[0].any())  # on a box, k = 0 does not vary
        shown = _shells_shown(len(k), first, len(held.species))
        names += [field, *(shell_name(result, k[n]) for n in shown)]
        rows += [spectrum.map(lambda array: array.sum(axis=0, keepdims=True)), spectrum[shown]]
    table = _stacked(rows)
    size = np.abs(table.values).max(axis=1, where=np.isfinite(table.values), initial=0)
    note = f"A row with a k is one shell of the field above it. The result has {len(k)} shells."
    summed = "Each ± of a variance is the sum of those of its modes, and so an upper bound."
    return mean, _Moments(names, table, size), [note, *[summed] * (table.error is not None)]


def _stacked(moments: list[Quantity]) -> Quantity:
    errors = [np.zeros(own.values.shape) if own.error is None else own.error for own in moments]
    values = np.vstack([own.values for own in moments])
    given = any(own.error is not None for own in moments)
    return replace(moments[0], values=values, error=np.vstack(errors) if given else None)


def _widening(count: int, most: int) -> list[int]:
    """Up to `most` of `count` positions, in a series that widens to the last."""
    if count <= most:
        return list(range(count))
    places = [0]
    for left in range(most - 1, 0, -1):
        number = places[-1] + 1
        places.append(max(number, round(number * (count / number) ** (1 / left)) - 1))
    return places


def _rows(result: Content, name: str, t: Floats, moments: _Moments) -> list[list[str]]:
    """The `moments` start with a row for each of their names, over the times `t`."""
    values = moments.rows.values
    errors = np.zeros(values.shape) if moments.rows.error is None else moments.rows.error
    rows = [[f"{name} of", *(f"t = {with_unit(result, time)}" for time in t)]]
    for a, label in enumerate(moments.names):
        extra = _extra_digits(values[a, 0], moments.size[a]) if name == "mean" else 0
        rows.append(
            [label, *(with_error(values[a, n], errors[a, n], extra) for n in range(len(t)))]
        )
    return rows


def _extra_digits(mean: float, size: float) -> int:
    """The digits that a distant origin takes up, before those in which the mode varies."""
    if not _FAR * size < abs(mean) < math.inf:
        return 0
    return math.ceil(-math.log10(max(size / abs(mean), 10.0**-_MOST_EXTRA_DIGITS)))


def _with_signs_aligned(rows: list[list[str]]) -> list[list[str]]:
    """Pad the errors, so that each column's ± stand below one another."""
    padded = [row[:1] for row in rows]
    for column in list(zip(*rows, strict=True))[1:]:
        bars = [len(cell) - len(cell.partition(" ±")[0]) for cell in column]
        for row, cell, bar in zip(padded, column, bars, strict=True):
            row.append(cell + " " * (max(bars) - bar))
    return padded
