"""Comparing, printing, drawing and resuming results at logarithmic times."""

import json

import numpy as np
import pytest

from tests.results.test_resaved import resaved
from tests.support.made_results import made, saved
from vrr_tn import InputError, Result, compare, load, plot, solve
from vrr_tn.time.interpolation import at_points, common_grid
from vrr_tn.time.spacing import log_times

RATES = np.array([100, 1, 0.02])
LOG, EVEN = log_times(50, 100), np.linspace(0, 47, 201)


def decays(t, shift=0.0):
    """`shift` is added to the fastest mode while it decays."""
    correlation = np.exp(-RATES[:, None] * t)
    correlation[0] += shift * 100 * t * np.exp(1 - 100 * t)
    about = made().attributes | ({} if t is EVEN else {"times": "log"})
    return Result({"t": t, "mode": np.array([1, 2, 3]), "correlation": correlation}, about)


def relaxing(t):
    """Ornstein-Uhlenbeck processes that start from 0, in the form of a two-time closure."""
    rate = RATES[:, None, None]
    covariance = np.exp(-rate * np.abs(t[:, None] - t)) - np.exp(-rate * (t[:, None] + t))
    datasets = {"t": t, "mode": np.array(list("xyz")), "covariance": covariance}
    datasets["mean"] = np.exp(-RATES[:, None] * t)
    datasets |= {f"{name}_error": 0 * datasets[name] for name in ("mean", "covariance")}
    about = {"model": "explicit", "physics": json.dumps({"model": "explicit"})}
    about |= {"kind": "closure", "scheme": "two_time", "status": "converged", "closure": "bare"}
    return Result(datasets, about | ({} if t is EVEN else {"times": "log"}))


@pytest.fixture(scope="module")
def solved():
    return solve(lmax=3, tmax=8, times="log", accuracy=1e-2, threads=1)


def test_each_part_takes_the_coarser_times():
    t = common_grid(LOG, EVEN)
    assert np.array_equal(t, common_grid(EVEN, LOG))
    assert np.array_equal(t[t < 3], EVEN[EVEN < 3])
    assert np.array_equal(t[t > 4], LOG[(LOG > 4) & (LOG <= 47)])


def test_times_stay_apart_over_twenty_decades():
    t = log_times(1e20, 1)
    assert np.array_equal(common_grid(t, t), t)
    (found,) = compare(decays(t), decays(log_times(0.7e20, 1)))["comparisons"]
    assert abs(found["modes"][1]["difference"]) < 1e-4


def test_cubics_are_exact_on_each_side_of_the_kink():
    def kinked(x, y):
        return np.abs(x - y) * (1 + x**2 * y) + y**3

    t, (x, y) = log_times(2, 1), np.array([[1.3, 0.4, 0.77, 1.31], [0.4, 1.3, 0.77, 1.32]])
    (values,), (added,) = at_points(kinked(t[:, None], t)[None], t, [x, y])
    assert values[:3] == pytest.approx(kinked(x, y)[:3], abs=1e-12)
    assert np.isinf(added).tolist() == [False, False, False, True]


@pytest.mark.parametrize("make", [decays, relaxing])
@pytest.mark.parametrize("t", [EVEN, log_times(37, 100)])
def test_one_function_on_two_grids_does_not_differ(make, t):
    for both in ((make(LOG), make(t)), (make(t), make(LOG))):
        report = compare(*both)
        (found,) = report["comparisons"]
        rows = [row for key in ("means", "variances", "modes") for row in found.get(key, ())]
        assert max(abs(row["difference"]) for row in rows) < 3e-3
        assert f"at {len(found['times'])} times up to" in str(report)
        assert "steps" not in str(report)
        if make is relaxing:
            assert all(abs(row["difference"]) <= row["error"] + 1e-12 for row in rows)
            assert "Left out" in str(report)


