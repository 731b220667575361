"""Search for a fast schedule that fits in the memory, from the sizes of a tree."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from vrr_tn.runtime.searches import remembered
from vrr_tn.tensor.keys import Column
from vrr_tn.tensor.region import Region
from vrr_tn.tensor.scheduling.schedule import SMALL_CYCLES, Schedule
from vrr_tn.tensor.scheduling.timing import Kernel
from vrr_tn.tensor.tree import Node

#: What a schedule that does not fit adds to the logarithm of its cycles, and for each e-fold.
_TOO_LARGE, _STEEPNESS = 2.0, 4.0
#: The beam gains two for each tenfold of cycles above the first number, up to the second.
_NARROW_BEAM, _WIDEST_BEAM = 5e6, 8
#: Columns, and pairs of them, that are tried as the first slices around a pass.
_FIRST_COLUMNS = 4
#: The least gain in the logarithm of the cycles that is worth a further loop: about 1%.
_LEAST_GAIN = 0.01


def schedule_for(
    nodes: Sequence[Node], region: Region, time_steps: int, workers: int, room: float, effort: int
) -> Schedule:
    """That of `choose_schedule`. Unless the `room` matters, it is searched for only once."""
    columns = sorted({name for node in nodes for name in node.columns})

    def search() -> list[object]:
        found = choose_schedule(nodes, region, time_steps, workers, math.inf, effort)
        kernels = [(n, *vars(kernel).values()) for n, kernel in found.kernels.items()]
        return [found.loops, [columns.index(name) for name in found.sliced], found.passes, kernels]

    if Schedule(nodes, region, time_steps).ideal_cycles > SMALL_CYCLES:
        sizes = [(own.columns, own.times, own.children, own.blocks, own.pairs) for own in nodes]
        inputs = str(region), time_steps, workers, effort, sizes
        loops, sliced, passes, kernels = remembered("schedule", inputs, search)
        nest = tuple(loops), tuple(columns[n] for n in sliced), tuple(passes)
        found = Schedule(nodes, region, time_steps, *nest, {n: Kernel(*x) for n, *x in kernels})
        if found.workspace * found.shares(workers) <= room:
            return found
    return choose_schedule(nodes, region, time_steps, workers, room, effort)


def choose_schedule(
    nodes: Sequence[Node], region: Region, time_steps: int, workers: int, room: float, effort: int
) -> Schedule:
    """The quickest schedule found whose workers fit in `room` bytes, or else a small one.

    This is a beam search that adds one index at a time. Its width grows with the time at stake,
    up to `effort`.
    """

    def score(schedule: Schedule) -> float:
        memory = schedule.workspace * schedule.shares(workers)
        excess = math.log(max(1.0, memory / max(room, 1.0)))
        return math.log(1 + schedule.cycles(workers)) + (_TOO_LARGE + _STEEPNESS * excess) * (
            excess > 0
        )

    best = Schedule(nodes, region, time_steps)
    if score(best) < math.log(SMALL_CYCLES):
        return best
    width = max(
        1, min(effort, _WIDEST_BEAM, round(2 * math.log10(best.ideal_cycles / _NARROW_BEAM)))
    )
    beam, idle = [best], 0
    while beam and idle < 1 + (width > 1):
        rivals = {
            (new.loops, frozenset(new.sliced), frozenset(new.passes)): new
            for old in beam
            for new in _neighbours(old)
        }
        beam = sorted(rivals.values(), key=score)[:width]
        improved = bool(beam) and score(beam[0]) < score(best) - _LEAST_GAIN
        best, idle = (beam[0], 0) if improved else (best, idle + 1)
    return min(best, replace(best, fixed_kernels=None), key=score)


def _neighbours(old: Schedule) -> Iterator[Schedule]:
    """The schedules with one more sliced column, loop or pass."""
    inner = [old.nodes[n] for n in old.computed[:-1]]
    times = {time for node in inner or old.nodes[-1:] for time in node.times}
    columns = sorted({name for node in inner for name in node.columns} - {*old.sliced})
    options = [
        replace(old, sliced=(*old.sliced, name), fixed_kernels=old.kernels) for name in columns
    ]
    for time in sorted(times - {*old.loops, *old.passes, *old.region.pinned}):
        looped = replace(old, loops=(*old.loops, time), fixed_kernels=None)
        if max(looped.depth.values()) == len(looped.loops):
            options.append(looped)
        # Passes only pay within narrow slices, so the first comes with a column or two.
        for sliced in [old.sliced] if old.sliced else _first_columns(old, time):
            options.append(
                replace(old, sliced=sliced, passes=(*old.passes, time), fixed_kernels=None)
            )
    yield from filter(_sound, options)


def _first_columns(old: Schedule, time: str) -> list[tuple[Column, ...]]:
    """The few columns, and pairs of them, that the largest intermediates with this time share."""
    inner = [old.nodes[n] for n in old.computed[:-1] if time in old.nodes[n].times]
    weights: dict[tuple[Column, ...], float] = defaultdict(float)
    for node in inner:
        size = node.blocks * old.points(node.times)
        for columns in itertools.chain(*(itertools.combinations(node.columns, n) for n in (1, 2))):
            weights[columns] += size * math.log(math.prod(node.columns[name] for name in columns))
    ranked = sorted(weights, key=weights.__getitem__, reverse=True)
    return [
        columns
        for n in (1, 2)
        for columns in [own for own in ranked if len(own) == n][:_FIRST_COLUMNS]
    ]


def _sound(schedule: Schedule) -> bool:
    """Whether it can run, and its slices and passes spare any memory."""
    return schedule.has_lanes and bool(schedule.transient or not schedule.sliced + schedule.passes)
