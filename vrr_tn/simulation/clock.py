"""The time step, and the times at which a realisation is sampled."""

import math
from dataclasses import dataclass

from vrr_tn.errors import InputError, real_number
from vrr_tn.keywords import option
from vrr_tn.models.inputs import LEAST_POSITIVE
from vrr_tn.simulation.dynamics import Dynamics

#: Of one realisation. An ensemble of longer ones would never end.
MOST_TIME_STEPS = 10**9
#: A step may be this much too long, so that a dt typed with four digits still divides a lag.
_SLACK = 1e-3


@dataclass(frozen=True)
class Clock:
    dt: float
    substeps: int  # steps of dt from one sample to the next
    intervals: int  # between the samples of a realisation


def set_clock(
    dynamics: Dynamics, tmax: float, steps: int, dt: float | None, duration: float | None
) -> Clock:
    dt = (
        dynamics.longest_step(tmax) if dt is None else real_number(option("dt"), dt, LEAST_POSITIVE)
    )
    # Each realisation keeps its energy, so many short ones tell more than a few long ones.
    duration = 2 * tmax if duration is None else real_number(option("duration"), duration)
    return given_clock(tmax, steps, dt, duration)


def given_clock(tmax: float, steps: int, dt: float, duration: float) -> Clock:
    """Shorten the time step until it divides a lag, and round the duration to whole lags."""
    if duration < tmax:
        raise InputError(
            f"{option('duration')} cannot be {duration:g}. Give at least {option('tmax')}, "
            f"{tmax:g}."
        )
    lag = tmax / steps
    if not duration <= MOST_TIME_STEPS * min(dt, lag):
        raise InputError(
            f"A duration of {duration:g} in steps of {min(dt, lag):.3g} takes more than "
            f"{MOST_TIME_STEPS:,} steps. Lower {option('tmax')} or {option('duration')}, or raise "
            f"{option('dt')}."
        )
    substeps = max(1, math.ceil(lag / dt * (1 - _SLACK)))
    return Clock(lag / substeps, substeps, round(duration / lag))
