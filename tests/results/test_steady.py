"""Steady results: reading, files, tables, warnings and comparisons, against exact solutions."""

import json
import re

import numpy as np
import pytest
from scipy.linalg import expm

import vrr_tn
from tests.support.made_fields import RATE, SPEED, drifting, variance
from tests.support.made_steady import DRIFT, NOISE, VARIANCE, chain, waves
from vrr_tn import InputError, Result
from vrr_tn.results.realisability import unphysical


def edited(result, *without, **datasets):
    kept = {name: own for name, own in result.datasets.items() if not name.startswith(without)}
    return Result(kept | datasets, result.attributes)


def test_two_point_functions_are_over_lags_in_the_models_units():
    result = chain(error=1e-3)
    exact = np.array([expm(DRIFT * lag) @ VARIANCE for lag in result.t])
    assert result.covariance("x", "y")[:, 0] == pytest.approx(exact[:, 0, 1])
    assert result.covariance("x", "y")[3, 10] == pytest.approx(exact[7, 1, 0])
    assert result.response("z", "x")[20] == pytest.approx(expm(DRIFT)[2, 0])
    assert result.correlation()[1] == pytest.approx(exact[:, 1, 1] / VARIANCE[1, 1])
    scale = np.sqrt(VARIANCE[0, 0] * VARIANCE[2, 2])
    assert result.correlation("z", "x") == pytest.approx(exact[:, 2, 0] / scale)
    assert result.response_error("x") == pytest.approx(1e-3)
    moved = (exact[:, 1, 1] + 1e-3) / (VARIANCE[1, 1] - 1e-3) - result.correlation("y")
    assert result.correlation_error("y")[:5] == pytest.approx([0, *moved[1:5]], rel=0.01)


def test_a_wave_has_its_half_life_its_peak_and_its_spectrum():
    result = waves(error=1e-4)
    assert result.half_life("u:2") == pytest.approx(np.log(2) / RATE, abs=1e-6)
    assert 0 < result.half_life_error("u:2") < 0.01
    assert np.isnan(result.correlation("u:0")).all()
    for k in (2, -2):
        assert result.frequencies()[result.power(f"u:{k}").argmax()] == pytest.approx(SPEED * k)
    k = np.arange(1.0, 4)
    assert result.spectrum()[1:, -1] == pytest.approx(2 * variance(k[:, None]))
    lag = result.t[7]
    exact = 2 * variance(k[:, None]) @ np.cos(k * (0.4 - SPEED * lag)) * np.exp(-RATE * lag)
    assert result.spatial_correlation("u", [0.4])[0, 7] == pytest.approx(exact)


def test_the_flux_is_what_the_modes_beyond_a_shell_dissipate():
    result = chain(error=0.01)
    lost = np.array([2, 1, 4]) * np.diag(VARIANCE) - np.diag(NOISE)
    assert result.flux() == pytest.approx([lost[1:].sum(), lost[2], 0])
    assert result.flux_error() == pytest.approx([0.01, 0.02, 0.03])
    assert result.budget("z") == pytest.approx(
        {"input": 0, "damping": -lost[2], "transfer": lost[2]}
    )
    assert result.budget_error()["input"] == pytest.approx([0.01] * 3)
    assert chain().budget_error("x") is None


def test_the_flux_of_a_field_counts_both_signs_and_takes_a_power_of_k():
    result = waves(names="uv")
    assert result.flux("v") == pytest.approx([0, 0.04, 0.02, 0])
    assert result.flux("v", -2) == pytest.approx([0, 0.04, 0.035, 0.035 - 0.02 / 9])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: drifting().power(), "out of equilibrium, and has no power.*steady=True"),
        (lambda: drifting(steady=True).flux(), "in equilibrium, and has no budget"),
        (lambda: waves(names="uv").flux(), "several fields"),
        (lambda: waves().flux("u", "two"), "`exponent` cannot be"),
        (lambda: chain().flux("x"), "no fields or species"),
        (lambda: chain().flux(exponent=2), "for the fields of an equation file"),
        (lambda: chain().self_energy("x"), "in a steady state, and has no self-energy"),
        (lambda: vrr_tn.compare(waves(), drifting()), r"steady state.*\[-1, -1\]"),
        (lambda: vrr_tn.compare(drifting(steady=True), waves()), r"hold correlation\(mode\)"),
    ],
)
def test_what_a_result_lacks_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_late_noise_in_a_response_does_not_hide_a_broken_fdt():
    noisy = chain(error=1e-4)
    noisy.datasets["response"][0, [10, 80]] += 0.1, 5
    noisy.datasets["response_error"][0, 80] = 4
    report = vrr_tn.compare(chain(), noisy)
    for row in (report["comparisons"][0]["responses"][0], report["fdt"][1]["modes"][0]):
        assert (row["difference"], row["t"]) == pytest.approx((0.1, 0.5))
    assert vrr_tn.plot(noisy, kind="response").axes[0].get_ylim()[1] < 1.5


def test_a_file_and_its_copy_by_xarray_keep_everything(tmp_path):
    result = waves(names="uv", error=0.01, time_unit="s")
    result.save(tmp_path / "a.h5")
    data = result.to_xarray()
    assert data.power.dims == ("mode", "frequency")
    assert data.frequency.units == "s^-1"
    data.sortby("frequency", ascending=False).to_netcdf(tmp_path / "b.h5", engine="h5netcdf")
    for name in ("a.h5", "b.h5"):
        np.testing.assert_equal(vrr_tn.load(tmp_path / name).datasets, result.datasets)


