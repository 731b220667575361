"""What a run has to work with."""

from collections.abc import Iterator
from dataclasses import dataclass

from vrr_tn.compiler.evaluator import Evaluator
from vrr_tn.compiler.footprint import Footprint
from vrr_tn.compiler.plan import Plan
from vrr_tn.runtime.workers import Workers
from vrr_tn.solver import anderson
from vrr_tn.solver.driver import Stop, iterate
from vrr_tn.solver.state import State

#: Arrays of the vertex's size. A march has the state, the programs' input, the coarser grids, and
#: the copy that is saved. A sweep also has the old and the new iterate, and sums on their way.
_MARCH_COPIES, _SWEEP_COPIES = 4, 8


@dataclass(frozen=True)
class Machine:
    workers: Workers
    threads: int  # of this process, or of one worker of a cluster
    budget: float

    def footprint(self, plan: Plan, steps: int, tmax: float, *, marches: bool) -> Footprint:
        remembered = 2 * anderson.DEPTH * plan.scheme.iteration.accelerated
        copies = _MARCH_COPIES if marches else _SWEEP_COPIES + remembered
        count, workers = plan.blocks.count, self.workers.count
        threads = min(self.threads, workers)
        return Footprint(plan, count, steps, tmax, workers, self.budget, copies, threads)

    def iterate(self, size: Footprint, state: State, stop: Stop) -> Iterator[State]:
        """The states that follow this one on its grid, if any do."""
        if state.status == "running":
            yield from iterate(state, Evaluator(size, self.workers), stop)
