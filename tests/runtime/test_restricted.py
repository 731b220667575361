"""Systems and settings that forbid compiled code. Each run is a process of its own."""

import os
import subprocess
import sys

import pytest

import vrr_tn
from tests.support.paths import ROOT

#: Linux's PR_SET_MDWE, with which a process gives up executable memory, as systemd has services do.
NO_EXECUTABLE_MEMORY = "import ctypes; ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) and sys.exit(77)"
RUNS = {
    "solve": "solve --lmax 4 --steps 2",
    "frequencies": "solve --scheme riemann --lmax 4 --steps 40 --iterations 1",
    "nbody": "simulate --lmax 2 --particles 9 --realisations 4 --steps 2",
    "modes": "simulate --method modes --lmax 2 --realisations 4 --steps 2",
    "moments": "moments --lmax 3",
}


def run(name, folder, first="pass", **variables):
    code = f"import sys; {first}; from vrr_tn.cli import main; sys.exit(main(sys.argv[1:]))"
    command = [sys.executable, "-c", code, *RUNS[name].split()]
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("this kernel cannot forbid executable memory")
    assert "Traceback" not in done.stderr
    return done.returncode, done.stderr


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


@pytest.mark.skipif(sys.platform != "linux", reason="needs prctl")
@pytest.mark.parametrize("cold", [False, *slow(True)])
@pytest.mark.parametrize("name", ["solve", *slow("nbody", "frequencies", "modes", "moments")])
def test_a_system_without_executable_memory_is_named(name, cold, tmp_path):
    vrr_tn.solve(lmax=4, steps=2)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)} if cold else {}
    status, said = run(name, tmp_path, NO_EXECUTABLE_MEMORY, **cache)
    assert (status, "forbids executable memory" in said) == (2, True)


def test_solve_cannot_compile_with_numba_turned_off(tmp_path):
    status, said = run("solve", tmp_path, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path))
    assert (status, "Unset NUMBA_DISABLE_JIT" in said) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "expected"), [("frequencies", 2), ("nbody", 0), ("modes", 0)])
def test_numbas_kernels_say_that_it_is_turned_off(name, expected, tmp_path):
    vrr_tn.solve(lmax=4, steps=2)
    status, said = run(name, tmp_path, NUMBA_DISABLE_JIT="1")
    assert (status, "Unset NUMBA_DISABLE_JIT" in said) == (expected, True)


@pytest.mark.slow
def test_cached_machine_code_needs_no_compiler(tmp_path):
    vrr_tn.solve(lmax=4, steps=2)
    assert run("solve", tmp_path, NUMBA_DISABLE_JIT="1")[0] == 0
