"""The regime of equilibrium. R(t) is the only unknown: Dyson's equation gives it, and the FDT C."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.footprint import Copies
from vrr_tn.equations import fdt
from vrr_tn.equations.dyson import StationaryDyson, bubble
from vrr_tn.equations.linear import linear_step
from vrr_tn.equations.regime import (
    LINEAR_STEP,
    VERTEX_INTO_C,
    Equations,
    Estimate,
    Fields,
    Head,
    NestedEquations,
    Regime,
    Solution,
)
from vrr_tn.equations.stiffness import Stiffness
from vrr_tn.models.base import linear_terms, on_pairs
from vrr_tn.quantities import EQUILIBRIUM, Quantity
from vrr_tn.symmetry.species import cut_of
from vrr_tn.tensor.rows import add_up, lookup
from vrr_tn.time.extrapolation import (
    SAFETY,
    STIFF,
    largest_to_come,
    limit,
    limit_of_numbers,
    moved_so_far,
    resolved,
)
from vrr_tn.time.grid import NESTING, TimeGrid
from vrr_tn.time.interpolation import POINTS, at_times
from vrr_tn.time.prediction import next_lag, next_vertex
from vrr_tn.time.schemes.base import stationary
from vrr_tn.time.spacing import log_times

#: Two cuts whose couplings are quickly listed.
_SMALL_CUTS = 24, 48
#: How many times longer a step may be for a mode that is only carried than for a reported one.
_CARRIED_STEP = 1.8
#: And how many times longer again among species, where the fastest modes are those of one alone.
#: A fifth more would make one loop unstable.
_AMONG_SPECIES = 1.4
#: For VRR, three grids have an estimated error of about this times h³, where h is the coarsest
#: step in decay times of the fastest reported mode.
_ERROR_FACTOR = 0.0145
#: Within a damping time, the couplings change C by their rate over the damping. Nested grids
#: follow every damping for which that exceeds this share of the accuracy.
_FELT_SHARE = 0.2
#: The longest step of the innermost of them, in those damping times.
_INNERMOST = 1.0
#: Equal steps beyond which even nested grids would be too many.
_MOST_STEPS = 1e30
#: A level has at least so many steps, and so many times those that `accuracy` asks of one decay
#: time. With that, its steps are short enough for any mode for as long as that mode matters.
_FEWEST_NESTED, _DECAY_TIMES = 10, 6.4
#: A grid stays uniform unless that takes this many times the steps of a level.
_WORTH_NESTING = 2
#: Steps of the coarsest grid within which a damping leaves a kink that follows no power of dt.
_KINKED = 3
#: Only the finest grid has its first step. For a mode that dies within it, what the couplings add
#: there is off by at most this share, and by (ν dt)³ over the second number.
_FIRST_STEP, _CUBED = 0.5, 15.0
#: The most that a correlation moves, to first order, if its rate of decay doubles.
_SENSITIVITY = 0.4


class _StationaryEquations(NestedEquations):
    def __init__(self, regime: "Equilibrium", grid: TimeGrid, influence: Floats | None) -> None:
        self._regime, self._plan, self.grid = regime, regime.plan, grid
        plan, blocks = regime.plan, regime.blocks
        self._dyson, self._modes = StationaryDyson(plan, grid), blocks.modes
        self._damping = blocks.damping[blocks.pairs[:, 0]] * (grid.dt * grid.stiff)
        share = (1.0 if influence is None else VERTEX_INTO_C) / blocks.largest_coupling
        influence = np.ones(blocks.count) if influence is None else influence
        legs = blocks.vertex[:, :3] if plan.dressed else np.zeros((0, 3), int)
        self._pair_weights = influence[blocks.pairs[:, :1]]
        self._block_weights = share * influence[legs].min(axis=1)

    def solve(self, window: range, diagrams: Floats, propagator: Floats) -> tuple[Floats, Floats]:
        lags, self_energy = self.grid.lags(window), self._symmetrised(diagrams)
        response = self._symmetrised(self._dyson.solve(self_energy, lags))
        if lags.start == 0:
            self_energy[:, 0] = self._dyson.initial
        return response, self_energy

    def _symmetrised(self, matrix: Floats) -> Floats:
        return matrix if self._plan.scheme.has_waves else fdt.symmetrised(matrix, self._modes)

    def lines(self, window: range, propagator: Floats) -> Floats:
        first = self.grid.lags(window).start
        return fdt.propagator(
            propagator, stationary(self._plan.scheme), first, self._damping, self._modes
        )

    def accept(self, window: range, fields: Fields) -> None:
        self._dyson.solve(fields.self_energy, self.grid.lags(window))

    def guess(self, fields: Fields, layer: int, like: Fields | None) -> Fields:
        """Σ and Γ are continued from the layers before. R then follows, however stiff it is."""
        grid, blocks = self.grid, self._plan.blocks
        self_energy = next_lag(fields.self_energy, layer)
        correction = next_vertex(fields.correction, grid, layer)
        if like is not None:  # the guess is taken to miss by as much as it would there
            known = like.part(grid, range(layer, layer + 1))
            self_energy = self_energy + known.self_energy - next_lag(like.self_energy, layer)
            correction += known.correction - next_vertex(like.correction, grid, layer)
        if layer == 1:  # Σ(0) says little, if damping ends most of it within the step
            self_energy = like.self_energy[:, 1:2] if like else self._dyson.faded[:, None]
        response = self._dyson.solve(self_energy, slice(layer, layer + 1))
        if self._plan.dressed and blocks.kept:
            correction *= blocks.share_alive(layer, grid.dt)[:, None]
        return Fields(self._symmetrised(response), correction, self_energy)

    def weights(self, window: range, fields: Fields) -> tuple[Floats | float, Floats | float]:
        return 1.0, max(1, window[-1]) / self._regime.blocks.largest_coupling

    def distance(self, old: Fields, new: Fields) -> float:
        """The largest change of R, or of a block of Γ summed over the window and in units of γ."""
        response = np.abs(new.propagator - old.propagator) / np.maximum(1, np.abs(old.propagator))
        vertex = np.abs(new.correction - old.correction).sum(axis=1) * self._block_weights
        return float(np.maximum((response * self._pair_weights).max(), vertex.max(initial=0)))

    def head(self, fields: Fields) -> Head:
        """The last layer keeps its values in place of weights, since the march goes on there."""
        hats = self.grid.coarsening()
        values = [own[:, :-1:NESTING] for own in (fields.propagator, fields.self_energy)]
        vertex = hats @ self.grid.unpacked(fields.correction) @ hats.T
        weights = (
            np.column_stack([own @ hats[:-1].T / NESTING, coarse[:, -1]])
            for own, coarse in zip(self._dyson.weights(), values, strict=True)
        )
        packed = self.grid.first(len(hats) - 1).packed(vertex)
        return Head(Fields(values[0], packed, values[1]), *weights)

    def inherit(self, head: Head) -> None:
        self._dyson.inherit(head.propagator_weights, head.self_energy_weights)
        # What is left of a fast mode acts on slow ones for a whole step.
        steps = np.maximum(1, self._regime.rates * self.grid.dt)[self._plan.blocks.pairs]
        self._pair_weights = self._pair_weights * steps.max(axis=1, keepdims=True)


def _lasting(response: Floats, t: Floats) -> Floats:
    """The weight of each time in an integral, times the envelope of R there."""
    return largest_to_come(response) * np.gradient(t)


class Equilibrium(Regime):
    """The rows of the propagator are R(t) for each pair of modes that mix, as [pair, lag]."""

    schema = EQUILIBRIUM
    #: The state, the programs' input, the coarser grids and the copies that are saved. The
    #: propagator has as many again for Σ and Dyson's equation.
    copies = Copies(vertex=8, propagator=16)
    dyson_work = 1 / 2
    time_scales = "decay times"

    @property
    def rows(self) -> int:
        return len(self.blocks.pairs)

    def start(self, grid: TimeGrid, init: str = "bare") -> Fields:
        """R is the bare response, times exp(-μ1 t²/2) if `init` is "gaussian"."""
        grid = grid.level(0)
        response = self._bare_response(grid)
        if init == "gaussian":
            response *= np.exp(-self.curvatures[self.blocks.pairs[:, :1]] * grid.t**2 / 2)
        return super().start(grid)._replace(propagator=response)

    def _bare_response(self, grid: TimeGrid) -> Floats:
        """exp(-νt), as [pair of modes, lag]. With no damping it is Eq. A12 of the paper."""
        damping = self.blocks.damping[self.blocks.pairs[:, :1]]
        response = np.exp(-damping * grid.t) * self.blocks.modes.own_pairs[:, None]
        response = response.astype(self.blocks.dtype)
        for rows in self.blocks.modes.group_rows if self.plan.scheme.has_waves else ():
            linear = (self._linear[rows] * grid.t[:, None, None, None]).reshape(-1, *rows.shape[1:])
            decays = linear_step(linear, 0 * linear, 1.0).decay.reshape(-1, *rows.shape)
            response[rows] = np.moveaxis(decays, 0, -1)
        return response

    @cached_property
    def _linear(self) -> Floats:
        return on_pairs(linear_terms(self.plan.model), self.blocks.pairs)

    @cached_property
    def _frequencies(self) -> Floats:
        """For each mode, the rate at which waves turn it. It counts for less than a coupling's."""
        rest = (
            self._linear
            + self.blocks.damping[self.blocks.pairs[:, 0]] * self.blocks.modes.own_pairs
        )
        return add_up(self.blocks.pairs[:, 0], np.abs(rest), self.blocks.count) / LINEAR_STEP

    def equations(self, grid: TimeGrid, influence: Floats | None) -> Equations:
        return _StationaryEquations(self, grid, influence)

    def mode_sizes(self, propagator: Floats) -> Floats:
        return np.ones(self.blocks.count)

    def units(self, propagator: Floats, grid: TimeGrid, *, judging: bool = False) -> Floats:
        return np.maximum(1, np.abs(propagator).max(axis=1, keepdims=True))

    @cached_property
    def curvatures(self) -> Floats:
        """μ1 in C = 1 - μ1 t²/2 + … for each mode, were there no damping."""
        blocks, model = self.blocks, self.plan.model
        if blocks.kept is None and (wider := model.for_gaussian_start()) is not model:
            blocks = Blocks(wider, self.plan.scheme, cut_of(wider.symmetry))
        return bubble(blocks)[blocks.modes.own_pairs][: self.blocks.count].real / 2

    @cached_property
    def stiffness(self) -> Stiffness | None:
        """None unless the model has damping that the scheme integrates exactly."""
        damped = self.plan.scheme.is_causal and self.blocks.damping.any()
        return Stiffness(self.blocks) if damped else None

    @property
    def decay_rates(self) -> Floats:
        """The rates that a grid must follow: √μ1, or less where damping cuts the memory short."""
        rates = np.sqrt(self.curvatures) * (self.stiffness.slowing if self.stiffness else 1)
        return np.maximum(rates, self._frequencies) if self.plan.scheme.has_waves else rates

    @cached_property
    def rates(self) -> Floats:
        """The rates at which the modes change, by their couplings and their damping."""
        return self.decay_rates + self.blocks.damping[: self.blocks.count]

    @property
    def dampings(self) -> Floats:
        return self.stiffness.dampings if self.stiffness else np.zeros(0)

    def fastest_rate(self, upto: int | None = None) -> float:
        """For a model with too many couplings to list, it is extrapolated in the cut."""
        blocks = self.blocks
        if blocks.are_few or blocks.cut <= _SMALL_CUTS[1]:
            return float(self.decay_rates[: upto and upto * blocks.species].max())
        samples = (Blocks(self.plan.model, self.plan.scheme, cut) for cut in _SMALL_CUTS)
        small, large = (math.sqrt(float(bubble(sample).real.max()) / 2) for sample in samples)
        growth = _SMALL_CUTS[1] / _SMALL_CUTS[0]
        power = math.log(max(large / small, 1.0), growth) if small else 1
        return large * (blocks.cut / _SMALL_CUTS[1]) ** power

    def coarsest_grid(
        self, tmax: float, upto: int | None = None, rate: float | None = None
    ) -> TimeGrid:
        scheme, species = self.plan.scheme, self.blocks.species
        rates = self.decay_rates if rate is None or upto else np.array([rate])
        leeway = _AMONG_SPECIES if self.plan.dressed and species > 1 else 1.0
        fastest = max(rates[: upto and upto * species].max(), rates.max() / _CARRIED_STEP / leeway)
        steps = math.ceil(min(tmax * fastest / scheme.longest_step, _MOST_STEPS))
        return scheme.grid(tmax, max(steps, scheme.first_grids[0]))

    def likely_steps(self, tmax: float, accuracy: float, rate: float) -> float | None:
        return tmax * rate * (_ERROR_FACTOR / accuracy) ** (1 / 3)

    def why_fine(self, tmax: float) -> str:
        return "The steps of a model with waves cannot grow. " * self.plan.scheme.has_waves

    def with_quadrature(self, coarsest: TimeGrid, accuracy: float | None = None) -> TimeGrid:
        """Fit the weights to the damping if a step is longer than 1/ν.

        To reach an `accuracy`, the innermost level has the given grid's step, or one that follows
        every damping within which the couplings act.
        """
        tmax, steps, rates = coarsest.tmax, float(coarsest.steps), self.dampings
        if accuracy and coarsest.layered and not self.plan.scheme.has_waves:  # which cannot merge
            kinked = rates.max(initial=0) * coarsest.dt > STIFF
            if kinked and self.stiffness:
                felt = rates[self.stiffness.rates.max() > _FELT_SHARE * accuracy * rates]
                steps = max(steps, felt.max(initial=0) * tmax / _INNERMOST)
            each = max(_FEWEST_NESTED, self.likely_steps(_DECAY_TIMES, accuracy, 1.0) or 0)
            if kinked or steps > _WORTH_NESTING * each:
                coarsest = coarsest.growing(each, steps)
        stiff = bool(self.stiffness) and self.blocks.damping.max() * coarsest.dt > 1
        return replace(coarsest, stiff=stiff)

    def isolated_modes(self) -> Ints:
        within = bubble(self.blocks)[self.blocks.modes.own_pairs]
        return np.flatnonzero((self.curvatures > 0) & (within == 0))

    def limit(self, solutions: Sequence[Solution]) -> tuple[TimeGrid, Floats, Floats]:
        """The bare response is exact on every grid, so only the rest is extrapolated."""
        grids = [solution.grid for solution in solutions]
        rests = [own.joined("propagator") - self._bare_response(own.grid) for own in solutions]
        finest, orders = grids[-1], self.plan.scheme.orders
        grid = finest if finest.nested else finest.reported()
        dampings = self.dampings[: 0 if grid.nested else None]
        value, error = limit(grids, rests, orders, dampings, grid.steps)
        if grid.nested:
            error = SAFETY * (error + self._error_of_first_steps(grids, rests))
        elif self.stiffness:
            error = self._error_with_kinks(grids, rests, value, error)
        error += self._missed_damping(finest.level(0)) * np.minimum(np.abs(value), _SENSITIVITY)
        # A whole level, since the error rises abruptly where one starts; or two coarse steps.
        ahead = grid.inherited if grid.nested else math.ceil(2 * grid.steps / grids[0].steps)
        return grid, value + self._bare_response(grid), grid.envelope(error, ahead)

    def reported(self, estimate: Estimate, finest: TimeGrid, times: str) -> Estimate:
        """It is interpolated to them, unless it is from one uniform grid."""
        grid, value, error = estimate
        if not (grid.nested or (times == "log" and error is not None)):
            return super().reported(estimate, finest, times)
        new = finest.reported()
        if times == "log":
            new = grid.through(log_times(grid.tmax, self.rates.max()))
        rest = value - self._bare_response(grid)
        value, rougher = (at_times(rest, grid.t, new.t, points) for points in (POINTS, POINTS - 2))
        if error is not None:
            error = new.envelope(error, 0, grid.t) + np.abs(value - rougher)
        return Estimate(new, value + self._bare_response(new), error)

    def _error_of_first_steps(self, grids: list[TimeGrid], rests: list[Floats]) -> Floats:
        """The error where a damping is too weakly felt to get a level, and ends within a step.

        It follows no power of dt. So the grids' whole difference counts, with what has decayed by
        the second step, which shows in the first third differences.
        """
        coarse, finest = grids[0].t[: _KINKED + 1], grids[-1]
        apart = np.abs(rests[0][:, : _KINKED + 1] - at_times(rests[-1], finest.t, coarse))
        decayed = np.abs(np.diff(rests[-1], 3)[:, :2])
        damping = max(self.dampings.max(initial=0), self.blocks.damping.max())
        share = min(1.0, (damping * finest.t[1] / 2) ** 2)
        return share * (apart.max(axis=1) + decayed.max(axis=1))[:, None]

    def _error_with_kinks(
        self, grids: list[TimeGrid], rests: list[Floats], value: Floats, error: Floats
    ) -> Floats:
        """The error, raised to the spread of the grids where a damping follows no power of dt."""
        coarse, steps = grids[0], value.shape[1] - 1
        own = self.blocks.damping[self.blocks.pairs].max(axis=1, keepdims=True)
        kinked = np.arange(steps + 1) * coarse.steps <= _KINKED * steps
        damping = np.maximum(own, self.dampings.max(initial=0) * kinked)
        spread = np.max([np.abs(coarse.resample(rest, steps) - value) for rest in rests], axis=0)
        error = np.maximum(error, SAFETY * np.minimum(1, damping * coarse.dt) ** 2 * spread)
        if len(self.dampings):
            share = np.minimum(_FIRST_STEP, (own * grids[-1].dt) ** 3 / _CUBED)
            error[:, 1:2] += share * np.abs(rests[-1][:, 1:2])
        return error

    def _missed_damping(self, grid: TimeGrid) -> float:
        """The relative error of the decay rates that this grid shares with all coarser ones."""
        if self.stiffness and len(self.dampings):
            return self.stiffness.unresolved_error(grid.dt)
        return 0.0

    def unresolved(
        self, solutions: Sequence[Solution], value: Floats, influence: Floats | float
    ) -> Floats:
        """A loop of fast modes dresses a vertex of slow ones. At the start of Σ, an inner level has
        resolved it. At the far end it lies within one step, and is lost on every grid alike.

        That changes R by R ∗ δΣ ∗ R. All modes get the largest such change times its `influence`.
        """
        grids, own = [solution.grid for solution in solutions], self.blocks.modes.own_pairs
        if not (grids[-1].nested and self.plan.dressed):
            return np.zeros(value.shape)
        rates = limit_of_numbers(
            grids, list(map(self._lost_rate, solutions)), self.plan.scheme.orders
        )
        lasted = np.cumsum(_lasting(value[own], grids[-1].t), axis=1)
        change = SAFETY * (np.abs(influence * rates)[:, None] * lasted).max(axis=0)
        return np.minimum(change, moved_so_far(value))

    def _lost_rate(self, solution: Solution) -> Floats:
        """∫ δΣ dt while each mode lasts, with δΣ = ½ γ δ R R.

        δ is a level's weight at the origin of the vertex. As dt → 0, it keeps only the loops that
        are far faster than the level.
        """
        blocks, grid = self.blocks, solution.grid
        (triads, values), own = blocks.gamma, blocks.modes.own_pairs
        rows = lookup(triads, blocks.vertex)
        parts = values.conj() / (2 * blocks.modes.dimensions[triads[:, 0]])
        lost = np.zeros((grid.nested + 1, blocks.count, grid.side))
        for n, fields in enumerate(solution.levels):
            for lag in range(1, grid.side) if n or grid.stiff else ():
                lines = fields.propagator[own, lag][triads[:, 1:]].prod(axis=1)
                terms = parts * fields.correction[rows, 0] * lines
                lost[n, :, lag] = add_up(triads[:, 0], terms.real, blocks.count)
        weights = _lasting(solution.joined("propagator")[own], grid.t)
        return (grid.joined(list(lost)) * weights).sum(axis=1)

    def can_report(self, solutions: Sequence[Solution], rows: int) -> bool:
        """A fast decay must not be interpolated to another grid."""
        finest, own = solutions[-1].grid, self.blocks.modes.own_pairs[:rows]
        smooth = resolved(solutions[0].fields.propagator[:rows][own]).all()
        return bool(finest.nested) or finest.reported() == finest or bool(smooth)

    def quantities(self, estimate: Estimate, solutions: Sequence[Solution]) -> list[Quantity]:
        axes, response = ("pair", "t"), estimate.value
        return [
            Quantity("correlation", axes, fdt.correlation(response), estimate.error),
            Quantity("response", axes, response),
            Quantity("self_energy", axes, self._self_energy(solutions, estimate.grid)),
        ]

    def _self_energy(self, solutions: Sequence[Solution], grid: TimeGrid) -> Floats:
        """Σ as dt → 0 where the grids resolve it, and else the finest grid's, which cannot ring."""
        grids = [solution.grid for solution in solutions]
        values, finest = [solution.joined("self_energy") for solution in solutions], grids[-1]
        rough = at_times(values[-1], finest.t, grid.t, points=2)
        if len(values) == 1:
            return values[0] if grid == finest else rough
        own = values[0][self.blocks.modes.own_pairs]
        smooth = resolved(own) | (own[:, 0] == 0)  # a scheme may leave Σ(0) out
        value = limit(grids, values, self.plan.scheme.orders, np.zeros(0), finest.steps)[0]
        return np.where(
            smooth[self.blocks.pairs].all(axis=1, keepdims=True),
            at_times(value, finest.t, grid.t),
            rough,
        )

    def attributes(self, solutions: Sequence[Solution]) -> dict[str, float]:
        """The skewness has the same relative error from a damping that no level resolves."""
        error = self._missed_damping(solutions[-1].grid.level(0)) if len(solutions) > 1 else 0.0
        return {"unseen": error} if error else {}
