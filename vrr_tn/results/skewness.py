"""The three-point function and the vertex of one triangle.

A simulation stores its skewness. A closure computes it, G G G Γ, from the grids that it stores.
"""

import logging
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import call, option, triangle_option
from vrr_tn.quantities import Datasets
from vrr_tn.results.content import (
    Content,
    is_doubling,
    level_groups,
    lost_groups,
    modes_of,
    no_three_point,
    quantity_of,
)
from vrr_tn.results.selection import measured_triangles
from vrr_tn.runtime.resources import budget, format_bytes
from vrr_tn.symmetry.modes import Mode
from vrr_tn.tensor.rows import lookup, product
from vrr_tn.time.extrapolation import SAFETY, limit, resolved
from vrr_tn.time.grid import NESTING
from vrr_tn.time.interpolation import SAME_TIME, at_times, resample

if TYPE_CHECKING:
    from vrr_tn.time.schemes.base import Stationary

log = logging.getLogger("vrr_tn")

#: Positions among the modes, or an order of the three legs.
_Triple = tuple[int, ...]
#: The datasets and attributes of one level of a run's grids.
_Level = tuple[Datasets, dict[str, Any]]

#: A vertex that screening has moved by more than this share of its size draws a warning.
_UNCERTAIN = 0.02
#: Steps in decay times of a triangle's three legs together: the longest that gives a skewness, at
#: which the trapezoidal rule is off by an eighth, and one at which it is off by 2%.
_LONGEST_STEP, _ADVISED_STEP = 1.2, 0.5
#: Points of the polynomials that move a map to a result's times. It has kinks, so they are few.
_CUBIC_POINTS = 4
#: A response below this has lost all its digits.
_ROUND_OFF = 1e-16
#: About how many arrays over two times a map holds: for each block of the vertex, and besides.
_MAPS_PER_BLOCK, _WORK_MAPS = 3, 20
#: Bytes that are taken without asking the machine what is free.
_SURELY_FREE = 1e9


def skewness_with_error(content: Content, triangle: Sequence[Mode]) -> tuple[Floats, Floats | None]:
    """The reduced skewness S(0, t2, t3) of Eq. 41 of the paper, and its error, over [t2, t3]."""
    triad, data = triad_of(content, triangle), content.datasets
    if "vertex/triad" in data:
        _check_screening(data, triad)
        value, error = _limit(data, content.attributes, triad)
        if error is None and not _resolves(_levels(data, content.attributes)[0][0], triad, -1):
            log.warning(
                "Warning: these modes decay within a step or two, so their skewness is rough."
            )
        return value, error
    if (row := _measured(content, triad)) is None:
        held = ", ".join(map(str, measured_triangles(content))) or "none"
        raise InputError(
            f"This result has no skewness for {tuple(triangle)}; it holds {held}. "
            f"Simulate with {triangle_option(triangle)}."
        )
    measured = quantity_of(content, "skewness")[row].map(np.copy)
    return measured.values, measured.error


def skewness_error(content: Content, triangle: Sequence[Mode]) -> Floats | None:
    """The error alone. It is None, with no warning or refusal, where there is none."""
    triad, data = triad_of(content, triangle), content.datasets
    if "vertex/triad" in data:
        return _limit(data, content.attributes, triad)[1] if len(data["grids/used"]) > 1 else None
    return None if _measured(content, triad) is None else skewness_with_error(content, triangle)[1]


def dressed_vertex(content: Content, triangle: Sequence[Mode], spins: str) -> Floats:
    """Γ(0, t2, t3) from the finest grid, interpolated if the result is reported on another."""
    spins = str(spins).replace("−", "-")
    if len(spins) != 3 or set(spins) - set("+-"):
        raise InputError(f"The spins cannot be {spins!r}. Give three signs, such as '++-'.")
    triad, data, steps = triad_of(content, triangle), content.datasets, len(content.t) - 1
    if "spins/vertex" in data:  # the authors' files hold it in this form
        rows = data["spins/triad"].tolist()
        if list(triad) not in rows:
            raise InputError(f"The modes {tuple(triangle)} do not couple. Choose an odd sum.")
        return data["spins/vertex"][rows.index(list(triad)), *map("+-".index, spins)].copy()
    if "vertex/triad" not in data:
        raise InputError(f"This result holds no vertex. Those of {call('solve')} do.")
    _check_screening(data, triad)
    levels, t = _levels(data, content.attributes), content.t

    def density(level: _Level, steps: int, *, bare: bool, added: bool) -> Floats:
        grid = _Grid(*level, triad, int(data["grids/used"][-1]))

        def block(order: _Triple) -> Floats:
            return grid.blocks(np.array([[triad[leg] for leg in order]]), steps, bare, added)[0]

        return grid.scheme.in_spins(block, spins) / (grid.dt * grid.steps / steps) ** 2

    if _is_on_own_times(levels, t):
        return density(levels[0], steps, bare=True, added=True)
    maps = [density(level, level[1]["steps"], bare=False, added=True) for level in levels]
    vertex = _assembled(maps, levels, t, points=2)
    weight = density(levels[0], 1, bare=True, added=False)[0, 0] * _span(levels[0]) ** 2
    vertex[0, 0] += weight / t[1] ** 2
    return vertex


