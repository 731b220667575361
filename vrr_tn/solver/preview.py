"""What a whole run will take: its grids, and the iterations on each."""

from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.footprint import Footprint
from vrr_tn.solver import grids
from vrr_tn.solver.forecast import iteration_cycles, iteration_flops
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.start import is_listed

#: Sweeps that the paper's scheme takes to converge, where it does.
_USUAL_SWEEPS = 25
#: A fit to 25 marches of VRR and KPZ, in terms of h, the step in decay times of the fastest mode
#: that is still alive. The first guess at a layer is off by h to this power, and each iteration
#: multiplies that by c h; with catching up, by the second c.
_GUESS_POWER, _CONTRACTION, _CATCHING_UP = 4.5, 0.7, 3e-3
#: A mode stays alive for so many of its decay times.
_LIFETIME = 3.4
#: A march's time over that of its evaluations: guesses, acceleration and checkpoints.
_OVERHEAD = 1.15
#: The largest factor that an iteration is taken to leave of an error, however long the step.
_SLOWEST = 0.5
#: The least h, so that a model with no couplings divides by no zero.
_LEAST_STEP = 1e-6


def likely_grids(size: Footprint, settings: Settings, rate: float) -> list[int]:
    """`rate` is that of the fastest mode that is reported."""
    rungs = grids.ladder(size.plan, settings, rate=rate)
    least = (
        grids.likely_steps(settings, rate)
        if settings.marches and settings.scheme.is_stationary
        else 0
    )
    count = sum(rung + 1 / 2 < least for rung in rungs) + grids.RICHARDSON
    return rungs[:count]


def iterations(size: Footprint, settings: Settings, rate: float) -> Floats:
    """For each layer."""
    if not settings.marches:
        count = _USUAL_SWEEPS if settings.iterations is None else settings.iterations
        return np.full(len(size.grid.layers), float(count))
    layers = np.arange(size.steps + 1)
    step = 1 / (1 / max(rate * size.dt, _LEAST_STEP) + layers / _LIFETIME)
    orders = np.minimum(_GUESS_POWER, 1 + layers / 2)  # early guesses are poorer
    factor = _CATCHING_UP if size.plan.fewer_loops else _CONTRACTION
    needed = np.log(step**orders / settings.tol) / -np.log(np.minimum(_SLOWEST, factor * step))
    return 1 + np.maximum(0, 1 / 2 + needed)  # rounding up adds a half, on average


def whole_run(
    sizes: list[Footprint], settings: Settings, rate: float, cycle: float, spent: float
) -> dict[str, Any]:
    """`spent` are the seconds before the first grid: for start-up, screening and tables."""
    counts = [iterations(size, settings, rate) for size in sizes]
    cycles = [iteration_cycles(size) for size in sizes]
    plan = sizes[0].plan
    levels = 1 + (is_listed(plan) and grids.nested_levels(plan, settings, sizes[0].steps))
    passes = [levels * float(n @ each / each.sum()) for n, each in zip(counts, cycles, strict=True)]
    work = sum(n * float(each.sum()) for n, each in zip(passes, cycles, strict=True))
    return {
        "grids": [size.steps for size in sizes],
        "iterations": passes,
        "flops": sum(n * iteration_flops(size) for n, size in zip(passes, sizes, strict=True)),
        "seconds": spent + cycle * work * _OVERHEAD,
        "peak_bytes": round(sizes[-1].peak_bytes),
        "fits": sizes[-1].fits,
    }
