"""Tell whether a model's γ is one of the shipped ones, whatever its class is called."""

from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.models.base import Model
from vrr_tn.models.explicit import ExplicitModel
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.sphere import SphereModel
from vrr_tn.subclassing import keeps
from vrr_tn.symmetry.plain import Plain
from vrr_tn.symmetry.ring import Ring
from vrr_tn.symmetry.shipped import shipped_kind
from vrr_tn.symmetry.species import Species
from vrr_tn.symmetry.sphere import Sphere

if TYPE_CHECKING:
    from vrr_tn.models.clusters.model import Cluster

#: Two ways to work out the same number agree to this.
_ROUND_OFF = 1e-12
_GAMMA = ("vertex", "nonzero_vertex", "member_couplings")


def same_numbers(ours: Floats, theirs: Floats) -> bool:
    return bool(np.allclose(ours, theirs, rtol=_ROUND_OFF, atol=0))


def is_cluster(model: Model) -> TypeGuard["Cluster"]:
    """A model without species does not wait for the clusters' code to be imported."""
    if not isinstance(model.symmetry, Species):
        return False
    from vrr_tn.models.clusters.model import Cluster

    return isinstance(model, Cluster)


def has_shipped_vertex(model: Model) -> bool:
    """Whether γ comes from shipped code alone. This lists no triads, so it suits any size."""
    if type(model.symmetry) is Species and is_cluster(model):  # any j keeps the FDT
        from vrr_tn.models.clusters.model import Cluster

        return shipped_kind(model.symmetry.base) is Sphere and keeps(model, Cluster, *_GAMMA)
    kind = shipped_kind(model.symmetry)
    if isinstance(model, KPZ):
        return kind is Ring and keeps(model, KPZ, *_GAMMA) and model.has_own_wavenumbers()
    if kind is Sphere:
        return keeps(model, SphereModel, *_GAMMA, "multipole_strengths")
    return kind is Plain and keeps(model, ExplicitModel, *_GAMMA)


def follows_spectrum(model: SphereModel) -> bool:
    """Whether γ_abc = E_abc (J_c - J_b), with the model's own J_l."""
    if has_shipped_vertex(model):
        return True
    if shipped_kind(model.symmetry) is not Sphere:
        return False
    triads, values = model.nonzero_vertex()
    every = model.symmetry.triads(len(model.symmetry.labels))
    expected = SphereModel.vertex(model, every)
    return np.array_equal(triads, every[expected != 0]) and same_numbers(
        values, expected[expected != 0]
    )
