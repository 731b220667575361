"""A nest of loops with a kernel for each step, and the search for a quick one."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from vrr_tn.tensor import tile, timing
from vrr_tn.tensor.columns import Column
from vrr_tn.tensor.loops import Nest
from vrr_tn.tensor.region import Region
from vrr_tn.tensor.timing import Kernel
from vrr_tn.tensor.tree import Node

#: Below this many cycles a program is not worth slicing or sharing out.
SMALL = 3e5
#: What a schedule that does not fit adds to the logarithm of its cycles, and for each e-fold.
_TOO_LARGE, _STEEPNESS = 2.0, 4.0
#: The beam gains two for each tenfold of cycles above the first number, up to the second.
_NARROW_BEAM, _WIDEST_BEAM = 5e6, 8
#: Labels, and pairs of them, that are tried as the first slices around a pass.
_FIRST_LABELS = 4


@dataclass(frozen=True, eq=False)
class Schedule(Nest):
    fixed_kernels: dict[int, Kernel] | None = None

    @cached_property
    def kernels(self) -> dict[int, Kernel]:
        """The cheapest kernels, given that an operand with lanes keeps those it was made with."""
        if self.fixed_kernels is not None:
            return self.fixed_kernels
        best: dict[int, dict[str, tuple[float, dict[int, Kernel]]]] = {}
        for n in self.work:
            best[n] = {}
            for kernel in self._options(n):
                total, chosen = timing.arithmetic(self, n, kernel), {n: kernel}
                for child in self.nodes[n].children:
                    if child not in best:
                        continue
                    bound = kernel.mode != tile.SCALAR and kernel.lane in self.nodes[child].times
                    free = min(best[child].values(), key=lambda option: option[0])
                    cost, below = best[child].get(kernel.lane, (math.inf, {})) if bound else free
                    total, chosen = total + cost, {**below, **chosen}
                if total < best[n].get(kernel.lane, (math.inf,))[0]:
                    best[n][kernel.lane] = total, chosen
        return min(best[self.work[-1]].values(), key=lambda option: option[0])[1]

    def _options(self, n: int) -> Iterator[Kernel]:
        node = self.nodes[n]
        for lane in node.times:
            if lane in self.fixed[n]:
                continue
            holders = [side for side in (0, 1) if lane in self.nodes[node.children[side]].times]
            mode = tile.BROADCAST if len(holders) == 1 else tile.ELEMENTWISE
            for width in tile.WIDTHS if self.ragged(n, lane) else tile.WIDTHS[-1:]:
                yield Kernel(mode, holders[0], lane, width)
            if any(node.children[side] in self.work for side in holders):
                yield Kernel(tile.SCALAR, holders[0], lane, 1)

    @cached_property
    def step_cycles(self) -> dict[int, float]:
        return {
            n: timing.arithmetic(self, n, kernel) + timing.overhead(self, n, kernel)
            for n, kernel in self.kernels.items()
        }

    @property
    def ideal_cycles(self) -> float:
        """If loops could keep everything in the cache."""
        return sum(timing.arithmetic(self, n, kernel) for n, kernel in self.kernels.items())

    @cached_property
    def shared(self) -> list[int]:
        """The part whose slices are dealt out among workers. Each worker repeats the rest."""
        parts = [
            p for p in self.parts(self.work, 0) if self.depth[p[-1]] or p[-1] in self.in_slices
        ]
        return max(parts, key=lambda part: sum(self.step_cycles[n] for n in part), default=[])

    def shares(self, workers: int) -> int:
        if not self.shared:
            return 1
        looped = self.depth[self.shared[-1]]
        slices = self.region.length(self.loops[0], self.steps) if looped else self.slices
        return max(1, min(workers, int(slices)))

    def cycles(self, workers: int) -> float:
        """From start to end, on this many workers."""
        shared = sum(self.step_cycles[n] for n in self.shared)
        return sum(self.step_cycles.values()) - shared * (1 - 1 / self.shares(workers))


def choose_schedule(
    nodes: Sequence[Node], region: Region, steps: int, workers: int, room: float, effort: int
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

    best = Schedule(nodes, region, steps)
    if score(best) < math.log(SMALL):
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
        improved = bool(beam) and score(beam[0]) < score(best) - 0.01
        best, idle = (beam[0], 0) if improved else (best, idle + 1)
    return (
        replace(best, fixed_kernels=None)
        if score(replace(best, fixed_kernels=None)) < score(best)
        else best
    )


def _neighbours(old: Schedule) -> Iterator[Schedule]:
    inner = [old.nodes[n] for n in old.work[:-1]]
    times = {time for node in inner or old.nodes[-1:] for time in node.times}
    labels = sorted({name for node in inner for name in node.labels} - {*old.sliced})
    options = [
        replace(old, sliced=(*old.sliced, name), fixed_kernels=old.kernels) for name in labels
    ]
    for time in sorted(times - {*old.loops, *old.passes, *old.region.pinned}):
        looped = replace(old, loops=(*old.loops, time), fixed_kernels=None)
        if max(looped.depth.values()) == len(looped.loops):
            options.append(looped)
        # Passes only pay within narrow slices, so the first comes with a label or two.
        for sliced in [old.sliced] if old.sliced else _first_labels(old, time):
            options.append(
                replace(old, sliced=sliced, passes=(*old.passes, time), fixed_kernels=None)
            )
    yield from filter(_sound, options)


def _first_labels(old: Schedule, time: str) -> list[tuple[Column, ...]]:
    """The few labels, and pairs of them, that the largest intermediates with this time share."""
    inner = [old.nodes[n] for n in old.work[:-1] if time in old.nodes[n].times]
    weights: dict[tuple[Column, ...], float] = defaultdict(float)
    for node in inner:
        size = node.blocks * old.count(node.times)
        for labels in itertools.chain(*(itertools.combinations(node.labels, n) for n in (1, 2))):
            weights[labels] += size * math.log(math.prod(node.labels[name] for name in labels))
    ranked = sorted(weights, key=weights.__getitem__, reverse=True)
    return [
        labels
        for n in (1, 2)
        for labels in [own for own in ranked if len(own) == n][:_FIRST_LABELS]
    ]


def _sound(schedule: Schedule) -> bool:
    return schedule.possible and bool(schedule.transient or not schedule.sliced + schedule.passes)
