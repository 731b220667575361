"""Time grids, and the limit dt → 0 from several of them."""

import numpy as np
import pytest

from vrr_tn.time.extrapolation import limit
from vrr_tn.time.grid import end_weight
from vrr_tn.time.schemes import SCHEMES
from vrr_tn.time.spacing import log_times, thinned

CAUSAL, TWO_TIME = SCHEMES["causal"], SCHEMES["two_time"]


def polynomial(grid):
    """As [row, point]. Over lags, the earlier time is 0."""
    earlier = np.tril_indices(grid.steps + 1)[1] * (grid.line_axes == 2)
    x, y = grid.t[grid.later], grid.t[earlier if grid.line_axes == 2 else 0]
    return np.array([x**3 * y - 2 * y**4 + x - x**4, 1 + 0 * x])


@pytest.mark.parametrize("scheme", [CAUSAL, TWO_TIME])
def test_polynomials_are_resampled_exactly(scheme):
    coarse, fine = scheme.grid(1.0, 7), scheme.grid(1.0, 20)
    assert coarse.resample(polynomial(coarse), 20) == pytest.approx(polynomial(fine), abs=1e-12)


@pytest.mark.parametrize("scheme", [CAUSAL, TWO_TIME])
def test_the_limit_removes_two_powers_of_the_step(scheme):
    grids, (low, high) = [scheme.grid(1.0, n) for n in (8, 12, 16)], scheme.orders
    values = [polynomial(grid) * (1 + grid.dt**low - 3 * grid.dt**high) for grid in grids]
    value, error = limit(grids, values, scheme.orders, np.zeros(0), 20)
    assert value == pytest.approx(polynomial(scheme.grid(1.0, 20)), abs=1e-11)
    assert 1e-6 < error.max() < 1e-2


@pytest.mark.parametrize("damping", [1e-5, 1e-2, 1.0, 40.0])
def test_the_end_weight_makes_the_sum_of_a_decay_exact(damping):
    later = 1 / np.expm1(damping)  # Σ exp(-ν n dt) over n ≥ 1
    assert end_weight(damping) + later == pytest.approx(1 / damping, rel=1e-12)


def test_an_envelope_never_falls_and_starts_at_zero():
    bar = CAUSAL.grid(1.0, 8).envelope(np.array([[0.0, 2, 0, 3, 1]]), 0, np.linspace(0, 1, 5))
    assert bar.tolist() == [[0, 2, 2, 2, 2, 3, 3, 3, 3]]


def test_a_nested_grid_has_each_time_once_and_keeps_moments():
    grid = CAUSAL.grid(8.0, 1).growing(8, 64)
    assert (grid.steps, grid.nested, grid.t[1], grid.t[-1]) == (8, 3, 1 / 8, 8)
    assert (np.diff(grid.t) > 0).all()
    weights = np.random.default_rng(0).random(9) * (np.arange(9) <= 6)
    merged = grid.coarsening() @ weights
    assert merged.sum() == pytest.approx(weights.sum())
    assert merged @ (2 * np.arange(4)) == pytest.approx(weights @ np.arange(9))


def test_a_grid_with_knots_integrates_a_line_exactly():
    grid = TWO_TIME.grid(1.0, 1).through(np.array([0, 0.01, 0.5, 1, 2])).with_steps(12)
    weights = grid.dt * np.append(grid.weights[:-1], grid.weights[-1] / 2)
    assert weights @ (1 + grid.t) == pytest.approx(4)
    assert grid.t[grid.even_times()] == pytest.approx([0, 2 / 3, 4 / 3, 2])


@pytest.mark.parametrize("seed", range(5))
def test_the_gaps_of_logarithmic_times_never_shrink(seed):
    rng = np.random.default_rng(seed)
    tmax, rate = 10 ** rng.uniform(-3, 6, 2)
    own, uneven = log_times(tmax, rate), np.cumsum([0, *rng.random(200)])
    for t, end in (own, tmax), (uneven[thinned(uneven)], uneven[-1]):
        assert (t[0], t[-1]) == (0, end)
        assert (np.diff(t, 2) >= -1e-9 * t[2:]).all()
    assert own[1] * rate <= 1 / 8
    assert np.isin(own, log_times(tmax, 10 * rate)).all()
