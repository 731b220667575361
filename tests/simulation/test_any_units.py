"""Simulations do not depend on units or origins, miss no fast transient, and invent no values."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov

from tests.models.test_explicit import triad
from tests.models.test_units import in_units, random_terms, random_units
from tests.simulation.test_transients import assert_within_errors, simulate
from vrr_tn import ExplicitModel, SphereModel


def cascade(seed, rates):
    """Damped modes that drive one another, and a last one that adds up a quadratic form of them."""
    random, count = np.random.default_rng(seed), len(rates)
    linear = np.pad(rates[:, None] * (np.tri(count, k=-1) - np.eye(count)), (0, 1))
    gamma = np.zeros((count + 1,) * 3)
    gamma[-1, range(1, count), range(1, count)] = 2 * rates[1:] * random.uniform(0.5, 1, count - 1)
    return gamma, linear


def ordinary(gamma, linear, start, t):
    def rate(_, x):
        return linear @ x + gamma @ x @ x / 2

    return solve_ivp(rate, t[[0, -1]], start, "LSODA", t, rtol=1e-10, atol=1e-14).y


@pytest.mark.parametrize("seed", range(6))
def test_units_and_origins_change_nothing(seed):
    terms, (scale, shift, rate) = random_terms(seed), random_units(seed)
    terms |= {"gamma": triad(), "mean": 0 * shift}
    if seed > 3:  # a linear model in which nothing acts back, and a mode that starts at rest
        terms |= {"gamma": 0 * triad(), "linear": np.tril(terms["linear"])}
        terms |= {"covariance": np.diag([1, 1, 0]), "noise": np.diag([1, 0, 0])}
    plain = simulate(in_units(terms, np.ones(3), 0 * shift, 1), realisations=32, tmax=0.5)
    found = simulate(in_units(terms, scale, shift, rate), realisations=32, tmax=0.5 / rate)
    assert found.attributes["dt"] * rate == pytest.approx(plain.attributes["dt"])
    both = np.outer(scale, scale)[..., None, None]
    for name, back in {
        "mean": lambda x: x / scale[:, None] - shift[:, None],
        "covariance_matrix": lambda x: x / both,
        "covariance_error_matrix": lambda x: x / both,
    }.items():
        np.testing.assert_allclose(back(found.datasets[name]), plain.datasets[name], atol=1e-5)


@pytest.mark.parametrize("shift", [3, 10, 30, 100])
def test_a_nearer_origin_takes_few_more_steps(shift):
    terms = random_terms(12)
    terms["gamma"] /= 10
    plain, moved = (
        simulate(in_units(terms, np.ones(3), np.array([s, 0, -s]), 1), realisations=20)
        for s in (0, shift)
    )
    assert moved.attributes["dt"] >= plain.attributes["dt"] / 3


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_a_flow_on_the_sphere_in_any_units(scale):
    plain, found = (
        simulate(
            SphereModel({2: 1 / s}, 3, initial={"variance": s**2}, noise=s**2), realisations=20
        )
        for s in (1, scale)
    )
    np.testing.assert_allclose(found.covariance(3) / scale**2, plain.covariance(3), atol=1e-9)


@pytest.mark.parametrize("seed", [1, 2, 3, pytest.param(0, marks=pytest.mark.slow)])
def test_a_fast_transient_leaves_its_effect(seed):
    rates = 10 ** np.sort(np.random.default_rng(seed).uniform(0, 3, 3) + seed)[::-1]
    (gamma, linear), start = cascade(seed, rates), np.array([1.0, 0, 0, 0])
    model = ExplicitModel(gamma, linear=linear, initial={"mean": start, "variance": 0})
    result = simulate(model, realisations=2)
    exact = ordinary(gamma, linear, start, result.t)
    np.testing.assert_allclose(result.datasets["mean"], exact, atol=1e-3 * exact[-1, -1])
    assert result.attributes["dt"] > 1e-2 or rates[0] < 300  # faster ones get growing steps


@pytest.mark.parametrize("rate", [pytest.param(300, marks=pytest.mark.slow), 1e6])
def test_a_pulse_is_resolved_or_reported(rate, caplog):
    gamma, linear = cascade(0, np.array([rate, rate]))
    model = ExplicitModel(gamma, linear=linear, initial={"variance": [1, 0, 1]})
    result = simulate(model, realisations=1_000, steps=20 if rate < 1e3 else 2)
    decay, start = linear[:2, :2], np.diag([1.0, 0])
    integral = solve_continuous_lyapunov(decay, expm(decay) @ start @ expm(decay).T - start)
    effect = gamma[2, 1, 1] / 2 * integral[1, 1]
    assert_within_errors(result, "mean", effect, lambda x: x[2, -1])
    assert effect > 3 * result.mean_error(2)[-1]
    assert "too long" not in caplog.text
    simulate(model, realisations=20, dt=1)
    assert "steps of 0.333 are too long" in caplog.text


@pytest.mark.slow
def test_a_burst_between_the_checks_is_resolved():
    """An epidemic from a tiny seed. It is over within a hundredth of the run."""
    gamma, linear, start = np.zeros((2, 2, 2)), np.diag([0, -500.0]), np.array([1, 1e-12])
    gamma[:, 0, 1] = gamma[:, 1, 0] = -1e3, 1e3
    model = ExplicitModel(gamma, linear=linear, initial={"mean": start, "variance": 0})
    final = simulate(model, realisations=2, tmax=1.5).mean(0)[-1]
    assert np.log(final) == pytest.approx(2 * (final - 1), abs=2e-3)
    assert final < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("tmax", [1, 20])
def test_robertsons_reactions_are_no_blow_up(tmax):
    gamma, linear = np.zeros((3, 3, 3)), np.outer([-0.04, 0.04, 0], [1, 0, 0])
    gamma[:, 1, 2] = gamma[:, 2, 1] = 1e4, -1e4, 0
    gamma[:, 1, 1] = 0, -6e7, 6e7
    model = ExplicitModel(gamma, linear=linear, initial={"mean": [1, 0, 0], "variance": 0})
    result = simulate(model, realisations=2, tmax=tmax)
    exact = ordinary(gamma, linear, [1, 0, 0], result.t)
    np.testing.assert_allclose(result.datasets["mean"], exact, rtol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_result_holds_only_the_times_before_a_blow_up(seed):
    """dx/dt = x² from x = 1/T gives x = 1/(T - t)."""
    scale, end = random_units(seed)[0][0], [0.01, 0.4, 0.5, 0.8][seed]
    model = ExplicitModel([[[2 / scale]]], initial={"mean": scale / end, "variance": 0})
    result = simulate(model, realisations=2, dt=1e-2)
    exact = np.where(result.t < end, 1 / (end - result.t), np.nan)
    assert result.status == "diverged"
    np.testing.assert_allclose(result.mean(0) / scale, exact, rtol=1e-3)
    assert np.isnan(result.covariance(0)).any(axis=0).all()
    assert np.isfinite(result.covariance(0)).sum() == np.isfinite(exact).sum() ** 2
