"""Interpolation of functions of one time, and of functions of two times t ≥ t′.

A function of t ≥ t′ is stored row by row, in the order of `np.tril_indices`. It has a kink or a
jump at t = t′, so no interpolation crosses that line.
"""

import math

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
    near, total = t[nodes], np.zeros((*values.shape[:-1], len(onto)))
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
    total = np.zeros((len(values), len(x)))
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
    full = np.zeros((len(values), side, side))
    if beyond is not None:
        full[:, earlier, later] = beyond
    full[:, later, earlier] = values
    return full


def common_grid(first: Floats, second: Floats) -> Floats:
    """The times of the coarser grid that both grids reach."""
    coarser = first if first[-1] / (len(first) - 1) >= second[-1] / (len(second) - 1) else second
    return coarser[coarser <= min(first[-1], second[-1]) * (1 + SAME_TIME)]


def regrid(values: Floats, t: Floats, onto: Floats, degree: int = _CUBIC) -> Floats:
    """Interpolate `values`, whose every axis runs over `t`, to the times `onto`, by a spline."""
    nearest = np.searchsorted(t, onto - SAME_TIME * t[-1]).clip(max=len(t) - 1)
    if np.allclose(t[nearest], onto, rtol=0, atol=SAME_TIME * t[-1]):
        return values[np.ix_(*[nearest] * values.ndim)]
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
    return bool((np.abs(t[:, None] - onto).min(axis=0) <= SAME_TIME * t[-1]).all())


def degree_between(t: Floats, onto: Floats, *, triangular: bool) -> int:
    """The degree that `interpolate` can use. Over t ≥ t′, cubics need grids that end together."""
    even = all(np.allclose(np.diff(x), x[1], 0, SAME_TIME * t[-1]) for x in (t, onto))
    return _CUBIC if not triangular or (even and holds_times(t, onto[-1:])) else 1


def interpolate(
    values: Floats, t: Floats, onto: Floats, degree: int, *, triangular: bool
) -> Floats:
    """Move [row, t, …] to the times `onto`, and return it as [row, point].

    If it is `triangular`, the points are those with t ≥ t′. A value that is not finite may spread
    over its whole row.
    """
    if not triangular:
        return np.array([regrid(row, t, onto, degree).ravel() for row in values])
    if degree == 1 or holds_times(t, onto):
        return _linear_on_triangles(values, t, onto)
    later, earlier = np.tril_indices(int(np.abs(t - onto[-1]).argmin()) + 1)
    return resample_triangle(values[:, later, earlier], len(onto) - 1, degree + 1)


def _linear_on_triangles(values: Floats, t: Floats, onto: Floats) -> Floats:
    """Each cell is cut in two planes along t - t′ = constant, so the kink lies on their edges."""
    cell, share = _cells(t, onto)
    later, earlier = np.tril_indices(len(onto))
    i, j, u, v = cell[later], cell[earlier], share[later], share[earlier]
    below = u >= v
    return (
        (1 - np.maximum(u, v)) * values[:, i, j]
        + np.abs(u - v) * values[:, i + below, j + ~below]
        + np.minimum(u, v) * values[:, i + 1, j + 1]
    )


def _cells(t: Floats, onto: Floats) -> tuple[Ints, Floats]:
    """The step of `t` in which each time lies, and how far into it."""
    place = np.interp(onto, t, np.arange(len(t)))
    place = np.where(np.abs(place - place.round()) <= SAME_TIME * len(t), place.round(), place)
    cell = place.astype(int).clip(max=len(t) - 2)
    return cell, place - cell
