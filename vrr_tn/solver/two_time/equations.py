"""The mean, R and C of a model out of equilibrium, from Σ.

All are stored over t ≥ t′. The rows of a `response` are R, then C, then the mean at t if the model
can have one. Those of Σ are, for each pair of modes, its memory and its noise.
"""

from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.evaluator import Evaluator
from vrr_tn.compiler.plan import Plan
from vrr_tn.solver import prediction
from vrr_tn.solver.state import Fields
from vrr_tn.solver.two_time.dyson import Groups
from vrr_tn.solver.two_time.grids import evolution_of
from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.rows import add_up, lookup

#: A vertex at t = 0 has half its weight. Each of its three lines carries a third of that factor.
_AT_START = 0.5 ** (1 / 3)
#: A mode's size counts as this share of the largest at least, since some have no variance.
_LEAST_SIZE = 1e-8


class Parts(NamedTuple):
    response: Floats
    covariance: Floats
    mean: Floats  # no rows, if the symmetry allows none


def parts(blocks: Blocks, response: Floats) -> Parts:
    return Parts(*np.split(response, [len(blocks.pairs), 2 * len(blocks.pairs)]))


def shapes(plan: Plan, grid: Grid) -> list[tuple[int, int]]:
    """Of the fields on a whole grid."""
    blocks, points = plan.blocks, grid.lags(grid.layers).stop
    rows, means = 2 * len(blocks.pairs), 0 if blocks.has_irreps else blocks.count
    vertex = len(blocks.vertex) if plan.dressed else 0
    return [(rows + means, points), (vertex, grid.side**3), (rows, points)]


def mode_sizes(blocks: Blocks, response: Floats) -> Floats:
    """Each mode's unit: the root of its largest variance, or its largest mean if none has any."""
    _, covariance, mean = parts(blocks, response)
    variances = np.abs(covariance[blocks.own_pairs]).max(axis=1)
    if len(mean) and not variances.any():
        variances = np.abs(mean).max(axis=1) ** 2
    return np.sqrt(np.maximum(variances, _LEAST_SIZE**2 * variances.max() or 1.0))


def units(blocks: Blocks, response: Floats, least: Floats | float = 0.0) -> Floats:
    """For each row, from the sizes of its modes. A larger R or mean is its own unit.

    `least` is the share of the largest size that each mode counts as at least.
    """
    size, (a, b) = mode_sizes(blocks, response), blocks.pairs[:, [0, -1]].T
    size = np.maximum(size, least * size.max())
    natural = np.concatenate([size[a] / size[b], size[a] * size[b], size])
    return np.maximum(natural[: len(response)], np.abs(response).max(axis=1))


def largest_share(blocks: Blocks, shares: Floats) -> float:
    """Among the rows of C and of the mean. No accuracy is promised for R."""
    return float(shares[len(blocks.pairs) :].max())


def in_rates(rows: Ints, values: Floats, size: Floats) -> Floats:
    """The sizes of a vertex's blocks, for modes that are scaled to a `size` of 1."""
    return np.abs(values) * (size[rows[:, :3]] ** (1 - 2 * rows[:, 3:])).prod(axis=1)


