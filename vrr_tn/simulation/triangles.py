"""The triangles whose skewness is measured, and the tensors that project onto them."""

import math
from typing import Any

from wignernj import wigner3j

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.models.base import Model
from vrr_tn.models.triangles import Triad, read_triangles
from vrr_tn.simulation.room import require_room
from vrr_tn.symmetry.ring import Ring
from vrr_tn.symmetry.shipped import shipped_kind
from vrr_tn.symmetry.sphere import Sphere


def measurable_triangles(model: Model, triangles: Any, method: str) -> list[Triad]:
    return read_triangles(model, triangles, lambda triad: _check(model, triad, method))


def _check(model: Model, triad: Triad, method: str) -> None:
    symmetry = model.symmetry
    least, middle, most = sorted(a + 1 for a in triad)
    if shipped_kind(symmetry) is Sphere:
        if most > least + middle:
            raise InputError("it does not close. Give three l's, none above the sum of the others.")
        if _even(model, triad) and method != "nbody":
            raise InputError(
                "in the mode equations the skewness of an even triangle is zero. "
                "Give three l's with an odd sum, or use --method nbody."
            )
    elif shipped_kind(symmetry) is Ring:
        if most != least + middle:
            raise InputError("it does not close. Give three k's, one the sum of the others.")
    elif symmetry.mixed_pairs(1) is None and not (symmetry.triads(most) == triad).all(axis=1).any():
        raise InputError("the model's symmetry makes its skewness zero. Give a triad of the model.")


def _even(model: Model, triad: Triad) -> bool:
    return shipped_kind(model.symmetry) is Sphere and sum(a + 1 for a in triad) % 2 == 0


def projector(model: Model, triad: Triad) -> Floats:
    """P[i, j, k], such that the reduced skewness is Σ P ⟨φ_ai φ_bj φ_ck⟩.

    It is the symmetry's coupling, of unit norm. An even triangle on the sphere is measured in
    units of A_abc = ∫ Y_a Y_b Y_c = A^L × coupling, so that it starts from √(4π/N).
    """
    entries = math.prod(map(model.symmetry.dimension, triad))
    require_room(64 * entries, "Give a --triangle of lower modes.")
    coupling = model.symmetry.coupling(*triad)
    if not _even(model, triad):
        return coupling
    ls = [a + 1 for a in triad]
    size = math.sqrt(math.prod(2 * l + 1 for l in ls) / (4 * math.pi))
    return coupling / (size * wigner3j(*ls, 0, 0, 0))
