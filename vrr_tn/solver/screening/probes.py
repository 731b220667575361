"""Probes: trial runs on a coarse grid, and how far apart two of them are."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.footprint import BASE_BYTES, Footprint
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations import regime_of
from vrr_tn.equations.equilibrium import Equilibrium
from vrr_tn.equations.regime import Fields, Regime, Solution
from vrr_tn.results.skewness import skewness_on_levels
from vrr_tn.runtime.bar import show_stage
from vrr_tn.solver.checkpoint import grid_datasets, quadrature_attributes, vertex_datasets
from vrr_tn.solver.driver import march, sweep
from vrr_tn.solver.iteration import Stop
from vrr_tn.solver.machine import Machine, iteration_cycles, setup_cycles
from vrr_tn.solver.state import State
from vrr_tn.tensor.rows import lookup
from vrr_tn.time.grid import TimeGrid
from vrr_tn.time.schemes.base import Order

#: A probe's step, in decay times of its fastest mode. Longer ones overrate what a block does.
LONGEST_STEP = 1.4
#: And in damping times, which Dyson's equation takes exactly and only the vertex must follow.
_LONGEST_DAMPED_STEP = 2.0
#: The fewest steps of a probe, and the most that damping alone can ask for.
_FEWEST_STEPS, _MOST_DAMPED_STEPS = 10, 40
#: The steps in each level of a probe, and how many times that a uniform one may have.
_NESTED_STEPS, _WORTH_NESTING = 10, 2
#: A skewness below this is zero by symmetry, and what is left of it is round-off.
_NOTHING = 1e-12
#: Changes that shrink no faster than this do not converge in any number of steps that we can take.
_SLOWEST_RATIO = 0.9
#: Iterations that a probe usually takes.
_ITERATIONS = 2
#: Bytes up to which a probe keeps its tables, in case its blocks are those of the run.
_MOST_HELD = 2e7
#: Pairs of blocks that a caller with limited patience waits to have counted, times the footprint's
#: allowance for screened blocks.
_PATIENT_PAIRS = 1e6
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
    """A converged trial run."""

    plan: Plan
    state: State
    prober: "Prober"

    @property
    def tmax(self) -> float:
        return self.prober.grid.tmax

    @cached_property
    def regime(self) -> Regime:
        return regime_of(self.plan)

    def change(self, other: "Probe") -> Floats:
        """How far the propagator is from another's, as [reported row, time], in the row's unit.

        A further row holds the largest change of a named skewness.
        """
        rows, prober = slice(self.prober.reported), self.prober
        apart = np.abs(self.state.propagator[rows] - other.state.propagator[rows])
        units = (
            other.regime.units(other.state.propagator, prober.grid)[rows] if prober.relative else 1
        )
        moved = [
            np.abs(a - b).max() / max(np.abs(a).max(), np.abs(b).max(), _NOTHING)
            for a, b in zip(self._skewnesses, other._skewnesses, strict=True)
        ]
        extra = np.full(len(prober.grid.t), prober.skewness_scale * max(moved, default=0))
        return np.vstack([self.state.grid.largest_by_time(apart) / units, extra])

    def fields_for(self, plan: Plan) -> list[Fields]:
        """Its levels on the blocks of another plan, with zeros where it has none."""
        ours, theirs = self.plan.blocks, plan.blocks
        pairs = lookup(theirs.pairs, ours.pairs)
        triads = lookup(theirs.triads, ours.triads) if plan.dressed else pairs[:0]

        def picked(array: Floats, rows: Ints) -> Floats:
            return np.vstack([array, np.zeros(array.shape[1])])[rows]

        levels = self.state.solution.levels
        return [Fields(*map(picked, level, (pairs, triads, pairs))) for level in levels]

    @cached_property
    def _skewnesses(self) -> list[Floats]:
        named = self.prober.named
        if not named:
            return []
        datasets = vertex_datasets(self.regime) | grid_datasets(self.state, self.regime)
        datasets["grids/used"] = np.array([self.state.steps])
        attributes: dict[str, Any] = {"scheme": self.plan.scheme.name, "tmax": self.tmax}
        attributes |= quadrature_attributes(self.state.grid)
        return [np.array(skewness_on_levels(datasets, attributes, triad)) for triad in named]


@dataclass(frozen=True)
class Prober:
    """Runs probes that can be compared, since they share a grid."""

    machine: Machine
    grid: TimeGrid
    tol: float
    reported: int  # rows of the propagator, which come first
    named: tuple[Order, ...] = ()
    #: The change of C that counts as much as a change of a named skewness by its whole peak.
    skewness_scale: float = 0.0
    #: Whether changes count in the regime's units. In equilibrium those are 1, unless C exceeds 1.
    relative: bool = True
    #: The most cycles that all probes together may take.
    patience: float = math.inf
    #: For a grid that cannot be marched, a solution to start from.
    start: Solution | None = None
    #: The cycles and the bytes of each probe so far. Copies of this prober share the lists.
    spent: list[float] = field(default_factory=list)
    peaks: list[float] = field(default_factory=list)

    @property
    def steps(self) -> int:
        return self.grid.steps

    def suited(self, plan: Plan, most: int | None) -> "Prober":
        """A prober whose grid follows the fastest mode in equilibrium.

        With a limit of `most` steps it is uniform. Otherwise its steps may grow.
        """
        rate = float(Equilibrium(plan).decay_rates.max()) / LONGEST_STEP
        damping = float(np.max(plan.model.damping())) / _LONGEST_DAMPED_STEP
        tmax = self.grid.tmax
        steps = max(tmax * rate, min(tmax * damping, _MOST_DAMPED_STEPS), _FEWEST_STEPS)
        grid = replace(self.grid, steps=math.ceil(min(steps, most or steps)), nested=0)
        if not most and steps > _WORTH_NESTING * _NESTED_STEPS:
            grid = grid.growing(_NESTED_STEPS, steps)
        grid = replace(grid, stiff=damping > 0)
        return replace(self, grid=grid)

    def footprint(self, plan: Plan) -> Footprint:
        return self.machine.footprint(plan, self.grid)

    def cycles(self, plan: Plan) -> float:
        """The cycles of one iteration of a probe, or infinity if it cannot run."""
        size = self.footprint(plan)
        return float(iteration_cycles(size).sum()) if size.fits else math.inf

    def __call__(
        self, plan: Plan, influence: Floats | None = None, like: Probe | None = None
    ) -> Probe:
        """Run a probe. One that is `like` it spares most of its iterations."""
        size = replace(self.footprint(plan), borrows_schedules=True)
        if self.patience < math.inf:
            if not replace(size, counted_pairs=_PATIENT_PAIRS).is_counted:
                raise TooLong(plan)
            self.spent.append(_ITERATIONS * iteration_cycles(size).sum() + setup_cycles(size))
            if plan.sketched or sum(self.spent) > self.patience:
                raise TooLong(plan)
        if not size.fits:
            raise NoRoom(size)
        self.peaks.append(size.peak_bytes)
        count, triads = plan.blocks.count, plan.blocks.triads_among(plan.blocks.cut)
        show_stage("Screening", note=f"{count} modes and {triads} blocks on {self.steps} steps")
        known = like.fields_for(plan) if like else []
        stop = Stop(self.tol, None, influence)
        if self.start:
            state = sweep(self.machine, size, stop, self.start)
        else:
            state = march(self.machine, size, stop, known)
        if state.status != "converged":
            raise Unstable
        if size.resident_bytes > BASE_BYTES + _MOST_HELD:
            plan = plan.variant(kept=plan.blocks.kept)  # the same, without its tables
        return Probe(plan, state, self)


def remainder(change: Floats, ratio: float) -> Floats:
    """All changes after this one together, if each is `ratio` times the one before."""
    ratio = min(ratio, _SLOWEST_RATIO)
    return change * ratio / (1 - ratio)
