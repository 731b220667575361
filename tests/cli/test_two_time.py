"""Tables, `compare` and `plot` for results out of equilibrium."""

import json

import numpy as np
import pytest

from tests.support.made_results import made, saved
from tests.support.made_two_time import changed, relaxing, spiralling
from tests.support.paths import EXAMPLES
from vrr_tn import InputError, compare, load, plot
from vrr_tn.cli import main
from vrr_tn.diagram.files import load_closure
from vrr_tn.plots.figure import save_figure
from vrr_tn.reports import with_error
from vrr_tn.results.tables import moment_tables

FORCED = EXAMPLES / "models/forced_triad.toml"


def simulated(make=relaxing, **options):
    return make(kind="simulation", **{"error": 0.01, **options})


def test_printed_digits_cover_what_is_stored():
    assert with_error(1.23456, 0.004) == "1.235 ± 0.005"
    assert with_error(-1e-9, 0.0111) == "0.000 ± 0.012"
    assert (with_error(2, 0), with_error(np.nan, 1e-3)) == ("2", "nan ± 1e-03")
    assert with_error(0, 2.5e-7) == "0 ± 3e-07"
    random = np.random.default_rng(0)
    for value, share in 10 ** random.uniform([-12, -9], [12, 2], (300, 2)):
        shown, bar = map(float, with_error(-value, value * share).split(" ± "))
        assert abs(shown + value) + value * share <= bar * (1 + 1e-9)
        assert bar <= 4 * value * max(share, 1e-4)


def test_tables_stay_short_and_leave_out_zero_means():
    few = moment_tables(simulated()).splitlines()
    assert few[0] == "Means and variances ± standard error, from 100 realisations"
    assert few[2].split()[-3:] == ["0.607", "±", "0.011"]
    many = moment_tables(relaxing(4, count=128, mean=0)).splitlines()
    assert many[0] == "Variances, closure bare"
    modes = [int(line.split()[0]) for line in many[2:-2]]
    assert (modes[:3], modes[-1], len(set(modes))) == ([1, 2, 3], 128, 12)
    assert many[-1].startswith("These are 12 of 128 modes")


def test_solve_prints_means_and_variances(tmp_path, capsys):
    out = tmp_path / "a.h5"
    options = ["--closure", "bare", "--steps", "8", "--threads", "1", "--out", str(out)]
    assert main(["solve", "--model", str(FORCED), *options]) == 0
    lines, result = capsys.readouterr().out.splitlines(), load(out)
    assert float(lines[2].split()[-1]) == pytest.approx(result.mean(result.modes[0])[-1], 1e-4)
    assert lines[-1].startswith("Status: converged")


@pytest.mark.parametrize("steps", [[], ["--steps", "8"]])
def test_cost_says_when_finer_grids_may_follow(steps, capsys):
    assert main(["cost", "--model", str(FORCED), "--closure", "bare", *steps]) == 0
    assert ("may need finer ones" in capsys.readouterr().out) == (not steps)


def test_differences_are_found_with_their_place_size_and_error():
    other = spiralling(error=0.04)
    other.datasets["mean"][0, 4] += 0.1
    other.datasets["covariance"][1, [10, 2], [2, 10]] -= 0.2
    other.datasets["covariance_matrix"][1, 0, 8, 6] += 0.3
    (found,) = compare(simulated(spiralling, error=0.03), other)["comparisons"]
    assert found["means"][0] == pytest.approx(
        {"mode": "x", "difference": 0.1, "t": 0.2, "error": 0.05, "ratio": 2}
        | {"size": 2**0.5, "relative": 0.1 / 2**0.5}
    )
    size, row = other.covariance("y").diagonal().max(), found["modes"][1]
    assert [row[key] for key in ("difference", "t", "t2", "ratio", "relative")] == pytest.approx(
        [-0.2, 0.5, 0.1, 4, 0.2 / size]
    )
    assert [row["difference"] for row in found["variances"]] == [0, 0]
    assert [row["pair"] for row in found["pairs"]] == [["x", "y"], ["y", "x"]]
    assert [row["relative"] for row in found["pairs"]] == pytest.approx(
        [0, 0.3 / (2 * size) ** 0.5]
    )
    (one,) = compare(spiralling(), other, modes=["y"])["comparisons"]
    assert (len(one["means"]), one["pairs"]) == (1, [])


@pytest.mark.parametrize(
    ("tmax", "steps", "bound", "note"),
    [
        (1, 60, 1e-14, None),
        (1, 27, 2e-6, "cubics"),
        (2, 54, 2e-6, "cubics"),
        (1.1, 27, 2e-3, "cubics"),
    ],
)
def test_interpolation_keeps_off_the_kink(tmax, steps, bound, note):
    """Across the kink, it would be wrong by about half a step, 0.02."""
    (found,) = compare(relaxing(error=0.0), relaxing(steps, tmax))["comparisons"]
    rows = found["means"] + found["variances"] + found["modes"]
    assert max(abs(row["difference"]) for row in rows) < bound
    said = [text for text in found["notes"] if "interpolated" in text]
    assert [note in text for text in said] == [True] * bool(note)
    if note == "cubics":
        assert all(abs(row["difference"]) <= row["error"] for row in found["modes"])


