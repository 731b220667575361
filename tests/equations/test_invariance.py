"""Three properties of a run out of equilibrium, on random models and on those that once broke them.

Units and origins change nothing. A fast transient is resolved, or counted in the error. A result
holds only what was computed.
"""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import vrr_tn
from tests.support.paths import DATA
from tests.support.triads import couplings
from vrr_tn.models.select import select_model

HARD = DATA / "hard"


def solved(model, **options):
    result = vrr_tn.solve(model, **{"closure": "bare", "threads": 1} | options)
    assert result.status == "converged"
    return result


def variances(result, name="covariance"):
    return np.einsum("att->at", result.datasets[name])


def random_parts(seed):
    """A driven triad with waves. One mode may start at rest, or be damped within a step."""
    rng = np.random.default_rng(seed)
    waves = np.triu(rng.normal(size=(3, 3)), 1)
    damping = rng.uniform(0.1, 1, 3) * [1, 1, 1 + 20 * (seed % 3 == 1)]
    return {
        "gamma": couplings([(0, 1, 2)], [rng.uniform(-2, 2, 2)]),
        "linear": waves - waves.T - np.diag(damping),
        "force": rng.normal(size=3),
        "noise": rng.uniform(0, 1, 3) * [1, 1, 0],
        "mean": rng.normal(size=3),
        "variance": rng.uniform(0.3, 2, 3) * [1, 1, seed % 3 == 0],
    }


def transformed(parts, unit=1.0, shift=0.0, time=1.0):
    """The model for unit × (φ + shift), with its times multiplied by `time`."""
    unit, shift, gamma = unit * np.ones(3), shift * np.ones(3), parts["gamma"]
    force = parts["force"] - parts["linear"] @ shift + gamma @ shift @ shift / 2
    return vrr_tn.ExplicitModel(
        gamma * unit[:, None, None] / np.outer(unit, unit) / time,
        linear=(parts["linear"] - gamma @ shift) * unit[:, None] / unit / time,
        force=force * unit / time,
        noise=parts["noise"] * unit**2 / time,
        initial={"mean": unit * (parts["mean"] + shift), "variance": parts["variance"] * unit**2},
    )


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (0, {}),
        (1, {"accuracy": 1e-2}),
        (2, {"closure": "one_loop", "accuracy": 1e-2, "screen": 1e-3}),
        *(pytest.param(seed, {}, marks=pytest.mark.slow) for seed in range(3, 40)),
    ],
)
def test_units_and_origins_change_nothing(seed, options):
    parts, rng = random_parts(seed), np.random.default_rng(1000 + seed)
    unit, shift = 10 ** rng.uniform(-20, 20, 3), rng.uniform(-1e4, 1e4, 3)
    time = 10 ** rng.uniform(-9, 9)
    plain = solved(transformed(parts), tmax=0.5, **options)
    moved = solved(transformed(parts, unit, shift, time), tmax=0.5 * time, **options)
    assert moved.datasets["grids/used"].tolist() == plain.datasets["grids/used"].tolist()
    factors = {
        "mean": unit[:, None],
        "covariance_matrix": np.outer(unit, unit)[..., None, None],
        "response_matrix": np.outer(unit, 1 / unit)[..., None, None],
    }
    for name, factor in factors.items():
        back = moved.datasets[name] / factor - (shift[:, None] if name == "mean" else 0)
        bar = "_error_".join(name.split("_")) + "_error" * (name == "mean")
        assert back == pytest.approx(plain.datasets[name], abs=2e-6)
        assert moved.datasets[bar] / factor == pytest.approx(plain.datasets[bar], 0.1, 2e-6)


@pytest.mark.parametrize("closure", ["bare", "one_loop"])
def test_units_change_nothing_on_a_given_grid(closure):
    parts, unit = random_parts(5), np.array([1e20, 1e-20, 1.0])
    options = {"closure": closure, "tmax": 0.5, "steps": 5, "tol": 1e-10}
    plain, scaled = (solved(transformed(parts, own), **options) for own in (1.0, unit))
    assert variances(scaled) / unit[:, None] ** 2 == pytest.approx(variances(plain), abs=1e-9)


