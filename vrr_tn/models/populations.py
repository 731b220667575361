"""Tell whether a model is a cluster whose γ follows from its couplings j."""

from typing import TYPE_CHECKING, TypeGuard

from vrr_tn.models.base import Model
from vrr_tn.models.fdt import values_at
from vrr_tn.models.shipped import has_shipped_vertex, is_cluster, same_numbers
from vrr_tn.symmetry.shipped import shipped_kind
from vrr_tn.symmetry.sphere import Sphere

if TYPE_CHECKING:
    from vrr_tn.models.clusters.model import Cluster


def follows_couplings(model: Model) -> TypeGuard["Cluster"]:
    """It lists triads only for a subclass that replaces the vertex."""
    if not is_cluster(model) or shipped_kind(model.symmetry.base) is not Sphere:
        return False
    if has_shipped_vertex(model):
        return True
    from vrr_tn.models.clusters.model import Cluster

    every = model.symmetry.triads(len(model.symmetry.labels))
    found = values_at(every, *model.nonzero_vertex())
    return same_numbers(found, Cluster.vertex(model, every))
