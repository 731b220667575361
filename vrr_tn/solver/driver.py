"""The fixed-point iteration of [G, Γ] on one grid (Eq. 26 of the paper), for every closure.

It converges one window of layers after another. A march takes the layers one at a time, and a
sweep takes the whole grid as its only window.
"""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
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
    Solution,
)
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.state import History, State
from vrr_tn.time.sliding import SlidingGrid

#: Iterations of one window, after which it is not going to converge.
MOST_ITERATIONS = 300
#: The least share of a change that is taken to be left after it, however fast changes shrink.
_LEAST_LEFT = 0.05
#: The same with no inner iterations. In equilibrium what is left adds up over the layers.
_LEFT_IN_TWO_TIMES = 0.25
#: The iterates that a hurried iteration mixes, if its scheme mixes none.
_HURRIED_HISTORY = 4
#: Guessing the last m layers moves C by about m to the first power over the second number, times
#: what the guess before them missed. At most one layer in the third number is guessed.
_COASTING_POWER, _COASTING_GAIN, _COASTED = 3.5, 6, 6
#: Added to the diagonal, so that residuals that are nearly parallel can still be solved for.
_RIDGE = 1e-10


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
        self._influence, self._overlaps, self._newest = influence, np.zeros((0, 0)), np.zeros(0)
        self.history = evaluator.history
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

    def overlaps(self, iterates: History) -> Floats:
        """The scalar products of their residuals. Those of the last call are not computed again."""
        known, residuals = self._overlaps, [residual for _, residual in iterates]
        kept = len(known) and len(residuals) > 1 and self._newest is residuals[-2]
        gram, old = np.zeros((len(residuals),) * 2), len(residuals) - 1 if kept else 0
        gram[:old, :old] = known[len(known) - old :, len(known) - old :]
        for i in range(old, len(residuals)):
            gram[i] = gram[:, i] = [np.vdot(residuals[i], other).real for other in residuals]
        self._overlaps, self._newest = gram, residuals[-1]
        return gram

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


def iterate(
    machine: Machine, size: Footprint, state: State, stop: Stop, like: Sequence[Fields] = ()
) -> Iterator[State]:
    """Yield the state after each sweep or each layer. It is always finite.

    The last one's status says why it is the last. `like` is the solution of a similar problem on
    each level of the same grid, which improves a march's guesses.
    """
    if state.status != "running":
        return
    if size.is_large or (
        machine.rounds and stop.influence is not None and size.plan.scheme.is_causal
    ):
        influence = np.ones(size.plan.blocks.count) if stop.influence is None else stop.influence
        stop = replace(stop, influence=influence, hurried=True)
    update = Update(machine.evaluator(size.on_level(size.grid.level(0))), stop.influence)
    if state.settled is None:
        yield from _converge(state, state.grid.layers, update, stop)
    elif isinstance(size.grid, SlidingGrid):
        yield from _slide(size, size.grid, state, update, stop)
    else:
        yield from _nest(size, state, update, stop, like)


def _slide(
    size: Footprint, grid: SlidingGrid, state: State, update: Update, stop: Stop
) -> Iterator[State]:
    """March through one window after another."""
    for n in range(state.slid, grid.level_count):
        update.move_to(size.on_level(grid.level(n)))
        update.sliding.take_as_given(grid.given(n))
        for state in _march(state, update, stop, None, 0):  # noqa: B020
            if state.settled == grid.side:
                break
            yield state
        if state.settled != grid.side:
            return
        past = state.past if n else state.fields.propagator[:, :0]
        whole, held = update.sliding.with_past(state.fields, past), grid.held(n, grid.side)
        if n == grid.level_count - 1:
            yield replace(state, past=grid.picked(whole, grid.shown_among(held)))
            return
        given = grid.given(n + 1)
        past = grid.picked(whole, np.searchsorted(held, grid.held(n + 1, given)))
        fields = state.fields.slide(state.level, grid.steps - given)
        state = replace(state, fields=fields, settled=given, slid=n + 1, past=past)


def _nest(
    size: Footprint, state: State, update: Update, stop: Stop, like: Sequence[Fields]
) -> Iterator[State]:
    """March through one level after another, if there are several."""
    given = 0
    for n, level in enumerate(map(size.on_level, size.grid.levels())):
        if n:
            head, given = update.nested.head(state.inner[n - 1]), level.grid.inherited
            update.move_to(level)
            update.inherit(head)
            if n == len(state.inner) and not state.settled:
                state.fields.write(level.grid, head.layers, head.fields)
                state = replace(state, settled=given)
        if n < len(state.inner):  # an earlier run has solved it, so only its weights are needed
            rest = level.grid.layers[given:]
            update.marching.accept(rest, state.inner[n].part(level.grid, rest))
            continue
        for state in _march(state, update, stop, like[n] if like else None, given):  # noqa: B020
            yield state
        if state.status != "running":
            return
        inner = (*state.inner, state.fields)
        state = replace(state, fields=update.regime.start(level.grid), settled=0, inner=inner)


