"""An ensemble, cut into batches that any worker can run and that add up in a fixed order.

The batches, their random numbers and the groups follow from the settings alone. That is why the
result depends neither on the number of workers nor on where a run was stopped.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.keywords import option
from vrr_tn.runtime.workers import Workers
from vrr_tn.simulation.clock import Clock
from vrr_tn.simulation.dynamics import Dynamics
from vrr_tn.simulation.estimators import Estimators
from vrr_tn.simulation.room import (
    FLOAT_BYTES,
    require_room,
    require_room_on_workers,
    waiting_batches,
)

#: For the bootstrap. With fewer an error is itself noisy, and more add little.
_FEWEST_GROUPS, _MOST_GROUPS = 32, 256
#: Each then takes 32 MB.
_FLOATS_IN_GROUPS = _FLOATS_IN_A_BATCH = 2**22
FEWEST_BATCHES = 16  # so that a small ensemble still spreads over the cores
#: Besides the groups and their copy, a result takes so many rows for its means and errors.
_ROWS_FOR_ERRORS = 8
#: Below this, no product of modes overflows.
_DIVERGED = 1e30


@dataclass(frozen=True, eq=False)
class Ensemble:
    dynamics: Dynamics
    estimators: Estimators
    clock: Clock
    realisations: int
    seed: int

    @property
    def floats(self) -> int:
        """The working memory of one realisation."""
        return self.dynamics.floats + self.estimators.floats

    @property
    def batch(self) -> int:
        spread = math.ceil(self.realisations / FEWEST_BATCHES)
        return max(1, min(self.dynamics.batch, _FLOATS_IN_A_BATCH // self.floats, spread))

    @property
    def groups(self) -> int:
        """Realisation i adds to group i mod `groups`, so memory does not grow with their number."""
        fitting = max(_FEWEST_GROUPS, _FLOATS_IN_GROUPS // self.estimators.size)
        return min(self.realisations, _MOST_GROUPS, fitting)

    def check_memory(self, threads: int) -> None:
        """Refuse an ensemble that does not fit here, with `threads` batches running at a time."""
        size = self.estimators.size
        waiting = (
            min(waiting_batches(threads) * min(self.batch, self.groups), self.realisations) * size
        )
        held = waiting + (2 * self.groups + _ROWS_FOR_ERRORS) * size
        require_room(
            self._running_bytes(threads) + FLOAT_BYTES * held,
            f"Lower {option('particles')} or {option('threads')}."
            if self.dynamics.floats > self.estimators.floats
            else f"Lower {option('steps')} or {option('threads')}, "
            "or ask for fewer modes or triangles.",
        )

    def check_workers(self, workers: Workers) -> None:
        """Refuse batches that do not fit on the workers of a cluster."""
        require_room_on_workers(self._running_bytes(workers.threads), workers)

    def _running_bytes(self, threads: int) -> int:
        return FLOAT_BYTES * min(threads * self.batch, self.realisations) * self.floats

    def random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


class Diverged(Exception):
    """A realisation left the finite numbers."""


def run_batch(ensemble: Ensemble, first: int) -> tuple[Floats, Floats] | None:
    """The batch that starts at realisation `first`, or None if it diverges.

    It gives the sums for the groups `first`, `first` + 1, …, and the largest of each drift.
    """
    count = min(ensemble.batch, ensemble.realisations - first)
    dynamics, random = ensemble.dynamics, ensemble.random(first)
    initial = dynamics.start(random, count)
    state = initial.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            rows = ensemble.estimators.rows(_samples(ensemble, state, random), count)
        except Diverged:
            return None
    sums = np.zeros((min(count, ensemble.groups), rows.shape[1]))
    np.add.at(sums, np.arange(count) % len(sums), rows)
    return sums, np.array([drift.max() for drift in dynamics.drift(initial, state)])


def _samples(ensemble: Ensemble, state: Floats, random: np.random.Generator) -> Iterator[Floats]:
    dynamics, clock = ensemble.dynamics, ensemble.clock
    for interval in range(clock.intervals + 1):
        if interval:
            dynamics.advance(state, clock.dt, clock.substeps, random)
        sample = dynamics.measure(state)
        if not np.abs(sample).max() < _DIVERGED:  # NaN fails too
            raise Diverged
        yield sample
