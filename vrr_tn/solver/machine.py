"""What a run has to work with."""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from vrr_tn.compiler.evaluator import Evaluator
from vrr_tn.compiler.footprint import JOIN_BYTES, Footprint
from vrr_tn.compiler.plan import Plan
from vrr_tn.errors import InputError
from vrr_tn.runtime.resources import format_bytes
from vrr_tn.runtime.workers import Workers, open_workers, release_scratch
from vrr_tn.solver import anderson, nesting
from vrr_tn.solver.driver import Stop, Update, iterate
from vrr_tn.solver.memory import DoesNotFit
from vrr_tn.solver.start import cold_start
from vrr_tn.solver.state import Fields, State

log = logging.getLogger("vrr_tn")

#: Arrays of the vertex's size. The state, the programs' input, the coarser grids, and the copies
#: that are saved; or for a sweep, the old and the new iterate and sums on their way.
_COPIES = 8
#: How many times larger than foreseen a join may turn out, and still fit.
_JOIN_MARGIN = 4
#: Pairs of blocks that are counted. A run joins all its tables anyway, so it counts as many as it
#: can safely hold.
_MOST_COUNTED = 3e7


@dataclass(frozen=True)
class Machine:
    workers: Workers
    threads: int  # of this process, or of one worker of a cluster
    budget: float
    most_counted: float = _MOST_COUNTED

    def footprint(self, plan: Plan, steps: int, tmax: float, *, marches: bool) -> Footprint:
        remembered = 2 * anderson.DEPTH * plan.scheme.iteration.accelerated
        copies = _COPIES + (0 if marches else remembered)
        cut, workers = plan.blocks.cut, self.workers.count
        threads = min(self.threads, workers)
        counted = min(self.most_counted, self.budget / (_JOIN_MARGIN * JOIN_BYTES))
        return Footprint(plan, cut, steps, tmax, workers, self.budget, copies, threads, counted)

    def evaluator(self, size: Footprint) -> Evaluator:
        release_scratch()
        return Evaluator(size, self.workers)

    def iterate(
        self, size: Footprint, state: State, stop: Stop, like: Fields | None = None
    ) -> Iterator[State]:
        """The states that follow this one on its grid, if any do."""
        if state.status != "running":
            return
        head = None
        for level in range(size.nested, 0, -1):
            span = size.tmax / nesting.RATIO**level
            update = Update(self.evaluator(size.with_tmax(span)), stop.influence)
            start = cold_start(size.plan, span, size.steps, "bare", marches=True)
            (fine,) = deque(iterate(start, update, stop, head=head), maxlen=1)
            if fine.status != "converged":
                yield replace(state, status=fine.status, residuals=fine.residuals)
                return
            head = nesting.coarsened(fine, update.weights())
            del update, start, fine  # so that two grids never hold their memory at once
        yield from iterate(state, Update(self.evaluator(size), stop.influence), stop, like, head)


@contextmanager
def open_machine(threads: int, budget: float, scheduler: Any = None) -> Iterator[Machine]:
    """On a cluster, the workers' own threads and limits of memory count."""
    with open_workers(threads, scheduler) as workers:
        if workers.memory >= budget:
            yield Machine(workers, workers.threads, budget)
            return
        note = (
            f"The smallest worker has room for {format_bytes(workers.memory)}, so that is the "
            "budget. For more, raise the workers' --memory-limit."
        )
        log.info(note)
        try:
            yield Machine(workers, workers.threads, workers.memory)
        except DoesNotFit as error:
            raise InputError(f"{error} {note}") from None
