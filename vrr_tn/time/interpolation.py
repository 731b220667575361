"""Interpolation of functions of one time, and of functions of two times t ≥ t′.

A function of t ≥ t′ is stored row by row, in the order of `np.tril_indices`. It has a kink or a
jump at t = t′, so no interpolation crosses that line.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from vrr_tn.arrays import Floats, Ints

#: Two times are the same if they agree to this share of the span, which allows for round-off.
SAME_TIME = 1e-9
#: Points of an interpolating polynomial. Its error, of order dt⁸, is below that of extrapolation.
POINTS = 8
#: The same along each side of a triangle, where a polynomial needs many more values.
TRIANGLE_POINTS = 7
_CUBIC = 3


def resample(values: Floats, steps: int, axes: int = 1, points: int = POINTS) -> Floats:
    """Move the last `axes` to an even grid of `steps` over the same span, by local polynomials.

    A spline from scipy is about as accurate. But it carries a kink, or a value that has blown up,
    along the whole axis, and importing it would slow the start of every run.
    """
    for axis in range(-axes, 0):
        old = values.shape[axis] - 1
        t, onto = np.arange(old + 1.0), np.arange(steps + 1) * old / steps
        values = np.moveaxis(at_times(np.moveaxis(values, axis, -1), t, onto, points), -1, axis)
    return values


def at_times(values: Floats, t: Floats, onto: Floats, points: int = POINTS) -> Floats:
    """Move the last axis from the times `t` to others, by polynomials through the nearest."""
    count = min(points, len(t))
    first = np.searchsorted(t, onto, "right") - count // 2
    nodes = first.clip(0, len(t) - count) + np.c_[:count]
    near, total = t[nodes], np.zeros((*values.shape[:-1], len(onto)), np.result_type(values, float))
    for i in range(count):
        others = np.delete(near, i, axis=0)
        total += values[..., nodes[i]] * ((onto - others) / (near[i] - others)).prod(axis=0)
    return total


def triangle_steps(points: int) -> int:
    """The number of steps of a function of t ≥ t′ that is stored on so many points."""
    return (math.isqrt(8 * points + 1) - 3) // 2


def triangle_position(later: Ints, earlier: Ints | int) -> Ints:
    """Where a function of t ≥ t′ stores the points with these indices."""
    return np.asarray(later * (later + 1) // 2 + earlier, np.int64)


def resample_triangle(values: Floats, steps: int, points: int = TRIANGLE_POINTS) -> Floats:
    """Move a function of t ≥ t′, as [row, point], to a grid of `steps` over the same span."""
    old = triangle_steps(values.shape[1])
    x, y = np.tril_indices(steps + 1)
    if old % steps == 0:
        return values[:, triangle_position(x * (old // steps), y * (old // steps))]
    degree, u, v = min(points - 1, old), x * old / steps, y * old / steps
    # The corner of a small triangle of the old grid, which has the point near its middle.
    i = np.clip(np.rint(u - 2 * degree / 3).astype(int), 0, old - degree)
    j = np.clip(np.rint(v - degree / 3).astype(int), 0, i)
    u, v = u - i, v - j
    sides = [_binomials(own, degree) for own in (degree - u, u - v, v)]
    total = np.zeros((len(values), len(x)), np.result_type(values, float))
    for a, b in zip(*np.tril_indices(degree + 1), strict=True):
        weights = sides[0][degree - a] * sides[1][a - b] * sides[2][b]
        total += weights * values[:, triangle_position(i + a, j + b)]
    return total


def _binomials(x: Floats, most: int) -> Floats:
    """x choose k, as [k, point]: the factors of Lagrange's polynomials on a triangle."""
    k = np.arange(most, dtype=float)[:, None]
    return np.vstack([np.ones_like(x), (x - k) / (k + 1)]).cumprod(axis=0)


def squares(values: Floats, beyond: Floats | None) -> Floats:
    """Unpack to [row, t, t′], with `beyond` at the mirrored points t < t′, or else zeros."""
    side = triangle_steps(values.shape[1]) + 1
    later, earlier = np.tril_indices(side)
    full = np.zeros((len(values), side, side), values.dtype)
    if beyond is not None:
        full[:, earlier, later] = beyond
    full[:, later, earlier] = values
    return full


def common_grid(first: Floats, second: Floats) -> Floats:
    """The times that both grids reach, from whichever is the coarser there.

    So no grid is interpolated across a step that the other resolves.
    """
    if is_even(first) and is_even(second):
        t = max(first, second, key=lambda t: t[-1] / (len(t) - 1))
    else:
        shared = _held(second, first)
        own = first[shared | (_step_at(first, first) >= _step_at(second, first))]
        coarser = _step_at(second, second) > _step_at(first, second)
        t = np.union1d(own, second[coarser & ~_held(first, second)])
    return t[t <= min(first[-1], second[-1]) * (1 + SAME_TIME)]


def is_even(t: Floats) -> bool:
    return bool(np.allclose(t, np.linspace(0, t[-1], len(t)), 0, SAME_TIME * t[-1]))


