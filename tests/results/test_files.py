import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.support.made_results import made, saved
from tests.support.paths import ROOT
from vrr_tn import InputError, Result, load, solve
from vrr_tn.results import layout
from vrr_tn.results.files import STAMP, TRAILER, save


def child(code, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


def full_result():
    result = made(
        modes=("x", "φ²", "a/b $"), error=0.1, flag=True, sizes=[10, 20], text="α\r\n" * 50_000
    )
    return Result(
        {
            **result.datasets,
            "correlation_matrix": np.arange(3 * 3 * 21.0).reshape(3, 3, 21),
            "checkpoint/count": np.array(7),
            "checkpoint/empty": np.zeros((0, 3)),
            "checkpoint/state": np.array("Σ"),
            "grids/20/vertex": np.arange(32.0).reshape(2, 4, 4).T,
        },
        result.attributes,
    )


def test_a_result_comes_back_as_it_was_saved(tmp_path):
    result = full_result()
    back = load(saved(result, tmp_path / "résultat [1].h5"))
    assert back.attributes == {**result.attributes, **STAMP}
    assert back.datasets.keys() == result.datasets.keys()
    for name, array in result.datasets.items():
        np.testing.assert_array_equal(back.datasets[name], array, strict=True)
    assert [path.name for path in tmp_path.iterdir()] == ["résultat [1].h5"]


def test_what_hdf5_cannot_hold_is_stored_as_text(tmp_path):
    result = made(note="a\0b", file="caf\udce9.toml", seed=2**100, unset=None)
    about = load(saved(result, tmp_path / "a.h5")).attributes
    assert (about["note"], about["file"]) == (r"a\x00b", r"caf\udce9.toml")
    assert int(about["seed"]) == 2**100
    assert "unset" not in about


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_xarray_finds_the_axes(tmp_path):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("h5netcdf")
    result = full_result()
    path = saved(result, tmp_path / "a.h5")
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data.skewness.dims == ("n", "t2", "t3")
        assert data.correlation_matrix.dims == ("mode", "other", "t")
        assert data.correlation.sel(mode="φ²", t=0.5) == result.correlation("φ²")[10]
        assert data.skewness.sel(t2=0.5, t3=1)[0] == result.datasets["skewness"][0, 10, 20]
    with xarray.open_datatree(saved(made(), path), engine="h5netcdf") as tree:
        assert tree["history"].residual.dims == ("iteration",)


def test_every_axis_has_a_scale(tmp_path):
    result = full_result()
    with h5py.File(saved(result, tmp_path / "a.h5")) as file:
        for name in result.datasets.keys() - {"t", "mode"}:
            assert [len(axis[0]) for axis in file[name].dims] == list(file[name].shape)
        assert [axis[0].name for axis in file["correlation"].dims] == ["/mode", "/t"]


def test_what_is_no_result_file_is_refused(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("t,C\n0,1\n")
    with h5py.File(tmp_path / "foreign", "w") as file:
        file["t"] = [1, 2]
    for name, message in [
        ("absent", "absent: no such file"),
        ("empty", "empty is empty"),
        ("text", "text is not an HDF5 file"),
        ("text/below", "below cannot be read"),
        ("foreign", "foreign is an HDF5 file, but not a result"),
        ("", "is a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)
    with pytest.raises(InputError, match="None is not a path"):
        load(None)


def test_a_cut_file_is_refused(tmp_path):
    path = Path(saved(made(error=0.1), tmp_path / "a.h5"))
    whole = path.read_bytes()[: -TRAILER.size]
    for size in [3, len(whole) - 1, *np.random.default_rng(0).integers(1, len(whole), 20)]:
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="is cut short or damaged"):
            load(path)


def test_a_flipped_bit_in_the_numbers_is_noticed(tmp_path):
    result = made()
    path = Path(saved(result, tmp_path / "a.h5"))
    data = bytearray(path.read_bytes())
    data[data.index(result.correlation(3)[7].tobytes())] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        load(path)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("@format_version", 4, "format version 4.*Upgrade vrr-tn"),
        ("@status", None, "lacks the attribute 'status'"),
        ("@physics", "[1", "'physics' is not a JSON object"),
        ("correlation", None, "lacks the dataset 'correlation'"),
        ("skewness", None, "lacks the dataset 'skewness'"),
        ("correlation", np.zeros((21, 3)), r"'correlation', of shape \(21, 3\)"),
        ("t", np.linspace(1, 0, 21), "times that rise from 0"),
        ("mode", [1, 1, 2], "distinct"),
        ("triangle", [[1, 2, 3]], "positions in 'mode'"),
    ],
)
def test_an_edited_file_is_refused_with_its_fault(tmp_path, name, value, message):
    path = saved(made(error=0.1), tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        holder = file.attrs if name.startswith("@") else file
        del holder[name.lstrip("@")]
        if value is not None:
            holder[name.lstrip("@")] = value
    with pytest.raises(InputError, match=message):
        load(path)


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_loading_opens_no_other_file(tmp_path, way):
    path, other = saved(made(), tmp_path / "a.h5"), saved(made(), tmp_path / "b.h5")
    with h5py.File(path, "r+") as file:
        if way == "link":
            file["history/more"] = h5py.ExternalLink(other, "/t")
        elif way == "storage":
            file.create_dataset("history/more", (5,), "u1", external=[(other, 0, 5)])
        else:
            virtual = h5py.VirtualLayout((21,), float)
            virtual[:] = h5py.VirtualSource(other, "t", (21,))
            file.create_virtual_dataset("history/more", virtual)
    with pytest.raises(InputError, match="'history/more' points to another file"):
        load(path)


def test_a_closure_without_its_grids_is_refused(tmp_path):
    path = tmp_path / "a.h5"
    solve(lmax=2, steps=4, closure="bare", out=path)
    with h5py.File(path, "r+") as file:
        del file["grids/4"]
    with pytest.raises(InputError, match="lacks the dataset 'grids/4/response'"):
        load(path)


def test_a_file_larger_than_memory_is_refused(tmp_path):
    path = saved(made(), tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        file.create_dataset("huge", (10**15,), float, chunks=(1000,))
    with pytest.raises(InputError, match="holds 8 PB"):
        load(path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs RLIMIT_FSIZE")
def test_a_full_disk_leaves_the_old_file_whole(tmp_path):
    path = Path(saved(made(), tmp_path / "a.h5"))
    before = path.read_bytes()
    code = """
        import pathlib, resource, sys
        from tests.support.made_results import made, save
        from vrr_tn import InputError
        for size in (0, 100, 5_000, 500_000):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, 10**6))
            try:
                save(made(steps=300, error=0.1), pathlib.Path(sys.argv[1]))
            except InputError as error:
                print(error)
    """
    run = child(code, path)
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.count("What was saved before is unharmed. Free some space") == 4
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_ctrl_c_waits_for_a_save_to_end(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "label_axes", lambda *_: signal.raise_signal(signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        save(made(), tmp_path / "a.h5")
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    assert load(tmp_path / "a.h5").status == "converged"


def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    target, link = Path(saved(made(), tmp_path / ("long" * 63))), tmp_path / "link.h5"
    target.chmod(0o640)
    link.symlink_to(target)
    save(made(steps=4), link)
    assert link.is_symlink()
    assert len(load(target).t) == 5
    assert target.stat().st_mode & 0o777 == 0o640


def test_files_need_no_slow_import():
    run = child("import sys, vrr_tn.results.checkpoint; print(*sys.modules)")
    assert {"h5py", "scipy", "matplotlib", "distributed"} & set(run.stdout.split()) == {"h5py"}
