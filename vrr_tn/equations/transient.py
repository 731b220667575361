"""The transient regime: a model with an initial state, whose unknowns are the mean, R and C.

All are stored over t ≥ t′. The rows of Σ are, for each pair of modes, its memory and its noise.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import as_rates
from vrr_tn.compiler.footprint import Copies
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations.dyson import TwoTimeDyson
from vrr_tn.equations.regime import Equations, Estimate, Fields, Regime, Solution
from vrr_tn.models.base import diagonal, on_pairs
from vrr_tn.quantities import TRANSIENT, Quantity
from vrr_tn.tensor.rows import add_up, lookup
from vrr_tn.time.extrapolation import SAFETY, limit
from vrr_tn.time.grid import TimeGrid
from vrr_tn.time.interpolation import TRIANGLE_POINTS, squares, triangle_position
from vrr_tn.time.prediction import next_row, next_three_time_vertex

#: A vertex at t = 0 has half its weight. Each of its three lines carries a third of that factor.
_AT_START = 0.5 ** (1 / 3)
#: A mode's size counts as this share of the largest at least, since some have no variance.
_LEAST_SIZE = 1e-8
#: Rates of damping for which the error's form is tried.
_DAMPINGS = 4
#: How many times longer a step may be for a wave than for a coupling: just short of aliasing.
_LINEAR_STEP = 1.5
#: A mode that is damped within a step is held to --accuracy as if it had this share of the
#: largest size at least. Deep in a dissipation range, no grid gets a mode right for its own size.
_FAINT = 1e-3


class Unknowns(NamedTuple):
    """The rows of the propagator, by name."""

    response: Floats
    covariance: Floats
    mean: Floats  # at the later time; no rows if the symmetry allows no mean


class _TwoTimeEquations(Equations):
    """Dyson's equations, and that of the mean. They march, so each window is one layer.

    dm/dt = f + A m + ½ γ (m m + C(t, t))
    """

    def __init__(self, regime: "Transient", grid: TimeGrid) -> None:
        self._regime, self._grid, self._evolution = regime, grid, regime.evolution
        self._blocks = blocks = regime.blocks
        self._dyson = [
            TwoTimeDyson(rows, blocks.pairs, regime.evolution, grid)
            for rows in blocks.modes.group_rows
        ]
        triads, values = blocks.gamma
        felt = slice(0 if blocks.has_irreps else None)  # the couplings through which a mean acts
        self._triads, self._values = triads[felt], values[felt]
        #: The pairs of each coupling's first two legs, and of its last two; -1 if they never mix.
        self._moved, self._sources = (
            lookup(self._triads[:, legs], blocks.pairs[:, [0, -1]]) for legs in ([0, 1], [1, 2])
        )
        #: The number of layers that are final, what they hand on to the next mean, and the largest
        #: value of each row on them.
        self._settled, self._carried = 0, np.zeros(blocks.count)
        self._largest = np.zeros(regime.rows)

    def solve(self, window: range, diagrams: Floats, propagator: Floats) -> tuple[Floats, Floats]:
        self_energy = diagrams / _endings(window.start) ** 2
        return self._solved(window.start, self_energy, propagator), self_energy

    def _solved(self, n: int, self_energy: Floats, guess: Floats) -> Floats:
        solved = np.zeros_like(guess)
        response, covariance, mean = self._regime.unknowns(solved)
        if len(mean):
            mean[:] = (self._next_mean(guess) if n else self._evolution.mean)[:, None]
        local = self._local(mean)
        for dyson in self._dyson:
            rows = dyson.solve(n, _sigma(dyson, self_energy), local[dyson.rows])
            response[dyson.rows], covariance[dyson.rows] = (row.swapaxes(2, 3) for row in rows)
        return solved

    def _local(self, mean: Floats) -> Floats:
        """γ·m for each pair of modes."""
        felt = self._values * mean[self._triads[:, 2], -1]
        return add_up(self._moved + 1, felt, len(self._blocks.pairs) + 1)[1:]

    def _mean_force(self, propagator: Floats) -> Floats:
        """f + ½ γ (m m + C(t, t))."""
        _, covariance, mean = self._regime.unknowns(propagator[:, -1])
        products = mean[self._triads[:, 1:]].prod(axis=1) + np.append(covariance, 0)[self._sources]
        quadratic = add_up(self._triads[:, 0], self._values * products / 2, len(mean))
        return self._evolution.force + quadratic

    def _times(self, name: str, vector: Floats) -> Floats:
        """One of the linear step's matrices, times a value for each mode."""
        product = np.zeros_like(vector)
        for dyson in self._dyson:
            matrix = getattr(dyson.step, name)
            product[dyson.modes] = np.einsum("gab,gb->ga", matrix, vector[dyson.modes])
        return product

    def _next_mean(self, guess: Floats) -> Floats:
        return self._carried + self._times("new", self._mean_force(guess))

    def lines(self, window: range, propagator: Floats) -> Floats:
        first, layers = self._grid.lags(window).start, []
        transposed = self._blocks.modes.transposed
        for n in window:
            start = self._grid.lags(range(n, n + 1)).start - first
            forward, covariance, _ = self._regime.unknowns(
                propagator[:, start : start + n + 1] * _endings(n)
            )
            forward[:, n] /= 2
            lines = np.zeros((len(forward), 3, 2 * n + 1))
            lines[:, 0, : n + 1], lines[:, 0, n + 1 :] = (
                covariance,
                covariance[transposed, :n],
            )
            lines[:, 1, : n + 1] = forward
            lines[:, 2, n], lines[:, 2, n + 1 :] = (forward[transposed, at] for at in (n, slice(n)))
            layers.append(lines)
        return np.concatenate(layers, axis=2)

    def accept(self, window: range, fields: Fields) -> None:
        """Nothing: `guess` settles the layers before its own."""

    def _settle(self, fields: Fields, n: int) -> None:
        layer = fields.part(self._grid, range(n, n + 1))
        response, _, mean = self._regime.unknowns(layer.propagator)
        local = self._local(mean)
        for dyson in self._dyson:
            row = response[dyson.rows].swapaxes(2, 3)
            dyson.settle(n, row, _sigma(dyson, layer.self_energy), local[dyson.rows])
        self._largest = np.maximum(self._largest, np.abs(layer.propagator).max(axis=1))
        if len(mean):
            forced = self._times("old", self._mean_force(layer.propagator))
            self._carried = self._times("decay", mean[:, -1]) + forced

    def guess(self, fields: Fields, layer: int, like: Fields | None) -> Fields:
        for n in range(self._settled, layer):
            self._settle(fields, n)
        self._settled = layer
        self_energy = next_row(fields.self_energy, layer)
        last = next_row(fields.propagator, layer, only_last=True)
        response = self._solved(layer, self_energy, np.tile(last, layer + 1))
        return Fields(
            response, next_three_time_vertex(fields.correction, self._grid, layer), self_energy
        )

    def distance(self, old: Fields, new: Fields) -> float:
        """The largest change, with each mode in units of its own largest size so far."""
        blocks = self._blocks
        largest = np.maximum(self._largest, np.abs(new.propagator).max(axis=1))[:, None]
        change = (
            np.abs(new.propagator - old.propagator).max(axis=1) / self._regime.units(largest)[:, 0]
        ).max()
        if not len(new.correction):
            return float(change)
        size = self._regime.mode_sizes(largest)
        moved, added = (
            as_rates(blocks.vertex, np.abs(own).sum(axis=1), size).max()
            for own in (new.correction - old.correction, new.correction)
        )
        bare = as_rates(*blocks.bare, size).max(initial=0)
        return float(np.maximum(change, moved / (max(added, bare) or 1.0)))


