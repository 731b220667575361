"""A first guess at a layer, from polynomials through the layers before it."""

import math
from functools import cache

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.tensor.grid import Grid

#: Layers that a guess draws on. More would magnify what the iteration left unconverged.
_MOST_LAYERS = 6


def next_lag(values: Floats, n: int) -> Floats:
    """values[:, n] from those before, as one column. Lag 0 has other weights, and is left out."""
    count = min(_MOST_LAYERS, max(n - 1, 1))
    return values[:, n - count : n] @ _weights(count)[::-1, None] if n else values[:, :1]


def next_layer(vertex: Floats, grid: Grid, n: int) -> Floats:
    """Layer n of a vertex, as [block, point].

    The vertex jumps at x = y and has half its weight on the axes. So the half of a layer that
    is next to an axis is continued along that axis, and the other half along the diagonal.
    """
    count = min(_MOST_LAYERS, (n - 1) // 2)
    if count < 1 or not len(vertex):
        return np.zeros((len(vertex), 2 * n + 1))
    back, other = np.arange(1, count + 1)[:, None], np.arange(n + 1)
    latest, other = n - back, other - back * (2 * other > n)
    points = np.hstack([grid.position(latest, other), grid.position(other[:, :n], latest)])
    return _weights(count) @ vertex.take(points, axis=1)


@cache
def _weights(count: int) -> Floats:
    """Of the values 1, 2, … steps back."""
    return np.array([(-1.0) ** (k + 1) * math.comb(count, k) for k in range(1, count + 1)])
