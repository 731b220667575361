"""Ω in dL/dt = Ω × L, for every particle of one system.

`points` is a C-ordered array [3, N]. Population K has the columns from edges[K] to edges[K + 1],
and feels ψ = Σ strengths[l, K, K'] Y_lm Σ Y_lm(L_i), with the last sum over population K'.
Test particles come after the last edge, and take turns through the further rows of `strengths`.
`lanes[l, K', i]` repeats those rows, until they fill the processor's vectors.
"""

import math

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.runtime.jit import kernel
from vrr_tn.simulation.nbody.harmonics import (
    VECTORISE,
    add_gradient,
    add_own_gradients,
    harmonic_sums,
)
from vrr_tn.simulation.nbody.quartic import quartic_spin

#: Test particles at a time, whose series then stay in the cache.
LANES = 128


@kernel()
def spin(
    points: Floats,
    edges: Ints,
    quartic: Floats | None,
    general: Floats | None,
    lanes: Floats | None,
    out: Floats,
) -> None:
    """The strengths come as `quartic` or as `general`. The code for a None is never compiled."""
    if quartic is not None:
        quartic_spin(points, edges, quartic, out)
    if general is not None:
        if general.shape == (3, 1, 1) and general[1, 0, 0] == 0:
            _quadrupole_spin(points, general[2, 0, 0], out)
        else:
            _multipole_spin(points, edges, general, lanes, out)


@kernel(fastmath=VECTORISE)
def _quadrupole_spin(points: Floats, strength: float, out: Floats) -> None:
    """Ω = -(15/4π) strength Q L, where Q is Σ L Lᵀ without its trace."""
    x, y, z = points[0], points[1], points[2]
    xx = yy = zz = xy = xz = yz = 0.0
    for i in range(len(x)):
        xx += x[i] * x[i]
        yy += y[i] * y[i]
        zz += z[i] * z[i]
        xy += x[i] * y[i]
        xz += x[i] * z[i]
        yz += y[i] * z[i]
    scale, mean = -15 / (4 * math.pi) * strength, (xx + yy + zz) / 3
    xx, yy, zz = scale * (xx - mean), scale * (yy - mean), scale * (zz - mean)
    xy, xz, yz = scale * xy, scale * xz, scale * yz
    for i in range(len(x)):
        u, v, w = x[i], y[i], z[i]
        out[0, i] = xx * u + xy * v + xz * w
        out[1, i] = xy * u + yy * v + yz * w
        out[2, i] = xz * u + yz * v + zz * w


@kernel(fastmath=VECTORISE)
def _multipole_spin(
    points: Floats, edges: Ints, strengths: Floats, lanes: Floats | None, out: Floats
) -> None:
    """Ω = -∇ψ, along the sphere."""
    lint, populations = len(strengths) - 1, len(edges) - 1
    sums = np.empty((populations, (lint + 1) ** 2))
    for source in range(populations):
        for index, value in enumerate(
            harmonic_sums(points, edges[source], edges[source + 1], lint)
        ):
            sums[source, index] = value
    for i in range(points.shape[1]):
        out[0, i] = out[1, i] = out[2, i] = 0.0
    for moved in range(populations):
        series = np.zeros(sums.shape[1])
        for source in range(populations):
            for l in range(lint + 1):
                for index in range(l * l, (l + 1) ** 2):
                    series[index] -= strengths[l, moved, source] * sums[source, index]
        add_gradient(points, edges[moved], edges[moved + 1], series, lint, out)
    if lanes is not None:
        _add_test_particles(points, edges[-1], sums, lanes, out)
    for i in range(points.shape[1]):
        x, y, z = points[0, i], points[1, i], points[2, i]
        radial = out[0, i] * x + out[1, i] * y + out[2, i] * z
        out[0, i] -= radial * x
        out[1, i] -= radial * y
        out[2, i] -= radial * z


@kernel(fastmath=VECTORISE)
def _add_test_particles(
    points: Floats, start: int, sums: Floats, lanes: Floats, out: Floats
) -> None:
    """Each has its own ψ, so the loops run across tracers, and copies of one share its series."""
    width, end = lanes.shape[2], points.shape[1]
    for lane in range(0, width, LANES):
        count = min(LANES, width - lane)
        series, felt = np.zeros((sums.shape[1], count)), np.zeros(len(lanes), np.bool_)
        for l in range(len(lanes)):
            for source in range(len(sums)):
                strengths = lanes[l, source][lane : lane + count]
                if strengths.any():
                    felt[l] = True
                    for index in range(l * l, (l + 1) ** 2):
                        row, total = series[index], sums[source, index]
                        for i in range(count):
                            row[i] -= strengths[i] * total
        for first in range(start + lane, end, width):
            add_own_gradients(points, first, min(first + count, end), series, felt, out)
