"""A nest of loops with a kernel for each step.

A schedule takes a choice of loops. It gives the kernels that suit them, the cycles that they take,
and the part of the work that threads or workers share.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from vrr_tn.tensor.kernels import tile
from vrr_tn.tensor.keys import spelled
from vrr_tn.tensor.scheduling import timing
from vrr_tn.tensor.scheduling.nest import Nest
from vrr_tn.tensor.scheduling.timing import Kernel

#: Below this many cycles a program is not worth slicing or sharing out.
SMALL_CYCLES = 3e5


@dataclass(frozen=True, eq=False)
class Schedule(Nest):
    #: Kernels to use in place of the cheapest, which take time to find.
    fixed_kernels: dict[int, Kernel] | None = None

    @cached_property
    def kernels(self) -> dict[int, Kernel]:
        """The cheapest kernels, given that an operand with lanes keeps those it was made with."""
        if self.fixed_kernels is not None:
            return self.fixed_kernels
        # For each node and each choice of its lane: the least cycles so far, and their kernels.
        best: dict[int, dict[str, tuple[float, dict[int, Kernel]]]] = {}
        for n in self.computed:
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
        return min(best[self.computed[-1]].values(), key=lambda option: option[0])[1]

    def _options(self, n: int) -> Iterator[Kernel]:
        """Any time that a step keeps can fill the lanes. Operand b must have it."""
        node = self.nodes[n]
        for lane in node.times:
            if lane in self.fixed[n]:
                continue
            holders = [side for side in (0, 1) if lane in self.nodes[node.children[side]].times]
            mode = tile.BROADCAST if len(holders) == 1 else tile.ELEMENTWISE
            for width in tile.WIDTHS if self.ragged(n, lane) else tile.WIDTHS[-1:]:
                yield Kernel(mode, holders[0], lane, width)
            if any(node.children[side] in self.computed for side in holders):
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
    def dealt_out(self) -> list[int]:
        """The part whose slices are dealt out among workers. Each worker repeats the rest."""
        parts = [
            p for p in self.parts(self.computed, 0) if self.depth[p[-1]] or p[-1] in self.in_slices
        ]
        return max(parts, key=lambda part: sum(self.step_cycles[n] for n in part), default=[])

    def shares(self, workers: int) -> int:
        """How many of the workers there is work for."""
        if not self.dealt_out:
            return 1
        looped = self.depth[self.dealt_out[-1]]
        slices = self.region.length(self.loops[0], self.time_steps) if looped else self.slices
        return max(1, min(workers, int(slices)))

    def cycles(self, workers: int) -> float:
        """From start to end, on this many workers."""
        shared = sum(self.step_cycles[n] for n in self.dealt_out)
        return sum(self.step_cycles.values()) - shared * (1 - 1 / self.shares(workers))

    def __str__(self) -> str:
        """The nest as pseudocode."""
        return "\n".join(
            line for part in self.parts(self.computed, 0) for line in self._lines(part, 0)
        )

    def _lines(self, part: list[int], level: int) -> list[str]:
        if self.depth[part[-1]] > level:
            headings = [self.loops[level]]
            inner = self.parts(part, level + 1)
            lines = [line for own in inner for line in self._lines(own, level + 1)]
        else:
            sliced = part[-1] in self.in_slices
            headings = [f"({spelled(self.sliced)})", *self.passes] if sliced else []
            lines = list(map(self._line, part))
        for heading in reversed(headings):
            lines = [f"for each {heading}:", *(f"    {line}" for line in lines)]
        return lines

    def _line(self, n: int) -> str:
        left, right = self.nodes[n].children
        summed = "".join(f"Σ_{time} " for time in self.summed(n))
        target = f"#{n}[{', '.join(self.stored_times(n))}] {'+=' if self.adds(n) else '='}"
        return f"{target} {summed}#{left} × #{right}, lanes over {self.kernels[n].lane}"
