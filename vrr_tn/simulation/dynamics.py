"""What an ensemble asks of a method of simulation, and the choice of method."""

import json
from typing import Any, Protocol

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError, choice, whole_number
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.models.shipped import follows_couplings, follows_spectrum, is_cluster
from vrr_tn.models.sphere import SphereModel
from vrr_tn.simulation.bodies import MOST_PARTICLES, PARTICLES, body_settings
from vrr_tn.simulation.modes.equations import Modes, has_spectral_flow
from vrr_tn.simulation.nbody.particles import Particles
from vrr_tn.simulation.room import require_room_for_terms
from vrr_tn.symmetry.species import cut_of


class Dynamics(Protocol):
    """Evolves a batch of independent realisations, held in one array."""

    batch: int  # how many realisations it is efficient to evolve together
    floats: int  # the working memory of one
    test_particles: int  # for each tracer; with none, tracers are fields like any other
    reversible: bool  # whether a mirror turns time around, so that C_ab(t) = C_ba(t)

    @property
    def drifts(self) -> tuple[str, ...]:
        """The attributes under which the errors in conserved quantities are stored."""

    def longest_step(self, tmax: float) -> float:
        """A time step whose error lies well below the noise of an ordinary ensemble."""

    def seconds(self, steps: int, samples: int) -> float:
        """A rough time for one realisation on one core. It follows from the settings alone."""

    def start(self, random: np.random.Generator, count: int) -> Floats:
        """`count` draws from the stationary distribution."""

    def advance(self, state: Floats, dt: float, steps: int, random: np.random.Generator) -> None:
        """Take `steps` steps, in place."""

    def measure(self, state: Floats) -> Floats:
        """The modes, of unit variance, as a new array [member, realisation].

        Test particles follow in place of their tracers' modes, as rows over [axis, copy, tracer].
        """

    def drift(self, first: Floats, last: Floats) -> list[Floats]:
        """For each of `drifts`, its relative change in each realisation."""


def select_method(model: Model, method: str | None, particles: int | None) -> dict[str, Any]:
    """The settings `method` and, for N bodies, how many there are."""
    obstacle = _why_no_particles(model)
    if method is None:
        wanted = particles is not None and (isinstance(model, SphereModel) or is_cluster(model))
        method = "nbody" if wanted or not obstacle else "modes"
    method = choice(option("method"), str(method).replace("-", ""), ["nbody", "modes"])
    if method == "modes":
        if particles is not None:
            raise InputError(
                f"{option('particles')} is no option of {option('method', 'modes')}. Leave it out."
            )
        return {"method": method}
    if model.evolution():
        raise InputError(
            f"{option('method', 'nbody')} and {option('particles')} are for models in "
            f"equilibrium, and this one has an initial state. Use {option('method', 'modes')}."
        )
    if obstacle:
        raise InputError(
            f"{option('method', 'nbody')} needs a model on the sphere or a cluster, with no "
            "damping and with the couplings that its spectrum or its orbits give. This one "
            f"{obstacle}. Use {option('method', 'modes')}."
        )
    if is_cluster(model):
        return {"method": method, **body_settings(model, particles)}
    particles = PARTICLES if particles is None else particles
    return {
        "method": method,
        "particles": whole_number(option("particles"), particles, 2, MOST_PARTICLES),
    }


def _why_no_particles(model: Model) -> str | None:
    if not (isinstance(model, SphereModel) or is_cluster(model)):
        return "has no spectrum"
    if model.evolution():
        return "has an initial state"
    if np.any(model.damping()):
        return "is damped"
    follows = (
        follows_spectrum(model) if isinstance(model, SphereModel) else follows_couplings(model)
    )
    return None if follows else "has other couplings"


def build_dynamics(model: Model, method: dict[str, Any]) -> Dynamics:
    lmax = cut_of(model.symmetry)
    if isinstance(model, SphereModel) and method["method"] == "nbody":
        spectrum = np.asarray(model.multipole_strengths(model.highest_multipole()), float)
        return Particles(spectrum[:, None, None], np.array([method["particles"]]), lmax)
    if is_cluster(model) and method["method"] == "nbody":
        counts = np.array(list(json.loads(method["population_particles"]).values()))
        return Particles(model.multipole_couplings(), counts, lmax, method.get("test_particles", 0))
    if not has_spectral_flow(model):
        require_room_for_terms(model)
    return Modes(model)
