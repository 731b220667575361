"""The N-body integrator for a flow on the sphere or a cluster, and its particle counts."""

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import printable, whole_number
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.models.shipped import is_cluster
from vrr_tn.models.sphere import SphereModel
from vrr_tn.runtime.workers import check_cancelled
from vrr_tn.simulation.nbody.forces import QUARTIC, Forces
from vrr_tn.symmetry.species import cut_of

if TYPE_CHECKING:
    from vrr_tn.models.clusters.model import Cluster

#: The default for identical particles, and for each large population of a very large cluster.
#: C then lies closer to its limit for N → ∞ than the noise of an ordinary ensemble.
_PARTICLES = 1_000
#: Beyond any memory, so that a typing error is refused at once.
_MOST_PARTICLES = 10**10
#: Up to so many stars, each has its own particle.
_MOST_REAL = 10_000
#: A tracer's copies share one field, whose noise soon outweighs theirs.
_FEWEST_COPIES, _MOST_COPIES = 4, 128
#: Populations that a note names.
_NAMED = 4
#: From so many stars on, a note gives their number as a power of ten.
_WRITTEN_OUT = 1e12

#: Shear × dt. The error of a step goes as its fifth power.
_STRAIN_PER_STEP = 0.1
#: Beyond so many particles, the error in the uniform background shortens the step further.
_MANY_PARTICLES = 1000
#: Particles in a batch: enough to hide the cost of a call. High multipoles need fewer.
_PARTICLES_IN_A_BATCH = 16_384
#: Three floats each for a particle's start, its state, and the five arrays of a step.
_FLOATS_PER_PARTICLE = 21
#: Arrays over a population's harmonics that a realisation holds at a time.
_ARRAYS_OF_HARMONICS = 4
_WORK_PER_CALL = 30_000_000  # particles × harmonics × steps between two checks for Ctrl-C
#: Couplings that are reciprocal to this fraction conserve the energy as well as a time step does.
_RECIPROCAL = 1e-6
#: Rough times on one core, for each particle and harmonic: in a step, and in a sample.
_STEP_SECONDS, _SAMPLE_SECONDS = 4e-9, 0.3e-9
#: And in a step, for each tracer and population. Setting a tracer up counts as so many of those.
_MIXING_SECONDS, _SETTING_UP = 8e-8, 4
#: Up to l = `QUARTIC`, a cluster's populations take a path on which a step is this much quicker.
_QUARTIC_GAIN = 3


def particle_integrator(model: Model, settings: dict[str, Any]) -> "ParticleIntegrator":
    """The integrator for a flow on the sphere or a cluster, with its `particle_settings`."""
    lmax = cut_of(model.symmetry)
    if is_cluster(model):
        counts = np.array(list(json.loads(settings["population_particles"]).values()))
        copies = settings.get("test_particles", 0)
        return ParticleIntegrator(model.multipole_couplings(), counts, lmax, copies)
    assert isinstance(model, SphereModel)
    spectrum = np.asarray(model.multipole_strengths(model.highest_multipole()), float)
    return ParticleIntegrator(spectrum[:, None, None], np.array([settings["particles"]]), lmax)


