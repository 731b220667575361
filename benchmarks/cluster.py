"""How one iteration divides among the threads of a cluster, and how many bytes it moves.

The tasks that a cluster would get run here one after another, so that their times are their own.
"""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from measure import header, row

from vrr_tn.compiler.evaluator import Evaluator
from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.files import load_closure
from vrr_tn.models.sphere import VRR
from vrr_tn.solver.driver import iterate
from vrr_tn.solver.memory import footprint
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.start import cold_start


class Recorder:
    """Stands in for a cluster of `count` threads."""

    local = False

    def __init__(self, count: int) -> None:
        self.count, self.sent, self.returned = count, 0, 0
        self.times: list[float] = []

    def map(self, function: Callable[..., Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        self.sent += len(pickle.dumps(shared))
        for item in items:
            start = time.perf_counter()
            answer = function(shared, item)
            self.times.append(time.perf_counter() - start)
            self.returned += answer.nbytes
            yield answer


def division() -> None:
    """The makespan is that of the tasks dealt in order to whichever thread is free."""
    header(
        *("run", "threads", "tasks", "seconds of all tasks", "makespan", "seconds on the client"),
        *("MB to each worker", "MB back"),
    )
    for name, lmax, steps in (("one_loop", 12, 40), ("two_loop", 7, 20)):
        settings = Settings.checked("causal", 1.0, steps, iterations=1)
        plan = Plan(load_closure(name), VRR(lmax), settings.scheme)
        for count in (1, 4, 16):
            workers = Recorder(count)
            schedules = footprint(plan, steps, count, 2e10).schedules
            evaluator = Evaluator(plan, schedules, steps, 1 / steps, workers)
            start = time.perf_counter()
            next(iterate(cold_start(plan, 1.0, steps, "gaussian"), evaluator, settings))
            client = time.perf_counter() - start - sum(workers.times)
            busy = [0.0] * count
            for seconds in workers.times:
                busy[busy.index(min(busy))] += seconds
            row(
                *(f"{name}, lmax {lmax}, {steps} steps", count, len(workers.times)),
                *(sum(busy), max(busy), client, workers.sent / 1e6, workers.returned / 1e6),
            )
