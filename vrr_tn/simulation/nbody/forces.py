"""The torques between N bodies, and the fourth-order Runge-Kutta-Munthe-Kaas step under them.

A particle of species K follows dL/dt = L × ∇ψ = Ω × L, with

    ψ = Σ j_l[K, K'] φ_K'lm Y_lm,    φ_K'lm = Σ Y_lm(L_i) / √(N_K'/4π),

where the last sum runs over the particles of population K'. Every update is a rotation, so the L_i
keep unit length whatever the step.

A system is a C-ordered array `points` [3, N]. Population K has the columns from edges[K] to
edges[K + 1]. Test particles come after the last edge, and take turns through the tracers.
`strengths[l, K, K']` is j dt / √(N_K'/4π), and `lanes[l, K', i]` repeats its rows for the tracers
until they fill the processor's vectors.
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

#: The four rates of a step, and the points at a stage.
_WORK_ARRAYS = 5
#: Test particles at a time, whose series then stay in the cache.
_LANES = 128
#: The highest l that `_quartic_velocity` can take.
QUARTIC = 4

Six = tuple[float, float, float, float, float, float]


class Forces:
    """The forces between populations of `counts` particles, and on their tracers.

    `couplings` is j[l, species, population], from l = 0.
    """

    def __init__(self, couplings: Floats, counts: Ints) -> None:
        self._edges = np.cumsum([0, *counts], dtype=np.int64)
        self._scale = np.sqrt(4 * math.pi / counts)
        self._couplings = np.array(couplings, order="C")
        # Identical particles take the general path, whose bits their seeds give in every release.
        low_and_even = len(couplings) <= QUARTIC + 1 and not couplings[1::2].any()
        self._quartic = couplings.shape[1] > 1 and low_and_even
        if self._quartic:
            self._couplings = np.zeros((QUARTIC + 1, *couplings.shape[1:]))
            self._couplings[: len(couplings)] = couplings
        felt = (self._scale * couplings[:, len(counts) :]).transpose(0, 2, 1)
        self._lanes = None
        if felt.size and not self._quartic:
            self._lanes = np.array(np.tile(felt, max(1, _LANES // felt.shape[2])), order="C")

    def advance(self, systems: Floats, dt: float, steps: int) -> None:
        """Move independent systems [system, 3, N] on by `steps` steps of `dt`, in place."""
        strengths = dt * self._scale * self._couplings
        work = np.empty((_WORK_ARRAYS, *systems.shape[1:]))
        paths = (strengths, None) if self._quartic else (None, strengths)
        lanes = None if self._lanes is None else dt * self._lanes
        _steps(systems, self._edges, *paths, lanes, steps, work)

    def multipoles(self, systems: Floats, lmax: int) -> Floats:
        """φ of unit variance, as an array [member, system]: by l = 1…lmax, population and m."""
        sums = np.empty((((lmax + 1) ** 2 - 1) * len(self._scale), len(systems)))
        _fill_sums(systems, self._edges, self._scale, lmax, sums)
        return sums


@kernel()
def _fill_sums(systems: Floats, edges: Ints, scale: Floats, lmax: int, out: Floats) -> None:
    for system in range(len(systems)):
        for K in range(len(scale)):
            sums = harmonic_sums(systems[system], edges[K], edges[K + 1], lmax)
            for l in range(1, lmax + 1):
                first = (l * l - 1) * len(scale) + K * (2 * l + 1)
                for m in range(2 * l + 1):
                    out[first + m, system] = scale[K] * sums[l * l + m]


@kernel()
def _steps(
    systems: Floats,
    edges: Ints,
    quartic: Floats | None,
    general: Floats | None,
    lanes: Floats | None,
    steps: int,
    work: Floats,
) -> None:
    """Take `steps` steps of Munthe-Kaas's scheme with two commutators."""
    k1, k2, k3, k4, stage = work[0], work[1], work[2], work[3], work[4]
    for system in range(len(systems)):
        points = systems[system]
        for _ in range(steps):
            _angular_velocity(points, edges, quartic, general, lanes, k1)
            _rotate(points, k1, k1, k1, (1 / 2, 0.0, 0.0, 0.0), stage)
            _angular_velocity(stage, edges, quartic, general, lanes, k2)
            _rotate(points, k1, k2, k2, (0.0, 1 / 2, 0.0, -1 / 8), stage)
            _angular_velocity(stage, edges, quartic, general, lanes, k3)
            _rotate(points, k3, k3, k3, (1.0, 0.0, 0.0, 0.0), stage)
            _angular_velocity(stage, edges, quartic, general, lanes, k4)
            for axis in range(3):
                for i in range(points.shape[1]):
                    k2[axis, i] += k3[axis, i]
            _rotate(points, k1, k4, k2, (1 / 6, 1 / 6, 1 / 3, -1 / 12), stage)
            for axis in range(3):
                for i in range(points.shape[1]):
                    points[axis, i] = stage[axis, i]


