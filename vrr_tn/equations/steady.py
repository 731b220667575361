"""The steady regime: the mean, and R and C over lags, with no theorem to link them.

Its rows are those of the transient regime. Σ and Γ are kept within a window of lags. R and C follow
from them at any lag, so a result is computed from Σ, and not from the window's own propagator.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import as_rates
from vrr_tn.compiler.footprint import Copies
from vrr_tn.equations.regime import (
    LINEAR_STEP,
    VERTEX_INTO_C,
    Equations,
    Estimate,
    Fields,
    Solution,
)
from vrr_tn.equations.steady_dyson import SteadyDyson
from vrr_tn.equations.transient import Transient
from vrr_tn.models.base import diagonal, on_pairs
from vrr_tn.quantities import BUDGET, STEADY, Quantity
from vrr_tn.tensor.rows import add_up
from vrr_tn.time.extrapolation import GRIDS, SAFETY, STIFF, limit_with_error
from vrr_tn.time.grid import TimeGrid
from vrr_tn.time.interpolation import POINTS, at_times
from vrr_tn.time.schemes.steady import SteadyGrid, moved_vertex, steady_lines

#: R is followed until what it leaves of a variance is below this share. That takes between so many
#: windows, or else as many as make the third number of lags for all pairs together.
_DECAYED, _FEWEST_WINDOWS, _MOST_NUMBERS = 1e-8, 2, 2**22
#: A length for which the FFT is quick is one of these times a power of 2.
_QUICK_FACTORS = (4, 5, 6, 7)
#: A response that keeps this share of its largest size to the end of those lags does not decay.
_LASTING = 0.05
#: A grid follows the linear terms of the modes with this share of the largest variance.
_ENERGETIC = 1e-2
#: For `accuracy`, a mode's standard deviation counts as this share of the largest at least.
_FAINT = 0.03
#: The frequencies of a result: so many evenly spaced on each side, and so many beyond those, over
#: the third number of decades.
_EVEN, _TAIL, _TAIL_DECADES = 200, 24, 2


class _Followed(NamedTuple):
    propagator: Floats
    weights: Floats  # of R in an integral over lags
    integral: Floats  # of R over all lags
    #: The largest |R| of each pair: overall, and in the last two quarters of the lags followed.
    tails: Floats


class _SteadyEquations(Equations):
    def __init__(self, regime: "Steady", grid: TimeGrid) -> None:
        self._regime, self.grid, self._blocks = regime, grid, regime.blocks
        self._weights: tuple[Floats, Floats] | None = None

    def solve(self, window: range, diagrams: Floats, propagator: Floats) -> tuple[Floats, Floats]:
        """The mean moves by its response to what is left of its force."""
        regime, terms = self._regime, self._regime.terms
        self_energy = diagrams.reshape(-1, 2, diagrams.shape[1])[self._blocks.modes.transposed]
        self_energy = self_energy.conj().reshape(diagrams.shape)
        mean = regime.unknowns(propagator).mean[:, 0].real
        lags = _FEWEST_WINDOWS * (self.grid.steps + 1)
        solved, _, integral, _ = regime.followed(self.grid.dt, self_energy, mean, lags)
        _, covariance, moved = regime.unknowns(solved)
        force = terms.force(mean) + terms.quadratic(0 * mean, covariance[:, 0])
        own = self._blocks.pairs[:, 0] < len(mean)
        a, b = self._blocks.pairs[own][:, [0, -1]].T
        moved += add_up(a, integral[own].real * force[b], len(mean))[:, None]
        return solved[:, : self.grid.steps + 1].copy(), self_energy

    def lines(self, window: range, propagator: Floats) -> Floats:
        return steady_lines(*self._regime.unknowns(propagator)[:2], self._blocks.modes.transposed)

    def weights(self, window: range, fields: Fields) -> tuple[Floats, Floats]:
        """They are those of the first iterate, since all that are mixed must share them."""
        if self._weights is None:
            blocks, size = self._blocks, self._regime.mode_sizes(fields.propagator)
            vertex = np.zeros(0)
            if len(fields.correction):
                bare = as_rates(*blocks.bare, size).max(initial=0) or 1.0
                vertex = VERTEX_INTO_C * as_rates(blocks.vertex, 1.0, size) / bare
            rows = 1 / self._regime.units(fields.propagator, self.grid, judging=True)
            self._weights = rows, vertex[:, None] * self.grid.side
        return self._weights

    def distance(self, old: Fields, new: Fields) -> float:
        rows, vertex = self.weights(self.grid.layers, old)
        moved = np.abs(new.correction - old.correction).mean(axis=1, keepdims=True) * self.grid.side
        change = np.abs(new.propagator - old.propagator) * rows
        return float(np.maximum(change.max(), (vertex * moved).max(initial=0)))


class Steady(Transient):
    schema = STEADY
    copies = Copies(vertex=8, propagator=80)
    dyson_work = 0.0
    time_scales = "decay times"

    def equations(self, grid: TimeGrid, influence: Floats | None) -> Equations:
        return _SteadyEquations(self, grid)

    @property
    def fluctuates(self) -> bool:
        """Even with no noise it may be chaotic."""
        return True

    def _dyson(
        self, dt: float, self_energy: Floats, mean: Floats
    ) -> Iterator[tuple[Ints, SteadyDyson]]:
        linear, pairs = self.terms.linear(mean), self.blocks.pairs
        for rows in self.blocks.modes.group_rows:
            memory, noise = (np.moveaxis(self_energy[2 * rows + spin], -1, 1) for spin in (0, 1))
            white = on_pairs(self.evolution.noise, pairs[rows])
            yield rows, SteadyDyson(linear[rows], white, memory, noise, dt)

    def followed(self, dt: float, self_energy: Floats, mean: Floats, lags: int) -> _Followed:
        """The propagator at so many lags. Each group's R is followed for as long as it decays."""
        solved = np.zeros((self.rows, lags), self.blocks.dtype)
        response, covariance, means = self.unknowns(solved)
        found = _Followed(solved, 0 * response, 0 * response[:, 0], np.zeros((3, len(response))))
        means[:] = mean[:, None]
        for rows, dyson in self._dyson(dt, self_energy, mean):
            length = min(n << max(0, math.ceil(math.log2(lags / n))) for n in _QUICK_FACTORS)
            while len(rows):
                arrays = [np.moveaxis(own, 1, -1) for own in dyson.solve(length)]
                response[rows], covariance[rows], found.weights[rows] = (
                    x[..., :lags] for x in arrays
                )
                found.integral[rows] = arrays[2].sum(axis=-1)
                sizes = [own.max(axis=-1) for own in np.array_split(np.abs(arrays[0]), 4, axis=-1)]
                found.tails[:, rows] = np.max(sizes, axis=0), sizes[-2], sizes[-1]
                before, left = (own.diagonal(0, 1, 2) for own in sizes[-2:])
                decays = (left**2 > _DECAYED) & (left < before * (1 - math.sqrt(_DECAYED)))
                going = decays.any(axis=1) & (
                    2 * length * rows[decays.any(axis=1)].size <= _MOST_NUMBERS
                )
                rows, dyson, length = rows[going], dyson.of(going), 2 * length
        return found

    def _whole(self, solution: Solution) -> _Followed:
        grid, fields = _steady(solution.grid), solution.fields
        lags = max(_FEWEST_WINDOWS * (grid.steps + 1), math.ceil(grid.shown[-1] / grid.dt) + POINTS)
        known = next((own for key, own in self._wholes if key is fields.self_energy), None)
        if known is None:
            with np.errstate(all="ignore"):
                known = self.followed(grid.dt, fields.self_energy, self._mean(solution), lags)
            self._wholes.append((fields.self_energy, known))
        return known

    @cached_property
    def _wholes(self) -> deque[tuple[Floats, _Followed]]:
        """The last few, by their Σ. A result asks for each many times."""
        return deque(maxlen=GRIDS)

    def _mean(self, solution: Solution) -> Floats:
        return self.unknowns(solution.fields.propagator).mean[:, 0].real

    def flaw(self, solution: Solution) -> str:
        whole, modes = self._whole(solution), self.blocks.modes
        covariance, (largest, half, left) = (
            self.unknowns(whole.propagator).covariance,
            whole.tails[:, modes.own_pairs],
        )
        variance, start = covariance[modes.own_pairs, 0].real, diagonal(self.evolution.covariance)
        least = _DECAYED * np.abs(variance).max() * self.blocks.has_irreps
        lasts = left > _LASTING * largest
        flaws = {
            "is unstable: the response of mode {} grows": lasts & ~(left <= half * (1 + _LASTING)),
            "depends on the start, which mode {} never forgets": lasts
            & ((start > 0) | (variance > least)),
            "gives mode {} a negative variance": variance < -_ENERGETIC * np.abs(variance).max(),
        }
        found = (
            text.format(modes.labels[own.argmax()]) for text, own in flaws.items() if own.any()
        )
        return next((f"The fixed point that was found {text}." for text in found), "")

    def refined(self, solution: Solution, grid: TimeGrid) -> Fields:
        """A first guess on a grid with another step or window."""
        old, fields = solution.grid, self.start(grid)
        within = grid.t <= old.tmax * (1 + _DECAYED)
        fields.propagator[:, within] = at_times(
            solution.fields.propagator, old.t, grid.t[within], 2
        )
        self.unknowns(fields.propagator).mean[:] = self._mean(solution)[:, None]
        if len(solution.fields.correction) == len(fields.correction) > 0:  # else it is screened
            fields.correction[:] = moved_vertex(solution.fields.correction, old, grid)
        return fields

    def faint_sizes(self, spread: Floats, grid: TimeGrid) -> Floats:
        """With a symmetry, the modes of a species share a unit."""
        if not self.blocks.has_irreps:
            return super().faint_sizes(spread, grid)
        largest = spread.reshape(-1, self.blocks.species).max(axis=0)
        return np.tile(_FAINT * largest, self.blocks.cut)

    def rate(self, propagator: Floats) -> float:
        """The rate that a grid must follow in this state: that of the couplings, and of the linear
        terms of the modes that hold most of the variance."""
        _, covariance, mean = self.unknowns(propagator[:, 0])
        own, linear = self.blocks.modes.own_pairs, np.abs(self.terms.linear(mean))
        variances = np.abs(covariance[own]).reshape(-1, self.blocks.species)
        energetic = (variances >= _ENERGETIC * variances.max(axis=0)).ravel()
        if not self.blocks.has_irreps:  # the modes may have any units
            linear = np.abs(self._eigenvalues(mean))
        else:
            linear = add_up(self.blocks.pairs[:, 0], linear, self.blocks.count)[energetic]
        return max(self._coupling_rate(mean, variances.ravel()), linear.max() / LINEAR_STEP)

    def with_quadrature(self, coarsest: TimeGrid, accuracy: float | None = None) -> TimeGrid:
        return coarsest

    def estimate(self, solution: Solution, points: int = POINTS) -> Estimate:
        """At the lags that are shown. A fast linear decay is taken out before interpolating."""
        grid, solved = _steady(solution.grid), self._whole(solution).propagator
        own, shown = np.flatnonzero(self.blocks.modes.own_pairs), np.array(grid.shown)
        rates = self.terms.linear(self._mean(solution))[own]
        fast = -rates.real * grid.tmax / grid.window > STIFF
        rows = np.append(own[fast], len(self.blocks.pairs) + own[fast])
        sizes = np.append(
            np.ones(fast.sum()), diagonal(self.evolution.noise)[fast] / -rates.real[fast] / 2
        )
        t, rates = (
            grid.dt * np.arange(math.ceil(shown[-1] / grid.dt) + POINTS),
            np.tile(rates[fast], 2)[:, None],
        )
        solved = solved[:, : len(t)].copy()
        solved[rows] -= sizes[:, None] * np.exp(rates * t)
        value = at_times(solved, t, shown, points)
        value[rows] += sizes[:, None] * np.exp(rates * shown)
        return Estimate(replace(grid.through(shown), earliest=0), value)

    def _limit(self, solutions: Sequence[Solution], values: list[Floats]) -> tuple[Floats, Floats]:
        grids, rates = [own.grid for own in solutions], self.own_dampings(self._mean(solutions[0]))
        variances = np.abs(self.unknowns(solutions[0].fields.propagator).covariance[:, 0])
        variances = variances[self.blocks.modes.own_pairs]
        fastest = 2 * rates[variances >= _DECAYED * variances.max()].max()  # of a pair of lines
        dampings = np.geomspace(1 / grids[0].tmax, max(fastest, 1 / grids[0].tmax), 4)
        value, error = limit_with_error(
            grids, values, self.plan.scheme.orders, np.append(dampings, 0)
        )
        return value, error * (SAFETY if fastest * grids[0].dt > STIFF else 1)

    def limit(self, solutions: Sequence[Solution]) -> tuple[TimeGrid, Floats, Floats]:
        estimates = list(map(self.estimate, solutions))
        value, error = self._limit(solutions, [own.value for own in estimates])
        rougher = [self.estimate(own, POINTS - 2).value for own in solutions]
        error += np.abs(value - self._limit(solutions, rougher)[0])
        return estimates[0].grid, value, error.max(axis=1, keepdims=True) + 0 * error

    def spread(self, grid: TimeGrid, error: Floats, t: Floats | None = None) -> Floats:
        """No lag is exact, not even 0."""
        return error.max(axis=1, keepdims=True) * np.ones(len(grid.t))

    def reported(self, estimate: Estimate, finest: TimeGrid, times: str) -> Estimate:
        return estimate

    def quantities(self, estimate: Estimate, solutions: Sequence[Solution]) -> list[Quantity]:
        _, value, error = estimate
        errors = (None,) * 3 if error is None else self.unknowns(error)
        response, covariance, mean = zip(self.unknowns(value), errors, strict=True)
        padding = ((0, self.blocks.count - self.blocks.means), (0, 0))
        found = [
            Quantity("mean", ("mode", "t"), *mean).map(lambda rows: np.pad(rows.real, padding)),
            Quantity("covariance", ("pair", "t"), *covariance),
            Quantity("response", ("pair", "t"), *response),
        ]
        with np.errstate(all="ignore"):
            powers, budgets = zip(*map(self._power_and_budget, solutions), strict=True)
        power, budget = (
            Quantity("power", ("mode", "frequency"), own[0]) for own in (powers, budgets)
        )
        if (
            error is not None
        ):  # the window, screening and the iteration add their share of C's error
            variance, bar = (
                self.unknowns(x).covariance[self.blocks.modes.own_pairs, :1] for x in (value, error)
            )
            share = bar / np.maximum(np.abs(variance), bar + np.finfo(float).tiny)
            power, budget = (
                self._limited(own, solutions, x, share)
                for own, x in ((power, powers), (budget, budgets))
            )
            assert budget.error is not None
            budget.error[:, -1] += np.abs(budget.values.sum(axis=1))
        terms = budget.map(np.transpose)
        return [
            *found,
            power,
            *(replace(terms[n], name=name, axes=("mode",)) for n, name in enumerate(BUDGET)),
        ]

    def _limited(
        self, own: Quantity, solutions: Sequence[Solution], values: Sequence[Floats], share: Floats
    ) -> Quantity:
        value, error = self._limit(solutions, list(values))
        return replace(
            own, values=value, error=error + share * np.abs(value).max(axis=1, keepdims=True)
        )

    def _frequencies(self, grid: SteadyGrid) -> Floats:
        even = np.linspace(0, np.pi * grid.window / grid.tmax, _EVEN + 1)[1:]
        side = np.append(even, even[-1] * np.logspace(0, _TAIL_DECADES, _TAIL + 1)[1:])
        return np.concatenate([-side[::-1], [0], side])

    def _power_and_budget(self, solution: Solution) -> tuple[Floats, Floats]:
        grid, self_energy, blocks = _steady(solution.grid), solution.fields.self_energy, self.blocks
        (solved, weights, *_), mean = self._whole(solution), self._mean(solution)
        covariance, window = self.unknowns(solved).covariance, slice(grid.steps + 1)
        frequencies = self._frequencies(grid)
        power = np.zeros((blocks.count, len(frequencies)))
        for rows, dyson in self._dyson(grid.dt, self_energy, mean):
            modes = blocks.pairs[rows[:, :, 0], 0]
            power[modes] = dyson.power(frequencies).diagonal(0, 2, 3).real.swapaxes(1, 2)
        memory = grid.dt * self_energy[0::2] * covariance[:, window].conj()
        transfer = (memory + self_energy[1::2] * weights[:, window].conj()).sum(axis=1)
        linear = on_pairs(self.evolution.linear, blocks.pairs)
        terms = [x * covariance[:, 0].conj() for x in (self.terms.linear(mean) - linear, linear)]
        budget = [add_up(blocks.pairs[:, 0], 2 * x.real, blocks.count) for x in (*terms, transfer)]
        budget[0] += diagonal(self.evolution.noise).real
        return power, np.column_stack(budget)

    def axes(self, grid: TimeGrid) -> dict[str, np.ndarray]:
        return {"frequency": self._frequencies(_steady(grid)), "members": self._members}

    @cached_property
    def _members(self) -> Ints:
        modes = self.blocks.modes
        return modes.signs_held if modes.are_fields else modes.dimensions.astype(int)

    def attributes(self, solutions: Sequence[Solution]) -> dict[str, float]:
        return {"memory_time": solutions[-1].grid.tmax}


def _steady(grid: TimeGrid) -> SteadyGrid:
    assert isinstance(grid, SteadyGrid)
    return grid
