"""Drop the blocks of a run out of equilibrium that coarse probes show it can do without."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import Selection
from vrr_tn.compiler.plan import Plan
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.solver.driver import Stop
from vrr_tn.solver.forecast import iteration_cycles, setup_cycles
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.memory import require
from vrr_tn.solver.screening.choose import Screening
from vrr_tn.solver.screening.probes import FINER, GRIDS, SAFETY, TooLong
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.start import cold_start
from vrr_tn.solver.state import State
from vrr_tn.solver.two_time import grids
from vrr_tn.solver.two_time.equations import in_rates, largest_share, mode_sizes, units
from vrr_tn.tensor.rows import add_up, distinct, encode

#: Probes that halve the range in which the number of dropped triads is sought.
_TRIALS = 4


def screen(
    plan: Plan, settings: Settings, machine: Machine, patience: float = math.inf
) -> Screening:
    """`settings.screen` bounds the change of the mean and of C, in units of the modes' sizes."""
    assert settings.screen is not None
    every = plan.blocks.triads if plan.dressed else plan.blocks.gamma[0]

    def only(rows: np.ndarray) -> Plan:
        return plan.variant(kept=Selection.lasting(every[rows]))

    best = only(np.arange(len(every)))
    reference = _reference(best, settings, machine, patience)
    scores, unit = _scores(best, reference), units(best.blocks, reference.response)
    levels, pairs = np.unique(scores), len(plan.blocks.pairs)
    allowed, refused, change = 0, len(levels), np.zeros(len(unit))
    for _ in range(_TRIALS):
        if (middle := (allowed + refused) // 2) == allowed:
            break
        trial = only(np.flatnonzero(scores >= levels[middle]))
        probe = _probe(trial, reference.steps, settings, machine)
        moved = SAFETY * np.abs(probe.response - reference.response).max(axis=1) / unit
        if probe.status == "converged" and largest_share(plan.blocks, moved) <= settings.screen:
            allowed, best, change = middle, trial, moved
        else:
            refused = middle
    error = np.column_stack([change[pairs:]] * 2)
    return Screening(best, error, np.ones(plan.blocks.count), np.zeros(len(best.blocks.triads)))


def _reference(plan: Plan, settings: Settings, machine: Machine, patience: float) -> State:
    """A probe with all blocks."""
    steps = grids.fewest_steps(plan, settings.tmax)
    for attempt in range(GRIDS):
        own = min(math.ceil(steps * FINER**attempt), settings.steps or limits.STEPS)
        size = machine.footprint(plan, own, settings.tmax, marches=True)
        if (
            plan.sketched
            or _TRIALS * (iteration_cycles(size).sum() + setup_cycles(size)) > patience
        ):
            raise TooLong(plan)
        require(size, purpose="Screening")
        if (state := _probe(plan, own, settings, machine)).status == "converged":
            return state
    raise InputError(
        "The coarse runs that screening rests on diverge, so this closure may do so too. "
        f"Shorten {option('tmax')}, or leave {option('screen')} out to see how far it gets."
    )


def _probe(plan: Plan, steps: int, settings: Settings, machine: Machine) -> State:
    size = replace(
        machine.footprint(plan, steps, settings.tmax, marches=True), borrows_schedules=True
    )
    start = cold_start(plan, settings.tmax, steps, "bare", marches=True)
    return deque(machine.iterate(size, start, Stop(settings.tol)), maxlen=1)[0]


def _scores(plan: Plan, state: State) -> Floats:
    """For each triad, the size of its vertex as a rate. It is the same for all its orders."""
    blocks, size = plan.blocks, mode_sizes(plan.blocks, state.response)
    rows, values = blocks.bare
    if plan.dressed:
        added = np.abs(state.fields.correction).sum(axis=1) / state.steps
        rows, values = np.vstack([rows, blocks.vertex]), np.append(values, added)
    triads = np.sort(np.vstack([blocks.triads, rows[:, :3]]), axis=1)
    family = distinct(encode(triads))[1]
    squares = in_rates(rows, values, size) ** 2 / blocks.dimensions[rows[:, :3]].min(axis=1)
    own, others = np.split(family, [len(blocks.triads)])
    return add_up(others, squares, len(family))[own]
