"""The first guess at a layer of a march, from polynomials through the layers before it."""

import math
from functools import cache

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.grid import Grid
from vrr_tn.time.interpolation import triangle_position

#: Layers that a guess draws on, at most.
_MOST_LAYERS = 7
#: And over two or three times, where each is expensive to gather.
_MOST_TWO_TIME_LAYERS = 4
#: A series of differences is cut at the first that is this many times the one before.
#: From there on they show a step that is too long, or what the iteration left unconverged.
_SHRINKING = 1.1


def next_lag(values: Floats, n: int) -> Floats:
    """values[:, n] from those before, as one column. Lag 0 has other weights, and is left out."""
    count = min(_MOST_LAYERS, max(n - 1, 1))
    return _continued(values[:, n - count : n][:, ::-1, None]) if n else values[:, :1]


def next_vertex(vertex: Floats, grid: Grid, n: int) -> Floats:
    """Layer n of a vertex, as [block, point].

    The vertex jumps at x = y and has half its weight on the axes. So the half of a layer that
    is next to an axis is continued along that axis, and the other half along the diagonal.
    """
    count = min(_MOST_LAYERS, (n - 1) // 2)
    if count < 1 or not len(vertex):
        return np.zeros((len(vertex), 2 * n + 1), vertex.dtype)
    back, other = np.arange(1, count + 1)[:, None], np.arange(n + 1)
    latest, other = n - back, other - back * (2 * other > n)
    points = np.hstack([grid.position(latest, other), grid.position(other[:, :n], latest)])
    return _continued(vertex.take(points, axis=1))


def next_row(values: Floats, n: int, *, only_last: bool = False) -> Floats:
    """Row n of a function of t ≥ t′, or only its value at t′ = t."""
    wanted = np.arange(n * only_last, n + 1)
    later, earlier = _traced(n, np.full_like(wanted, n), wanted)
    return _continued_alike(values.take(triangle_position(later, earlier), axis=1))


def next_three_time_vertex(vertex: Floats, grid: Grid, n: int) -> Floats:
    """Layer n of a vertex over three times."""
    if not len(vertex):
        return np.zeros((0, (n + 1) ** 3 - n**3))
    times = np.indices((n + 1,) * 3).reshape(3, -1)
    times = times[:, np.argsort(grid.position(*times))[n**3 :]]
    return _continued_alike(vertex.take(grid.position(*_traced(n, *times)), axis=1))


def _traced(n: int, *times: Ints) -> list[Ints]:
    """As [steps back, point]. Late times go back with the layer, and early ones stay."""
    back = np.arange(1, max(1, min(_MOST_TWO_TIME_LAYERS, (n - 1) // 2)) + 1)[:, None]
    return [np.maximum(0, own - back * (2 * own > n)) for own in times]


def _continued_alike(history: Floats) -> Floats:
    """With one order for all blocks. Where modes are strongly correlated, blocks nearly cancel,
    and so must the errors of their guesses."""
    weights = _differences(history.shape[1])
    sizes = np.diag(
        weights @ np.einsum("bkp,blp->kl", history, history.conj(), optimize=True).real @ weights.T
    )
    useful = np.ones(len(sizes))
    useful[2:] = np.cumprod(sizes[2:] < _SHRINKING**2 * sizes[1:-1])
    return (useful @ weights) @ history


def _continued(history: Floats) -> Floats:
    """Newton's backward differences, from [block, steps back, point] to [block, point]."""
    weights = _differences(history.shape[1])
    terms = weights @ history
    sizes = np.einsum("bkp,bkp->bk", terms, terms.conj()).real
    useful = np.ones(sizes.shape)
    useful[:, 2:] = np.cumprod(sizes[:, 2:] < _SHRINKING**2 * sizes[:, 1:-1], axis=1)
    return (useful[:, None] @ terms)[:, 0]


@cache
def _differences(count: int) -> Floats:
    """The weights of the values 1, 2, … steps back, in each order of difference."""
    return np.array([[(-1.0) ** j * math.comb(k, j) for j in range(count)] for k in range(count)])
