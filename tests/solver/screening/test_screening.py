"""`--screen`, `--upto` and `--triangle`, against runs that drop nothing."""

import re
from functools import cache

import numpy as np
import pytest

import vrr_tn
from tests.support.graphs import CROSSED, TRIANGLE, closure_file, diagram
from vrr_tn import SphereModel
from vrr_tn.cli import main
from vrr_tn.results.checkpoint import Output

solve = cache(vrr_tn.solve)
slow = pytest.mark.slow


def table(result):
    return result.datasets["correlation"]


def weak_and_strong_triads(modes, seed):
    rng, gamma = np.random.default_rng(seed), np.zeros((modes,) * 3)
    for _ in range(2 * modes):
        triad, (x, y) = rng.choice(modes, 3, replace=False), rng.normal(size=2)
        size = 10 ** rng.uniform(-3, 0)
        for shift, value in enumerate((x, y, -x - y)):
            a, b, c = np.roll(triad, shift)
            gamma[a, [b, c], [c, b]] += size * value
    return vrr_tn.ExplicitModel(gamma, damping=rng.uniform(0, 1, modes))


def cases(lmax, steps):
    sphere = {
        "flat": dict.fromkeys(range(1, 5), 0.3),
        "euler": lambda l: 3 / (l * (l + 1)),
        "distant": {2: 0.9, lmax - 1: 0.05},
    }
    options = {name: {"model": SphereModel(J, lmax)} for name, J in sphere.items()}
    options |= {
        "vrr": {"lmax": lmax},
        "naive": {"lmax": lmax, "closure": "naive"},
        "kpz": {"model": "kpz", "kmax": lmax, "nu": 0.005},
        "explicit": {"model": weak_and_strong_triads(lmax // 2 + 1, lmax), "tmax": 2},
    }
    return {name: {"steps": steps, **own} for name, own in options.items()}


SMALL, LARGE = cases(6, 14), cases(11, 30)


@pytest.mark.parametrize(
    ("options", "eps"),
    [
        *(pytest.param(options, 1e-2, id=name) for name, options in SMALL.items()),
        *(
            pytest.param(options, eps, id=f"{name}-{eps}", marks=slow)
            for name, options in LARGE.items()
            for eps in (1e-2, 1e-3, 1e-5)
        ),
        pytest.param({"lmax": 7, "steps": 14, "closure": "two_loop"}, 1e-3, marks=slow),
    ],
)
def test_eps_is_a_promise(options, eps):
    whole, screened = solve(tol=1e-8, **options), vrr_tn.solve(screen=eps, **options)
    assert screened.status == "converged"
    assert np.abs(table(screened) - table(whole)).max() < eps
    if eps > 1e-3:  # something was gained
        kept = [
            np.count_nonzero(r.datasets[f"grids/{options['steps']}/vertex"])
            for r in (screened, whole)
        ]
        assert kept[0] < 0.9 * kept[1]


@pytest.mark.slow
def test_blocks_that_only_higher_loops_need_are_kept(tmp_path):
    """The choice starts from the triangle, which here says next to nothing."""
    faint = diagram(TRIANGLE, coefficient="1/10000")
    path = closure_file(tmp_path / "own.toml", faint, diagram(CROSSED, coefficient="3/2"))
    options = {"closure": path, "lmax": 4, "steps": 8, "tmax": 0.6}
    whole, screened = vrr_tn.solve(**options), vrr_tn.solve(screen=1e-3, **options)
    bare = vrr_tn.solve(**options | {"closure": "bare"})
    assert np.abs(table(bare) - table(whole)).max() > 1e-2
    assert np.abs(table(screened) - table(whole)).max() < 1e-3


def test_the_default_run_is_converged_in_l(reference):
    result, exact = solve(), reference("vrr_one_loop_uncut")
    assert (result.status, result.modes) == ("converged", exact["mode"])
    skip = (len(result.t) - 1) // 10
    error = np.abs(table(result)[:, ::skip] - exact["correlation"])
    estimate = result.datasets["correlation_error"]
    assert error.max() < 1e-3
    assert estimate.max() <= 1e-3
    assert (error <= estimate[:, ::skip] + exact["uncertainty"]).all()


def test_the_default_run_keeps_every_triangle_and_says_which_are_rough(caplog):
    result = solve()
    assert len(result.datasets["vertex/triad"]) == 106
    for triangle in (1, 2, 2), (2, 3, 2), (1, 3, 3), (3, 3, 3), (2, 6, 7):
        assert np.abs(result.skewness(triangle)).max() > 0.01
    assert not caplog.text
    assert np.abs(result.vertex((7, 7, 7))).max() > 0
    assert "triangles=[(7, 7, 7)]" in caplog.text


@pytest.mark.parametrize(
    ("options", "upto", "wide"),
    [
        ({"closure": "bare"}, 6, {"lmax": 24}),
        pytest.param(
            {"closure": "bare", "model": "kpz", "nu": 3.0, "tmax": 0.3},
            2,
            {"kmax": 200},
            marks=slow,
        ),
        pytest.param({"tmax": 0.6}, 4, {"lmax": 13}, marks=slow),
        pytest.param({"tmax": 0.5, "lint": 4}, 3, {"lmax": 14}, marks=slow),
    ],
)
def test_with_upto_the_stored_error_is_the_whole_error(options, upto, wide):
    result = vrr_tn.solve(upto=upto, accuracy=3e-3, **options)
    exact = vrr_tn.solve(accuracy=2e-4, **options, **wide)
    assert (result.status, len(result.modes)) == ("converged", upto)
    ours, theirs = (slice(None, None, (len(r.t) - 1) // 20) for r in (result, exact))
    error = np.abs(table(result)[:, ours] - table(exact)[:upto, theirs])
    bars = result.datasets["correlation_error"]
    assert bars.max() <= 3e-3
    assert (error <= bars[:, ours] + exact.datasets["correlation_error"][:upto, theirs]).all()


def test_the_default_run_and_n_bodies_differ_in_no_cut():
    nbody = vrr_tn.simulate(particles=20, realisations=4, steps=4)
    notes = [
        vrr_tn.compare(nbody, closure, triangles=[])["comparisons"][0]["notes"]
        for closure in (solve(), solve(lmax=5, steps=4))
    ]
    assert [any("from the cut" in note for note in own) for own in notes] == [False, True]


def test_upto_finds_a_distant_multipole():
    def spectrum(l):
        return {2: 0.9, 17: 0.2}.get(l, 0)

    options = {"closure": "bare", "tmax": 0.3, "steps": 60}
    result = vrr_tn.solve(SphereModel(spectrum, 4), upto=3, **options)
    exact = vrr_tn.solve(SphereModel(spectrum, 70), **options)
    assert np.abs(table(result) - table(exact)[:3]).max() < 1e-3


def test_upto_warns_of_a_table_that_stops_short(caplog):
    options = {"closure": "bare", "upto": 3, "tmax": 0.5, "steps": 5}
    vrr_tn.solve(SphereModel({2: 1, 4: 0.2}), **options)
    assert not caplog.text
    vrr_tn.solve(SphereModel([3 / l**2 for l in range(1, 6)]), **options)
    assert "table ends at l = 5" in caplog.text


def test_a_dropped_triangle_is_refused_and_a_named_one_is_right():
    options, triangle = {"lmax": 7, "steps": 10, "tmax": 0.5}, (4, 4, 5)
    for read in (vrr_tn.Result.skewness, vrr_tn.Result.vertex):
        with pytest.raises(vrr_tn.InputError, match=r"triangles=\[\(4, 4, 5\)\]"):
            read(solve(screen=1e-2, **options), triangle)
    with pytest.raises(vrr_tn.InputError, match="do not couple"):
        solve(screen=1e-2, **options).skewness((2, 2, 2))
    named = vrr_tn.solve(screen=1e-2, triangles=["4,4,5"], **options)
    exact = solve(**options).skewness(triangle)
    assert np.abs(named.skewness(triangle) - exact).max() < 0.01 * np.abs(exact).max()


def test_a_cut_that_does_not_fit_keeps_the_best_result(tmp_path, capsys, reference):
    out = tmp_path / "run.h5"
    memory = vrr_tn.cost(lmax=8, steps=24)["peak_bytes"]
    assert main(["solve", "--upto", "7", "--memory", str(memory), "--out", str(out)]) == 3
    assert "The cut does not converge" in capsys.readouterr().err
    result, exact = vrr_tn.load(out), reference("vrr_one_loop_uncut")
    assert result.status == "not_converged"
    skip = (len(result.t) - 1) // 10
    error = np.abs(table(result)[:, ::skip] - exact["correlation"])
    assert (error <= result.datasets["correlation_error"][:, ::skip] + exact["uncertainty"]).all()


def test_the_table_marks_what_a_hard_cut_spoils(tmp_path, capsys, reference):
    assert main(["solve", "--lmax", "7", "--steps", "10", "--out", str(tmp_path / "a.h5")]) == 0
    text = capsys.readouterr().out
    cut = np.array(reference("vrr_one_loop")["correlation"])[:, ::2]
    moved = np.abs(cut - reference("vrr_one_loop_uncut")["correlation"]).max(axis=1)
    marked = [int(l) for l in re.findall(r"^ +(\d) .* \*$", text, re.MULTILINE)]
    assert marked == (np.flatnonzero(moved > 1e-3) + 1).tolist()
    assert "--upto 7" in text


def test_a_screened_run_resumes_to_the_same_bits(tmp_path, monkeypatch):
    options = {"upto": 3, "steps": 8, "tmax": 0.5, "accuracy": 1e-2}
    whole, calls = vrr_tn.solve(**options), iter(range(100))

    def due(self):
        if next(calls) == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(Output, "due", due)
    with pytest.raises(KeyboardInterrupt):
        vrr_tn.solve(out=tmp_path / "run.h5", **options)
    assert vrr_tn.load(tmp_path / "run.h5").skewness((2, 3, 2)).shape == (6, 6)
    resumed = vrr_tn.solve(out=tmp_path / "run.h5", resume=True, **options)
    assert resumed.attributes == whole.attributes
    assert all(np.array_equal(resumed.datasets[n], array) for n, array in whole.datasets.items())


def test_screened_sweeps_reach_the_marchs_answer_or_warn(caplog):
    options = {"lmax": 6, "steps": 8, "tmax": 0.4, "screen": 1e-3}
    swept = vrr_tn.solve(iterations=15, **options)
    assert np.abs(table(swept) - table(solve(**options))).max() < 1e-4
    assert not caplog.text
    vrr_tn.solve(iterations=2, **options)
    assert "screening answers for the fixed point" in caplog.text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"upto": 4, "lmax": 9}, "Give one of the two"),
        ({"upto": 0}, "`upto` cannot be 0"),
        ({"screen": 0}, "`screen` cannot be 0"),
        ({"screen": float("nan")}, "`screen` cannot be nan"),
        ({"screen": 1e-3, "scheme": "riemann"}, "`screen` needs scheme='causal'"),
        ({"upto": 2, "model": weak_and_strong_triads(3, 0)}, "`screen` serves any model"),
        ({"triangles": ["2,2,2"]}, "do not couple"),
        ({"upto": 3, "triangles": [(2, 3, 4)]}, "there is no mode '4'"),
    ],
)
def test_senseless_options(options, words):
    with pytest.raises(vrr_tn.InputError, match=words):
        vrr_tn.solve(**options)
