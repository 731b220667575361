"""A few realisations run ahead of an ensemble out of equilibrium, to find its time step.

The model alone cannot give that step, since the modes may grow far beyond their start. The
pilot has a seed of its own, so the step follows from the settings alone.
"""

import math
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.simulation.modes.evolving import BLOWN_UP, Evolving, Step

#: Its realisations, and the times at which it checks the step: few beside any ensemble.
_REALISATIONS, _CHECKS = 16, 24
#: How far one step without noise may lie from two half steps, against the size of a mode.
_STEP_ERROR = 5e-5
#: The share of a mode's variance that the same difference, with noise, may add up to.
_VARIANCE_ERROR = 1e-3
#: A mode's size is its largest spread, but at least these shares of its mean and of any other.
_OF_THE_MEAN, _OF_THE_LARGEST = 1e-2, 1e-3
#: A blow-up that comes after so many steps is put down to the model, and not to the step.
_STEPS_TO_A_BLOW_UP = 1_000
#: The least and the most by which one trial shortens the step for the next.
_LEAST_SHORTER, _MOST_SHORTER = 1.25, 4.0
#: The pilot alone would take hours over more.
_MOST_STEPS = 10**7


class Pilot(NamedTuple):
    substeps: int  # from one reported time to the next
    centre: Floats  # [member, t], near the mean
    reach: Floats  # each member's largest root mean square; infinite after a blow-up
    shorter: float  # how many times shorter the step should be


def find_step(dynamics: Evolving, damping: Floats, tmax: float, steps: int) -> Pilot:
    """`damping` is the rate at which each multiplet forgets an error."""
    substeps = 1
    while (pilot := run_pilot(dynamics, damping, tmax, steps, substeps)).shorter > 1:
        substeps = math.ceil(substeps * min(max(pilot.shorter, _LEAST_SHORTER), _MOST_SHORTER))
        if steps * substeps > _MOST_STEPS:
            raise InputError(
                f"This model needs more than {_MOST_STEPS:,} time steps to reach "
                f"{option('tmax', tmax)}. Lower {option('tmax')}, or choose the step with "
                f"{option('dt')}."
            )
    return pilot


def run_pilot(dynamics: Evolving, damping: Floats, tmax: float, steps: int, substeps: int) -> Pilot:
    random, total = np.random.default_rng(0), steps * substeps
    dt = tmax / total
    whole, half = dynamics.step(dt), dynamics.step(dt / 2)
    checked = set(np.linspace(0, total - 1, _CHECKS).astype(int).tolist())
    state, centre = dynamics.start(random, _REALISATIONS), np.zeros((dynamics.members, steps + 1))
    centre[:] = np.median(state, axis=1)[:, None]
    checks, lasted, power = {}, total, np.mean(state**2, axis=1)
    with np.errstate(all="ignore"):
        for n in range(total):
            later = dynamics.advanced(state, whole, whole.kicks(random, state.shape))
            if not np.abs(later).max() < BLOWN_UP:
                lasted = n
                break
            if n in checked:
                squares = _squares(dynamics, state, later, whole, half, random)
                checks[n] = np.add.reduceat(squares, dynamics.first, axis=1) / dynamics.sizes
                power = np.maximum(power, np.mean(later**2, axis=1))
            state = later
            if (n + 1) % substeps == 0:
                centre[:, (n + 1) // substeps] = np.median(state, axis=1)
        if lasted < total:  # no step is short enough for the time just before a blow-up
            power[:] = np.inf
            if lasted < _STEPS_TO_A_BLOW_UP:
                return Pilot(substeps, centre, power, _MOST_SHORTER)
            checks = {n: found for n, found in checks.items() if n <= lasted / 2}
        forgotten = np.maximum(1 / total, -np.expm1(-2 * dt * damping))
        shorter = _shorter(np.max(list(checks.values()), axis=0), forgotten)
    reach = np.sqrt(np.maximum(power, _OF_THE_LARGEST**2 * power.max()))
    return Pilot(substeps, centre, reach, shorter)


def _squares(
    dynamics: Evolving,
    state: Floats,
    later: Floats,
    whole: Step,
    half: Step,
    random: np.random.Generator,
) -> Floats:
    """For each member, the squares of its size and of the step's error without and with noise."""

    def error(noisy: bool) -> Floats:
        one, two = (half.kicks(random, state.shape) if noisy else None for _ in range(2))
        both = (one[1], half.decay(one[1]) + two[1]) if one and two else None
        fine = dynamics.advanced(dynamics.advanced(state, half, one), half, two)
        return np.mean((dynamics.advanced(state, whole, both) - fine) ** 2, axis=1)

    sizes = [x.var(axis=1) + (_OF_THE_MEAN * x.mean(axis=1)) ** 2 for x in (state, later)]
    quiet = error(False)
    return np.array([np.maximum(*sizes), quiet, error(True) if half.half_noise else 0 * quiet])


def _shorter(squares: Floats, forgotten: Floats) -> float:
    """The first error goes as dt⁵. The second's square goes as dt³, and adds up over 1/dt steps."""
    size, quiet, noisy = squares
    size = np.maximum(size, max(_OF_THE_LARGEST**2 * size.max(), np.finfo(float).tiny))
    needs = (
        (quiet / size / _STEP_ERROR**2) ** (1 / 10),  # the square of dt⁵
        np.sqrt(noisy / size / forgotten / _VARIANCE_ERROR),
    )
    return float(np.max(needs)) if np.isfinite(needs).all() else _MOST_SHORTER
