"""`spoiled_modes`: the modes of a result that a hard cut in l makes inaccurate."""

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan, self_energy_alone
from vrr_tn.diagram.files import recorded_diagrams
from vrr_tn.diagram.graph import Closure
from vrr_tn.errors import InputError, suggests_keywords
from vrr_tn.models.base import Model
from vrr_tn.models.identity import model_differences
from vrr_tn.models.select import ModelSource, select_model
from vrr_tn.models.subsets import in_batches
from vrr_tn.results.content import has_hard_cut, model_settings, written_by_solve
from vrr_tn.results.result import Result
from vrr_tn.runtime.resources import budget
from vrr_tn.runtime.workers import open_workers
from vrr_tn.solver.batches import batch_size
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.screening.cut import hard_cut_errors
from vrr_tn.solver.screening.probes import NoRoom, Prober, Unstable
from vrr_tn.solver.settings import ACCURACY
from vrr_tn.symmetry.modes import Mode
from vrr_tn.textfile import shown
from vrr_tn.time.schemes import SCHEMES

#: A rough answer is all that is asked, so the probes are solved to this share of the accuracy.
_TOL_SHARE = 0.1


@suggests_keywords
def spoiled_modes(
    result: Result,
    model: ModelSource = "vrr",
    *,
    lint: int | None = None,
    memory: str | float | None = None,
) -> list[Mode]:
    """List the modes that a hard cut in l distorts. `vrr-tn solve` marks them with a star.

    They are those that the cut moves by more than the run's accuracy, by an estimate from the
    bare closure. If there is no room for that estimate, every mode is listed.

    Parameters
    ----------
    result
        A result of `solve`. One with no `lmax`, or out of equilibrium, gives an empty list.
    model, lint, memory
        As they were given to `solve`.

    Examples
    --------
    >>> vrr_tn.spoiled_modes(vrr_tn.solve(closure="bare", lmax=5, tmax=0.2))
    [4, 5]
    """
    if not isinstance(result, Result) or not written_by_solve(attributes := result.attributes):
        raise InputError(f"`result` cannot be {shown(result)}. Give a result of vrr_tn.solve().")
    if len(result.t) < 2 or not has_hard_cut(result):
        return []
    accuracy = attributes["accuracy"] if isinstance(attributes["accuracy"], float) else ACCURACY
    cut = None if isinstance(model, Model) else attributes["lmax"]
    chosen = select_model(model, {"lint": lint, "lmax": cut})
    diagrams = recorded_diagrams(attributes["diagrams"])
    if not diagrams or model_differences(attributes, model_settings(chosen), resuming=True):
        raise InputError(
            "This result is for another model. Give the `model` and `lint` of its run."
        )
    closure = Closure("recorded", tuple(diagrams), "")
    plan = Plan(self_energy_alone(closure), chosen, SCHEMES["causal"])
    errors = np.zeros(len(result.modes))
    with open_workers(1) as workers:
        machine = Machine(workers, 1, budget(memory))
        if batches := in_batches(chosen, batch_size(plan)):
            for batch in batches:
                errors[batch.modes] = _errors(plan.variant(model=batch), machine, result, accuracy)
        else:
            errors = _errors(plan, machine, result, accuracy)
    return [mode for mode, error in zip(result.modes, errors, strict=True) if error > accuracy]


def _errors(plan: Plan, machine: Machine, result: Result, accuracy: float) -> Floats:
    prober = Prober(
        machine,
        plan.scheme.grid(float(result.t[-1]), 1),
        _TOL_SHARE * accuracy,
        len(plan.blocks.pairs),
    )
    try:
        return hard_cut_errors(
            plan,
            prober,
            None
            if result.attributes.get("nested")
            else 2 * int(result.datasets.get("grids/used", [len(result.t)])[-1]),
        )[plan.blocks.modes.own_pairs]
    except (NoRoom, Unstable):
        return np.full(plan.blocks.count, np.inf)
