"""`check_model`: check a model's protocols, and a closure's compiled value on that model."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import numpy as np

from vrr_tn.diagram.files import ClosureSource, load_closure
from vrr_tn.errors import suggests_keywords
from vrr_tn.models import checks
from vrr_tn.models.base import Model
from vrr_tn.models.select import ModelOptions, ModelSource, select_model
from vrr_tn.models.shipped import is_equations
from vrr_tn.runtime.bar import progress_bar

#: More multiplets than a dense check reaches.
_MULTIPLETS = 64


@suggests_keywords
def check_model(
    model: ModelSource, closure: ClosureSource | None = None, **model_options: Unpack[ModelOptions]
) -> None:
    """Check that the closures hold for a model, as `vrr-tn check-model` does.

    It returns nothing if they do. If not, it raises an `InputError` that names the problem.

    Beyond what every run checks, this shows by explicit sums that the bubble and the triangle keep
    the symmetry's form. For a large model it does so for the first 100 members of multiplets.

    Parameters
    ----------
    model, lmax, lint, kmax, nu, coupling, length, amplitude, initial, project
        The model, as for `solve`.
    closure
        Also compare the compiled value of each of its diagrams with the plain sum over all
        members. That is done on as many of the first multiplets as take a few seconds.

    Examples
    --------
    >>> vrr_tn.check_model("vrr", "bare", lmax=3)
    """
    with progress_bar("Checking"):
        list(checked_diagrams(model, closure, model_options))


def checked_diagrams(
    model: ModelSource, closure: ClosureSource | None, model_options: Mapping[str, Any]
) -> Iterator[dict[str, Any]]:
    """Make the checks, and yield the report on each diagram once it has passed."""
    diagrams = None if closure is None else load_closure(closure)
    if model_options or not isinstance(model, Model):  # it would repeat some of the checks
        model = select_model(model, model_options)
    checks.check_model(model)
    if diagrams and not is_equations(model):  # the dense sums are over real modes
        from vrr_tn.workbench.against_dense import compare_diagrams

        yield from compare_diagrams(diagrams, _without_units(model))


def _without_units(model: Model) -> Model:
    """Out of equilibrium, a copy whose largest γ is 1, so that no power of γ overflows."""
    if not model.evolution():
        return model
    first = model.nonzero_vertex(min(len(model.symmetry.labels), _MULTIPLETS))[1]
    largest, other = np.abs(first).max(initial=0) or 1, copy.copy(model)
    vars(other)["vertex"] = lambda triads: model.vertex(triads) / largest
    return other
