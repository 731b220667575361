"""Closures against independent solutions, exact moments and one another."""

from functools import cache

import h5py
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import vrr_tn
from tests.support.explicit_sums import elsasser_by_quadrature, sphere_coupling
from tests.support.graphs import TRIANGLE, closure_file, diagram
from vrr_tn.time.extrapolation import limit
from vrr_tn.time.schemes import SCHEMES

solve = cache(vrr_tn.solve)


def table(result):
    return np.array([result.correlation(mode) for mode in result.modes])


def every(result, reference):
    return (len(result.t) - 1) // (len(reference["t"]) - 1)


@pytest.mark.parametrize("closure", ["bare", "naive", "one_loop"])
def test_default_run_meets_its_accuracy_and_its_estimate(closure, reference):
    result, exact = solve(closure=closure, lmax=7), reference(f"vrr_{closure}")
    assert result.status == "converged"
    skip = every(result, exact)
    error = np.abs(table(result)[:, ::skip] - exact["correlation"])
    estimate = np.array([result.correlation_error(l)[::skip] for l in result.modes])
    assert error.max() < 1e-3
    assert estimate.max() < 1e-3 * np.abs(table(result)).max()
    assert (error <= 3 * estimate + exact["uncertainty"]).all()


@pytest.mark.parametrize("closure", ["bare", "one_loop"])
def test_skewness(closure, reference):
    result = solve(closure=closure, lmax=7)
    skip = (len(result.t) - 1) // 10
    for name, exact in reference(f"vrr_{closure}")["skewness"].items():
        ours = result.skewness(tuple(map(int, name.split(","))))[::skip, ::skip]
        assert np.abs(ours - exact).max() < 0.002 * np.abs(exact).max()


@pytest.mark.parametrize("closure", ["bare", "naive", "one_loop", "two_loop"])
def test_the_recipe_on_one_grid(closure, reference):
    result = solve(closure=closure, lmax=4, steps=10, tol=1e-10)
    assert table(result) == pytest.approx(
        np.array(reference("vrr_lmax4_steps10")[closure]), abs=1e-9
    )


def test_two_loops(reference):
    result, exact = solve(closure="two_loop", lmax=4), reference("vrr_two_loop_lmax4")
    assert np.abs(table(result)[:, :: every(result, exact)] - exact["correlation"]).max() < 1e-3


@pytest.mark.slow
def test_two_loops_at_lmax_7(reference):
    result = solve(closure="two_loop", steps=20)
    assert result.status == "converged"
    exact = reference("vrr_two_loop_lmax7_steps20")["correlation"]
    assert np.abs(table(result) - exact).max() < 1e-5


