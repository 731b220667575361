"""The coarse runs that lay out a run's grids, before it screens or refines."""

from dataclasses import replace

from vrr_tn.compiler.plan import Plan
from vrr_tn.results.result import Result
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.pilot import with_pilot
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.steady import with_steady_state
from vrr_tn.solver.window import with_window


def laid_out(
    plan: Plan, settings: Settings, machine: Machine, tried: Plan, checkpoint: Result | None = None
) -> Settings:
    """The settings with the coarsest grid and the limit on its memory, where those must be found.

    The limit is measured on the plan `tried`. A run from a `checkpoint` keeps its kind of grid.
    """
    if plan.scheme.is_steady:
        return with_steady_state(tried, settings, machine)
    settings = with_pilot(plan, settings, machine)
    if checkpoint and plan.scheme.is_causal and not checkpoint.attributes.get("nested"):
        return replace(settings, uniform=True)
    if checkpoint and "window" not in checkpoint.attributes:
        return settings
    return with_window(plan, settings, machine, tried)
