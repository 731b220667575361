"""Dyson's equations in a steady state. They are those of `TwoTimeDyson`, solved by transforms:

    R(ω) = [-iω - J - M(ω)]⁻¹,    C(ω) = R(ω) [D + N(ω)] R(ω)†

Arrays are [group, lag or frequency, a, b], for the groups of one size. M(0) has half its weight.
"""

from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.equations.linear import CROSS, SQUARE, linear_step, step_integrals, transposed

#: R is transformed after a damping by so many e-folds over the period, and half of it is kept. So
#: it is causal even if it grows. Its alias is then about as small as its round-off.
_DAMPED = 24.0


class SteadyDyson(NamedTuple):
    linear: Floats  # J = A + γ·m, as [group, a, b]
    white: Floats
    memory: Floats
    noise: Floats
    dt: float

    def of(self, groups: np.ndarray) -> "SteadyDyson":
        return SteadyDyson(
            self.linear[groups],
            self.white[groups],
            self.memory[groups],
            self.noise[groups],
            self.dt,
        )

    def solve(self, lags: int) -> tuple[Floats, Floats, Floats]:
        """R and C at so many lags, beyond which R counts as 0; and the weights of R in ∫ R N."""
        step, dt = linear_step(self.linear, self.white, self.dt), self.dt
        one, period = np.eye(self.linear.shape[1]), 2 * lags
        damping = np.exp(-_DAMPED * np.arange(period) / period)[:, None, None]
        back = np.exp(-(_DAMPED + 2j * np.pi * np.arange(period)) / period)[:, None, None]
        memory = _transform(self.memory * damping[: self.memory.shape[1]], period)
        acting = dt * (back * step.old[:, None] + step.new[:, None])
        start = one - _times(acting, memory + self.memory[:, :1]) / 2
        damped = _solve(one - back * step.decay[:, None] - _times(acting, memory), start)
        response = self._over_lags(damped, lags) / damping[:lags]
        response[:, 0] = one

        near, far, variance, across = step_integrals(step, self.white)[:, :, None]
        weights: Floats = _times(response, near)
        weights[:, :-1] += dt / CROSS * response[:, 1:]
        weights[:, 1:] += _times(response[:, :-1], far) + dt / SQUARE * response[:, 1:]
        late, forced = _transform(response, period), _transform(weights, period)
        early: Floats = (late - one) * (np.abs(back) / back)
        noise: Floats = _transform(self.noise, period) - self.noise[:, :1] / 2
        halves: Floats = _times(_times(forced, noise), transposed(forced))
        halves += _times(
            _times(late, variance / 2) + _times(early, transposed(across)), transposed(late)
        )
        halves += _times(_times(early, dt / SQUARE / 2 * self.white[:, None]), transposed(early))
        return response, self._over_lags(halves + transposed(halves), lags), weights

    def power(self, frequencies: Floats) -> Floats:
        """∫ C(τ) exp(iωτ) dτ, for a Σ that is straight between its lags."""
        phases = frequencies * self.dt
        lags = np.arange(self.memory.shape[1])
        waves: Floats = np.exp(1j * np.outer(phases, lags))
        waves *= np.sinc(phases / (2 * np.pi))[:, None] ** 2
        odd = np.divide(phases - np.sin(phases), phases**2, out=0 * phases, where=phases != 0)
        waves[:, 0] += 2j * odd  # the first hat has only its later half
        memory = self.dt * np.einsum("wt,gtab->gwab", waves, self.memory, optimize=True)
        waves[:, 0] /= 2
        noise = self.dt * np.einsum("wt,gtab->gwab", waves, self.noise, optimize=True)
        one = np.eye(self.linear.shape[1])
        turning = (np.finfo(float).eps / self.dt - 1j * frequencies)[:, None, None] * one
        response = _solve(turning - self.linear[:, None] - memory, one + 0 * memory)
        forcing = self.white[:, None] + noise + transposed(noise)
        return _times(_times(response, forcing), transposed(response))

    def _over_lags(self, transform: Floats, lags: int) -> Floats:
        values = np.fft.ifft(transform, axis=1)[:, :lags]
        return values if np.iscomplexobj(self.memory) else values.real


def _transform(values: Floats, period: int) -> Floats:
    return np.fft.fft(values, period, axis=1)


def _times(a: Floats, b: Floats) -> Floats:
    return a * b if a.shape[-1] == 1 else a @ b


def _solve(a: Floats, b: Floats) -> Floats:
    if a.shape[-1] == 1:  # numpy is slow on many matrices of one number
        return b / a
    return np.linalg.solve(a, b) if np.isfinite(a).all() else np.nan * b
