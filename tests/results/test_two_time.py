import warnings

import numpy as np
import pytest

from tests.support.made_results import decay, made, saved
from tests.support.made_two_time import changed, relaxing, spiralling
from vrr_tn import InputError, load
from vrr_tn.results.realisability import unphysical


def checkpoint():
    """Laid out as a bare run's is, after grids of 10 and 20 steps."""
    counts = {"grids": [10, 20], "status": ["running"], "failures": [0], "settled": [21]}
    stored = {f"checkpoint/{name}": np.array(value) for name, value in counts.items()}
    for steps in (10, 20):
        sides = np.arange(1, steps + 2)
        stored[f"grids/{steps}/propagator"] = np.ones((10, sides.sum()))
        stored[f"grids/{steps}/self_energy"] = np.ones((8, sides.sum()))
        stored[f"grids/{steps}/vertex"] = np.ones((0, 8, sides @ sides))
    return changed(spiralling(error=0.1, status="running"), **stored)


@pytest.mark.parametrize(
    "result", [relaxing(), spiralling(error=1, kind="simulation"), checkpoint()]
)
def test_a_file_comes_back_as_it_was(result, tmp_path):
    back = load(saved(result, tmp_path / "a.h5"))
    assert back.datasets.keys() == result.datasets.keys()
    for name, array in result.datasets.items():
        np.testing.assert_array_equal(back.datasets[name], array)


def test_xarray_has_both_times(tmp_path):
    xarray = pytest.importorskip("xarray")
    result = spiralling(error=0.1, time_unit="days")
    path, unfinished = saved(result, tmp_path / "a.h5"), saved(checkpoint(), tmp_path / "b.h5")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with xarray.open_dataset(path, engine="h5netcdf") as data:
            assert data["mean"].dims == ("mode", "t")
            assert data.response.dims == ("mode", "t", "t2")
            assert data.t2.units == "day"
            picked = data.covariance_matrix.sel(mode="x", other="y", t=1.0, t2=0.5)
            assert picked == result.covariance("x", "y")[20, 10]
            data.to_netcdf(tmp_path / "again.h5", engine="h5netcdf")
        with xarray.open_datatree(unfinished, engine="h5netcdf") as tree:
            assert tree["grids/20/propagator"].shape == (10, 231)
    np.testing.assert_array_equal(load(tmp_path / "again.h5").response("y"), result.response("y"))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("mean", None, "lacks the dataset 'mean'"),
        ("mean_error", None, "lacks the dataset 'mean_error'"),
        ("response_matrix", None, "lacks the dataset 'response_matrix'"),
        ("covariance", np.ones((2, 21)), "'covariance', of shape"),
        ("covariance_error_matrix", np.ones((2, 2, 21, 20)), "'covariance_error_matrix', of"),
        ("grids/used", np.array([0.5]), "not signed whole numbers"),
        ("checkpoint/grids", np.array([20, 10]), "rising numbers of steps"),
        ("checkpoint/status", np.array(["complete"]), "no status of a closure"),
        ("checkpoint/settled", np.array([22]), "from 0 to 21"),
        ("grids/10/propagator", None, "lacks the dataset 'grids/10/propagator'"),
        ("grids/20/vertex", np.ones(3), "'grids/20/vertex' has the shape"),
    ],
)
def test_an_inconsistent_file_is_refused(name, value, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(saved(changed(checkpoint(), **{name: value}), tmp_path / "a.h5"))


def test_methods_read_modes_and_pairs():
    result, plain = spiralling(error=0.1), relaxing()
    t = result.t
    np.testing.assert_allclose(result.mean("y"), -np.exp(-t / 2) * np.sin(2 * t))
    np.testing.assert_allclose(result.covariance("y", "x")[:, 0], 2 * result.mean("y"))
    np.testing.assert_allclose(result.covariance("x", "y"), result.covariance("y", "x").T)
    np.testing.assert_allclose(result.response("y", "x")[:, 0], result.mean("y"))
    assert result.mean_error("x")[3] == result.covariance_error("x", "y")[3, 2] == 0.1
    assert plain.mean_error(1) is plain.covariance_error(1) is None
    np.testing.assert_array_equal(plain.covariance(1, 2), np.zeros((21, 21)), strict=True)
    plain.mean(1)[:] = plain.covariance(1)[:] = 7
    assert (plain.mean(1)[0], plain.covariance(1)[0, 0]) == (1, 2)
    with pytest.raises(InputError, match="has no mode 'z'"):
        result.mean("z")


def test_what_needs_equilibrium_names_what_to_use():
    for name in ["correlation", "correlation_error", "half_life", "half_life_error", "self_energy"]:
        with pytest.raises(InputError, match=r"out of equilibrium.*Use .*covariance"):
            getattr(relaxing(), name)(1)
    for name in ("skewness", "skewness_error", "vertex"):
        with pytest.raises(InputError, match=r"out of equilibrium.*Use .*covariance"):
            getattr(relaxing(), name)((1, 2, 3))


def test_in_equilibrium_the_covariance_follows_from_the_lag():
    result = made(error=0.01)
    lags = result.t[:, None] - result.t
    matrix = np.arange(9.0).reshape(3, 3, 1) * result.t
    np.testing.assert_array_equal(result.mean(2), np.zeros(21))
    np.testing.assert_allclose(result.covariance(3), decay(2, lags))
    np.testing.assert_allclose(result.covariance_error(3), np.full((21, 21), 0.01))
    mixed = changed(result, correlation_matrix=matrix).covariance(1, 2)
    np.testing.assert_allclose(mixed, np.where(lags > 0, lags, -3 * lags))


def test_exact_answers_are_physical():
    assert unphysical(relaxing().datasets) == unphysical(spiralling().datasets) == ""
    frozen = changed(relaxing(), covariance=np.full((3, 21, 21), -1e-30))
    assert unphysical(frozen.datasets) == ""


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_negative_eigenvalue_is_found_in_any_units(unit):
    for error, found in [(None, True), (1e-3, True), (2, False)]:
        data = spiralling(error=error).datasets
        data["covariance_matrix"][[0, 1], [1, 0], 12:, 12:] = 1.5
        for name in data.keys() & {"covariance", "covariance_error"}:
            data[name][1] *= unit**2
            data[f"{name}_matrix"] *= np.outer([1, unit], [1, unit])[..., None, None]
        data["mean"][1] *= unit
        said = unphysical(data, "s")
        assert ("t = 0.6 s on: there the covariance matrix has a negative" in said) == found
        assert bool(said) == found


def test_later_growth_does_not_hide_a_negative_variance():
    data = relaxing().datasets
    data["covariance"][1, [8, 19, 20], [8, 19, 20]] = -0.01, -1e30, np.nan
    assert "t = 0.4 on: there the variance of mode 2 is negative, -0.01." in unphysical(data)


def test_a_covariance_beyond_its_bound_or_not_finite_is_found():
    data = relaxing().datasets
    data["covariance"][0, 15, 15] = np.nan
    assert "t = 0.75 on: there the covariance is not finite" in unphysical(data)
    data["covariance"][2, [10, 2], [2, 10]] = -0.7
    assert "t = 0.5 on: there |C(t, t′)| of mode 3 exceeds" in unphysical(data)
