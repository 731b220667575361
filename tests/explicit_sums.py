"""Oracles that share no code with the package: quadrature and explicit sums over m."""

from functools import cache

import numpy as np
from scipy.special import sph_harm_y


@cache
def elsasser_by_quadrature(lmax):
    """E_abc = ∫ Y_a r·(∇Y_b × ∇Y_c), for real harmonics l = 1…lmax, m = -l…l."""
    z, weights = np.polynomial.legendre.leggauss(2 * lmax + 2)
    count = 3 * lmax + 2
    theta, phi = np.meshgrid(np.arccos(z), 2 * np.pi * np.arange(count) / count, indexing="ij")
    fields = []
    for l in range(1, lmax + 1):
        for m in range(-l, l + 1):
            value, slope = sph_harm_y(l, abs(m), theta, phi, diff_n=1)
            stack = np.array([value, slope[..., 0], slope[..., 1] / np.sin(theta)])
            stack = stack * ((-1) ** m * np.sqrt(2) if m else 1)
            fields.append(stack.imag if m < 0 else stack.real)
    value, south, east = np.swapaxes(fields, 0, 1)
    half = np.einsum("axy,bxy,cxy,x->abc", value, south, east, weights * 2 * np.pi / count)
    return half - half.transpose(0, 2, 1)
