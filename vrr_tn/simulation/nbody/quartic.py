"""The torques of l = 2 and 4 from moments of the particles, in two passes and with no harmonics.

By the addition theorem, ∇ψ(L) = Σ_i (a c³ + b c) L_i with c = L·L_i. That is G L, for a symmetric
G that is linear in u = (xx, yy, zz, xy, xz, yz), the products of L's components.
"""

import math

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.runtime.jit import kernel
from vrr_tn.simulation.nbody.harmonics import VECTORISE

#: The highest l that this file can take.
QUARTIC = 4

Six = tuple[float, float, float, float, float, float]


@kernel(fastmath=VECTORISE)
def quartic_spin(points: Floats, edges: Ints, strengths: Floats, out: Floats) -> None:
    """Ω = -∇ψ along the sphere, for strengths up to l = 4. The layout is that of `torques`."""
    populations, tracers = len(edges) - 1, strengths.shape[1] - len(edges) + 1
    forms = np.empty((populations, 6, 7))
    for source in range(populations):
        _fill_forms(_moments(points, edges[source], edges[source + 1]), forms[source])
    for moved in range(strengths.shape[1]):
        rows = (
            _row(forms, strengths, moved, 0),
            _row(forms, strengths, moved, 1),
            _row(forms, strengths, moved, 2),
            _row(forms, strengths, moved, 3),
            _row(forms, strengths, moved, 4),
            _row(forms, strengths, moved, 5),
        )
        if moved < populations:
            start, stop = edges[moved], edges[moved + 1]
            x, y, z = points[0][start:stop], points[1][start:stop], points[2][start:stop]
            gx, gy, gz = out[0][start:stop], out[1][start:stop], out[2][start:stop]
            for i in range(len(x)):
                gx[i], gy[i], gz[i] = _along_sphere(rows, x[i], y[i], z[i])
        else:
            for i in range(edges[-1] + moved - populations, points.shape[1], tracers):
                spin = _along_sphere(rows, points[0, i], points[1, i], points[2, i])
                out[0, i], out[1, i], out[2, i] = spin


@kernel(fastmath=VECTORISE)
def _moments(points: Floats, start: int, stop: int) -> tuple[Six, ...]:
    """Σ u uᵀ"""
    x, y, z = points[0][start:stop], points[1][start:stop], points[2][start:stop]
    x4 = y4 = z4 = x2y2 = x2z2 = y2z2 = x2yz = xy2z = xyz2 = 0.0
    x3y = x3z = xy3 = y3z = xz3 = yz3 = 0.0
    for i in range(len(x)):
        xx, yy, zz, xy, xz, yz = _products(x[i], y[i], z[i])
        x4, y4, z4 = x4 + xx * xx, y4 + yy * yy, z4 + zz * zz
        x2y2, x2z2, y2z2 = x2y2 + xy * xy, x2z2 + xz * xz, y2z2 + yz * yz
        x2yz, xy2z, xyz2 = x2yz + xx * yz, xy2z + yy * xz, xyz2 + zz * xy
        x3y, x3z, xy3 = x3y + xx * xy, x3z + xx * xz, xy3 + yy * xy
        y3z, xz3, yz3 = y3z + yy * yz, xz3 + zz * xz, yz3 + zz * yz
    return (
        (x4, x2y2, x2z2, x3y, x3z, x2yz),
        (x2y2, y4, y2z2, xy3, xy2z, y3z),
        (x2z2, y2z2, z4, xyz2, xz3, yz3),
        (x3y, xy3, xyz2, x2y2, x2yz, xy2z),
        (x3z, xy2z, xz3, x2yz, x2z2, xyz2),
        (x2yz, y3z, yz3, xy2z, xyz2, y2z2),
    )


@kernel()
def _fill_forms(moments: tuple[Six, ...], out: Floats) -> None:
    """For each entry of G: its six factors of u from l = 4, and its value from l = 2.

    They follow from (2l + 1)/4π P_l'(c), and from xx + yy + zz = 1.
    """
    for row in range(6):
        second = moments[row][0] + moments[row][1] + moments[row][2]
        out[row, 6] = 5 / (4 * math.pi) * 3 * second
        for column in range(6):
            fourth = moments[row][column]
            slope = 35 * fourth - 15 * second if column < 3 else 70 * fourth
            out[row, column] = 9 / (4 * math.pi) * slope / 2


@kernel(fastmath=VECTORISE)
def _row(forms: Floats, strengths: Floats, moved: int, row: int) -> Six:
    """Summed over the populations, with the sign of Ω. Tuples stay in registers."""
    xx = yy = zz = xy = xz = yz = constant = 0.0
    for K in range(len(forms)):
        constant -= strengths[2, moved, K] * forms[K, row, 6]
        j = strengths[4, moved, K]
        xx, yy, zz = xx - j * forms[K, row, 0], yy - j * forms[K, row, 1], zz - j * forms[K, row, 2]
        xy, xz, yz = xy - j * forms[K, row, 3], xz - j * forms[K, row, 4], yz - j * forms[K, row, 5]
    return xx + constant, yy + constant, zz + constant, xy, xz, yz


@kernel(fastmath=VECTORISE, inline="always")
def _along_sphere(rows: tuple[Six, ...], x: float, y: float, z: float) -> tuple[float, ...]:
    u = _products(x, y, z)
    xy, xz, yz = _dot(rows[3], u), _dot(rows[4], u), _dot(rows[5], u)
    gx = _dot(rows[0], u) * x + xy * y + xz * z
    gy = xy * x + _dot(rows[1], u) * y + yz * z
    gz = xz * x + yz * y + _dot(rows[2], u) * z
    radial = gx * x + gy * y + gz * z
    return gx - radial * x, gy - radial * y, gz - radial * z


@kernel(fastmath=VECTORISE)
def _products(x: float, y: float, z: float) -> Six:
    return x * x, y * y, z * z, x * y, x * z, y * z


@kernel(fastmath=VECTORISE)
def _dot(a: Six, b: Six) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5]
