"""How a march divides among the threads of a cluster, and how many bytes it moves.

The tasks that a cluster would get run here one after another, so that their times are their own.
"""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from measure import header, row

from vrr_tn.solver.driver import Stop, march
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.settings import plan_run


class Recorder:
    """Stands in for a cluster of `count` threads."""

    local = False

    def __init__(self, count: int) -> None:
        self.count, self.trips, self.sent, self.returned = count, 0, 0, 0
        self.seconds = self.makespan = 0.0

    def map(
        self, function: Callable[..., Any], shared: Any, items: Iterable[Any], lasting: Any
    ) -> Iterator[Any]:
        """The makespan is that of the tasks dealt in order to whichever thread is free."""
        self.sent, self.trips = self.sent + len(pickle.dumps(shared)), self.trips + 1
        busy, answers = [0.0] * self.count, []
        for item in items:
            start = time.perf_counter()
            answers.append(function((lasting, shared), item))
            busy[busy.index(min(busy))] += time.perf_counter() - start
            self.returned += sum(blocks.nbytes for blocks in answers[-1])
        self.seconds, self.makespan = self.seconds + sum(busy), self.makespan + max(busy)
        return iter(answers)


def division() -> None:
    header(
        *("run", "threads", "round trips", "seconds of all tasks", "makespan"),
        *("seconds on the client", "MB to each worker", "MB back"),
    )
    for name, lmax, steps in (("one_loop", 12, 40), ("two_loop", 7, 20)):
        options = {"scheme": "causal", "tmax": 1.0, "steps": steps}
        settings, sketch = plan_run("vrr", name, None, options, {"lmax": lmax})
        plan = sketch.variant(sketch=False)
        for count in (1, 4, 16):
            workers = Recorder(count)
            machine = Machine(workers, 1, 2e10)
            size = machine.footprint(plan, plan.scheme.grid(1.0, steps))
            start = time.perf_counter()
            march(machine, size, Stop(settings.tol))
            client = time.perf_counter() - start - workers.seconds
            row(
                *(f"{name}, lmax {lmax}, {steps} steps", count, workers.trips, workers.seconds),
                *(workers.makespan, client, workers.sent / 1e6, workers.returned / 1e6),
            )