def test_a_nan_spoils_its_row_alone(tmp_path, capsys):
    broken = relaxing(27)
    broken.datasets["covariance"][1, 5, 3] = np.nan
    files = [saved(relaxing(), tmp_path / "a.h5"), saved(broken, tmp_path / "b.h5")]
    assert main(["compare", *files, "--json"]) == 3
    (found,) = json.loads(capsys.readouterr().out)["comparisons"]
    assert [row["difference"] is None for row in found["modes"]] == [False, True, False]
    assert main(["compare", *files]) == 3
    assert "NaN" in capsys.readouterr().out


def test_a_simulation_counts_up_to_its_blow_up():
    blown = simulated(spiralling, steps=27, status="diverged", first_blow_up=0.65)
    for name in blown.datasets.keys() - {"t", "mode"}:
        blown.datasets[name][..., 18:] = np.nan
    report = compare(blown, spiralling())
    (found,) = report["comparisons"]
    assert (found["finite"], found["tmax"]) == (True, pytest.approx(0.6))
    assert "blew up, the first at t = 0.65" in report["warnings"][0]
    residual = plot([blown, spiralling()]).axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(residual, np.zeros(13), atol=1e-5)


def test_the_spread_covers_means_and_the_table_keeps_the_worst(tmp_path, capsys):
    low, high = (relaxing(count=40, diagrams=load_closure(n).text) for n in ("bare", "one_loop"))
    high.datasets["mean"][36, 3] -= 0.25
    spread = compare(low, high)["spread"]
    assert (spread["orders"], spread["means"][36]["spread"]) == ([2, 4], pytest.approx(0.25))
    assert main(["compare", saved(low, tmp_path / "a.h5"), saved(high, tmp_path / "b.h5")]) == 0
    rows = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert [row for row in rows if row[:1] == ["37"]] == [["37", "-2.50e-01"], ["37", "2.50e-01"]]


def test_what_cannot_be_compared_is_refused():
    with pytest.raises(InputError, match="one_loop is in equilibrium, and bare is out of"):
        compare(made(), relaxing())
    with pytest.raises(InputError, match="Leave `triangles` out"):
        compare(relaxing(), relaxing(), triangles=[(1, 2, 3)])


def test_moments_have_bands_and_scaled_residuals():
    closure = relaxing(40)
    closure.datasets["covariance"][1] += 0.05
    mean, _, variance, residual = plot([simulated(), closure], modes=[2]).axes
    t = np.linspace(0, 1, 21)
    np.testing.assert_allclose(mean.lines[0].get_ydata(), np.exp(-t))
    np.testing.assert_allclose(variance.lines[0].get_ydata(), (1 + np.exp(-2 * t)) / 2)
    band = residual.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((0.04, 0.06))
    (alone,) = plot([relaxing(4, count=128, mean=0)]).axes
    assert (len(alone.lines), alone.get_yscale()) == (6, "log")


def test_spectra_and_maps_show_the_right_numbers():
    k, result = np.arange(1, 4), relaxing()
    (panel,) = plot([result], times=[0.33], kind="spectrum").axes
    np.testing.assert_allclose(panel.lines[0].get_ydata(), (1 + np.exp(-0.33 * k)) / k, 1e-5)
    assert panel.get_yscale() == "log"
    drawn = plot([result], modes=[3], kind="response").axes[0].images[0].get_array()
    np.testing.assert_array_equal(drawn.reshape(21, 21), result.response(3).T)


@pytest.mark.parametrize("kind", ["moments", "spectrum", "covariance"])
def test_names_stay_text_and_nan_is_a_gap(kind, tmp_path):
    result = spiralling(4, names=(r"$\nonsense{$", "_y"), time_unit=r"$\no$")
    result = changed(result, mean=np.full((2, 5), np.nan))
    result.datasets["covariance"][0, -1] = np.inf
    save_figure(plot([result], kind=kind), tmp_path / "a.svg")
    assert r"$\nonsense{$" in (tmp_path / "a.svg").read_text()


def test_plot_picks_its_kind_and_refuses_the_others(tmp_path, capsys):
    ours, still = saved(simulated(), tmp_path / "a.h5"), saved(made(), tmp_path / "b.h5")
    out = ["--out", str(tmp_path / "a.svg")]
    assert main(["plot", ours, *out]) == 0
    assert "variance" in (tmp_path / "a.svg").read_text()
    for arguments, message in [
        ([ours, "--kind", "skewness"], "Use --kind moments, spectrum"),
        ([still, "--kind", "spectrum"], "Use --kind correlation, skewness"),
        ([still, ours], "Plot them one at a time"),
        ([ours, "--time", "1"], "Use --kind spectrum"),
        ([ours, "--triangle", "1,2,3"], "Leave it out"),
        ([ours, "--kind", "spectrum", "--time", "nan"], "Give a time from 0 to 1"),
        ([ours, "--kind", "response"], "holds no response"),
        ([ours, "--mode", "9"], "has no mode '9'"),
    ]:
        assert main(["plot", *arguments, *out]) == 2
        assert message in capsys.readouterr().err
