"""The cache of machine code, for the closures' kernels and for numba's."""

import errno
import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from llvmlite import binding

import vrr_tn
from tests.support.paths import ROOT
from vrr_tn.runtime import cache, native
from vrr_tn.runtime.jit import kernel
from vrr_tn.runtime.native import Native
from vrr_tn.simulation.nbody import harmonics


def copied():
    """Twice the numbers 1 and 2, by a kernel that is linked afresh."""
    kernel = Native("vrr_tn.tensor.kernels.copying", "copy_blocks", 10)
    target, source, scale = np.zeros(2), np.array([1.0, 2.0]), np.array([2.0])
    rows, moves = np.zeros(1, np.int64), np.array([[0, 0], [1, 1]], np.uint32)
    at = [array.ctypes.data for array in (target, source, rows, scale, moves)]
    kernel(at[0], 2, at[1], 2, at[2], at[3], 1, at[4], 2, 8)
    return target.tolist()


def test_a_damaged_cache_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert copied() == [2, 4]
    (path,) = tmp_path.rglob("*.bin")
    whole = path.stat().st_size
    path.write_bytes(path.read_bytes()[:-100])
    assert copied() == [2, 4]
    assert path.stat().st_size == pytest.approx(whole, abs=50)


def test_a_cache_that_cannot_be_written_does_no_harm(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "_folders", lambda: [tmp_path / "file"])
    assert copied() == [2, 4]


def test_the_processor_is_part_of_a_kernels_name(monkeypatch):
    names = set()
    for processor in [("haswell", ""), ("znver4", ""), ("znver4", "-avx512f")]:
        monkeypatch.setattr(native, "processor", lambda own=processor: own)
        names.add(Native("vrr_tn.tensor.kernels.copying", "copy_blocks", 10)._entry_name())
    assert len(names) == 3


def compiles():
    """Whether a fresh copy of one of numba's kernels has to be compiled."""
    recurrence = kernel()(harmonics._recurrence.py_func)
    assert recurrence(1, 0) == pytest.approx(harmonics._recurrence.py_func(1, 0))
    return not recurrence.stats.cache_hits


def test_numbas_kernels_are_cached_and_made_again_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [compiles(), compiles()] == [True, False]
    (path,) = (tmp_path / "vrr_tn").iterdir()
    whole = path.read_bytes()
    for damaged in (b"", whole[:-1], whole[:900] + bytes([whole[900] ^ 1]) + whole[901:]):
        path.write_bytes(damaged)
        assert [compiles(), compiles()] == [True, False]


def test_numbas_kernels_are_kept_apart_by_processor(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert compiles()
    with monkeypatch.context() as other:
        other.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda _: ("another", "", ""))
        assert [compiles(), compiles()] == [True, False]
    assert not compiles()


@pytest.mark.parametrize("private", ["compiler.CompileResult._rebuild", "caching.NullCache"])
def test_nothing_is_cached_if_a_private_name_is_gone(private, tmp_path, monkeypatch):
    """numba's own cache would run any file that it finds, and write inside the package."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with monkeypatch.context() as gone:  # numba itself needs the name
        gone.delattr(f"numba.core.{private}")
        recurrence = kernel()(harmonics._recurrence.py_func)
    assert recurrence(1, 0) == pytest.approx(harmonics._recurrence.py_func(1, 0))
    assert recurrence.stats.cache_path is None
    assert not list(tmp_path.iterdir())


def test_a_private_call_of_another_form_only_costs_a_compilation(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert compiles()
    for name in ("_rebuild", "_reduce"):
        monkeypatch.setattr(f"numba.core.compiler.CompileResult.{name}", lambda: None)
    assert compiles()


def test_a_kernel_runs_without_the_private_option(tmp_path):
    code = """if True:
        from numba.core.cpu import CPUTargetOptions as options
        from vrr_tn.runtime import jit
        assert "_nrt" in jit.standalone_options()
        owner = next(base for base in options.__mro__ if "_nrt" in vars(base))
        del owner._nrt
        from tests.runtime.test_native import copied
        assert "_nrt" not in jit.standalone_options() and copied() == [2, 4]
    """
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=environment, cwd=ROOT, check=True)


def test_a_full_quota_leaves_no_scraps(tmp_path, monkeypatch):
    def half_written(path, content):
        path.write_text("half")
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(cache, "_folders", lambda: [tmp_path / "vrr_tn"])
    monkeypatch.setattr(Path, "write_bytes", half_written)
    assert [compiles(), compiles()] == [True, True]
    assert not list((tmp_path / "vrr_tn").iterdir())


def test_an_entry_is_whole_while_others_write_it_and_answers_to_one_name(tmp_path, monkeypatch):
    def rewrite(number):
        cache.write("entry", bytes([number]) * 100_000)
        return len(set(cache.read("entry")))

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(rewrite, range(40))) == {1}
    (tmp_path / "vrr_tn/entry").rename(tmp_path / "vrr_tn/other")
    assert cache.read("other") is None


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs ulimit")
def test_a_simulation_runs_under_a_limit_on_the_size_of_files(tmp_path):
    code = "import vrr_tn; vrr_tn.simulate(method='modes', lmax=3, realisations=20, steps=2)"
    command = ["sh", "-c", 'ulimit -f 4; exec "$@"', "sh", sys.executable, "-B", "-c", code]
    folders = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME", "TMPDIR")
    environment = os.environ | dict.fromkeys(folders, str(tmp_path))
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert not list((tmp_path / "vrr_tn").iterdir())


def test_a_run_with_cached_kernels_does_not_load_numba():
    vrr_tn.solve(lmax=3, steps=2)
    code = "import sys, vrr_tn; vrr_tn.solve(lmax=3, steps=2); "
    code += "sys.exit(len({'numba', 'networkx', 'scipy', 'astropy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.slow
@pytest.mark.skipif(
    platform.machine() != "x86_64" or not binding.get_host_cpu_features().get("avx2"),
    reason="the processor has no AVX2",
)
def test_the_tile_for_avx2_gives_the_same_numbers(tmp_path):
    command = [sys.executable, "-m", "vrr_tn", "solve", "--lmax", "5", "--steps", "40"]
    environment = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([*command, "--out", tmp_path / "a.h5"], env=environment, check=True)
    narrow, usual = vrr_tn.load(tmp_path / "a.h5"), vrr_tn.solve(lmax=5, steps=40)
    assert narrow.correlation(4) == pytest.approx(usual.correlation(4), abs=1e-12)
