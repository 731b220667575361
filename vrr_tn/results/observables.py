"""The three-point function and the vertex of one triangle, from the grids that a result stores."""

import logging
import math
from typing import Any, NamedTuple

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option, triangle_option
from vrr_tn.results.extrapolation import resample, resolved
from vrr_tn.results.limit import limit
from vrr_tn.runtime.resources import budget, format_bytes
from vrr_tn.schemes import SCHEMES
from vrr_tn.schemes.base import Order
from vrr_tn.tensor.rows import lookup, product

log = logging.getLogger("vrr_tn")

Datasets = dict[str, np.ndarray]


#: A vertex that screening has moved by more than this share of its size draws a warning.
_UNCERTAIN = 0.02
#: Steps in decay times of a triangle's three legs together: the longest that gives a skewness, at
#: which the trapezoidal rule is off by an eighth, and one at which it is off by 2%.
_LONGEST_STEP, _ADVISED_STEP = 1.2, 0.5
#: A response below this has lost all its digits.
_ROUND_OFF = 1e-16
#: How many times the estimate is counted, since a map has kinks along its edges and diagonal.
_SAFETY = 2.0
#: About how many arrays over two times a map holds: for each block of the vertex, and besides.
_MAPS_PER_BLOCK, _WORK_MAPS = 3, 20
#: Bytes that are taken without asking the machine what is free.
_SURELY_FREE = 1e9


def skewness_with_error(
    datasets: Datasets, attributes: dict[str, Any], triad: Order
) -> tuple[Floats, Floats | None]:
    """G G G Γ with every outer spin +, extrapolated as the correlation is."""
    _check_screening(datasets, triad)
    found = _limit(datasets, attributes, triad)
    if found.error is None and not _resolves(datasets, triad, -1):
        log.warning("Warning: these modes decay within a step or two, so their skewness is rough.")
    return found.value, _error_map(datasets, attributes, triad, found)


def skewness_error(datasets: Datasets, attributes: dict[str, Any], triad: Order) -> Floats | None:
    if len(datasets["grids/used"]) == 1:
        return None
    return _error_map(datasets, attributes, triad, _limit(datasets, attributes, triad))


class _Skewness(NamedTuple):
    value: Floats
    error: float | None


def _error_map(
    datasets: Datasets, attributes: dict[str, Any], triad: Order, found: _Skewness
) -> Floats | None:
    """One number for the whole map: the step's largest error, and that of screening."""
    if found.error is None:
        return None
    relative = _uncertainty(datasets, triad) + attributes.get("unseen", 0.0)
    return np.full(found.value.shape, found.error + relative * np.abs(found.value).max())


def _limit(datasets: Datasets, attributes: dict[str, Any], triad: Order) -> _Skewness:
    scheme, steps = SCHEMES[attributes["scheme"]], attributes["steps"]
    if scheme.layered:  # the paper's scheme gives its numbers on any grid
        _require_resolution(datasets, attributes, triad)
    values = raw_skewness(datasets, attributes, triad)
    if len(values) == 1:
        return _Skewness(values[0], None)
    if _resolves(datasets, triad, 0):
        stiff = datasets.get("grids/stiff", np.zeros(0)) * attributes["tmax"]
        found = limit(values, scheme.orders, stiff, steps, axes=2)
        return _Skewness(found.value, _SAFETY * float(found.error.max()))
    # Straight lines between the points of the finest grid cannot ring.
    fine = resample(values[-1], steps, axes=2, points=2)
    common = math.gcd(*(len(value) - 1 for value in values[-2:]))
    last, before = (resample(value, common, axes=2, points=2) for value in values[:-3:-1])
    within_steps = _step(datasets, attributes, triad) ** 2 / 8 * np.abs(fine).max()
    return _Skewness(fine, _SAFETY * float(np.abs(last - before).max() + within_steps))


def _responses(datasets: Datasets, triad: Order, grid: int) -> Floats:
    """Of the three legs, on one of the grids that were used."""
    pairs, steps = datasets["grids/pair"], datasets["grids/used"][grid]
    return datasets[f"grids/{steps}/response"][pairs[:, 0] == pairs[:, -1]][list(triad)]


