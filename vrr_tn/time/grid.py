"""`TimeGrid`: the times of a run, its quadrature weights, and moving values between grids."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.grid import Grid
from vrr_tn.time.interpolation import (
    POINTS,
    SAME_TIME,
    TRIANGLE_POINTS,
    resample,
    resample_triangle,
    triangle_position,
    triangle_steps,
)

#: How many times shorter the steps of each nested grid are than those of the grid that holds it.
NESTING = 2
#: Extrapolated results hold the multiples of tmax over this, so that any two can be compared.
REPORTED_STEPS = 20
#: The most even steps at which a run on nested grids is reported.
_MOST_REPORTED = 400
#: The share of a level that is done without, since a further one would be nearly wasted.
_ROUNDED_DOWN = 0.1
#: A ν dt that stands in for 0, and one below which a closed form would lose its digits.
_NO_DAMPING, _SERIES_BELOW = 1e-100, 1e-3


@dataclass(frozen=True)
class TimeGrid(Grid):
    """The times from 0 to `tmax`. `Grid` says where each point is stored.

    A propagator on it is [row, point], over the lags t ≥ 0 or over the times t ≥ t′.
    """

    tmax: float = 1.0
    #: Whether the quadrature is fitted to fast linear terms: to the damping in equilibrium, and
    #: out of it to the terms through which the mean acts.
    stiff: bool = False
    #: Over two times: whether Σ near t = t′ is weighed for the damping of its lines.
    fitted: bool = False
    #: Over lags: the number of finer grids, one within the other, that give this one its first
    #: layers. Each of these *levels* has as many steps as this one, over half the span of the next.
    nested: int = 0
    #: Over two times: times from 0 to 1, in units of tmax, with the same number of equal steps
    #: between any two. Without them, all steps are equal.
    knots: tuple[float, ...] = ()

    @property
    def dt(self) -> float:
        """The mean step, of the outermost level."""
        return self.tmax / self.steps

    @cached_property
    def t(self) -> Floats:
        """All times, each once."""
        if self.nested:
            return self.joined([level.t for level in self.levels()])
        if not (self.knots and self.steps):
            return np.linspace(0, self.tmax, self.steps + 1)
        place = np.arange(self.steps + 1) * (len(self.knots) - 1) / self.steps
        return self.tmax * np.interp(place, np.arange(len(self.knots)), self.knots)

    @cached_property
    def lengths(self) -> Floats:
        """The length of each step."""
        if not self.knots:
            return np.full(self.steps, self.dt)
        each = self.steps // (len(self.knots) - 1)
        return np.repeat(np.diff(self.knots) * self.tmax / each, each)

    @cached_property
    def weights(self) -> Floats:
        """Those of the trapezoidal rule, in units of `dt`, as if the grid went on beyond tmax."""
        padded = np.concatenate([[0], self.lengths, self.lengths[-1:]]) / self.dt
        return (padded[1:] + padded[:-1]) / 2

    @property
    def later(self) -> Ints:
        """For each point of a propagator, the index of its lag, or of its later time."""
        side = len(self.t)
        return np.arange(side) if self.line_axes == 1 else np.tril_indices(side)[0]

    def with_steps(self, steps: int) -> Self:
        """A finer or coarser grid over the same span."""
        return replace(self, steps=steps)

    def first(self, steps: int) -> "TimeGrid":
        """The first steps of this grid."""
        if self.knots and 0 < steps < self.steps:
            return self.through(self.t[: steps + 1])
        return replace(self, steps=steps, tmax=self.tmax * (steps / self.steps))

    def through(self, t: Floats) -> "TimeGrid":
        """A grid like this one, with just these times."""
        knots = tuple((t / t[-1]).tolist()) if len(t) > 1 else ()
        return replace(self, steps=len(t) - 1, tmax=float(t[-1]), knots=knots, nested=0)

    def even_times(self) -> Ints:
        """The positions of the most times that are evenly spaced from 0, and go on to the end."""
        t = self.t
        if not self.knots or not self.steps:
            return np.arange(len(t))
        for step in t[1:][t[1:] >= (1 - SAME_TIME) * self.lengths.max()]:
            wanted = step * np.arange(math.floor(self.tmax / step + SAME_TIME) + 1)
            found = np.searchsorted(t, wanted - SAME_TIME * step).clip(max=self.steps)
            if np.allclose(t[found], wanted, 0, SAME_TIME * self.tmax):
                break
        return found

    def picked(self, values: Floats, times: Ints) -> Floats:
        """A propagator at some of the grid's times."""
        if self.line_axes == 1:
            return values[:, times]
        later, earlier = np.tril_indices(len(times))
        return values[:, triangle_position(times[later], times[earlier])]

    def from_step(self, values: Floats, first: int, axes: int) -> Floats:
        """Over two or three times: the layers before the last, with time counted from `first`."""
        if axes == 2:
            return self.picked(values, np.arange(first, self.steps))
        if not len(values):
            return values[:, : (self.steps - first) ** axes]
        times = np.indices((self.steps - first,) * axes).reshape(axes, -1)
        return values[:, self.position(*times + first)[np.argsort(self.position(*times))]]

    def steps_in(self, points: int) -> int:
        """The number of steps that a propagator with so many points covers."""
        return points - 1 if self.line_axes == 1 else triangle_steps(points)

    def reported(self) -> "TimeGrid":
        """The even grid of a result that is extrapolated from this one and coarser ones."""
        steps = min(self.steps << self.nested, max(self.steps, _MOST_REPORTED))
        steps = REPORTED_STEPS * math.ceil(steps / REPORTED_STEPS)
        return replace(self, steps=steps, nested=0, knots=())

    def has_step_of(self, other: "TimeGrid") -> bool:
        even = not (self.knots or other.knots)
        return even and math.isclose(self.dt, other.dt, rel_tol=SAME_TIME)

    def growing(self, each: float, fine: float) -> "TimeGrid":
        """A nested grid with about `each` steps in a level, that starts as one of `fine` steps."""
        steps = NESTING * round(each / NESTING)
        levels = math.ceil(math.log(fine / steps, NESTING) - _ROUNDED_DOWN)
        return replace(self, steps=steps, nested=max(1, levels))

    @property
    def level_count(self) -> int:
        return self.nested + 1

    def level(self, n: int) -> "TimeGrid":
        """One of the uniform grids that it is made of, counted from the innermost.

        A fast mode decays early, and so does every line and loop that holds it. Only those times
        need short steps. Later ones need just the moments of what came before.
        """
        return replace(self, tmax=self.tmax / NESTING ** (self.nested - n), nested=0)

    def levels(self) -> list["TimeGrid"]:
        return [self.level(n) for n in range(self.level_count)]

    @property
    def inherited(self) -> int:
        """The number of layers that a level takes from the one inside it."""
        return self.steps // NESTING

    def joined(self, levels: Sequence[Floats]) -> Floats:
        """Values at all times, from those on each level as [..., layer]."""
        first, last = self.inherited, NESTING * (self.inherited - 1)
        parts = [own[..., first * (n > 0) : last + 1] for n, own in enumerate(levels[:-1])]
        return np.concatenate([*parts, levels[-1][..., first * bool(parts) :]], axis=-1)

    def coarsening(self) -> Floats:
        """Hat functions, as [coarse time, time], that move weights to the next level outwards.

        They keep the sum of the weights and their mean time.
        """
        coarse = np.c_[: self.inherited]
        return np.maximum(0, 1 - np.abs(np.arange(self.steps + 1) / NESTING - coarse))

    def resample(self, values: Floats, steps: int, points: int | None = None) -> Floats:
        """Move a propagator, or a map [row, t2, t3], to `steps` over the same span.

        `points` is the number of values along an axis that each polynomial passes through.
        """
        if self.line_axes == 2:
            return resample_triangle(values, steps, points or TRIANGLE_POINTS)
        return resample(values, steps, values.ndim - 1, points or POINTS)

    def largest_by_time(self, values: Floats) -> Floats:
        """Reduce [row, point] to [row, time], by the largest value over the earlier time."""
        starts = np.searchsorted(self.later, np.arange(len(self.t)))
        return np.maximum.reduceat(values, starts, axis=1)

    @property
    def _first_faces(self) -> Ints:
        return np.concatenate([np.arange((n + 1) ** 2) + n**3 for n in self.layers])

    @property
    def saved_shape(self) -> tuple[int, ...]:
        """The shape of a block of the vertex in a file.

        Over two lags, that is [x, y]. Over three times, it is the points whose first leg is the
        latest, layer by layer. The rest follows from the symmetry of the vertex in its legs.
        """
        return (
            (self.side, self.side)
            if self.line_axes == 1
            else (sum((n + 1) ** 2 for n in self.layers),)
        )

    def saved(self, vertex: Floats, spins: int) -> Floats:
        """From a vertex as [block, point] to its form in a file, [triad, spins, *saved_shape]."""
        if not len(vertex):  # a bare closure may have so many steps that listing points is slow
            return np.zeros((0, spins, *self.saved_shape))
        part = self.unpacked(vertex) if self.line_axes == 1 else vertex[:, self._first_faces]
        return part.reshape(-1, spins, *self.saved_shape)

    def from_saved(self, saved: Floats) -> Floats:
        """The reverse of `saved`, with zeros at the points that a file leaves out."""
        blocks = saved.reshape(-1, *self.saved_shape)
        if self.line_axes == 1:
            return self.packed(blocks)
        vertex = np.zeros((len(blocks), self.side**3), saved.dtype)
        if len(blocks):
            vertex[:, self._first_faces] = blocks
        return vertex

    def envelope(self, error: Floats, ahead: int, t: Floats | None = None) -> Floats:
        """An error bar on the points of this grid, from an `error` [row, time] at any times `t`.

        An estimate passes through zero where the true error does not. So the bar is its running
        maximum, taken some of its own steps `ahead`. It is 0 at t = 0.
        """
        t = self.t if t is None else t
        index = (np.searchsorted(t, self.t * (1 - SAME_TIME)) + ahead).clip(max=len(t) - 1)
        return np.maximum.accumulate(error, axis=1)[:, index[self.later]] * (self.later > 0)


def mean_decay(damping: Floats) -> Floats:
    """The mean of exp(-νt) over one step, given ν dt."""
    z = np.maximum(damping, _NO_DAMPING)
    return -np.expm1(-z) / z


def end_weight(damping: Floats | float) -> Floats:
    """The weight of t = 0 that makes the sum of exp(-νt) over the grid equal its integral."""
    z = np.maximum(damping, _SERIES_BELOW)
    series = 1 / 2 - damping / 12
    return np.where(damping < _SERIES_BELOW, series, 1 / z + np.exp(-z) / np.expm1(-z))
