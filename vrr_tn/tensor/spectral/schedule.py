"""The slices and the cost of a tree in frequency space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from vrr_tn.tensor import timing
from vrr_tn.tensor.loops import Nest
from vrr_tn.tensor.region import Region
from vrr_tn.tensor.spectral.frequencies import Routing
from vrr_tn.tensor.tree import Node

#: Values of the last loop's frequency that a block holds at a time.
LANES = 16

# Cycles for each lane of: a product, a stored block, a block of a leaf, a point of a transform.
_PRODUCT, _STORE, _GATHER, _TRANSFORM = 0.7, 1.2, 8.0, 150.0


@dataclass(frozen=True, eq=False)
class SpectralSchedule(Nest):
    routing: Routing = field(kw_only=True)

    @cached_property
    def period(self) -> int:
        """The first that is long enough, and a power of 2 times a small factor for the FFT."""
        least = self.routing.reach * self.steps + 1
        return min(
            f << max(0, math.ceil(math.log2(least / f))) for f in (1, 3, 5, 7, 9, 15, 27, 81)
        )

    @cached_property
    def points(self) -> float:
        """Half of all frequencies: the rest are their complex conjugates."""
        free = len(self.nodes[-1].times) + self.routing.loops
        return float(self.period) ** (free - 2) * (self.period // 2 + 1) * self.period

    def flops(self, n: int) -> float:
        node = self.nodes[n]
        complex_operands = sum(bool(self.nodes[child].times) for child in node.children)
        return 4 * complex_operands * node.pairs * self.points

    @cached_property
    def _leaves(self) -> list[Node]:
        return [self.nodes[n] for n in self.routing.flows]

    @cached_property
    def spectra_bytes(self) -> float:
        """The leaves' transforms, which all workers share."""
        powers = (len(flow) for flow in self.routing.flows.values())
        return sum(
            16 * n.blocks * self.period**p for n, p in zip(self._leaves, powers, strict=True)
        )

    @cached_property
    def _arena_bytes(self) -> float:
        held = [
            self.per_slice(n) if n in self.transient else self.nodes[n].blocks for n in self.work
        ]
        return 16 * LANES * (sum(held) + sum(leaf.blocks for leaf in self._leaves))

    @cached_property
    def workspace(self) -> float:
        root = self.nodes[-1]
        return self._arena_bytes + 24 * root.blocks * self.period ** len(root.times)

    def shares(self, workers: int) -> int:
        return min(workers, self.period // 2 + 1)

    def cycles(self, workers: int) -> float:
        lanes = self.points * math.ceil(self.period / LANES) * LANES / self.period
        steps = [self.nodes[n] for n in self.work]
        each = sum(_PRODUCT * node.pairs + _STORE * node.blocks for node in steps)
        each += timing.miss_cycles(self._arena_bytes) * 16 * sum(node.blocks for node in steps)
        each += _GATHER * sum(leaf.blocks for leaf in self._leaves)
        return lanes * each / self.shares(workers) + _TRANSFORM * self.spectra_bytes / 16


def choose_spectral(
    nodes: Sequence[Node], region: Region, steps: int, routing: Routing
) -> SpectralSchedule:
    """Slice one more label while that saves time."""
    best = SpectralSchedule(nodes, region, steps, routing=routing)
    while True:
        labels = {name for n in best.work[:-1] for name in nodes[n].labels} - {*best.sliced}
        rivals = [replace(best, sliced=(*best.sliced, name)) for name in sorted(labels)]
        rival = min(rivals, key=lambda schedule: schedule.cycles(1), default=best)
        if rival.cycles(1) > 0.995 * best.cycles(1):
            return best
        best = rival