def march(machine: Machine, size: Footprint, stop: Stop, like: Sequence[Fields] = ()) -> State:
    """March over a whole grid from its start, and return the last state."""
    start = State(size.grid, regime_of(size.plan).start(size.grid), settled=0)
    return deque(iterate(machine, size, start, stop, like), maxlen=1).pop()


def sweep(machine: Machine, size: Footprint, stop: Stop, guess: Solution) -> State:
    """Sweep a whole grid from a solution on another, and return the last state."""
    start = State(size.grid, regime_of(size.plan).refined(guess, size.grid), None)
    return replace(deque(iterate(machine, size, start, stop), maxlen=1).pop(), iterates=())


def _march(
    state: State, update: Update, stop: Stop, like: Fields | None, given: int
) -> Iterator[State]:
    """Solve the rest of one level, whose first layers were `given` by the one inside it."""
    grid, fields = state.level, state.fields
    if settled := range(given, state.settled or 0):
        update.accept(settled, fields.part(grid, settled))
    for n in grid.layers[given + len(settled) :]:
        window = range(n, n + 1)
        layer = solve_layer(update, fields, n, stop, like)
        residuals = tuple(
            map(max, itertools.zip_longest(state.residuals, layer.residuals, fillvalue=0.0))
        )
        if layer.status == "not_converged":  # an earlier layer may have taken longer, and settled
            residuals = residuals[: len(layer.residuals)]
        if layer.status != "converged":
            yield replace(state, status=layer.status, residuals=residuals)
            return
        fields.write(grid, window, layer.fields)
        ends = n == grid.steps and state.finished_levels == state.grid.level_count - 1
        status = "converged" if ends else "running"
        state = replace(state, settled=n + 1, status=status, residuals=residuals)
        update.coasts = n < grid.steps and (update.coasts or _may_coast(state, layer, update, stop))
        if not update.coasts:  # a checkpoint would not say that it does
            yield state


def _may_coast(state: State, layer: State, update: Update, stop: Stop) -> bool:
    """Whether the rest of a level can do with a guessed vertex.

    The last layers cost the most, are guessed best, and have little time left to act on C. The last
    of an inner level does not act at all. A screened run is never continued to a later time.
    """
    plan, left = update.plan, state.level.side - (state.settled or 0)
    if not (stop.hurried and plan.dressed and plan.scheme.is_causal):
        return False
    if state.finished_levels < state.grid.nested:
        return left == 1 and update.is_large
    missed = layer.residuals[0] / _least_left(plan) * left**_COASTING_POWER / _COASTING_GAIN
    return plan.blocks.kept is not None and missed <= stop.tol and _COASTED * left <= state.steps


def _least_left(plan: Plan) -> float:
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
    return deque(_converge(guess, range(n, n + 1), update, stop), maxlen=1).pop()


def _converge(state: State, window: range, update: Update, stop: Stop) -> Iterator[State]:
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
                least = _least_left(update.plan)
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
    if status == "running" and (history := update.history or _HURRIED_HISTORY * stop.hurried):
        new, iterates = _accelerated(state.fields, new, iterates[1 - history :], window, update)
    return State(state.grid, new, None, status, residuals, iterates)


def _has_stalled(residuals: tuple[float, ...], patience: int | None) -> bool:
    if patience is None or len(residuals) <= patience:
        return False
    return 2 * min(residuals[-patience:]) > min(residuals[:-patience])


def _accelerated(
    old: Fields, new: Fields, iterates: History, window: range, update: Update
) -> tuple[Fields, History]:
    """Anderson acceleration: the mixture of the last few iterates whose residual is least."""
    image = np.concatenate([new.propagator.ravel(), new.correction.ravel()])
    change = image - np.concatenate([old.propagator.ravel(), old.correction.ravel()])
    size, step = new.propagator.size, update.plan.scheme.iteration.step
    image = image if step == 1 else image - (1 - step) * change
    parts = zip(np.split(change, [size]), new, update.equations.weights(window, old), strict=False)
    residual = np.concatenate([(weight * x.reshape(own.shape)).ravel() for x, own, weight in parts])
    iterates = (*iterates, (image, residual))
    gram = update.overlaps(iterates)
    norms = np.sqrt(np.diag(gram))
    if not np.isfinite(gram).all() or not norms.all():
        return new, ()
    scaled = gram / np.outer(norms, norms) + _RIDGE * np.eye(len(iterates))
    weights = np.linalg.solve(scaled, 1 / norms) / norms
    mixture = np.zeros_like(image)
    for weight, (earlier, _) in zip(weights / weights.sum(), iterates, strict=True):
        mixture += weight * earlier
    propagator = mixture[:size].reshape(new.propagator.shape)
    return Fields(
        propagator, mixture[size:].reshape(new.correction.shape), new.self_energy
    ), iterates