@pytest.mark.parametrize("options", [{"lmax": 4}, {"model": "kpz", "kmax": 4, "nu": 0.1}])
def test_second_order_in_dt(options):
    """Successive differences fall as dt², for every quantity and on the diagonal t2 = t3 too."""
    steps = np.array([8, 16, 32, 64])
    results = [solve(steps=int(n), tol=1e-10, **options) for n in steps]
    for quantity in (
        lambda r, k: r.correlation(3)[::k],
        lambda r, k: r.self_energy(3)[::k],
        lambda r, k: r.skewness((2, 3, 2) if "lmax" in options else (2, 3, 1))[::k, ::k],
    ):
        values = [quantity(result, n // 8) for result, n in zip(results, steps, strict=True)]
        changes = [np.abs(change).max() for change in np.diff(values, axis=0)]
        assert -np.polyfit(np.log(steps[1:]), np.log(changes), 1)[0] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("closure", "exact_through"), [("bare", 1), ("one_loop", 2), ("two_loop", 3)]
)
def test_taylor_series_is_exact_through_its_order(closure, exact_through, reference):
    """Σ(t) = -μ1 + (μ2 - μ1²) t²/2 - (μ3 - 2 μ1 μ2 + μ1³) t⁴/24 + …"""
    tmax, t = 0.12, np.linspace(0, 1, 5)[1:]
    grids = [
        solve(closure=closure, lmax=4, tmax=tmax, steps=n, tol=1e-11) for n in (12, 16, 20, 24)
    ]
    powers = np.array([12.0, 16, 20, 24]) ** -np.c_[[0, 2, 3, 4]]
    weights = np.linalg.solve(powers, [1, 0, 0, 0])
    for l, exact in enumerate(reference("vrr_exact_moments")["lmax4"][1:], 2):
        sigma = weights @ [r.self_energy(l)[:: (len(r.t) - 1) // 4] for r in grids]
        rise = np.linalg.solve(np.power.outer(t, [2, 4, 6, 8]), sigma[1:] - sigma[0])
        mu1 = -sigma[0]
        mu2 = 2 * rise[0] / tmax**2 + mu1**2
        mu3 = -24 * rise[1] / tmax**4 + 2 * mu1 * mu2 - mu1**3
        off = np.abs(np.array([mu1, mu2, mu3]) / exact - 1)
        assert off[:exact_through].max() < 1e-3
        assert (off[exact_through:] > 5e-3).all()


@pytest.mark.slow
def test_names_and_order_of_legs_and_vertices_change_nothing(tmp_path):
    rng = np.random.default_rng(0)

    def shuffled(text):
        letters = dict(zip("123456789*", [*rng.permutation(list("αβγδxyzuv")), "*"], strict=True))
        words = [
            w[:-3] + "".join(rng.permutation(list(w[-3:]))) for w in rng.permutation(text.split())
        ]
        external = [str(letters[leg]) for leg in rng.permutation(list("123"))]
        return diagram(" ".join(words).translate(str.maketrans(letters)), external, 0.5)

    for scheme, steps in (("causal", 6), ("riemann", 3)):
        results = []
        for n in range(3):
            diagrams = map(shuffled, ["*145 246 356", "145 *467 568 279 389"])
            path = closure_file(tmp_path / f"{scheme}{n}.toml", *diagrams)
            options = {"scheme": scheme, "steps": steps, "iterations": 3, "tmax": 0.3}
            results.append(table(vrr_tn.solve(closure=path, lmax=3, **options)))
        assert np.ptp(results, axis=0).max() < 1e-13


def test_naive_closure_as_a_self_energy(tmp_path):
    path = closure_file(tmp_path / "sigma.toml", diagram("*134 *256 *357 *467", "12", 0.5))
    ours, naive = (vrr_tn.solve(closure=c, lmax=5, steps=16, tol=1e-12) for c in (path, "naive"))
    assert table(ours) == pytest.approx(table(naive), abs=1e-10)


def test_editing_a_coefficient_changes_the_result(tmp_path):
    paths = [
        closure_file(tmp_path / f"{c}.toml", diagram(TRIANGLE, coefficient=c)) for c in (0, 1, 2)
    ]
    none, one, two = (
        table(vrr_tn.solve(closure=path, lmax=4, steps=10, tol=1e-10)) for path in paths
    )
    assert none == pytest.approx(table(solve(closure="bare", lmax=4, steps=10, tol=1e-10)))
    assert one == pytest.approx(table(solve(closure="one_loop", lmax=4, steps=10, tol=1e-10)))
    assert np.abs(two - one).max() > 0.01


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Quad_ORDER_1", {"closure": "bare"}),
        ("Asymp_ORDER_1", {"closure": "bare", "lint": 20}),
        ("Quad_ORDER_2", {"closure": "naive", "lmax": 12}),
    ],
)
def test_the_authors_integro_differential_solver(name, options, authors):
    result = vrr_tn.solve(**{"lmax": 20, **options})
    with h5py.File(authors / f"data_Prediction_LMAX_20_COUPLING_{name}.hf5") as file:
        theirs = CubicSpline(file["TAB_T"][()] / file["T_C"][()], file["TAB_R"][:, 1:5])
    assert np.abs(table(result)[:4] - theirs(result.t).T).max() < 2e-3


def test_vertex_in_the_papers_spins():
    result = solve(closure="one_loop", lmax=7)
    upper = result.vertex((3, 3, 3), "++-")
    assert np.abs(upper).max() > 1
    assert not np.tril(upper, -1).any()  # the leg with spin - is the latest
    assert result.vertex((3, 3, 3), "+-+") == pytest.approx(-upper.T)
    assert not result.vertex((2, 3, 2), "+++").any()
    bare = solve(closure="bare", lmax=4, steps=10, tol=1e-10).vertex((2, 3, 2), "-++")
    gamma = np.sum(elsasser_by_quadrature(3)[3:8, 8:15, 3:8] * sphere_coupling(1, 2, 1))
    assert bare[0, 0] * 0.1**2 == pytest.approx(gamma * np.sqrt(8 * np.pi / 30))  # E^L (J_2 - J_3)
    assert np.count_nonzero(bare) == 1


def test_extrapolation_removes_two_powers_between_grids_that_do_not_nest():
    def grid(steps):
        t = np.linspace(0, 1, steps + 1)
        return np.cos(3 * t) + 5 * t * np.exp(-t) / steps**2 + 40 * np.sin(t) / steps**3

    grids = [SCHEMES["causal"].grid(1.0, steps) for steps in (15, 20, 30)]
    (value,), _ = limit(grids, [grid(own.steps)[None] for own in grids], (2, 3), np.zeros(0), 30)
    assert value == pytest.approx(np.cos(3 * np.linspace(0, 1, 31)), abs=1e-7)


def test_threads_do_not_change_the_result():
    one, three = (table(vrr_tn.solve(lmax=5, steps=24, threads=n)) for n in (1, 3))
    assert one == pytest.approx(three, abs=1e-12)
