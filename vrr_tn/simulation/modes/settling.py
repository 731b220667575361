"""The search for a steady state: a few realisations run until they have forgotten their start.

They run in stages, each twice as long as the last and with a time step of its own. The search has
its own seed, so what it finds follows from the settings alone.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.simulation.ensemble import Sampling, fit_sampling
from vrr_tn.simulation.modes.exponential import Exponential
from vrr_tn.simulation.modes.integrator import ModeEquations, ModeIntegrator, as_stacks
from vrr_tn.simulation.modes.pilot import Pilot, find_step, floored, run_pilot

#: The realisations, and the samples of each in a stage.
_REALISATIONS = _SAMPLES = 64
#: The search holds so many floats for each member: its samples, and a few copies.
FLOATS_PER_MEMBER = 8 * _REALISATIONS * _SAMPLES
#: The first stage lasts at most so many of the linear terms' shortest time.
_FIRST_STAGE = 8
#: The search ends after so many stages, or at a stage of so many steps, which takes some seconds.
_MOST_STAGES, _MOST_STEPS = 48, 2**15
#: From a stage of so many steps on, it is enough that the moments were steady in it and the last.
_MANY_STEPS = 2**12
#: The variances of the two must then agree to this share. That of a random walk differs by a half.
_LEVEL = 0.3
#: A moment drifts if it changes by so many standard errors, and by this share of its size.
_SIGMAS, _SMALL_DRIFT = 4.5, 0.01
#: The variance over a stage may exceed that over its halves by this share. It then lasts over 13
#: correlation times.
_SLOW_SHARE = 0.15
#: With noise, a correlation has died if it is below this after a quarter of a stage.
_FORGOTTEN = 0.15
#: A mode is at rest below these shares of its largest spread so far, or of its distance from 0.
_OF_THE_PEAK, _ROUND_OFF = 1e-12, 1e-10
#: Samples resolve a mode if noise renews this share of its variance between them, or if it turns by
#: this many radians.
_RENEWED, _TURNED = 0.2, 0.4
#: A stage first tries this share of the step that the last one could have taken.
_MARGIN = 0.8


class Failure(NamedTuple):
    """Why there is no steady state."""

    status: str
    reason: str


class Settling(NamedTuple):
    """What the search finds. The arrays are over members, and measured from the frame's origin."""

    legs: list[tuple[float, int]]  # the time step and the number of steps of each stage to discard
    largest: Floats  # the amplitude over all stages
    pilot: Pilot  # that of the last stage
    centre: Floats  # near the steady mean
    spread: Floats  # the largest standard deviation among the modes of one unit, before any rest
    rest: Floats  # a standard deviation below this counts as 0
    gap: float  # samples this far apart resolve every mode; infinite if all are at rest
    slow: str = ""  # what shows that the last stage is not long beside every correlation time
    failure: Failure | None = None

    @property
    def stage(self) -> float:
        """The length of the last stage, which was steady."""
        return self.pilot.sampling.dt * self.pilot.sampling.time_steps

    @property
    def shortest_needed(self) -> float:
        """The shortest time step among the stages that needed more than one for each sample."""
        return min((dt for dt, steps in self.legs if steps > _SAMPLES), default=math.inf)

    @property
    def time(self) -> float:
        """The time in which the start is forgotten."""
        return sum(dt * steps for dt, steps in self.legs)


def settle(scheme: Exponential, tmax: float, dt: float | None, patience: float) -> Settling:
    """Search for the steady state. Before the time `patience`, no stage has too many steps."""
    equations, random = scheme.equations, np.random.default_rng(0)
    state, zero = equations.draw(random, _REALISATIONS), np.zeros(equations.members)
    length = min(tmax, _FIRST_STAGE / (equations.fastest_rate or 1 / tmax))
    pilot = Pilot(Sampling(length, 1, 1), zero, zero, 0, 0)
    found, peak, guess = Settling([], zero, pilot, zero, zero, zero, math.inf), zero, length
    problem, before = "", zero
    for _ in range(_MOST_STAGES):
        patient = not found.legs or found.time < patience
        try:
            pilot = _stage_pilot(scheme, state, length, dt, guess, patient)
        except InputError:
            if not found.legs:
                raise
            break
        leg = pilot.sampling.dt, pilot.sampling.time_steps
        largest = np.maximum(found.largest, pilot.amplitude)
        found = found._replace(legs=[*found.legs, leg], largest=largest, pilot=pilot)
        scheme.amplitude = pilot.amplitude
        if pilot.lasted < math.inf or (x := _run(scheme, state, pilot.sampling, random)) is None:
            reason = f"A realisation blew up before t = {found.time:.3g}."
            reason += f" Try a lower {option('dt')}, or none." * (dt is not None)
            return found._replace(failure=Failure("diverged", reason))
        centre, variance = x.mean(axis=(1, 2)), _by_multiplet(equations, x.var(axis=(1, 2)))
        peak = np.maximum(peak, variance)
        rest = _OF_THE_PEAK**2 * floored(equations, peak, of_members=True, share=1)
        rest += (_ROUND_OFF * centre) ** 2 + np.finfo(float).tiny
        x -= centre[:, None, None]
        drift, slow = _drift(equations, x, variance, rest), _slowness(equations, x, rest)
        # A slow drift hides in the noise of one stage, but it adds up from one to the next.
        level = (np.abs(variance - before) <= _LEVEL * variance + rest).all()
        enough = level and leg[1] >= _MANY_STEPS and not patient
        if not drift and (enough or not slow) and len(found.legs) > 1:
            moving = variance > rest
            size = floored(equations, np.where(moving, variance, peak), of_members=True, share=1)
            gap = _resolving_gap(equations, state, np.where(moving, variance, np.inf))
            legs, spread = found.legs[:-1], np.sqrt(size)
            return Settling(legs, largest, pilot, centre, spread, np.sqrt(rest), gap, slow)
        problem, before = drift or slow, zero if drift else variance
        guess = _MARGIN * leg[0] / max(pilot.shorter, pilot.further, _MARGIN / 2)
        length = found.time
    reason = (
        f"At t = {found.time:.3g}, {problem}. If the model is only slow to settle, give a "
        f"{option('duration')} well above that time."
    )
    return found._replace(failure=Failure("not_converged", reason))