def _endings(n: int) -> Floats:
    """The factor of a line from layer n to each time, for its ends at t = 0."""
    factors = np.where(np.arange(n + 1), 1.0, _AT_START)
    return factors * factors[n]


def _sigma(dyson: TwoTimeDyson, self_energy: Floats) -> tuple[Floats, Floats]:
    """A row of the memory and one of the noise."""
    memory, noise = (self_energy[2 * dyson.rows + spin].swapaxes(2, 3) for spin in (0, 1))
    return np.ascontiguousarray(memory), noise


class Transient(Regime):
    """The rows of the propagator are R and C for each pair of modes that mix, and then the mean."""

    schema = TRANSIENT
    #: The vertex: the state, the programs' input, a layer's sums, the coarser grids and the third
    #: that is saved. The matrices are a result's C and R, with their errors.
    copies = Copies(vertex=5, propagator=11, matrix=4)
    dyson_work = 1.0
    time_scales = "periods or growth times"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        evolution = plan.model.evolution()
        assert evolution is not None
        self.evolution = evolution

    @property
    def rows(self) -> int:
        return 2 * len(self.blocks.pairs) + (0 if self.blocks.has_irreps else self.blocks.count)

    def unknowns(self, propagator: Floats) -> Unknowns:
        """Views of the propagator's rows."""
        pairs = len(self.blocks.pairs)
        return Unknowns(*np.split(propagator, [pairs, 2 * pairs]))

    def equations(self, grid: TimeGrid, influence: Floats | None) -> Equations:
        return _TwoTimeEquations(self, grid)

    @property
    def judged(self) -> slice:
        """C and the mean. R has an error bar, but a run does not refine its grid for that."""
        return slice(len(self.blocks.pairs), None)

    def mode_sizes(self, propagator: Floats) -> Floats:
        """The root of each mode's largest variance, or its largest mean if no mode has any."""
        _, covariance, mean = self.unknowns(propagator)
        variances = np.abs(covariance[self.blocks.modes.own_pairs]).max(axis=1)
        if len(mean) and not variances.any():
            variances = np.abs(mean).max(axis=1) ** 2
        return np.sqrt(np.maximum(variances, _LEAST_SIZE**2 * variances.max() or 1.0))

    def units(self, propagator: Floats, coarsest: TimeGrid | None = None) -> Floats:
        """They follow from the sizes of a row's modes. A larger R or mean is its own unit."""
        size, (a, b) = self.mode_sizes(propagator), self.blocks.pairs[:, [0, -1]].T
        if coarsest:
            damped = -diagonal(self.evolution.linear) * coarsest.dt > self.plan.scheme.longest_step
            size = np.maximum(size, _FAINT * damped * size.max())
        natural = np.concatenate([size[a] / size[b], size[a] * size[b], size])
        return np.maximum(natural[: self.rows], np.abs(propagator).max(axis=1))[:, None]

    @cached_property
    def _eigenvalues(self) -> np.ndarray:
        """Those of A in dφ/dt = Aφ + …."""
        pairs, linear = self.blocks.pairs, self.evolution.linear
        groups = (on_pairs(linear, pairs[rows]) for rows in self.blocks.modes.group_rows)
        return np.concatenate([np.linalg.eigvals(matrices).ravel() for matrices in groups])

    def fastest_rate(self, upto: int | None = None) -> float:
        """This is the rate at the start. Later, the couplings may act faster."""
        blocks, (triads, values) = self.blocks, self.blocks.gamma
        sizes = self.evolution.mean**2 + diagonal(self.evolution.covariance)
        # Only a loop from a to b and back has a rate that does not depend on the modes' units.
        back = np.asarray(self.plan.model.vertex(triads[:, [1, 0, 2]]), float)
        squares = add_up(triads[:, 0], np.abs(values * back) * sizes[triads[:, 2]], blocks.count)
        return math.sqrt((squares / blocks.modes.dimensions).max())

    def fewest_steps(
        self, tmax: float, upto: int | None = None, rate: float | None = None
    ) -> float:
        """A grid must follow the couplings, and the waves and the growth that outlast damping."""
        scheme, rates = self.plan.scheme, self._eigenvalues
        lasting = np.abs(rates[-rates.real < np.abs(rates.imag) / 2]).max(initial=0)
        fastest = max(self.fastest_rate(), lasting / _LINEAR_STEP * bool(len(self.blocks.gamma[1])))
        return max(scheme.first_grids[0], tmax * fastest / scheme.longest_step)

    def has_kinks(self, tmax: float, steps: float) -> bool:
        return tmax * np.abs(self._eigenvalues).max() > self.plan.scheme.longest_step * steps

    @property
    def dampings(self) -> Floats:
        return -self._eigenvalues.real

    def limit(self, solutions: Sequence[Solution]) -> tuple[TimeGrid, Floats, Floats]:
        """With kinks, the result holds only the times that all grids share."""
        grids = [solution.grid for solution in solutions]
        values = [solution.fields.propagator for solution in solutions]
        grid, kinked = grids[-1].reported(), self.has_kinks(grids[0].tmax, grids[0].steps)
        if kinked:
            grid = grid.with_steps(math.gcd(*(own.steps for own in grids)))
        orders, steps = self.plan.scheme.orders, grid.steps
        rates = self.dampings[self.dampings * grid.tmax > 1]
        if len(rates):  # a few that span those at which a pair of lines may decay
            rates = np.geomspace(rates.min(), 2 * rates.max(), _DAMPINGS)
        value, error = limit(grids, values, orders, rates, steps)
        rougher = grid.resample(values[-1], steps, TRIANGLE_POINTS - 1)
        error += np.abs(rougher - grid.resample(values[-1], steps))
        if kinked:  # what a grid misses of a fast transient follows no law, so all rows share it
            units = self.units(value), self.units(value, grids[0])
            error = np.maximum(
                error, np.minimum(*((error / u)[self.judged].max() * u for u in units))
            )
        coarse_step = math.ceil(steps / grids[0].steps)
        return grid, value, SAFETY * grid.envelope(grid.largest_by_time(error), coarse_step)

    def quantities(self, estimate: Estimate, solutions: Sequence[Solution]) -> list[Quantity]:
        grid, value, error = estimate
        errors = (None,) * 3 if error is None else self.unknowns(error)
        response, covariance, mean = zip(self.unknowns(value), errors, strict=True)
        starts, axes = triangle_position(np.arange(grid.side), 0), ("pair", "t", "t2")

        def over_time(rows: Floats) -> Floats:
            return rows[:, starts] if len(rows) else np.zeros((self.blocks.count, grid.side))

        def symmetric(rows: Floats) -> Floats:
            return squares(rows, rows[self.blocks.modes.transposed])

        return [
            Quantity("mean", ("mode", "t"), *mean).map(over_time),
            Quantity("covariance", axes, *covariance).map(symmetric),
            Quantity("response", axes, *response).map(lambda rows: squares(rows, None)),
        ]
