"""A march in time against sweeps of the whole grid, and what a march can do that they cannot."""

import re

import numpy as np
import pytest

import vrr_tn
from tests.support.graphs import TRIANGLE, closure_file, diagram, random_graph
from vrr_tn.cli import main

SWEEPS = 22  # reach round-off on these short grids


def damped_triad():
    gamma = np.zeros((3, 3, 3))
    for (a, b, c), value in {(0, 1, 2): 1.0, (1, 2, 0): 1.0, (2, 0, 1): -2.0}.items():
        gamma[a, b, c] = gamma[a, c, b] = value
    # A rotation mixes the modes, so that R and Σ are matrices.
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    gamma = np.einsum("ia,jb,kc,abc->ijk", turn, turn, turn, gamma)
    return vrr_tn.ExplicitModel(gamma, damping=[0.1, 1.0, 3.0])


MODELS = {
    "sphere": {"model": vrr_tn.SphereModel([0.3, 1.0, -0.6], 3), "tmax": 0.3},
    "ring": {"model": "kpz", "kmax": 3, "tmax": 0.6},
    "matrix": {"model": damped_triad(), "tmax": 0.6},
}


def grid(result, name):
    return result.datasets[f"grids/{result.attributes['steps']}/{name}"]


@pytest.mark.parametrize(
    ("model", "loops", "externals", "seed"),
    [
        ("sphere", 1, 3, 0),
        ("sphere", 2, 3, 1),
        ("ring", 2, 3, 2),
        ("ring", 2, 2, 3),
        ("matrix", 1, 3, 4),
        *(
            pytest.param(model, 2 + seed % 2, 3 - seed % 2, seed, marks=pytest.mark.slow)
            for model in MODELS
            for seed in range(5, 9)
        ),
    ],
)
def test_a_march_reaches_the_fixed_point_of_sweeps(model, loops, externals, seed, tmp_path):
    rng = np.random.default_rng(seed)
    words = [rng.choice(["", "", "*"]) + w for w in random_graph(rng, loops, externals).split()]
    drawn = diagram(" ".join(words), "123"[:externals], rng.choice(["1/2", "1", "-1/3"]))
    path = closure_file(tmp_path / "own.toml", drawn, *[diagram(TRIANGLE)] * (loops > 1))
    options = {"closure": path, "steps": 6, **MODELS[model]}
    swept = vrr_tn.solve(iterations=SWEEPS, **options)
    assert swept.datasets["history/residual"][-1] < 1e-10
    assert np.abs(grid(swept, "vertex")).max() > 1e-3
    marched = vrr_tn.solve(tol=1e-8, **options)
    assert marched.status == "converged"
    for name in ("response", "vertex"):
        assert np.abs(grid(marched, name) - grid(swept, name)).max() < 1e-8


@pytest.mark.parametrize("tol", [1e-4, 1e-6])
def test_what_a_march_leaves_is_within_tol(tol):
    exact, loose = (vrr_tn.solve(lmax=5, steps=20, tol=own) for own in (1e-11, tol))
    assert 0 < np.abs(grid(loose, "response") - grid(exact, "response")).max() < tol


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tmax": 2}, "Give tmax=2 steps=8"),
        ({"tmax": 0.5, "steps": 2}, "tmax is 1.0 in the file"),
        ({"tmax": 2, "steps": 8, "lmax": 4}, "lmax is 3"),
        ({"tmax": 2, "steps": 8, "iterations": 3}, "other settings"),
    ],
)
def test_a_run_goes_on_only_as_it_began(change, words, tmp_path):
    options = {"lmax": 3, "steps": 4, "out": tmp_path / "run.h5", "resume": True}
    vrr_tn.solve(**options)
    before = options["out"].read_bytes()
    with pytest.raises(vrr_tn.InputError, match=words):
        vrr_tn.solve(**options | change)
    assert options["out"].read_bytes() == before


def test_a_run_that_diverges_keeps_the_times_that_it_reached(tmp_path, capsys):
    path = closure_file(tmp_path / "wild.toml", diagram(TRIANGLE, coefficient=-8))
    options = ["solve", "--closure", str(path), "--lmax", "4"]
    out = tmp_path / "run.h5"
    assert main([*options, "--tmax", "4", "--steps", "80", "--out", str(out)]) == 3
    failed = float(re.search(r"after t = ([\d.]+);", capsys.readouterr().err)[1])
    result = vrr_tn.load(out)
    assert result.status in ("diverged", "not_converged")
    assert 0.25 < result.t[-1] == pytest.approx(failed)
    early = vrr_tn.solve(closure=path, lmax=4, tmax=0.25, steps=5)
    assert result.correlation(3)[:6] == pytest.approx(early.correlation(3), abs=1e-12)
    assert result.skewness((2, 3, 2)).shape == (len(result.t),) * 2
    assert result.vertex((3, 3, 3))[:6, :6] == pytest.approx(early.vertex((3, 3, 3)), abs=1e-9)


def test_a_log_gets_milestones_with_the_time_left(tmp_path, capsys):
    assert main(["solve", "--lmax", "3", "--steps", "16", "--out", str(tmp_path / "a.h5")]) == 0
    times = re.findall(r"16 steps: t = ([\d.]+) of 1, about \S+ s left", capsys.readouterr().err)
    np.testing.assert_allclose(list(map(float, times)), np.arange(1, 8) / 8, atol=1e-3)
