"""Results that xarray has opened and saved again."""

import itertools

import numpy as np
import pytest

from tests.support.made_results import saved
from tests.support.paths import DATA
from vrr_tn import InputError, load, solve
from vrr_tn.results.content import lost_groups

xarray = pytest.importorskip("xarray")
pytest.importorskip("h5netcdf")


def resaved(source, folder, change=lambda data: data, opener=xarray.open_dataset, **options):
    with opener(source, engine="h5netcdf") as data:
        change(data).to_netcdf(folder / "again.nc", **{"engine": "h5netcdf", **options})
    return folder / "again.nc"


@pytest.fixture
def simulation(tmp_path):
    return saved(load(DATA / "format2/simulation.h5"), tmp_path / "a.h5")


def assert_same(again, original):
    assert again.attributes == original.attributes
    assert again.datasets.keys() == original.datasets.keys()
    for name, array in original.datasets.items():
        np.testing.assert_array_equal(again.datasets[name], array)


def test_a_simulation_comes_back_whole(tmp_path, simulation):
    assert_same(load(resaved(simulation, tmp_path)), load(simulation))


def test_a_closure_keeps_its_two_point_functions(tmp_path):
    original = load(DATA / "format1/sweeps.h5")
    again = load(resaved(DATA / "format1/sweeps.h5", tmp_path))
    assert again.attributes == original.attributes
    assert np.array_equal(again.self_energy(3), original.self_energy(3))
    assert "open_datatree" in lost_groups(again)
    assert lost_groups(original) is None


def test_what_needs_the_lost_groups_says_so(tmp_path):
    path = resaved(DATA / "format1/closure.h5", tmp_path)
    for read in (load(path).skewness, load(path).vertex):
        with pytest.raises(InputError, match="has lost the groups"):
            read((2, 3, 2))
    with pytest.raises(InputError, match="has lost the groups"):
        solve(lmax=3, steps=9, tmax=1.5, out=path, resume=True)


@pytest.mark.slow
@pytest.mark.parametrize("closure", ["bare", "one_loop"])
def test_a_tree_keeps_everything(tmp_path, closure):
    solve(DATA / "format1/model.toml", closure=closure, out=tmp_path / "a.h5")
    again = resaved(tmp_path / "a.h5", tmp_path, opener=xarray.open_datatree)
    assert_same(load(again), load(tmp_path / "a.h5"))


def test_modes_may_be_picked_and_attributes_changed(tmp_path):
    source = saved(load(DATA / "format2/closure.h5"), tmp_path / "a.h5")
    again = load(resaved(source, tmp_path, lambda d: d.sel(mode=[4, 2]).assign_attrs(closure="x")))
    assert (again.modes, again.attributes["closure"]) == ([4, 2], "x")
    assert np.array_equal(again.correlation(2), load(source).correlation(2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.drop_vars("correlation"), "lacks the dataset 'correlation'"),
        (lambda data: data.correlation, "lacks the attribute 'format_version'"),
        (lambda data: data.sel(mode=[3, 2, 1]), "other modes than those that were measured"),
    ],
)
def test_the_refusal_says_what_is_missing(tmp_path, simulation, change, message):
    with pytest.raises(InputError, match=f"{message}.*Use the file that it was made from"):
        load(resaved(simulation, tmp_path, change))


def shuffled(data, random, axes):
    data = data.isel(
        {axis: np.roll(range(data.sizes[axis]), 1 + n % 2) for n, axis in enumerate(axes)}
    )
    return data.transpose(*random.permutation(list(data.dims)).tolist())


@pytest.mark.parametrize("name", ["format2/two_time", "format1/sweeps", "format2/cluster"])
def test_axes_in_any_order_are_read_by_their_coordinates(tmp_path, name):
    def change(data):
        axes = [axis for axis in data.dims if axis not in ("end", "leg")]
        return shuffled(data, np.random.default_rng(1), axes)

    source = load(DATA / f"{name}.h5")
    again = load(resaved(saved(source, tmp_path / "a.h5"), tmp_path, change))
    assert again.modes != source.modes
    assert str(again)
    for pair in itertools.product(source.modes, repeat=2):
        np.testing.assert_array_equal(again.covariance(*pair), source.covariance(*pair))
        np.testing.assert_array_equal(again.response(*pair), source.response(*pair))


def test_a_part_of_a_two_time_file_is_read_by_its_coordinates(tmp_path):
    path = DATA / "format2/two_time_simulation.h5"
    source, again = (
        load(path),
        load(resaved(path, tmp_path, lambda d: d.isel(mode=[2, 0], t=[0, 1]))),
    )
    for pair in itertools.product(again.modes, repeat=2):
        np.testing.assert_array_equal(again.covariance(*pair), source.covariance(*pair)[:2, :2])


def test_a_skewness_follows_its_times(tmp_path, simulation):
    again = resaved(simulation, tmp_path, lambda d: d.sortby("t3", ascending=False).transpose())
    assert_same(load(again), load(simulation))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("two_time", lambda data: data.isel(t2=[0, 1]), "axis 't2' lacks .*which 't' has"),
        ("two_time", lambda data: data.isel(other=0), r"has the axes \['mode', 't', 't2'\]"),
        ("two_time", lambda d: d.isel(mode=[1, 0]).drop_vars("other"), "lost its coordinates"),
        ("cluster", lambda data: data.isel(mode=slice(1, None)), "same labels for every species"),
        ("cluster", lambda data: data.isel(pair=slice(1, None)), "keep every pair"),
    ],
)
def test_axes_that_do_not_fit_together_are_refused(tmp_path, name, change, message):
    source = saved(load(DATA / f"format2/{name}.h5"), tmp_path / "a.h5")
    with pytest.raises(InputError, match=message):
        load(resaved(source, tmp_path, change))


@pytest.mark.parametrize("name", ["format1/sweeps", "format2/cluster"])
def test_a_tree_whose_modes_were_sorted_is_refused(tmp_path, name):
    source = saved(load(DATA / f"{name}.h5"), tmp_path / "a.h5")
    again = resaved(
        source, tmp_path, lambda tree: tree.isel(mode=slice(None, None, -1)), xarray.open_datatree
    )
    with pytest.raises(InputError, match="its groups hold them in the first order"):
        load(again)


def test_a_checkpoint_without_its_groups_cannot_pass_for_a_finished_run(tmp_path):
    with pytest.raises(InputError, match=r"lacks the group 'checkpoint'.*open_datatree"):
        load(resaved(DATA / "format2/closure_checkpoint.h5", tmp_path))


def test_netcdf_3_is_named(tmp_path, simulation):
    with pytest.raises(InputError, match=r'is netCDF 3.*engine="h5netcdf"'):
        load(resaved(simulation, tmp_path, lambda data: data.correlation, engine="scipy"))
