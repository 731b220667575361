"""The table of half-lives that `solve` and `simulate` print for a model with species."""

import math
from collections.abc import Collection

import numpy as np

from vrr_tn.errors import printable
from vrr_tn.keywords import option
from vrr_tn.reports import aligned, rounded_up
from vrr_tn.results.half_life import half_life_errors, half_lives
from vrr_tn.results.result import Mode, Result
from vrr_tn.results.species import Census, census
from vrr_tn.results.tables.correlations import with_unit

#: Beyond so many tracers, a summary follows their rows, which may have scrolled away.
_MANY = 24


def half_life_table(result: Result, marked: Collection[Mode] = ()) -> str:
    """A line for each species, which `grep` and `sort` can work on; nothing without species."""
    if not (held := census(result)):
        return ""
    t, values = result.datasets["t"], result.datasets["correlation"]
    bars, times = result.datasets.get("correlation_error"), half_lives(t, values)
    errors = np.zeros_like(times) if bars is None else half_life_errors(t, values, bars)
    marked = set(marked)
    cells = {
        str(mode): _cell(time, error, t) + (" *" if mode in marked else "  " * bool(marked))
        for mode, time, error in zip(result.modes, times, errors, strict=True)
    }
    rows = [["name", *(_heading(result, label) for label in held.labels)]]
    rows += [[name, *(cells[f"{name}:{label}"] for label in held.labels)] for name in held.names]
    unit = f", in {unit}" if (unit := result.attributes.get("time_unit")) else ""
    lines = [printable(f"Time at which C(t)/C(0) falls to a half{unit}"), aligned(rows, left=1)]
    if len(held.tracers) > _MANY:
        lines.append(_summary(result, held, dict(zip(map(str, result.modes), times, strict=True))))
    if (times < t[1]).any():
        mend = f"Lower {option('tmax')}, or raise {option('steps')}, to see when."
        lines.append(f"<: within the first step. {mend}")
    return "\n".join(lines)


def _heading(result: Result, label: str) -> str:
    letter = "l" if "lmax" in result.attributes else "k" if "kmax" in result.attributes else ""
    return f"{letter} = {label}" if letter else f"mode {label}"


def _cell(time: float, error: float, t: np.ndarray) -> str:
    if time == math.inf:
        return f"> {t[-1]:.4g}"
    if time < t[1]:
        return f"< {t[1]:.4g}"
    if not 0 < error < math.inf:
        return f"{time:.4g}"
    # The digits that the error leaves meaning to, at most four, with their rounding in the bar.
    finest = math.floor(math.log10(time)) - 3
    place = max(math.floor(math.log10(rounded_up(error))), finest)
    error = rounded_up(error + abs(time - round(time, -place)), place)
    if not -8 < place < 4:
        return f"{time:.3e} ± {error:.0e}"
    return f"{round(time, -place):.{max(0, -place)}f} ± {error:.{max(0, -place)}f}"


def _summary(result: Result, held: Census, times: dict[str, float]) -> str:
    label, tmax = held.labels[0], with_unit(result, result.t[-1])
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
