"""What the solver asks of a regime. It has no other knowledge of the kind of run."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.footprint import Copies
from vrr_tn.compiler.plan import Plan
from vrr_tn.quantities import Quantity, Schema
from vrr_tn.tensor.grid import Grid
from vrr_tn.time.grid import TimeGrid
from vrr_tn.time.spacing import thinned

#: A run that is continued as a steady state keeps the lags up to this share of its span.
REMEMBERED = 0.7
#: The largest share of a vertex's residual that was seen to reach C, over VRR, KPZ and a triad.
VERTEX_INTO_C = 0.07
#: How many times longer a step may be for a linear term than for a coupling: short of aliasing.
LINEAR_STEP = 1.5


class Fields(NamedTuple):
    """The unknowns of the fixed point, on a whole grid or on a window of it."""

    propagator: Floats  # [row, point]; the regime says what its rows are
    correction: Floats  # Γ - γ as [block, point]; no blocks if the closure adds nothing to γ
    self_energy: Floats  # the Σ that gave this propagator

    def part(self, grid: Grid, window: range) -> "Fields":
        """Views of the fields on a window."""
        lags, points = grid.lags(window), grid.points(window, grid.vertex_axes)
        return Fields(
            self.propagator[:, lags], self.correction[:, points], self.self_energy[:, lags]
        )

    def write(self, grid: Grid, window: range, values: "Fields") -> None:
        for ours, theirs in zip(self.part(grid, window), values, strict=True):
            np.copyto(ours, theirs)

    def slide(self, grid: TimeGrid, steps: int) -> "Fields":
        """Over two times: the start of a window that begins so many steps later."""
        moved = Fields(*map(np.zeros_like, self))
        known = (
            grid.from_step(own, steps, axes) for own, axes in zip(self, (2, 3, 2), strict=True)
        )
        moved.write(grid, range(grid.steps - steps), Fields(*known))
        return moved


class Solution(NamedTuple):
    """The fields on a whole grid. Those of its nested levels are `inner`, from the innermost on."""

    grid: TimeGrid
    fields: Fields
    inner: tuple[Fields, ...] = ()

    @property
    def levels(self) -> tuple[Fields, ...]:
        """The fields of each level, from the innermost to the latest."""
        return (*self.inner, self.fields)

    def joined(self, name: str) -> Floats:
        """The propagator or the self-energy, at all the times of the grid."""
        levels = self.levels if self.grid.nested else (self.fields,)
        return self.grid.joined([getattr(level, name) for level in levels])


class Estimate(NamedTuple):
    """A propagator [row, point] as a result gives it, with its error if that is known."""

    grid: TimeGrid
    value: Floats
    error: Floats | None = None


class Head(NamedTuple):
    """The first layers of a grid, as a nested grid hands them on."""

    fields: Fields
    #: What the propagator and Σ count for in integrals over time, in units of the step.
    propagator_weights: Floats
    self_energy_weights: Floats

    @property
    def layers(self) -> range:
        return range(self.fields.propagator.shape[1])


class Equations(ABC):
    """A regime's equations on one grid. They remember the layers that have been solved."""

    #: A pilot run replaces it as it goes, with one that differs only in the times still to come.
    grid: TimeGrid

    @abstractmethod
    def solve(self, window: range, diagrams: Floats, propagator: Floats) -> tuple[Floats, Floats]:
        """The new propagator and Σ, from the sum of Σ's diagrams and the propagator in them."""

    @abstractmethod
    def lines(self, window: range, propagator: Floats) -> Floats:
        """G as the diagrams take it: [pair of modes, spins, time], with quadrature weights."""

    @abstractmethod
    def distance(self, old: Fields, new: Fields) -> float:
        """The residual of an iteration."""

    @abstractmethod
    def weights(self, window: range, fields: Fields) -> tuple[Floats | float, Floats | float]:
        """Those of the propagator's rows and of the vertex's blocks, where iterates are mixed."""


