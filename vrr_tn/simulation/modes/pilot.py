"""The pilot: a few realisations that run ahead of the ensemble, and find its time step.

The model alone cannot give the step, since the modes may grow far beyond their start. The pilot
has a seed of its own, so the step follows from the settings alone.

A step is judged against two half steps, at some evenly spread times. That can miss a burst between
those times, and a transient that is over within a half step. So a step that passes is also tested
at every other time, and against steps that grow from the model's fastest time.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.simulation.ensemble import Sampling
from vrr_tn.simulation.modes.exponential import Exponential
from vrr_tn.simulation.modes.integrator import ModeEquations

#: The realisations, and the evenly spread checks: few beside any ensemble.
_REALISATIONS, _CHECKS = 16, 24
#: How far one step without noise may lie from two half steps, against the size of a mode.
_STEP_ERROR = 5e-5
#: The fraction of a mode's variance that the same difference, with noise, may add up to.
_VARIANCE_ERROR = 1e-3
#: A mode's size is its largest spread, but at least these fractions of the change in its mean, and
#: of any mode that has the same unit.
_OF_THE_MEAN, _OF_THE_LARGEST = 1e-2, 1e-3
#: Nor is it less than this fraction of the mode's terms, whose round-off may be all that it holds.
_OF_ITS_TERMS = 1e-9
#: The further tests take the worst of far more steps, so they allow a step this much longer.
_LEEWAY = 1.5
#: Half steps can miss what the linear terms do, if a step lasts more than so many of their times.
_STIFF = 4
#: Growing steps save time if the samples are more than so many of those times apart.
_VERY_STIFF = 100
#: The floats of the states that are tested together, which saves the overhead of each step.
_FLOATS_AT_ONCE = 2**14
#: A blow-up is due to the model if it comes after so many steps, and if a shorter step delays it
#: by less than this factor.
_STEPS_TO_A_BLOW_UP, _DELAY = 1_000, 1.05
#: The least and the most by which one trial shortens the step for the next.
_LEAST_SHORTER, _MOST_SHORTER = 1.25, 4.0
#: The pilot alone would take hours over more.
_MOST_STEPS = 10**7


class Pilot(NamedTuple):
    """What a pilot finds."""

    sampling: Sampling
    centre: Floats  # [member, t], near the mean
    amplitude: Floats  # each member's largest root mean square; infinite after a blow-up
    shorter: float  # how many times shorter the step should be
    further: float  # the same by the further tests
    lasted: float = math.inf  # the time of a blow-up


def find_step(
    scheme: Exponential,
    tmax: float,
    steps: int,
    start: Floats | None = None,
    substeps: int = 1,
    most_steps: int = _MOST_STEPS,
) -> Pilot:
    """Run pilots with shorter and shorter steps, until one is accurate enough.

    If the first step alone would pass over a fast transient, the steps grow from its time. That is
    not done for a run that goes on from the state `start`.
    """
    lasted, lag = 0.0, tmax / steps
    noisy, tests = scheme.equations.evolution.noise.any(), _Tests(scheme)
    octaves = tests.octaves(lag) if start is None and tests.misses_the_start(lag) else 0
    while True:
        pilot = run_pilot(scheme, Sampling(lag / substeps, substeps, steps, octaves), start)
        # Noise differs from trial to trial, and so does the time of a blow-up.
        delayed = not noisy and _DELAY * lasted < pilot.lasted < math.inf
        shorter = _MOST_SHORTER if delayed else pilot.shorter
        if shorter <= 1 and (shorter := pilot.further) <= _LEEWAY:
            return pilot
        substeps = math.ceil(substeps * min(max(shorter, _LEAST_SHORTER), _MOST_SHORTER))
        lasted = pilot.lasted
        if steps * substeps > most_steps:
            raise InputError(
                f"This model needs more than {most_steps:,} time steps to reach "
                f"{option('tmax', tmax)}. Lower {option('tmax')}, or choose the step with "
                f"{option('dt')}."
            )


def run_pilot(scheme: Exponential, sampling: Sampling, start: Floats | None = None) -> Pilot:
    """Run the pilot with these time steps, and estimate their error."""
    equations, tests, total = scheme.equations, _Tests(scheme), sampling.time_steps
    random = np.random.default_rng(0)
    checked = set(np.linspace(0, total - 1, _CHECKS).astype(int).tolist())
    state = (
        equations.draw(random, _REALISATIONS) if start is None else start[:, :_REALISATIONS].copy()
    )
    centre = np.zeros((equations.members, sampling.intervals + 1))
    centre[:] = np.median(state, axis=1)[:, None]
    checks, stiff, power = {}, {}, np.mean(state**2, axis=1)
    time, lasted = 0.0, math.inf
    with np.errstate(all="ignore"):
        for n, (dt, sample) in enumerate(_steps(sampling)):
            whole = scheme.of_length(dt)
            later = whole(state, whole.kicks(random, state.shape))
            if not np.abs(later).max() < scheme.limit:
                lasted = time
                break
            tests.add_step(state, dt)
            if n in checked:
                checks[n] = tests.against_halves(state, later, dt, random)
                stiff[n] = tests.against_growing_steps(state, dt)
                power = np.maximum(power, np.mean(later**2, axis=1))
            state, time = later, time + dt
            if sample:
                centre[:, sample] = np.median(state, axis=1)
        centre += equations.origin
        if lasted < math.inf:  # no step is short enough for the time just before a blow-up
            power[:] = np.inf
            if n < _STEPS_TO_A_BLOW_UP:
                return Pilot(sampling, centre, power, _MOST_SHORTER, 0, lasted)
            checks = {step: found for step, found in checks.items() if step <= n / 2}
        size, quiet, noisy = np.max(list(checks.values()), axis=0)
        # The fraction of an error in a variance that damping removes in one step.
        decay = np.maximum(1 / total, -np.expm1(-2 * sampling.dt * equations.damping))
        shorter = tests.shortening(size, quiet, noisy / decay)
        missed = np.max([stiff[step] for step in checks], axis=0)
        if lasted == math.inf:
            size, missed = np.maximum([size, missed], tests.over_all_steps())
        further = tests.shortening(size, missed)
    amplitude = np.sqrt(floored(equations, power, of_members=True))
    return Pilot(sampling, centre, amplitude, shorter, further, lasted)


def floored(
    equations: ModeEquations,
    squares: Floats,
    of_members: bool = False,
    share: float = _OF_THE_LARGEST,
) -> Floats:
    """Raise each size to a share of the largest that is known to have the same unit."""
    family = equations.family.repeat(equations.sizes) if of_members else equations.family
    largest = np.zeros(len(family))
    np.maximum.at(largest, family, squares)
    return np.maximum(squares, share**2 * largest[family])


def _steps(sampling: Sampling) -> Iterator[tuple[float, int]]:
    """Each time step, with the number of the sample that follows it, or else 0."""
    for interval in range(sampling.intervals):
        legs = sampling.legs(interval)
        left = sum(steps for _, steps in legs)
        for dt, steps in legs:
            for _ in range(steps):
                left -= 1
                yield dt, 0 if left else interval + 1


class _Tests:
    """Tests of a time step. Sizes and errors are mean squares, one for each multiplet."""

    def __init__(self, scheme: Exponential) -> None:
        self._scheme, self._equations = scheme, scheme.equations
        self._start = self._equations.for_members(self._equations.evolution.mean)
        self._waiting: list[Floats] = []
        self._dt, self._largest = 0.0, np.zeros((2, len(self._equations.sizes)))

    def octaves(self, dt: float) -> int:
        """The doublings from the fastest time of the linear terms to `dt`; 0 if there are few."""
        times = dt * self._equations.fastest_rate
        return math.ceil(math.log2(times)) if times > _STIFF else 0

    def misses_the_start(self, dt: float) -> bool:
        """Whether a first step of `dt` is wrong, and so long that growing steps save time."""
        if dt * self._equations.fastest_rate <= _VERY_STIFF:
            return False
        state = self._equations.draw(np.random.default_rng(0), _REALISATIONS)
        with np.errstate(all="ignore"):
            size = self._size(state, self._scheme.of_length(dt)(state, None))
            return self.shortening(size, self.against_growing_steps(state, dt)) > _LEEWAY

    def against_halves(
        self, state: Floats, later: Floats, dt: float, random: np.random.Generator
    ) -> Floats:
        """The size, and the step's error without and with noise."""
        whole, half = self._scheme.of_length(dt), self._scheme.of_length(dt / 2)
        quiet = self._mean_square(whole(state, None) - half(half(state, None), None))
        one, two = (half.kicks(random, state.shape) for _ in range(2))
        noisy = 0 * quiet
        if one and two:
            both = one[1], half.decay(one[1]) + two[1]
            noisy = self._mean_square(whole(state, both) - half(half(state, one), two))
        return np.array([self._size(state, later), quiet, noisy])

    def against_growing_steps(self, state: Floats, dt: float) -> Floats:
        """The error of a step without noise, where half steps cannot show it."""
        if not (octaves := self.octaves(dt)):
            return np.zeros(len(self._equations.sizes))
        fine = state
        for length, _ in _steps(Sampling(dt, 1, 1, octaves)):
            fine = self._scheme.of_length(length)(fine, None)
        return self._mean_square(self._scheme.of_length(dt)(state, None) - fine)

    def add_step(self, state: Floats, dt: float) -> None:
        if dt != self._dt or len(self._waiting) * state.size >= _FLOATS_AT_ONCE:
            self.over_all_steps()
        self._waiting.append(state)
        self._dt = dt

    def over_all_steps(self) -> Floats:
        """The largest size, and the largest error without noise, of the steps that were added."""
        if self._waiting:
            whole, half = (self._scheme.of_length(self._dt / n) for n in (1, 2))
            states = np.hstack(self._waiting)
            errors = whole(states, None) - half(half(states, None), None)
            found = self._size(states), self._mean_square(errors)
            self._largest, self._waiting = np.maximum(self._largest, found), []
        return self._largest

    def shortening(self, size: Floats, quiet: Floats, noisy: Floats | float = 0) -> float:
        """The factor by which the step is too long.

        The error without noise goes as dt⁵. With noise its square goes as dt³, and adds up over
        1/dt steps.
        """
        terms = self._equations.frame.size + np.abs(self._equations.evolution.mean)
        size = np.maximum(
            floored(self._equations, size), (_OF_ITS_TERMS * terms) ** 2 + np.finfo(float).tiny
        )
        needs = (quiet / size / _STEP_ERROR**2) ** (1 / 10), np.sqrt(noisy / size / _VARIANCE_ERROR)
        return float(np.max(needs)) if np.isfinite(needs).all() else _MOST_SHORTER

    def _size(self, *states: Floats) -> Floats:
        moved = (np.array(states) - self._start).reshape(
            len(states), len(self._start), -1, _REALISATIONS
        )
        squares = moved.var(axis=3) + (_OF_THE_MEAN * moved.mean(axis=3)) ** 2
        return self._by_multiplet(squares.max(axis=0))

    def _mean_square(self, errors: Floats) -> Floats:
        return self._by_multiplet((errors**2).reshape(len(errors), -1, _REALISATIONS).mean(axis=2))

    def _by_multiplet(self, squares: Floats) -> Floats:
        """The mean over members of squares[member, step], at the step where it is largest."""
        return self._equations.over_members(squares).max(axis=1)
