"""Screen a plan in the way that suits its scheme, on finer probes if coarse ones diverge."""

import math

from vrr_tn.compiler.plan import Plan
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.memory import require
from vrr_tn.solver.screening import choose
from vrr_tn.solver.screening.probes import NoRoom, Unstable
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.two_time import screening as two_time

#: Grids on which probes are tried before they are given up, each this many times the last.
_GRIDS, _FINER = 3, 1.5


def screen(
    plan: Plan, settings: Settings, machine: Machine, patience: float = math.inf
) -> choose.Screening:
    """`plan` has the reported modes, and all their blocks.

    Raises `TooLong` if the probes would take more cycles than `patience`.
    """
    way = choose.screen if plan.scheme.is_stationary else two_time.screen
    for attempt in range(_GRIDS):
        try:
            return way(plan, settings, machine, _FINER**attempt, patience)
        except Unstable:
            continue
        except NoRoom as refusal:
            require(refusal.size, upto=settings.upto, purpose="Screening")
    if plan.scheme.is_stationary:
        outlook, mend = "most likely does", f"give {option('lmax')} without {option('screen')}"
    else:
        outlook, mend = "may do so", f"leave {option('screen')} out"
    raise InputError(
        f"The coarse runs that screening rests on diverge, so this closure {outlook} too. "
        f"Shorten {option('tmax')}, or {mend} to see how far it gets."
    )
