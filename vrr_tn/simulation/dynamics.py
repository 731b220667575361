"""What an ensemble asks of a method of simulation, and the choice of method."""

from typing import Any, Protocol

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError, choice, whole_number
from vrr_tn.models.base import Model
from vrr_tn.models.shipped import follows_spectrum
from vrr_tn.models.sphere import SphereModel
from vrr_tn.modes.equations import Modes, has_spectral_flow
from vrr_tn.nbody.particles import Particles
from vrr_tn.simulation.room import require_room_for_terms

PARTICLES = 1_000
MOST_PARTICLES = 10**10


class Dynamics(Protocol):
    """Evolves a batch of independent realisations, held in one array."""

    batch: int  # how many realisations it is efficient to evolve together
    floats: int  # the working memory of one

    @property
    def drifts(self) -> tuple[str, ...]:
        """The attributes under which the errors in conserved quantities are stored."""

    def longest_step(self, tmax: float) -> float:
        """A time step whose error lies well below the noise of an ordinary ensemble."""

    def start(self, random: np.random.Generator, count: int) -> Floats:
        """`count` draws from the stationary distribution."""

    def advance(self, state: Floats, dt: float, steps: int, random: np.random.Generator) -> None:
        """Take `steps` steps, in place."""

    def measure(self, state: Floats) -> Floats:
        """The modes, of unit variance, as a new array [member, realisation]."""

    def drift(self, first: Floats, last: Floats) -> list[Floats]:
        """For each of `drifts`, its relative change in each realisation."""


def select_method(model: Model, method: str | None, particles: int | None) -> dict[str, Any]:
    """The settings `method` and, for N bodies, `particles`."""
    obstacle = _why_no_particles(model)
    if method is None:
        wanted = particles is not None and isinstance(model, SphereModel)
        method = "nbody" if wanted or not obstacle else "modes"
    method = choice("--method", str(method).replace("-", ""), ["nbody", "modes"])
    if method == "modes":
        if particles is not None:
            raise InputError("--particles is no option of --method modes. Leave it out.")
        return {"method": method}
    if obstacle:
        raise InputError(
            "--method nbody needs a model on the sphere, with no damping and with the couplings "
            f"that its spectrum gives. This one {obstacle}. Use --method modes."
        )
    particles = PARTICLES if particles is None else particles
    return {
        "method": method,
        "particles": whole_number("--particles", particles, 2, MOST_PARTICLES),
    }


def _why_no_particles(model: Model) -> str | None:
    if not isinstance(model, SphereModel):
        return "has no spectrum"
    if np.any(model.damping()):
        return "is damped"
    return None if follows_spectrum(model) else "has other couplings"


def build_dynamics(model: Model, method: dict[str, Any]) -> Dynamics:
    if isinstance(model, SphereModel) and method["method"] == "nbody":
        return Particles(model, method["particles"])
    if not has_spectral_flow(model):
        require_room_for_terms(model)
    return Modes(model)
