"""Results of equation files: their modes, sums over them, files, comparisons and figures."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from scipy.linalg import circulant, expm

from tests.support.made_fields import RATE, SPEED, drifting, variance
from tests.support.made_results import saved
from tests.support.paths import DATA
from vrr_tn import InputError, compare, load, plot
from vrr_tn.results.content import modes_of
from vrr_tn.results.realisability import unphysical

SQUARE = (2 * np.pi, 2 * np.pi)
UNEVEN = np.linspace(0, 1, 25) ** 1.5


def edited(result, **datasets):
    return replace(result, datasets=result.datasets | datasets)


def test_the_opposite_wavevector_gives_the_conjugate():
    result = drifting(box=SQUARE, names="uv")
    ours = result.covariance("u:2,-1", "v:2,-1")
    assert np.abs(ours.imag).max() > 0.01
    assert np.array_equal(result.covariance(" u : -2, +1", "v:−2,1"), ours.conj())
    assert np.allclose(result.covariance("v:2,-1", "u:2,-1"), ours.conj().T)
    assert not result.covariance("u:2,-1", "u:-2,1").any()
    assert not result.covariance("u:2,-1", "v:2,1").any()
    assert result.mean("u")[0] == 3


def test_a_ring_counts_modulo_its_sites():
    result = drifting(sites=6, steady=True)
    assert np.array_equal(result.correlation("u:7"), result.correlation("u:1"))
    assert np.array_equal(result.correlation("u:5"), result.correlation("u:1").conj())
    assert result.correlation("u:3", "u:-3")[0] == result.correlation("u:6", "u:0")[0] == 1


def test_lists_of_modes_hold_commas():
    modes = modes_of(drifting(box=SQUARE, names="uv"))
    found = modes.select("u:-2,1, v:0,-1,-1,0")
    assert found == [["u:2,-1"], ["v:0,1"], ["u:1,0", "v:1,0"]]
    with pytest.raises(InputError, match=r"no mode 'v:9,1'\. It is beyond the cut"):
        modes.select("u:1,0,v:9,1,u:0,1")


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda r: r.covariance("u:3,1"), "beyond the cut: no wavevector is longer than 3"),
        (lambda r: r.covariance("u:3"), "have 2 components"),
        (lambda r: r.covariance("u:0.5,1"), "whole numbers"),
        (lambda r: r.covariance("u"), "Give a field and a wavevector"),
        (lambda r: r.covariance("psi:1,0"), "no field 'psi'.*eliminated"),
        (lambda r: r.mean("psi"), "no field 'psi'"),
        (lambda r: r.spectrum("psi"), "no field 'psi'"),
        (lambda r: r.spectrum(), "several fields"),
        (lambda r: r.spatial_correlation("u", [[1, 2, 3]]), "list of vectors"),
        (lambda r: r.spatial_correlation("u", "far"), "cannot be 'far'"),
        (lambda r: r.skewness(["u:1,0"] * 3), "not given for equation files"),
        (lambda r: r.vertex(["u:1,0"] * 3), "not given for equation files"),
        (lambda r: plot(r, kind="slice"), "not given for equation files"),
        (lambda r: compare(r, r, triangles=[["u:1,0"] * 3]), "not given for equation files"),
        (lambda r: compare(r, drifting(box=SQUARE, names="uv", steady=True)), "in equilibrium"),
        (lambda r: plot(r, kind="spectrum", modes="u:1,0"), "whole fields"),
        (lambda _: plot(drifting(), kind="wavevectors"), "two or three axes"),
        (lambda _: drifting(sites=4).spatial_correlation("u", 0.5), "count sites"),
        (lambda _: load(DATA / "format3/knots.h5").spectrum(), "Only the result of an equation"),
        (lambda _: plot(DATA / "format3/knots.h5", kind="spatial"), "of equation files"),
    ],
)
def test_a_mistake_is_named(read, message):
    with pytest.raises(InputError, match=message):
        read(drifting(box=SQUARE, names="uv"))


def test_a_closure_with_waves_has_no_skewness():
    result = load(DATA / "format3/levels.h5")
    result.attributes["waves"] = 1
    with pytest.raises(InputError, match="not given for models with waves"):
        result.skewness((1, 2, 2))
    assert compare(result, result)["comparisons"][0]["triangles"] == []


@pytest.mark.parametrize("t", [None, UNEVEN])
def test_the_covariance_in_equilibrium_is_hermitian_and_in_own_units(t):
    result = drifting(steady=True, t=t)
    lag = result.t[:, None] - result.t
    exact = np.exp(-RATE * abs(lag) - 2j * SPEED * lag) / 5
    assert result.covariance("u:2") == pytest.approx(exact, abs=1e-5)
    assert result.covariance()[2] == pytest.approx(exact, abs=1e-5)
    assert result.half_life("u:-2") == pytest.approx(np.log(2) / RATE, abs=1e-5)
    assert not np.iscomplexobj(result.mean("u"))


@pytest.mark.parametrize("steady", [False, True])
def test_the_shells_count_every_wavevector_of_the_plane(steady):
    result = drifting(box=(4 * np.pi, 2 * np.pi), steady=steady, error=1e-3)
    every = [(x / 2, y) for x in range(-3, 4) for y in range(-3, 4) if 0 < x * x + y * y <= 9]
    held = [0, 0.5, 1, 1.5, 2, 3]  # no mode is nearest to 2.5
    shell = np.abs(np.linalg.norm(every, axis=1)[:, None] - held).argmin(axis=1)
    exact = np.outer(
        np.bincount(shell, variance(np.array(every))), np.exp(-2 * RATE * result.t * (not steady))
    )
    assert result.wavenumbers() == pytest.approx(held)
    assert result.spectrum() == pytest.approx(exact)
    assert result.spatial_correlation("u", 0)[0] == pytest.approx(exact[:, 0].sum())
    error = result.spectrum_error("u")
    assert error is None if steady else error[1:, 0] == pytest.approx(1e-3 * np.bincount(shell)[1:])


def test_a_drift_carries_the_correlation_along():
    result, r = drifting(box=SQUARE, steady=True), np.array([[0.3, 0.2], [-1, 2]])
    moved = result.spatial_correlation("u", r + np.array([SPEED, 0]))[:, -1]
    assert moved == pytest.approx(np.exp(-RATE) * result.spatial_correlation("u", r)[:, 0])


@pytest.mark.parametrize("sites", [5, 6])
def test_the_correlation_on_a_ring_is_that_of_its_sites(sites):
    result, shift = drifting(sites=sites, steady=True, names="uv"), np.roll(np.eye(sites), 1, 1)
    start = circulant(
        sites * np.fft.ifft(variance(2 * np.pi * np.fft.fftfreq(sites)[:, None])).real
    )
    later = expm(-RATE * np.eye(sites) - SPEED * (shift - shift.T) / 2) @ start
    found = result.spatial_correlation("u", range(sites), "v")
    assert found[:, -1] == pytest.approx(np.sin(1.5) * later[:, 0])
    assert result.spectrum("v")[:, -1].sum() == pytest.approx(start[0, 0])


def test_hundreds_of_modes_print_on_one_screen():
    result = drifting(box=SQUARE, kmax=16)
    lines = [line.split() for line in str(result).splitlines()]
    assert len(lines) < 24
    assert ["k", "=", "1", "3.3333"] in [line[:4] for line in lines]  # 4/2 + 4/3
    assert "k = 16" in result._repr_html_()
    text = str(drifting(box=SQUARE, kmax=16, steady=True))
    assert text.startswith("|C(t)|/C(0)")
    assert text.count(f"{np.exp(-RATE):.4f}") == 12


@pytest.mark.parametrize("steady", [False, True])
def test_complex_numbers_pass_through_a_file_and_xarray(steady, tmp_path):
    result = drifting(names="uv", steady=steady, error=1e-3)
    name = "correlation" if steady else "covariance"
    result.datasets["grids/4/vertex"] = np.array([[1j, 2], [3, 4j]]).T
    path = saved(result, tmp_path / "a.h5")
    with xarray.open_dataset(path) as data, xarray.open_datatree(path) as tree:
        assert np.array_equal(data[name].isel(part=1), result.datasets[name].imag)
        assert data[name].equals(result.to_xarray()[name])
        tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    result.to_xarray().transpose("part", ...).to_netcdf(tmp_path / "b.nc", engine="h5netcdf")
    for file in ("a.h5", "tree.nc", "b.nc"):
        again = load(tmp_path / file)
        assert again.datasets.keys() ^ result.datasets.keys() <= {"grids/4/vertex"}
        assert ("grids/4/vertex" in again.datasets) == (file != "b.nc")
        for key, array in again.datasets.items():
            assert np.array_equal(array, result.datasets[key])


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("box", np.negative, "'box' is not"),
        ("wavevector", np.flipud, "'wavevector' is not that of its modes"),
        ("mode", lambda modes: np.char.add(modes, "x"), "fields with their wavevectors"),
        ("mean", lambda mean: mean + 1j, "its 'mean'"),
    ],
)
def test_a_file_whose_fields_do_not_fit_is_refused(name, change, message, tmp_path):
    result = drifting()
    with pytest.raises(InputError, match=message):
        load(saved(edited(result, **{name: change(result.datasets[name])}), tmp_path / "a.h5"))


def test_fields_cannot_be_more_than_fully_correlated():
    data = drifting(names="uv").datasets
    assert not unphysical(data)
    rows = [data["mixed"].tolist().index(pair) for pair in (["u:2", "v:2"], ["v:2", "u:2"])]
    data["covariance_cross"][rows, 4, 4] = 1j, -1j
    assert "from t = 0.5 on: there the covariance matrix has a negative" in unphysical(data)
    assert ":2 (" in unphysical(data)


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("t", [np.linspace(0, 1, 31), UNEVEN])
def test_compare_sees_a_wrong_phase_and_interpolates_a_right_one(steady, t):
    ours, theirs = (
        drifting(names="uv", steady=steady),
        drifting(names="uv", steady=steady, t=t, kmax=2),
    )
    (report,) = compare(ours, theirs)["comparisons"]
    assert max(row["difference"] for row in report["modes"] + report["pairs"]) < 2e-3
    assert "kmax is 3 against 2" in report["notes"][0]
    name = "correlation" if steady else "covariance"
    backwards = edited(ours, **{name: ours.datasets[name].conj()})
    report = compare(ours, backwards, modes=["u:-1"])
    (row,) = json.loads(json.dumps(report))["comparisons"][0]["modes"]
    assert row["difference"] == pytest.approx(2 * abs(getattr(ours, name)("u:1").imag).max())


def test_curves_show_both_parts_of_the_energetic_modes():
    result, panel = drifting(box=SQUARE, kmax=6, steady=True), Figure().subplots()
    plot(result, labels="a", ax=panel)
    lines = {line.get_label(): line.get_ydata() for line in panel.lines}
    assert np.array_equal(lines["a, $k$ = 2,0"], result.correlation("u:2,0").real)
    assert np.array_equal(lines["a, $k$ = 2,0, imaginary part"], result.correlation("u:2,0").imag)
    assert sum("imaginary" in name for name in lines) == 4


def test_the_figures_of_fields_show_their_sums():
    result, panels = drifting(box=SQUARE, names="uv"), Figure().subplots(3)
    for kind, panel in zip(("spectrum", "spatial", "wavevectors"), panels, strict=True):
        plot(result, kind=kind, modes="v", times=1, ax=panel)
    assert (panels[0].get_xscale(), panels[0].get_yscale()) == ("log", "log")
    assert panels[0].lines[0].get_ydata() == pytest.approx(result.spectrum("v")[1:, -1])
    r, drawn = panels[1].lines[0].get_data()
    assert drawn == pytest.approx(result.spatial_correlation("v", r)[:, -1])
    cell = panels[2].images[0].get_array()[3 + 1, 3 - 2]
    assert cell == pytest.approx(result.covariance("v:-2,1")[-1, -1].real)
