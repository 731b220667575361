"""dφ_a = (-ν_a φ_a + ½ γ_abc φ_b φ_c) dt + √(2ν_a) dW_a, from white Gaussian data.

A Runge-Kutta step of the quadratic term lies between two exact half steps of damping and noise.
Each part keeps the white Gaussian measure, so the variances stay right however large ν dt is.
"""

import math
from typing import TypeGuard

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.models.base import Model
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.shipped import has_shipped_vertex
from vrr_tn.runtime.workers import check_cancelled
from vrr_tn.simulation.modes.flows import SpectralFlow, TermFlow
from vrr_tn.symmetry.base import member_counts

#: Radians of the fastest mode. The error of a Runge-Kutta step goes as the fifth power of this.
_PHASE_PER_STEP = 0.2
#: In C, from taking the damping apart from γ. It lies below the noise of an ordinary ensemble.
_SPLITTING_ERROR = 1e-3
#: A state of so many floats stays in the cache. A batch still has enough to fill a vector.
FLOATS_IN_A_STATE, _SMALLEST_BATCH = 16_384, 16
#: Arrays of the size of a state that one step holds at a time.
_STATES_IN_A_STEP = 16
#: Rough times on one core for a step: for each term of γ, and for each member.
_TERM_SECONDS, _MEMBER_SECONDS = 1e-9, 2e-8


def has_spectral_flow(model: Model) -> TypeGuard[KPZ]:
    """Whether Fourier transforms can stand in for the model's γ."""
    return type(model) is KPZ and has_shipped_vertex(model)


class Modes:
    """The state of a batch is an array [member, realisation]."""

    test_particles, reversible = 0, False

    def __init__(self, model: Model) -> None:
        sizes = member_counts(model.symmetry)
        members = int(sizes.sum())
        self.damping = np.repeat(np.asarray(model.damping(), float), sizes)
        self.damped = bool(self.damping.any())
        self.flow = SpectralFlow(model) if has_spectral_flow(model) else TermFlow(model, members)
        self.drifts: tuple[str, ...] = () if self.damped else ("norm_error",)
        self.batch = max(_SMALLEST_BATCH, FLOATS_IN_A_STATE // members)
        self.floats = _STATES_IN_A_STEP * members

    def longest_step(self, tmax: float) -> float:
        frequency = math.sqrt(self.flow.strength.max())
        if not frequency:
            return tmax
        step = _PHASE_PER_STEP / frequency
        return min(step, self._splitting_step(frequency, tmax)) if self.damped else step

    def _splitting_step(self, frequency: float, tmax: float) -> float:
        """The step at which splitting moves a correlation by at most `_SPLITTING_ERROR`.

        A pair of modes that decays at the rate x drags a third by ½γ² ∫ exp(-xt) dt. Splitting
        takes that integral by the trapezoidal rule, with an error below both x dt²/12 and dt/2,
        and the error acts for as long as the third mode lives.
        """
        stiffest, drag = 2 * self.damping.max(), self.flow.strength / 2
        decay = np.maximum(self.damping + drag / (stiffest + frequency), 1 / tmax)
        allowed = _SPLITTING_ERROR / (drag / decay).max()
        return max(math.sqrt(12 * allowed / stiffest), 2 * allowed)

    def seconds(self, steps: int, samples: int) -> float:
        terms = len(self.flow.values) if isinstance(self.flow, TermFlow) else 0
        return steps * (_TERM_SECONDS * terms + _MEMBER_SECONDS * len(self.damping))

    def start(self, random: np.random.Generator, count: int) -> Floats:
        return random.standard_normal((len(self.damping), count))

    def advance(self, state: Floats, dt: float, steps: int, random: np.random.Generator) -> None:
        for step in range(steps):
            check_cancelled()
            self._relax(state, dt if step else dt / 2, random)  # half steps in a row make one
            k1 = self.flow(state)
            k2 = self.flow(state + dt / 2 * k1)
            k3 = self.flow(state + dt / 2 * k2)
            k4 = self.flow(state + dt * k3)
            state += dt / 6 * (k1 + 2 * (k2 + k3) + k4)
        self._relax(state, dt / 2, random)

    def _relax(self, state: Floats, time: float, random: np.random.Generator) -> None:
        if self.damped:
            exponent = -time * self.damping[:, None]
            state *= np.exp(exponent)
            state += np.sqrt(-np.expm1(2 * exponent)) * random.standard_normal(state.shape)

    def measure(self, state: Floats) -> Floats:
        return state.copy()

    def drift(self, first: Floats, last: Floats) -> list[Floats]:
        """The relative change in Σ φ², which only damping and noise may alter."""
        return [] if self.damped else [np.abs((last**2).sum(axis=0) / (first**2).sum(axis=0) - 1)]
