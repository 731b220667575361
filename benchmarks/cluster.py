"""A model of whole runs on 64 cores, from the measured time of each share and its bytes.

The shares that a cluster would get run here one after another, so that their times are their own.
They are then dealt to workers as a run deals them. A round lasts as long as its slowest worker,
plus its bytes on the network, plus a round trip that is measured with dask on this machine.
"""

import logging
import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch
from weakref import WeakKeyDictionary

import numpy as np
from measure import header, row

import vrr_tn
from vrr_tn.runtime import workers
from vrr_tn.runtime.replicas import deal
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.settings import plan_run

CORES = 64
#: Bytes a second on a link of 10 Gbit/s. This is assumed, not measured.
BANDWIDTH = 1.25e9
#: Three loops are measured at the first cut, which is quick, and scaled to the second.
MEASURED_LMAX, SCALED_LMAX = 4, 7


@dataclass(frozen=True)
class Round:
    """One round of shares. Times are in seconds of one core."""

    jobs: list[int]  # for each share, as are the next two
    costs: list[float]  # as predicted
    seconds: list[float]
    loading: dict[int, float]  # for each job, on every worker that has a share of it
    undivided: float  # all jobs in one share each, with their loading
    sent: float  # bytes, as is the next
    returned: float

    def scaled(self, work: float, size: float) -> "Round":
        return replace(
            self,
            seconds=[work * own for own in self.seconds],
            loading={job: size * own for job, own in self.loading.items()},
            undivided=work * self.undivided,
            sent=size * self.sent,
            returned=size * self.returned,
        )

    def computing(self, hosts: int) -> float:
        """The time of the slowest worker, whose threads take its shares in turn."""
        threads, slowest = {str(n): CORES // hosts for n in range(hosts)}, 0.0
        for hand in deal(dict(enumerate(self.costs)), threads).values():
            busy = [0.0] * (CORES // hosts)
            loading = dict(self.loading)
            for n in sorted(hand, key=lambda n: n - self.jobs.index(self.jobs[n])):
                busy[busy.index(min(busy))] += self.seconds[n] + loading.pop(self.jobs[n], 0)
            slowest = max(slowest, *busy)
        return slowest

    def transfer(self, hosts: int) -> float:
        """All passes through the scheduler, and the workers are sent to one after another."""
        return ((1 + hosts) * self.sent + 2 * self.returned) / BANDWIDTH


class Recorder(workers.Threads):
    """Stands in for a cluster. The client has one thread."""

    local = False

    def __init__(self) -> None:
        super().__init__(CORES)
        self.threads, self.here = 1, workers.Threads(1)  # the shares run in turn
        self.rounds: list[Round] = []
        self.seconds = 0.0  # spent for the workers
        self._replicas = WeakKeyDictionary[Any, tuple[Any, int]]()

    def share_out(self, original: Any, items: Sequence[Any], costs: Sequence[float]) -> list[Any]:
        replica, since = self._replicas.get(original, (None, 0))
        message = pickle.dumps(original.changes(since))
        start, changes = time.process_time(), pickle.loads(message)
        replica = replica or original.replica(changes, 1)
        self._replicas[original] = replica, original.version
        replica(changes, [])
        changes = changes._replace(programs={}, layers={})

        def timed(item: Any) -> tuple[float, Any]:
            before = time.process_time()
            [answer] = replica(changes, [item])
            return time.process_time() - before, answer

        first = {item[0]: timed(item)[0] for item in items if item[2] == 0}  # these load
        seconds, answers = zip(*map(timed, items), strict=True)
        leading = [(item, own) for item, own in zip(items, seconds, strict=True) if item[2] == 0]
        loading = {item[0]: max(0, first[item[0]] - own) for item, own in leading}
        whole = sum(own if item[3] == 1 else timed((*item[:3], 1))[0] for item, own in leading)
        sizes = len(message), sum(answer.nbytes for answer in answers)
        jobs, whole = [item[0] for item in items], whole + sum(loading.values())
        self.rounds.append(Round(jobs, list(costs), list(seconds), loading, whole, *sizes))
        self.seconds += time.process_time() - start
        return list(answers)


def record(**options: Any) -> tuple[list[Round], float]:
    """The rounds of a whole run, and the seconds that the client works."""
    recorder, start = Recorder(), time.process_time()
    with patch.object(workers, "_dask_workers", return_value=recorder):
        vrr_tn.solve(scheduler="recorder", progress=False, **options)
    return recorder.rounds, time.process_time() - start - recorder.seconds


def round_trip(hosts: int) -> float:
    """The seconds of a round with no work. The workers share this machine, which slows them."""
    from distributed import LocalCluster

    class Idle:
        version = 1

        def changes(self, since: int) -> None:
            return None

        @staticmethod
        def replica(changes: None, threads: int) -> Callable[[None, Any], Any]:
            return lambda changes, items: items

    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options = {"threads_per_worker": 1, "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=hosts, memory_limit=0, **place, **options) as cluster,
        workers.open_workers(1, cluster.scheduler_address) as pool,
    ):
        idle, seconds = Idle(), []
        for _ in range(20):
            start = time.perf_counter()
            pool.share_out(idle, range(hosts), [1] * hosts)
            seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def growth() -> tuple[float, float]:
    """How many times more work and more pairs of blocks the wider cut has, with no screening."""
    options, sizes = {"scheme": "causal", "tmax": 1.0, "steps": 12}, []
    for lmax in (MEASURED_LMAX, SCALED_LMAX):
        _, sketch = plan_run("vrr", "three_loop", None, options, {"lmax": lmax})
        size = Machine(workers.Threads(1), 1, 2e10).footprint(sketch, sketch.scheme.grid(1.0, 12))
        contractions = [piece.contraction for piece in sketch.most_loops]
        pairs = sum(node.pairs for c in contractions for node in size.schedules[c].nodes)
        sizes.append((sum(size.layer_cycles(c).sum() for c in contractions), pairs))
    return sizes[1][0] / sizes[0][0], sizes[1][1] / sizes[0][1]


def division() -> None:
    """Efficiency is the time on one core, over 64 times the time on the cluster."""
    trips = {hosts: round_trip(hosts) for hosts in (2, 8)}
    runs = {"one_loop, lmax 10, 30 steps": record(lmax=10, steps=30)}
    rounds, client = record(closure="three_loop", lmax=MEASURED_LMAX, steps=12, screen=1e-3)
    runs[f"three_loop, lmax {MEASURED_LMAX}, 12 steps"] = rounds, client
    factors = growth()
    # The client's time is not scaled, though it grows too. So the last column is an upper bound.
    runs[f"the same, scaled to lmax {SCALED_LMAX}"] = [r.scaled(*factors) for r in rounds], client
    header(
        *("run", "workers × threads", "rounds", "MB sent", "MB back", "work on one core (s)"),
        *("computing (s)", "network and dask (s)", "client (s)"),
        *("efficiency of the rounds", "of the whole run"),
    )
    for name, (rounds, client) in runs.items():
        sent, returned, work = np.sum([(r.sent, r.returned, r.undivided) for r in rounds], axis=0)
        for hosts, trip in trips.items():
            computing = sum(own.computing(hosts) for own in rounds)
            waiting = sum(trip + own.transfer(hosts) for own in rounds)
            row(
                *(name, f"{hosts} × {CORES // hosts}", len(rounds), sent / 1e6, returned / 1e6),
                *(work, computing, waiting, client, f"{work / CORES / (computing + waiting):.0%}"),
                f"{(work + client) / CORES / (computing + waiting + client):.0%}",
            )
