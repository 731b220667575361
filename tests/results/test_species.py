"""Models with species: their mode equations, and what a user sees."""

import json
import logging
import tomllib

import h5py
import numpy as np
import pytest

from tests.support.made_results import made, saved
from tests.support.paths import EXAMPLES
from vrr_tn import (
    Cluster,
    ExplicitModel,
    InputError,
    Model,
    Result,
    Ring,
    Species,
    compare,
    load,
    plot,
    simulate,
    solve,
)
from vrr_tn.cli import main
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.triangles import split_legs
from vrr_tn.results import skewness
from vrr_tn.results.content import axes, model_settings, modes_of
from vrr_tn.results.half_life import half_life_errors, half_life_table, half_lives
from vrr_tn.results.realisability import unphysical
from vrr_tn.results.tables import correlation_table
from vrr_tn.simulation.equilibrium import LagCorrelations

FILE = EXAMPLES / "clusters" / "two_populations.toml"
CONTENTS = tomllib.loads(FILE.read_text())
LIGHT, HEAVY = CONTENTS["populations"]
ODD_NAMES = ["$x$", "=1+1", "007", "1e5", "a:b", "_x", "Śλ", "2", "(p, q)"]


def cluster(**changes):
    return Cluster(**{"lmax": 3, **CONTENTS, **changes})


def stars(*names):
    return [{"name": name, "a": 0.005, "e": 0.5} for name in names]


class Coupled(Model):
    """Two KPZ slopes, coupled by a symmetric tensor, and a dye that the first one carries."""

    name = "coupled"

    def __init__(self, kmax, cross=0.6, nu=0.3, dyes=("dye",)):
        self.symmetry, self.cross, self.nu = Species(Ring(kmax), ["u", "v"], dyes), cross, nu

    def vertex(self, triads):
        k, species = self.symmetry.split(triads)
        slopes = np.array([1, self.cross, -0.5, 0.2])[(species == 1).sum(axis=1)]
        # A dye conserves its square alone if it is carried at a speed that changes sign with it.
        order = np.sign(np.where(species[:, 1] > 1, k[:, 1], k[:, 2]) - k[:, 0])
        plain = KPZ(len(self.symmetry.base.labels)).vertex(k)
        dyed = (species[:, 0] > 1) & (species.min(axis=1) == 0)
        return np.where(species.max(axis=1) < 2, slopes * plain, dyed * order * 0.4)

    def damping(self):
        return np.repeat(self.nu * np.square(self.symmetry.base.labels), len(self.symmetry.names))


def drawn(model, error=0.01, tmax=1.0, **attributes):
    """A result in which mode number n is a Gaussian with the half-life 2/(n + 1)."""
    datasets = axes(model, tmax, 20)
    rates = np.arange(1, len(datasets["mode"]) + 1)[:, None] / 2
    datasets["correlation"] = 0.5 ** ((rates * datasets["t"]) ** 2)
    datasets["correlation_error"] = error * (1 - datasets["correlation"])
    about = {"kind": "closure", "closure": "one_loop", "status": "converged"}
    return Result(datasets, about | model_settings(model) | attributes)


@pytest.mark.parametrize(
    "change", [{"sums": []}, {"sums": {"light": [1]}}, {"mixing": [[]]}, {"damping": {"S2": [1]}}]
)
def test_a_damaged_fingerprint_of_species_is_named(change):
    whole = drawn(cluster())
    text = json.dumps(json.loads(whole.attributes["fingerprint"]) | change)
    with pytest.raises(InputError, match="'fingerprint' is damaged"):
        compare(whole, drawn(cluster(), fingerprint=text))


def test_mode_equations_with_species_equal_those_written_out():
    model, options = Coupled(3), {"realisations": 400, "steps": 2, "tmax": 0.4, "threads": 1}
    rows, values = model.member_couplings()
    tensor = np.zeros((18, 18, 18))
    tensor[tuple(rows.T)] = values
    explicit = ExplicitModel(tensor, damping=np.repeat(model.damping(), 2))
    triangle = ["dye:3", "dye:1", "u:2"]
    result = simulate(model, triangles=[triangle], dt=0.1, **options)
    matrix = simulate(explicit, dt=0.1, **options).datasets["correlation_matrix"]
    means = matrix.reshape(9, 2, 9, 2, 3).trace(axis1=1, axis2=3) / 2
    # The same random numbers drive both, but they are normalised at different stages.
    for a, b in [(0, 0), (3, 4), (4, 3), (6, 7), (8, 8)]:
        assert result.correlation(result.modes[a], result.modes[b]) == pytest.approx(
            means[a, b], abs=0.003
        )
    assert not result.correlation("u:1", "dye:1").any()
    assert result.skewness(triangle).any()