def triad_of(content: Content, triangle: Sequence[Mode]) -> _Triple:
    """The positions of a triangle's modes."""
    if why := no_three_point(content):
        raise InputError(why)
    if np.ndim(triangle) != 1 or len(triangle) != 3:
        raise InputError(f"{triangle!r} is no triangle. Give three modes, such as (2, 3, 2).")
    if "skewness" not in content.datasets and (why := lost_groups(content)):
        raise InputError(why)
    return tuple(map(modes_of(content).position, triangle))


def _measured(content: Content, triad: _Triple) -> int | None:
    rows = content.datasets.get("triangle", np.zeros((0, 3), int)).tolist()
    return rows.index(list(triad)) if list(triad) in rows else None


def _levels(datasets: Datasets, attributes: dict[str, Any]) -> list[_Level]:
    """Each level of a result's grids, from the innermost on, as if it were a result of its own."""
    used = datasets["grids/used"].tolist()
    groups, levels = [level_groups(datasets, steps) for steps in used], []
    if not is_doubling(attributes) and attributes.get("times") != "log":
        return [(datasets, attributes)]
    for n, names in enumerate(zip(*groups, strict=True)):
        own = {
            f"grids/{steps}/{field}": datasets[f"{name}/{field}"]
            for steps, name in zip(used, names, strict=True)
            for field in ("response", "vertex")
        }
        tmax = attributes["tmax"] / NESTING ** (attributes.get("nested", 0) - n)
        steps = own[f"grids/{used[-1]}/response"].shape[1] - 1
        levels.append((datasets | own, attributes | {"tmax": tmax, "steps": steps}))
    return levels


def _span(level: _Level) -> float:
    """The time that a level has reached."""
    steps = int(level[0]["grids/used"][-1])
    return level[1]["tmax"] * ((level[0][f"grids/{steps}/response"].shape[1] - 1) / steps)


def _is_on_own_times(levels: list[_Level], t: Floats) -> bool:
    return len(levels) == 1 and levels[0][1]["steps"] == len(t) - 1


def _assembled(maps: list[Floats], levels: list[_Level], t: Floats, points: int) -> Floats:
    """A map at the times `t`. Each point comes from the innermost level that holds it."""
    whole = np.zeros((len(t), len(t)))
    for values, level in reversed(list(zip(maps, levels, strict=True))):
        own, count = (
            np.linspace(0, _span(level), len(values)),
            int(np.searchsorted(t, _span(level) * (1 + SAME_TIME))),
        )
        rows = at_times(values, own, t[:count], points)
        whole[:count, :count] = at_times(rows.T, own, t[:count], points).T
    return whole


def _limit(
    datasets: Datasets, attributes: dict[str, Any], triad: _Triple
) -> tuple[Floats, Floats | None]:
    """A closure's skewness as dt → 0. Its error is about even over each level's part."""
    levels, t = _levels(datasets, attributes), datasets["t"]
    if _scheme(attributes).layered:  # the paper's scheme gives its numbers on any grid
        _require_resolution(*levels[0], triad)
    if _is_on_own_times(levels, t):
        return _limit_on_level(*levels[0], triad)
    maps, errors = zip(
        *(_limit_on_level(*own, triad, outer=n > 0) for n, own in enumerate(levels)), strict=True
    )
    value, straight = (_assembled(list(maps), levels, t, points) for points in (_CUBIC_POINTS, 2))
    if errors[0] is None:
        return value, None
    return value, _assembled(list(errors), levels, t, 2) + np.abs(value - straight)


