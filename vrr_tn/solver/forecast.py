"""The work, time and memory of one iteration on this machine."""

import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from vrr_tn.arrays import Floats
from vrr_tn.compiler import report
from vrr_tn.compiler.footprint import Footprint
from vrr_tn.solver.driver import catch_ups
from vrr_tn.tensor.kernels.tile import FLOAT_BYTES

#: Cycles outside the contractions: for each of them, each byte of the state, and each product in
#: Dyson's equation.
_CALL, _BYTE, _DYSON = 3e5, 30.0, 1.5
#: Cycles to join, weigh and group a pair of blocks.
_TABLE = 1000.0
#: The side of the matrices that time a cycle, which fit in the second cache, and how many products
#: are timed. That takes a few hundredths of a second.
_SIDE, _TIMINGS = 192, 200
#: Flops of a matrix product in one cycle, as `tensor/scheduling/timing.py` defines it.
_CYCLE_FLOPS = 16


def iteration_cycles(size: Footprint) -> Floats:
    """For each layer, from start to end on all workers."""
    grid, total = size.grid, np.zeros(len(size.grid.layers))
    for contraction in report.one_iteration(size.plan, catch_ups(size.plan)):
        total += size.plan.multiplicity(contraction) * (size.shared_cycles(contraction) + _CALL)
    ends = np.arange(len(total) + 1) / len(total)
    total += (_BYTE * size.vertex_bytes + _DYSON * _dyson_products(size)) * np.diff(ends**2)
    return total + _BYTE * size.propagator_bytes / len(grid.layers)


def setup_cycles(size: Footprint) -> float:
    """For the tables of blocks."""
    return _TABLE * sum(
        size.plan.multiplicity(contraction) * sum(node.pairs for node in schedule.nodes)
        for contraction, schedule in size.schedules.items()
    )


def iteration_flops(size: Footprint) -> float:
    runs = report.one_iteration(size.plan, catch_ups(size.plan))
    return sum(size.plan.multiplicity(c) * size.flops(c) for c in runs) + 2 * _dyson_products(size)


def _dyson_products(size: Footprint) -> float:
    numbers = size.propagator_bytes / FLOAT_BYTES
    mixed = (
        numbers / (size.steps + 1) ** size.grid.line_axes / (size.cut * size.plan.blocks.species)
    )
    return numbers * size.steps * mixed / (2 if size.plan.scheme.is_stationary else 1)


def forecast(size: Footprint, cycle: float) -> dict[str, Any]:
    return {
        "size": size.cut,
        "steps": size.steps,
        "flops": iteration_flops(size),
        "peak_bytes": round(size.peak_bytes),
        "seconds": cycle * float(iteration_cycles(size).sum()),
        "fits": size.fits,
        "extrapolated": size.plan.sketched
        or any(size.counted_at(c) < size.cut for c in size.schedules),
    }


def cycle_seconds() -> float:
    """The time that the timing model's cycle takes on one core of this machine."""
    matrix, times = np.ones((_SIDE, _SIDE)), []
    product = np.ones_like(matrix)  # fresh memory for each would be timed too
    with threadpool_limits(1):
        for _ in range(_TIMINGS):
            start = time.perf_counter()
            np.matmul(matrix, matrix, out=product)
            times.append(time.perf_counter() - start)
    return float(np.median(times)) * _CYCLE_FLOPS / (2 * _SIDE**3)
