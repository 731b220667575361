"""Coarse runs, and how far apart two of them are."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.footprint import BASE_BYTES, Footprint
from vrr_tn.compiler.plan import Plan
from vrr_tn.results import observables
from vrr_tn.runtime.bar import show_stage
from vrr_tn.schemes.base import Order
from vrr_tn.solver.driver import Stop
from vrr_tn.solver.forecast import iteration_cycles, setup_cycles
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.start import cold_start, decay_rates, steps_over_damping
from vrr_tn.solver.state import Fields, State
from vrr_tn.solver.tables import grid_datasets, vertex_datasets
from vrr_tn.tensor.rows import lookup

#: A change that a probe measures is counted so many times over, since the run's grid is finer.
SAFETY = 2.0
#: A probe's step, in decay times of its fastest mode. Longer ones overrate what a block does.
LONGEST_STEP = 1.4
#: And in damping times, which Dyson's equation takes exactly and only the vertex must follow.
_LONGEST_DAMPED_STEP = 2.0
#: The fewest steps of a probe, and the most that damping alone can ask for.
_FEWEST_STEPS, _MOST_DAMPED_STEPS = 10, 40
#: A skewness below this is zero by symmetry, and what is left of it is round-off.
_NOTHING = 1e-12
#: Changes that shrink no faster than this do not converge in any number of steps that we can take.
_SLOWEST_RATIO = 0.9
#: Iterations that a probe usually takes.
_ITERATIONS = 2
#: Bytes up to which a probe keeps its tables, in case its blocks are those of the run.
_MOST_HELD = 2e7
#: Keeps 0/0 at 0, where a probe shows no change at all.
TINY = 1e-100


class NoRoom(Exception):
    """A probe would not fit in the memory."""

    def __init__(self, size: Footprint) -> None:
        self.size = size


class TooLong(Exception):
    """A probe would outlast its caller's patience."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan


class Unstable(Exception):
    """A probe diverged, or did not converge."""


@dataclass(frozen=True, eq=False)
class Probe:
    plan: Plan
    state: State
    prober: "Prober"

    @property
    def tmax(self) -> float:
        return self.prober.tmax

    @property
    def scale(self) -> Floats:
        """The unit in which a change of each reported pair of modes is measured."""
        size = np.abs(self.state.response[: self.prober.reported]).max(axis=1, keepdims=True)
        return np.maximum(1, size * self.prober.relative)

    def change(self, other: "Probe") -> Floats:
        """How far C is from another's, as [pair of modes, time].

        Where a named skewness has moved more, that is in a further row.
        """
        ours, theirs = (probe.state.response[: self.prober.reported] for probe in (self, other))
        moved = [
            np.abs(a - b).max() / max(np.abs(a).max(), np.abs(b).max(), _NOTHING)
            for a, b in zip(self._skewnesses, other._skewnesses, strict=True)
        ]
        extra = np.full(ours.shape[1], self.prober.skewness_scale * max(moved, default=0))
        return np.vstack([np.abs(ours - theirs) / other.scale, extra])

    def fields_for(self, plan: Plan) -> Fields:
        """On the blocks of another plan, with zeros where this one has none."""
        ours, theirs = self.plan.blocks, plan.blocks
        pairs = lookup(theirs.pairs, ours.pairs)
        triads = lookup(theirs.triads, ours.triads) if plan.dressed else pairs[:0]
        rows = zip(self.state.fields, (pairs, triads, pairs), strict=True)
        return Fields(*(np.vstack([array, np.zeros(array.shape[1])])[own] for array, own in rows))

    @cached_property
    def _skewnesses(self) -> list[Floats]:
        named = self.prober.named
        if not named:
            return []
        datasets = vertex_datasets(self.plan) | grid_datasets(self.state)
        datasets["grids/used"] = np.array([self.state.steps])
        attributes = {"scheme": self.plan.scheme.name, "tmax": self.tmax}
        return [observables.raw_skewness(datasets, attributes, triad)[0] for triad in named]


@dataclass(frozen=True)
class Prober:
    """Runs probes that can be compared, since they share a grid."""

    machine: Machine
    tmax: float
    steps: int
    tol: float
    reported: int  # pairs of modes, which come first
    named: tuple[Order, ...] = ()
    #: The change of C that counts as much as a change of a named skewness by its whole peak.
    skewness_scale: float = 0.0
    #: Whether changes of a mode that grows beyond 1 count relative to its largest value.
    relative: bool = True
    #: The most cycles that all probes together may take.
    patience: float = math.inf
    #: The cycles and the bytes of each probe so far. Copies of this prober share the lists.
    spent: list[float] = field(default_factory=list)
    peaks: list[float] = field(default_factory=list)

    def suited(self, plan: Plan, most: int) -> "Prober":
        """With a grid that follows the plan's fastest mode, of at most `most` steps."""
        rate = float(decay_rates(plan).max()) / LONGEST_STEP
        damping = float(np.max(plan.model.damping())) / _LONGEST_DAMPED_STEP
        steps = max(self.tmax * rate, min(self.tmax * damping, _MOST_DAMPED_STEPS), _FEWEST_STEPS)
        return replace(self, steps=min(math.ceil(steps), most))

    def cycles(self, plan: Plan) -> float:
        """For one iteration of a probe, or infinity if it cannot run."""
        size = self.machine.footprint(plan, self.steps, self.tmax, marches=True)
        return float(iteration_cycles(size).sum()) if size.fits else math.inf

    def __call__(
        self, plan: Plan, influence: Floats | None = None, like: Probe | None = None
    ) -> Probe:
        """A probe `like` this one spares it most of its iterations."""
        size = replace(
            self.machine.footprint(plan, self.steps, self.tmax, marches=True),
            borrows_schedules=True,
            stiff=steps_over_damping(plan),
        )
        if self.patience < math.inf:
            self.spent.append(_ITERATIONS * iteration_cycles(size).sum() + setup_cycles(size))
            if plan.sketched or sum(self.spent) > self.patience:
                raise TooLong(plan)
        if not size.fits:
            raise NoRoom(size)
        self.peaks.append(size.peak_bytes)
        count, triads = plan.blocks.count, plan.blocks.triads_among(plan.blocks.cut)
        show_stage("Screening", note=f"{count} modes and {triads} blocks on {self.steps} steps")
        start = cold_start(plan, self.tmax, self.steps, "bare", marches=True)
        stop, known = Stop(self.tol, None, influence), like.fields_for(plan) if like else None
        (state,) = deque(self.machine.iterate(size, start, stop, known), maxlen=1)
        if state.status != "converged":
            raise Unstable
        if size.resident_bytes > BASE_BYTES + _MOST_HELD:
            plan = plan.variant(kept=plan.blocks.kept)  # the same, without its tables
        return Probe(plan, state, self)


def remainder(change: Floats, ratio: float) -> Floats:
    """All changes after this one together, if each is `ratio` times the one before."""
    ratio = min(ratio, _SLOWEST_RATIO)
    return change * ratio / (1 - ratio)