def _resolves(datasets: Datasets, triad: Order, grid: int) -> bool:
    return bool(resolved(_responses(datasets, triad, grid)).all())


def _step(datasets: Datasets, attributes: dict[str, Any], triad: Order) -> float:
    """The finest step, in decay times of the product of the three legs."""
    dt = attributes["tmax"] / int(datasets["grids/used"][-1])
    damped = datasets["grids/damping"][list(triad)].sum() * dt if "grids/damping" in datasets else 0
    left = float(np.prod(np.abs(_responses(datasets, triad, -1)[:, 1])))
    return float(damped if damped > _LONGEST_STEP else max(damped, -np.log(max(left, _ROUND_OFF))))


def _require_resolution(datasets: Datasets, attributes: dict[str, Any], triad: Order) -> None:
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


def _name(datasets: Datasets, triad: Order) -> str:
    return ",".join(map(str, datasets["mode"][list(triad)].tolist()))


def _uncertainty(datasets: Datasets, triad: Order) -> float:
    """How far screening may have moved a triad's vertex, relative to its size."""
    if "vertex/uncertainty" not in datasets:
        return 0.0
    row = lookup(np.array([triad]), datasets["vertex/triad"])[0]
    return float(np.append(datasets["vertex/uncertainty"], 0)[row])


def raw_skewness(datasets: Datasets, attributes: dict[str, Any], triad: Order) -> list[Floats]:
    """On each of the grids."""
    grids = (_Grid(datasets, attributes, triad, n) for n in datasets["grids/used"].tolist())
    return [grid.scheme.three_point(grid.legs, grid.bare) * grid.dt for grid in grids]


def vertex(datasets: Datasets, attributes: dict[str, Any], triad: Order, spins: str) -> Floats:
    """Γ on the finest grid, interpolated if the result is reported on another."""
    _check_screening(datasets, triad)
    grid = _Grid(datasets, attributes, triad, int(datasets["grids/used"][-1]))
    steps = attributes["steps"]

    def block(order: Order) -> Floats:
        return grid.blocks(np.array([[triad[leg] for leg in order]]), steps)[0]

    return grid.scheme.in_spins(block, spins) * (steps / datasets["t"][-1]) ** 2


def _check_screening(datasets: Datasets, triad: Order) -> None:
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
    def __init__(
        self, datasets: Datasets, attributes: dict[str, Any], triad: Order, steps: int
    ) -> None:
        self.scheme, self.dt = SCHEMES[attributes["scheme"]], attributes["tmax"] / steps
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

    def _rows(self, order: Order) -> np.ndarray:
        return np.stack(np.meshgrid(*(self.mixed[leg] for leg in order), indexing="ij"), axis=-1)

    def _bare(self, rows: np.ndarray) -> Floats:
        """As [row, spins]."""
        keys = product(rows, self.scheme.vertex_spins)
        return np.append(self.bare_values, 0)[lookup(keys, self.bare_keys)].reshape(len(rows), -1)

    def blocks(self, rows: np.ndarray, steps: int) -> Floats:
        """Γ as [row, spins, x, y]."""
        size, origin = (1 - self.scheme.earliest) * steps + 1, -self.scheme.earliest * steps
        blocks = np.zeros((len(rows), len(self.scheme.vertex_spins), size, size))
        found = lookup(rows, self.triads)
        if len(self.correction):
            stored = self.correction[found[found >= 0]]
            if steps != self.steps:
                stored = self.scheme.refine(stored[:, 0], steps)[:, None]
            blocks[found >= 0] = stored
        blocks[:, :, origin, origin] += self._bare(rows)
        return blocks

    def legs(self, order: Order) -> tuple[Floats, list[Floats]]:
        rows = self._rows(order)
        blocks = self.blocks(rows.reshape(-1, 3), self.steps)
        return blocks.reshape(*rows.shape[:3], *blocks.shape[1:]), [
            self.responses[n] for n in order
        ]

    def bare(self, order: Order) -> Floats:
        rows = self._rows(order)
        return self._bare(rows.reshape(-1, 3))[:, 0].reshape(rows.shape[:3])
