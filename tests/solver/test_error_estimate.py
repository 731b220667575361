"""The true error is within the estimate, and that within the accuracy, at every stored time."""

import numpy as np
import pytest

import vrr_tn
from tests.support.triads import couplings, draw
from tests.support.volterra import bare_correlation

ACCURACIES = (1e-2, 1e-3, 1e-3, 1e-4)


def check_bare(gamma, damping, accuracy):
    model = vrr_tn.ExplicitModel(gamma, damping=damping)
    result = vrr_tn.solve(model, closure="bare", accuracy=accuracy, threads=1)
    exact, own = bare_correlation(gamma, damping, 1, len(result.t) - 1)
    estimate = result.datasets["correlation_error"]
    assert result.status == "converged"
    assert own < accuracy / 10
    assert estimate.max() <= accuracy
    assert (np.abs(result.datasets["correlation"] - exact) <= estimate + own).all()
    return result


@pytest.mark.parametrize("seed", range(2, 14))
def test_random_triads(seed):
    check_bare(*draw(seed, strongest=15, fastest=300), ACCURACIES[seed % 3])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2000))
def test_thousands_of_random_triads(seed):
    check_bare(*draw(seed), ACCURACIES[seed % 4])


def test_the_first_step_beside_a_quickly_damped_mode():
    check_bare(couplings([(0, 1, 2)], [(-9.7, -0.95)]), np.array([1.7, 85, 2.3]), 1e-3)


@pytest.mark.parametrize("damping", [30, pytest.param(1000, marks=pytest.mark.slow)])
def test_moderate_damping_takes_few_steps(damping):
    gamma = couplings([(0, 1, 2)], [(1.3 * damping**0.5, -0.5 * damping**0.5)])
    assert check_bare(gamma, [0, 0.5, damping], 3e-4).datasets["grids/used"][-1] <= 60


def check_against_finer_grids(seed, closure, fastest):
    """The finer ones follow every damping, and are extrapolated here."""
    gamma, damping = draw(3 * seed, strongest=4, fastest=fastest)
    model, fine = vrr_tn.ExplicitModel(gamma, damping=damping), 240
    result = vrr_tn.solve(model, closure=closure, accuracy=3e-3, threads=1)
    finer = [vrr_tn.solve(model, closure=closure, steps=n, threads=1) for n in (fine // 2, fine)]
    ours = slice(None, None, (len(result.t) - 1) // 20)

    def exact(read, axes):
        a, b = (read(r)[(slice(None, None, (len(r.t) - 1) // 20),) * axes] for r in finer)
        return b + (b - a) / 3, np.abs(b - a).max() / 10

    for a in result.modes:
        values, own = exact(lambda r, a=a: r.correlation(a), 1)
        error = np.abs(result.correlation(a)[ours] - values)
        assert (error <= result.correlation_error(a)[ours] + own).all()
    try:
        skewness = result.skewness((0, 1, 2))[ours, ours]
    except vrr_tn.InputError:
        assert damping.sum() > result.datasets["grids/used"][-1]
        return
    values, own = exact(lambda r: r.skewness((0, 1, 2)), 2)
    estimate = result.skewness_error((0, 1, 2))[ours, ours]
    assert (np.abs(skewness - values) <= estimate + own).all()
    assert np.median(estimate) < np.abs(result.skewness((0, 1, 2))).max()


@pytest.mark.parametrize("seed", range(6))
def test_the_skewness_carries_an_estimate_or_is_refused(seed):
    check_against_finer_grids(seed, "bare", 100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("closure", "seed"),
    [*(("bare", n) for n in range(6, 100)), *(("one_loop", n) for n in range(12))],
)
def test_many_more_against_finer_grids(closure, seed):
    check_against_finer_grids(seed, closure, 100)


def test_a_correlation_above_one_draws_a_warning(caplog):
    model = vrr_tn.ExplicitModel(couplings([(0, 1, 2)], [(2.5, 0.6)]), modes=["x", "y", "z"])
    assert "unphysical" not in vrr_tn.solve(model, closure="naive", tmax=0.8).attributes
    assert not caplog.text
    result = vrr_tn.solve(model, closure="naive", tmax=2)
    first = result.t[np.argmax(np.abs(result.correlation("x")) > 1.001)]
    assert result.status == "converged"
    assert f"unphysical from t = {first:.3g} on: there the correlation of mode x" in caplog.text


def test_a_result_shares_no_array_with_its_caller():
    closure = vrr_tn.solve(lmax=3)
    simulation = vrr_tn.simulate(method="modes", lmax=3, realisations=8, triangles=[(2, 3, 2)])
    for result in closure, simulation:
        arrays = [result.t, result.correlation(np.float64(2)), result.correlation_error(2)]
        arrays += [result.skewness((2, 3, 2)), result.skewness_error((2, 3, 2))]
        if result is closure:
            arrays += [result.response(2), result.self_energy(2), result.vertex((2, 3, 2))]
        assert not any(np.shares_memory(a, b) for a in arrays for b in result.datasets.values())
