"""Whole runs, as a user makes them."""

import json
import tempfile
from pathlib import Path

import numpy as np
from measure import THREADS, Measurement, command, header, row

import vrr_tn

#: Times are also given as they would be on a machine of this rate, in GFlop/s.
STANDARD_RATE = 55
SOLVE = f"solve --threads {THREADS}"
NBODY = f"simulate --threads 1 --particles 10000 --dt {1 / 326} --steps 163 --duration 12"
COLUMNS = ("run", "seconds", "GFlop/s", f"seconds at {STANDARD_RATE} GFlop/s", "MB")


def _report(name: str, run: Measurement) -> None:
    scaled = run.seconds * run.rate / STANDARD_RATE
    row(name, run.seconds, round(run.rate), scaled, round(run.megabytes))


def _median(text: str, repeats: int) -> Measurement:
    runs = sorted((command(text) for _ in range(repeats)), key=lambda run: run.seconds)
    return runs[repeats // 2]


def whole_runs() -> None:
    command(SOLVE)  # fills the cache of compiled kernels
    header(*COLUMNS)
    _report("`--help`", _median("--help", 3))
    with tempfile.TemporaryDirectory() as empty:
        _report("`solve`, compilation included", command(SOLVE, NUMBA_CACHE_DIR=empty))
    _report("`solve`", _median(SOLVE, 5))
    for options in (
        "--steps 80",
        "--lmax 16 --steps 40",
        "--closure two_loop --steps 20 --memory 2GB",
        "--model kpz --kmax 256 --nu 0.025 --closure bare --tmax 0.1 --steps 1000",
    ):
        _report(f"`solve {options}`", command(f"{SOLVE} {options}"))
    command("simulate --particles 100 --realisations 2")
    few, many = (command(f"{NBODY} --realisations {count}") for count in (2, 12))
    print(
        f"\nOne realisation of 10,000 particles over 12 Tc, in steps of Tc/326: "
        f"{(many.cpu_seconds - few.cpu_seconds) / 10:.2f} core-seconds, at {many.rate:.0f} GFlop/s."
    )


def paper_settings() -> None:
    header(*COLUMNS)
    options = "--scheme riemann --steps 80 --iterations 1"
    _report(f"`solve {options}`", command(f"{SOLVE} {options}"))


def error_against_time() -> None:
    """One loop at lmax 7, against an independent solution whose own error is 3e-5."""
    path = Path(__file__).parents[1] / "tests" / "data" / "reference" / "vrr_one_loop.json"
    exact = np.array(json.loads(path.read_text())["correlation"])
    header("options", "seconds", "GFlop/s", "largest error", "its estimate")
    for options in (
        "--steps 20",
        "--steps 40",
        *(f"--accuracy {a}" for a in ("1e-2", "1e-3", "1e-4")),
    ):
        with tempfile.TemporaryDirectory() as folder:
            run = command(f"{SOLVE} {options} --out {folder}/result.h5")
            result = vrr_tn.load(f"{folder}/result.h5")
        error = np.abs(
            result.datasets["correlation"][:, :: (len(result.t) - 1) // 20] - exact
        ).max()
        estimate = result.datasets.get("correlation_error")
        estimated = "none" if estimate is None else f"{estimate.max():.1e}"
        row(f"`{options}`", run.seconds, round(run.rate), f"{error:.1e}", estimated)
