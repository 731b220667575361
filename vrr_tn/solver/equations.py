"""The part of an iteration that is not diagrams: from Σ to the propagator."""

from typing import Protocol

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.evaluator import Evaluator
from vrr_tn.schemes.base import stationary
from vrr_tn.solver import fdt, prediction
from vrr_tn.solver.dyson import Dyson
from vrr_tn.solver.state import Fields

#: The most that was seen to reach C of a vertex's residual, over VRR, KPZ and a triad.
_VERTEX_INTO_C = 0.07


class Equations(Protocol):
    def solve(self, window: range, diagrams: Floats, response: Floats) -> tuple[Floats, Floats]:
        """The new response and Σ, from the sum of Σ's diagrams and the response that gave it."""

    def lines(self, window: range, response: Floats) -> Floats:
        """The propagator, as the diagrams take it."""

    def accept(self, window: range, fields: Fields) -> None:
        """Take up layers that an earlier run has settled."""

    def guess(self, fields: Fields, layer: int, like: Fields | None) -> Fields:
        """At the next layer."""

    def distance(self, old: Fields, new: Fields) -> float:
        """The residual of an iteration."""


class InEquilibrium:
    """Dyson's equation gives R, and the FDT gives C."""

    def __init__(self, evaluator: Evaluator, influence: Floats | None) -> None:
        plan, self._grid, self._dt = evaluator.plan, evaluator.grid, evaluator.dt
        self._plan, blocks = plan, plan.blocks
        self.dyson = Dyson(plan, self._grid.steps, self._dt, stiff=evaluator.stiff)
        self.vertex_scale = float(np.abs(blocks.gamma[1]).max(initial=0)) or 1.0
        share = (1.0 if influence is None else _VERTEX_INTO_C) / self.vertex_scale
        influence = np.ones(blocks.count) if influence is None else influence
        self._pair_weights = influence[blocks.pairs[:, :1]]
        legs = blocks.vertex[:, :3] if plan.dressed else np.zeros((0, 3), int)
        self._block_weights = share * influence[legs].min(axis=1)
        self._damping = plan.blocks.damping[blocks.pairs[:, 0]]
        self._damping *= self._dt * evaluator.stiff
        self._reciprocal = fdt.reciprocity(blocks.pairs)

    def solve(self, window: range, diagrams: Floats, response: Floats) -> tuple[Floats, Floats]:
        lags, self_energy = self._grid.lags(window), self._reciprocal(diagrams)
        response = self._reciprocal(self.dyson.solve(self_energy, lags))
        if lags.start == 0:
            self_energy[:, 0] = self.dyson.initial
        return response, self_energy

    def lines(self, window: range, response: Floats) -> Floats:
        first = self._grid.lags(window).start
        return fdt.propagator(response, stationary(self._plan.scheme), first, self._damping)

    def accept(self, window: range, fields: Fields) -> None:
        self.dyson.solve(fields.self_energy, self._grid.lags(window))

    def guess(self, fields: Fields, layer: int, like: Fields | None) -> Fields:
        """Σ and Γ are continued from the layers before. R then follows, however stiff it is."""
        self_energy, correction = prediction.next_layer(fields, self._grid, layer, like)
        if layer == 1:  # Σ(0) says little, if damping ends most of it within the step
            self_energy = like.self_energy[:, 1:2] if like else self.dyson.faded[:, None]
        response = self._reciprocal(self.dyson.solve(self_energy, slice(layer, layer + 1)))
        if self._plan.dressed and self._plan.blocks.kept:
            correction *= self._plan.blocks.share_alive(layer, self._dt)[:, None]
        return Fields(response, correction, self_energy)

    def distance(self, old: Fields, new: Fields) -> float:
        """The largest change of R, or of a block of Γ summed over the window and in units of γ."""
        response = np.abs(new.response - old.response) / np.maximum(1, np.abs(old.response))
        vertex = np.abs(new.correction - old.correction).sum(axis=1) * self._block_weights
        return float(np.maximum((response * self._pair_weights).max(), vertex.max(initial=0)))
