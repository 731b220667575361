"""Richardson extrapolation to dt → 0, between grids that need not be nested."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats, Ints

#: Of an interpolating polynomial. Its error, of order dt⁸, lies below what extrapolation leaves.
_POINTS = 8
#: A decay that loses more than this share in its first step is too fast for a series in dt.
_STEEPEST_STEP = 0.3


def resample(values: Floats, steps: int, axes: int = 1, points: int = _POINTS) -> Floats:
    """The last axes on a grid of `steps` over the same span, by local polynomials.

    A spline from scipy is about as accurate. But it carries a kink, or a value that has blown up,
    along the whole axis, and importing it would slow the start of every run.
    """
    for axis in range(-axes, 0):
        nodes, weights = _lagrange(values.shape[axis] - 1, steps, points)
        moved = np.moveaxis(values, axis, -1)
        total = np.zeros((*moved.shape[:-1], steps + 1))
        for node, weight in zip(nodes, weights, strict=True):
            total += moved[..., node] * weight
        values = np.moveaxis(total, -1, axis)
    return values


@lru_cache(maxsize=32)
def _lagrange(old: int, new: int, points: int) -> tuple[Ints, Floats]:
    count = min(points, old + 1)
    x = np.arange(new + 1) * old / new
    nodes = np.clip(x.astype(int) - count // 2 + 1, 0, old + 1 - count) + np.c_[:count]
    weights = np.ones(nodes.shape)
    for i in range(count):
        for j in range(count):
            weights[i] *= (x - nodes[j]) / (i - j) if i != j else 1
    return nodes, weights


def extrapolate(grids: Sequence[Floats], orders: Sequence[int]) -> Floats:
    """The limit on the last, finest grid, with one power of dt removed for each other grid."""
    dt = 1 / np.array([grid.shape[-1] - 1 for grid in grids])
    return combine(grids, weights_for(dt ** np.array(orders)[:, None]))


def weights_for(terms: Floats) -> Floats:
    """Of the grids, to remove as many of the error's terms as they can. These are [term, grid]."""
    count = terms.shape[1]
    rows = np.vstack([np.ones(count), (terms / terms[:, -1:])[: count - 1]])
    return np.linalg.solve(rows, np.arange(count) == 0)


def combine(grids: Sequence[Floats], weights: Floats, axes: int = 1) -> Floats:
    """On the last, finest grid. The weights add up to 1.

    Only differences between grids are interpolated from coarse to fine, so that the error of
    interpolating is small times small.
    """
    total, finest = grids[-1].copy(), grids[-1].shape[-1] - 1
    for grid, weight in zip(grids[:-1], weights, strict=False):
        steps = grid.shape[-1] - 1
        total += weight * resample(grid - resample(grids[-1], steps, axes), finest, axes)
    return total


def combine_kinked(grids: Sequence[Floats], weights: Floats, points: int) -> Floats:
    """The same from the times that grids share, with polynomials through so many `points`."""
    total, finest = grids[-1].copy(), grids[-1].shape[-1] - 1
    for grid, weight in zip(grids[:-1], weights, strict=False):
        shared = math.gcd(grid.shape[-1] - 1, finest)
        difference = resample(grid, shared) - resample(grids[-1], shared)
        total += weight * resample(difference, finest, points=points)
    return total


def resolved(decay: Floats) -> np.ndarray:
    """Whether a grid follows each of these decays, as [..., time], well enough to extrapolate."""
    return np.abs(decay[..., 1] - decay[..., 0]) <= _STEEPEST_STEP * np.abs(decay[..., 0])


def limit_where_smooth(
    grids: Sequence[Floats], orders: Sequence[int], steps: int, smooth: Any
) -> Floats:
    """On `steps`: the limit where `smooth`, and elsewhere the finest grid, which cannot ring."""
    limit = resample(extrapolate(grids, orders), steps)
    return np.where(smooth, limit, resample(grids[-1], steps, points=2))
