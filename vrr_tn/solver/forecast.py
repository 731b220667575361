"""The work, time and memory of one iteration on this machine."""

import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from vrr_tn.compiler import report
from vrr_tn.compiler.footprint import Footprint
from vrr_tn.solver.driver import sweeps

# Cycles outside the contractions: for each of them, each byte of the state, and each product in
# Dyson's equation.
_CALL, _BYTE, _DYSON = 3e6, 30.0, 1.5


def forecast(size: Footprint, cycle: float) -> dict[str, Any]:
    runs = [
        (size.plan.weight(contraction), size.schedules[contraction])
        for contraction in report.runs(size.plan, sweeps(size.plan))
    ]
    products = size.propagator_bytes / 8 * size.steps / 2
    products *= 1 if size.plan.blocks.diagonal else size.count
    cycles = sum(times * (schedule.cycles(size.workers) + _CALL) for times, schedule in runs)
    cycles += _BYTE * (size.vertex_bytes + size.propagator_bytes) + _DYSON * products
    return {
        "size": size.count,
        "steps": size.steps,
        "flops": sum(times * report.flops(schedule) for times, schedule in runs) + 2 * products,
        "peak_bytes": round(size.peak_bytes),
        "seconds": cycle * cycles,
        "fits": size.fits,
        "extrapolated": size.plan.sketched
        or any(size.counted_at(c) < size.count for c in size.schedules),
    }


def cycle_seconds() -> float:
    """The time for 16 flops of a matrix product on one core: the timing model's cycle."""
    matrix, times = np.ones((192, 192)), []
    product = np.ones_like(matrix)  # fresh memory for each would be timed too
    with threadpool_limits(1):
        for _ in range(200):
            start = time.perf_counter()
            np.matmul(matrix, matrix, out=product)
            times.append(time.perf_counter() - start)
    return float(np.median(times)) * 16 / (2 * 192**3)


def duration(seconds: float) -> str:
    units = (("years", 31_557_600), ("days", 86_400), ("h", 3_600), ("min", 60))
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), ("s", 1))
    return f"{float(f'{seconds / length:.2g}'):g} {unit}"
