"""Time grids, and the limit dt → 0 from several of them."""

import numpy as np
import pytest

from vrr_tn.time.extrapolation import limit
from vrr_tn.time.grid import end_weight
from vrr_tn.time.schemes import SCHEMES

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
    bar = CAUSAL.grid(1.0, 8).envelope(np.array([[0.0, 2, 0, 3, 1]]), ahead=0)
    assert bar.tolist() == [[0, 2, 2, 2, 2, 3, 3, 3, 3]]