class OutOfEquilibrium:
    """It marches, so a window that is solved is one layer."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._plan, self._grid, blocks = evaluator.plan, evaluator.grid, evaluator.plan.blocks
        evolution = evolution_of(self._plan)
        self._blocks, self._evolution, pairs = blocks, evolution, blocks.pairs
        self._groups = [
            Groups(rows, pairs, evolution, self._grid.steps, evaluator.dt)
            for rows in blocks.group_rows
        ]
        self._transposed = lookup(pairs[:, ::-1], pairs)
        triads, values = blocks.gamma
        felt = slice(0 if blocks.has_irreps else None)  # the couplings through which a mean acts
        self._triads, self._values = triads[felt], values[felt]
        #: The pairs of each coupling's first two legs, and of its last two; -1 if they never mix.
        self._moved, self._sources = (
            lookup(self._triads[:, legs], pairs[:, [0, -1]]) for legs in ([0, 1], [1, 2])
        )
        #: Of the layers that are settled: their number, what they hand on to the next mean, and
        #: the largest value of each row.
        self._settled, self._carried = 0, np.zeros(blocks.count)
        self._largest = np.zeros(shapes(self._plan, self._grid)[0][0])

    def solve(self, window: range, diagrams: Floats, response: Floats) -> tuple[Floats, Floats]:
        self_energy = diagrams / _endings(window.start) ** 2
        return self._solved(window.start, self_energy, response), self_energy

    def _solved(self, n: int, self_energy: Floats, guess: Floats) -> Floats:
        solved = np.zeros_like(guess)
        response, covariance, mean = parts(self._blocks, solved)
        if len(mean):
            mean[:] = (self._next_mean(guess) if n else self._evolution.mean)[:, None]
        local = self._local(mean)
        for groups in self._groups:
            rows = groups.solve(n, _sigma(groups, self_energy), local[groups.rows])
            response[groups.rows], covariance[groups.rows] = (row.swapaxes(2, 3) for row in rows)
        return solved

    def _local(self, mean: Floats) -> Floats:
        """γ·m for each pair of modes."""
        felt = self._values * mean[self._triads[:, 2], -1]
        return add_up(self._moved + 1, felt, len(self._blocks.pairs) + 1)[1:]

    def _mean_force(self, response: Floats) -> Floats:
        """f + ½ γ (m m + C(t, t))."""
        _, covariance, mean = parts(self._blocks, response[:, -1])
        products = mean[self._triads[:, 1:]].prod(axis=1) + np.append(covariance, 0)[self._sources]
        quadratic = add_up(self._triads[:, 0], self._values * products / 2, len(mean))
        return self._evolution.force + quadratic

    def _times(self, name: str, vector: Floats) -> Floats:
        """One of the linear step's matrices, times a value for each mode."""
        product = np.zeros_like(vector)
        for groups in self._groups:
            matrix = getattr(groups.step, name)
            product[groups.modes] = np.einsum("gab,gb->ga", matrix, vector[groups.modes])
        return product

    def _next_mean(self, guess: Floats) -> Floats:
        return self._carried + self._times("new", self._mean_force(guess))

    def lines(self, window: range, response: Floats) -> Floats:
        first, layers = self._grid.lags(window).start, []
        for n in window:
            start = self._grid.lags(range(n, n + 1)).start - first
            forward, covariance, _ = parts(
                self._blocks, response[:, start : start + n + 1] * _endings(n)
            )
            forward[:, n] /= 2
            lines = np.zeros((len(forward), 3, 2 * n + 1))
            lines[:, 0, : n + 1], lines[:, 0, n + 1 :] = (
                covariance,
                covariance[self._transposed, :n],
            )
            lines[:, 1, : n + 1] = forward
            lines[:, 2, n], lines[:, 2, n + 1 :] = (
                forward[self._transposed, at] for at in (n, slice(n))
            )
            layers.append(lines)
        return np.concatenate(layers, axis=2)

    def accept(self, window: range, fields: Fields) -> None:
        """Nothing: `guess` settles the layers before its own."""

    def _settle(self, fields: Fields, n: int) -> None:
        layer = fields.part(self._grid, range(n, n + 1))
        response, _, mean = parts(self._blocks, layer.response)
        local = self._local(mean)
        for groups in self._groups:
            row = response[groups.rows].swapaxes(2, 3)
            groups.settle(n, row, _sigma(groups, layer.self_energy), local[groups.rows])
        self._largest = np.maximum(self._largest, np.abs(layer.response).max(axis=1))
        if len(mean):
            forced = self._times("old", self._mean_force(layer.response))
            self._carried = self._times("decay", mean[:, -1]) + forced

    def guess(self, fields: Fields, layer: int, like: Fields | None) -> Fields:
        for n in range(self._settled, layer):
            self._settle(fields, n)
        self._settled = layer
        self_energy = prediction.next_row(fields.self_energy, layer)
        last = prediction.next_row(fields.response, layer, only_last=True)
        response = self._solved(layer, self_energy, np.tile(last, layer + 1))
        return Fields(
            response, prediction.next_shell(fields.correction, self._grid, layer), self_energy
        )

    def distance(self, old: Fields, new: Fields) -> float:
        """The largest change, with each mode in units of its own largest size so far."""
        blocks = self._blocks
        largest = np.maximum(self._largest, np.abs(new.response).max(axis=1))[:, None]
        change = (np.abs(new.response - old.response).max(axis=1) / units(blocks, largest)).max()
        if not len(new.correction):
            return float(change)
        size = mode_sizes(blocks, largest)
        moved, added = (
            in_rates(blocks.vertex, np.abs(own).sum(axis=1), size).max()
            for own in (new.correction - old.correction, new.correction)
        )
        bare = in_rates(*blocks.bare, size).max(initial=0)
        return float(np.maximum(change, moved / (max(added, bare) or 1.0)))


def _endings(n: int) -> Floats:
    """The factor of a line from layer n to each time, for its ends at t = 0."""
    factors = np.where(np.arange(n + 1), 1.0, _AT_START)
    return factors * factors[n]


def _sigma(groups: Groups, self_energy: Floats) -> tuple[Floats, Floats]:
    """A row of the memory and one of the noise."""
    memory, noise = (self_energy[2 * groups.rows + spin].swapaxes(2, 3) for spin in (0, 1))
    return np.ascontiguousarray(memory), noise
