"""Half-lives: the time at which a correlation first falls to a half, and their table."""

import math
import re
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import printable
from vrr_tn.keywords import option
from vrr_tn.quantities import Datasets, Quantity
from vrr_tn.reports import aligned, rounded_up
from vrr_tn.results import steady
from vrr_tn.results.content import Content, has_fields, modes_of, quantity_of, with_unit
from vrr_tn.symmetry.modes import Mode, ModeSet, split_mode

if TYPE_CHECKING:
    from astropy.table import QTable

#: Points of the polynomial through a crossing, and of the one that estimates its error.
_POINTS, _FEWER_POINTS = 6, 4
#: Each halves the step that holds the crossing.
_BISECTIONS = 40
#: A correlation that changes by more in one step is not resolved well enough for that estimate.
_STEEP = 0.25
#: Beyond so many tracers, a summary follows their rows, which may have scrolled away.
_MANY = 24


def half_lives(t: Floats, values: Floats) -> Floats:
    """For each row of values[mode, t]: inf if it stays above a half, and NaN if it is NaN first."""
    return _crossings(t, values, _POINTS)


def half_life_errors(t: Floats, values: Floats, errors: Floats) -> Floats:
    """How far the error bar moves each half-life, plus the error of the interpolation.

    It is NaN where there is no half-life. A bar that stays above a half counts up to tmax.
    """
    found = half_lives(t, values)
    early, late = (half_lives(t, values + sign * errors) for sign in (-1, 1))
    place = np.searchsorted(t, np.nan_to_num(found)).clip(1, len(t) - 1)
    rows = np.arange(len(values))
    with np.errstate(invalid="ignore"):
        moved = np.maximum(found - early, np.minimum(late, t[-1]) - found)
        between = np.abs(found - _crossings(t, values, _FEWER_POINTS))
        straight = np.abs(found - _crossings(t, values, 2))
        steep = values[rows, place - 1] - values[rows, place] > _STEEP
        between = np.where(steep | (len(t) < _POINTS), np.maximum(between, straight), between)
        # Within the first step, nothing shows when it fell.
        between = np.where(place == 1, np.maximum(found, t[1] - found), between)
    return np.where(np.isfinite(found), moved + between, np.nan)


def half_lives_of(result: Content, rows: Any = slice(None)) -> tuple[Floats, Floats | None]:
    """A result's half-lives and their errors. It holds them if its times do not show them."""
    data = result.datasets
    if "half_life" in data:
        bars = data.get("half_life_error")
        return data["half_life"][rows], None if bars is None else bars[rows]
    own = (
        steady.correlation(result)
        if steady.is_steady(result)
        else quantity_of(result, "correlation")
    )
    t, values, bars = data["t"], own.values[rows], own.error
    if np.iscomplexobj(values):  # a wave turns the phase, and loses no memory by that
        values = np.abs(values)
    return half_lives(t, values), None if bars is None else half_life_errors(t, values, bars[rows])


def half_life_datasets(result: Content) -> Datasets:
    """Its half-lives as datasets, for a result whose own times will not show them."""
    return Quantity("half_life", ("mode",), *half_lives_of(result)).datasets()


