"""Single iterations: their efficiency, their growth, and how well `cost` foresees them."""

from typing import Any

import numpy as np
from measure import THREADS, header, iteration, row

import vrr_tn


def _name(options: dict[str, Any]) -> str:
    return "`" + " ".join(f"--{name} {value}" for name, value in options.items()) + "`"


def kernels() -> None:
    """Useful flops are those on blocks that exist, at times that causality allows."""
    header(
        "run", "seconds, one core", "two cores", "gain", "useful GFlop/s", "share of matrix rate"
    )
    for options in ({"steps": 40}, {"steps": 80}, {"lmax": 12, "steps": 40}):
        one, (two, run) = iteration(threads=1, **options)[0], iteration(**options)
        useful = vrr_tn.cost(threads=THREADS, **options)["flops"] / two / 1e9
        row(_name(options), one, two, one / two, useful, f"{useful / run.rate:.0%}")


def exponents() -> None:
    """The fit is to the three largest sizes, after taking off the memory of an empty run."""
    empty = iteration(lmax=2, steps=2)[1].megabytes
    for name, sizes, fixed in (
        ("steps", (30, 45, 68, 100), {"lmax": 7}),
        ("lmax", (7, 10, 13, 17), {"steps": 30}),
    ):
        header(f"{name}, at {_name(fixed)}", "seconds", "MB", "GFlop")
        figures = []
        for size in sizes:
            options: dict[str, Any] = {name: size, **fixed}
            seconds, run = iteration(3, **options)
            figures.append((seconds, run.megabytes - empty, vrr_tn.cost(**options)["flops"] / 1e9))
            row(size, seconds, round(run.megabytes), figures[-1][2])
        powers = np.polyfit(np.log(sizes[1:]), np.log(figures[1:]), 1)[0]
        row("exponent", *(f"{power:.1f}" for power in powers))
        print()


def estimates() -> None:
    """Seven iterations fill the accelerator's memory."""
    header("run", "seconds", "estimate", "MB", "estimate")
    cases: list[dict[str, Any]] = [
        {"closure": "bare", "lmax": 60, "lint": 20, "steps": 400},
        {"closure": "naive", "lmax": 12, "steps": 60},
        {"closure": "one_loop", "steps": 20},
        {"closure": "one_loop", "lmax": 10, "steps": 50},
        {"closure": "two_loop", "lmax": 5, "steps": 24},
        {"closure": "two_loop", "lmax": 8, "steps": 10},
        {"model": "kpz", "kmax": 24, "steps": 40},
        {"scheme": "riemann", "lmax": 4, "steps": 30},
    ]
    for options in cases:
        seconds, run = iteration(7, **options)
        estimate = vrr_tn.cost(threads=THREADS, **options)
        megabytes = round(run.megabytes), round(estimate["peak_bytes"] / 1e6)
        row(_name(options), seconds, estimate["seconds"], *megabytes)