class MarchingEquations(Equations):
    """Equations that can be solved one layer after another."""

    @abstractmethod
    def accept(self, window: range, fields: Fields) -> None:
        """Take up layers that an earlier run has converged."""

    @abstractmethod
    def guess(self, fields: Fields, layer: int, like: Fields | None) -> Fields:
        """The first guess at a layer. `like` is the solution of a similar problem."""


class NestedEquations(MarchingEquations):
    """Equations over lags, whose steps can double from one level to the next."""

    @abstractmethod
    def head(self, fields: Fields) -> Head:
        """The first layers of the next level outwards."""

    @abstractmethod
    def inherit(self, head: Head) -> None:
        """Start from such layers."""


class SlidingEquations(MarchingEquations):
    """Equations over two times, whose steps may differ and whose memory may be limited."""

    @abstractmethod
    def longest_step(self, fields: Fields, layer: int, t: float, tmax: float) -> float:
        """The longest step from the time t that would have suited a solved layer."""

    @abstractmethod
    def take_as_given(self, layers: int) -> None:
        """Say that the first layers come from an earlier window, and have a past of their own."""

    @abstractmethod
    def with_past(self, fields: Fields, past: Floats) -> Floats:
        """The propagator over some earlier times and all of a window that has been solved.

        `past` is that over the same earlier times and the layers that were given.
        """


