"""The fixed-point iteration of [G, Γ] (Eq. 26 of the paper) on one window of layers."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.evaluator import Evaluator
from vrr_tn.compiler.footprint import Footprint
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations import regime_of
from vrr_tn.equations.regime import (
    Fields,
    Head,
    MarchingEquations,
    NestedEquations,
    SlidingEquations,
)
from vrr_tn.solver.mixing import Mixer
from vrr_tn.solver.state import State

#: Iterations of one window, after which it is not going to converge.
MOST_ITERATIONS = 300
#: The least share of a change that is taken to be left after it, however fast changes shrink.
_LEAST_LEFT = 0.05
#: The same with no inner iterations. In equilibrium what is left adds up over the layers.
_LEFT_IN_TWO_TIMES = 0.25


@dataclass(frozen=True)
class Stop:
    """The stopping rule for a window: a residual of `tol`, or else exactly `iterations`."""

    tol: float
    iterations: int | None = None
    #: In a screened run, how much of a change in each mode reaches those that are reported.
    #: Changes then count by what they do to C.
    influence: Floats | None = None
    #: Whether a residual is what an iteration is likely to have left, and not what it changed.
    hurried: bool = False
    #: The factor on the diagrams of the vertex, while a solution is continued from the bare one.
    strength: float = 1.0

    def status(self, residuals: tuple[float, ...]) -> str:
        if self.iterations is not None:
            return "iterations" if len(residuals) == self.iterations else "running"
        if residuals and residuals[-1] <= self.tol:
            return "converged"
        return "not_converged" if len(residuals) == MOST_ITERATIONS else "running"


class Update:
    """One iteration, [G, Γ] → [(g⁻¹ - Σ)⁻¹, γ + diagrams], on a window with earlier layers held."""

    def __init__(self, evaluator: Evaluator, influence: Floats | None = None) -> None:
        self.plan, self._evaluator = evaluator.plan, evaluator
        self.regime = regime_of(self.plan)
        self._influence, self.history = influence, evaluator.history
        self.mixer = Mixer(self.plan.scheme.iteration.step)
        #: Whether the vertex is taken as it is guessed, and its diagrams are left out.
        self.coasts, self.is_large = False, evaluator.is_large
        self.equations = self.regime.equations(evaluator.grid, influence)

    def __call__(self, window: range, fields: Fields, strength: float = 1.0) -> Fields:
        """While the diagrams with the most loops are held, inner iterations converge the rest."""
        plan, evaluator, propagator = self.plan, self._evaluator, fields.propagator
        self._set_propagator(window, propagator)
        evaluator.set_correction(window, fields.correction)
        correction = held = (
            fields.correction if self.coasts else evaluator.correction(window, plan.most_loops)
        )
        for _ in range(plan.inner_iterations):
            if plan.fewer_loops and not self.coasts:
                correction = held + evaluator.correction(window, plan.fewer_loops)
            correction = correction if strength == 1 else strength * correction
            if plan.scheme.iteration.newest_vertex:
                evaluator.set_correction(window, correction)
            diagrams = evaluator.self_energy(window)
            propagator, self_energy = self.equations.solve(window, diagrams, propagator)
            self._set_propagator(window, propagator)
        return Fields(propagator, correction, self_energy)

    def accept(self, window: range, fields: Fields) -> None:
        """Take up layers that an earlier run has converged."""
        self._set_propagator(window, fields.propagator)
        self._evaluator.set_correction(window, fields.correction)
        self.marching.accept(window, fields)

    def move_to(self, size: Footprint) -> None:
        """Go on to another level of the grid."""
        self._evaluator.rescale(size)
        self.equations = self.regime.equations(size.grid, self._influence)

    def inherit(self, head: Head) -> None:
        """Take up the first layers of a nested level."""
        self._evaluator.set_propagator(head.layers, head.propagator_weights)
        self._evaluator.set_correction(head.layers, head.fields.correction)
        self.nested.inherit(head)

    @property
    def marching(self) -> MarchingEquations:
        assert isinstance(self.equations, MarchingEquations)
        return self.equations

    @property
    def nested(self) -> NestedEquations:
        assert isinstance(self.equations, NestedEquations)
        return self.equations

    @property
    def sliding(self) -> SlidingEquations:
        assert isinstance(self.equations, SlidingEquations)
        return self.equations

    def _set_propagator(self, window: range, propagator: Floats) -> None:
        self._evaluator.set_propagator(window, self.equations.lines(window, propagator))


def least_left(plan: Plan) -> float:
    """The share of its change that a hurried iteration is taken to leave, unless it shows more."""
    if plan.inner_iterations > 1:
        return _LEAST_LEFT
    return 1.0 if plan.scheme.is_stationary else _LEFT_IN_TWO_TIMES


def solve_layer(
    update: Update, fields: Fields, n: int, stop: Stop, like: Fields | None = None
) -> State:
    """Converge layer n, from the `fields` before it. The state holds that layer alone."""
    with np.errstate(all="ignore"):
        guess = State(update.equations.grid, update.marching.guess(fields, n, like), None)
    return deque(converge(guess, range(n, n + 1), update, stop), maxlen=1).pop()


def converge(state: State, window: range, update: Update, stop: Stop) -> Iterator[State]:
    """Yield every iterate on a window. The state's fields are those of the window alone."""
    if stop.iterations == 0:
        state = replace(state, status="iterations")
        yield state
    before = 0.0
    while state.status == "running":
        with np.errstate(all="ignore"):
            new = update(window, state.fields, stop.strength)
            change = residual = update.equations.distance(state.fields, new)
            if stop.hurried:
                least = least_left(update.plan)
                residual *= np.clip(change / before, least, 1) if before else least
            elif before and update.plan.inner_iterations > 1 and window != state.grid.layers:
                # Inner iterations make changes shrink fast. What is left is the change times that
                # rate, and each layer so far may have left as much.
                residual *= np.clip(window.stop * change / before, _LEAST_LEFT, 1)
            state, before = _advance(state, new, residual, window, update, stop), change
        yield state


def _advance(
    state: State, new: Fields, residual: float, window: range, update: Update, stop: Stop
) -> State:
    most = update.regime.blown_up
    finite = np.abs(new.propagator).max() < most and np.isfinite(new.self_energy).all()
    if not (finite and residual < most):  # NaN lands here too
        return replace(state, status="diverged", iterates=())
    residuals, iterates = (*state.residuals, residual), state.iterates
    status, iteration = stop.status(residuals), update.plan.scheme.iteration
    if status == "running" and _has_stalled(residuals, iteration.patience):
        status = "not_converged"
    if status == "running" and (history := update.history):
        weights = update.equations.weights(window, state.fields)
        new, iterates = update.mixer(state.fields, new, iterates[1 - history :], weights)
    return State(state.grid, new, None, status, residuals, iterates)


def _has_stalled(residuals: tuple[float, ...], patience: int | None) -> bool:
    if patience is None or len(residuals) <= patience:
        return False
    return 2 * min(residuals[-patience:]) > min(residuals[:-patience])
