"""An ensemble out of equilibrium: every realisation runs once, from t = 0 to tmax.

As in equilibrium, the batches and their random numbers follow from the settings alone.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.keywords import option
from vrr_tn.models.base import Evolution, Model, diagonal
from vrr_tn.results.describe import axes
from vrr_tn.results.files import STAMP
from vrr_tn.results.result import Result
from vrr_tn.runtime.workers import Workers, check_cancelled
from vrr_tn.simulation.clock import Clock, given_clock
from vrr_tn.simulation.ensemble import FEWEST_BATCHES
from vrr_tn.simulation.modes.equations import FLOATS_IN_A_STATE, has_spectral_flow
from vrr_tn.simulation.modes.evolving import BLOWN_UP, Evolving
from vrr_tn.simulation.moments import Moments
from vrr_tn.simulation.pilot import find_step, run_pilot
from vrr_tn.simulation.room import (
    FLOAT_BYTES,
    require_room,
    require_room_for_terms,
    require_room_on_workers,
    waiting_batches,
)
from vrr_tn.simulation.stepper import Stepper
from vrr_tn.simulation.tally import unusable_checkpoint

#: A batch has at least so many realisations, to make up for the work on its sums.
_BATCH = 128
#: But its samples take at most 64 MB.
_FLOATS_IN_SAMPLES = 2**23
#: The samples, and the copies that are made to sum them.
_COPIES_OF_SAMPLES = 4
#: The states that one step holds at a time, and the arrays that the errors of one block take.
_STATES_IN_A_STEP, _ARRAYS_FOR_ERRORS = 24, 8
#: A row of sums begins with the number of its realisations, and of those that blew up.
_COUNTS = 2


@dataclass(frozen=True, eq=False)
class Transient:
    dynamics: Evolving
    moments: Moments
    clock: Clock
    stepper: Stepper
    centre: Floats
    realisations: int
    batch: int
    seed: int

    def check_workers(self, workers: Workers) -> None:
        floats = _batch_floats(self.dynamics, self.moments, self.clock.intervals, self.batch)
        require_room_on_workers(FLOAT_BYTES * workers.threads * floats, workers)


def prepare(
    model: Model,
    evolution: Evolution,
    *,
    realisations: int,
    steps: int,
    tmax: float,
    seed: int,
    dt: float | None,
    threads: int,
) -> Transient:
    """Check that the ensemble fits, with `threads` batches running here, and find its step."""
    if not has_spectral_flow(model):
        require_room_for_terms(model)
    dynamics, moments = Evolving(model, evolution), Moments(model.symmetry, steps)
    efficient = max(_BATCH, FLOATS_IN_A_STATE // dynamics.members)
    fitting = _FLOATS_IN_SAMPLES // (dynamics.members * (steps + 1))
    batch = max(1, min(efficient, fitting, math.ceil(realisations / FEWEST_BATCHES)))
    held = waiting_batches(threads) * moments.size + 2 * moments.result_floats
    held += _ARRAYS_FOR_ERRORS * moments.block_floats
    require_room(
        FLOAT_BYTES * (held + threads * _batch_floats(dynamics, moments, steps, batch)),
        f"Lower {option('steps')}, since it goes as their square, or {option('threads')}; or keep "
        "fewer modes.",
    )
    damping = -diagonal(evolution.linear)
    if dt is None:
        pilot = find_step(dynamics, damping, tmax, steps)
    else:
        pilot = run_pilot(
            dynamics, damping, tmax, steps, given_clock(tmax, steps, dt, tmax).substeps
        )
    clock = Clock(tmax / steps / pilot.substeps, pilot.substeps, steps)
    stepper = Stepper(dynamics, clock.dt, pilot.reach)
    return Transient(dynamics, moments, clock, stepper, pilot.centre, realisations, batch, seed)


def _batch_floats(dynamics: Evolving, moments: Moments, steps: int, batch: int) -> int:
    states = _COPIES_OF_SAMPLES * (steps + 1) + _STATES_IN_A_STEP
    return batch * dynamics.members * states + moments.size + 2 * moments.block_floats


def run_transient_batch(ensemble: Transient, first: int) -> tuple[Floats, Floats]:
    """The sums of the batch that starts at realisation `first`, and the times of its blow-ups."""
    dynamics, clock = ensemble.dynamics, ensemble.clock
    count = min(ensemble.batch, ensemble.realisations - first)
    random = np.random.default_rng(np.random.SeedSequence(ensemble.seed, spawn_key=(first,)))
    samples = np.zeros((dynamics.members, clock.intervals + 1, count))
    samples[:, 0] = state = dynamics.start(random, count)
    ends = np.full(count, np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        for n in range(1, clock.intervals * clock.substeps + 1):
            check_cancelled()
            state = ensemble.stepper.advanced(state, random)
            if not np.abs(state).max() < BLOWN_UP:  # NaN fails too
                blown = ~(np.abs(state).max(axis=0) < BLOWN_UP)
                ends[blown] = np.minimum(ends[blown], n * clock.dt)
                state[:, blown] = 0  # keeps the sums finite; no later time is reported
                if np.isfinite(ends).all():
                    break
            if n % clock.substeps == 0:
                samples[:, n // clock.substeps] = state
    ends, sums = ends[np.isfinite(ends)], np.zeros(_COUNTS + ensemble.moments.size)
    sums[:_COUNTS] = count, len(ends)
    ensemble.moments.measure(samples, ensemble.centre, sums[_COUNTS:])
    return sums, ends


class TransientTally:
    """What the ensemble has gathered so far, as a result and back."""

    def __init__(self, ensemble: Transient, model: Model, settings: dict[str, Any]) -> None:
        self.ensemble, self.model, self.settings = ensemble, model, settings
        self.sums, self.first_blow_up = np.zeros(_COUNTS + ensemble.moments.size), math.inf

    @property
    def done(self) -> int:
        return int(self.sums[0])

    def add(self, sums: Floats, blow_ups: Floats) -> None:
        """Take in the next batch. One assignment counts it, so Ctrl-C cannot split it in two."""
        self.first_blow_up = float(blow_ups.min(initial=self.first_blow_up))
        self.sums += sums

    def restore(self, checkpoint: Result) -> None:
        sums, centre = (
            checkpoint.datasets.get(f"checkpoint/{name}", np.zeros(0))
            for name in ("sums", "centre")
        )
        first = checkpoint.attributes.get("first_blow_up", math.inf)
        fits = (sums.shape, centre.shape) == ((1, len(self.sums)), self.ensemble.centre.shape)
        sound = fits and centre.dtype == float and isinstance(first, float) and first > 0
        if not (sound and np.isfinite(sums.sum() + centre.sum())) or (
            sums[0, 1] and first == math.inf
        ):
            raise unusable_checkpoint()
        self.sums, self.first_blow_up = sums[0].copy(), first
        self.ensemble = replace(self.ensemble, centre=centre)  # another machine's pilot may differ

    def result(self, status: str) -> Result:
        """One that is "complete" is "diverged" instead, if any realisation blew up."""
        ensemble, settings, blown = self.ensemble, self.settings, int(self.sums[1])
        datasets = axes(self.model, settings["tmax"], settings["steps"])
        known = int(np.sum(datasets["t"] < self.first_blow_up - ensemble.clock.dt / 2))
        datasets |= ensemble.moments.datasets(
            self.sums[_COUNTS:], self.done, ensemble.centre, known
        )
        if status == "running":
            datasets |= {"checkpoint/sums": self.sums[None], "checkpoint/centre": ensemble.centre}
        attributes = {
            **STAMP,
            **settings,
            "status": "diverged" if blown and status == "complete" else status,
            "iterations": 0,
            "realisations_done": self.done,
            "blown_up": blown,
            **({"first_blow_up": self.first_blow_up} if blown else {}),
        }
        return Result(datasets, attributes)
