"""What a run has found so far: its blocks, and the iteration's state on each grid."""

from dataclasses import dataclass, field

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations import regime_of
from vrr_tn.equations.regime import Fields, Solution
from vrr_tn.time.extrapolation import GRIDS
from vrr_tn.time.grid import TimeGrid
from vrr_tn.time.sliding import SlidingGrid

#: The earlier iterates of Anderson acceleration: each image f(x), with its weighted residual.
History = tuple[tuple[Floats, Floats], ...]


@dataclass(frozen=True, eq=False)
class State:
    """Solver state on one time grid: the propagator, the vertex and the self-energy.

    A march writes into `fields` as it goes, but never into the layers that have converged.
    """

    grid: TimeGrid
    fields: Fields
    #: The number of layers that a march has converged; None if the whole grid is swept.
    settled: int | None
    status: str = "running"
    #: Of each sweep. Of a march, the largest that any layer had at its first, second, … iteration.
    residuals: tuple[float, ...] = ()
    iterates: History = ()
    #: The finished levels of a nested grid. `fields` and `settled` are those of the next one.
    inner: tuple[Fields, ...] = ()
    #: On a sliding grid: the windows that are finished, and the propagator at the times that are
    #: `held` with the layers given to the next. After the last, it is at the times that are shown.
    slid: int = 0
    past: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def steps(self) -> int:
        return self.grid.steps

    @property
    def propagator(self) -> Floats:
        """At all the times of a grid that is finished."""
        return self.solution.joined("propagator")

    @property
    def finished_levels(self) -> int:
        return len(self.inner) + self.slid

    @property
    def level(self) -> TimeGrid:
        return self.grid.level(self.finished_levels)

    @property
    def solution(self) -> Solution:
        """What has been reached of the answer."""
        grid = self.grid
        if not (isinstance(grid, SlidingGrid) and self.settled):
            return self.reached
        if self.status == "converged":
            return Solution(grid, self.fields._replace(propagator=self.past))
        shown = grid.shown_among(grid.held(self.slid, grid.given(self.slid) or self.settled))
        values = grid.picked(self.past if self.slid else self.fields.propagator, shown)
        return Solution(grid.through(grid.t[: len(shown)]), self.fields._replace(propagator=values))

    @property
    def reached(self) -> Solution:
        """The part of the fields that has been reached. Until the end, that is of one level."""
        if self.settled is None or self.status == "converged":
            return Solution(self.grid, self.fields, self.inner)
        grid = self.level.first(max(0, self.settled - 1))
        return Solution(grid, self.fields.part(grid, grid.layers), self.inner)


@dataclass(frozen=True)
class Progress:
    """How far a run has come through its grids."""

    current: State
    earlier: tuple[State, ...] = ()  # the converged grids that came just before
    past: tuple[tuple[int, float], ...] = ()  # steps and residual of the iterations before
    failures: int = 0  # grids in a row that did not converge

    @property
    def history(self) -> tuple[tuple[int, float], ...]:
        return (*self.past, *((self.current.steps, r) for r in self.current.residuals))

    @property
    def states(self) -> list[State]:
        return [*self.earlier, self.current]

    @property
    def extrapolable(self) -> bool:
        return self.current.status == "converged" and len(self.earlier) == GRIDS - 1


@dataclass(frozen=True, eq=False)
class Screening:
    """The modes and blocks that screening has chosen, and the error of leaving out the rest."""

    plan: Plan  # with the modes that are carried, and the blocks that are kept
    error: Floats  # as [reported row of the propagator, time], in the row's unit
    t: Floats  # the times of the probes
    influence: Floats  # of each carried mode on the reported ones
    uncertainty: Floats  # of each kept triad's vertex, relative to its size
    shortfall: str = ""  # why the error is above its budget, if it is
    peak_bytes: float = 0  # of the largest probe

    @property
    def largest_error(self) -> float:
        """The largest error among the rows that `screen` applies to."""
        return float(self.error[regime_of(self.plan).judged].max())