def _limit_on_level(
    datasets: Datasets, attributes: dict[str, Any], triad: _Triple, *, outer: bool = False
) -> tuple[Floats, Floats | None]:
    """A map has kinks along its edges and its diagonal, so the step's estimate is counted twice.

    Of an `outer` level, only the times beyond the one inside it count.
    """
    scheme, steps = _scheme(attributes), attributes["steps"]

    def largest(values: Floats) -> float:
        first = (len(values) - 1) // NESTING * outer
        return float(max(np.abs(values[first:]).max(), np.abs(values[:, first:]).max()))

    values = skewness_on_grids(datasets, attributes, triad)
    within: Floats | float = 0.0
    if len(values) == 1:
        return values[0], None
    if _resolves(datasets, triad, 0):
        grids = [scheme.grid(attributes["tmax"], len(value) - 1) for value in values]
        maps, stiff = [value[None] for value in values], datasets.get("grids/stiff", np.zeros(0))
        (value,), errors = limit(grids, maps, scheme.orders, stiff, steps)
        error = largest(errors[0])
    else:  # straight lines between the points of the finest grid cannot ring
        value = resample(values[-1], steps, axes=2, points=2)
        last, before = resample(values[-1], len(values[0]) - 1, axes=2, points=2), values[0]
        share = min(1, _step(datasets, attributes, triad) ** 2 / 8)
        error, within = largest(last - before), SAFETY * share * largest(value)
        if outer:  # it misses a fast leg only beside the edges and the diagonal
            apart = np.abs(last - before) + _largest_jumps(last - before)
            error, within = (
                0.0,
                SAFETY * resample(apart, steps, 2, 2) + share * _largest_jumps(value),
            )
    relative = _uncertainty(datasets, triad) + attributes.get("unseen", 0.0)
    return value, np.full(value.shape, SAFETY * error + relative * largest(value)) + within


def _largest_jumps(values: Floats) -> Floats:
    """The range of a map over each point and its neighbours."""
    near = np.lib.stride_tricks.sliding_window_view(np.pad(values, 1, "edge"), (3, 3))
    return np.ptp(near, axis=(2, 3))


def _scheme(attributes: dict[str, Any]) -> "Stationary":
    from vrr_tn.time.schemes import SCHEMES  # closure code, which simulations never load
    from vrr_tn.time.schemes.base import stationary

    return stationary(SCHEMES[attributes["scheme"]])


def _responses(datasets: Datasets, triad: _Triple, grid: int) -> Floats:
    """The responses of the three legs, on one of the grids that were used."""
    pairs, steps = datasets["grids/pair"], datasets["grids/used"][grid]
    return datasets[f"grids/{steps}/response"][pairs[:, 0] == pairs[:, -1]][list(triad)]


def _resolves(datasets: Datasets, triad: _Triple, grid: int) -> bool:
    return bool(resolved(_responses(datasets, triad, grid)).all())


def _step(datasets: Datasets, attributes: dict[str, Any], triad: _Triple) -> float:
    """The finest step, in decay times of the product of the three legs."""
    dt = attributes["tmax"] / int(datasets["grids/used"][-1])
    damped = datasets["grids/damping"][list(triad)].sum() * dt if "grids/damping" in datasets else 0
    left = float(np.prod(np.abs(_responses(datasets, triad, -1)[:, 1])))
    return float(damped if damped > _LONGEST_STEP else max(damped, -np.log(max(left, _ROUND_OFF))))


def _require_resolution(datasets: Datasets, attributes: dict[str, Any], triad: _Triple) -> None:
    steps, tmax = int(datasets["grids/used"][-1]), attributes["tmax"]
    if (step := _step(datasets, attributes, triad)) <= _LONGEST_STEP:
        return
    needed = round(steps * step / _ADVISED_STEP)
    shorter = float(f"{tmax * steps / needed:.2g}")
    finer = f"{option('steps', needed)}, or with " * (needed <= limits.STEPS)
    raise InputError(
        f"The modes ({_name(datasets, triad)}) decay within one of these {steps} steps, so the "
        f"grid does not resolve their skewness. Solve with {finer}"
        f"{option('tmax', shorter)} {option('steps', steps)}."
    )


def _name(datasets: Datasets, triad: _Triple) -> str:
    return ",".join(map(str, datasets["mode"][list(triad)].tolist()))


def _uncertainty(datasets: Datasets, triad: _Triple) -> float:
    """How far screening may have moved a triad's vertex, relative to its size."""
    if "vertex/uncertainty" not in datasets:
        return 0.0
    row = lookup(np.array([triad]), datasets["vertex/triad"])[0]
    return float(np.append(datasets["vertex/uncertainty"], 0)[row])


def skewness_on_grids(
    datasets: Datasets, attributes: dict[str, Any], triad: _Triple
) -> list[Floats]:
    """A closure's G G G Γ with every outer spin +, on each of the grids that it used."""
    grids = (_Grid(datasets, attributes, triad, n) for n in datasets["grids/used"].tolist())
    return [grid.scheme.three_point(grid.legs, grid.bare) * grid.dt for grid in grids]


