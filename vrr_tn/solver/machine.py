"""The machine that a run has: its workers, its memory budget, and the time that work takes."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from vrr_tn.arrays import Floats
from vrr_tn.compiler.convolution import convolution_flops
from vrr_tn.compiler.evaluator import Evaluator
from vrr_tn.compiler.footprint import BASE_BYTES, JOIN_BYTES, Footprint
from vrr_tn.compiler.plan import Plan
from vrr_tn.compiler.report import one_iteration
from vrr_tn.equations import regime_of
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.runtime.resources import format_bytes
from vrr_tn.runtime.workers import Workers, open_workers, release_scratch
from vrr_tn.tensor.kernels.tile import FLOAT_BYTES
from vrr_tn.time.grid import TimeGrid

log = logging.getLogger("vrr_tn")

#: How many times larger than predicted a join may turn out, and still fit.
_JOIN_MARGIN = 4
#: Pairs of blocks that are counted. A run joins all its tables anyway, so it counts as many as it
#: can safely hold.
_MOST_COUNTED = 3e7
#: Pairs of blocks that can be counted in a second or so, as advice and estimates need.
QUICKLY_COUNTED = 2e6
#: The factor by which sizes that are extrapolated from so few may be too large.
_DOUBT = 1.3
#: The memory that is advised is this many times the need, so that it still suffices once rounded.
_ROUNDED_UP = 1.05
#: The fewest steps and the narrowest cut that are worth advising.
_FEWEST_STEPS, _LEAST_CUT = 2, 3
#: Advice is within one part in so many of the largest size that fits. Each trial counts blocks.
_CLOSE_ENOUGH = 8
#: Cycles outside the contractions: for each of them, each byte of the state, and each product in
#: Dyson's equation.
_CALL, _BYTE, _DYSON = 3e5, 30.0, 1.5
#: Flops of an FFT in a cycle.
_FFT_FLOPS = 2.0
#: Cycles to join, weigh and group a pair of blocks.
_TABLE = 1000.0
#: Single precision spans 38 decades on either side of 1, of which products may take so many.
_DECADES = 28
#: The side of the matrices that time a cycle, which fit in the second cache, and how many products
#: are timed. That takes a few hundredths of a second.
_SIDE, _TIMINGS = 192, 200
#: Flops of a matrix product in one cycle, as `tensor/scheduling/timing.py` defines it.
_CYCLE_FLOPS = 16


@dataclass(frozen=True)
class Machine:
    """The workers of a run, and the bytes that it may take."""

    workers: Workers
    threads: int  # of this process, or of one worker of a cluster
    budget: float
    most_counted: float = _MOST_COUNTED
    #: Whether the run's tolerance is a default one, and loose enough for single precision.
    rounds: bool = False

    def footprint(self, plan: Plan, grid: TimeGrid, *, marches: bool = True) -> Footprint:
        """Schedule a plan on a grid for this machine."""
        copies = regime_of(plan).copies._replace(iterates=0 if marches else 2)
        workers, threads = self.workers.count, min(self.threads, self.workers.count)
        spare = max(self.budget - BASE_BYTES, self.budget / _JOIN_MARGIN)
        counted = min(self.most_counted, spare / (_JOIN_MARGIN * JOIN_BYTES))
        rounds = self.rounds and plan.dressed and not plan.sketched and plan.blocks.are_few
        if rounds:
            vertices = max(len(diagram.vertices) for diagram in plan.closure.diagrams)
            sizes = regime_of(plan).magnitudes(grid.tmax)
            rounds = max(sizes.max(), 1 / max(sizes.min(), 10.0**-_DECADES)) < 10 ** (
                _DECADES / vertices
            )
        return Footprint(
            plan,
            plan.blocks.cut,
            grid,
            workers,
            self.budget,
            copies,
            threads,
            counted,
            rounds=rounds,
        )

    def evaluator(self, size: Footprint) -> Evaluator:
        release_scratch()
        return Evaluator(size, self.workers)


@contextmanager
def open_machine(threads: int, budget: float, scheduler: Any = None) -> Iterator[Machine]:
    """Start the workers. On a cluster, the workers' own threads and limits of memory count."""
    with open_workers(threads, scheduler) as workers:
        if workers.memory >= budget:
            yield Machine(workers, workers.threads, budget)
            return
        note = (
            f"The smallest worker has room for {format_bytes(workers.memory)}, so that is the "
            "budget. For more, raise the workers' --memory-limit."
        )
        log.info(note)
        try:
            yield Machine(workers, workers.threads, workers.memory)
        except DoesNotFit as error:
            raise InputError(f"{error} {note}") from None


class DoesNotFit(InputError):
    """A refusal that advises more memory."""


