"""A flow on the sphere, or a cluster of stars, as an ensemble of N-body systems."""

import math

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from vrr_tn.arrays import Floats, Ints
from vrr_tn.runtime.workers import check_cancelled
from vrr_tn.simulation.nbody import integrator
from vrr_tn.simulation.nbody.quartic import QUARTIC

#: Shear × dt. The error of a step goes as its fifth power.
_STRAIN_PER_STEP = 0.1
#: Beyond so many particles, the error in the uniform background shortens the step further.
_CROWDED = 1000
#: Particles in a batch: enough to hide the cost of a call. High multipoles need fewer.
_PARTICLES_IN_A_BATCH = 16_384
#: Three floats each for a particle's start, its state, and the five arrays of a step.
_FLOATS_PER_PARTICLE = 21
#: Arrays over a population's harmonics that a realisation holds at a time.
_ARRAYS_OF_HARMONICS = 4
_WORK_PER_CALL = 30_000_000  # particles × harmonics × steps between two looks at Ctrl-C
#: Couplings that are reciprocal to this share conserve the energy as well as a time step does.
_RECIPROCAL = 1e-6
#: Rough times on one core, for each particle and harmonic: in a step, and in a sample.
_STEP_SECONDS, _SAMPLE_SECONDS = 4e-9, 0.3e-9
#: And in a step, for each tracer and population. Setting a tracer up counts as so many of those.
_MIXING_SECONDS, _SETTING_UP = 8e-8, 4
#: Up to l = `QUARTIC`, a cluster's populations take a path on which a step is this much quicker.
_QUARTIC_GAIN = 3


class Particles:
    """The state of a batch is an array [realisation, 3, particle].

    `couplings` is j[l, species, population] from l = 0. The populations have `counts` particles,
    and each further species is a tracer, with `test_particles` of its own.
    """

    reversible = True

    def __init__(self, couplings: Floats, counts: Ints, lmax: int, test_particles: int = 0) -> None:
        self.couplings, self.counts, self.lmax = couplings, counts, lmax
        self.lint, self.test_particles = len(couplings) - 1, test_particles
        self.forces = integrator.Forces(couplings, counts)
        self.massive = int(counts.sum())
        self.particles = self.massive + test_particles * (couplings.shape[1] - len(counts))
        self.weights = reciprocal_weights(couplings[:, : len(counts)])
        self.drifts = () if self.weights is None else ("energy_error", "angular_momentum_error")
        self.batch = _PARTICLES_IN_A_BATCH // (self.particles * max(1, self.lint**2 // QUARTIC**2))
        harmonics = len(counts) * (self.lint + 1) ** 2
        self.floats = _FLOATS_PER_PARTICLE * self.particles + _ARRAYS_OF_HARMONICS * harmonics

    def longest_step(self, tmax: float) -> float:
        """From the shear on the fastest species: of the whole field, and of one close particle.

        A stage of the scheme changes areas by O(dt²). That moves the uniform background, which is
        √N times the fluctuations, so the step must also fall as N^(-1/4).
        """
        l = np.arange(self.lint + 1)
        density = (2 * l + 1) / (4 * math.pi)
        curvature = np.abs(self.couplings) * (l * (l + 1))[:, None, None]
        field = np.sqrt(np.tensordot(density, curvature**2, 1).sum(axis=1))
        pair = np.tensordot(density, curvature, 1) / 2 * np.sqrt(4 * math.pi / self.counts)
        shear = np.maximum(field, pair.max(axis=1))
        shear[: len(self.counts)] *= np.maximum(1, self.counts / _CROWDED) ** (1 / 4)
        return _STRAIN_PER_STEP / float(shear.max()) if shear.any() else tmax

    def seconds(self, steps: int, samples: int) -> float:
        step = _STEP_SECONDS * (max(self.lint, QUARTIC) + 1) ** 2
        spared = self.massive * (1 - 1 / _QUARTIC_GAIN) * (self.lint <= QUARTIC)
        sample = _SAMPLE_SECONDS * (self.lmax + 1) ** 2
        tracers = self.couplings.shape[1] - len(self.counts)
        mixing = _MIXING_SECONDS * tracers * (len(self.counts) + _SETTING_UP)
        return steps * ((self.particles - spared) * step + mixing) + samples * self.massive * sample

    def start(self, random: np.random.Generator, count: int) -> Floats:
        return integrator.scatter(random, count, self.particles)

    def advance(self, state: Floats, dt: float, steps: int, random: np.random.Generator) -> None:
        most = max(1, _WORK_PER_CALL // (len(state) * self.particles * (self.lint + 1) ** 2))
        for done in range(0, steps, most):
            check_cancelled()
            self.forces.advance(state, dt, min(most, steps - done))

    def measure(self, state: Floats) -> Floats:
        fields = self.forces.multipoles(state, self.lmax)
        if not self.test_particles:
            return fields
        return np.concatenate([fields, state[:, :, self.massive :].reshape(len(state), -1).T])

    def drift(self, first: Floats, last: Floats) -> list[Floats]:
        """Relative changes in E = ½ Σ w_K j_l[K, K'] φ_Klm φ_K'lm, and in Σ w_K L_i / √N_K.

        That of E is relative to the sum of its terms' sizes, since E itself may vanish.
        """
        if self.weights is None:
            return []
        before, after = (self._energies(state, self.weights) for state in (first, last))
        scale = np.abs(before).sum(axis=0) if self.couplings.any() else 1
        each = self.weights / np.sqrt(self.counts)
        each = np.repeat(each / each.max(), self.counts)
        momentum, later = ((s[:, :, : self.massive] * each).sum(axis=2) for s in (first, last))
        change = np.linalg.norm(later - momentum, axis=1)
        return [
            np.abs((after - before).sum(axis=0)) / scale,
            change / np.linalg.norm(momentum, axis=1),
        ]

    def _energies(self, state: Floats, weights: Floats) -> Floats:
        """[term, realisation], with a term for each l and pair of populations."""
        fields, count = self.forces.multipoles(state, self.lint), len(self.counts)
        terms = []
        for l in range(1, self.lint + 1):
            own = fields[(l * l - 1) * count : (l * l + 2 * l) * count].reshape(
                count, 2 * l + 1, -1
            )
            strengths = weights[:, None] * self.couplings[l, :count]
            terms.append(np.einsum("ab,amr,bmr->abr", strengths, own, own).reshape(-1, len(state)))
        return np.concatenate(terms)


def reciprocal_weights(couplings: Floats) -> Floats | None:
    """The w > 0 that make w_K j_l[K, K'] symmetric, if there are any.

    For stars, w_K is √N_K times the angular momentum of one.
    """
    size = np.abs(couplings).sum(axis=0)
    linked, weights = (size > 0) & (size.T > 0), np.zeros(len(size))
    for first in range(len(size)):  # each group of linked populations spreads from its first
        if weights[first]:
            continue
        order, parents = breadth_first_order(linked, first)
        weights[first] = 1
        for K, known in zip(order[1:], parents[order[1:]], strict=True):
            weights[K] = weights[known] * size[known, K] / size[K, known]
    energy = weights[:, None] * couplings
    return weights if np.allclose(energy, energy.swapaxes(1, 2), _RECIPROCAL, 0) else None
