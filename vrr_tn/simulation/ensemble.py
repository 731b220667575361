"""An ensemble of realisations: an integrator moves them, and an estimator averages over them.

The ensemble is cut into batches that any worker can run, and that are added in a fixed order. The
batches and their random numbers follow from the settings alone. So the result depends neither on
the number of workers nor on where a run was stopped.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.results.content import axes, model_settings
from vrr_tn.results.files import STAMP
from vrr_tn.results.result import Result
from vrr_tn.runtime.resources import budget, format_bytes
from vrr_tn.runtime.workers import Workers

#: The default size of an ensemble, which gives errors of about 1%.
REALISATIONS = 4_000
#: Of one realisation. An ensemble of longer ones would never end.
_MOST_TIME_STEPS = 10**9
#: A step may be this much too long, so that a dt typed with four digits still divides a lag.
_STEP_TOLERANCE = 1e-3
#: Growing steps are at most this many times shorter than the time so far. A fourth-order scheme
#: then follows a decay at any rate to about five digits.
_STEPS_PER_OCTAVE = 8
#: So that a small ensemble still spreads over the cores.
_FEWEST_BATCHES = 16
#: Finished batches wait to be added in order: so many for each thread, and a few in transit.
_WAITING_PER_THREAD, _WAITING_IN_TRANSIT = 2, 3
#: The interpreter of a worker, with dask and numba.
_WORKER_BYTES = 150e6
_FLOAT_BYTES = np.dtype(float).itemsize


class Request(NamedTuple):
    """The options of `simulate`. `method` holds the settings of the method, and `threads` counts
    the threads on this machine."""

    model: Model
    method: dict[str, Any]
    realisations: int | None
    steps: int
    tmax: float
    times: str
    triangles: Any
    seed: int
    dt: float | None
    duration: float | None
    threads: int


class Integrator(Protocol):
    """Evolves a batch of independent realisations, whose state is one array."""

    batch: int  # the number of realisations that it is efficient to evolve together
    floats: int  # the working memory of one realisation
    drift_names: tuple[str, ...]  # the attributes that hold the errors in conserved quantities

    def start(self, random: np.random.Generator, count: int) -> Floats:
        """Draw the initial state of `count` realisations."""

    def advance(
        self, state: Floats, dt: float, steps: int, random: np.random.Generator
    ) -> dict[int, int]:
        """Take `steps` steps in place. Return {realisation: step} for those that blow up."""

    def sample(self, state: Floats) -> Floats:
        """The observed variables, as a new array [variable, realisation]."""

    def drifts(self, first: Floats, last: Floats) -> list[Floats]:
        """The relative change of each conserved quantity, in each realisation."""

    def seconds(self, steps: int, samples: int) -> float:
        """A rough time for one realisation on one core, from the settings alone."""

    def memory_advice(self) -> str:
        """The sentence that says how to use less memory."""


class Estimator(Protocol):
    """Turns samples into sums that add up over batches, and those sums into a result's datasets.

    The sums are an array [group, column], whose column 0 counts the realisations. Realisation i
    adds to group i mod `groups`, so memory does not grow with the size of the ensemble.
    """

    columns: int
    most_groups: int
    floats: int  # the working memory of one realisation
    batch_floats: int  # the further working memory of one batch

    def largest_batch(self, integrator: Integrator) -> int:
        """The most realisations that a batch should have."""

    def sums(self, batch: "Batch", groups: int) -> Floats | None:
        """Run `batch` and sum its samples. None means that the ensemble cannot go on."""

    def summarise(
        self, tally: "Tally", final: bool
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The datasets and the attributes of a `final` result, or else of a checkpoint."""

    def restore(self, checkpoint: Result) -> bool:
        """Read what `summarise` stored in a checkpoint, and return whether it is valid."""

    def result_floats(self, groups: int) -> int:
        """The memory that `summarise` takes."""

    def seconds(self, samples: int) -> float:
        """A rough time for one realisation on one core, from the settings alone."""

    def memory_advice(self) -> str:
        """The sentence that says how to use less memory."""


