"""One exact step of a linear equation with noise, however stiff it is and whatever its units."""

import math
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats

#: A series of so many terms is exact to round-off for a matrix whose norm is below the second.
_TERMS, _SMALL = 8, 1 / 32
#: Over a step, ∫ x(1 - x) dx and ∫ x² dx are 1 over these: the overlaps of two straight lines.
CROSS, SQUARE = 6, 3


class LinearStep(NamedTuple):
    """As [group, a, b]: φ[n] = decay φ[n-1] + old F[n-1] + new F[n], plus noise of a `variance`."""

    dt: float
    decay: Floats
    old: Floats
    new: Floats
    variance: Floats


def linear_step(linear: Floats, noise: Floats, dt: float) -> LinearStep:
    """One step of dφ/dt = Jφ + F + noise. It is exact for any J, if F is linear in time.

    It sums a series for a short step, and doubles that. Unlike scipy's `expm`, it only multiplies
    and adds, so each entry keeps its digits when the modes' units differ by any factor. It holds
    exp(Jh) - 1, so a step that is far too short costs no digits either.
    """
    norm = dt * float(np.abs(linear).sum(axis=2).max()) / _SMALL
    halvings = math.ceil(math.log2(norm)) if 1 < norm < math.inf else 0
    h, one = math.ldexp(dt, -halvings), np.eye(linear.shape[-1])
    short, new, variance = h * linear, one + 0 * linear, noise + 0 * linear
    for k in range(_TERMS, 1, -1):
        new, spread = one + short @ new / (k + 1), short @ variance / k
        variance = noise + spread + transposed(spread)
    # The means over the step of exp(Ju) (1 - u/h), and of exp(Ju).
    new = new / 2
    mean = one + short @ new
    change, variance = short @ mean, h * variance
    for _ in range(halvings):
        decay = one + change
        variance = variance + decay @ variance @ transposed(decay)
        new, mean = (new + mean + decay @ new) / 4, mean + change @ mean / 2
        change = 2 * change + change @ change
    return LinearStep(dt, one + change, dt * (mean - new), dt * new, variance)


def step_integrals(step: LinearStep, white: Floats) -> Floats:
    """What a step adds to ∫ R N and to ∫ R D Rᵀ, beyond what straight lines would.

    Within it, R(t, s) is its value at the later s times exp(Ju), plus a straight line in u that
    makes up the difference from its earlier value. The four matrices multiply that later value:
    against N at the near end and at the far end, against itself, and against the earlier value.
    """
    dt, decay = step.dt, step.decay
    near, far = step.new - dt / CROSS * decay, step.old - dt / SQUARE * decay
    lag = step.old @ white @ transposed(decay)
    late = step.variance - lag - transposed(lag)
    late += dt / SQUARE * decay @ white @ transposed(decay)
    return np.array([near, far, late, far @ white])


def transposed(matrices: Floats) -> Floats:
    """For complex modes, the conjugate too."""
    return matrices.swapaxes(-1, -2).conj()
