"""What three grids say about R as dt → 0, and about its error."""

import math
from collections.abc import Sequence

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.results.extrapolation import resample
from vrr_tn.results.limit import Limit, limit
from vrr_tn.solver.grids import reported_steps
from vrr_tn.solver.nesting import RATIO
from vrr_tn.solver.start import bare_response, dampings

#: Steps of the coarsest grid within which a damping leaves a kink that follows no power of dt.
_KINKED = 3
#: How many times the spread of the grids is counted where they follow none.
_SPREADS = 2.0
#: Only the finest grid has its first step. For a mode that dies within it, what the couplings add
#: there is off by at most this share, and by (ν dt)³ over the second number.
_FIRST_STEP, _CUBED = 0.5, 15.0
#: The most that a correlation moves, to first order, if its rate of decay doubles.
_SENSITIVITY = 0.4
#: Points at the start whose third differences show what has died away: enough for two of those.
_FIRST_POINTS = 5


def limit_of_response(
    plan: Plan, tmax: float, responses: Sequence[Floats], pairs: int, nested: int
) -> tuple[Floats, Floats]:
    """R and an estimate of its error, as [pair of modes, time] for the first `pairs`."""
    coarse, fine = (responses[n].shape[1] - 1 for n in (0, -1))
    steps, stiff = reported_steps(fine), dampings(plan) * tmax
    rests = [(own - bare_response(plan, tmax, own.shape[1] - 1))[:pairs] for own in responses]
    found = limit(rests, plan.scheme.orders, stiff, steps, nested=nested > 0)
    if nested:
        error = found.error + _before_shared_times(plan, tmax / RATIO**nested, rests, found)
    else:
        error = _with_kinks(plan, tmax, rests, found)
    error += unseen(plan, tmax, fine, nested) * np.minimum(np.abs(found.value), _SENSITIVITY)

    # Its running maximum, two coarse steps ahead, does not vanish where a difference changes sign.
    ahead = np.minimum(np.arange(steps + 1) + math.ceil(2 * steps / coarse), steps)
    error = np.maximum.accumulate(error, axis=1)[:, ahead]
    error[:, 0] = 0
    return found.value + bare_response(plan, tmax, steps)[:pairs], error


def _before_shared_times(plan: Plan, span: float, rests: Sequence[Floats], found: Limit) -> Floats:
    """The error of nested grids at early times, where only the finest of the three has values.

    It is like that at the first shared times, and more for what has died away by then. `span` is
    that of the innermost grid.
    """
    finest = rests[-1]
    steps = finest.shape[1] - 1
    first = steps // math.gcd(*(rest.shape[1] - 1 for rest in rests))
    early = np.abs(found.value - finest)[:, : 2 * first + 1].max(axis=1)
    fleeting = np.abs(np.diff(finest[:, :_FIRST_POINTS], 3)).max(axis=1)
    share = min(1.0, (dampings(plan).max() * span / steps / 2) ** 2)
    return (_SPREADS * (early + share * fleeting))[:, None]


def _with_kinks(plan: Plan, tmax: float, rests: Sequence[Floats], found: Limit) -> Floats:
    """The error, with that of the first steps of grids that hold no finer ones."""
    coarse, fine, steps = (own.shape[1] - 1 for own in (rests[0], rests[-1], found.value))
    stiff = dampings(plan) * tmax
    damping = plan.blocks.damping[plan.blocks.pairs[: len(rests[0])]] * tmax
    kinked = np.arange(steps + 1) * coarse <= _KINKED * steps
    own = damping.max(axis=1, keepdims=True) * bool(len(stiff))
    damping = np.maximum(damping.max(axis=1, keepdims=True), stiff.max(initial=0) * kinked)
    spread = np.max([np.abs(resample(rest, steps) - found.value) for rest in rests], axis=0)
    error = np.maximum(found.error, _SPREADS * np.minimum(1, damping / coarse) ** 2 * spread)
    error[:, 1:2] += np.minimum(_FIRST_STEP, (own / fine) ** 3 / _CUBED) * np.abs(rests[-1][:, 1:2])
    return error


def unseen(plan: Plan, tmax: float, steps: int, nested: int) -> float:
    """The relative error of the rates of decay that all grids up to this one share."""
    return plan.stiffness.unseen(tmax / steps / RATIO**nested) if len(dampings(plan)) else 0.0


def envelope(error: Floats, steps: int) -> Floats:
    """An error from a coarse grid on another: its running maximum, one coarse step ahead."""
    coarse = error.shape[1] - 1
    ahead = np.minimum(np.ceil(np.arange(steps + 1) * coarse / steps).astype(int) + 1, coarse)
    return np.maximum.accumulate(error, axis=1)[:, ahead] * (np.arange(steps + 1) > 0)
