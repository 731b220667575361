"""Closures out of equilibrium, against references, exact answers and the causal scheme."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov

import vrr_tn
from tests.support.explicit_sums import elsasser_by_quadrature
from tests.support.paths import EXAMPLES
from tests.support.triads import couplings
from vrr_tn.solver.iteration import MOST_ITERATIONS

MODELS = EXAMPLES / "models"
FORCED = MODELS / "forced_triad.toml"
TRIAD = couplings([(0, 1, 2)], [(1.3, -0.5)])


def matrix(result, name="covariance"):
    return result.datasets[f"{name}_matrix"]


@pytest.mark.parametrize("closure", ["bare", "one_loop"])
@pytest.mark.parametrize("name", ["decaying_triad", "forced_triad", "lorenz63"])
def test_references(name, closure, reference):
    known = reference(f"two_time_{name}")
    result = vrr_tn.solve(MODELS / f"{name}.toml", closure=closure, tmax=known["t"][-1])
    at, exact = np.arange(3) * (len(result.t) - 1) // 2, known[closure]
    values, bars = matrix(result), matrix(result, "covariance_error") + 2 * exact["uncertainty"]
    assert result.status == "converged"
    for other, expected in ((at, "equal_time"), (0, "with_start")):
        error = np.abs(values[:, :, at, other] - np.moveaxis(exact[expected], 0, 2))
        assert (error <= bars[:, :, at, other]).all()
        assert error.max() < 2e-4
    assert pytest.approx(np.array(exact["mean"]), abs=2e-5) == result.datasets["mean"][:, at].T


@pytest.mark.parametrize("closure", ["bare", "one_loop"])
def test_the_error_is_of_second_order(closure):
    runs = [vrr_tn.solve(FORCED, closure=closure, tmax=0.6, steps=n) for n in (3, 6, 12)]
    ends = [matrix(run)[:, :, -1, :: len(run.t) - 1] for run in runs]
    first, second = np.abs(np.diff(ends, axis=0)).max(axis=(1, 2, 3))
    assert first / second == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(
    ("closure", "steps", "tolerance"),
    [("bare", None, 2e-5), ("naive", None, 1e-4), ("one_loop", None, 1e-4), ("two_loop", 8, 3e-4)],
)
def test_started_in_equilibrium_it_equals_the_causal_scheme(closure, steps, tolerance):
    """On one grid the schemes differ in their step errors, so what a loop adds is compared."""
    damping = np.array([0.0, 0.3, 0.6])
    models = [
        vrr_tn.ExplicitModel(TRIAD, damping=damping, **start)
        for start in ({}, {"initial": {"variance": 1}, "noise": 2 * damping})
    ]

    def curves(closure):
        causal, moving = (vrr_tn.solve(m, closure=closure, steps=steps) for m in models)
        every = [(len(run.t) - 1) // 4 for run in (causal, moving)]
        covariance = moving.datasets["covariance"][:, :: every[1], :: every[1]]
        lags = np.abs(np.subtract.outer(range(5), range(5)))
        return np.array([causal.datasets["correlation"][:, :: every[0]][:, lags], covariance])

    found = curves(closure) - (curves("one_loop") if steps else 0)
    assert np.abs(found[0]).max() > 4 * tolerance
    assert np.abs(found[0] - found[1]).max() < tolerance


@pytest.mark.parametrize("steps", [2, None])
def test_without_couplings_it_is_exact_however_stiff(steps):
    rng = np.random.default_rng(0)
    linear = rng.normal(size=(3, 3)) - np.diag([1, 1e5, 2])
    noise, start = (root @ root.T for root in rng.normal(size=(2, 3, 3)))
    force, mean = rng.normal(size=(2, 3))
    initial = {"mean": mean, "covariance": start}
    model = vrr_tn.ExplicitModel(
        0 * TRIAD, linear=linear, force=force, noise=noise, initial=initial
    )
    result = vrr_tn.solve(model, closure="bare", steps=steps)
    half, middle = expm(linear / 2), (len(result.t) - 1) // 2
    steady, rest = solve_continuous_lyapunov(linear, -noise), -np.linalg.solve(linear, force)
    variance = steady + half @ (start - steady) @ half.T
    assert matrix(result)[:, :, -1, middle] == pytest.approx(half @ variance, abs=1e-8)
    assert matrix(result, "response")[:, :, -1, middle] == pytest.approx(half, abs=1e-8)
    assert result.datasets["mean"][:, middle] == pytest.approx(
        rest + half @ (mean - rest), abs=1e-8
    )


def test_it_transforms_under_a_change_of_variables(reference):
    known = {name: np.array(x) for name, x in reference("two_time_forced_triad").items()}
    change = np.random.default_rng(1).normal(size=(3, 3)) * [[1e-3], [1], [1e3]]

    def solved(to):
        back = np.linalg.inv(to)
        model = vrr_tn.ExplicitModel(
            np.einsum("ia,abc,bj,ck->ijk", to, known["gamma"], back, back),
            linear=to @ known["linear"] @ back,
            force=to @ known["force"],
            noise=to * known["noise"] @ to.T,
            initial={
                "mean": to @ known["initial_mean"],
                "covariance": to @ known["initial_covariance"] @ to.T,
            },
        )
        result = vrr_tn.solve(model, tmax=0.6, steps=5, tol=1e-10)
        return back @ result.datasets["mean"], np.einsum(
            "ai,bj,ijtu->abtu", back, back, matrix(result)
        )

    for ours, theirs in zip(solved(np.eye(3)), solved(change), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-7)


def written_out_flow(spectrum, ls, **rest):
    strengths = np.array(spectrum)[ls - 1]
    gamma = elsasser_by_quadrature(len(spectrum)) * (strengths - strengths[:, None])
    return vrr_tn.ExplicitModel(np.where(np.abs(gamma) > 1e-12, gamma, 0), **rest)


@pytest.mark.parametrize("closure", ["bare", "one_loop"])
def test_a_flow_on_the_sphere_equals_its_written_out_form(closure):
    spectrum, ls = [-0.5, -1.0, -0.1], np.repeat([1, 2, 3], [3, 5, 7])
    variance, damping, noise = np.array([[0.2, 2.0, 0.0], [0.0, 0.1, 0.5], [0.3, 0.0, 0.2]])
    options = {"closure": closure, "steps": 3, "tmax": 0.6, "tol": 1e-9}
    flow = vrr_tn.SphereModel(
        spectrum, 3, initial={"variance": variance}, damping=damping, noise=noise
    )
    rest = {"initial": {"variance": variance[ls - 1]}, "damping": damping[ls - 1]}
    plain = written_out_flow(spectrum, ls, noise=noise[ls - 1], **rest)
    ours, theirs = (vrr_tn.solve(m, **options).datasets["covariance"] for m in (flow, plain))
    assert ours[ls - 1] == pytest.approx(theirs, abs=1e-7)


def test_kpz_from_its_stationary_state_stays_there():
    options = {"model": "kpz", "kmax": 4, "tmax": 0.6}
    causal, moving = vrr_tn.solve(**options), vrr_tn.solve(initial="stationary", **options)
    for k in causal.modes:
        assert moving.covariance(k)[-1, 0] == pytest.approx(causal.correlation(k)[-1], abs=5e-4)
        assert np.diag(moving.covariance(k)) == pytest.approx(1, abs=5e-4)


def draw(seed, fastest):
    rng = np.random.default_rng(seed)
    gamma = couplings([(0, 1, 2)], [rng.uniform(-2, 2, 2)])
    damping = np.exp(rng.uniform(np.log(0.1), np.log(fastest), 3))
    waves = np.triu(rng.normal(size=(3, 3)), 1) * (seed % 2)
    return vrr_tn.ExplicitModel(
        gamma,
        linear=waves - waves.T,
        damping=damping,
        force=rng.normal(size=3) * (seed % 2),
        noise=2 * damping * rng.uniform(0, 1.5, 3),
        initial={"mean": rng.normal(size=3) * (seed % 2), "variance": rng.uniform(0, 2, 3)},
    )


def check_the_error(model, closure, finer, accuracy):
    result = vrr_tn.solve(model, closure=closure, accuracy=accuracy, threads=1)
    runs = [vrr_tn.solve(model, closure=closure, steps=n, threads=1) for n in (finer // 2, finer)]
    assert result.status == "converged"
    for name, bar, axes in (
        ("mean", "mean_error", 1),
        ("covariance_matrix", "covariance_error_matrix", 2),
        ("response_matrix", "response_error_matrix", 2),
    ):

        def read(run, name, axes=axes):
            return run.datasets[name][(..., *[slice(None, None, (len(run.t) - 1) // 10)] * axes)]

        coarse, fine = (read(run, name) for run in runs)
        error = np.abs(read(result, name) - fine - (fine - coarse) / 3)
        assert (error <= read(result, bar) + np.abs(fine - coarse).max() / 10 + 1e-12).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_error_is_within_its_estimate(seed):
    check_the_error(draw(seed, 30), "bare", 120, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_the_error_of_many_models(seed):
    check_the_error(draw(100 + seed, 300), "bare", 400, (1e-2, 1e-3)[seed % 4 // 2])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_error_at_one_loop(seed):
    check_the_error(draw(200 + seed, 5), "one_loop", 40, 1e-3)


def test_a_covariance_that_stops_being_positive_is_reported(caplog):
    result = vrr_tn.solve(MODELS / "decaying_triad.toml", closure="naive", tmax=2, steps=16)
    variances = np.einsum("att->at", result.datasets["covariance"])
    assert variances.min() < 0
    assert result.attributes["unphysical"] in caplog.text


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_start_without_variance_follows_the_equation_in_any_units(unit):
    start = np.array([2.0, 1.0, -1.0])
    model = vrr_tn.ExplicitModel(TRIAD / unit, initial={"mean": unit * start, "variance": 0})
    result = vrr_tn.solve(model, closure="bare", accuracy=1e-4)
    exact = solve_ivp(
        lambda _, x: TRIAD @ x @ x / 2, (0, 1), start, t_eval=result.t, rtol=1e-10, atol=1e-10
    )
    mean, bar = (result.datasets[name] / unit for name in ("mean", "mean_error"))
    assert (np.abs(mean - exact.y) <= bar)[:, 1:].all()
    assert (bar.max(axis=1) <= 1e-4 * np.abs(mean).max(axis=1)).all()
    assert not matrix(result).any()


def test_a_blow_up_is_never_converged():
    runaway = vrr_tn.ExplicitModel([[[2.0]]], initial={"mean": [1], "variance": 0.1})
    result = vrr_tn.solve(runaway, closure="bare", tmax=2)
    assert result.status in ("diverged", "not_converged")
    assert result.t[-1] < 1.05
    assert np.isfinite(result.mean(0)).all()


def test_faint_modes_of_a_dissipation_range_do_not_hold_up_a_run():
    k, gamma = 2.0 ** np.arange(7), np.zeros((7, 7, 7))
    for n in range(5):
        gamma[n, n + 1, n + 2] = 2 * k[n]
        gamma[n + 1, n, n + 2] = gamma[n + 2, n, n + 1] = -k[n]
    shells = vrr_tn.ExplicitModel(
        gamma, damping=0.1 * k**3, noise=0.5 * (k == 2), initial={"variance": 1.0 * (k < 4)}
    )
    result, fine = (vrr_tn.solve(shells, closure="bare", tmax=0.5, steps=n) for n in (None, 120))
    assert result.status == "converged"
    assert result.datasets["grids/used"][-1] <= 60
    every, bar = 120 // (len(result.t) - 1), result.datasets["covariance_error"]
    error = np.abs(fine.datasets["covariance"][:, ::every, ::every] - result.datasets["covariance"])
    assert (error <= bar)[:, 1:].all()
    assert bar[0].max() < 1e-3


def test_a_layer_that_stalls_is_given_up_soon(caplog):
    result = vrr_tn.solve(MODELS / "lorenz63.toml", tmax=0.5, steps=6)
    assert result.status == "not_converged"
    assert result.attributes["iterations"] < MOST_ITERATIONS / 2
    assert result.datasets["history/residual"][-1] > 0.1
    assert "the closure breaks down there" in caplog.text


@pytest.mark.parametrize(
    ("rate", "words"), [(1e6, "periods or growth times"), (1e3, "needs about")]
)
def test_a_wave_that_no_grid_follows_is_refused(rate, words):
    wave = [[0, rate, 0], [-rate, 0, 0], [0, 0, 0]]
    with pytest.raises(vrr_tn.InputError, match=f"(?=.*never dies)(?=.*{words})"):
        vrr_tn.solve(vrr_tn.ExplicitModel(TRIAD, linear=wave, initial={"variance": 1}))


def test_screening_drops_blocks_and_keeps_its_bound(caplog):
    flow = vrr_tn.SphereModel({2: 1.0}, 5, initial={"variance": lambda l: 2 / l})
    options = {"tmax": 0.5, "steps": 6}
    whole, screened = vrr_tn.solve(flow, **options), vrr_tn.solve(flow, screen=1e-2, **options)
    sizes = whole.datasets["covariance"].max(axis=(1, 2), keepdims=True)
    change = np.abs(screened.datasets["covariance"] - whole.datasets["covariance"]) / sizes
    assert 0 < change.max() <= screened.attributes["screening_error"] <= 1e-2


@pytest.mark.parametrize(
    "options", [{"upto": 3}, {"iterations": 2}, {"scheme": "riemann"}, {"triangles": [(1, 1, 2)]}]
)
def test_options_for_equilibrium_are_refused(options):
    with pytest.raises(vrr_tn.InputError, match="is for models in equilibrium"):
        vrr_tn.solve("kpz", initial="flat", **options)


def test_cost_and_memory():
    report = vrr_tn.cost(FORCED, steps=12)
    assert report["scheme"] == "two_time"
    assert report["diagrams"][-1]["scaling"]["optimised"]["steps"] == 5
    with pytest.raises(vrr_tn.InputError, match="would fit with"):
        vrr_tn.solve(FORCED, steps=200, memory="500MB")