class ParticleIntegrator:
    """The integrator of N bodies. The state of a batch is an array [realisation, 3, particle].

    `couplings` is j[l, species, population] from l = 0. The populations have `counts` particles,
    and each further species is a tracer, with `test_particles` of its own.
    """

    def __init__(self, couplings: Floats, counts: Ints, lmax: int, test_particles: int = 0) -> None:
        self.couplings, self.counts, self.lmax = couplings, counts, lmax
        self.lint, self.test_particles = len(couplings) - 1, test_particles
        self.forces = Forces(couplings, counts)
        self.massive = int(counts.sum())
        self.particles = self.massive + test_particles * (couplings.shape[1] - len(counts))
        self.weights = reciprocal_weights(couplings[:, : len(counts)])
        names = ("energy_error", "angular_momentum_error")
        self.drift_names: tuple[str, ...] = () if self.weights is None else names
        self.batch = _PARTICLES_IN_A_BATCH // (self.particles * max(1, self.lint**2 // QUARTIC**2))
        harmonics = len(counts) * (self.lint + 1) ** 2
        self.floats = _FLOATS_PER_PARTICLE * self.particles + _ARRAYS_OF_HARMONICS * harmonics

    @property
    def fastest_rate(self) -> float:
        """√(-C″(0)) at `lmax`, for the fastest species: C″(0) = -½ l(l + 1) ⟨|dL/dt|²⟩."""
        l = np.arange(self.lint + 1)
        speeds = np.tensordot((2 * l + 1) / (4 * math.pi) * l * (l + 1), self.couplings**2, 1)
        return math.sqrt(self.lmax * (self.lmax + 1) / 2 * speeds.sum(axis=1).max())

    def longest_step(self, tmax: float) -> float:
        """A time step whose error lies well below the noise of an ordinary ensemble.

        It follows from the shear on the fastest species: of the whole field, and of one close
        particle. A stage of the scheme changes areas by O(dt²). That moves the uniform background,
        which is √N times the fluctuations, so the step must also fall as N^(-1/4).
        """
        l = np.arange(self.lint + 1)
        density = (2 * l + 1) / (4 * math.pi)
        curvature = np.abs(self.couplings) * (l * (l + 1))[:, None, None]
        field = np.sqrt(np.tensordot(density, curvature**2, 1).sum(axis=1))
        pair = np.tensordot(density, curvature, 1) / 2 * np.sqrt(4 * math.pi / self.counts)
        shear = np.maximum(field, pair.max(axis=1))
        shear[: len(self.counts)] *= np.maximum(1, self.counts / _MANY_PARTICLES) ** (1 / 4)
        return _STRAIN_PER_STEP / float(shear.max()) if shear.any() else tmax

    def seconds(self, steps: int, samples: int) -> float:
        step = _STEP_SECONDS * (max(self.lint, QUARTIC) + 1) ** 2
        spared = self.massive * (1 - 1 / _QUARTIC_GAIN) * (self.lint <= QUARTIC)
        sample = _SAMPLE_SECONDS * (self.lmax + 1) ** 2
        tracers = self.couplings.shape[1] - len(self.counts)
        mixing = _MIXING_SECONDS * tracers * (len(self.counts) + _SETTING_UP)
        return steps * ((self.particles - spared) * step + mixing) + samples * self.massive * sample

    def memory_advice(self) -> str:
        return f"Lower {option('particles')} or {option('threads')}."

    def start(self, random: np.random.Generator, count: int) -> Floats:
        return uniform_systems(random, count, self.particles)

    def advance(
        self, state: Floats, dt: float, steps: int, random: np.random.Generator
    ) -> dict[int, int]:
        most = max(1, _WORK_PER_CALL // (len(state) * self.particles * (self.lint + 1) ** 2))
        for done in range(0, steps, most):
            check_cancelled()
            self.forces.advance(state, dt, min(most, steps - done))
        if np.isfinite(np.vdot(state, state)):  # rotations keep lengths, unless an angle overflows
            return {}
        return dict.fromkeys(np.flatnonzero(~np.isfinite(state).all(axis=(1, 2))).tolist(), steps)

    def sample(self, state: Floats) -> Floats:
        """The populations' modes, and then the test particles as rows over [axis, copy, tracer]."""
        fields = self.forces.multipoles(state, self.lmax)
        if not self.test_particles:
            return fields
        return np.concatenate([fields, state[:, :, self.massive :].reshape(len(state), -1).T])

    def drifts(self, first: Floats, last: Floats) -> list[Floats]:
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
        """The energy as [term, realisation], with a term for each l and pair of populations."""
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


def uniform_systems(random: np.random.Generator, count: int, particles: int) -> Floats:
    """`count` systems of particles that are uniform on the sphere: a stationary ensemble."""
    systems = random.standard_normal((count, 3, particles))
    systems /= np.linalg.norm(systems, axis=1, keepdims=True)
    return systems


#: Test particles at a time, whose series then stay in the cache.
LANES = 128


def particle_settings(model: Model, particles: int | None) -> dict[str, Any]:
    """The setting `particles`. A cluster adds `population_particles` and `test_particles`."""
    if not is_cluster(model):
        particles = _PARTICLES if particles is None else particles
        return {"particles": whole_number(option("particles"), particles, 2, _MOST_PARTICLES)}
    symmetry = model.symmetry
    counts = allocate_particles(np.asarray(model.counts, float), particles).tolist()
    by_name = dict(zip(symmetry.names, counts, strict=False))
    settings = {"particles": sum(counts), "population_particles": json.dumps(by_name)}
    if tracers := len(symmetry.names) - symmetry.mixing:
        affordable = sum(counts) // tracers  # they then cost as much as the populations
        settings["test_particles"] = min(max(affordable, _FEWEST_COPIES), _MOST_COPIES)
    return settings


def allocate_particles(stars: Floats, particles: int | None) -> Ints:
    """The particles of each population. Small ones are the noisiest, so they are reduced last."""
    real = np.clip(np.round(stars), 1, _MOST_PARTICLES).astype(np.int64)
    if particles is None:
        return real if real.sum() <= _MOST_REAL else np.minimum(real, _PARTICLES)
    left = whole_number(option("particles"), particles, max(2, len(real)), _MOST_PARTICLES)
    counts, grow = np.zeros_like(real), left > real.sum()
    waiting = np.argsort(real, kind="stable").tolist()
    while waiting:
        proportional = left * int(real[waiting[0]]) // int(real[waiting].sum())
        share = proportional if grow else min(int(real[waiting[0]]), left // len(waiting))
        counts[waiting.pop(0)] = share
        left -= share
    return counts


def _format_stars(stars: float) -> str:
    return f"{stars:,.0f}" if 1 <= stars < _WRITTEN_OUT else f"{stars:.2g}"


def stand_in_note(model: "Cluster", settings: dict[str, Any]) -> str:
    """A sentence on the populations that do not have a particle for each star, or nothing.

    The largest come first. A bin's fraction of a star is not worth a mention, unless it is all.
    """
    counts = json.loads(settings.get("population_particles", "{}"))
    largest = sorted(zip(model.counts, counts, strict=False), key=lambda entry: -entry[0])
    changed = [
        f"{counts[name]:,} for the {_format_stars(stars)} of '{name}'"
        for stars, name in largest
        if counts[name] != round(stars)
    ]
    if not changed:
        return ""
    more = f", and likewise for {len(changed) - _NAMED} more" * (len(changed) > _NAMED)
    return printable(
        f"Particles stand in for stars: {', '.join(changed[:_NAMED])}{more}. Their masses are "
        "scaled so that the coherence times and the limit of many stars stay the same. "
        f"{option('particles')} sets the total."
    )