class Sampling(NamedTuple):
    """The time step, and the times at which a realisation is sampled.

    With `shares`, the intervals last those shares of `substeps` steps, over and over. `dt` is then
    the longest step.
    """

    dt: float
    substeps: int  # steps of dt from one sample to the next
    intervals: int  # between the samples of a realisation
    octaves: int = 0  # if any, the first interval has steps that grow over so many doublings
    shares: tuple[float, ...] = ()

    @property
    def time_steps(self) -> int:
        if self.shares:
            once = sum(math.ceil(share * self.substeps) for share in self.shares)
            return once * (self.intervals // len(self.shares))
        return sum(steps for _, steps in self.legs(0)) + self.substeps * (self.intervals - 1)

    def legs(self, interval: int) -> list[tuple[float, int]]:
        """The runs of equal steps that make up an interval, as (time step, number of steps)."""
        if self.shares:
            steps = self.shares[interval % len(self.shares)] * self.substeps
            return [(self.dt * (steps / math.ceil(steps)), math.ceil(steps))]
        if interval or not self.octaves:
            return [(self.dt, self.substeps)]
        shares = [2.0**-n for n in (self.octaves, *range(self.octaves, 0, -1))]
        counts = [max(_STEPS_PER_OCTAVE, math.ceil(share * self.substeps)) for share in shares]
        lag = self.dt * self.substeps
        return [(lag * share / count, count) for share, count in zip(shares, counts, strict=True)]


def fit_sampling(tmax: float, steps: int, dt: float, duration: float) -> Sampling:
    """Shorten `dt` until it divides the lag tmax/steps, and round `duration` to whole lags."""
    if duration < tmax:
        raise InputError(
            f"{option('duration')} cannot be {duration:g}. Give at least {option('tmax')}, "
            f"{tmax:g}."
        )
    lag = tmax / steps
    if not duration <= _MOST_TIME_STEPS * min(dt, lag):
        raise InputError(
            f"A duration of {duration:g} in steps of {min(dt, lag):.3g} takes more than "
            f"{_MOST_TIME_STEPS:,} steps. Lower {option('tmax')} or {option('duration')}, or raise "
            f"{option('dt')}."
        )
    substeps = max(1, math.ceil(lag / dt * (1 - _STEP_TOLERANCE)))
    return Sampling(lag / substeps, substeps, round(duration / lag))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """All that a worker needs to run a batch. `settings` are those of this kind of ensemble."""

    integrator: Integrator
    estimator: Estimator
    sampling: Sampling
    realisations: int
    seed: int
    settings: dict[str, Any]
    log_times: Floats | None = None  # those of the result, unless they are evenly spaced
    grows: bool = False  # if so, `realisations` is a limit, and shapes neither batches nor groups
    smallest_batch: int = 1  # unless memory forbids it
    hopeless: bool = False  # if so, nothing is run, and the estimator says why

    @property
    def batch_size(self) -> int:
        spread = math.ceil((REALISATIONS if self.grows else self.realisations) / _FEWEST_BATCHES)
        wanted = max(spread, self.smallest_batch)
        return max(1, min(self.estimator.largest_batch(self.integrator), wanted))

    @property
    def groups(self) -> int:
        most = self.estimator.most_groups
        return most if self.grows else min(self.realisations, most)

    @property
    def seconds(self) -> float:
        """A rough time for one realisation on one core."""
        samples = self.sampling.intervals + 1
        moving = self.integrator.seconds(self.sampling.time_steps, samples)
        return moving + self.estimator.seconds(samples)

    def check_memory(self, threads: int) -> None:
        """Refuse an ensemble that does not fit here, with `threads` batches running at a time."""
        integrator, estimator = self.integrator, self.estimator
        batches = _WAITING_PER_THREAD * threads + _WAITING_IN_TRANSIT
        waiting = min(batches * min(self.batch_size, self.groups), self.realisations)
        held = waiting * estimator.columns + estimator.result_floats(self.groups)
        larger = integrator if integrator.floats > estimator.floats else estimator
        require_memory(self._running_bytes(threads) + _FLOAT_BYTES * held, larger.memory_advice())

    def check_workers(self, workers: Workers) -> None:
        """Refuse batches that do not fit on the workers of a cluster."""
        if (needed := _WORKER_BYTES + self._running_bytes(workers.threads)) > workers.memory:
            raise InputError(
                f"This simulation needs about {format_bytes(needed)} on each worker, and the "
                f"smallest has room for {format_bytes(workers.memory)}. Start the workers with a "
                "higher --memory-limit or fewer --nthreads, or ask for a smaller simulation."
            )

    def _running_bytes(self, threads: int) -> int:
        running = min(threads * self.batch_size, self.realisations)
        floats = running * (self.integrator.floats + self.estimator.floats)
        return _FLOAT_BYTES * (floats + threads * self.estimator.batch_floats)


def require_memory(needed: float, advice: str) -> None:
    """Refuse a simulation that needs more bytes than can be used, before they are allocated."""
    if needed > (free := budget(None)):
        raise InputError(
            f"This simulation needs about {format_bytes(needed)} of memory, and "
            f"{format_bytes(free)} can be used. {advice}"
        )


class Batch:
    """The realisations from `first` on. Iterating runs them, and yields each sample in turn."""

    def __init__(self, ensemble: Ensemble, first: int) -> None:
        self._integrator, self._sampling = ensemble.integrator, ensemble.sampling
        self.random = np.random.default_rng(
            np.random.SeedSequence(ensemble.seed, spawn_key=(first,))
        )
        self.count = min(ensemble.batch_size, ensemble.realisations - first)
        self.initial = self._integrator.start(self.random, self.count)
        self.state = self.initial.copy()
        #: The time of each blow-up so far, by realisation. The samples end once all have blown up.
        self.blow_ups: dict[int, float] = {}

    def __iter__(self) -> Iterator[Floats]:
        sampling, time = self._sampling, 0.0
        yield self._integrator.sample(self.state)
        for interval in range(sampling.intervals):
            for dt, steps in sampling.legs(interval):
                blown = self._integrator.advance(self.state, dt, steps, self.random)
                for realisation, step in blown.items():
                    self.blow_ups.setdefault(realisation, time + step * dt)
                time += steps * dt
            if len(self.blow_ups) == self.count:
                return
            yield self._integrator.sample(self.state)

    def grouped(self, rows: Floats, groups: int) -> Floats:
        """Add up a row for each realisation into the sums of their groups."""
        sums = np.zeros((min(self.count, groups), rows.shape[1]))
        np.add.at(sums, np.arange(self.count) % len(sums), rows)
        return sums


class BatchSums(NamedTuple):
    """What one batch adds to a `Tally`."""

    sums: Floats  # for the groups `first`, `first` + 1, …
    drifts: Floats  # the largest of each
    first_blow_up: float


def run_batch(ensemble: Ensemble, first: int) -> BatchSums | None:
    """Run the batch that starts at realisation `first`. None means that it ends the ensemble."""
    batch = Batch(ensemble, first)
    with np.errstate(over="ignore", invalid="ignore"):
        sums = ensemble.estimator.sums(batch, ensemble.groups)
    if sums is None:
        return None
    drifts = [drift.max() for drift in ensemble.integrator.drifts(batch.initial, batch.state)]
    return BatchSums(sums, np.array(drifts), min(batch.blow_ups.values(), default=math.inf))


class Tally:
    """The sums over the finished batches of an ensemble, which it turns into a result and back."""

    def __init__(self, ensemble: Ensemble, request: Request) -> None:
        self.ensemble, self.model = ensemble, request.model
        #: The attributes that decide the answer, and that a resumed run must repeat.
        self.settings = {
            "kind": "simulation",
            **model_settings(request.model),
            **request.method,
            "realisations": ensemble.realisations,
            "steps": request.steps,
            "tmax": request.tmax,
            "seed": ensemble.seed,
            "dt": ensemble.sampling.dt,
            **ensemble.settings,
        }
        self.axes = axes(request.model, request.tmax, request.steps)
        if (t := ensemble.log_times) is not None:
            self.axes["t"] = t
            self.settings |= {"times": "log", "steps": len(t) - 1}
        self.sums = np.zeros((ensemble.groups, ensemble.estimator.columns))
        self.drifts = np.zeros(len(ensemble.integrator.drift_names))
        self.first_blow_up = math.inf

    @property
    def done(self) -> int:
        return int(self.sums[:, 0].sum())

    @property
    def expected(self) -> int:
        """The number of realisations at which the run should end."""
        return self.ensemble.realisations

    @property
    def finished(self) -> bool:
        return self.done == self.ensemble.realisations

    def add(self, batch: BatchSums) -> None:
        """Add the next batch. One assignment counts it, so Ctrl-C cannot split it in two."""
        self.drifts = np.maximum(self.drifts, batch.drifts)
        self.first_blow_up = min(self.first_blow_up, batch.first_blow_up)
        groups = len(self.sums)
        start = self.done % groups
        stop = start + len(batch.sums)
        # A slice adds in place, where a list of rows makes a copy.
        rows = slice(start, stop) if stop <= groups else np.arange(start, stop) % groups
        self.sums[rows] += batch.sums

    def restore(self, checkpoint: Result) -> None:
        """Go on from a checkpoint with the same settings."""
        stored, sums = checkpoint.attributes, checkpoint.datasets.get("checkpoint/sums")
        drifts = [stored.get(name, 0.0) for name in self.ensemble.integrator.drift_names]
        first = stored.get("first_blow_up", math.inf)
        if not (
            sums is not None
            and sums.shape == self.sums.shape
            and np.isfinite([sums.sum(), *drifts]).all()
            and isinstance(first, float)
            and first > 0
            and self.ensemble.estimator.restore(checkpoint)
        ):
            raise InputError(
                f"{option('out')} holds no checkpoint that this version can continue. "
                f"Start again with {option('overwrite', True)}, or give another {option('out')}."
            )
        self.sums, self.drifts, self.first_blow_up = sums.copy(), np.array(drifts), first

    def result(self, status: str) -> Result:
        final = status != "running" and self.finished
        datasets, own_attributes = self.ensemble.estimator.summarise(self, final)
        if not final:
            datasets["checkpoint/sums"] = self.sums
        attributes = {
            **STAMP,
            **self.settings,
            "status": status,
            "iterations": 0,
            "realisations_done": self.done,
            **dict(zip(self.ensemble.integrator.drift_names, self.drifts.tolist(), strict=True)),
            **own_attributes,
        }
        if self.first_blow_up < math.inf:
            attributes["first_blow_up"] = self.first_blow_up
        return Result(self.axes | datasets, attributes)
