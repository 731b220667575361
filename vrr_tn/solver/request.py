"""From the options of `solve` and `cost` to settings and a plan."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.files import ClosureSource, ClosureText, load_closure, shipped_file
from vrr_tn.diagram.graph import Diagram
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.models.select import ModelSource, select_model
from vrr_tn.models.shipped import is_cluster
from vrr_tn.models.subsets import open_cut
from vrr_tn.models.triangles import read_triangles
from vrr_tn.schemes.base import Order
from vrr_tn.schemes.two_time import TWO_TIME
from vrr_tn.solver.memory import size_option
from vrr_tn.solver.settings import Settings
from vrr_tn.symmetry.base import shipped_kind
from vrr_tn.symmetry.species import without_species
from vrr_tn.textfile import find, shown

#: The harmonics that VRR reports unless it is told otherwise: those of the paper.
USUAL_UPTO = 7
#: And those of a cluster, whose every population multiplies the work.
_CLUSTER_UPTO = 2
#: A symmetry's tensors have unit norm, so a trace below this is zero.
_ROUND_OFF = 1e-10


def understand(
    model: ModelSource,
    closure: ClosureSource,
    triangles: Any,
    options: dict[str, Any],
    model_options: Mapping[str, Any],
    *,
    hard_cut: bool = False,
) -> tuple[Settings, Plan]:
    """`options` are those of `Settings.checked`. The plan is a sketch, for the reported modes.

    `hard_cut` says that the model's usual cut is meant, even if nothing else does.
    """
    _refuse_closure(model)
    asked = str(options["scheme"]).strip().lower() == TWO_TIME.name
    options = options | {"scheme": "causal"} if asked else options  # the others are checked alike
    settings = Settings.checked(**options)
    diagrams, chosen = load_closure(closure), select_model(model, model_options)
    if asked or chosen.evolution():
        _check_two_time(chosen, settings, triangles)
        return replace(settings, scheme=TWO_TIME), Plan(diagrams, chosen, TWO_TIME, sketch=True)
    cut_name = size_option(chosen)
    cut = model_options.get(cut_name or "") is not None
    if settings.upto and cut:
        raise InputError(
            f"{option('upto')} finds the cut by itself, and {option(str(cut_name))} fixes it. "
            "Give one of the two."
        )
    usual = {"vrr": USUAL_UPTO, "cluster": _CLUSTER_UPTO}.get(chosen.name)
    free = not (hard_cut or cut or settings.upto or settings.steps)
    is_cut = isinstance(model, Model) and not (is_cluster(model) and model.lmax is None)
    if usual and free and not is_cut and settings.scheme.layered:
        options = options | {"upto": usual}
        settings = replace(Settings.checked(**options), keep_reported=usual == USUAL_UPTO)
    if settings.upto:
        chosen = open_cut(chosen, settings.upto)
    named = read_triangles(chosen, triangles, lambda triad: _check_triangle(chosen, triad))
    if settings.screens:
        settings = replace(settings, named=tuple(named))
    return settings, Plan(diagrams, chosen, settings.scheme, sketch=True)


def _refuse_closure(model: object) -> None:
    is_shipped = isinstance(model, str) and shipped_file(model) and not find(model)
    if is_shipped or isinstance(model, ClosureText | Diagram):
        raise InputError(
            f"{option('model')} cannot be {shown(model)}, which is made of diagrams. "
            f"Give it to {option('closure')}."
        )


def _check_two_time(model: Model, settings: Settings, triangles: Any) -> None:
    if not model.evolution():
        raise InputError(
            f"{option('scheme', 'two_time')} needs a model with an initial state. Give the model "
            "file a line such as initial = { variance = 1 }, or KPZ "
            f"{option('initial', 'flat')}."
        )
    given = {
        option("scheme", settings.scheme.name): not settings.scheme.layered,
        option("iterations"): settings.iterations is not None,
        option("upto"): settings.upto is not None,
        option("triangles"): triangles is not None and np.size(triangles) > 0,
    }
    if refused := next((name for name, is_given in given.items() if is_given), None):
        raise InputError(
            f"{refused} is for models in equilibrium, and this one has an initial state. "
            "Leave the option out."
        )
    base = without_species(model.symmetry)
    if base.mixed_pairs(1) is None and not shipped_kind(base):
        _check_no_mean_arises(model)


def _check_no_mean_arises(model: Model) -> None:
    symmetry = model.symmetry
    for a, b, c in model.nonzero_vertex()[0].tolist():
        if b == c and np.abs(np.einsum("abb->a", symmetry.coupling(a, b, c))).max() > _ROUND_OFF:
            raise InputError(
                f"Mode {symmetry.labels[a]} gains a mean, which a model with a symmetry cannot "
                "have. Write the model out as a vrr_tn.ExplicitModel."
            )


def _check_triangle(model: Model, triad: Order) -> None:
    symmetry = model.symmetry
    if without_species(symmetry).mixed_pairs(1) is None:
        triads = np.reshape(symmetry.triads(max(triad) + 1), (-1, 3))
        if not (triads == triad).all(axis=1).any():
            raise InputError(
                "these modes do not couple, so a closure gives them no skewness. On the sphere, "
                "choose a triangle with an odd sum; on a ring, k = p + q."
            )