class Regime(ABC):
    """The physical setting of a plan: its unknowns, their equations, their sizes and rates."""

    #: The quantities that its results hold.
    schema: ClassVar[Schema]
    copies: ClassVar[Copies]
    #: Dyson's equation takes this many products for each number of the propagator, step and mode.
    dyson_work: ClassVar[float]
    #: What a grid must resolve, for a message.
    time_scales: ClassVar[str]
    #: A propagator this large is no longer on its way to a solution.
    blown_up: ClassVar[float] = 1e30

    def __init__(self, plan: Plan) -> None:
        self.plan, self.blocks = plan, plan.blocks

    # The unknowns and their equations.

    @property
    @abstractmethod
    def rows(self) -> int:
        """The number of rows of the propagator."""

    def start(self, grid: TimeGrid, init: str = "bare") -> Fields:
        """The fields of one level before the first iteration, with Γ = γ."""
        points, blocks = grid.lags(grid.layers).stop, self.blocks
        return Fields(
            np.zeros((self.rows, points), blocks.dtype),
            np.zeros(
                (len(blocks.vertex) if self.plan.dressed else 0, grid.side**grid.vertex_axes),
                blocks.dtype,
            ),
            np.zeros((len(blocks.self_energy), points), blocks.dtype),
        )

    @abstractmethod
    def equations(self, grid: TimeGrid, influence: Floats | None) -> Equations:
        """`influence` is how much of a change in each mode reaches the reported ones."""

    @property
    def fluctuates(self) -> bool:
        """False for an ordinary differential equation, which no loop changes."""
        return True

    # Sizes, against which errors are measured.

    @property
    def judged(self) -> slice:
        """The rows of the propagator that `accuracy` and `screen` apply to."""
        return slice(None)

    @abstractmethod
    def mode_sizes(self, propagator: Floats) -> Floats:
        """The typical amplitude of each mode."""

    @abstractmethod
    def units(self, propagator: Floats, grid: TimeGrid, *, judging: bool = False) -> Floats:
        """The unit of each row, as [row, 1]. For `judging` the accuracy, it may be larger."""

    def magnitudes(self, tmax: float) -> Floats:
        """Numbers whose powers up to that of a diagram's vertices bound all that it multiplies."""
        return np.array([self.blocks.largest_coupling, tmax])

    # Rates, from which grids are chosen.

    @abstractmethod
    def fastest_rate(self, upto: int | None = None) -> float:
        """The rate at which the couplings change the fastest of the first `upto` irreps."""

    @abstractmethod
    def coarsest_grid(
        self, tmax: float, upto: int | None = None, rate: float | None = None
    ) -> TimeGrid:
        """The coarsest useful grid. A known fastest `rate` may spare some work."""

    @property
    def needs_pilot(self) -> bool:
        """Whether the rates change with time, so that only a run can find the coarsest grid."""
        return False

    def likely_steps(self, tmax: float, accuracy: float, rate: float) -> float | None:
        """The equal steps of the coarsest of three grids that should reach `accuracy`, if known."""
        return None

    def why_fine(self, tmax: float) -> str:
        """For a refusal: a sentence on what keeps the steps short throughout, if anything does."""
        return ""

    def has_kinks(self, tmax: float, steps: float) -> bool:
        """Whether linear terms are so fast that values cannot be interpolated between steps."""
        return False

    def with_quadrature(self, coarsest: TimeGrid, accuracy: float | None = None) -> TimeGrid:
        """Choose a run's quadrature on its coarsest grid. Extrapolation needs one for all grids.

        With an `accuracy` it may also replace the grid by one whose steps grow.
        """
        return coarsest

    @property
    @abstractmethod
    def dampings(self) -> Floats:
        """The rates of damping that a grid need not follow, but that shape its error."""

    def isolated_modes(self) -> Ints:
        """The modes that couple in the model, but to nothing within its cut."""
        return np.zeros(0, int)

    # Results.

    @abstractmethod
    def limit(self, solutions: Sequence[Solution]) -> tuple[TimeGrid, Floats, Floats]:
        """A grid, the propagator on it as dt → 0, and the error that the step leaves in that."""

    def estimate(self, solution: Solution) -> Estimate:
        """The propagator of one grid, in the form that `limit` gives."""
        return Estimate(solution.grid, solution.joined("propagator"))

    def spread(self, grid: TimeGrid, error: Floats, t: Floats | None = None) -> Floats:
        """An error bar on the points of the `limit`, from an error [row, time] at the times `t`."""
        return grid.envelope(error, 1, t)

    def flaw(self, solution: Solution) -> str:
        """A sentence on why a fixed point is no answer, if it is none."""
        return ""

    def refined(self, solution: Solution, grid: TimeGrid) -> Fields:
        """The start of sweeps, from a coarser grid. The bare part is left out, as it would ring."""
        fields = self.start(grid)
        rest = solution.joined("propagator") - self.start(solution.grid).propagator
        fields.propagator[:] += grid.resample(rest, grid.steps)
        return fields

    def axes(self, grid: TimeGrid) -> dict[str, np.ndarray]:
        """The datasets that index its quantities, other than `t` and `mode`."""
        return {}

    def reported(self, estimate: Estimate, finest: TimeGrid, times: str) -> Estimate:
        """An estimate at the times of a result. By default those are some of its own."""
        grid, value, error = estimate
        chosen = thinned(grid.t) if times == "log" else grid.even_times()
        if not grid.knots and len(chosen) == len(grid.t):
            return estimate
        error = None if error is None else grid.picked(error, chosen)
        return Estimate(grid.through(grid.t[chosen]), grid.picked(value, chosen), error)

    def settling_time(self) -> float:
        """The least time in which the model could reach a steady state with fluctuations."""
        return math.inf

    def unsettled(self, estimate: Estimate, until: float) -> float:
        """The relative error of taking its last state as steady `until` a later time."""
        raise NotImplementedError

    def extended(self, estimate: Estimate, until: float, times: str) -> Estimate:
        """The estimate continued as a steady state, with that error in its bar."""
        raise NotImplementedError

    def unresolved(
        self, solutions: Sequence[Solution], value: Floats, influence: Floats | float
    ) -> Floats:
        """An error of the limit that all the grids share, so that no finer one would lessen it."""
        return np.zeros(value.shape)

    def can_report(self, solutions: Sequence[Solution], rows: int) -> bool:
        """Whether a run may end on these grids, if the error of the first `rows` is small."""
        return True

    @abstractmethod
    def quantities(self, estimate: Estimate, solutions: Sequence[Solution]) -> list[Quantity]:
        """What a result holds. The first axis of each is "mode", or "pair" for all that mix."""

    def attributes(self, solutions: Sequence[Solution]) -> dict[str, float]:
        """What else a result needs to say of its error."""
        return {}
