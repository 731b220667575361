"""The fixed-point iteration of [G, Γ] on one grid. It is the same for every closure."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.evaluator import Evaluator
from vrr_tn.compiler.plan import Plan
from vrr_tn.solver import anderson, dyson, fdt
from vrr_tn.solver.settings import Settings

#: A response or a residual this large is no longer on its way to a solution.
BLOWN_UP = 1e30
MOST_ITERATIONS = 300
SWEEPS = 3


@dataclass(frozen=True, eq=False)
class State:
    response: Floats  # [pair of modes, time]
    correction: Floats  # Γ - γ as [block, x, y]; no blocks if the closure adds nothing to γ
    self_energy: Floats  # the one that gave this response
    status: str = "running"
    residuals: tuple[float, ...] = ()
    memory: anderson.Memory = ()

    @property
    def steps(self) -> int:
        return self.response.shape[1] - 1


def iterate(state: State, evaluator: Evaluator, settings: Settings) -> Iterator[State]:
    """Every iterate, each finite. The last has a status that says why it is the last."""
    step = _Step(evaluator)
    if settings.iterations == 0:
        state = replace(state, status="iterations")
        yield state
    while state.status == "running":
        with np.errstate(all="ignore"):
            state = _advance(state, step, settings)
        yield state


def sweeps(plan: Plan) -> int:
    """How often an iteration evaluates all but the vertex diagrams with the most loops."""
    return 1 if plan.scheme.plain_iteration or not plan.cheaper else SWEEPS


def _advance(state: State, step: "_Step", settings: Settings) -> State:
    new = step(state)
    residual = step.distance(state, new)
    largest = np.max([residual, np.abs(new.response).max()])
    if not largest < BLOWN_UP or not np.isfinite(new.self_energy).all():  # NaN lands here too
        return replace(state, status="diverged", memory=())
    new = replace(new, residuals=(*state.residuals, residual))
    if len(new.residuals) == settings.iterations:
        return replace(new, status="iterations")
    if settings.iterations is None and residual <= settings.tol:
        return replace(new, status="converged")
    if settings.iterations is None and len(new.residuals) == MOST_ITERATIONS:
        return replace(new, status="not_converged")
    return new if settings.scheme.plain_iteration else step.accelerate(state, new)


class _Step:
    """[G, Γ] → [(g⁻¹ - Σ)⁻¹, γ + diagrams]."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.plan = evaluator, evaluator.plan
        blocks, scheme = self.plan.blocks, self.plan.scheme
        damping = np.asarray(self.plan.model.damping(), float) * evaluator.dt
        self.stencil = scheme.stencil(damping)
        weights = scheme.equal_time_weights(damping[blocks.gamma[0][:, 1:]].sum(axis=1))
        self.weighted = np.column_stack([dyson.initial_self_energy(self.plan, w) for w in weights])
        self.first = dyson.initial_self_energy(self.plan) * weights[0].any()
        self.vertex_scale = float(np.abs(blocks.gamma[1]).max(initial=0)) or 1.0

    def __call__(self, state: State) -> State:
        """While the diagrams with the most loops are held, the others catch up cheaply."""
        lines = fdt.propagator(state.response, self.plan.scheme)
        held = self.evaluator.correction(lines, state.correction, self.plan.dearest)
        for _ in range(sweeps(self.plan)):
            state = self._sweep(state, held)
        return state

    def _sweep(self, state: State, held: Floats) -> State:
        scheme, pairs = self.plan.scheme, self.plan.blocks.pairs
        lines = fdt.propagator(state.response, scheme)
        correction = held + self.evaluator.correction(lines, state.correction, self.plan.cheaper)
        vertex = state.correction if scheme.plain_iteration else correction
        self_energy = fdt.reciprocal(self.evaluator.self_energy(lines, vertex), pairs)
        response = dyson.invert(self_energy, self.weighted, pairs, self.stencil, self.evaluator.dt)
        self_energy[:, 0] = self.first
        return State(fdt.reciprocal(response, pairs), correction, self_energy)

    def distance(self, old: State, new: State) -> float:
        """The largest change of R, or of a block of Γ summed over its times and in units of γ."""
        response = np.abs(new.response - old.response) / np.maximum(1, np.abs(old.response))
        vertex = np.abs(new.correction - old.correction).sum(axis=(1, 2)) / self.vertex_scale
        return float(np.max([response.max(), vertex.max(initial=0)]))

    def accelerate(self, old: State, new: State) -> State:
        image = np.concatenate([new.response.ravel(), new.correction.ravel()])
        residual = image - np.concatenate([old.response.ravel(), old.correction.ravel()])
        size = new.response.size
        residual[size:] *= old.steps / self.vertex_scale
        mixed, memory = anderson.accelerate(old.memory, image, residual)
        return replace(
            new,
            response=mixed[:size].reshape(new.response.shape),
            correction=mixed[size:].reshape(new.correction.shape),
            memory=memory,
        )
