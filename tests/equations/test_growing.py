"""Steps that grow, against uniform grids, the limit of diffusion and N bodies."""

import logging

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline, make_interp_spline

import vrr_tn
from tests.solver.test_regimes import assert_same
from tests.support.paths import DATA, ROOT
from tests.support.triads import TETRAHEDRON, couplings
from tests.support.volterra import bare_correlation
from vrr_tn.results.checkpoint import Output
from vrr_tn.solver.refinement import Refinement

TRIAD = couplings([(0, 1, 2)], [(1, 1)])
slow = pytest.mark.slow


def by_brute_force(t, steps, **options):
    """C at the times `t` from three uniform grids, and how far the last two alone are from that."""
    grids = np.array([steps // 2, steps * 3 // 4, steps])
    runs = (vrr_tn.solve(tmax=t[-1], steps=n, tol=1e-8, **options) for n in grids)
    values = [CubicSpline(run.t, run.correlation(), axis=1)(t) for run in runs]
    powers = (steps / grids[:, None]) ** [0, 2, 3]
    limit = np.tensordot(np.linalg.inv(powers)[0], values, 1)
    return limit, np.abs(
        np.tensordot(np.linalg.inv(powers[1:, :2])[0], values[1:], 1) - limit
    ).max()


@pytest.mark.parametrize(
    ("options", "tmax", "steps"),
    [
        ({"lmax": 4, "closure": "bare"}, 20, 800),
        ({"lmax": 3}, 5, 64),
        pytest.param({"lmax": 5}, 6, 200, marks=slow),
        pytest.param({"model": "kpz", "kmax": 6, "nu": 0.2}, 6, 160, marks=slow),
        pytest.param({"lmax": 3, "closure": "two_loop"}, 4, 64, marks=slow),
    ],
)
def test_nested_grids_equal_uniform_ones(options, tmax, steps):
    result = vrr_tn.solve(tmax=tmax, times="log", **options)
    exact, own = by_brute_force(result.t, steps, **options)
    assert (result.status, result.attributes["nested"] > 0) == ("converged", True)
    assert own < 1e-3
    assert (np.abs(result.correlation() - exact) <= result.correlation_error() + own).all()
    assert result.correlation_error().max() <= 1.05e-3


def test_a_thousand_decay_times_take_a_few_levels():
    result = vrr_tn.solve(vrr_tn.ExplicitModel(TRIAD), closure="bare", tmax=1000, times="log")
    exact, own = bare_correlation(TRIAD, np.zeros(3), 20, 400)
    early = result.t <= 20
    exact = make_interp_spline(np.linspace(0, 20, 401), exact, 7, axis=1)(result.t[early])
    error, bar = np.abs(result.correlation()[:, early] - exact), result.correlation_error()
    assert (error <= bar[:, early] + own).all()
    assert np.abs(result.correlation()[:, result.t > 100]).max() < 1e-5
    assert result.datasets["grids/used"][-1] * result.attributes["levels"] < 1000


def test_half_lives_are_right_at_either_spacing(tmp_path):
    options = {
        "model": ROOT / "benchmarks" / "models" / "shells.toml",
        "closure": "bare",
        "accuracy": 1e-2,
    }
    vrr_tn.solve(out=tmp_path / "even.h5", **options)
    even, log = vrr_tn.load(tmp_path / "even.h5"), vrr_tn.solve(times="log", **options)
    assert np.diff(even.t) == pytest.approx(even.t[1])
    halves = np.array([even.half_life(mode) for mode in even.modes])
    assert halves.min() < even.t[1] / 10
    for mode, half in zip(even.modes, halves, strict=True):
        if half < np.inf:
            assert CubicSpline(log.t, log.correlation(mode))(half) == pytest.approx(0.5, abs=1e-4)


def among_a_bath(a):
    bath = {"name": "bath", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
    cluster = vrr_tn.Cluster(
        4.28e6, lint=2, populations=[bath], tracers=[{"name": "slow", "a": a, "e": 0.3}]
    )
    return cluster, vrr_tn.timescales(cluster)["coherence_time"]


@pytest.mark.parametrize("closure", ["bare", pytest.param("one_loop", marks=slow)])
def test_a_slow_tracer_diffuses(closure):
    """C_l = exp[-l(l+1) t ∫ C_2(bath) / Tc²], for a Tc that is 50 times the bath's."""
    cluster, tc = among_a_bath(0.01645)
    result = vrr_tn.solve(cluster, closure=closure, tmax=4000 * tc["bath"], times="log")
    early = result.t < 30 * tc["bath"]
    memory = simpson(result.correlation("bath:2")[early], x=result.t[early])
    for l in (1, 2):
        exact = np.exp(-l * (l + 1) * result.t * memory / tc["slow"] ** 2)
        assert exact[-1] < 0.5
        assert result.correlation(f"slow:{l}") == pytest.approx(exact, abs=2e-3)


@slow
def test_a_slow_star_among_n_bodies():
    """The closure has its own error here, which the manual gives: it is about 12% too fast."""
    cluster, tc = among_a_bath(0.0095)
    run = {"tmax": 120 * tc["bath"], "times": "log"}
    closure = vrr_tn.solve(cluster, accuracy=3e-3, **run)
    bodies = vrr_tn.simulate(cluster, realisations=300, particles=300, seed=1, **run)
    for mode in ("slow:1", "slow:2"):
        ours, theirs = closure.half_life(mode), bodies.half_life(mode)
        print(tc["slow"] / tc["bath"], mode, ours, theirs, bodies.half_life_error(mode))
        assert ours / theirs == pytest.approx(0.88, abs=0.08)


def test_a_loop_of_fast_modes_is_in_the_error_bar(caplog):
    """The reference is from uniform grids, and is checked by the slow test below."""
    result = vrr_tn.solve(fast_loop(), tmax=1.5)
    assert "loops of fast modes" in caplog.text
    error = np.abs(result.correlation()[:3, -1] - FAST_LOOP)
    assert (error <= result.correlation_error()[:3, -1]).all()
    assert error.max() > 1e-3


FAST_LOOP = [0.07762, 0.69250, 0.33345]


def fast_loop(damping=80):
    sizes = 0.6 * np.sqrt(damping) * np.array([[1.3, -0.4], [1.0, 0.5], [-1.4, 1.2]])
    gamma = couplings(TETRAHEDRON, [(1.2, -0.4), *sizes])
    return vrr_tn.ExplicitModel(gamma, damping=damping * np.array([0, 0, 0, 1, 1.2, 0.8]))


@slow
def test_the_reference_for_that_loop():
    exact, _ = by_brute_force(np.array([0, 1.5]), 200, model=fast_loop())
    assert exact[:3, -1] == pytest.approx(FAST_LOOP, abs=2e-4)


def test_the_skewness_and_the_vertex_span_the_levels():
    nested, triangle = vrr_tn.solve(lmax=3, tmax=6), (2, 3, 2)
    steps = (len(nested.t) - 1) // 4
    short = vrr_tn.solve(lmax=3, tmax=1.5, steps=2 * steps)
    early = np.s_[: steps + 1, : steps + 1]
    error = np.abs(nested.skewness(triangle)[early] - short.skewness(triangle)[::2, ::2])
    assert nested.attributes["nested"]
    assert (error <= nested.skewness_error(triangle)[early] + 2e-3).all()
    assert nested.skewness_error(triangle).max() < 0.05 * np.abs(nested.skewness(triangle)).max()
    ours, theirs = nested.vertex(triangle)[early], short.vertex(triangle)[::2, ::2]
    assert ours[8, 3] == pytest.approx(theirs[8, 3], rel=0.1)


@pytest.mark.parametrize(
    "options",
    [pytest.param({"lmax": 3}, marks=slow), {"upto": 2, "closure": "bare", "times": "log"}],
)
def test_nested_grids_resume_to_the_same_bits(options, tmp_path, monkeypatch):
    options = options | {"tmax": 8, "accuracy": 1e-2}
    whole, calls, spans = vrr_tn.solve(**options), iter(range(1, 1000)), set()

    def sometimes_stop(self):
        if next(calls) % 19 == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(Output, "due", sometimes_stop)
    while True:
        try:
            result = vrr_tn.solve(out=tmp_path / "r.h5", resume=True, **options)
            break
        except KeyboardInterrupt:
            spans.add(vrr_tn.load(tmp_path / "r.h5").t[-1])
    assert min(spans) < 4 < max(spans)
    assert_same(result, whole, 0)


def test_twice_the_time_goes_on_from_the_levels(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    options = {"lmax": 3, "accuracy": 1e-2}
    vrr_tn.solve(tmax=8, out=tmp_path / "r.h5", **options)
    further = vrr_tn.solve(tmax=16, out=tmp_path / "r.h5", resume=True, **options)
    assert "Going on from t = 8." in caplog.text
    assert_same(further, vrr_tn.solve(tmax=16, **options), 1e-12)


def test_steps_stay_one_uniform_grid():
    even, log = (
        vrr_tn.solve(lmax=3, closure="bare", tmax=8, steps=80, times=x) for x in ("even", "log")
    )
    assert len(log.t) < len(even.t) == 81
    at = np.rint(log.t * 10).astype(int)
    assert log.correlation() == pytest.approx(even.correlation()[:, at], abs=1e-14)


def test_cost_counts_the_levels():
    short, long = (vrr_tn.cost(lmax=4, tmax=tmax)["run"] for tmax in (10, 10 * 2**6))
    assert long["levels"] == short["levels"] + 6
    assert 2 < long["flops"] / short["flops"] <= long["levels"] / short["levels"]


def quickly_steady():
    damping = np.array([1.5, 1, 2])
    start = {"mean": [0.5, 0, -0.3], "variance": [0.5, 1, 0.2]}
    return vrr_tn.ExplicitModel(
        TRIAD / 2, damping=damping, noise=[2, 0.5, 1], force=[0.4, 0, 0], initial=start
    )


@pytest.mark.parametrize("times", ["log", pytest.param("even", marks=slow)])
def test_a_model_that_becomes_steady_is_solved_only_that_far(times, tmp_path):
    options = {"closure": "bare", "accuracy": 1e-2, "times": times, "out": tmp_path / "r.h5"}
    vrr_tn.solve(quickly_steady(), tmax=2000, **options)
    result = vrr_tn.load(tmp_path / "r.h5")
    span = result.attributes["steady_from"]
    assert (result.status, result.t[-1], span < 30) == ("converged", 2000, True)
    coarse, fine = (
        vrr_tn.solve(quickly_steady(), closure="bare", tmax=24, steps=n) for n in (120, 240)
    )
    for name, last in ("mean", np.s_[:, -1]), ("covariance", np.s_[:, -1, -1]):
        exact = (4 * fine.datasets[name][last] - coarse.datasets[name][last]) / 3
        bar = result.datasets[f"{name}_error"][last]
        assert (np.abs(result.datasets[name][last] - exact) <= bar).all()
        assert bar.max() < 1e-2
    assert result.covariance(0)[-1, 0] == 0


def test_a_drift_is_not_taken_for_a_steady_state():
    """The second mode gains ⟨x²⟩ = 1 for ever."""
    gamma = np.zeros((2, 2, 2))
    gamma[1, 0, 0] = 2
    model = vrr_tn.ExplicitModel(gamma, damping=[1, 0], noise=[2, 0], initial={"variance": [1, 0]})
    result = vrr_tn.solve(model, closure="bare", tmax=16, accuracy=1e-2)
    assert "steady_from" not in result.attributes
    assert result.mean(1) == pytest.approx(result.t, abs=1e-3)


def test_logarithmic_times_resolve_a_fast_start():
    result = vrr_tn.solve(DATA / "hard" / "pulse.toml", closure="bare", times="log", accuracy=1e-2)
    assert (result.t[1] < 1 / 300, result.t[-1]) == (True, 1)
    exact = (300 * result.t) ** 2 * np.exp(-600 * result.t)
    assert result.covariance("y").diagonal() == pytest.approx(exact, abs=1e-9)


def test_one_nested_grid_is_a_result_and_a_checkpoint(tmp_path, monkeypatch):
    options = {"lmax": 3, "closure": "bare", "tmax": 12, "out": tmp_path / "r.h5"}
    with monkeypatch.context() as patch:
        patch.setattr(Refinement, "_refine", lambda self: False)
        vrr_tn.solve(**options)
    first = vrr_tn.load(tmp_path / "r.h5")
    assert (first.status, first.t[-1], first.correlation_error()) == ("not_converged", 12, None)
    resumed = vrr_tn.solve(resume=True, **options)
    assert resumed.status == "converged"
    assert first.half_life(2) == pytest.approx(resumed.half_life(2), rel=0.03)
    assert first.skewness((2, 3, 2)).shape == (len(first.t),) * 2


def chain(seed):
    """Three triads, each sharing a mode with the next, with rates over three decades."""
    rng = np.random.default_rng(seed)
    sizes = 10 ** (rng.permutation(3) + rng.uniform(-0.3, 0.5, 3))
    gamma = couplings(
        [(0, 1, 2), (2, 3, 4), (4, 5, 6)], sizes[:, None] * rng.uniform(-1, 1, (3, 2))
    )
    return gamma, 10 ** rng.uniform(-1, 2.5, 7) * (rng.random(7) < 0.6)


@pytest.mark.parametrize("seed", [32, *(pytest.param(n, marks=slow) for n in range(33, 130))])
def test_screening_keeps_its_bound_over_three_decades(seed):
    gamma, damping = chain(seed)
    model = vrr_tn.ExplicitModel(gamma, damping=damping)
    result = vrr_tn.solve(model, closure="bare", accuracy=1e-2, screen=3e-3, threads=1)
    exact, own = bare_correlation(gamma, damping, 1, len(result.t) - 1)
    assert result.status == "converged"
    assert (np.abs(result.correlation() - exact) <= result.correlation_error() + own).all()