@kernel(fastmath=VECTORISE)
def _rotate(
    points: Floats, p: Floats, q: Floats, r: Floats, weights: tuple[float, ...], out: Floats
) -> None:
    """Turn each point by the rotation vector u = a p + b q + c r + d p × q.

    The quaternion comes from a Padé form of tan(|u|/2): it vectorises, unlike sin and cos, its
    angle is right to 4e-8 |u|⁹, and it is an exact rotation for any u.
    """
    a, b, c, d = weights
    for i in range(points.shape[1]):
        px, py, pz, qx, qy, qz = p[0, i], p[1, i], p[2, i], q[0, i], q[1, i], q[2, i]
        ux = a * px + b * qx + c * r[0, i] + d * (py * qz - pz * qy)
        uy = a * py + b * qy + c * r[1, i] + d * (pz * qx - px * qz)
        uz = a * pz + b * qz + c * r[2, i] + d * (px * qy - py * qx)
        square = ux * ux + uy * uy + uz * uz
        cos, sin = 1 - square * (3 / 28 - square * (1 / 1680)), 1 / 2 - square * (1 / 84)
        scale = 2 * sin / (cos * cos + sin * sin * square)
        x, y, z = points[0, i], points[1, i], points[2, i]
        vx, vy, vz = uy * z - uz * y, uz * x - ux * z, ux * y - uy * x
        out[0, i] = x + scale * (cos * vx + sin * (uy * vz - uz * vy))
        out[1, i] = y + scale * (cos * vy + sin * (uz * vx - ux * vz))
        out[2, i] = z + scale * (cos * vz + sin * (ux * vy - uy * vx))


@kernel()
def _angular_velocity(
    points: Floats,
    edges: Ints,
    quartic: Floats | None,
    general: Floats | None,
    lanes: Floats | None,
    out: Floats,
) -> None:
    """Ω of every particle, from the strengths `quartic` or `general`.

    The other one is None, and its code is never compiled.
    """
    if quartic is not None:
        _quartic_velocity(points, edges, quartic, out)
    if general is not None:
        if general.shape == (3, 1, 1) and general[1, 0, 0] == 0:
            _quadrupole_velocity(points, general[2, 0, 0], out)
        else:
            _multipole_velocity(points, edges, general, lanes, out)


@kernel(fastmath=VECTORISE)
def _quadrupole_velocity(points: Floats, strength: float, out: Floats) -> None:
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
def _multipole_velocity(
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
    """Add -∇ψ of the test particles. Each tracer has its own ψ, so the loops run across tracers."""
    width, end = lanes.shape[2], points.shape[1]
    for lane in range(0, width, _LANES):
        count = min(_LANES, width - lane)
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


@kernel(fastmath=VECTORISE)
def _quartic_velocity(points: Floats, edges: Ints, strengths: Floats, out: Floats) -> None:
    """Ω = -∇ψ along the sphere for l = 2 and 4, from moments of the particles and no harmonics.

    By the addition theorem, ∇ψ(L) = Σ_i (a c³ + b c) L_i with c = L·L_i. That is G L, for a
    symmetric G that is linear in u = (xx, yy, zz, xy, xz, yz), the products of L's components.
    """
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
                omega = _along_sphere(rows, points[0, i], points[1, i], points[2, i])
                out[0, i], out[1, i], out[2, i] = omega


@kernel(fastmath=VECTORISE)
def _moments(points: Floats, start: int, stop: int) -> tuple[Six, ...]:
    """Σ u uᵀ over the points from `start` to `stop`."""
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
    """One entry of -G as factors of u, summed over the populations. Tuples stay in registers."""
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
