"""The cache of machine code."""

import os
import subprocess
import sys

import numpy as np
import pytest

import vrr_tn
from vrr_tn.runtime.native import Native


def copied():
    """Twice the numbers 1 and 2, by a kernel that is linked afresh."""
    kernel = Native("vrr_tn.tensor.kernels", "copy_blocks", 9)
    target, source, scale = np.zeros(2), np.array([1.0, 2.0]), np.array([2.0])
    rows, moves = np.zeros(1, np.int64), np.array([[0, 0], [1, 1]], np.uint32)
    at = [array.ctypes.data for array in (target, source, rows, scale, moves)]
    kernel(at[0], 2, at[1], 2, at[2], at[3], 1, at[4], 2)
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
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    assert copied() == [2, 4]


def test_a_run_with_cached_kernels_does_not_load_numba():
    vrr_tn.solve(lmax=3, steps=2)
    code = "import sys, vrr_tn; vrr_tn.solve(lmax=3, steps=2); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.slow
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="AVX2 is x86's")
def test_the_tile_for_avx2_gives_the_same_numbers(tmp_path):
    command = [sys.executable, "-m", "vrr_tn", "solve", "--lmax", "5", "--steps", "40"]
    environment = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([*command, "--out", tmp_path / "a.h5"], env=environment, check=True)
    narrow, usual = vrr_tn.load(tmp_path / "a.h5"), vrr_tn.solve(lmax=5, steps=40)
    assert narrow.correlation(4) == pytest.approx(usual.correlation(4), abs=1e-12)
