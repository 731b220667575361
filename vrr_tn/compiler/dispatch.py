"""Keep the programs' leaves up to date with their inputs, and run them on threads."""

import threading
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.runtime.workers import Threads, Workers
from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.programs.program import Runnable
from vrr_tn.tensor.scheduling.schedule import SMALL_CYCLES

#: Cycles of work that make up for waking other threads.
WAKING_CYCLES = 3 * SMALL_CYCLES
#: Cycles for which the calling thread may work too, and so not hear Ctrl-C.
_BRIEF = 5e7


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

    def unload(self) -> None:
        self.leaves, self.loaded = None, dict.fromkeys(self.program.sources, 0)


class Dispatcher:
    """Holds the inputs, as [block, point], and runs jobs on some of their layers."""

    def __init__(
        self, grid: Grid, jobs: Sequence[Job], axes: Mapping[Hashable, int], workers: Workers
    ) -> None:
        self._grid, self._jobs, self._axes, self._workers = grid, list(jobs), axes, workers
        self._inputs: dict[Hashable, Floats] = {}
        self._readers: dict[Hashable, list[Job]] = {source: [] for source in axes}
        for job in jobs:
            self._register(job)

    def _register(self, job: Job) -> None:
        job.unload()
        for source in job.loaded:
            self._readers[source].append(job)

    def is_read(self, source: Hashable) -> bool:
        return bool(self._readers[source])

    def store(self, source: Hashable, window: range, blocks: Floats) -> Floats:
        """Replace a window of an input. Returns that part, for the caller to add to at once."""
        axes = self._axes[source]
        if source not in self._inputs:
            self._inputs[source] = np.zeros((len(blocks), self._grid.side**axes), blocks.dtype)
        part = self._inputs[source][:, self._grid.points(window, axes)]
        part[:] = blocks
        for job in self._readers[source]:
            job.loaded[source] = min(job.loaded[source], window.start)
        return part

    def run(self, jobs: Sequence[Job], window: range) -> Iterator[tuple[Job, int, Floats]]:
        """(job, layer, a share of its result), always in the same order."""
        if self._grid.layered:
            yield from self._run_here(jobs, window)
            return
        for job in jobs:  # no layer follows, so one job's leaves at a time will do
            yield from self._run_here([job], window)
            job.unload()

    def _run_here(self, jobs: Sequence[Job], window: range) -> Iterator[tuple[Job, int, Floats]]:
        cycles = sum(job.cycles[window[-1]] for job in jobs)
        threaded = cycles > WAKING_CYCLES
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
