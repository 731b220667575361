"""Slow modes driven by strongly damped ones, on grids that do not follow the damping."""

import re

import numpy as np
import pytest

import vrr_tn
from tests.support.triads import TETRAHEDRON, couplings
from vrr_tn.compiler.corners import corner
from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.files import load_closure
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.sphere import VRR
from vrr_tn.time.schemes import SCHEMES


def driven(damping):
    """x decays at the rate 0.36, as the damping of the other two grows."""
    size = np.sqrt(damping / 10)
    gamma = couplings([(0, 1, 2)], [(-3 * size, size)])
    return vrr_tn.ExplicitModel(gamma, modes=["x", "y", "z"], damping=[0, damping, 1.5 * damping])


def shaken(damping):
    """Two slow modes and a fast one. Here one loop matters, however strong the damping."""
    size = np.sqrt(damping)
    gamma = couplings([(0, 1, 2)], [(1.3 * size, -0.5 * size)])
    return vrr_tn.ExplicitModel(gamma, damping=[0, 0.5, damping])


@pytest.mark.parametrize(
    ("closure", "damping"),
    [("bare", 1e9), ("naive", 1e5), ("one_loop", 1e3), ("one_loop", 1e9), ("two_loop", 1e5)],
)
def test_a_driven_mode_decays_at_the_markovian_rate(closure, damping):
    result = vrr_tn.solve(driven(damping), closure=closure, tmax=5)
    assert (result.status, result.datasets["grids/used"].tolist()) == ("converged", [16, 22, 26])
    error = np.abs(result.correlation("x") - np.exp(-0.36 * result.t))
    assert (error <= result.correlation_error("x") + 0.36 / damping).all()


@pytest.mark.parametrize("closure", ["bare", "one_loop", "two_loop"])
def test_a_coarse_grid_is_stable_and_of_second_order(closure):
    coarse, middle, fine = (
        vrr_tn.solve(shaken(1e6), closure=closure, steps=n).correlation(0)[:: n // 10]
        for n in (10, 20, 40)
    )
    assert np.abs(coarse - middle).max() < 0.01
    assert np.abs(coarse - middle).max() > 3 * np.abs(middle - fine).max()


@pytest.mark.slow
@pytest.mark.parametrize(("closure", "steps"), [("one_loop", 120), ("two_loop", 60)])
def test_the_stiff_limit_is_that_of_grids_that_follow_the_damping(closure, steps):
    """Those are extrapolated in dt, and then in 1/ν."""

    def followed(damping):
        coarse, fine = (
            vrr_tn.solve(shaken(damping), closure=closure, steps=n).correlation(0)[-1]
            for n in (steps * 2 // 3, steps)
        )
        return fine + (fine - coarse) * 4 / 5

    dampings = steps * np.array([0.2, 0.3, 0.45])
    limit = np.polyfit(1 / dampings, list(map(followed, dampings)), 2)[-1]
    stiff, bare = (
        vrr_tn.solve(shaken(1e6), closure=own).correlation(0)[-1] for own in (closure, "bare")
    )
    print(closure, limit, stiff, bare)
    assert abs(stiff - limit) < 0.15 * abs(bare - limit)


def test_a_loop_of_fast_modes_dresses_the_slow_ones():
    """Its three lines die within a step, and leave a vertex γ³/ν² at one time."""
    gamma = couplings(TETRAHEDRON[1:], [(0.13, -0.04), (0.1, 0.05), (-0.14, 0.12)])
    model = vrr_tn.ExplicitModel(gamma, damping=[0, 0, 0, 1, 1.2, 0.8])

    def total(tmax, steps):
        result = vrr_tn.solve(model, closure="naive", tmax=tmax, steps=steps)
        rows = result.datasets["vertex/triad"].max(axis=1) < 3
        return result.datasets[f"grids/{steps}/vertex"][rows, 0, :, :].sum(axis=(1, 2))

    followed = total(4, 80)
    assert np.abs(followed).max() > 1e-4
    assert total(40, 2) == pytest.approx(followed, abs=0.05 * np.abs(followed).max())


@pytest.mark.parametrize("model", [VRR(5), KPZ(5, nu=0), shaken(0)])
def test_the_sum_at_one_time_is_that_of_the_compiled_diagram(model, monkeypatch):
    if isinstance(model, vrr_tn.ExplicitModel):  # one that mixes its modes
        gamma = couplings([(0, 1, 2), (0, 1, 3), (1, 2, 3)], [(1, 2), (0.5, -1), (2, 1)])
        model = vrr_tn.ExplicitModel(gamma)
    monkeypatch.setattr("vrr_tn.compiler.corners._MOST_PRODUCTS", 20)
    plan = Plan(load_closure("naive"), model, SCHEMES["causal"])
    ours = sum(
        corner(p.term, plan.blocks, model.damping(), lambda *_: 1 / 8) for p in plan.of_vertex
    )
    compiled = vrr_tn.solve(model, closure="naive", tmax=0.1, steps=1).datasets["grids/1/vertex"]
    assert np.abs(ours).max() > 0.1
    assert ours * 0.1**2 == pytest.approx(compiled[:, 0, 0, 0], abs=1e-12)


def test_a_skewness_that_the_grid_misses_is_refused_with_a_grid_that_has_it():
    gamma = couplings([(0, 1, 2)], [(-3, 1)])
    model = vrr_tn.ExplicitModel(gamma, damping=[0, 1000, 1500])
    with pytest.raises(vrr_tn.InputError, match=r"\(0,1,2\) decay .* steps=5000,") as refusal:
        vrr_tn.solve(model, steps=60).skewness((0, 1, 2))
    tmax, steps = re.search(r"tmax=(\S+) steps=(\d+)", str(refusal.value)).groups()
    skewness = vrr_tn.solve(model, tmax=float(tmax), steps=int(steps)).skewness((0, 1, 2))
    assert skewness[30, 30] == pytest.approx(3 / 2500, rel=0.03)


@pytest.mark.parametrize(
    ("closure", "damping", "steps"),
    [
        ("one_loop", 40, 120),
        pytest.param("one_loop", 150, 360, marks=pytest.mark.slow),
        pytest.param("two_loop", 40, 120, marks=pytest.mark.slow),
    ],
)
def test_nested_grids_give_what_a_fine_grid_does(closure, damping, steps):
    result = vrr_tn.solve(shaken(damping), closure=closure)
    grids = np.array([steps // 2, steps * 2 // 3, steps])
    plain = [
        vrr_tn.solve(shaken(damping), closure=closure, steps=n).correlation(0)[:: n // 20]
        for n in grids
    ]
    limit = np.linalg.solve((steps / grids[:, None]) ** [0, 2, 3], plain)[0]
    assert result.attributes["nested"]
    assert result.datasets["grids/used"].tolist() == [16, 22, 26]
    assert result.correlation(0)[:: (len(result.t) - 1) // 20] == pytest.approx(limit, abs=1e-4)


def test_cost_predicts_the_grids_of_a_stiff_run():
    assert vrr_tn.cost(driven(1e5), tmax=5)["run"]["grids"] == [16, 22, 26]
