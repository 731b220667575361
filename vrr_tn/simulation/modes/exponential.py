"""The exact solution of dφ/dt = Aφ + noise, for stacks of matrices [stack, n, n].

The solver has its own version: a simulation that shared it could not test it.
"""

import math

import numpy as np
from scipy.linalg import expm

from vrr_tn.arrays import Floats


def phi_functions(exponent: Floats) -> list[Floats]:
    """exp(z), φ_1(z), φ_2(z) and φ_3(z), where φ_k(z) = Σ_j z^j / (j + k)!."""
    size = exponent.shape[1]
    wide = np.tile(np.eye(4 * size, k=size), (len(exponent), 1, 1))
    wide[:, :size, :size] = exponent
    return np.split(expm(wide)[:, :size], 4, axis=2)


def gathered_noise(linear: Floats, noise: Floats, time: float) -> Floats:
    """∫ exp(As) D exp(As)ᵀ ds from 0 to `time`.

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
    gathered = decay @ both[:, :size, size:] * (short * unit)
    for _ in range(doublings):
        gathered, decay = gathered + decay @ gathered @ decay.swapaxes(1, 2), decay @ decay
    return gathered


def root(covariance: Floats) -> Floats:
    """S with S Sᵀ = covariance, which may be singular. S joins no modes that it keeps apart."""
    if not np.isfinite(covariance).all():  # growth beyond any float, to be reported as a blow-up
        return np.full_like(covariance, np.nan)
    size = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))[:, :, None]
    unit = np.where(size > 0, size, 1)
    values, vectors = np.linalg.eigh(covariance / unit / unit.swapaxes(1, 2))
    return size * (vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2))
