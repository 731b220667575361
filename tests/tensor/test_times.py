"""Regions of times, the grids that store them, and the frequencies that replace them."""

import itertools

import numpy as np
import pytest

from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.keys import Keys
from vrr_tn.tensor.network import Leaf, Network
from vrr_tn.tensor.region import ORIGIN, Region
from vrr_tn.tensor.spectral.schedule import route


def test_a_region_knows_the_bounds_that_others_imply():
    region = Region([("t", "s", 0, 1), ("s", ORIGIN, 0, 1), ("t", ORIGIN, 0, 1)])
    assert str(region) == "0 ≤ t-s ≤ n, 0 ≤ s ≤ n, 0 ≤ t ≤ n"
    assert region.count(["t", "s"], 10) == 11 * 12 / 2
    assert Region([("t", "s", 0, 1), ("s", ORIGIN, 0, 1)]).span("t") == (0, 2)


@pytest.mark.parametrize("seed", range(8))
def test_region_counts_its_points(seed):
    rng = np.random.default_rng(seed)
    names = [ORIGIN, "a", "b", "c", "d"]
    gaps = [(name, ORIGIN, -int(rng.integers(2)), 1) for name in names[1:]]
    for i, j in rng.permutation(list(itertools.combinations(range(1, 5), 2)))[:4]:
        gaps.append((names[j], names[i], -int(rng.integers(2)), 1))
    steps = 6
    times = dict(zip(names, [0, *(np.indices((2 * steps + 1,) * 4) - steps)], strict=True))
    inside = np.all(
        [
            (times[a] - times[b] >= low * steps) & (times[a] - times[b] <= high * steps)
            for a, b, low, high in gaps
        ],
        axis=0,
    )
    assert Region(gaps).count(names[1:], steps) == inside.sum()
    assert Region(gaps).count(["a", "c"], steps) == inside.any(axis=(1, 3)).sum()


@pytest.mark.parametrize(("line_axes", "axes"), [(1, 2), (2, 2), (2, 3)])
def test_a_layer_is_stored_in_one_piece(line_axes, axes):
    grid = Grid(4, earliest=0, layered=True, line_axes=line_axes)
    times = np.indices((grid.side,) * axes).reshape(axes, -1)
    for n in grid.layers:
        part = grid.points(range(n, n + 1), axes)
        positions = grid.position(*times[:, times.max(axis=0) == n])
        assert sorted(positions) == list(range(part.start, part.stop))


def test_frequency_is_conserved_round_a_loop():
    """out(t) = Σ_s A(s) B(t - s) C(t): A and B carry one frequency, and C the rest."""
    one = Keys((), np.zeros((1, 0), int))
    axes = [("s", ORIGIN), ("t", "s"), ("t", ORIGIN)]
    leaves = tuple(
        Leaf(one, np.ones(1).view, source=axis, blocks=np.zeros(1, int), axes=(axis,))
        for axis in axes
    )
    routing = route(Network(leaves, Region((*axis, -1, 1) for axis in axes), one, ("t",)))
    assert [flow.tolist() for flow in routing.flows.values()] == [[[1, -1]], [[1, -1]], [[0, 1]]]
    assert (routing.loops, routing.reach) == (1, 3)
