"""Fast modes that go on fluctuating in two times, against the bare closure in equilibrium."""

import numpy as np
import pytest

import vrr_tn
from tests.support.triads import couplings, draw
from tests.support.volterra import bare_correlation


def stationary(gamma, damping, **options):
    model = vrr_tn.ExplicitModel(gamma, damping=damping, noise=2 * damping, initial={"variance": 1})
    return vrr_tn.solve(model, closure="bare", threads=1, **options)


def test_a_slow_mode_is_followed_with_steps_far_longer_than_its_memory():
    """It decays at the rate γ²/2ν."""
    gamma, damping = couplings([(0, 1, 2)], [(20.0, -8.0)]), np.array([0, 1e4, 1e4])
    result = stationary(gamma, damping, tmax=50, accuracy=3e-3)
    exact = np.exp(-(gamma[0, 1, 2] ** 2) / 2e4 * result.t)
    assert result.datasets["covariance"][0, :, 0] == pytest.approx(exact, abs=1e-5)
    assert result.covariance(0).diagonal() == pytest.approx(1, abs=1e-4)
    assert result.datasets["grids/used"][-1] < 400


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(150))
def test_the_error_bar_covers_the_error(seed):
    gamma, damping = draw(seed)
    result = stationary(gamma, damping, accuracy=(1e-2, 1e-3)[seed % 2])
    exact, own = bare_correlation(gamma, damping, 1, len(result.t) - 1)
    lags = np.abs(np.subtract.outer(*[np.arange(len(result.t))] * 2))
    error = np.abs(result.datasets["covariance"] - exact[:, lags])
    assert (error <= result.datasets["covariance_error"] + own + 1e-12).all()
