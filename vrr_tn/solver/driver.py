"""Solve one grid, for every closure.

It converges one window of layers after another. A march takes the layers one at a time, and a
sweep takes the whole grid as its only window.
"""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from vrr_tn.compiler.footprint import Footprint
from vrr_tn.equations import regime_of
from vrr_tn.equations.regime import (
    Fields,
    Solution,
)
from vrr_tn.solver.iteration import Stop, Update, converge, least_left, solve_layer
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.state import State
from vrr_tn.time.sliding import SlidingGrid

#: Guessing the last m layers moves C by about m to the first power over the second number, times
#: what the guess before them missed. At most one layer in the third number is guessed.
_COASTING_POWER, _COASTING_GAIN, _COASTED = 3.5, 6, 6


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
        yield from converge(state, state.grid.layers, update, stop)
    elif isinstance(size.grid, SlidingGrid):
        yield from _slide(size, size.grid, state, update, stop)
    else:
        yield from _nest(size, state, update, stop, like)


def march(machine: Machine, size: Footprint, stop: Stop, like: Sequence[Fields] = ()) -> State:
    """March over a whole grid from its start, and return the last state."""
    start = State(size.grid, regime_of(size.plan).start(size.grid), settled=0)
    return deque(iterate(machine, size, start, stop, like), maxlen=1).pop()


def sweep(machine: Machine, size: Footprint, stop: Stop, guess: Solution) -> State:
    """Sweep a whole grid from a solution on another, and return the last state."""
    start = State(size.grid, regime_of(size.plan).refined(guess, size.grid), None)
    return replace(deque(iterate(machine, size, start, stop), maxlen=1).pop(), iterates=())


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
    missed = layer.residuals[0] / least_left(plan) * left**_COASTING_POWER / _COASTING_GAIN
    return plan.blocks.kept is not None and missed <= stop.tol and _COASTED * left <= state.steps
