"""Simulations against independent ones, and the honesty of their errors."""

import numpy as np
import pytest

import vrr_tn
from tests.simulation.test_modes import triad
from vrr_tn import ExplicitModel, simulate
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.sphere import VRR
from vrr_tn.simulation.equilibrium import LagCorrelations

TRIANGLES = [(1, 2, 2), (2, 3, 2), (1, 3, 3), (3, 3, 3)]
EFFORT = [1, pytest.param(16, marks=pytest.mark.slow)]


def assert_agrees(value, error, expected, expected_error, resolved=True):
    """Within four standard errors, which are themselves small beside a `resolved` signal."""
    both = np.hypot(error, expected_error)
    assert np.all(np.abs(value - np.array(expected)) <= 4 * both + 1e-6)
    assert both.max() < 0.3 * np.abs(expected).max() or not resolved


def correlations(result):
    return result.datasets["correlation"], result.datasets["correlation_error"]


@pytest.mark.parametrize("effort", EFFORT)
def test_particles_against_the_reference(reference, effort):
    known = reference("vrr_nbody")
    result = simulate(steps=10, realisations=2000 * effort, triangles=TRIANGLES)
    assert_agrees(*correlations(result), known["correlation"], known["correlation_error"])
    for triangle in TRIANGLES:
        key = ",".join(map(str, triangle))
        measured = result.skewness(triangle), result.skewness_error(triangle)
        resolved = key != "1,3,3" or effort > 1  # so weak a signal needs the long run
        assert_agrees(*measured, known["skewness"][key], known["skewness_error"][key], resolved)


@pytest.mark.parametrize("effort", EFFORT)
def test_truncated_modes_against_the_reference(reference, effort):
    known = reference("vrr_truncated_lmax7")
    result = simulate(method="modes", steps=10, realisations=4000 * effort, triangles=[(1, 2, 2)])
    assert_agrees(*correlations(result), known["correlation"], known["correlation_error"])
    # The cut barely touches so low a triangle at short lags: both methods share one sign.
    particles = reference("vrr_nbody")["skewness"]["1,2,2"]
    assert result.skewness((1, 2, 2))[0, 2] == pytest.approx(particles[0][2], rel=0.15)


@pytest.mark.parametrize("effort", EFFORT)
@pytest.mark.parametrize(
    ("name", "model"), [("triad", ExplicitModel(triad())), ("kpz_kmax4", KPZ(4))]
)
def test_other_models_against_the_reference(reference, name, model, effort):
    known = reference(name)
    result = simulate(model, tmax=2, steps=10, realisations=8000 * effort)
    assert_agrees(*correlations(result), known["simulation"], known["simulation_error"])


def test_particles_feel_multipoles_above_lmax():
    low, high = (simulate(lmax=lmax, lint=4, particles=40, realisations=20) for lmax in (2, 5))
    quadrupole = simulate(lmax=2, particles=40, realisations=20)
    assert low.correlation(2) == pytest.approx(high.correlation(2), abs=1e-12)
    assert np.abs(low.correlation(2) - quadrupole.correlation(2)).max() > 0.02


@pytest.mark.parametrize("realisations", [100, 700])
def test_errors_cover_as_often_as_they_claim(realisations):
    # Without coupling, the 20 modes are independent trials with a known answer.
    options = {"kmax": 20, "nu": 0.005, "coupling": 0.0, "steps": 1, "threads": 1}
    triangles = [(k, k + 1, 2 * k + 1) for k in range(1, 10)]
    runs = [
        simulate("kpz", realisations=realisations, seed=seed, triangles=triangles, **options)
        for seed in range(20)
    ]
    exact = {"correlation": np.exp(-0.005 * np.arange(1, 21) ** 2), "skewness": 0}
    for name, truth in exact.items():
        value, error, low, high = (
            np.array([run.datasets[name + part][..., 1].ravel() for run in runs])
            for part in ("", "_error", "_p16", "_p84")
        )
        noise = np.sqrt(0.68 * 0.32 / value.size)
        assert np.mean(np.abs(value - truth) < error) == pytest.approx(0.68, abs=3 * noise)
        assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.68, abs=3 * noise)
        assert ((value - truth) / error).std() == pytest.approx(1, abs=0.13)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nbody", "modes"])
