"""A model on the sphere as an ensemble of N-body systems."""

import math

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.models.sphere import SphereModel
from vrr_tn.nbody import integrator
from vrr_tn.runtime.workers import check_cancelled

_STRAIN_PER_STEP = 0.1
_WORK_PER_CALL = 30_000_000  # particles × harmonics × steps between two looks at Ctrl-C


class Particles:
    """The state of a batch is an array [realisation, 3, particle]."""

    drifts = ("energy_error", "angular_momentum_error")

    def __init__(self, model: SphereModel, particles: int) -> None:
        self.particles = particles
        self.lmax = len(model.symmetry.labels)
        self.lint = model.highest_multipole()
        self.spectrum = np.asarray(model.multipole_strengths(self.lint), float)
        self.batch = 16_384 // (particles * max(1, self.lint**2 // 16))
        self.floats = 21 * particles + 4 * (self.lint + 1) ** 2

    def longest_step(self, tmax: float) -> float:
        """From the shear: that of the whole field, and that of one particle on a close one.

        A stage of the scheme changes areas by O(dt²). That moves the uniform background, which is
        √N times the fluctuations, so the step must also fall as N^(-1/4).
        """
        l = np.arange(self.lint + 1)
        density, curvature = (2 * l + 1) / (4 * math.pi), np.abs(self.spectrum) * l * (l + 1)
        field = math.sqrt(density @ curvature**2)
        pair = float(density @ curvature) / 2 * math.sqrt(4 * math.pi / self.particles)
        strain = _STRAIN_PER_STEP * min(1, 1000 / self.particles) ** 0.25
        return strain / shear if (shear := max(field, pair)) else tmax

    def start(self, random: np.random.Generator, count: int) -> Floats:
        return integrator.scatter(random, count, self.particles)

    def advance(self, state: Floats, dt: float, steps: int, random: np.random.Generator) -> None:
        most = max(1, _WORK_PER_CALL // (len(state) * self.particles * (self.lint + 1) ** 2))
        for done in range(0, steps, most):
            check_cancelled()
            integrator.advance(state, self.spectrum, dt, min(most, steps - done))

    def measure(self, state: Floats) -> Floats:
        return integrator.multipoles(state, self.lmax)

    def drift(self, first: Floats, last: Floats) -> list[Floats]:
        """Relative changes in E = ½ Σ J_l φ_lm² and in Σ L_i.

        That of E is relative to ½ Σ |J_l| φ_lm², since E may vanish if J_l has both signs.
        """
        weights = np.repeat(self.spectrum, 2 * np.arange(self.lint + 1) + 1)[1:]
        before, after = (integrator.multipoles(state, self.lint) ** 2 for state in (first, last))
        scale = np.abs(weights) @ before if weights.any() else 1
        momentum = first.sum(axis=2)
        change = np.linalg.norm(last.sum(axis=2) - momentum, axis=1)
        return [
            np.abs(weights @ (after - before)) / scale,
            change / np.linalg.norm(momentum, axis=1),
        ]
