"""The transient regime: a model with an initial state, whose unknowns are the mean, R and C.

All are stored over t ≥ t′. The rows of Σ are, for each pair of modes, its memory and its noise.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import as_rates
from vrr_tn.compiler.footprint import Copies
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations.diagonal import NearDiagonal
from vrr_tn.equations.dyson import TwoTimeDyson
from vrr_tn.equations.mean import MeanTerms
from vrr_tn.equations.regime import (
    LINEAR_STEP,
    REMEMBERED,
    VERTEX_INTO_C,
    Equations,
    Estimate,
    Fields,
    Regime,
    SlidingEquations,
    Solution,
)
from vrr_tn.models.base import diagonal
from vrr_tn.quantities import TRANSIENT, Quantity
from vrr_tn.tensor.rows import add_up
from vrr_tn.time.extrapolation import SAFETY, STIFF, limit
from vrr_tn.time.grid import REPORTED_STEPS, TimeGrid
from vrr_tn.time.interpolation import SAME_TIME, TRIANGLE_POINTS, squares, triangle_position
from vrr_tn.time.prediction import next_row, next_three_time_vertex
from vrr_tn.time.schemes.two_time import layer_lines
from vrr_tn.time.sliding import SlidingGrid
from vrr_tn.time.spacing import thinned

#: Where a symmetry gives all modes one unit, a size counts as this share of the largest at least.
#: The round-off of FFTs asks for its root.
_LEAST_SIZE = 1e-8
#: Deep in a dissipation range, no grid gets a mode right for its own size. So for `accuracy`, one
#: that is damped within a step has at least this share of the size at which it would act by tmax.
_FAINT = 1e-3
#: Terms may cancel and leave round-off. So a standard deviation counts as at least this share of
#: what they would add in one step, and the change of a mean as its square.
_CANCELLED = 1e-4
#: A mode has died once its variance is below this share of its largest.
_DEAD = 1e-6
#: A wave is named in a refusal if it turns by so many radians.
_MANY_RADIANS = 50
#: Damping times within which no model is tried for a steady state.
_SETTLING = 3
#: The share of a run over which its drift is measured, and that of a time that is round-off.
_FIFTH, _ROUND_OFF = 0.2, 1e-14
#: The ν dt at which a grid misses half of what happens within a damping time.
_HALF_MISSED = 2.5
#: Rates of damping for which the error's form is tried.
_DAMPINGS = 4
#: A step may grow as exp(νt) to this power, while what the start left decays. The error that it
#: adds, of third order in the step, then stays the same.
_GROWTH = 1 / 3
#: A wave counts as a decay if it is damped by this many e-folds within tmax.
_DIES = 20
#: The most by which a step may change the linear terms, relative to 1/dt or to their own size.
_LARGEST_CHANGE = 0.35


class Unknowns(NamedTuple):
    """The rows of the propagator, by name."""

    response: Floats
    covariance: Floats
    mean: Floats  # at the later time; no rows if the symmetry allows no mean


class _TwoTimeEquations(SlidingEquations):
    """Dyson's equations, and that of the mean. They march, so each window is one layer.

    A step integrates J(m₀) exactly. On a stiff grid m₀ is the mean at its end, which makes the
    iteration Newton's method and the step stable at any length. Otherwise m₀ is the origin.
    """

    def __init__(self, regime: "Transient", grid: TimeGrid, vertex_share: float) -> None:
        self._regime, self.grid, self._terms = regime, grid, regime.terms
        self._vertex_share = vertex_share
        self._blocks = blocks = regime.blocks
        self._dyson = [
            TwoTimeDyson(rows, blocks.pairs, regime.evolution, grid.steps, blocks.dtype)
            for rows in blocks.modes.group_rows
        ]
        #: The number of layers that are final, the last of them at equal times, and the range of
        #: each row on all of them, as two columns.
        self._settled, self._last = 0, regime.unknowns(np.zeros(regime.rows))
        self._range, self._settled_units = np.zeros((regime.rows, 0)), np.zeros((regime.rows, 1))

    def solve(self, window: range, diagrams: Floats, propagator: Floats) -> tuple[Floats, Floats]:
        self_energy = diagrams / self._endings(window.start) ** 2
        if self.grid.fitted and self._regime.fluctuates:
            now, dt = (
                self._regime.unknowns(propagator[:, -1]),
                self.grid.lengths[max(0, window.start - 1)],
            )
            if (damping := dt * self._regime.own_dampings(now.mean)).any():
                weight = self.grid.weights[window.start] * self.grid.dt / dt
                near = self._regime.near_diagonal
                self_energy[:, -1] += near.correction(now.covariance, damping, weight)
        return self._solved(window.start, self_energy, propagator[:, -1]), self_energy

    def _endings(self, n: int) -> Floats:
        """The factor of a line from layer n to each time. Each has a third of a vertex's weight."""
        factors = np.cbrt(self.grid.weights[: n + 1])
        return factors * factors[n]

    def _solved(self, n: int, self_energy: Floats, guess: Floats) -> Floats:
        """Layer n, from Σ on it and a `guess` at the propagator's equal times."""
        solved, latest = np.zeros((len(guess), n + 1), guess.dtype), self._regime.unknowns(guess)
        response, covariance, mean = self._regime.unknowns(solved)
        centre = self._set_step(n, latest.mean)
        if len(mean):
            mean.T[:] = self._next_mean(centre, latest) if n else self._terms.start
        rest = self._rest(centre, mean[:, -1])
        for dyson in self._dyson:
            rows = dyson.solve(n, _sigma(dyson, self_energy), rest[:, dyson.rows])
            response[dyson.rows], covariance[dyson.rows] = (row.swapaxes(2, 3) for row in rows)
        return solved

    def _rest(self, centre: Floats, mean: Floats) -> Floats:
        """γ·(m - m₀), at the start of a step and at its end."""
        return np.array([self._terms.local(m - centre) for m in (self._last.mean, mean)])

    def _set_step(self, n: int, mean: Floats) -> Floats:
        """Prepare the step to layer n, which ends at this mean. Returns its m₀."""
        centre = mean if self.grid.stiff else self._terms.origin
        linear = self._terms.linear(centre)
        for dyson in self._dyson if n else ():
            lengths = self.grid.lengths[n - 1 : n + 1]
            dyson.set_step(n, lengths[0], linear[dyson.rows], lengths[-1] * self.grid.fitted)
        return centre

    def _next_mean(self, centre: Floats, guess: Unknowns) -> Floats:
        force, mean = self._terms.force(centre), centre.real.copy()
        old, new = (
            force + self._terms.quadratic(own.mean - centre, own.covariance)
            for own in (self._last, guess)
        )
        vectors = np.array([self._last.mean - centre, old, new])
        for dyson in self._dyson:
            own = dyson.modes[:, 0] < len(mean)
            matrices = np.array([dyson.step.decay[own], dyson.step.old[own], dyson.step.new[own]])
            modes = dyson.modes[own]
            mean[modes] += np.einsum("kgab,kgb->ga", matrices, vectors[:, modes]).real
        return mean

    def lines(self, window: range, propagator: Floats) -> Floats:
        first, layers = self.grid.lags(window).start, []
        for n in window:
            start = self.grid.lags(range(n, n + 1)).start - first
            weighed = propagator[:, start : start + n + 1] * self._endings(n)
            response, covariance, _ = self._regime.unknowns(weighed)
            response[:, n] /= 2
            layers.append(layer_lines(response, covariance, self._blocks.modes.transposed))
        return np.concatenate(layers, axis=2)

    def accept(self, window: range, fields: Fields) -> None:
        """Nothing: `guess` settles the layers before its own."""

    def _settle(self, fields: Fields, n: int) -> None:
        layer = fields.part(self.grid, range(n, n + 1))
        now, own = (self._regime.unknowns(layer.propagator[:, at]) for at in (-1, slice(None)))
        rest, self._last = self._rest(self._set_step(n, now.mean), now.mean), now
        for dyson in self._dyson:
            response, covariance = (row[dyson.rows].swapaxes(2, 3) for row in own[:2])
            sigma = _sigma(dyson, layer.self_energy)
            dyson.settle(n, (response, covariance), sigma, rest[:, dyson.rows])
        self._range = _range(self._range, layer.propagator)
        self._settled_units = self._regime.units(self._range, self.grid)

    def take_as_given(self, layers: int) -> None:
        for dyson in self._dyson:
            dyson.take_as_given(layers)

    def with_past(self, fields: Fields, past: Floats) -> Floats:
        for n in self.grid.layers[self._settled :]:
            self._settle(fields, n)
        given, times = self._dyson[0].free.shape[3], np.arange(self.grid.side)
        old = self.grid.steps_in(past.shape[1]) + 1 - given if given else 0
        whole = np.zeros((len(past), triangle_position(old + times[-1:] + 1, 0)[0]), past.dtype)
        whole[:, : past.shape[1]] = past
        whole[:, triangle_position(*np.add(np.tril_indices(len(times)), old))] = fields.propagator
        columns = triangle_position(old + times[:, None], np.arange(old))
        *functions, mean = self._regime.unknowns(whole)
        mean[:, columns] = mean[:, triangle_position(old + times, old), None]
        for dyson, function in itertools.product(self._dyson, functions):
            rows = dyson.rows[..., None, None]
            function[rows, columns[given:]] = np.einsum(
                "gtasb,gbcsu->gactu",
                *(dyson.free[:, given:], function[rows, columns[:given]]),
                optimize=True,
            )
        return whole

    def guess(self, fields: Fields, layer: int, like: Fields | None) -> Fields:
        for n in range(self._settled, layer):
            self._settle(fields, n)
        self._settled = layer
        self_energy = next_row(fields.self_energy, layer)
        last = next_row(fields.propagator, layer, only_last=True)[:, 0]
        if self.grid.stiff:  # an extrapolated mean could lead Newton's method to another root
            self._regime.unknowns(last).mean[:] = self._last.mean
        response = self._solved(layer, self_energy, last)
        return Fields(
            response, next_three_time_vertex(fields.correction, self.grid, layer), self_energy
        )

    def weights(self, window: range, fields: Fields) -> tuple[Floats | float, Floats | float]:
        return 1.0, max(1, window[-1]) / self._regime.blocks.largest_coupling

    def distance(self, old: Fields, new: Fields) -> float:
        """The largest change, with each mode in units of its own largest size so far."""
        blocks = self._blocks
        seen = _range(self._range, old.propagator, new.propagator)
        # An iterate that runs away would raise the floor for round-off above its own change.
        units = np.maximum(self._regime.units(seen, None), self._settled_units)[:, 0]
        change = (np.abs(new.propagator - old.propagator).max(axis=1) / units).max()
        if not len(new.correction):
            return float(change)
        size = self._regime.mode_sizes(seen)
        moved, added = (
            as_rates(blocks.vertex, np.abs(own).sum(axis=1), size).max()
            for own in (new.correction - old.correction, new.correction)
        )
        bare = as_rates(*blocks.bare, size).max(initial=0)
        return float(np.maximum(change, self._vertex_share * moved / (max(added, bare) or 1.0)))

    def longest_step(self, fields: Fields, layer: int, t: float, tmax: float) -> float:
        """It must follow the rates at its end, and must not change the linear terms by much."""
        now = self._regime.unknowns(fields.propagator[:, -1])
        longest = self._regime.longest_step(now, t, tmax)
        change, share = self._terms.local(now.mean - self._last.mean), 0.0
        for dyson in self._dyson if change.any() else ():
            share = max(share, np.abs(np.linalg.eigvals(dyson.step.new @ change[dyson.rows])).max())
        return (
            min(longest, self.grid.lengths[layer - 1] * _LARGEST_CHANGE / share)
            if share
            else longest
        )


