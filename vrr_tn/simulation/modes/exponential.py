"""The exponential scheme for the mode equations, and the pilot run that finds its time step.

φ = z + v, where z is what the noise of one step and A make together, and is drawn exactly. The
rest, dv/dt = Av + f + ½ γ (z + v)(z + v), takes the exponential Runge-Kutta step of Cox and
Matthews. That is exact for γ = 0, of fourth order without noise, and of second order with it.

The solver has its own matrix functions: a simulation that shared them could not test them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.simulation.modes.integrator import ModeEquations, as_stacks, matrix_root

#: A mode at so many times its amplitude halves the step. A Gaussian mode hardly ever gets there.
_LARGE = 5
#: A step then costs as much as a thousand, so a realisation that needs more is left to blow up.
_MOST_HALVINGS = 10

#: The pilot's realisations, and the times at which it checks the step: few beside any ensemble.
_REALISATIONS, _CHECKS = 16, 24
#: How far one step without noise may lie from two half steps, against the size of a mode.
_STEP_ERROR = 5e-5
#: The fraction of a mode's variance that the same difference, with noise, may add up to.
_VARIANCE_ERROR = 1e-3
#: A mode's size is its largest spread, but at least these fractions of its mean and of any other.
_OF_THE_MEAN, _OF_THE_LARGEST = 1e-2, 1e-3
#: A blow-up that comes after so many steps is due to the model, and not to the step.
_STEPS_TO_A_BLOW_UP = 1_000
#: The least and the most by which one trial shortens the step for the next.
_LEAST_SHORTER, _MOST_SHORTER = 1.25, 4.0
#: The pilot alone would take hours over more.
_MOST_STEPS = 10**7

#: The noise z at the middle and at the end of a step.
Kicks = tuple[Floats, Floats]


class Exponential:
    """The scheme for any A and noise. It halves the step of a realisation that grows large.

    The quadratic term quickens in proportion to the modes. With one step for all, a realisation
    that blows up would pass for a large, finite one.
    """

    states, member_seconds = 24, 6e-8
    limit = 1e60  # its fourth power, which the errors need, is still a float

    def __init__(self, equations: ModeEquations) -> None:
        self.equations = equations
        #: For each member, the largest root mean square that the time step was chosen for.
        self.amplitude = np.full(equations.members, np.inf)
        self._steps: dict[float, CoxMatthews] = {}

    def step(
        self, state: Floats, dt: float, random: np.random.Generator, first: bool, last: bool
    ) -> Floats:
        return self._adaptive_step(state, dt, random, 0)

    def _adaptive_step(
        self, state: Floats, dt: float, random: np.random.Generator, halvings: int
    ) -> Floats:
        """The choice to halve precedes the noise, and so biases nothing."""
        if dt not in self._steps:
            self._steps[dt] = CoxMatthews(self.equations, dt)
        step, size = self._steps[dt], np.abs(state)
        later = step(state, step.kicks(random, state.shape))
        large = (size > _LARGE * 2**halvings * self.amplitude[:, None]).any(axis=0)
        if halvings < _MOST_HALVINGS and large.any():
            large &= size.max(axis=0) < self.limit
            part = np.ascontiguousarray(state[:, large])
            for _ in range(2 if part.size else 0):
                part = self._adaptive_step(part, dt / 2, random, halvings + 1)
            later[:, large] = part
        return later


class CoxMatthews:
    """One exponential Runge-Kutta step of a fixed length."""

    def __init__(self, equations: ModeEquations, dt: float) -> None:
        evolution, operator, self._rate = equations.evolution, equations.operator, equations.rate
        (linear,) = as_stacks(evolution.linear)
        with np.errstate(all="ignore"):
            half_decay, push = _phi_functions(linear * dt / 2)[:2]
            decay, one, two, three = _phi_functions(linear * dt)
            self.half_decay, self.decay = operator(half_decay), operator(decay)
            self._half_push = operator(push * dt / 2)  # the response to a constant rate
            # These weigh the rates at the start, the middle and the end.
            weights = one - 3 * two + 4 * three, 2 * two - 4 * three, 4 * three - two
            self._weights = [operator(dt * weight) for weight in weights]
            self.half_noise = None
            if evolution.noise.any():
                rates, strengths = as_stacks(evolution.linear, evolution.noise)
                self.half_noise = operator(matrix_root(_noise_covariance(rates, strengths, dt / 2)))

    def kicks(self, random: np.random.Generator, shape: tuple[int, ...]) -> Kicks | None:
        if self.half_noise is None:
            return None
        first, second = map(self.half_noise, random.standard_normal((2, *shape)))
        return first, self.half_decay(first) + second

    def __call__(self, state: Floats, kicks: Kicks | None) -> Floats:
        """The state one step later."""
        middle, end = kicks or (0.0, 0.0)
        drifted, k1 = self.half_decay(state), self._rate(state)
        halfway = drifted + self._half_push(k1)
        k2 = self._rate(halfway + middle)
        k3 = self._rate(drifted + self._half_push(k2) + middle)
        k4 = self._rate(self.half_decay(halfway) + self._half_push(2 * k3 - k1) + end)
        early, midway, late = self._weights
        return self.decay(state) + early(k1) + midway(k2 + k3) + late(k4) + end


def _phi_functions(exponent: Floats) -> list[Floats]:
    """exp(z), φ_1(z), φ_2(z) and φ_3(z), where φ_k(z) = Σ_j z^j / (j + k)!."""
    size = exponent.shape[1]
    wide = np.tile(np.eye(4 * size, k=size), (len(exponent), 1, 1))
    wide[:, :size, :size] = exponent
    return np.split(expm(wide)[:, :size], 4, axis=2)


def _noise_covariance(linear: Floats, noise: Floats, time: float) -> Floats:
    """∫ exp(As) D exp(As)ᵀ ds from 0 to `time`, for stacks [stack, n, n].

    Van Loan's block exponential has exp(-As), which overflows for stiff damping. So it serves for
    a short time only, which is then doubled.
    """
    size, unit = linear.shape[1], np.abs(noise).max() or 1.0
    doublings = math.ceil(math.log2(max(1.0, time * np.abs(linear).sum(axis=2).max())))
    short = time / 2.0**doublings
    blocks = [
        [-short * linear, noise / unit],
        [np.zeros_like(noise), short * linear.swapaxes(1, 2)],
    ]
    both = expm(np.block(blocks))
    decay = both[:, size:, size:].swapaxes(1, 2)
    total = decay @ both[:, :size, size:] * (short * unit)
    for _ in range(doublings):
        total, decay = total + decay @ total @ decay.swapaxes(1, 2), decay @ decay
    return total


class Pilot(NamedTuple):
    """What a few realisations find ahead of the ensemble.

    The model alone cannot give the time step, since the modes may grow far beyond their start.
    The pilot has a seed of its own, so the step follows from the settings alone.
    """

    substeps: int  # from one sample to the next
    centre: Floats  # [member, t], near the mean
    amplitude: Floats  # each member's largest root mean square; infinite after a blow-up
    shorter: float  # how many times shorter the step should be


def find_step(scheme: Exponential, tmax: float, steps: int) -> Pilot:
    """Run pilots with shorter and shorter steps, until one is accurate enough."""
    substeps = 1
    while (pilot := run_pilot(scheme, tmax, steps, substeps)).shorter > 1:
        substeps = math.ceil(substeps * min(max(pilot.shorter, _LEAST_SHORTER), _MOST_SHORTER))
        if steps * substeps > _MOST_STEPS:
            raise InputError(
                f"This model needs more than {_MOST_STEPS:,} time steps to reach "
                f"{option('tmax', tmax)}. Lower {option('tmax')}, or choose the step with "
                f"{option('dt')}."
            )
    return pilot


def run_pilot(scheme: Exponential, tmax: float, steps: int, substeps: int) -> Pilot:
    """Run the pilot with `substeps` time steps between samples, and estimate their error."""
    equations = scheme.equations
    random, total = np.random.default_rng(0), steps * substeps
    dt = tmax / total
    whole, half = CoxMatthews(equations, dt), CoxMatthews(equations, dt / 2)
    checked = set(np.linspace(0, total - 1, _CHECKS).astype(int).tolist())
    state, centre = equations.draw(random, _REALISATIONS), np.zeros((equations.members, steps + 1))
    centre[:] = np.median(state, axis=1)[:, None]
    checks, lasted, power = {}, total, np.mean(state**2, axis=1)
    with np.errstate(all="ignore"):
        for n in range(total):
            later = whole(state, whole.kicks(random, state.shape))
            if not np.abs(later).max() < scheme.limit:
                lasted = n
                break
            if n in checked:
                squares = _squared_errors(state, later, whole, half, random)
                checks[n] = np.add.reduceat(squares, equations.first, axis=1) / equations.sizes
                power = np.maximum(power, np.mean(later**2, axis=1))
            state = later
            if (n + 1) % substeps == 0:
                centre[:, (n + 1) // substeps] = np.median(state, axis=1)
        if lasted < total:  # no step is short enough for the time just before a blow-up
            power[:] = np.inf
            if lasted < _STEPS_TO_A_BLOW_UP:
                return Pilot(substeps, centre, power, _MOST_SHORTER)
            checks = {n: found for n, found in checks.items() if n <= lasted / 2}
        # The fraction of an error in a variance that damping removes in one step.
        decay = np.maximum(1 / total, -np.expm1(-2 * dt * equations.damping))
        shorter = _shortening(np.max(list(checks.values()), axis=0), decay)
    amplitude = np.sqrt(np.maximum(power, _OF_THE_LARGEST**2 * power.max()))
    return Pilot(substeps, centre, amplitude, shorter)


def _squared_errors(
    state: Floats,
    later: Floats,
    whole: CoxMatthews,
    half: CoxMatthews,
    random: np.random.Generator,
) -> Floats:
    """For each member, the squares of its size and of the step's error without and with noise."""

    def error(noisy: bool) -> Floats:
        one, two = (half.kicks(random, state.shape) if noisy else None for _ in range(2))
        both = (one[1], half.decay(one[1]) + two[1]) if one and two else None
        fine = half(half(state, one), two)
        return np.mean((whole(state, both) - fine) ** 2, axis=1)

    sizes = [x.var(axis=1) + (_OF_THE_MEAN * x.mean(axis=1)) ** 2 for x in (state, later)]
    quiet = error(False)
    return np.array([np.maximum(*sizes), quiet, error(True) if half.half_noise else 0 * quiet])


def _shortening(squares: Floats, decay: Floats) -> float:
    """The factor by which the step is too long.

    The error without noise goes as dt⁵. With noise its square goes as dt³, and adds up over 1/dt
    steps.
    """
    size, quiet, noisy = squares
    size = np.maximum(size, max(_OF_THE_LARGEST**2 * size.max(), np.finfo(float).tiny))
    needs = (
        (quiet / size / _STEP_ERROR**2) ** (1 / 10),  # the square of dt⁵
        np.sqrt(noisy / size / decay / _VARIANCE_ERROR),
    )
    return float(np.max(needs)) if np.isfinite(needs).all() else _MOST_SHORTER
