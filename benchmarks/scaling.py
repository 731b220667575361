"""The kernels' efficiency, the growth of a run, and how well `cost` foresees one."""

import json
import tempfile
from typing import Any

import numpy as np
from measure import THREADS, command, flags, header, row, solve, sweep

import vrr_tn

#: Compiles the kernels for a processor with AVX2 alone.
AVX2 = {"NUMBA_CPU_NAME": "haswell"}


def kernels() -> None:
    """Useful flops are those on blocks that exist, at times that causality allows."""
    header(
        *("run", "tile", "seconds, one core", "two cores", "useful GFlop/s"),
        *("share of the matrix rate", "in the kernels alone"),
    )
    for options in ({"steps": 40}, {"steps": 80}, {"lmax": 12, "steps": 40}):
        flops = vrr_tn.cost(threads=THREADS, iterations=1, **options)["flops"] / 1e9
        for tile, environment in (("native", {}), ("AVX2", AVX2)):
            one, two = (sweep(options | {"threads": n}, **environment) for n in (1, THREADS))
            rates = flops / two.seconds, THREADS * flops / two.kernel_seconds
            shares = (f"{rate / two.run.rate:.0%}" for rate in rates)
            row(f"`{flags(options)}`", tile, one.seconds, two.seconds, rates[0], *shares)


def growth() -> None:
    """Whole runs at ten times the steps, and at ten times the blocks with and without screening."""
    header("run", "blocks", "blocks kept", "seconds", "scaled", "MB")
    for options in (
        *({"lmax": 7, "steps": steps} for steps in (20, 63, 200)),
        *({"lmax": lmax, "steps": 40} for lmax in (7, 11, 16)),
        *({"lmax": lmax, "steps": 40, "screen": 1e-3} for lmax in (11, 16, 24)),
    ):
        with tempfile.TemporaryDirectory() as folder:
            run = solve(options | {"out": f"{folder}/result.h5"})
            datasets = vrr_tn.load(f"{folder}/result.h5").datasets
        kept, dropped = (
            np.size(datasets.get(f"vertex/{n}", [])) // 3 for n in ("triad", "dropped")
        )
        sizes = kept + dropped, kept
        row(f"`{flags(options)}`", *sizes, run.seconds, run.scaled, round(run.megabytes))


def estimates() -> None:
    header("run", "seconds", "estimate", "MB", "estimate")
    cases: list[dict[str, Any]] = [
        {},
        {"steps": 80},
        {"lmax": 10},
        {"lmax": 16, "steps": 40, "screen": 1e-4},
        {"upto": 14},
        {"upto": 4, "tmax": 5},
        {"closure": "bare", "lmax": 60, "lint": 20, "steps": 400},
        {"closure": "naive", "lmax": 12, "steps": 60},
        {"closure": "two_loop", "steps": 20},
        {"closure": "two_loop", "upto": 4},
        {"model": "kpz", "kmax": 24, "steps": 40},
        {"scheme": "riemann", "lmax": 4, "steps": 30, "iterations": 7},
    ]
    for options in cases:
        report = command(f"cost --json --threads {THREADS} {flags(options)}")
        run, estimate = solve(options), json.loads(report.output)["run"]
        megabytes = round(run.megabytes), round(estimate["peak_bytes"] / 1e6)
        row(f"`{f'solve {flags(options)}'.strip()}`", run.seconds, estimate["seconds"], *megabytes)
