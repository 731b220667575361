"""The small table of correlations that `solve` and `simulate` print."""

from collections.abc import Collection

from vrr_tn.reports import aligned, rounded_up
from vrr_tn.results.result import Mode, Result
from vrr_tn.results.species import census

#: What fits on a terminal's screen.
_ROWS, _COLUMNS = 24, 4


def correlation_table(result: Result, marked: Collection[Mode] = ()) -> str:
    """A star follows the row of each `marked` mode."""
    rows, notes = correlation_rows(result, _ROWS)
    starred = set(map(str, marked))
    stars = ["", *(" *" * (row[0] in starred) for row in rows[1:])]
    return "\n".join([*map(str.__add__, aligned(rows).split("\n"), stars), *notes])


def correlation_rows(result: Result, most: int) -> tuple[list[list[str]], list[str]]:
    """A row of headings and one for each of at `most` so many modes; and the lines below them."""
    steps, modes = len(result.t) - 1, result.modes
    places = {mode: place for place, mode in enumerate(modes)}
    shown = [places[mode] for mode in _first_modes(result, most)]
    lags = sorted({max(1, steps * n // _COLUMNS) for n in range(1, _COLUMNS + 1)})
    values, errors = result.datasets["correlation"], result.datasets.get("correlation_error")

    def cell(a: int, n: int) -> str:
        value = f"{values[a, n]:z.4f}" if abs(values[a, n]) < 1e4 else f"{values[a, n]:.2e}"
        return value if errors is None else f"{value} ± {rounded_up(errors[a, n]):.0e}"

    rows = [["mode", *(f"t = {with_unit(result, result.t[n])}" for n in lags)]]
    rows += [[str(modes[a]), *(cell(a, n) for n in lags)] for a in shown]
    more = len(modes) - len(shown)
    return rows, [f"… and {more} more modes"] * (more > 0)


def _first_modes(result: Result, most: int) -> list[Mode]:
    """With many species, the first two labels of some populations and as many tracers."""
    if not (held := census(result)):
        return result.modes[:most]
    labels = held.labels[: max(2, most // len(held.names))]
    room = most // len(labels)
    names = held.populations[: max(room - len(held.tracers), (room + 1) // 2)] + held.tracers
    return [f"{name}:{label}" for name in names[:room] for label in labels]


def with_unit(result: Result, time: float, form: str = ".4g") -> str:
    unit = result.attributes.get("time_unit")
    return f"{time:{form}} {unit}" if unit else f"{time:{form}}"
