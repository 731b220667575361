"""Which grids a run solves, in which order, and what they say about the limit dt → 0."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.results.extrapolation import extrapolate, resample, resolved
from vrr_tn.solver.driver import State
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.start import bare_response, curvatures

#: Grids in one extrapolation.
RICHARDSON = 3
#: The longest step that is worth trying, in units of the fastest mode's decay time.
_COARSEST = {1: 0.2, 2: 0.8}


def ladder(plan: Plan, settings: Settings) -> list[int]:
    """The numbers of steps to try. A run on one grid climbs to it, since coarse ones are cheap."""
    fastest = math.sqrt(float(curvatures(plan).max()))
    least = settings.tmax * fastest / _COARSEST[settings.scheme.orders[0]]
    if settings.steps is None:
        least = max(least, 20 if settings.scheme.plain_iteration else 10)
        rungs = itertools.takewhile(lambda steps: steps <= limits.STEPS, _rungs())
        return [steps for steps in rungs if steps >= least]
    if settings.scheme.plain_iteration or settings.iterations is not None or not plan.dressed:
        return [settings.steps]
    halves = [settings.steps // share for share in (4, 2)]
    return [steps for steps in halves if steps >= max(least, 8)] + [settings.steps]


def _rungs() -> Iterator[int]:
    yield from (12, 18, 24, 30)  # close together, where most runs end and each costs steps⁴
    for doublings in itertools.count():
        yield from (40 << doublings, 60 << doublings)


def reported_steps(finest: int) -> int:
    """Extrapolated results always hold the multiples of tmax/20."""
    return 20 * math.ceil(finest / 20)


def reportable(grids: Sequence[State], diagonal: np.ndarray) -> bool:
    """Whether a run may end on these grids: a fast decay must not be interpolated to another."""
    finest = grids[-1].steps
    return reported_steps(finest) == finest or bool(resolved(grids[0].response[diagonal]).all())


def limit(plan: Plan, settings: Settings, grids: Sequence[State]) -> tuple[Floats, Floats]:
    """R as dt → 0, and an estimate of its error, as [pair of modes, time].

    The estimate is what the coarsest grid adds to the extrapolation from the others. Its running
    maximum is taken, one grid ahead, so that it does not vanish where that changes sign. A mode
    that decays within a step follows no power of dt, and gets twice the spread of the grids.
    """
    steps, orders = reported_steps(grids[-1].steps), settings.scheme.orders
    rests = [grid.response - bare_response(plan, settings.tmax, grid.steps) for grid in grids]
    best, second = (resample(extrapolate(rests[n:], orders), steps) for n in (0, 1))
    damping = np.asarray(plan.model.damping(), float)[plan.blocks.pairs].max(axis=1)
    stiff = np.minimum(1, damping * settings.tmax / grids[0].steps)[:, None] ** 2
    spread = np.max([np.abs(resample(rest, steps) - best) for rest in rests], axis=0)
    error = np.maximum.accumulate(np.maximum(np.abs(best - second), 2 * stiff * spread), axis=1)
    ahead = np.minimum(np.arange(steps + 1) + math.ceil(2 * steps / grids[0].steps), steps)
    error = error[:, ahead] + grids[-1].residuals[-1]
    error[:, 0] = 0
    return best + bare_response(plan, settings.tmax, steps), error