def skewness_on_levels(
    datasets: Datasets, attributes: dict[str, Any], triad: _Triple
) -> list[Floats]:
    """The same on each level of the finest grid, without the part that an inner level holds."""
    maps = [skewness_on_grids(*level, triad)[-1] for level in _levels(datasets, attributes)]
    for values in maps[1:]:
        values[: len(values) // NESTING, : len(values) // NESTING] = 0
    return maps


def _check_screening(datasets: Datasets, triad: _Triple) -> None:
    if "vertex/dropped" not in datasets:
        return
    name, row = _name(datasets, triad), np.array([triad])
    keeping = triangle_option(datasets["mode"][list(triad)])
    if lookup(row, datasets["vertex/dropped"])[0] >= 0:
        raise InputError(
            f"Screening dropped the triangle ({name}), since it hardly moves C. "
            f"Solve with {keeping} to keep it."
        )
    if (moved := _uncertainty(datasets, triad)) > _UNCERTAIN:
        log.warning(
            "Warning: screening leaves the triangle (%s) uncertain by %.0f%% or more. "
            "Solve with %s to converge it.",
            *(name, 100 * min(moved, 1), keeping),
        )


class _Grid:
    """The stored fields of one grid that a triangle's skewness needs."""

    def __init__(
        self, datasets: Datasets, attributes: dict[str, Any], triad: _Triple, steps: int
    ) -> None:
        self.scheme, self.dt = _scheme(attributes), attributes["tmax"] / steps
        self.triads, self.correction = datasets["vertex/triad"], datasets[f"grids/{steps}/vertex"]
        self.bare_keys, self.bare_values = self.scheme.bare(self.triads, datasets["vertex/bare"])
        pairs, response = datasets["grids/pair"], datasets[f"grids/{steps}/response"]
        self.steps = steps = response.shape[1] - 1  # a march may not have reached the end
        if pairs.shape[1] == 1 and lookup(np.array([triad]), self.triads)[0] < 0:
            modes = tuple(datasets["mode"][list(triad)].tolist())
            raise InputError(
                f"The modes {modes} do not couple, so a closure gives them no vertex and no "
                "skewness. On the sphere, choose a triangle with an odd sum; on a ring, k = p + q."
            )
        #: For each leg, the modes that the propagator mixes into it, and their responses.
        self.mixed = [pairs[pairs[:, 0] == a, -1] for a in triad]
        self.responses = [response[pairs[:, 0] == a] for a in triad]
        blocks = math.prod(map(len, self.mixed)) * len(self.scheme.vertex_spins)
        points = ((1 - 2 * self.scheme.earliest) * steps) ** 2
        needed = np.dtype(float).itemsize * (_MAPS_PER_BLOCK * blocks + _WORK_MAPS) * points
        if needed > _SURELY_FREE and needed > budget(None):
            raise InputError(
                f"A map over two times of {steps:,} steps needs {format_bytes(needed)}, more than "
                f"is free. Solve with fewer {option('steps')}."
            )

    def _rows(self, order: _Triple) -> np.ndarray:
        return np.stack(np.meshgrid(*(self.mixed[leg] for leg in order), indexing="ij"), axis=-1)

    def _bare(self, rows: np.ndarray) -> Floats:
        """As [row, spins]."""
        keys = product(rows, self.scheme.vertex_spins)
        return np.append(self.bare_values, 0)[lookup(keys, self.bare_keys)].reshape(len(rows), -1)

    def blocks(self, rows: np.ndarray, steps: int, bare: bool = True, added: bool = True) -> Floats:
        """Γ as [row, spins, x, y], or only γ, or only what is `added` to that."""
        size, origin = (1 - self.scheme.earliest) * steps + 1, -self.scheme.earliest * steps
        blocks = np.zeros((len(rows), len(self.scheme.vertex_spins), size, size))
        found = lookup(rows, self.triads)
        if added and len(self.correction):
            stored = self.correction[found[found >= 0]]
            if steps != self.steps:
                stored = self.scheme.refine(stored[:, 0], steps)[:, None]
            blocks[found >= 0] = stored
        blocks[:, :, origin, origin] += self._bare(rows) * bare
        return blocks

    def legs(self, order: _Triple) -> tuple[Floats, list[Floats]]:
        rows = self._rows(order)
        blocks = self.blocks(rows.reshape(-1, 3), self.steps)
        return blocks.reshape(*rows.shape[:3], *blocks.shape[1:]), [
            self.responses[n] for n in order
        ]

    def bare(self, order: _Triple) -> Floats:
        rows = self._rows(order)
        return self._bare(rows.reshape(-1, 3))[:, 0].reshape(rows.shape[:3])
