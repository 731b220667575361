import json

import numpy as np
import pytest

from tests.support.made_results import made, saved
from vrr_tn import InputError, compare, solve
from vrr_tn.cli import main


def only(*results, **options):
    (comparison,) = compare(*results, **options)["comparisons"]
    return comparison


def test_the_largest_difference_is_found_and_held_against_both_errors():
    first, second = made(error=0.003), made(error=0.004)
    second.datasets["correlation"][1, [4, 9]] += [0.01, -0.02]
    second.datasets["skewness"][0, 2, 16] += 0.015
    comparison = only(first, second)
    assert comparison["modes"][1] == pytest.approx(
        {"mode": 2, "difference": -0.02, "t": 0.45, "error": 0.005, "ratio": 4, "peak": 1}
    )
    (triangle,) = comparison["triangles"]
    assert triangle["triangle"] == [2, 3, 2]
    assert [triangle[key] for key in ("difference", "t2", "t3", "ratio")] == pytest.approx(
        [0.015, 0.1, 0.8, 3]
    )


def test_the_same_function_on_any_two_grids_agrees():
    random = np.random.default_rng(0)
    for _ in range(20):
        coarse = made(int(random.integers(3, 9)), random.uniform(1, 1.5), error=0.003)
        fine = made(int(random.integers(50, 90)), random.uniform(0.8, 2), error=0.004)
        comparison = only(*random.permutation([coarse, fine]))
        assert comparison["tmax"] == coarse.t[coarse.t <= fine.t[-1]].max()
        for row in comparison["modes"] + comparison["triangles"]:
            assert abs(row["difference"]) < 1e-5  # straight lines would leave 1e-4 and more
            assert row["error"] == pytest.approx(0.005)


def test_each_later_result_is_held_against_the_first():
    report = compare(made(), made(modes=(1, 2, 3, 4)), made(tmax=2, steps=40))
    cut, longer = report["comparisons"]
    assert [row["mode"] for row in cut["modes"]] == [1, 2, 3]
    assert (cut["modes"][0]["error"], cut["modes"][0]["ratio"]) == (None, None)
    assert "lmax is 3 against 4" in cut["notes"][0]
    assert "tmax is 1 against 2" in longer["notes"][0]
    assert report["warnings"] == []


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (made(physics={"model": "vrr", "lint": 4}), "different physics: lint is 2 against 4"),
        (made(physics={"model": "kpz", "nu": 1}), r"physics: model is vrr against kpz\. Repeat"),
        (made(modes=(7, 8)), "share no mode"),
        (made(tmax=0.01), "overlap for less than a step"),
    ],
)
def test_what_cannot_be_compared_is_refused(other, message):
    with pytest.raises(InputError, match=f"one_loop.* and one_loop.*{message}"):
        compare(made(), other)


def test_a_missing_triangle_is_noted_unless_it_was_asked_for():
    first, second = made(error=0.1), made(error=0.1)
    second.datasets["triangle"][0] = [2, 2, 2]
    (note,) = only(first, second)["notes"]
    assert "skewness of (2,3,2), (3,3,3). N-body (2): This result has no skewness for (2, 3" in note
    assert "N-body (1): This result has no skewness for (3, 3, 3)" in note
    with pytest.raises(InputError, match=r"N-body \(2\): This result has no skewness"):
        compare(first, second, triangles=[(2, 3, 2)])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nan_shows_even_between_the_compared_times(tmp_path, capsys, bad):
    broken = made(steps=40, status="diverged")
    broken.datasets["correlation"][2, 7] = bad
    files = [saved(made(), tmp_path / "a.h5"), saved(broken, tmp_path / "b.h5")]
    assert main(["compare", *files]) == 3
    out, err = capsys.readouterr()
    assert ["3", "NaN"] in [line.split()[:2] for line in out.splitlines()]
    assert "b.h5 holds values that are NaN" in err
    assert "b.h5 has not converged (status diverged)" in err
    assert main(["compare", "--json", *files]) == 3
    (comparison,) = json.loads(capsys.readouterr().out)["comparisons"]
    assert not comparison["finite"]
    assert [row["difference"] for row in comparison["modes"]] == [0, 0, None]


def test_an_unsaved_result_is_named_for_its_closure_or_method(tmp_path):
    file = saved(made(closure="naive"), tmp_path / "a.h5")
    finer = made(closure="one_loop", steps=40)
    report = compare(made(error=0.1), made(closure="bare"), file, made(closure="one_loop"), finer)
    names = [comparison["name"] for comparison in report["comparisons"]]
    assert names == ["bare", file, "one_loop, steps 20", "one_loop, steps 40"]
    assert str(report).startswith("bare minus N-body, on")


def test_nan_errors_give_no_ratio():
    report = compare(made(error=0.1), made(error=np.nan))
    assert report["warnings"] == ["N-body (2) holds errors that are NaN or infinite."]
    assert report["comparisons"][0]["modes"][1]["error"] is None


def test_closures_are_compared_on_the_triangles_that_both_have():
    coarse, fine = (solve(closure="bare", lmax=3, steps=steps) for steps in (5, 10))
    rows = only(coarse, fine)["triangles"]
    assert [row["triangle"] for row in rows] == [[1, 2, 2], [2, 3, 2], [1, 3, 3], [3, 3, 3]]
    difference = fine.skewness((2, 3, 2))[::2, ::2] - coarse.skewness((2, 3, 2))
    assert abs(rows[1]["difference"]) == np.abs(difference).max() > 0
    assert [row["triangle"] for row in only(coarse, made(error=0.1))["triangles"]] == [[2, 3, 2]]
    with pytest.raises(InputError, match="do not couple"):
        compare(coarse, fine, triangles=[(2, 2, 2)])


def test_the_command(tmp_path, capsys):
    modes = ("x", "y\x1b[2J", "z")
    second = made(modes=modes, error=0.004)
    second.datasets["correlation"][2, 10] += 0.01
    files = [
        saved(made(modes=modes, error=0.003), tmp_path / "a.h5"),
        saved(second, tmp_path / "b.h5"),
    ]
    assert main(["compare", *files]) == 0
    out = capsys.readouterr().out
    assert ["z", "+1.00e-02", "0.5", "5.0e-03", "2.0"] in [
        line.split() for line in out.splitlines()
    ]
    assert r"y\x1b[2J,z,y\x1b[2J" in out
    assert main(["compare", *files, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == compare(*files)
    for arguments, message in [
        (files[:1], "needs two results"),
        ([*files, "--triangle", "x,z"], "--triangle cannot be 'x,z'"),
        ([*files, "--triangle", "x,z,w"], "a.h5: This result has no mode 'w'"),
    ]:
        assert main(["compare", *arguments]) == 2
        assert message in capsys.readouterr().err
