"""dL_i/dt = L_i × ∇ψ(L_i), by the fourth-order Runge-Kutta-Munthe-Kaas scheme.

Species K feels ψ = Σ j_l[K, K'] φ_K'lm Y_lm, with φ_K'lm = Σ Y_lm(L_i) / √(N_K'/4π) over the
particles of population K'. Every update is a rotation, so the L_i keep unit length whatever the
step. A system is a C-ordered array [3, N]: the populations in a row, and then test particles, which
take turns through the tracers.
"""

import math

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.runtime.jit import kernel
from vrr_tn.simulation.nbody.harmonics import VECTORISE, harmonic_sums
from vrr_tn.simulation.nbody.quartic import QUARTIC
from vrr_tn.simulation.nbody.torques import LANES, spin

#: The four rates of a step, and the points at a stage.
_WORK_ARRAYS = 5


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
def _steps(
    systems: Floats,
    edges: Ints,
    quartic: Floats | None,
    general: Floats | None,
    lanes: Floats | None,
    steps: int,
    work: Floats,
) -> None:
    """Munthe-Kaas's scheme with two commutators. All strengths carry the factor dt."""
    k1, k2, k3, k4, stage = work[0], work[1], work[2], work[3], work[4]
    for system in range(len(systems)):
        points = systems[system]
        for _ in range(steps):
            spin(points, edges, quartic, general, lanes, k1)
            _rotate(points, k1, k1, k1, (1 / 2, 0.0, 0.0, 0.0), stage)
            spin(stage, edges, quartic, general, lanes, k2)
            _rotate(points, k1, k2, k2, (0.0, 1 / 2, 0.0, -1 / 8), stage)
            spin(stage, edges, quartic, general, lanes, k3)
            _rotate(points, k3, k3, k3, (1.0, 0.0, 0.0, 0.0), stage)
            spin(stage, edges, quartic, general, lanes, k4)
            for axis in range(3):
                for i in range(points.shape[1]):
                    k2[axis, i] += k3[axis, i]
            _rotate(points, k1, k4, k2, (1 / 6, 1 / 6, 1 / 3, -1 / 12), stage)
            for axis in range(3):
                for i in range(points.shape[1]):
                    points[axis, i] = stage[axis, i]


class Forces:
    """`couplings` is j[l, species, population] from l = 0, with `counts` particles in each."""

    def __init__(self, couplings: Floats, counts: Ints) -> None:
        self._edges = np.cumsum([0, *counts], dtype=np.int64)
        self._scale = np.sqrt(4 * math.pi / counts)
        self._couplings = np.array(couplings, order="C")
        # Identical particles keep the arithmetic that they had, so that a seed gives the same bits.
        low_and_even = len(couplings) <= QUARTIC + 1 and not couplings[1::2].any()
        self._quartic = couplings.shape[1] > 1 and low_and_even
        if self._quartic:
            self._couplings = np.zeros((QUARTIC + 1, *couplings.shape[1:]))
            self._couplings[: len(couplings)] = couplings
        felt = (self._scale * couplings[:, len(counts) :]).transpose(0, 2, 1)
        self._lanes = None
        if felt.size and not self._quartic:
            self._lanes = np.array(np.tile(felt, max(1, LANES // felt.shape[2])), order="C")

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


def scatter(random: np.random.Generator, count: int, particles: int) -> Floats:
    """`count` systems of particles that are uniform on the sphere: a stationary ensemble."""
    systems = random.standard_normal((count, 3, particles))
    systems /= np.linalg.norm(systems, axis=1, keepdims=True)
    return systems
