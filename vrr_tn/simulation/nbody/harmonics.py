"""Sums of real spherical harmonics over particles, and the gradient of a series of them.

With w = x + iy, Y_lm is P_lm(z) Re w^m for m ≥ 0 and P_l|m|(z) Im w^|m| for m < 0, where the P_lm
are polynomials. They are stored at l² + l + m. Particles are the columns of an array [3, N], taken
a block at a time so that the recurrences vectorise and stay in the cache.
"""

import math

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.runtime.jit import kernel

#: What the compiler may do to a loop over particles. NaN keeps its meaning.
VECTORISE = {"reassoc", "contract"}
#: Particles at a time, whose arrays then stay in the fastest cache.
_BLOCK = 512


@kernel()
def _sectoral(m: int) -> float:
    """P_mm, a constant."""
    square = (2 if m else 1) / (4 * math.pi)
    for n in range(1, m + 1):
        square *= (2 * n + 1) / (2 * n)
    return math.sqrt(square)


@kernel()
def _recurrence(l: int, m: int) -> tuple[float, float]:
    """(a, b) in P_(l+1)m = a z P_lm - b P_(l-1)m."""
    a = math.sqrt((4 * (l + 1) ** 2 - 1) / ((l + 1) ** 2 - m * m))
    return a, a * math.sqrt((l * l - m * m) / abs(4 * l * l - 1))


@kernel()
def _slope(l: int, m: int) -> float:
    """dP_l(m-1)/dz over P_lm."""
    return math.sqrt((l - m + 1) * (l + m) / (2 if m == 1 else 1))


@kernel(fastmath=VECTORISE)
def _start_order(m: int, power: int, x: Floats, y: Floats, work: Floats) -> None:
    """Set `work` to Re and Im w^power, from the power before, then P_mm and P_(m-1)m = 0."""
    cos, sin, now, before = work[0], work[1], work[2], work[3]
    sectoral = _sectoral(m)
    for i in range(len(x)):
        now[i], before[i] = sectoral, 0.0
        if power:
            cos[i], sin[i] = cos[i] * x[i] - sin[i] * y[i], cos[i] * y[i] + sin[i] * x[i]
        else:
            cos[i], sin[i] = 1.0, 0.0


@kernel(fastmath=VECTORISE)
def harmonic_sums(points: Floats, start: int, stop: int, lmax: int) -> Floats:
    """Σ Y_lm(L_i) over start ≤ i < stop, for l = 0…lmax."""
    sums, work = np.zeros((lmax + 1) ** 2), np.empty((4, _BLOCK))
    cos, sin, now, before = work[0], work[1], work[2], work[3]
    for first in range(start, stop, _BLOCK):
        last = min(first + _BLOCK, stop)
        x, y, z = points[0][first:last], points[1][first:last], points[2][first:last]
        for m in range(lmax + 1):
            _start_order(m, m, x, y, work)
            for l in range(m, lmax + 1):
                a, b = _recurrence(l, m)
                even = odd = 0.0
                for i in range(len(z)):
                    p = now[i]
                    even += p * cos[i]
                    odd += p * sin[i]
                    now[i], before[i] = a * z[i] * p - b * before[i], p
                sums[l * l + l + m] += even
                sums[l * l + l - m] += odd
    return sums


@kernel(fastmath=VECTORISE)
def add_gradient(
    points: Floats, start: int, stop: int, series: Floats, lmax: int, out: Floats
) -> None:
    """Add ∇ Σ series_lm Y_lm at these points to `out`, up to a part along the point itself.

    It uses dP_l(m-1)/dz ∝ P_lm and d(w^m) = m w^(m-1) dw, so order 0 is never evaluated.
    """
    work = np.empty((4, _BLOCK))
    cos, sin, now, before = work[0], work[1], work[2], work[3]
    for first in range(start, stop, _BLOCK):
        last = min(first + _BLOCK, stop)
        x, y, z = points[0][first:last], points[1][first:last], points[2][first:last]
        gx, gy, gz = out[0][first:last], out[1][first:last], out[2][first:last]
        for m in range(1, lmax + 1):
            _start_order(m, m - 1, x, y, work)
            for l in range(m, lmax + 1):
                a, b = _recurrence(l, m)
                centre = l * l + l
                even, odd = m * series[centre + m], m * series[centre - m]
                slope = _slope(l, m)
                even_z, odd_z = slope * series[centre + m - 1], slope * series[centre - m + 1]
                if even or odd or even_z or odd_z:
                    for i in range(len(z)):
                        c, s = now[i] * cos[i], now[i] * sin[i]
                        gx[i] += even * c + odd * s
                        gy[i] += odd * c - even * s
                        gz[i] += even_z * c + odd_z * s
                for i in range(len(z)):
                    now[i], before[i] = a * z[i] * now[i] - b * before[i], now[i]


@kernel(fastmath=VECTORISE)
def add_own_gradients(
    points: Floats, start: int, stop: int, series: Floats, felt: np.ndarray, out: Floats
) -> None:
    """As `add_gradient`, with series[lm, i] for point start + i, and only the l that are `felt`."""
    work = np.empty((4, stop - start))
    cos, sin, now, before = work[0], work[1], work[2], work[3]
    x, y, z = points[0][start:stop], points[1][start:stop], points[2][start:stop]
    gx, gy, gz = out[0][start:stop], out[1][start:stop], out[2][start:stop]
    for m in range(1, len(felt)):
        _start_order(m, m - 1, x, y, work)
        for l in range(m, len(felt)):
            a, b = _recurrence(l, m)
            if felt[l]:
                centre, slope = l * l + l, _slope(l, m)
                even, odd = series[centre + m], series[centre - m]
                even_z, odd_z = series[centre + m - 1], series[centre - m + 1]
                for i in range(len(z)):
                    c, s = now[i] * cos[i], now[i] * sin[i]
                    gx[i] += m * (even[i] * c + odd[i] * s)
                    gy[i] += m * (odd[i] * c - even[i] * s)
                    gz[i] += slope * (even_z[i] * c + odd_z[i] * s)
            for i in range(len(z)):
                now[i], before[i] = a * z[i] * now[i] - b * before[i], now[i]


@kernel(fastmath=VECTORISE)
def add_legendre(early: Floats, late: Floats, out: Floats) -> None:
    """Add P_l(early_i · late_i) to out[l - 1, i mod its width], for two sets of points [3, N]."""
    width = out.shape[1]
    work = np.empty((3, early.shape[1]))
    cos, now, before = work[0], work[1], work[2]
    for i in range(len(cos)):
        cos[i] = early[0, i] * late[0, i] + early[1, i] * late[1, i] + early[2, i] * late[2, i]
        now[i], before[i] = 1.0, 0.0
    for l in range(len(out)):
        a, b, total = (2 * l + 1) / (l + 1), l / (l + 1), out[l]
        for i in range(len(cos)):
            now[i], before[i] = a * cos[i] * now[i] - b * before[i], now[i]
        for first in range(0, len(cos), width):
            values = now[first : first + width]
            for i in range(len(values)):
                total[i] += values[i]
