"""Whole runs, as a user makes them."""

import json
import tempfile
from pathlib import Path

import numpy as np
import release
from measure import STANDARD_RATE, Measurement, command, flags, header, row, solve

import vrr_tn

NBODY = f"simulate --threads 1 --particles 10000 --dt {1 / 326} --steps 163 --duration 12"
COLUMNS = ("run", "seconds", "GFlop/s", f"seconds at {STANDARD_RATE} GFlop/s", "MB")

#: Options, the target, repeats, and the options that give the first release the same job.
TARGETS = [
    ({}, "3 s, 0.5 GB", 7, {"lmax": 14}),
    ({"lmax": 7}, "1.5 s, 0.3 GB", 7, {"lmax": 7}),
    ({"steps": 80}, "7 s, 0.5 GB", 3, {"steps": 80}),
    ({"lmax": 16, "steps": 40, "screen": 1e-4}, "5 s, 0.5 GB", 5, {"lmax": 16, "steps": 40}),
    ({"upto": 20}, "60 s, 2 GB", 1, None),
    ({"upto": 4, "tmax": 5}, "40 s, 1 GB", 1, None),
    ({"closure": "two_loop", "steps": 20}, "20 s, 1 GB", 3, {"closure": "two_loop", "steps": 20}),
    ({"closure": "two_loop", "upto": 4}, "300 s, 4 GB", 1, None),
]
THREE_LOOPS = {"closure": "three_loop", "lmax": 7, "steps": 12, "screen": 1e-3}


def _cells(name: str, run: Measurement) -> tuple[object, ...]:
    return f"`{name.strip()}`", run.seconds, round(run.rate), run.scaled, round(run.megabytes)


def whole_runs() -> None:
    """Ratios are of scaled times."""
    with release.unpacked() as old:
        for environment in ({}, old):  # fills the caches of compiled kernels
            solve({"lmax": 4}, **environment)
        header(*COLUMNS, "target", f"{release.COMMIT}, scaled", "ratio")
        for options, target, repeats, before in TARGETS:
            run = solve(options, repeats)
            then = solve(before, **old).scaled if before else None
            row(
                *_cells(f"solve {flags(options)}", run),
                target,
                then or "",
                then / run.scaled if then else "",
            )


def other_runs() -> None:
    header(*COLUMNS)
    command("--help")
    row(*_cells("--help", command("--help")))
    with tempfile.TemporaryDirectory() as empty:
        row("`solve`, compilation included", *_cells("", solve({}, NUMBA_CACHE_DIR=empty))[1:])
    kpz = {"model": "kpz", "kmax": 256, "nu": 0.025, "closure": "bare", "tmax": 0.1, "steps": 1000}
    row(*_cells(f"solve {flags(kpz)}", solve(kpz, 3)))
    command("simulate --particles 100 --realisations 2")
    few, many = (command(f"{NBODY} --realisations {count}") for count in (2, 12))
    print(
        f"\nOne realisation of 10,000 particles over 12 Tc, in steps of Tc/326: "
        f"{(many.cpu_seconds - few.cpu_seconds) / 10:.2f} core-seconds, at {many.rate:.0f} GFlop/s."
    )


def higher_loops() -> None:
    header(*COLUMNS, "target")
    solve({"lmax": 4})  # fills the cache of compiled kernels
    for lmax in (4, 5):
        smaller = THREE_LOOPS | {"lmax": lmax}
        row(*_cells(f"solve {flags(smaller)}", solve(smaller)), "")
    row(*_cells(f"solve {flags(THREE_LOOPS)}", solve(THREE_LOOPS)), "900 s, 6 GB")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "four.toml").write_text(vrr_tn.generate_closure(4), encoding="utf-8")
        run = command(f"cost --closure {folder}/four.toml --lmax 7 --steps 12")
    row(*_cells("cost --closure four.toml --lmax 7 --steps 12", run), "60 s")


def paper_settings() -> None:
    header(*COLUMNS)
    options = {"scheme": "riemann", "steps": 80, "iterations": 1}
    row(*_cells(f"solve {flags(options)}", solve(options)))


def error_against_time() -> None:
    """One loop for l ≤ 7, against an independent solution without a cut."""
    path = Path(__file__).parents[1] / "tests" / "data" / "reference" / "vrr_one_loop_uncut.json"
    exact = np.array(json.loads(path.read_text())["correlation"])
    header("options", "seconds", "GFlop/s", "harmonics carried", "largest error", "its estimate")
    for options in (
        {"lmax": 7},
        {"lmax": 12},
        {"upto": 7, "steps": 40},
        *({"accuracy": accuracy} for accuracy in (1e-2, 1e-3, 1e-4)),
    ):
        with tempfile.TemporaryDirectory() as folder:
            run = solve(options | {"out": f"{folder}/result.h5"})
            result = vrr_tn.load(f"{folder}/result.h5")
        ours = result.datasets["correlation"][: len(exact), :: (len(result.t) - 1) // 10]
        estimate = result.datasets.get("correlation_error")
        row(
            *(f"`{flags(options)}`", run.seconds, round(run.rate)),
            result.attributes.get("carried", result.attributes["lmax"]),
            f"{np.abs(ours - exact).max():.1e}",
            "none" if estimate is None else f"{estimate[: len(exact)].max():.1e}",
        )