@pytest.mark.parametrize("steps", [10, None])
def test_a_linear_model_is_exact_in_any_units(steps):
    big, small = variances(solved(HARD / "units.toml", steps=steps))[:, -1]
    assert big == pytest.approx(1e20 * (1.5 - 1.5 * np.exp(-2)), rel=1e-12)
    assert small * 1e20 == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("steps", [20, None])
def test_a_shifted_triad_is_the_triad(steps):
    gamma = couplings([(0, 1, 2)], [(1, 1)])
    triad = solved(vrr_tn.ExplicitModel(gamma, initial={"variance": [2, 1, 0.2]}), steps=steps)
    shifted = solved(HARD / "shifted.toml", steps=steps)
    assert variances(shifted) == pytest.approx(variances(triad), abs=1e-7)
    assert shifted.covariance("x")[-1, -1] == pytest.approx(1.6851, abs=1.1e-3 if steps else 1e-4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("pulse", {}),
        ("screened_pulse", {"screen": 1e-3}),
        ("screened_pulse", {"screen": 1e-3, "steps": 200}),
    ],
)
def test_a_pulse_leaves_its_mark(name, options):
    """z gains ν ∫ y² dt = x₀²/4, which has the mean 1/4 and the variance 1/8."""
    result = solved(HARD / f"{name}.toml", **options)
    bar = 1e-3 if "steps" in options else result.mean_error("z")[-1]
    assert abs(result.mean("z")[-1] - 0.25) <= bar <= 1e-3
    assert result.covariance("z")[-1, -1] == pytest.approx(1.125, abs=1.2e-3)


def cascade(seed):
    """Three linear modes with rates over three decades, whose products drive a fourth.

    Returns the model, and the exact mean and variance of the fourth at t = 1. Both are those of a
    quadratic form in Gaussian numbers, so the bare closure is exact.
    """
    rng = np.random.default_rng(seed)
    rates = rng.permutation([10 ** rng.uniform(n, n + 1) for n in range(3)])
    linear = np.tril(rng.normal(size=(3, 3)), -1) * rates[:, None] - np.diag(rates)
    if seed % 2:
        linear[[1, 2], [2, 1]] = np.array([1, -1]) * 3 * rates[1:].min()
    form = rng.normal(size=(3, 3)) * np.sqrt(np.outer(rates, rates))
    form, mean, variance = form + form.T, rng.normal(size=3), rng.uniform(0, 1, 3)
    # Q = ∫ exp(Aᵀt) form exp(At) dt / 2
    both = np.kron(linear.T, np.eye(3)) + np.kron(np.eye(3), linear.T)
    q = np.linalg.solve(both, (expm(both) - np.eye(9)) @ form.ravel()).reshape(3, 3) / 2
    exact = mean @ q @ mean + np.trace(q * variance)
    spread = 2 * np.trace(q * variance @ (q * variance)) + 4 * mean @ (q * variance) @ q @ mean
    gamma = np.zeros((4, 4, 4))
    gamma[3, :3, :3] = form
    initial = {"mean": [*mean, 0], "variance": [*variance, 0]}
    return (
        vrr_tn.ExplicitModel(gamma, linear=np.pad(linear, (0, 1)), initial=initial),
        exact,
        spread,
    )


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 30))]
)
def test_neither_grids_nor_probes_miss_a_fast_transient(seed):
    model, mean, variance = cascade(seed)
    result = solved(model, accuracy=1e-2, screen=1e-3 if seed % 3 == 1 else None)
    assert abs(result.mean(3)[-1] - mean) <= result.mean_error(3)[-1]
    assert abs(result.covariance(3)[-1, -1] - variance) <= result.covariance_error(3)[-1, -1]
    assert result.covariance_error(3)[-1, -1] <= 1.2e-2 * variances(result)[3].max()


@pytest.mark.parametrize(
    ("tmax", "accuracy"), [(6, 1e-2), pytest.param(20, 1e-3, marks=pytest.mark.slow)]
)
def test_grids_follow_a_rate_that_noise_builds_up(tmax, accuracy):
    """The couplings conserve x² - y² and 2x² + z², so both are known exactly."""
    result = solved(HARD / "stirred.toml", tmax=tmax, accuracy=accuracy)
    sums, filled = np.array([[1, -1, 0], [2, 0, 1]]), -np.expm1(-0.2 * result.t) / 0.2
    error = np.abs(sums @ variances(result) - np.outer(sums @ [2, 1, 0.5], filled))
    assert (error <= np.abs(sums) @ variances(result, "covariance_error")).all()