def test_a_difference_during_the_fastest_decay_is_found():
    (found,) = compare(decays(LOG), decays(log_times(37, 100), 0.01))["comparisons"]
    assert found["modes"][0]["difference"] == pytest.approx(0.01, rel=0.01)
    assert found["modes"][0]["t"] == pytest.approx(0.01, rel=0.1)


@pytest.mark.slow
def test_the_spread_between_orders(solved):
    bare = solve(closure="bare", lmax=3, tmax=8, threads=1)
    short = [solve(closure=c, lmax=3, tmax=2, threads=1) for c in ("bare", "one_loop")]
    found, expected = (compare(*both)["spread"] for both in ((bare, solved), short))
    assert "times" in found
    assert found["modes"][1]["spread"] == pytest.approx(expected["modes"][1]["spread"], abs=0.01)


def test_tables_have_round_times_and_the_values_there():
    heading, *rows = str(decays(LOG)).split("\n")[1:5]
    times = np.array(heading.replace("t =", "").split()[1:], float)
    assert times.tolist() == [0.005, 0.1, 2, 50]
    values = np.array([row.split()[1:] for row in rows], float)
    assert values == pytest.approx(np.exp(-RATES[:, None] * times), abs=1e-4)
    assert "<th>t = 0.005</th>" in decays(LOG)._repr_html_()
    assert "t = 0.5 " in str(relaxing(LOG))


def test_a_table_keeps_a_stored_time_where_it_cannot_interpolate():
    result = decays(LOG)
    result.datasets["correlation"][2] = np.cos(30 * LOG)
    assert "t = 0.005" in str(result)
    assert "t = 1.953" in str(result)


@pytest.mark.parametrize("kind", ["correlation", "skewness", "vertex", "slice"])
def test_time_axes_are_logarithmic(solved, kind):
    options = {} if kind == "correlation" else {"triangles": [(2, 3, 2)]}
    panel = plot(solved, kind=kind, **options).axes[0]
    assert panel.get_xscale() == "log"
    assert (panel.get_yscale() == "log") == (kind in ("skewness", "vertex"))
    assert 0 < panel.get_xlim()[0] <= solved.t[1]


def test_an_edge_of_the_vertex_is_a_curve(solved):
    panel = plot(solved, kind="vertex", triangles=[(1, 2, 2)]).axes[0]
    assert (panel.get_xscale(), "zero for" in panel.get_ylabel()) == ("log", True)


def test_transients_are_drawn_over_all_their_decades():
    both = relaxing(EVEN), relaxing(LOG)
    assert {panel.get_xlim() for panel in plot(*both).axes} == {(LOG[1], 50)}
    panels = plot(*both, kind="covariance", modes=["y"]).axes[:2]
    assert {(panel.get_xscale(), panel.get_yscale()) for panel in panels} == {("log", "log")}
    lines = plot(both[1], kind="spectrum").axes[0].lines
    times = np.array([0.005, 0.05, 0.5, 5, 50])
    drawn = [line.get_ydata()[1] for line in lines]
    assert drawn == pytest.approx(-np.expm1(-2 * times), rel=1e-4)


def test_a_file_resumes_with_its_own_times_alone(solved, tmp_path):
    options = {"lmax": 3, "accuracy": 1e-2, "out": saved(solved, tmp_path / "a.h5"), "resume": True}
    assert np.array_equal(solve(**options, tmax=8, times="log").t, solved.t)
    for tmax in (8, 16):
        with pytest.raises(InputError, match="times is 'log' in the file and 'even' now"):
            solve(**options, tmax=tmax)


def test_xarray_keeps_the_times_and_the_half_lives(solved, tmp_path):
    assert solved.to_xarray().half_life.sel(mode=3) == solved.half_life(3)
    picks = {"mode": [2, 1], "t": slice(None, None, -1)}
    again = load(resaved(saved(solved, tmp_path / "a.h5"), tmp_path, lambda data: data.isel(picks)))
    assert np.array_equal(again.t, solved.t)
    assert [again.half_life(l) for l in (2, 3)] == [solved.half_life(l) for l in (2, 3)]