def _stage_pilot(
    scheme: Exponential, state: Floats, length: float, dt: float | None, guess: float, patient: bool
) -> Pilot:
    sampling = fit_sampling(length, _SAMPLES, dt or guess, length)
    if not patient and sampling.time_steps > _MOST_STEPS:
        raise InputError("The stage has too many steps.")
    if dt is not None:
        return run_pilot(scheme, sampling, state)
    limit = {} if patient else {"most_steps": _MOST_STEPS}
    return find_step(scheme, length, _SAMPLES, state, sampling.substeps, **limit)


def _run(
    scheme: Exponential, state: Floats, sampling: Sampling, random: np.random.Generator
) -> Floats | None:
    """Advance `state`, and return the samples [member, realisation, t], or None for a blow-up."""
    integrator, samples = ModeIntegrator(scheme), np.empty((*state.shape, _SAMPLES))
    with np.errstate(all="ignore"):
        for n in range(_SAMPLES):
            if integrator.advance(state, sampling.dt, sampling.substeps, random):
                return None
            samples[..., n] = state
    return samples


def _drift(equations: ModeEquations, x: Floats, variance: Floats, rest: Floats) -> str:
    """What shows that the samples [member, realisation, t] drift, if anything does."""
    early, late = np.split(x, 2, axis=2)
    tests = []
    for name, power in (("variance", 2), ("mean", 1)):
        # Each realisation is compared with itself, so that what it conserves adds no noise.
        change = _by_multiplet(equations, (late**power - early**power).mean(axis=2))
        noise = _SIGMAS * change.std(axis=1) / math.sqrt(_REALISATIONS - 1)
        allowed = np.maximum(noise, (_SMALL_DRIFT * variance ** (power / 2)) + rest ** (power / 2))
        for sign, verb in ((1, "rises"), (-1, "falls")):
            tests.append((f"the {name} of {{}} still {verb}", sign * change.mean(axis=1) > allowed))
    return _first_failure(equations, tests)


def _slowness(equations: ModeEquations, x: Floats, rest: Floats) -> str:
    """What shows that the samples span only a few correlation times, if anything does."""
    early, late = np.split(x, 2, axis=2)
    whole, halves = (
        _by_multiplet(equations, own.mean(axis=1))
        for own in (x.var(axis=2), (early.var(axis=2) + late.var(axis=2)) / 2)
    )
    tests = [("{} still wanders further", whole > (1 + _SLOW_SHARE) * halves + rest)]
    if equations.evolution.noise.any():  # a wave may turn quickly and yet forget slowly
        spectrum = np.abs(fft.rfft(x - x.mean(axis=2, keepdims=True), 2 * _SAMPLES)) ** 2
        lags = np.arange(_SAMPLES // 4, _SAMPLES // 2)
        memory = fft.irfft(spectrum.mean(axis=1))[:, lags] / (_SAMPLES - lags)
        memory = np.sqrt(np.mean(_by_multiplet(equations, memory) ** 2, axis=1))
        tests.append(("{} still remembers its past", memory > _FORGOTTEN * whole + rest))
    return _first_failure(equations, tests)


def _first_failure(equations: ModeEquations, tests: list[tuple[str, np.ndarray]]) -> str:
    for text, fails in tests:
        if fails.any():
            return text.format(equations.name(int(fails.argmax())))
    return ""


def _resolving_gap(equations: ModeEquations, state: Floats, variance: Floats) -> float:
    linear = equations.operator(*as_stacks(equations.evolution.linear))
    speed = _by_multiplet(equations, np.mean((equations.rate(state) + linear(state)) ** 2, axis=1))
    noise = equations.for_members(equations.noise)[:, 0]
    rate = max((noise / variance).max() / _RENEWED, np.sqrt(speed / variance).max() / _TURNED)
    return 1 / float(rate) if rate else math.inf


def _by_multiplet(equations: ModeEquations, values: Floats) -> Floats:
    """Replace each member's row by the mean over its multiplet."""
    return equations.over_members(values).repeat(equations.sizes, axis=0)
