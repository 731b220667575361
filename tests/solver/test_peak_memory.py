"""The memory that whole processes really take, against the forecast and against --memory."""

import subprocess
import sys

import pytest

import vrr_tn

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc"),
]

# The peak that getrusage reports would start from that of the parent.
COMMAND = """
import re, sys
from vrr_tn.cli import main
status = main()
print(re.search(r"VmHWM:\\s*(\\d+) kB", open("/proc/self/status").read())[1])
sys.exit(status)
"""


@pytest.fixture(scope="module", autouse=True)
def compiled():
    """The forecast leaves out what is compiled once."""
    subprocess.run([sys.executable, "-m", "vrr_tn", "diagram", "list"], check=True)
    vrr_tn.solve(lmax=4, steps=2)
    vrr_tn.solve(lmax=7, steps=20, scheme="riemann", iterations=1)


def peak_bytes(folder, **options):
    flags = [f"--{name}={value}" for name, value in options.items()]
    command = [sys.executable, "-c", COMMAND, "solve", "--threads=2", *flags]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert run.returncode in (0, 3), run.stderr  # a tight budget may cost accuracy
    return 1024 * int(run.stdout.split()[-1])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"closure": "bare", "lmax": 60, "steps": 200},
        {"lmax": 7, "steps": 48, "tol": 1e-2},
        {"lmax": 7, "steps": 20, "scheme": "riemann", "iterations": 1},
        {"closure": "two_loop", "lmax": 6, "steps": 6, "tmax": 0.3, "tol": 1e-2},
    ],
    ids=["default", "bare", "march", "sweep", "two loops"],
)
def test_the_forecast_covers_the_peak_and_is_less_than_twice_it(options, tmp_path):
    forecast = vrr_tn.cost(threads=2, **options)["run"]["peak_bytes"]
    peak = peak_bytes(tmp_path, **options)
    print(f"forecast {forecast:.3g} B, peak {peak:.3g} B")
    assert forecast / 2 < peak <= forecast


@pytest.mark.parametrize(
    ("options", "share"),
    [
        ({}, 0.9),
        ({"lmax": 7, "steps": 20, "scheme": "riemann", "iterations": 1}, 0.8),
    ],
    ids=["fewer blocks", "time in place of frequency"],
)
def test_a_run_keeps_within_less_memory_than_it_would_like(options, share, tmp_path):
    memory = int(share * peak_bytes(tmp_path, **options))
    peak = peak_bytes(tmp_path, memory=memory, **options)
    print(f"--memory {memory:.3g} B, peak {peak:.3g} B")
    assert peak <= memory
