"""What three grids say about R as dt → 0, and about its error."""

import math
from collections.abc import Sequence

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.results.extrapolation import resample
from vrr_tn.results.limit import limit
from vrr_tn.solver.grids import reported_steps
from vrr_tn.solver.settings import Settings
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


def limit_of_response(
    plan: Plan, tmax: float, responses: Sequence[Floats], pairs: int
) -> tuple[Floats, Floats]:
    """R and an estimate of its error, as [pair of modes, time] for the first `pairs`."""
    coarse, fine = (responses[n].shape[1] - 1 for n in (0, -1))
    steps, stiff = reported_steps(fine), dampings(plan) * tmax
    rests = [(own - bare_response(plan, tmax, own.shape[1] - 1))[:pairs] for own in responses]
    found = limit(rests, plan.scheme.orders, stiff, steps)

    damping = np.asarray(plan.model.damping(), float)[plan.blocks.pairs[:pairs]] * tmax
    kinked = np.arange(steps + 1) * coarse <= _KINKED * steps
    own = damping.max(axis=1, keepdims=True) * bool(len(stiff))
    damping = np.maximum(damping.max(axis=1, keepdims=True), stiff.max(initial=0) * kinked)
    spread = np.max([np.abs(resample(rest, steps) - found.value) for rest in rests], axis=0)
    error = np.maximum(found.error, _SPREADS * np.minimum(1, damping / coarse) ** 2 * spread)
    error[:, 1:2] += np.minimum(_FIRST_STEP, (own / fine) ** 3 / _CUBED) * np.abs(rests[-1][:, 1:2])
    error += unseen(plan, tmax, fine) * sensitivity(found.value)

    # Its running maximum, two coarse steps ahead, does not vanish where a difference changes sign.
    ahead = np.minimum(np.arange(steps + 1) + math.ceil(2 * steps / coarse), steps)
    error = np.maximum.accumulate(error, axis=1)[:, ahead]
    error[:, 0] = 0
    return found.value + bare_response(plan, tmax, steps)[:pairs], error


def sensitivity(rest: Floats) -> Floats:
    """About how far R moves if its rate of decay doubles, given what the couplings add to it."""
    return np.minimum(np.abs(rest), _SENSITIVITY)


def steps_to_see(
    plan: Plan, settings: Settings, rungs: Sequence[int], effect: float = _SENSITIVITY
) -> int:
    """The first grid that follows the damping well enough for the accuracy, or else the last."""
    allowed = (settings.accuracy or math.inf) / max(effect, 1e-300)
    return next((n for n in rungs if unseen(plan, settings.tmax, n) <= allowed), rungs[-1])


def unseen(plan: Plan, tmax: float, steps: int) -> float:
    """The relative error of the rates of decay that all grids up to this one share."""
    return plan.stiffness.unseen(tmax / steps) if len(dampings(plan)) else 0.0


def envelope(error: Floats, steps: int) -> Floats:
    """An error from a coarse grid on another: its running maximum, one coarse step ahead."""
    coarse = error.shape[1] - 1
    ahead = np.minimum(np.ceil(np.arange(steps + 1) * coarse / steps).astype(int) + 1, coarse)
    return np.maximum.accumulate(error, axis=1)[:, ahead] * (np.arange(steps + 1) > 0)
