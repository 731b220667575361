"""The three-point function and the vertex of one triangle, from the grids that a result stores."""

import logging
import math
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.results.extrapolation import limit_where_smooth, resolved
from vrr_tn.runtime.memory import budget, format_bytes
from vrr_tn.schemes import SCHEMES
from vrr_tn.schemes.base import Order
from vrr_tn.tensor.keys import lookup, product

log = logging.getLogger("vrr_tn")

Datasets = dict[str, np.ndarray]


#: A vertex that screening has moved by more than this share of its size draws a warning.
_UNCERTAIN = 0.02


def skewness(datasets: Datasets, attributes: dict[str, Any], triad: Order) -> Floats:
    """G G G Γ with every outer spin +, extrapolated as the correlation is."""
    _check_screening(datasets, triad)
    values = raw_skewness(datasets, attributes, triad)
    pairs, smooth = datasets["grids/pair"], []
    for steps in datasets["grids/used"].tolist():
        own = datasets[f"grids/{steps}/response"][pairs[:, 0] == pairs[:, -1]]
        smooth.append(bool(resolved(own[list(triad)]).all()))
    if not smooth[-1]:
        log.warning("Warning: these modes decay within a step or two, so their skewness is rough.")
    if len(values) == 1:
        return values[0]
    orders = SCHEMES[attributes["scheme"]].orders
    return limit_where_smooth(values, orders, attributes["steps"], smooth[0], axes=2)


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
    name, row = ",".join(map(str, datasets["mode"][list(triad)].tolist())), np.array([triad])
    if lookup(row, datasets["vertex/dropped"])[0] >= 0:
        raise InputError(
            f"Screening dropped the triangle ({name}), since it hardly moves C. "
            f"Solve with --triangle {name} to keep it."
        )
    moved = np.append(datasets["vertex/uncertainty"], 0)[lookup(row, datasets["vertex/triad"])[0]]
    if moved > _UNCERTAIN:
        log.warning(
            "Warning: screening leaves the triangle (%s) uncertain by %.0f%% or more. "
            "Solve with --triangle %s to converge it.",
            *(name, 100 * min(moved, 1), name),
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
        needed = 8 * (3 * blocks + 20) * ((1 - 2 * self.scheme.earliest) * steps) ** 2
        if needed > 1e9 and needed > budget(None):
            raise InputError(
                f"A map over two times of {steps:,} steps needs {format_bytes(needed)}, more than "
                "is free. Solve with fewer --steps."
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
