"""The triangles whose skewness is measured, and the tensors that project onto them."""

import math
from typing import Any

from wignernj import wigner3j

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.models.triangles import Triad, read_triangles
from vrr_tn.simulation.room import require_room
from vrr_tn.symmetry.base import shipped_kind
from vrr_tn.symmetry.ring import Ring
from vrr_tn.symmetry.species import Species, species_count, without_species
from vrr_tn.symmetry.sphere import Sphere

#: On the sphere, E is built from a few complex arrays of its own size.
_BYTES_PER_ENTRY = 64


def measurable_triangles(model: Model, triangles: Any, method: str) -> list[Triad]:
    return read_triangles(model, triangles, lambda triad: _check(model, triad, method))


def _check(model: Model, triad: Triad, method: str) -> None:
    if isinstance(model.symmetry, Species):
        _check_tracers(model.symmetry, triad, method)
    symmetry, irreps = without_species(model.symmetry), _irreps(model, triad)
    least, middle, most = sorted(a + 1 for a in irreps)
    if shipped_kind(symmetry) is Sphere:
        if most > least + middle:
            raise InputError("it does not close. Give three l's, none above the sum of the others.")
        if _even(model, triad) and method != "nbody":
            raise InputError(
                "in the mode equations the skewness of an even triangle is zero. "
                f"Give three l's with an odd sum, or use {option('method', 'nbody')}."
            )
    elif shipped_kind(symmetry) is Ring:
        if most != least + middle:
            raise InputError("it does not close. Give three k's, one the sum of the others.")
    elif (
        symmetry.mixed_pairs(1) is None and not (symmetry.triads(most) == irreps).all(axis=1).any()
    ):
        raise InputError("the model's symmetry makes its skewness zero. Give a triad of the model.")


def _check_tracers(symmetry: Species, triad: Triad, method: str) -> None:
    tracers = [K for mode in triad if (K := mode % len(symmetry.names)) >= symmetry.mixing]
    if tracers and method == "nbody":
        raise InputError(
            "N bodies give a tracer's correlation, but not its skewness. "
            f"Give three modes of populations, or use {option('method', 'modes')}."
        )
    if tracers and (len(tracers) != 2 or tracers[0] != tracers[1]):
        raise InputError(
            "its skewness is zero, since a tracer acts on nothing. "
            "Give the same tracer twice and one other species, or no tracer."
        )


def _irreps(model: Model, triad: Triad) -> Triad:
    return tuple(mode // species_count(model.symmetry) for mode in triad)


def _even(model: Model, triad: Triad) -> bool:
    on_sphere = shipped_kind(without_species(model.symmetry)) is Sphere
    return on_sphere and sum(a + 1 for a in _irreps(model, triad)) % 2 == 0


def projector(model: Model, triad: Triad) -> Floats:
    """P[i, j, k], such that the reduced skewness is Σ P ⟨φ_ai φ_bj φ_ck⟩.

    It is the symmetry's coupling, of unit norm. An even triangle on the sphere is measured in
    units of A_abc = ∫ Y_a Y_b Y_c = A^L × coupling, so that it starts from √(4π/N).
    """
    entries = math.prod(map(model.symmetry.dimension, triad))
    require_room(_BYTES_PER_ENTRY * entries, f"Choose lower modes for {option('triangles')}.")
    coupling = model.symmetry.coupling(*triad)
    if not _even(model, triad):
        return coupling
    ls = [a + 1 for a in _irreps(model, triad)]
    size = math.sqrt(math.prod(2 * l + 1 for l in ls) / (4 * math.pi))
    return coupling / (size * wigner3j(*ls, 0, 0, 0))
