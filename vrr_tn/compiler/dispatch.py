"""Keep the programs' leaves up to date with their inputs, and run them on threads or a cluster."""

import threading
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.runtime.workers import Threads, Workers
from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.programs.program import Inputs, Runnable
from vrr_tn.tensor.scheduling.schedule import SMALL_CYCLES

#: Cycles of work that make up for waking other threads, and for a round trip to a cluster.
WAKING_CYCLES, _ROUND_TRIP = 3 * SMALL_CYCLES, 5e8
#: Cycles for which the calling thread may work too, and so not hear Ctrl-C.
_BRIEF = 5e7

#: A layer's extent, and the age below which blocks have ended.
_Moment = tuple[int, int]


@dataclass(eq=False)
class Job:
    """A program on one grid."""

    program: Runnable
    shares: int
    cycles: Floats  # for each layer, on one thread
    ages: Sequence[int]  # for each layer
    #: Whether its diagram has the most loops. Its later layers, which are most of a run's work,
    #: then go to a cluster however small they are.
    most_loops: bool
    leaves: Any = None
    #: For each source, the number of its layers that the leaves hold as they now are.
    loaded: dict[Hashable, int] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)


class Dispatcher:
    """Holds the inputs, as [block, point], and runs jobs on some of their layers."""

    def __init__(
        self, grid: Grid, jobs: Sequence[Job], axes: Mapping[Hashable, int], workers: Workers
    ) -> None:
        self._grid, self._jobs, self._axes, self._workers = grid, list(jobs), axes, workers
        self._programs = [job.program for job in jobs]
        self._inputs: dict[Hashable, Floats] = {}
        self._readers: dict[Hashable, list[Job]] = {source: [] for source in axes}
        for job in jobs:
            job.loaded = dict.fromkeys(job.program.sources, 0)
            for source in job.loaded:
                self._readers[source].append(job)

    def is_read(self, source: Hashable) -> bool:
        return bool(self._readers[source])

    def store(self, source: Hashable, window: range, blocks: Floats) -> Floats:
        """Replace a window of an input. Returns that part, for the caller to add to at once."""
        axes = self._axes[source]
        if source not in self._inputs:
            self._inputs[source] = np.zeros((len(blocks), self._grid.side**axes))
        part = self._inputs[source][:, self._grid.points(window, axes)]
        part[:] = blocks
        for job in self._readers[source]:
            job.loaded[source] = min(job.loaded[source], window.start)
        return part

    def run(self, jobs: Sequence[Job], window: range) -> Iterator[tuple[Job, int, Floats]]:
        """(job, layer, a share of its result), always in the same order."""
        away = [] if self._workers.local else [job for job in jobs if self._travels(job, window)]
        here = [job for job in jobs if job not in away]
        if away:
            yield from self._run_on_cluster(away, window)
        if self._grid.layered:
            yield from self._run_here(here, window)
            return
        for job in here:  # no layer follows, so one job's leaves at a time will do
            yield from self._run_here([job], window)
            job.leaves, job.loaded = None, dict.fromkeys(job.loaded, 0)

    def _travels(self, job: Job, window: range) -> bool:
        """Whether a job is worth sending to a cluster."""
        late = 2 * self._grid.extent(window[-1]) >= self._grid.steps
        return (job.most_loops and late) or job.cycles[window].sum() > _ROUND_TRIP

    def _run_here(self, jobs: Sequence[Job], window: range) -> Iterator[tuple[Job, int, Floats]]:
        cycles = sum(job.cycles[window[-1]] for job in jobs)
        threaded = self._workers.local and cycles > WAKING_CYCLES
        tasks = []
        for layer in window:
            for job in jobs:
                shares = job.shares if threaded and job.cycles[layer] > WAKING_CYCLES else 1
                tasks += [(job, layer, share, shares) for share in range(shares)]
        tasks.sort(key=lambda task: (task[1], task[2]))  # so that different jobs load at once
        answers: Iterable[Floats]
        if threaded and isinstance(self._workers, Threads) and cycles * len(window) < _BRIEF:
            answers = self._workers.brief(partial(self._run_share, window.stop), tasks)
        elif threaded:
            answers = self._workers.map(self._run_share, window.stop, tasks)
        else:
            answers = (self._run_share(window.stop, task) for task in tasks)
        return ((task[0], task[1], answer) for task, answer in zip(tasks, answers, strict=True))

    def _run_share(self, layers: int, task: tuple[Job, int, int, int]) -> Floats:
        job, layer, share, shares = task
        with job.lock:
            if job.leaves is None:
                job.leaves = job.program.blank()
            stale = {source: range(n, layers) for source, n in job.loaded.items() if n < layers}
            job.program.load(job.leaves, self._inputs, stale)
            job.loaded.update(dict.fromkeys(stale, layers))
        return job.program.run(job.leaves, self._grid.extent(layer), job.ages[layer], share, shares)

    def _run_on_cluster(
        self, jobs: Sequence[Job], window: range
    ) -> Iterator[tuple[Job, int, Floats]]:
        """One round trip for all, so that each input travels once. The programs stay there."""
        so_far, grid = range(window.stop), self._grid
        inputs = {
            source: self._inputs[source][:, grid.points(so_far, self._axes[source])]
            for job in jobs
            for source in job.loaded
        }
        tasks = [
            (self._jobs.index(job), [(grid.extent(n), job.ages[n]) for n in window], s, job.shares)
            for job in jobs
            for s in range(job.shares)
        ]
        answers = self._workers.map(
            _share_on_worker, (inputs, so_far), tasks, lasting=self._programs
        )
        for task, answer in zip(tasks, answers, strict=True):
            for layer, blocks in zip(window, answer, strict=True):
                yield self._jobs[task[0]], layer, blocks


def _share_on_worker(
    shared: tuple[list[Runnable], tuple[Inputs, range]], task: tuple[int, list[_Moment], int, int]
) -> list[Floats]:
    (programs, (inputs, layers)), (number, moments, share, shares) = shared, task
    program = programs[number]
    leaves = program.blank()
    own = {source: np.ascontiguousarray(inputs[source]) for source in program.sources}
    program.load(leaves, own, dict.fromkeys(own, layers))
    return [program.run(leaves, *moment, share, shares) for moment in moments]
