"""dL_i/dt = L_i × ∇ψ(L_i), by the fourth-order Runge-Kutta-Munthe-Kaas scheme.

ψ = Σ J_l φ_lm Y_lm, with φ_lm = Σ_i Y_lm(L_i) / √C0 and C0 = N/4π. Every update is a rotation, so
the L_i keep unit length whatever the step. `points` is one system, a C-ordered array [3, N], and
`spectrum` is J_0, J_1, … as far as the last that is not zero.
"""

import math

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.nbody.harmonics import VECTORISE, add_gradient, harmonic_sums
from vrr_tn.runtime.jit import kernel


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
def _multipole_spin(points: Floats, strengths: Floats, out: Floats) -> None:
    """Ω = -∇ψ, along the sphere."""
    lint = len(strengths) - 1
    series = harmonic_sums(points, lint)
    for l in range(lint + 1):
        for index in range(l * l, (l + 1) ** 2):
            series[index] *= -strengths[l]
    for i in range(points.shape[1]):
        out[0, i] = out[1, i] = out[2, i] = 0.0
    add_gradient(points, series, lint, out)
    for i in range(points.shape[1]):
        x, y, z = points[0, i], points[1, i], points[2, i]
        radial = out[0, i] * x + out[1, i] * y + out[2, i] * z
        out[0, i] -= radial * x
        out[1, i] -= radial * y
        out[2, i] -= radial * z


@kernel()
def _spin(points: Floats, strengths: Floats, out: Floats) -> None:
    """Ω in dL/dt = Ω × L, for ψ = Σ strengths_l Y_lm Σ_i Y_lm(L_i)."""
    if len(strengths) == 3 and strengths[1] == 0:
        _quadrupole_spin(points, strengths[2], out)
    else:
        _multipole_spin(points, strengths, out)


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
def _steps(systems: Floats, strengths: Floats, steps: int, work: Floats) -> None:
    """Munthe-Kaas's scheme with two commutators. `strengths` carry the factor dt."""
    k1, k2, k3, k4, stage = work[0], work[1], work[2], work[3], work[4]
    for system in range(len(systems)):
        points = systems[system]
        for _ in range(steps):
            _spin(points, strengths, k1)
            _rotate(points, k1, k1, k1, (1 / 2, 0.0, 0.0, 0.0), stage)
            _spin(stage, strengths, k2)
            _rotate(points, k1, k2, k2, (0.0, 1 / 2, 0.0, -1 / 8), stage)
            _spin(stage, strengths, k3)
            _rotate(points, k3, k3, k3, (1.0, 0.0, 0.0, 0.0), stage)
            _spin(stage, strengths, k4)
            for axis in range(3):
                for i in range(points.shape[1]):
                    k2[axis, i] += k3[axis, i]
            _rotate(points, k1, k4, k2, (1 / 6, 1 / 6, 1 / 3, -1 / 12), stage)
            for axis in range(3):
                for i in range(points.shape[1]):
                    points[axis, i] = stage[axis, i]


def advance(systems: Floats, spectrum: Floats, dt: float, steps: int) -> None:
    """Move independent systems [system, 3, N] on by `steps` steps of `dt`, in place."""
    particles = systems.shape[2]
    strengths = dt * math.sqrt(4 * math.pi / particles) * spectrum
    _steps(systems, strengths, steps, np.empty((5, 3, particles)))


def multipoles(systems: Floats, lmax: int) -> Floats:
    """φ_lm for l = 1…lmax, of unit variance, as an array [member, system]."""
    sums = np.empty(((lmax + 1) ** 2, len(systems)))
    _fill_sums(systems, lmax, sums)
    return math.sqrt(4 * math.pi / systems.shape[2]) * sums[1:]


@kernel()
def _fill_sums(systems: Floats, lmax: int, out: Floats) -> None:
    for system in range(len(systems)):
        for member, value in enumerate(harmonic_sums(systems[system], lmax)):
            out[member, system] = value


def scatter(random: np.random.Generator, count: int, particles: int) -> Floats:
    """`count` systems of particles that are uniform on the sphere: a stationary ensemble."""
    systems = random.standard_normal((count, 3, particles))
    systems /= np.linalg.norm(systems, axis=1, keepdims=True)
    return systems