@pytest.mark.parametrize(
    ("without", "changes", "message"),
    [
        (["members"], {}, "lacks the dataset 'members'"),
        (["power"], {}, "lacks the dataset 'power'"),
        ([], {"frequency": np.zeros(241)}, "'frequency' is not a rising list"),
        ([], {"members": np.zeros(3, int)}, "'members' does not count"),
    ],
)
def test_a_file_that_does_not_fit_together_is_refused(tmp_path, without, changes, message):
    edited(chain(), *without, **changes).save(tmp_path / "a.h5")
    with pytest.raises(InputError, match=message):
        vrr_tn.load(tmp_path / "a.h5")


def numbers(text, name):
    rows = re.findall(rf"^ *{name} +(.*)", text, re.M)
    return [float(word) for row in rows for word in row.split()]


def test_the_tables_hold_the_moments_and_the_budget():
    result, lost = chain(), VARIANCE[1, 1]
    budget = [0.1, -lost, lost - 0.1, 4 * VARIANCE[2, 2]]
    assert numbers(str(result), "y") == pytest.approx([result.mean("y")[0], lost, *budget], 1e-4)
    shell = [0.4, 0.8 * RATE - 0.02, -0.8 * RATE, 0.02, 0.02]
    assert numbers(str(waves()), "k = 2") == pytest.approx(shell)
    assert "<th>transfer</th>" in result._repr_html_()


def test_a_run_that_found_no_steady_state_says_so():
    result = edited(chain(status="diverged"), covariance=np.full((3, 81), np.nan))
    assert "no steady state" in str(result)
    assert not vrr_tn.compare(chain(), result)["comparisons"][0]["finite"]
    with pytest.raises(InputError, match="found no steady state"):
        vrr_tn.plot(result, kind="spectrum")


def test_each_species_has_a_flux_over_all_members_of_its_modes():
    labels = np.array(["a:1", "b:1", "a:2", "b:2"])
    data = chain().datasets
    rows = {name: data[name][[0, 1, 2, 0]] for name in ("mean", "covariance", "input", "damping")}
    rows |= {"members": np.array([3, 3, 5, 5]), "transfer": np.array([-5.0, 1, 3, 2])}
    about = chain().attributes | {"lmax": 2, "fingerprint": json.dumps({"mixing": ["a", "b"]})}
    result = Result(rows | {"t": data["t"], "mode": labels}, about)
    assert [result.flux("a").tolist(), result.flux("b").tolist()] == [[15, 0], [-3, -13]]
    assert numbers(str(result), "l = 2")[-2:] == [10, -13]
    with pytest.raises(InputError, match="Name one of"):
        result.flux()


def test_a_negative_power_or_variance_is_unphysical_beyond_its_error():
    def verdict(name, place, value, error):
        data = chain(error=error).datasets
        data[name][place] = value
        return unphysical(data)

    assert unphysical(waves(names="uv").datasets) == verdict("power", (1, 200), -0.005, 0.01) == ""
    assert "power of mode y is negative at the frequency 8" in verdict(
        "power", (1, 200), -0.02, 0.01
    )
    assert "variance of mode z is negative" in verdict("covariance", (2, 0), -0.02, 0.01)
    assert "negative eigenvalue" in verdict("covariance_matrix", ([0, 1], [1, 0], 0), 2, None)


def test_compare_finds_each_difference_on_other_lags_and_frequencies():
    first = chain(t=np.linspace(0, 3, 31), frequency=np.arange(-8, 8.1, 0.25), error=3e-3)
    other = chain(frequency=np.sinh(np.linspace(-3, 3, 200)), error=4e-3)
    first.datasets["power"][0, 36] -= 0.1
    other.datasets["transfer"][1] += 0.05
    other.datasets["mean"][2] += 0.01
    report = vrr_tn.compare(first, other)
    (found,) = json.loads(json.dumps(report))["comparisons"]
    power, budget = found["power"][0], found["budget"][1]
    assert (power["frequency"], budget["term"]) == (1, "transfer")
    assert [power["difference"], power["ratio"], budget["ratio"]] == pytest.approx(
        [0.1, 20, 10], 0.01
    )
    assert found["means"][2]["ratio"] == pytest.approx(2)
    same = found["power"][1:] + found["modes"] + found["pairs"] + found["responses"]
    assert max(abs(row["difference"]) for row in same) < 1e-4
    assert re.search(r"^ +y +\+5.00e-02 .* transfer +5.0e-03 +10.0$", str(report), re.M)


@pytest.mark.parametrize("make", [chain, lambda: waves(names="uv"), waves])
def test_a_linear_model_keeps_the_fdt_and_a_changed_response_breaks_it(make):
    broken = make()
    broken.datasets["response"][-1, 20] += 0.1
    kept, changed = (entry["modes"] for entry in vrr_tn.compare(make(), broken)["fdt"])
    assert max(abs(row["difference"]) for row in kept) < 1e-12
    assert (changed[-1]["difference"], changed[-1]["t"]) == pytest.approx((0.1, 1))
