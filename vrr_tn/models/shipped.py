"""Recognise the shipped forms of γ in a model, even if a user has subclassed or changed it.

A model with a shipped γ needs no checks, has a short fingerprint, and may run as N bodies.
"""

from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.models.base import Model, values_at
from vrr_tn.models.explicit import ExplicitModel
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.sphere import SphereModel
from vrr_tn.subclassing import inherits
from vrr_tn.symmetry.base import shipped_kind
from vrr_tn.symmetry.plain import Plain
from vrr_tn.symmetry.ring import Ring
from vrr_tn.symmetry.shifts import PeriodicFields
from vrr_tn.symmetry.species import Species, without_species
from vrr_tn.symmetry.sphere import Sphere

if TYPE_CHECKING:
    from vrr_tn.models.clusters.model import Cluster
    from vrr_tn.models.fields.model import Equations

#: The relative difference between two ways of computing the same number.
_ROUND_OFF = 1e-12
#: The methods through which a subclass can change γ.
_GAMMA = ("vertex", "nonzero_vertex", "member_couplings")


def has_shipped_vertex(model: Model) -> bool:
    """Whether γ comes from shipped code alone. This lists no triads, so it suits any size."""
    if type(model.symmetry) is Species and is_cluster(model):  # any j satisfies the FDT
        return shipped_kind(model.symmetry.base) is Sphere and inherits(model, _cluster(), *_GAMMA)
    if is_equations(model):
        return inherits(model, _equations(), *_GAMMA, "damping", "wave_terms", "evolution")
    kind = shipped_kind(model.symmetry)
    if isinstance(model, KPZ):
        return kind is Ring and inherits(model, KPZ, *_GAMMA) and model.has_own_wavenumbers()
    if kind is Sphere:
        return inherits(model, SphereModel, *_GAMMA, "multipole_strengths")
    return kind is Plain and inherits(model, ExplicitModel, *_GAMMA)


def is_cluster(model: Model) -> TypeGuard["Cluster"]:
    """Whether the model is a `Cluster`. Only a model with species imports that class."""
    return isinstance(model.symmetry, Species) and isinstance(model, _cluster())


def is_equations(model: Model) -> TypeGuard["Equations"]:
    """Whether the model is an `Equations`. Only a model with periodic fields imports that class."""
    return isinstance(model.symmetry, PeriodicFields) and isinstance(model, _equations())


def has_own_vertex(model: "Equations") -> bool:
    """Whether its couplings are those of its equations, and not a subclass's."""
    return inherits(model, _equations(), *_GAMMA)


def is_complex(model: Model) -> bool:
    """Whether the model's correlations and responses are complex."""
    return is_equations(model) and model.is_complex


def follows_spectrum(model: Model) -> TypeGuard[SphereModel]:
    """Whether γ_abc = E_abc (J_c - J_b), with the model's own J_l."""
    on_sphere = isinstance(model, SphereModel) and not isinstance(model.symmetry, Species)
    return on_sphere and _follows_formula(model, SphereModel)


def follows_couplings(model: Model) -> TypeGuard["Cluster"]:
    """Whether γ is that of `Cluster.vertex`, with the model's own j."""
    return is_cluster(model) and _follows_formula(model, _cluster())


def same_numbers(ours: Floats, theirs: Floats) -> bool:
    """Whether two arrays are equal up to round-off."""
    return bool(np.allclose(ours, theirs, rtol=_ROUND_OFF, atol=0))


def _follows_formula(model: Model, shipped: type[Model]) -> bool:
    """Whether γ has the values of `shipped.vertex`. Only a replaced vertex is evaluated."""
    if shipped_kind(without_species(model.symmetry)) is not Sphere:
        return False
    if has_shipped_vertex(model):
        return True
    every = model.symmetry.triads(len(model.symmetry.labels))
    return same_numbers(values_at(every, *model.nonzero_vertex()), shipped.vertex(model, every))


def _cluster() -> type["Cluster"]:
    from vrr_tn.models.clusters.model import Cluster  # other models start faster without it

    return Cluster


def _equations() -> type["Equations"]:
    from vrr_tn.models.fields.model import Equations

    return Equations
