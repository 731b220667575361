"""Which grids a run solves, in which order, and what they say about the limit dt → 0."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.plan import Plan
from vrr_tn.errors import InputError
from vrr_tn.results.extrapolation import extrapolate, resample, resolved
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.start import bare_response, curvatures
from vrr_tn.solver.state import State

#: Grids in one extrapolation.
RICHARDSON = 3
#: How many times longer a step may be for a mode that is only carried than for a reported one.
_CARRIED_STEP = 1.8
#: A run that finds its own cut also fits its first grids to the accuracy, in these proportions.
#: It goes on with the usual ones from this many times the last.
_FITTED, _NEXT_RUNG = (3, 4, 5, 6), 1.2
#: For VRR, three grids have an estimated error of about a h^b, where h is the coarsest one's step
#: in decay times of the fastest reported mode.
_ERROR_FACTOR, _ERROR_POWER = 0.0145, 3.0


def ladder(plan: Plan, settings: Settings, *, rate: float | None = None) -> list[int]:
    """The numbers of steps to try. A `rate` of the fastest decay spares listing the couplings."""
    if settings.steps is not None:
        return [settings.steps]
    scheme = settings.scheme
    rates = np.sqrt(curvatures(plan)) if rate is None or settings.upto else np.array([rate])
    fastest = max(rates[: settings.upto].max(), rates.max() / _CARRIED_STEP)
    least = max(settings.tmax * fastest / scheme.longest_step, scheme.fewest_steps)
    rungs = itertools.takewhile(lambda steps: steps <= limits.STEPS, _rungs())
    found = [steps for steps in rungs if steps >= least]
    if settings.upto and found:
        least = max(least, likely_steps(settings, rates[: settings.upto].max()))
        first = [round(least * share / _FITTED[0]) for share in _FITTED]
        found = first + [steps for steps in found if steps >= _NEXT_RUNG * first[-1]]
        found = [steps for steps in found if steps <= limits.STEPS]
    if len(found) < RICHARDSON:
        raise InputError(
            f"--tmax {settings.tmax:g} spans more of this model's decay times than any grid "
            "can resolve. Shorten it."
        )
    return found


def likely_steps(settings: Settings, rate: float) -> float:
    """Of the coarsest of three grids that can be expected to reach the accuracy."""
    return settings.tmax * rate * (_ERROR_FACTOR / (settings.accuracy or 1)) ** (1 / _ERROR_POWER)


def first_answer(rungs: Sequence[int]) -> int:
    """The coarsest grid on which a run can end."""
    return rungs[:RICHARDSON][-1]


def _rungs() -> Iterator[int]:
    yield from (12, 18, 24, 30)  # close together, where most runs end and each costs steps⁴
    for doublings in itertools.count():
        yield from (40 << doublings, 60 << doublings)


def reported_steps(finest: int) -> int:
    """Extrapolated results always hold the multiples of tmax/20."""
    return 20 * math.ceil(finest / 20)


def reportable(grids: Sequence[State], diagonal: Ints) -> bool:
    """Whether a run may end on these grids: a fast decay must not be interpolated to another."""
    finest = grids[-1].steps
    return reported_steps(finest) == finest or bool(resolved(grids[0].response[diagonal]).all())


def limit(
    plan: Plan, settings: Settings, grids: Sequence[State], pairs: int
) -> tuple[Floats, Floats]:
    """R as dt → 0, and an estimate of its error, as [pair of modes, time] for the first `pairs`.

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
    return (best + bare_response(plan, settings.tmax, steps))[:pairs], error[:pairs]


def envelope(error: Floats, steps: int) -> Floats:
    """An error from a coarse grid on another: its running maximum, one coarse step ahead."""
    coarse = error.shape[1] - 1
    ahead = np.minimum(np.ceil(np.arange(steps + 1) * coarse / steps).astype(int) + 1, coarse)
    return np.maximum.accumulate(error, axis=1)[:, ahead] * (np.arange(steps + 1) > 0)