def oregonator():
    gamma = np.zeros((3, 3, 3))
    gamma[0, 0, 0] = -2 * 77.27 * 8.375e-6
    gamma[:2, 0, 1] = gamma[:2, 1, 0] = -77.27, -1 / 77.27
    linear = [[77.27, 77.27, 0], [0, -1 / 77.27, 1 / 77.27], [0.161, 0, -0.161]]
    return vrr_tn.ExplicitModel(gamma, linear=linear, initial={"mean": [1, 2, 3], "variance": 0})


@pytest.mark.parametrize(
    ("model", "tmax"),
    [
        (HARD / "robertson.toml", 1),
        pytest.param(HARD / "robertson.toml", 1e11, marks=pytest.mark.slow),
        pytest.param(oregonator(), 30, marks=pytest.mark.slow),
    ],
)
def test_a_stiff_equation_gives_what_a_stiff_integrator_does(model, tmax):
    result, model = solved(model, closure="one_loop", tmax=tmax), select_model(model, {})
    start, gamma = model.evolution(), model.vertex(np.indices((3, 3, 3)).reshape(3, -1).T)
    gamma = gamma.reshape(3, 3, 3)
    exact = solve_ivp(
        lambda _, x: (start.linear + gamma @ x / 2) @ x,
        (0, tmax),
        start.mean,
        "Radau",
        result.t,
        jac=lambda _, x: start.linear + gamma @ x,
        rtol=1e-10,
        atol=1e-16,
    )
    assert (np.abs(result.datasets["mean"] - exact.y) <= result.datasets["mean_error"]).all()
    assert result.datasets["mean"] == pytest.approx(exact.y, rel=1e-3)
    assert not result.datasets["covariance"].any()


def test_a_failure_in_the_first_step_gives_one_time(tmp_path):
    result = vrr_tn.solve(HARD / "robertson.toml", steps=16, out=tmp_path / "failed.h5")
    for own in (result, vrr_tn.load(tmp_path / "failed.h5")):
        assert own.status in ("diverged", "not_converged")
        assert own.t.tolist() == [0]
        assert own.datasets["mean"].tolist() == [[1], [0], [0]]


@pytest.mark.parametrize("seed", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, 1))])
def test_a_failed_run_holds_only_times_that_it_computed(seed):
    """dx/dt = x² blows up at t = 1/x₀."""
    start = 10 ** np.random.default_rng(seed).uniform(0, 1)
    model = vrr_tn.ExplicitModel([[[2.0]]], initial={"mean": [start], "variance": 0})
    result = vrr_tn.solve(model, tmax=1.1)
    assert result.status in ("diverged", "not_converged")
    assert result.t[-1] < 1 / start
    assert 1 / result.mean(0) == pytest.approx(1 / start - result.t, abs=0.01 / start)


@pytest.mark.parametrize("closure", ["one_loop", "two_loop"])
def test_a_model_without_couplings_takes_any_closure(closure):
    assert solved(HARD / "brownian.toml", closure=closure).covariance("x")[-1, -1] == pytest.approx(
        2
    )
    damped = solved(vrr_tn.ExplicitModel(np.zeros((1, 1, 1)), damping=2), closure=closure)
    assert damped.correlation(0) == pytest.approx(np.exp(-2 * damped.t))


@pytest.mark.parametrize(
    "table", [{2: 1.0, 20: 0.3}, dict.fromkeys(range(1, 21), 0.1)], ids=["peak", "edge"]
)
def test_the_search_for_the_cut_sees_a_distant_multipole(table):
    options = {"tmax": 0.25, "accuracy": 1e-2}
    found = solved(vrr_tn.SphereModel(lambda l: table.get(l, 0.0)), upto=2, **options)
    wide = solved(vrr_tn.SphereModel(table, lmax=100), **options)
    bar = found.correlation_error(2)[-1] + wide.correlation_error(2)[-1]
    assert abs(found.correlation(2)[-1] - wide.correlation(2)[-1]) <= bar
    assert wide.correlation(2)[-1] < 0.97
