"""Which grids a run solves, and in which order."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Ints
from vrr_tn.compiler.plan import Plan
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.results.extrapolation import resolved
from vrr_tn.results.limit import STIFF
from vrr_tn.solver.nesting import RATIO
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.start import dampings, decay_rates, is_listed
from vrr_tn.solver.state import State
from vrr_tn.solver.two_time import grids as two_time_grids

#: Grids in one extrapolation.
RICHARDSON = 3
#: The number of steps of which that of an extrapolated result is a multiple.
_REPORTED = 20
#: How many times longer a step may be for a mode that is only carried than for a reported one.
_CARRIED_STEP = 1.8
#: And how many times longer again among species, where the fastest modes are those of one alone.
#: A fifth more would make one loop unstable.
_AMONG_SPECIES = 1.4
#: A run that finds its own cut also fits its first grids to the accuracy, in these proportions.
#: It goes on with the usual ones from this many times the last.
_FITTED, _NEXT_RUNG = (3, 4, 5, 6), 1.2
#: For VRR, three grids have an estimated error of about a h^b, where h is the coarsest one's step
#: in decay times of the fastest reported mode.
_ERROR_FACTOR, _ERROR_POWER = 0.0145, 3.0
#: Within a damping time, the couplings change C by their rate over the damping. Nested grids
#: follow every damping for which that exceeds this share of the accuracy.
_UNSEEN_SHARE = 0.2
#: The longest step of the innermost of them, in those damping times.
_INNERMOST = 1.5
#: The first grids lie close together, since most runs end there and each costs steps⁴. The next
#: two are then doubled again and again.
_FIRST_RUNGS, _DOUBLED_RUNGS = (12, 18, 24, 30), (40, 60)


def ladder(plan: Plan, settings: Settings, *, rate: float | None = None) -> list[int]:
    """The numbers of steps to try. A `rate` of the fastest decay spares listing the couplings."""
    if settings.steps is not None:
        return [settings.steps]
    scheme = settings.scheme
    if not scheme.is_stationary:
        return _checked(two_time_grids.ladder(plan, settings.tmax), settings)
    rates = decay_rates(plan) if rate is None or settings.upto else np.array([rate])
    reported = rates[: settings.upto and settings.upto * plan.blocks.species].max()
    leeway = _AMONG_SPECIES if plan.dressed and plan.blocks.species > 1 else 1.0
    fastest = max(reported, rates.max() / _CARRIED_STEP / leeway)
    least = max(settings.tmax * fastest / scheme.longest_step, scheme.fewest_steps)
    rungs = list(itertools.takewhile(lambda steps: steps <= limits.STEPS, _rungs()))
    found = [steps for steps in rungs if steps >= least]
    if (rate is None or is_listed(plan)) and found and _has_kinks(plan, settings, found[0]):
        return _checked([steps for steps in _stiff_rungs(rungs) if steps >= least], settings)
    if settings.upto and found:
        least = max(least, likely_steps(settings, reported))
        first = [round(least * share / _FITTED[0]) for share in _FITTED]
        found = first + [steps for steps in found if steps >= _NEXT_RUNG * first[-1]]
        found = [steps for steps in found if steps <= limits.STEPS]
    return _checked(found, settings)


def is_stiff(plan: Plan, tmax: float, steps: int) -> bool:
    """Whether a grid needs weights that are fitted to the damping. A run's coarsest one decides,
    since grids can only be extrapolated if they follow one rule."""
    return plan.scheme.is_causal and float(np.max(plan.model.damping())) * tmax > steps


def nested_levels(plan: Plan, settings: Settings, coarsest: int) -> int:
    """How many finer grids each grid of a run holds, for the damping that its steps miss."""
    tmax, stiff = settings.tmax, is_stiff(plan, settings.tmax, coarsest)
    if settings.steps or not stiff or coarsest % RATIO or not _has_kinks(plan, settings, coarsest):
        return 0
    rates = dampings(plan)
    felt = rates[plan.stiffness.rates.max() > _UNSEEN_SHARE * (settings.accuracy or 0) * rates]
    return max(
        1, math.ceil(math.log(felt.max(initial=1 / tmax) * tmax / coarsest / _INNERMOST, RATIO))
    )


def _has_kinks(plan: Plan, settings: Settings, steps: int) -> bool:
    fastest = dampings(plan).max(initial=0)
    return fastest * settings.tmax / steps > STIFF


def _checked(found: list[int], settings: Settings) -> list[int]:
    if len(found) < RICHARDSON:
        what = "decay times" if settings.scheme.is_stationary else "periods or growth times"
        raise InputError(
            f"{option('tmax', settings.tmax)} spans more of this model's {what} than any grid "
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
    yield from _FIRST_RUNGS
    for doublings in itertools.count():
        yield from (steps << doublings for steps in _DOUBLED_RUNGS)


def _stiff_rungs(rungs: list[int]) -> list[int]:
    """A kink must not be interpolated, so all of these hold the times of a result."""
    return [_REPORTED, *(steps for steps in rungs if steps % _REPORTED == 0)]


def reported_steps(finest: int) -> int:
    """Extrapolated results always hold the multiples of tmax/20."""
    return _REPORTED * math.ceil(finest / _REPORTED)


def reportable(grids: Sequence[State], diagonal: Ints) -> bool:
    """Whether a run may end on these grids: a fast decay must not be interpolated to another."""
    finest = grids[-1].steps
    return reported_steps(finest) == finest or bool(resolved(grids[0].response[diagonal]).all())
