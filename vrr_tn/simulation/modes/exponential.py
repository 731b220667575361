"""The exponential scheme for the mode equations.

φ = z + v, where z is what the noise of one step and A make together, and is drawn exactly. The
rest, dv/dt = Av + f + ½ γ (z + v)(z + v), takes the exponential Runge-Kutta step of Cox and
Matthews. That is exact for γ = 0, of fourth order without noise, and of second order with it.

The solver has its own matrix functions: a simulation that shared them could not test them.
"""

import math

import numpy as np
from scipy.linalg import expm

from vrr_tn.arrays import Floats
from vrr_tn.simulation.modes.integrator import (
    ModeEquations,
    Operator,
    adjoint,
    as_stacks,
    matrix_root,
)

#: A mode at so many times its amplitude halves the step. A Gaussian mode hardly ever gets there.
_LARGE = 5
#: A step then costs as much as a thousand, so a realisation that needs more is left to blow up.
_MOST_HALVINGS = 10

#: The noise z at the middle and at the end of a step.
Kicks = tuple[Floats, Floats]


class Exponential:
    """The scheme for any A and noise. It halves the step of a realisation that grows large.

    The quadratic term quickens in proportion to the modes. With one step for all, a realisation
    that blows up would pass for a large, finite one.

    So many neighbouring columns of a state are `copies`, which get the same noise and steps.
    """

    states, member_seconds = 24, 6e-8
    limit = 1e60  # its fourth power, which the errors need, is still a float

    def __init__(self, equations: ModeEquations, copies: int = 1) -> None:
        self.equations, self._copies = equations, copies
        #: For each member, the largest root mean square that the time step was chosen for.
        self.amplitude = np.full(equations.members, np.inf)
        self._steps: dict[float, CoxMatthews] = {}

    def step(
        self, state: Floats, dt: float, random: np.random.Generator, first: bool, last: bool
    ) -> Floats:
        return self._adaptive_step(state, dt, random, 0)

    def of_length(self, dt: float) -> "CoxMatthews":
        if dt not in self._steps:
            self._steps[dt] = CoxMatthews(self.equations, dt)
        return self._steps[dt]

    def _adaptive_step(
        self, state: Floats, dt: float, random: np.random.Generator, halvings: int
    ) -> Floats:
        """The choice to halve precedes the noise, and so biases nothing."""
        step, size = self.of_length(dt), np.abs(state)
        kicks = step.kicks(random, (len(state), state.shape[1] // self._copies))
        if kicks and self._copies > 1:
            kicks = kicks[0].repeat(self._copies, axis=1), kicks[1].repeat(self._copies, axis=1)
        later = step(state, kicks)
        large = (size > _LARGE * 2**halvings * self.amplitude[:, None]).any(axis=0)
        if halvings < _MOST_HALVINGS and large.any():
            large &= size.max(axis=0) < self.limit
            large = large[:: self._copies].repeat(self._copies)
            part = np.ascontiguousarray(state[:, large])
            for _ in range(2 if part.size else 0):
                part = self._adaptive_step(part, dt / 2, random, halvings + 1)
            later[:, large] = part
        return later


class CoxMatthews:
    """One exponential Runge-Kutta step of a fixed length."""

    def __init__(self, equations: ModeEquations, dt: float) -> None:
        evolution, self._rate = equations.evolution, equations.rate
        # Matrix functions lose the small entries, unless the modes are of like size.
        rates, strengths = equations.frame.balanced()
        (linear,), unit = as_stacks(rates), equations.frame.unit

        def operator(stack: Floats) -> Operator:
            units = unit.reshape(len(stack), -1, 1)
            return equations.operator(stack * (units / units.swapaxes(1, 2)))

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
                linear, noise = as_stacks(rates, strengths)
                root = matrix_root(_noise_covariance(linear, noise, dt / 2))
                self.half_noise = equations.operator(root * unit.reshape(len(root), -1, 1))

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
    wide = np.tile(np.eye(4 * size, k=size, dtype=exponent.dtype), (len(exponent), 1, 1))
    wide[:, :size, :size] = exponent
    return np.split(expm(wide)[:, :size], 4, axis=2)


def _noise_covariance(linear: Floats, noise: Floats, time: float) -> Floats:
    """∫ exp(As) D exp(As)† ds from 0 to `time`, for stacks [stack, n, n].

    Van Loan's block exponential has exp(-As), which overflows for stiff damping. So it serves for
    a short time only, which is then doubled.
    """
    size, unit = linear.shape[1], np.abs(noise).max() or 1.0
    doublings = math.ceil(math.log2(max(1.0, time * np.abs(linear).sum(axis=2).max())))
    short = time / 2.0**doublings
    blocks = [
        [-short * linear, noise / unit],
        [np.zeros_like(noise), short * adjoint(linear)],
    ]
    both = expm(np.block(blocks))
    decay = adjoint(both[:, size:, size:])
    total = decay @ both[:, :size, size:] * (short * unit)
    for _ in range(doublings):
        total, decay = total + decay @ total @ adjoint(decay), decay @ decay
    return total
