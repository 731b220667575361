"""A result's own calls: all modes at once, `save`, `to_xarray`, and how it shows."""

import html
import json
import pickle
import re

import numpy as np
import pytest
import xarray

import vrr_tn
from tests.support.paths import DATA, EXAMPLES
from vrr_tn.cli import main

SAMPLES = sorted(DATA.glob("format*/*.h5"))
every_sample = pytest.mark.parametrize("path", SAMPLES, ids=lambda p: f"{p.parent.name}/{p.stem}")


@every_sample
def test_a_saved_result_is_whole_and_xarray_finds_in_it_what_to_xarray_gives(path, tmp_path):
    result = vrr_tn.load(path)
    result.save(tmp_path / "again.h5")
    again = vrr_tn.load(tmp_path / "again.h5")
    np.testing.assert_equal(again.datasets, result.datasets)
    stamp = {name: again.attributes[name] for name in ("format_version", "version")}
    np.testing.assert_equal(again.attributes, result.attributes | stamp)
    ours = result.to_xarray()
    with xarray.open_dataset(tmp_path / "again.h5", engine="h5netcdf") as read:
        xarray.testing.assert_equal(ours, read)
        assert ours.t.attrs.get("units") == read.t.attrs.get("units")
    ours.to_netcdf(tmp_path / "by_xarray.nc", engine="h5netcdf")


@every_sample
def test_every_result_shows(path):
    result = vrr_tn.load(path)
    page = result._repr_html_()
    first = str(result.modes[0])
    assert f"<th>{first.partition(':')[0] if 'box' in result.datasets else first}</th>" in page
    assert ("unfinished" in page) == (result.status == "running")
    for cell in re.findall("<td>(.*?)</td>", page):
        assert cell in str(result)
    has_errors = result.datasets.keys() & {"correlation_error", "covariance_error"}
    assert bool(re.search(r"\d ± \d", page)) == bool(has_errors)


def test_the_authors_files_show_and_save(authors, tmp_path):
    for n, path in enumerate(sorted(authors.glob("data_*"))):
        result = vrr_tn.load(path)
        assert "C(t)/C(0)" in str(result)
        assert "<table>" in result._repr_html_()
        result.save(tmp_path / f"{n}.h5")
        saved = vrr_tn.load(tmp_path / f"{n}.h5").correlation()
        np.testing.assert_array_equal(saved, result.to_xarray().correlation)


@pytest.mark.parametrize(
    ("sample", "methods"),
    [
        ("screened", "correlation response self_energy mean covariance"),
        ("simulation", "correlation correlation_error covariance_error"),
        ("cluster", "correlation response covariance"),
        ("two_time", "mean covariance response"),
        ("two_time_simulation", "mean mean_error covariance covariance_error"),
    ],
)
def test_no_mode_means_every_mode_and_the_array_is_the_callers(sample, methods):
    result = vrr_tn.load(DATA / "format2" / f"{sample}.h5")
    for method in (getattr(result, name) for name in methods.split()):
        every = method()
        np.testing.assert_array_equal(every, [method(mode) for mode in result.modes])
        every += 1
        assert (method() != every).all()
    for name, quantity in result.to_xarray().variables.items():
        assert not np.shares_memory(quantity.values, result.datasets.get(name, result.t))
    with pytest.raises(vrr_tn.InputError, match="`other` needs a `mode`"):
        result.covariance(other=result.modes[0])


def test_save_replaces_a_file_only_on_request(tmp_path):
    result, path = vrr_tn.load(SAMPLES[0]), tmp_path / "a.h5"
    path.write_text("precious")
    with pytest.raises(vrr_tn.InputError, match=r"Add overwrite=True .* another `path`"):
        result.save(path)
    with pytest.raises(vrr_tn.InputError, match="Create its folder, or give another path"):
        result.save(tmp_path / "no" / "a.h5")
    assert path.read_text() == "precious"
    result.save(path, overwrite=True)
    assert vrr_tn.load(path).modes == result.modes


def test_names_stay_text(tmp_path):
    name = "<img src=x>&$"
    text = (EXAMPLES / "models" / "triad.toml").read_text().replace('"x"', f'"{name}"')
    (tmp_path / "<b>.toml").write_text(text)
    closure = vrr_tn.Closure(include="bare", name="<i>")
    options = {"model": tmp_path / "<b>.toml", "closure": closure, "steps": 4}
    result = vrr_tn.solve(**options)
    for shown in (result, vrr_tn.cost(**options), vrr_tn.compare(result, result)):
        assert not re.search("<(img|b>|i>)", shown._repr_html_())
    assert html.escape(name) in result._repr_html_()
    with pytest.raises(vrr_tn.InputError, match="Did you mean '<img"):
        result.correlation("<img src=y>&$")


def test_a_hard_cut_is_owned_up_to():
    result = vrr_tn.solve(closure="bare", lmax=5, tmax=0.2)
    assert "No ± includes the cut at lmax=5" in str(result)
    assert "No ± includes the cut at lmax=5" in result._repr_html_()
    uncut = vrr_tn.solve(closure="bare", upto=5, tmax=0.2, accuracy=1e-4)
    moved = abs(result.correlation()[:, -1] - uncut.correlation()[:, -1]) > 1e-3
    assert vrr_tn.spoiled_modes(result) == np.array(result.modes)[moved].tolist()
    assert "includes" not in str(uncut)
    with pytest.raises(vrr_tn.InputError, match="another model"):
        vrr_tn.spoiled_modes(result, lint=4)


CLUSTER, FIRST = DATA / "format2" / "cluster.toml", DATA / "format2" / "closure.h5"


@pytest.mark.parametrize(
    ("command", "call"),
    [
        (["diagram", "check", "naive"], lambda: vrr_tn.check_closure("naive")),
        (["moments", "--lmax", "4"], lambda: vrr_tn.exact_moments(lmax=4)),
        (["timescales", "--model", str(CLUSTER)], lambda: vrr_tn.timescales(CLUSTER)),
        (["compare", str(FIRST), str(FIRST)], lambda: vrr_tn.compare(FIRST, FIRST)),
    ],
)
def test_a_report_is_the_commands_json_and_prints_as_its_text(command, call, capsys):
    report = pickle.loads(pickle.dumps(call()))
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == json.loads(json.dumps(report))
    assert main(command) == 0
    assert capsys.readouterr().out.replace("--lint ", "lint=") == f"{report}\n"
    assert html.escape(str(report)) in report._repr_html_()


def test_a_comparison_shows_its_warnings():
    report = vrr_tn.compare(FIRST, DATA / "format2" / "closure_checkpoint.h5")
    assert re.match("Warning: .* unfinished run", str(report))