def _range(*values: Floats) -> Floats:
    """The least and the largest value of each row, as two columns. A complex one has a modulus."""
    values = tuple(
        np.abs(own) * np.copysign(1, own.real) if own.dtype == complex else own for own in values
    )
    least = np.min([own.min(axis=1, initial=np.inf) for own in values], axis=0)
    return np.column_stack([least, np.max([own.max(axis=1, initial=-np.inf) for own in values], 0)])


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
    #: Short of overflow. Any smaller number may be right in some units.
    blown_up = 1e100

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        evolution = plan.model.evolution()
        assert evolution is not None
        self.evolution = evolution

    @property
    def rows(self) -> int:
        return 2 * len(self.blocks.pairs) + self.blocks.means

    def unknowns(self, propagator: Floats) -> Unknowns:
        """Views of the propagator's rows."""
        pairs = len(self.blocks.pairs)
        return Unknowns(propagator[:pairs], propagator[pairs : 2 * pairs], propagator[2 * pairs :])

    def equations(self, grid: TimeGrid, influence: Floats | None) -> Equations:
        return _TwoTimeEquations(self, grid, 1.0 if influence is None else VERTEX_INTO_C)

    @property
    def judged(self) -> slice:
        """C and the mean. R has an error bar, but a run does not refine its grid for that."""
        return slice(len(self.blocks.pairs), None)

    @cached_property
    def terms(self) -> MeanTerms:
        return MeanTerms(self.blocks, self.evolution)

    @cached_property
    def near_diagonal(self) -> NearDiagonal:
        return NearDiagonal(self.plan)

    def own_dampings(self, mean: Floats) -> Floats:
        """The rate at which each mode's own linear term damps it."""
        return (-self.terms.linear(mean)[self.blocks.modes.own_pairs].real).clip(0)

    @property
    def fluctuates(self) -> bool:
        return bool(self.evolution.covariance.any() or self.evolution.noise.any())

    def _spreads(self, propagator: Floats, grid: TimeGrid | None) -> tuple[Floats, Floats]:
        """Each mode's largest standard deviation, and the range of its mean if that is more.

        With a grid, neither is less than what round-off may leave on it.
        """
        blocks, (_, covariance, mean) = self.blocks, self.unknowns(propagator)
        spread = np.sqrt(np.abs(covariance[blocks.modes.own_pairs]).max(axis=1))
        if not len(mean):
            return (np.maximum(spread, _LEAST_SIZE * spread.max()),) * 2
        if blocks.wavevectors:  # the modes of a field share a unit, and its mean has their sum
            spreads = spread.reshape(-1, blocks.species)
            sizes = np.maximum(np.linalg.norm(spreads, axis=0), np.ptp(mean.real, axis=1))
            sizes = np.maximum(sizes, _LEAST_SIZE * np.abs(mean).max(axis=1))
            least = math.sqrt(_LEAST_SIZE) if self.plan.convolved else _LEAST_SIZE
            spread = np.maximum(spreads, least * sizes).ravel()
            return spread, np.append(sizes, spread[len(sizes) :])
        size, (triads, values) = np.maximum(spread, np.ptp(mean, axis=1)), blocks.gamma
        if grid is None:
            return spread, size
        linear, (a, b) = np.abs(self.terms.linear(self.terms.origin)), blocks.pairs.T
        step = _CANCELLED * grid.lengths[0] / (1 + linear[blocks.modes.own_pairs] * grid.lengths[0])

        def added(sizes: Floats) -> Floats:
            products = np.abs(values) * sizes[triads[:, 1]] * size[triads[:, 2]]
            return add_up(a, linear * sizes[b], len(size)) + add_up(
                triads[:, 0], products, len(size)
            )

        spread = np.maximum(spread, step * added(spread))
        least = _CANCELLED * (step * added(size) + _CANCELLED * np.abs(mean).max(axis=1))
        return spread, np.max([spread, size, least], axis=0)

    def mode_sizes(self, propagator: Floats) -> Floats:
        """They depend on no mode's origin, and on no other mode's unit."""
        size = self._spreads(propagator, None)[1]
        return np.where(size > 0, size, 1.0)

    def units(self, propagator: Floats, grid: TimeGrid | None, *, judging: bool = False) -> Floats:
        """They follow from the sizes of a row's modes. A larger R is its own unit."""
        spread, size = self._spreads(propagator, grid)
        if grid and judging:
            spread, size = np.maximum([spread, size], self.faint_sizes(spread, grid))
        (a, b), (response, covariance, mean) = (
            self.blocks.pairs[:, [0, -1]].T,
            self.unknowns(propagator),
        )
        ratio = np.divide(size[a], size[b], out=np.zeros(len(a)), where=size[b] > 0)
        units = [
            np.maximum(ratio, np.abs(response).max(axis=1)),
            np.maximum(spread[a] * spread[b], np.abs(covariance).max(axis=1)),
            size[: len(mean)],
        ]
        return np.maximum(np.concatenate(units), np.finfo(float).tiny)[:, None]

    def magnitudes(self, tmax: float) -> Floats:
        start = self.evolution
        squares = np.abs(diagonal(start.covariance) + tmax * diagonal(start.noise)) + start.mean**2
        sizes = [squares.max()] if self.blocks.has_irreps else squares[squares > 0]
        return np.append(super().magnitudes(tmax), sizes) ** 2

    def faint_sizes(self, spread: Floats, grid: TimeGrid) -> Floats:
        """The least size that each mode has for `accuracy`."""
        triads, modes = self.blocks.gamma[0], self.blocks.modes
        damping = self.own_dampings(self.terms.start)
        damped = damping * grid.lengths.max() > self.plan.scheme.longest_step
        squares = add_up(triads[:, 2], self._loops / modes.dimensions[triads[:, 0]], len(modes))
        return _FAINT * damped / (grid.tmax * np.sqrt(np.where(squares > 0, squares, np.inf)))

    def _eigenvalues(self, mean: Floats, *, excited: bool = False) -> np.ndarray:
        """Those of A + γ·m. If `excited`, it leaves out the damping of modes that start at rest
        and that only the couplings feed. Those follow the others, and carry no pulse."""
        linear, groups = self.terms.linear(mean), self.blocks.modes.group_rows
        if excited:
            start, own = self.evolution, self.blocks.modes.own_pairs
            fed = add_up(self.blocks.pairs[:, 0], np.abs(linear) * ~own, self.blocks.count)
            sources = (
                fed,
                diagonal(start.covariance),
                diagonal(start.noise),
                start.mean,
                start.force,
            )
            linear[own] = np.where(
                np.any(sources, axis=0), linear[own], linear[own] - linear[own].real.clip(max=0)
            )
        return np.concatenate([np.linalg.eigvals(linear[rows]).ravel() for rows in groups])

    @cached_property
    def _loops(self) -> Floats:
        """|γ_abc γ_bac|. Only a loop from a to b and back has a rate that is free of units."""
        triads, values = self.blocks.gamma
        return np.abs(values * np.asarray(self.plan.model.vertex(triads[:, [1, 0, 2]])))

    def _coupling_rate(self, mean: Floats, variances: Floats) -> float:
        """γ σ for the fastest mode, or γ² σ² / ν where damping cuts the loop short."""
        triads, modes = self.blocks.gamma[0], self.blocks.modes
        parts = self._loops * np.abs(variances)[triads[:, 2]] / modes.dimensions[triads[:, 0]]
        undamped = add_up(triads[:, 0], parts, len(modes))[triads[:, 0]]
        damping = self.own_dampings(mean)[triads].sum(axis=1)
        parts *= np.divide(undamped, undamped + damping**2, out=0 * parts, where=undamped > 0)
        return math.sqrt(add_up(triads[:, 0], parts, len(modes)).max())

    def fastest_rate(self, upto: int | None = None) -> float:
        """This is the rate at the start. Later, the couplings may act faster."""
        if not self.blocks.are_few:  # only `cost` asks, and it must be quick
            return 0.0
        return self._coupling_rate(self.terms.start, diagonal(self.evolution.covariance))

    def longest_step(self, now: Unknowns, t: float, tmax: float) -> float:
        """The longest step from time t: it must follow the couplings, and the linear terms until
        what they carry from the start has decayed."""
        rates = self._eigenvalues(now.mean, excited=True)
        decays = (-rates.real > np.abs(rates.imag) / 2) | (-rates.real * tmax > _DIES)
        linear = np.abs(rates) * np.exp(_GROWTH * rates.real * decays * t) / LINEAR_STEP
        coupling = self._coupling_rate(now.mean, now.covariance[self.blocks.modes.own_pairs])
        return self.plan.scheme.longest_step / max(coupling, linear.max(), 1 / tmax)

    @property
    def needs_pilot(self) -> bool:
        """With no couplings, any grid is exact."""
        return not self.blocks.are_few or bool(len(self.blocks.gamma[1]))

    def coarsest_grid(
        self, tmax: float, upto: int | None = None, rate: float | None = None
    ) -> TimeGrid:
        """From the start alone: the couplings, and the waves that a mean does not change."""
        scheme = self.plan.scheme
        if not (self.blocks.are_few and self.needs_pilot):
            return scheme.grid(tmax, scheme.first_grids[0])
        waves = self._lasting_frequency(tmax) / LINEAR_STEP
        steps = math.ceil(min(tmax * waves / scheme.longest_step, 2 * limits.STEPS))
        return scheme.grid(tmax, max(scheme.first_grids[0], steps))

    def _lasting_frequency(self, tmax: float) -> float:
        rates = self._eigenvalues(self.terms.start)
        return float(np.abs(rates.imag[np.abs(rates.real) * tmax < 1]).max(initial=0))

    def why_fine(self, tmax: float) -> str:
        frequency = self._lasting_frequency(tmax) if self.blocks.are_few else 0
        if frequency * tmax < _MANY_RADIANS:
            return ""
        return (
            f"A wave with the period {2 * math.pi / frequency:.3g} never dies, so the steps cannot "
            "grow: they must follow it to the end. "
        )

    def has_kinks(self, tmax: float, steps: float) -> bool:
        fastest = np.abs(self._eigenvalues(self.terms.start)).max()
        return bool(tmax * fastest > self.plan.scheme.longest_step * steps)

    def with_quadrature(self, coarsest: TimeGrid, accuracy: float | None = None) -> TimeGrid:
        if not accuracy:
            return coarsest
        damping = self.own_dampings(self.terms.start).max() * coarsest.lengths.max()
        # Fitting Σ near t = t′ adds to the error of the first steps, so a short run gains nothing.
        is_long = coarsest.steps > self.plan.scheme.usual_steps
        return replace(coarsest, stiff=self.terms.acts, fitted=bool(damping > STIFF and is_long))

    @property
    def dampings(self) -> Floats:
        return -self._eigenvalues(self.terms.start).real

    def limit(self, solutions: Sequence[Solution]) -> tuple[TimeGrid, Floats, Floats]:
        """With kinks, as near t = t′ on a grid with knots, it holds only the shared times."""
        grids = [solution.grid for solution in solutions]
        values = [solution.fields.propagator for solution in solutions]
        grid, coarse, orders = grids[-1].reported(), grids[0], self.plan.scheme.orders
        rates = self._bending_rates(solutions[0])
        kinked = rates[0].max(initial=0) * coarse.dt > 2 * STIFF  # those of two lines
        if kinked or coarse.knots or self.has_kinks(grid.tmax, coarse.steps):
            grid = coarse.with_steps(math.gcd(*(own.steps for own in grids)))
        if isinstance(coarse, SlidingGrid):
            grid = coarse.through(coarse.t)
        steps = grid.steps
        parts = (
            limit(grids, [own[rows] for own in values], orders, dampings, steps)
            for rows, dampings in zip((slice(self.judged.start), self.judged), rates, strict=True)
        )
        value, error = map(np.concatenate, zip(*parts, strict=True))
        rougher = grid.resample(values[-1], steps, TRIANGLE_POINTS - 1)
        error += np.abs(rougher - grid.resample(values[-1], steps))
        if rates[1].max(initial=0) * coarse.dt > STIFF:
            # What a grid misses of a fast decay follows no law, so all rows share it.
            units = self.units(value, coarse), self.units(value, coarse, judging=True)
            shared = ((error / own)[self.judged].max() * own for own in units)
            error = np.maximum(error, np.minimum(*shared))
        coarse_step = math.ceil(steps / len(coarse.lengths))
        error = grid.envelope(grid.largest_by_time(error), coarse_step)
        if coarse.fitted:
            within = self._within_a_step(solutions[0], grids[-1].dt / coarse.dt)[None]
            error += grid.envelope(within, 1, coarse.t) * self.units(value, coarse)
        return grid, value, SAFETY * error

    def _within_a_step(self, solution: Solution, finer: float) -> Floats:
        """For each time, the relative error that no comparison of grids shows.

        The couplings act within a damping time too, by γ²σ²/ν². A step that is longer than that
        time misses it, however well Σ is weighed. The finest grid's is `finer` times this one's.
        """
        grid, triads, modes = solution.grid, self.blocks.gamma[0], self.blocks.modes
        _, covariance, mean = self.unknowns(solution.fields.propagator)
        found, loops = np.zeros(len(grid.t)), self._loops / modes.dimensions[triads[:, 0]]
        for n, dt in enumerate(finer * grid.lengths, 1):
            now = n * (n + 3) // 2
            z = dt * self.own_dampings(mean[:, now])[triads[:, 1:]].sum(axis=1)
            parts = loops * np.abs(covariance[modes.own_pairs, now])[triads[:, 2]] * dt**2
            found[n] = add_up(triads[:, 0], parts * z / (z**3 + _HALF_MISSED**3), 1).max()
        return found

    def _bending_rates(self, solution: Solution) -> list[Floats]:
        """A few rates that span those at which a pair of lines decays, scaled to the mean step.

        The first are for R. The second are for C and the mean, which feel a fast decay only for
        as long as the modes that have it fluctuate.
        """
        grid, own = solution.grid, self.blocks.modes.own_pairs
        _, covariance, mean = self.unknowns(solution.fields.propagator)
        diagonals = triangle_position(np.arange(len(grid.t)), np.arange(len(grid.t)))
        variances = np.abs(covariance[own][:, diagonals])
        alive = variances > _DEAD * variances.max(axis=1, keepdims=True)
        found: list[list[float]] = [[], []]
        for n, dt in enumerate(grid.lengths):
            rates = -self._eigenvalues(mean[:, diagonals[n]]).real * dt / grid.dt
            fast = self.own_dampings(mean[:, diagonals[n]]) * dt * grid.tmax > grid.dt
            for rows in found[: 1 + int(alive[fast, n : n + 2].any())]:
                rows += rates[rates * grid.tmax > 1].tolist()
        return [np.geomspace(min(x), 2 * max(x), _DAMPINGS) if x else np.zeros(0) for x in found]

    def settling_time(self) -> float:
        """A model that only decays needs none, since its steps grow."""
        start, rates = self.evolution, self.dampings
        is_driven = start.noise.any() or start.force.any() or (rates < 0).any()
        damping = rates[rates > _DEAD * np.abs(rates).max()].min(initial=np.inf)
        settles = self.fluctuates and is_driven and damping < np.inf
        return _SETTLING / damping if settles else math.inf

    def _unsettled(self, estimate: Estimate, until: float) -> tuple[float, Floats]:
        """The relative drift that is still to come, and what each row has left at long lags.

        The drift is a geometric series, from the last two fifths of the time.
        """
        (grid, value, _), times = estimate, np.arange(len(estimate.grid.t))
        now = (value / self.units(value, grid, judging=True))[self.judged]
        now, fifth = now[:, triangle_position(times, times)], grid.t / (_FIFTH * grid.tmax)
        last, before = (
            np.ptp(now[:, np.abs(fifth - middle) <= 1 / 2 + SAME_TIME], axis=1)
            for middle in (1 / _FIFTH - 1 / 2, 1 / _FIFTH - 3 / 2)
        )
        terms = (until - grid.tmax) / (_FIFTH * grid.tmax)
        series = np.divide(last, before - last, out=np.full(len(last), terms), where=before > last)
        early = times[grid.t <= grid.tmax * (1 - REMEMBERED + SAME_TIME)]
        left = np.abs(value[:, triangle_position(times[-1:], early)]).max(axis=1, keepdims=True)
        self.unknowns(left).mean[:] = 0
        return SAFETY * float((last * series.clip(1, terms)).max()), left

    def unsettled(self, estimate: Estimate, until: float) -> float:
        drift, left = self._unsettled(estimate, until)
        return drift + float((left / self.units(estimate.value, estimate.grid, judging=True)).max())

    def extended(self, estimate: Estimate, until: float, times: str) -> Estimate:
        """Beyond tmax, each lag has its value at tmax. The longest lags count as forgotten.

        `until` is an even multiple of tmax, so all the lags that are needed lie on the grid.
        """
        (grid, value, error), (drift, left) = estimate, self._unsettled(estimate, until)
        assert error is not None
        t = np.linspace(0, until, REPORTED_STEPS + 1)
        if times == "log":
            octaves = 2.0 ** np.arange(math.ceil(math.log2(until / grid.tmax)))
            t = np.append(grid.t, grid.tmax * np.outer(octaves, 1 + _FIFTH * np.arange(1, 6)))
            t = np.append(t[t < until * (1 - SAME_TIME)], until)
            t = t[thinned(t)]
        later, earlier = t[np.array(np.tril_indices(len(t)))]
        shift = np.maximum(0, later - grid.tmax * (1 + SAME_TIME)) > 0
        forgotten = shift & (later - earlier > grid.tmax * (REMEMBERED + SAME_TIME))
        moved = np.array([later, earlier]) - shift * (later - grid.tmax)
        rows = np.searchsorted(grid.t, moved - SAME_TIME * grid.lengths[0] - _ROUND_OFF * later)
        points = triangle_position(*rows.clip(max=grid.steps))
        units = self.units(value, grid, judging=True)
        error = error[:, points] + shift * (drift * units + left * (later > earlier))
        value = value[:, points]
        value[: 2 * len(self.blocks.pairs), forgotten] = 0
        return Estimate(grid.through(t), value, error)

    def quantities(self, estimate: Estimate, solutions: Sequence[Solution]) -> list[Quantity]:
        grid, value, error = estimate
        errors = (None,) * 3 if error is None else self.unknowns(error)
        response, covariance, mean = zip(self.unknowns(value), errors, strict=True)
        starts, axes = triangle_position(np.arange(grid.side), 0), ("pair", "t", "t2")

        def over_time(rows: Floats) -> Floats:
            return np.pad(rows[:, starts].real, ((0, self.blocks.count - len(rows)), (0, 0)))

        def symmetric(rows: Floats) -> Floats:
            return squares(rows, rows[self.blocks.modes.transposed].conj())

        return [
            Quantity("mean", ("mode", "t"), *mean).map(over_time),
            Quantity("covariance", axes, *covariance).map(symmetric),
            Quantity("response", axes, *response).map(lambda rows: squares(rows, None)),
        ]