def test_a_cross_correlation_has_its_first_mode_at_the_later_time():
    model, samples = Coupled(2), np.random.default_rng(0).normal(size=(3, 12, 1))
    estimators = LagCorrelations(model, 2, [])
    found = estimators.rows(samples, 1)[0, estimators.ratios()["cross"][0]]
    u, v = samples[:, 6:8, 0], samples[:, 8:10, 0]  # at k = 2
    assert found[2:] == pytest.approx(np.array([u @ v[0], v @ u[0]]))
    result = simulate(model, realisations=2, steps=1, threads=1)
    assert result.datasets["mixed"][2:].tolist() == [["u:2", "v:2"], ["v:2", "u:2"]]


CURVES = {
    "gaussian": lambda x: 0.5 ** (x**2),
    "exponential": lambda x: 0.5**x,
    "ringing": lambda x: np.cos(np.pi / 3 * x),
    "long tail": lambda x: 1 / (1 + x**2),
}


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_half_lives_are_interpolated_within_their_errors(curve):
    t, exact = np.linspace(0, 1, 21), np.geomspace(0.035, 0.99, 200)
    values = curve(t / exact[:, None])
    missed = np.abs(half_lives(t, values) - exact)
    assert (missed <= half_life_errors(t, values, 0 * values + 1e-5)).all()
    assert missed[exact > 0.25].max() < 2e-5


def test_a_half_life_takes_its_error_from_the_bar_and_may_lie_beyond_tmax():
    result = drawn(cluster())
    assert result.half_life("light:2") == pytest.approx(0.5, abs=1e-6)
    assert result.half_life_error("light:2") == pytest.approx(0.005 * 0.5 / np.log(2), rel=0.02)
    assert (result.half_life("light:1"), result.half_life_error("light:1")) == (np.inf, None)
    assert made().half_life_error(3) is None
    result.datasets["correlation"][0, 5] = np.nan
    assert np.isnan(result.half_life("light:1"))


def test_tables_carry_units_and_every_star():
    result = drawn(cluster(tracers=stars(*ODD_NAMES, *map("s{}".format, range(30)))))
    assert "t = 0.25 Myr" in correlation_table(result)
    lines = half_life_table(result, ["=1+1:1"]).split("\n")
    assert lines[0].endswith("in Myr")
    assert lines[2].split() == ["light", ">", "1", "<", "0.05", "<", "0.05"]
    assert lines[5].split()[:5] == ["=1+1", "0.500", "±", "0.004", "*"]
    assert [line[:6].strip() for line in lines[4:13]] == ODD_NAMES
    assert "39 of 39 tracers" in lines[43]
    assert not half_life_table(made(modes=["a:1", "b:1"]))


def test_words_name_modes_species_or_labels():
    result = drawn(cluster(tracers=stars(*ODD_NAMES), lmax=2))
    assert modes_of(result).select(["a:b, (p, q):2", "007"]) == [
        ["a:b:1", "a:b:2"],
        ["(p, q):2"],
        ["007:1", "007:2"],
    ]
    assert modes_of(result).select(["2"]) == modes_of(result).select(["2:"]) == [["2:1", "2:2"]]
    assert modes_of(result).select("1.0") == modes_of(result).select(np.float64(1))
    assert modes_of(result).select([1]) == modes_of(result).select(1.0) == [result.modes[:11]]
    assert modes_of(result).select([":2"]) == [result.modes[11:]]
    with pytest.raises(InputError, match=r"no mode 'S9'.* A species alone"):
        modes_of(result).select(["S9"])
    assert split_legs("(p, q):1, a:b:2,(p, q):2") == ["(p, q):1", "a:b:2", "(p, q):2"]