def require(
    size: Footprint, *, roughly: bool = False, upto: int | None = None, purpose: str = "This run"
) -> None:
    """Refuse a run that cannot fit, and say what would. `roughly` refuses only a hopeless one."""
    if not roughly and size.fits:
        return
    size = replace(size, counted_pairs=min(size.counted_pairs, QUICKLY_COUNTED), quick=roughly)
    if roughly and size.resident_bytes <= _DOUBT * size.budget:
        return
    needed = format_bytes(_ROUNDED_UP * size.peak_bytes)
    problem = (
        f"{purpose} needs about {needed} on a grid of {size.steps} steps, and may take "
        f"{format_bytes(size.budget)}."
    )
    fixes = [f"{option('memory', needed.replace(' ', ''))} where there is that much"]
    if upto:  # the cut and the grid are not the user's choice
        raise DoesNotFit(
            f"{problem} Give {fixes[0]}, or lower {option('upto')}, {option('tmax')} or the "
            "accuracy."
        )
    if steps := size.grid.level_count == 1 and _largest(
        lambda steps: size.with_steps(steps).fits, _FEWEST_STEPS, size.steps
    ):
        fixes.append(option("steps", steps))
    cut_name = size_option(size.plan.model)
    if cut := _largest(lambda cut: replace(size, cut=cut).fits, _LEAST_CUT, size.cut):
        modes = cut * size.plan.blocks.species
        fixes.append(option(cut_name, cut) if cut_name else f"a model of about {modes} modes")
    elif not steps:
        fixes.append("a smaller model on fewer steps")
    raise DoesNotFit(f"{problem} It would fit with {', or with '.join(fixes)}.")


def size_option(model: Model) -> str | None:
    """The option that says where the model's modes are cut, such as lmax."""
    return next((name for name in model.further_settings() if name.endswith("max")), None)


def _largest(fits: Callable[[int], bool], low: int, high: int) -> int | None:
    """A value below `high` that fits, close to the largest."""
    if low >= high or not fits(low):
        return None
    while high - low > max(1, low // _CLOSE_ENOUGH):
        middle = max(low + 1, round((low * high) ** (1 / 2)))
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def iteration_cycles(size: Footprint) -> Floats:
    """The cycles of one iteration for each layer, from start to end on all workers.

    A nested grid has the layers of one level after another, and those that are inherited cost 0.
    """
    if size.grid.nested:
        levels = np.array([iteration_cycles(size.on_level(own)) for own in size.grid.levels()])
        levels[1:, : size.grid.inherited] = 0
        return levels.ravel()
    if (count := size.grid.level_count) > 1:  # windows, which all cost the same
        first = iteration_cycles(size.on_level(size.grid.level(0)))
        later = first * (np.arange(len(first)) >= size.grid.inherited)
        return np.append(first, np.tile(later, count - 1))
    grid, total = size.grid, np.zeros(len(size.grid.layers))
    for contraction in one_iteration(size.plan):
        total += size.plan.multiplicity(contraction) * (size.shared_cycles(contraction) + _CALL)
    ends = np.arange(len(total) + 1) / len(total)
    total += (_BYTE * size.vertex_bytes + _DYSON * _dyson_products(size)) * np.diff(ends**2)
    total += _convolution_flops(size) / _FFT_FLOPS * np.diff(ends**2)
    return total + _BYTE * size.propagator_bytes / len(grid.layers)


def setup_cycles(size: Footprint) -> float:
    """The cycles that it takes to build the tables of blocks."""
    return _TABLE * sum(
        size.plan.multiplicity(contraction) * sum(node.pairs for node in schedule.nodes)
        for contraction, schedule in size.schedules.items()
    )


def iteration_flops(size: Footprint) -> float:
    if size.grid.nested:  # the layers that a level inherits are a small part of it
        return sum(iteration_flops(size.on_level(level)) for level in size.grid.levels())
    runs = one_iteration(size.plan)
    each = sum(size.plan.multiplicity(c) * size.flops(c) for c in runs) + 2 * _dyson_products(size)
    return (each + _convolution_flops(size)) * size.grid.level_count


def _convolution_flops(size: Footprint) -> float:
    points = size.grid.lags(size.grid.layers).stop
    return points * convolution_flops(size.plan.blocks) if size.plan.convolved else 0.0


def _dyson_products(size: Footprint) -> float:
    numbers = size.propagator_bytes / FLOAT_BYTES
    mixed = (
        numbers / (size.steps + 1) ** size.grid.line_axes / (size.cut * size.plan.blocks.species)
    )
    return numbers * size.steps * mixed * regime_of(size.plan).dyson_work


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