def _crossings(t: Floats, values: Floats, points: int) -> Floats:
    ended = ~(values > 0.5) | np.isinf(values)
    first, rows = ended.argmax(axis=1), np.arange(len(values))
    points = min(points, len(t))
    near = (first - points // 2).clip(0, len(t) - points)[:, None] + np.arange(points)
    with np.errstate(invalid="ignore", over="ignore"):
        nodes, series = t[near], values[rows[:, None], near] - 0.5
        for order in range(1, points):  # Newton's divided differences
            gaps = nodes[:, order:] - nodes[:, :-order]
            series[:, order:] = (series[:, order:] - series[:, order - 1 : -1]) / gaps
        low, high = t[np.maximum(first - 1, 0)].astype(float), t[first].astype(float)
        for _ in range(_BISECTIONS):
            middle, value = (low + high) / 2, series[:, -1]
            for n in reversed(range(points - 1)):
                value = value * (middle - nodes[:, n]) + series[:, n]
            low, high = np.where(value > 0, middle, low), np.where(value > 0, high, middle)
    found = np.where(np.isfinite(series).all(axis=1), high, np.nan)
    return np.where(ended.any(axis=1), found, np.inf)


def half_life_table(result: Content, marked: Collection[Mode] = ()) -> str:
    """A table with a line for each species, for `grep` and `sort`. Empty without species.

    Fields have too many wavevectors for its columns.
    """
    if not (held := modes_of(result)).species or held.are_fields:
        return ""
    times, bars = half_lives_of(result)
    errors, t = np.zeros_like(times) if bars is None else bars, result.t
    first = 0.0 if "half_life" in result.datasets else t[:2][-1]  # the earliest that can be told
    marked = set(marked)
    cells = {
        str(mode): _cell(time, error, first, t[-1])
        + (" *" if mode in marked else "  " * bool(marked))
        for mode, time, error in zip(result.modes, times, errors, strict=True)
    }
    rows = [["name", *(_heading(result, label) for label in held.irreps)]]
    rows += [[name, *(cells[f"{name}:{label}"] for label in held.irreps)] for name in held.species]
    unit = f", in {unit}" if (unit := result.attributes.get("time_unit")) else ""
    lines = [printable(f"Time at which C(t)/C(0) falls to a half{unit}"), aligned(rows, left=1)]
    if len(held.tracers) > _MANY:
        lines.append(_summary(result, held, dict(zip(map(str, result.modes), times, strict=True))))
    if (times < first).any():
        fix = f"Lower {option('tmax')}, or raise {option('steps')}, to see when."
        lines.append(f"<: within the first step. {fix}")
    return "\n".join(lines)


def half_lives_with_units(result: Content) -> "QTable":
    """An astropy table with a row for each mode. An error that is not known is NaN."""
    from astropy import units
    from astropy.table import QTable

    times, bars = half_lives_of(result)
    errors = np.full_like(times, np.nan) if bars is None else bars
    table, labels = QTable(), list(result.modes)
    if modes_of(result).species:
        table["name"], labels = map(list, zip(*map(split_mode, map(str, labels)), strict=True))
    if all(re.fullmatch("0|[1-9][0-9]{0,8}", str(label)) for label in labels):
        labels = list(map(int, labels))
    table[_letter(result) or "mode"] = labels
    # The unit's name comes from a file and goes into a header, where it must not start a cell.
    name = re.sub(r"[^\w ./]", "_", str(result.attributes.get("time_unit", "")))
    unit = units.Unit(name, parse_strict="silent") if name else None
    for title, column in {"half_life": times, "half_life_error": errors}.items():
        table[title] = column if unit is None else units.Quantity(column, unit)
    return table


def _letter(result: Content) -> str:
    about = result.attributes
    return "l" if "lmax" in about else "k" * ("kmax" in about or has_fields(result))


def _heading(result: Content, label: str) -> str:
    letter = _letter(result)
    return f"{letter} = {label}" if letter else f"mode {label}"


def shell_name(result: Content, label: Mode | float) -> str:
    """The name of a row for a shell: its |k| or its l, or else its mode."""
    text = f"{label:.4g}" if isinstance(label, float) else str(label)
    return _heading(result, text) if _letter(result) else text


def _cell(time: float, error: float, first: float, last: float) -> str:
    if time == math.inf:
        return f"> {last:.4g}"
    if time < first:
        return f"< {first:.4g}"
    if not 0 < error < math.inf:
        return f"{time:.4g}"
    # The digits that the error leaves meaning to, at most four, with their rounding in the bar.
    finest = math.floor(math.log10(time)) - 3
    place = max(math.floor(math.log10(rounded_up(error))), finest)
    error = rounded_up(error + abs(time - round(time, -place)), place)
    if not -8 < place < 4:
        return f"{time:.3e} ± {error:.0e}"
    return f"{round(time, -place):.{max(0, -place)}f} ± {error:.{max(0, -place)}f}"


def _summary(result: Content, held: ModeSet, times: dict[str, float]) -> str:
    label, tmax = held.irreps[0], with_unit(result, result.t[-1])
    fallen = sorted(
        (time, name) for name in held.tracers if math.isfinite(time := times[f"{name}:{label}"])
    )
    text = f"For {_heading(result, label)}, {len(fallen)} of {len(held.tracers)} tracers "
    text += f"fall to a half by {tmax}"
    if fallen:
        text += f". The first is '{fallen[0][1]}', at {with_unit(result, fallen[0][0], '.3g')}"
    if len(fallen) > len(held.tracers) // 2:
        text += f", and the median is {with_unit(result, fallen[len(held.tracers) // 2][0], '.3g')}"
    return printable(f"{text}.")