def test_names_stay_text_in_files_figures_and_comparisons(tmp_path, capsys):
    result = drawn(cluster(tracers=stars(*ODD_NAMES), lmax=2))
    path = saved(result, tmp_path / "a.h5")
    assert load(path).modes == result.modes
    figure = plot([result], modes=[1])
    texts = [text.get_text() for text in figure.legends[0].get_texts()]
    assert texts[3:] == [r"\$x\$", *ODD_NAMES[1:]]
    assert figure.axes[0].get_xlabel() == "$t$ [Myr]"
    assert main(["compare", path, path, "--mode", "1e5", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["comparisons"][0]["modes"]
    assert [row["mode"] for row in rows] == ["1e5:1", "1e5:2"]


def test_many_species_get_a_few_panels():
    result = drawn(cluster(tracers=stars(*map("s{}".format, range(40))), lmax=7))
    figure = plot([result, result])
    assert [a.get_title() for a in figure.axes[::2]] == ["light", "heavy", "s0", "s1", "s2", "s3"]
    assert len(figure.legends[0].get_texts()) == 2 + 4
    (panel,) = plot([result], modes=["s7:2"]).axes
    assert panel.lines[0].get_ydata() == pytest.approx(result.correlation("s7:2"))
    assert len(plot([result], modes=["2"]).legends[0].get_texts()) == 1 + 9


def test_shades_of_many_species_follow_the_order_of_their_curves():
    result = drawn(cluster(tracers=stars(*map("s{}".format, range(10))), lmax=2))
    result.datasets["correlation"] = result.datasets["correlation"][::-1]
    texts = plot([result], modes=[1]).legends[0].get_texts()
    assert [text.get_text() for text in texts[1:]] == [m[:-2] for m in result.modes[11::-1]]


def test_triangles_are_the_papers_carry_units_and_are_worked_out_once(monkeypatch):
    result = solve(cluster(tracers=[], lint=2), closure="bare", tmax=0.2, threads=1)
    calls, work_out = [], skewness.skewness_on_grids
    monkeypatch.setattr(skewness, "skewness_on_grids", lambda *a: calls.append(1) or work_out(*a))
    rows = compare(result, result)["comparisons"][0]["triangles"]
    assert (rows[1]["triangle"], len(calls)) == (["light:2", "light:3", "light:2"], 2 * 4)
    assert rows[1]["error"] == pytest.approx(
        2**0.5 * result.skewness_error(rows[1]["triangle"])[0, 0]
    )
    calls.clear()
    panel = plot([result], kind="slice").axes[0]
    assert (panel.get_ylabel(), len(calls)) == ("$S(0, t, 0.2$ Myr $ - t)$", 4)
    assert panel.collections
    assert plot([result], kind="vertex").get_suptitle().endswith("[Myr$^{-3}$]")


@pytest.mark.parametrize(
    ("about", "note"),
    [
        ({"upto": 4, "carried": 39}, "Only one_loop has a hard cut"),
        ({"kind": "simulation", "method": "nbody"}, "Only one_loop has a hard cut"),
        ({}, "Each species has 4 modes against 3"),
    ],
)
def test_compare_says_which_cluster_is_cut(about, note):
    results = drawn(cluster(lmax=4), **about), drawn(cluster())
    (found,) = compare(*results, triangles=[])["comparisons"]
    assert [text.split(",")[0] for text in found["notes"]] == [note]


def test_compare_takes_shared_modes_and_pairs_and_warns_of_units(tmp_path, capsys, caplog):
    results = [drawn(cluster(tracers=stars("a", "b"))), drawn(cluster(tracers=stars("b"), lmax=2))]
    for result, size in zip(results, (0.1, 0.3), strict=True):
        result.datasets["mixed"] = np.array([["light:1", "heavy:1"]])
        result.datasets["correlation_cross"] = size * result.t[None]
        result.datasets["correlation_error_cross"] = 0 * result.t[None]
    report = compare(*results)
    (found,) = report["comparisons"]
    assert [row["mode"] for row in found["modes"]] == results[1].modes
    assert found["pairs"][0]["difference"] == pytest.approx(0.2)
    assert "only one result has, 'a'" in " ".join(found["notes"])
    assert not report["warnings"]
    bodies = drawn(cluster(), kind="simulation", method="nbody")
    assert (
        "Only one_loop has a hard cut" in compare(bodies, results[0])["comparisons"][0]["notes"][1]
    )
    assert main(["compare", *(saved(r, tmp_path / f"{n}.h5") for n, r in enumerate(results))]) == 0
    assert "at t [Myr]" in capsys.readouterr().out
    years = drawn(cluster(), time_unit="yr")
    assert "in Myr and in yr" in compare(results[0], years)["warnings"][0]
    with caplog.at_level(logging.WARNING, "vrr_tn"):
        plot([results[0], years], modes=["light:1"])
    assert "in Myr and in yr" in caplog.text


@pytest.mark.parametrize(("unit", "shown"), [("Myr", "Myr"), ("days", "day")])
def test_xarray_shows_the_unit_and_keeps_the_numbers(unit, shown, tmp_path):
    xarray = pytest.importorskip("xarray")
    result = drawn(cluster(), time_unit=unit)
    with xarray.open_dataset(saved(result, tmp_path / "a.h5"), engine="h5netcdf") as data:
        assert data.t.attrs["units"] == shown
        np.testing.assert_array_equal(data.t, result.t)
        data.to_netcdf(tmp_path / "b.h5", engine="h5netcdf")
    assert load(tmp_path / "b.h5").attributes["time_unit"] == unit
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["t"].attrs["units"] = "Gyr"
    with pytest.raises(InputError, match="'t' is in 'Gyr'"):
        load(tmp_path / "a.h5")


def test_a_cross_correlation_above_one_is_unphysical():
    datasets = drawn(cluster()).datasets | {"mixed": np.array([["light:1", "heavy:1"]])}
    assert not unphysical(datasets | {"correlation_cross": datasets["t"][None]})
    fault = unphysical(datasets | {"correlation_cross": -2 * datasets["t"][None]}, "Myr")
    assert "t = 0.55 Myr on: there the correlation of mode light:1 and heavy:1" in fault
