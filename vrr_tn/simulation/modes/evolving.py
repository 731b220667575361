"""dφ/dt = f + Aφ + ½ γφφ + noise, from a Gaussian start, in the model's own units.

φ = z + v, where z is what the noise of one step and A make together, and is drawn exactly. The
rest, dv/dt = Av + f + ½ γ (z + v)(z + v), takes the exponential Runge-Kutta step of Cox and
Matthews. That is exact for γ = 0, of fourth order without noise, and of second order with it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from vrr_tn.arrays import Floats
from vrr_tn.models.base import Evolution, Model
from vrr_tn.simulation.modes.equations import has_spectral_flow
from vrr_tn.simulation.modes.exponential import gathered_noise, phi_functions, root
from vrr_tn.simulation.modes.flows import SpectralFlow, TermFlow
from vrr_tn.symmetry.base import member_counts
from vrr_tn.tensor.rows import ranges

#: Beyond this a realisation has blown up. Its fourth power, which errors need, is still a float.
BLOWN_UP = 1e60

#: z at the middle and at the end of a step.
Kicks = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Operator:
    """A linear map of states: a dense or sparse matrix over members, or its diagonal."""

    matrix: Any

    def __call__(self, state: Floats) -> Floats:
        return self.matrix[:, None] * state if self.matrix.ndim == 1 else self.matrix @ state


@dataclass(frozen=True, eq=False)
class Step:
    """All that A and the noise do in one step."""

    half_decay: Operator
    half_push: Operator  # of a steady rate
    half_noise: Operator | None
    decay: Operator
    weights: tuple[Operator, ...]  # of the rates at the start, the middle and the end

    def kicks(self, random: np.random.Generator, shape: tuple[int, ...]) -> Kicks | None:
        if self.half_noise is None:
            return None
        first, second = map(self.half_noise, random.standard_normal((2, *shape)))
        return first, self.half_decay(first) + second


class Evolving:
    """The state of a batch is an array [member, realisation]."""

    def __init__(self, model: Model, evolution: Evolution) -> None:
        self.sizes = member_counts(model.symmetry)
        self.first, self.members = np.cumsum(self.sizes) - self.sizes, int(self.sizes.sum())
        self._flow = (
            SpectralFlow(model) if has_spectral_flow(model) else TermFlow(model, self.members)
        )
        self._pairs = model.symmetry.mixed_pairs(len(self.sizes))
        self._evolution = evolution
        self._force = self._for_members(evolution.force) if evolution.force.any() else None
        self._spread = self._operator(root(_stacked(evolution.covariance)[0]))

    def start(self, random: np.random.Generator, count: int) -> Floats:
        drawn = self._spread(random.standard_normal((self.members, count)))
        return drawn + self._for_members(self._evolution.mean)

    def step(self, dt: float) -> Step:
        (linear,), noise = _stacked(self._evolution.linear), self._evolution.noise
        with np.errstate(all="ignore"):
            half_decay, push = phi_functions(linear * dt / 2)[:2]
            decay, one, two, three = phi_functions(linear * dt)
            weights = one - 3 * two + 4 * three, 2 * two - 4 * three, 4 * three - two
            rates, strengths = _stacked(self._evolution.linear, noise)
            spread = root(gathered_noise(rates, strengths, dt / 2))
            return Step(
                self._operator(half_decay),
                self._operator(push * dt / 2),
                self._operator(spread) if noise.any() else None,
                self._operator(decay),
                tuple(self._operator(dt * weight) for weight in weights),
            )

    def advanced(self, state: Floats, step: Step, kicks: Kicks | None) -> Floats:
        """The state one step later."""
        middle, end = kicks or (0.0, 0.0)
        drifted, k1 = step.half_decay(state), self._rate(state)
        halfway = drifted + step.half_push(k1)
        k2 = self._rate(halfway + middle)
        k3 = self._rate(drifted + step.half_push(k2) + middle)
        k4 = self._rate(step.half_decay(halfway) + step.half_push(2 * k3 - k1) + end)
        early, midway, late = step.weights
        return step.decay(state) + early(k1) + midway(k2 + k3) + late(k4) + end

    def _rate(self, state: Floats) -> Floats:
        rate = self._flow(state)
        return rate if self._force is None else rate + self._force

    def _for_members(self, values: Floats) -> Floats:
        return np.repeat(np.asarray(values, float), self.sizes)[:, None]

    def _operator(self, stack: Floats) -> Operator:
        """From a map of multiplets, which treats all their members alike."""
        if stack.shape[1] == 1 or self._pairs is None:
            diagonal = np.diagonal(stack, axis1=1, axis2=2).ravel()
            return Operator(np.repeat(diagonal, self.sizes))
        if self.members == len(self.sizes):
            return Operator(np.ascontiguousarray(stack[0]))
        a, b = self._pairs.T
        pair, member = ranges(np.zeros_like(a), self.sizes[a])
        places = self.first[a[pair]] + member, self.first[b[pair]] + member
        return Operator(sparse.csr_array((stack[0][a, b][pair], places), (self.members,) * 2))


def _stacked(*matrices: Floats) -> list[Floats]:
    """Diagonals as stacks of numbers. If any is a full matrix, each as a stack of one matrix."""
    if all(matrix.ndim == 1 for matrix in matrices):
        return [matrix.astype(float)[:, None, None] for matrix in matrices]
    return [(np.diag(m) if m.ndim == 1 else m).astype(float)[None] for m in matrices]