def _step_at(t: Floats, times: Floats) -> Floats:
    """The step of the grid `t` that holds each time, or ends at it."""
    return np.diff(t)[np.searchsorted(t, times).clip(1, len(t) - 1) - 1]


def _nearest(t: Floats, onto: Floats) -> Ints:
    return np.searchsorted(t, onto * (1 - SAME_TIME)).clip(max=len(t) - 1)


def _held(t: Floats, onto: Floats) -> np.ndarray:
    """Which of the times `onto` the grid has. Each is its own scale, as they may span decades."""
    return np.isclose(t[_nearest(t, onto)], onto, SAME_TIME, 0)


def regrid(values: Floats, t: Floats, onto: Floats, degree: int = _CUBIC) -> Floats:
    """Interpolate `values`, whose every axis runs over `t`, to the times `onto`, by a spline."""
    if holds_times(t, onto):
        return values[np.ix_(*[_nearest(t, onto)] * values.ndim)]
    from scipy.interpolate import make_interp_spline  # slow to import, and often not needed

    for axis in range(values.ndim):
        spline = make_interp_spline(
            t, values, min(degree, len(t) - 1), axis=axis, check_finite=False
        )
        values = spline(onto)
    return values


def combined_error(errors: list[tuple[Floats | None, Floats]], onto: Floats) -> Floats | None:
    """The errors, each given with its times, added in quadrature; None if none is given."""
    given = [regrid(error, t, onto, degree=1) for error, t in errors if error is not None]
    return np.hypot.reduce(given, initial=0) if given else None


def holds_times(t: Floats, onto: Floats) -> bool:
    """Whether the grid `t` has all the times `onto`."""
    return bool(_held(t, onto).all())


def interpolate(
    values: Floats, t: Floats, onto: Floats, degree: int = _CUBIC, *, triangular: bool
) -> Floats:
    """Move [row, t, …] from one even grid to another, and return it as [row, point].

    If it is `triangular`, the points are those with t ≥ t′, and `t` must have the last of `onto`.
    A value that is not finite may spread over its whole row.
    """
    if not triangular:
        return np.array([regrid(row, t, onto, degree).ravel() for row in values])
    places = _nearest(t, onto)
    if holds_times(t, onto):
        return values[:, *places[np.array(np.tril_indices(len(onto)))]]
    later, earlier = np.tril_indices(places[-1] + 1)
    return resample_triangle(values[:, later, earlier], len(onto) - 1, degree + 1)


def _places(t: Floats, onto: Floats) -> Floats:
    """The positions of these times in `t`, with a fraction for those that it lacks."""
    return np.where(_held(t, onto), _nearest(t, onto), np.interp(onto, t, np.arange(len(t))))


def at_points(
    values: Floats, t: Floats, where: Sequence[Floats], points: int = _CUBIC + 1
) -> tuple[Floats, Floats]:
    """Interpolate [row, t] or [row, t, t′] on any grid, by polynomials through nearby points.

    `where` holds the times along each axis. Returns the values as [row, point], and their distance
    from polynomials of one degree less. A map may have a kink or a narrow ridge along t = t′, so no
    polynomial crosses that line. The distance is infinite where one would have to.
    """
    if len(where) == 1:
        value, rougher = (
            sum(w * values[:, i] for i, w in _stencil(t, where[0], 0, len(t) - 1, points, fewer))
            for fewer in (0, 1)
        )
        return np.asarray(value), np.abs(value - rougher)
    x, y = where
    later, earlier = np.maximum(x, y), np.minimum(x, y)
    above, below = np.floor(_places(t, later)), np.ceil(_places(t, earlier))
    split = ((above + below) // 2).astype(int)
    value, rougher = (
        sum(
            u * v * values[:, np.where(x >= y, i, j), np.where(x >= y, j, i)]
            for (i, u), (j, v) in itertools.product(
                _stencil(t, later, split, len(t) - 1, points, fewer),
                _stencil(t, earlier, 0, split, points, fewer),
            )
        )
        for fewer in (0, 1)
    )
    along, its_distance = at_points(values.diagonal(axis1=1, axis2=2), t, [x], points)
    distance = np.where(above >= below, np.abs(value - rougher), np.inf)
    return np.where(x == y, along, value), np.where(x == y, its_distance, distance)


def _stencil(
    t: Floats, onto: Floats, low: Ints | int, high: Ints | int, points: int, fewer: int
) -> Iterator[tuple[Ints, Floats]]:
    """Lagrange's nodes and weights, for up to `points` less `fewer` nodes from `low` to `high`."""
    place = _places(t, onto)
    onto = np.where(place % 1 == 0, t[place.astype(int)], onto)
    count = np.maximum(np.minimum(points, high - low + 1) - fewer, 1)
    first = np.clip(np.rint(place - (count - 1) / 2).astype(int), low, high + 1 - count)
    nodes = [first + np.minimum(n, count - 1) for n in range(points - fewer)]
    for n, node in enumerate(nodes):
        weight = np.ones(len(onto)) * (n < count)
        for m, other in enumerate(nodes):
            used = (m < count) & (other != node)
            weight *= np.divide(onto - t[other], t[node] - t[other], np.ones(len(onto)), where=used)
        yield node, weight
