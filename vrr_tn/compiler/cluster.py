"""Run programs on a cluster. Its workers keep the programs, the inputs and the leaves.

Each round of tasks has a number, its *version*. Every program and every layer is marked with the
round that last had to send it. A worker gets what is newer than its own copy: usually one layer,
and everything if it has just joined.
"""

import math
import weakref
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.dispatch import WAKING_CYCLES, Dispatcher, Job
from vrr_tn.runtime.workers import Cluster, Threads, Workers
from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.programs.program import Runnable

#: The cycles that pass during a round trip to the workers: about 20 ms, if they are few.
_ROUND_TRIP = 5e7
#: A round is cut into about so many shares for each thread. With more, the threads end closer
#: together, but more work is repeated in every share.
_SHARES_PER_THREAD = 4
#: The cycles in which a byte of an answer comes back, over two links of 10 Gbit/s.
_BYTE = 4

#: (the job's number, layer, share, shares)
_Share = tuple[int, int, int, int]


class _Changes(NamedTuple):
    """What a worker lacks for a round."""

    layout: tuple[Grid, Mapping[Hashable, int]] | None  # only for a worker that has nothing
    programs: dict[int, Runnable]
    layers: dict[Hashable, tuple[range, Floats]]
    ages: dict[int, Sequence[int]]  # of the round's jobs
    stop: int  # of the round's window


def dispatcher_for(
    grid: Grid, jobs: Sequence[Job], axes: Mapping[Hashable, int], workers: Workers
) -> Dispatcher:
    if workers.local:
        return Dispatcher(grid, jobs, axes, workers)
    return ClusterDispatcher(grid, jobs, axes, cast(Cluster, workers))


class ClusterDispatcher(Dispatcher):
    """Sends jobs to a cluster where that pays, and runs the rest on this machine's threads."""

    def __init__(
        self, grid: Grid, jobs: Sequence[Job], axes: Mapping[Hashable, int], cluster: Cluster
    ) -> None:
        super().__init__(grid, jobs, axes, cluster.here)
        self._cluster, self._numbers = cluster, {job: n for n, job in enumerate(jobs)}
        self._most_shares = {job: job.shares for job in jobs}
        for job in jobs:
            job.shares = min(job.shares, cluster.here.count)
        self.version = 0
        self._round: tuple[Sequence[Job], range] = (), range(0)
        self._job_versions: dict[Job, int] = {}
        self._layer_versions = {source: np.zeros(len(grid.layers), int) for source in axes}
        #: For each source, the number of its layers that have not changed since they were sent.
        self._sent = dict.fromkeys(axes, 0)

    def store(self, source: Hashable, window: range, blocks: Floats) -> Floats:
        self._sent[source] = min(self._sent[source], window.start)
        return super().store(source, window, blocks)

    def run(self, jobs: Sequence[Job], window: range) -> Iterator[tuple[Job, int, Floats]]:
        # Sweeps have memory for the leaves of one job at a time.
        for group in [jobs] if self._grid.layered else [[job] for job in jobs]:
            run = self._run_there if self._travels(group, window) else super().run
            yield from run(group, window)

    def _travels(self, jobs: Sequence[Job], window: range) -> bool:
        late = 2 * self._grid.extent(window[-1]) >= self._grid.steps
        cycles = sum(job.cycles[window].sum() for job in jobs) / self._workers.count
        return cycles > _ROUND_TRIP or (late and any(job.most_loops for job in jobs))

    def _run_there(self, jobs: Sequence[Job], window: range) -> Iterator[tuple[Job, int, Floats]]:
        self.version, self._round = self.version + 1, (jobs, window)
        for job in jobs:
            self._job_versions.setdefault(job, self.version)
            for source in job.loaded:
                self._layer_versions[source][self._sent[source] : window.stop] = self.version
                self._sent[source] = max(self._sent[source], window.stop)
        shares, costs = self._shares(jobs, window)
        answers = self._cluster.share_out(self, shares, costs)
        for (number, layer, *_), blocks in zip(shares, answers, strict=True):
            yield self._jobs[number], layer, blocks

    def _shares(self, jobs: Sequence[Job], window: range) -> tuple[list[_Share], list[float]]:
        """The shares and their cycles. They follow from the cluster's size at the start, and are
        added here in this order. So no bit of the answer depends on the worker that ran one."""
        total = sum(job.cycles[window].sum() for job in jobs)
        # Each share returns about a layer of an input. With n shares, the round then takes at
        # least total/n + n × returning, which is least for shares of √(total × returning).
        layers = (self._part(source, window[-1:]) for job in jobs for source in job.loaded)
        returning = _BYTE * max((layer.nbytes for layer in layers), default=0)
        even = total / (_SHARES_PER_THREAD * self._cluster.count)
        each = max(WAKING_CYCLES, even, math.sqrt(total * returning))
        shares, costs = [], []
        for job in jobs:
            for layer in window:
                count = min(self._most_shares[job], max(1, math.ceil(job.cycles[layer] / each)))
                shares += [(self._numbers[job], layer, n, count) for n in range(count)]
                costs += [job.cycles[layer] / count] * count
        return shares, costs

    def changes(self, since: int) -> _Changes:
        """What brings a replica from the version `since` up to this round."""
        layers, (jobs, window) = {}, self._round
        for source, versions in self._layer_versions.items():
            if len(newer := np.flatnonzero(versions > since)):
                span = range(newer[0], newer[-1] + 1)
                layers[source] = span, self._part(source, span)
        return _Changes(
            None if since else (self._grid, self._axes),
            {self._numbers[j]: j.program for j, n in self._job_versions.items() if n > since},
            layers,
            {self._numbers[job]: job.ages for job in jobs},
            window.stop,
        )

    def _part(self, source: Hashable, window: range) -> Floats:
        return self._inputs[source][:, self._grid.points(window, self._axes[source])]

    @staticmethod
    def replica(changes: _Changes, threads: int) -> "_Replica":
        assert changes.layout is not None
        return _Replica(*changes.layout, Threads(threads))


class _Replica(Dispatcher):
    """A worker's copy of a dispatcher."""

    def __init__(self, grid: Grid, axes: Mapping[Hashable, int], threads: Threads) -> None:
        super().__init__(grid, [], axes, threads)
        self._by_number: dict[int, Job] = {}
        weakref.finalize(self, threads.close)

    def __call__(self, changes: _Changes, shares: Sequence[_Share]) -> list[Floats]:
        jobs = self._by_number
        for number in changes.programs.keys() - jobs.keys():
            jobs[number] = Job(changes.programs[number], 1, np.zeros(0), [], most_loops=False)
            self._register(jobs[number])
        for source, (window, blocks) in changes.layers.items():
            self.store(source, window, blocks)
        for number, ages in changes.ages.items():
            jobs[number].ages = ages
        ordered = sorted(
            shares, key=lambda share: share[1:3]
        )  # so that different jobs load at once
        tasks = [(jobs[number], layer, share, count) for number, layer, share, count in ordered]
        results = self._workers.map(self._run_share, changes.stop, tasks)
        answers = dict(zip(ordered, results, strict=True))
        for number in () if self._grid.layered else changes.ages:
            jobs[number].unload()
        return [answers[share] for share in shares]
