"""Drop the blocks of a run out of equilibrium that coarse probes show it can do without."""

import math

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import Selection
from vrr_tn.compiler.plan import Plan
from vrr_tn.solver.forecast import iteration_cycles, setup_cycles
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.screening.choose import Screening
from vrr_tn.solver.screening.probes import SAFETY, Prober, TooLong, Unstable
from vrr_tn.solver.screening.shells import families
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.state import State
from vrr_tn.solver.two_time import grids
from vrr_tn.solver.two_time.equations import in_rates, largest_share, mode_sizes, units
from vrr_tn.tensor.rows import add_up

#: Probes that halve the range in which the number of dropped triads is sought.
_TRIALS = 4


def screen(
    plan: Plan, settings: Settings, machine: Machine, finer: float, patience: float
) -> Screening:
    """`settings.screen` bounds the change of the mean and of C, in units of the modes' sizes.

    The probes have `finer` times their usual steps.
    """
    assert settings.screen is not None
    every = plan.blocks.triads if plan.dressed else plan.blocks.gamma[0]

    def only(rows: np.ndarray) -> Plan:
        return plan.variant(kept=Selection.lasting(every[rows]))

    best, pairs = only(np.arange(len(every))), len(plan.blocks.pairs)
    steps = math.ceil(grids.fewest_steps(best, settings.tmax) * finer)
    steps = min(steps, settings.steps or limits.STEPS)
    size = machine.footprint(best, steps, settings.tmax, marches=True)
    if best.sketched or _TRIALS * (iteration_cycles(size).sum() + setup_cycles(size)) > patience:
        raise TooLong(best)
    prober = Prober(machine, settings.tmax, steps, settings.tol, pairs)
    reference = prober(best).state
    scores, unit = _scores(best, reference), units(best.blocks, reference.response)
    levels = np.unique(scores)
    allowed, refused, change = 0, len(levels), np.zeros(len(unit))
    for _ in range(_TRIALS):
        if (middle := (allowed + refused) // 2) == allowed:
            break
        trial = only(np.flatnonzero(scores >= levels[middle]))
        try:
            response = prober(trial).state.response
            moved = SAFETY * np.abs(response - reference.response).max(axis=1) / unit
        except Unstable:
            moved = np.full(len(unit), np.inf)
        if largest_share(plan.blocks, moved) <= settings.screen:
            allowed, best, change = middle, trial, moved
        else:
            refused = middle
    error = np.column_stack([change[pairs:]] * 2)
    return Screening(best, error, np.ones(plan.blocks.count), np.zeros(len(best.blocks.triads)))


def _scores(plan: Plan, state: State) -> Floats:
    """For each triad, the size of its vertex as a rate. It is the same for all its orders."""
    blocks, size = plan.blocks, mode_sizes(plan.blocks, state.response)
    rows, values = blocks.bare
    if plan.dressed:
        added = np.abs(state.fields.correction).sum(axis=1) / state.steps
        rows, values = np.vstack([rows, blocks.vertex]), np.append(values, added)
    family = families(np.vstack([blocks.triads, rows[:, :3]]))
    squares = in_rates(rows, values, size) ** 2 / blocks.dimensions[rows[:, :3]].min(axis=1)
    own, others = np.split(family, [len(blocks.triads)])
    return add_up(others, squares, len(family))[own]