def test_errors_cover_on_the_sphere(method):
    options = {"particles": 100} if method == "nbody" else {}
    runs = [
        simulate(
            method=method,
            realisations=200,
            seed=seed,
            steps=4,
            lmax=4,
            triangles=[(2, 3, 2)],
            **options,
        )
        for seed in range(400)
    ]
    for name, where in [("correlation", np.s_[1:, 1:]), ("skewness", np.s_[0, 1:, 1:])]:
        value, error, low, high = (
            np.array([run.datasets[name + part][where] for run in runs])
            for part in ("", "_error", "_p16", "_p84")
        )
        truth = value.mean(axis=0)
        assert np.mean(np.abs(value - truth) < error) == pytest.approx(0.68, abs=0.05)
        assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.68, abs=0.05)


@pytest.mark.parametrize("triangle", [(2, 2, 2), (1, 1, 2), (3, 1, 4)])
def test_even_triangles_start_from_their_exact_value(triangle):
    result = simulate(
        particles=8, lmax=4, tmax=0.01, steps=1, realisations=20_000, triangles=[triangle]
    )
    value, error = result.skewness(triangle)[0, 0], result.skewness_error(triangle)[0, 0]
    assert value == pytest.approx(np.sqrt(4 * np.pi / 8), abs=4 * error)
    assert error < 0.05


@pytest.mark.parametrize(
    ("sizes", "realisations"),
    [((64, 400), 10_000), pytest.param((100, 1600), 80_000, marks=pytest.mark.slow)],
)
def test_even_skewness_falls_with_n_and_odd_skewness_stays(sizes, realisations):
    options = {"lmax": 3, "tmax": 0.6, "steps": 2, "realisations": realisations}
    runs = [simulate(particles=n, triangles=[(2, 2, 2), (3, 3, 3)], **options) for n in sizes]

    def misfit(triangle, times, power):
        """How many standard errors lie between the two runs, if the skewness goes as N^power."""
        scale = np.array(sizes, float) ** -power
        values = scale * [run.skewness(triangle)[times] for run in runs]
        errors = scale * [run.skewness_error(triangle)[times] for run in runs]
        return abs(values[0] - values[1]) / np.hypot(*errors)

    assert misfit((2, 2, 2), (1, 1), -1 / 2) < 3
    assert misfit((2, 2, 2), (1, 1), 0) > 5
    assert misfit((3, 3, 3), (1, 2), 0) < 3
    assert misfit((3, 3, 3), (1, 2), -1 / 2) > 5


@pytest.mark.slow
def test_the_papers_errors_at_l_4():
    measured = simulate(lmax=4, steps=10, realisations=16_000).correlation(4)
    for closure, expected in [("bare", 0.15), ("one_loop", 0.03)]:
        predicted = vrr_tn.solve(closure=closure, steps=40).correlation(4)[::4]
        assert np.abs(predicted - measured).max() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("model", "method", "tmax"),
    [
        (VRR(7), "nbody", 1),
        (VRR(7, lint=8), "nbody", 0.5),
        (VRR(12), "modes", 0.5),
        (KPZ(32, nu=0), "modes", 0.1),
        (ExplicitModel(50 * triad()), "modes", 0.04),
    ],
)
def test_default_step_is_accurate(model, method, tmax):
    options = {"method": method, "realisations": 32, "steps": 2, "tmax": tmax, "duration": tmax}
    options |= {"particles": 50} if method == "nbody" else {}
    default = simulate(model, **options)
    finer = simulate(model, dt=default.attributes["dt"] / 2, **options)
    assert 0 < np.abs(correlations(default)[0] - correlations(finer)[0]).max() < 2e-4


def test_estimators_equal_their_definitions():
    model = ExplicitModel(triad())
    estimators = LagCorrelations(model, 3, [(2, 0, 1)])
    x = np.random.default_rng(0).standard_normal((9, 3, 4))  # [time, mode, realisation]
    sums = estimators.rows(x, 4).sum(axis=0)
    found = {
        name: sums[top] / np.sqrt(sums[left] * sums[right])
        for name, (top, left, right) in estimators.ratios().items()
    }
    for t in range(4):
        power = (x[:6] ** 2 + x[t : t + 6] ** 2).mean(axis=(0, 2)) / 2
        matrix = (
            np.einsum("sar,sbr->ab", x[t : t + 6], x[:6]) / 24 / np.sqrt(np.outer(power, power))
        )
        assert found["matrix"][..., t] == pytest.approx(matrix)
        assert found["correlation"][:, t] == pytest.approx(np.diag(matrix))
        for u in range(4):
            triple = np.mean(x[:6, 2] * x[t : t + 6, 0] * x[u : u + 6, 1])
            assert found["skewness"][0, t, u] == pytest.approx(triple)
