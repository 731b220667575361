"""The loops around the steps of a tree, and what they mean for its intermediates.

Steps that share an index can run back to back on one value of it, so that what they pass on
stays in the cache. Nothing is computed twice. From the outside in, a nest has three kinds of loop:

    for each value of the times in `loops`:
        for each joint value of the columns in `sliced`:    a slice
            for each value of the times in `passes`:        a pass
                the steps, each over all its other indices

A nest takes the sizes of a tree's nodes and a choice of these loops. It gives which steps lie in
which loop, and the memory that their results take.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from vrr_tn.tensor.kernels.tile import FLOAT_BYTES, GRANULE
from vrr_tn.tensor.keys import Column, Kind
from vrr_tn.tensor.region import Region
from vrr_tn.tensor.tree import Node

Times = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Nest:
    """A step is known by the number n of the node that it makes."""

    nodes: Sequence[Node]
    region: Region
    time_steps: int  # of the grid
    loops: Times = ()  # the outermost first
    sliced: tuple[Column, ...] = ()
    passes: Times = ()

    @cached_property
    def computed(self) -> list[int]:
        """The nodes that a kernel computes. Products of constants are taken in advance."""
        return [n for n, node in enumerate(self.nodes) if node.children and node.times]

    @cached_property
    def parent(self) -> dict[int, int]:
        return {child: n for n, node in enumerate(self.nodes) for child in node.children}

    def times_of(self, n: int) -> frozenset[str]:
        """All times of a step: those that it keeps, and those that it sums over."""
        left, right = self.nodes[n].children
        return frozenset(self.nodes[left].times + self.nodes[right].times)

    def points(self, times: Iterable[str]) -> float:
        """The number of values that these times take together, within the region."""
        return self.region.count(times, self.time_steps)

    def flops(self, n: int) -> float:
        """The useful ones: within the region, on blocks that exist."""
        return 2 * self.nodes[n].pairs * self.points(self.times_of(n))

    @cached_property
    def scope(self) -> list[int]:
        """For each node, the number of loops within which it is both made and used."""
        inner = self.computed[:-1]
        return [
            _prefix(self.loops, node.times) if n in inner else 0
            for n, node in enumerate(self.nodes)
        ]

    @cached_property
    def depth(self) -> dict[int, int]:
        """For each step, the number of loops around it."""
        depth = {n: max(self.scope[m] for m in (n, *self.nodes[n].children)) for n in self.computed}
        if len(depth) == 1:  # a lone step is looped over only to share it out
            depth[self.computed[0]] = len(self.loops[:1])
        return depth

    @cached_property
    def transient(self) -> set[int]:
        """The nodes of which only one slice and one pass exist at a time."""
        return {
            n
            for n in self.computed[:-1]
            if self.sliced
            and set(self.sliced) <= self.nodes[n].columns.keys()
            and set(self.passes) <= set(self.nodes[n].times)
            and self.depth[n] == self.scope[n] == self.depth[self.parent[n]]
        }

    @cached_property
    def in_slices(self) -> set[int]:
        """The steps that make or use a transient node."""
        return self.transient | {self.parent[n] for n in self.transient}

    @cached_property
    def fixed(self) -> dict[int, Times]:
        """For each step, the times that have one value while its kernel runs."""
        return {
            n: self.loops[: self.depth[n]] + self.passes * (n in self.in_slices)
            for n in self.computed
        }

    @cached_property
    def has_lanes(self) -> bool:
        """Whether every step is left a time for its lanes."""
        return all(set(self.nodes[n].times) - set(self.fixed[n]) for n in self.computed)

    def adds(self, n: int) -> bool:
        """Whether a step sums over a loop around it, and so adds to its output."""
        node = self.nodes[n]
        if n in self.in_slices and not set(self.sliced) <= node.columns.keys():
            return True
        return not set(self.fixed[n]) <= set(node.times)

    def summed(self, n: int) -> Times:
        """The times that the kernel itself sums over."""
        return tuple(sorted(self.times_of(n).difference(self.nodes[n].times, self.fixed[n])))

    def ragged(self, n: int, lane: str) -> bool:
        """Whether the range of a step's sum differs from lane to lane."""
        return any(self.region.tied(lane, time) for time in self.summed(n))

    def parts(self, steps: Sequence[int], level: int) -> list[list[int]]:
        """Split steps into those that share a loop at this level or, failing that, the slices."""
        root: dict[int, int] = {}
        for n in reversed(steps):
            joined = self.scope[n] > level or n in self.transient
            root[n] = root[self.parent[n]] if joined and self.parent[n] in root else n
        return [[n for n in steps if root[n] == top] for top in sorted(set(root.values()))]

    @cached_property
    def _classes(self) -> list[tuple[float, float]]:
        """Into how many slices each node's blocks fall, and the share of them in the fullest."""
        return [self._classes_of(node) if self.sliced else (1, 1) for node in self.nodes]

    def _classes_of(self, node: Node) -> tuple[float, float]:
        count, largest, _ = node.pattern.classes(frozenset(self.sliced))
        counted = max(1, len(node.pattern.keys))
        if node.blocks <= counted:
            return count, largest / counted
        # In a model larger than the one that was counted, all columns grow alike.
        cut = sum(name.grows for name in node.columns if name in self.sliced)
        growth = max(1, node.blocks / counted) ** (cut / max(1, sum(x.grows for x in node.columns)))
        return count * growth, largest / counted / growth

    def per_slice(self, n: int) -> float:
        """How many of a node's blocks a slice uses."""
        return max(1.0, self.nodes[n].blocks / self._classes[n][0])

    @cached_property
    def slices(self) -> float:
        """How many there are."""
        return max((self._classes[n][0] for n in self.transient), default=1)

    def grouping(self, n: int, b_child: int, single: bool) -> tuple[float, float]:
        """The mean rows in a step's groups, and their entries in all, as `programs/groups.py` will
        make them. `single` allows only one row in a group.
        """
        node = self.nodes[n]
        if single or not node.pairs:
            return 1.0, node.pairs
        b = self.nodes[node.children[b_child]]
        parts = (name for name in node.columns if name.kind == Kind.PART)
        fixed = frozenset([*b.columns, *parts, *self.sliced * (n in self.in_slices)])
        families, _, groups = node.pattern.classes(fixed)
        counted = max(1, len(node.pattern.keys))
        height = counted / groups
        # A block of b serves only some rows of its family, and those need not share a group.
        users = node.pairs / b.blocks if fixed == b.columns.keys() else math.inf
        served = min(1.0, users * families / counted)
        return height, node.pairs * (1 - (1 - served) ** height) / (served * height)

    def stored_times(self, n: int) -> list[str]:
        """The axes of a node in memory. It needs none for a loop within which it is used up."""
        fixed = self.loops[: self.scope[n]] + self.passes * (n in self.transient)
        return [time for time in self.nodes[n].times if time not in fixed]

    @cached_property
    def workspace(self) -> float:
        """Bytes of the steps' results, for one worker."""
        total = 0.0
        for n in self.computed:
            blocks = self.nodes[n].blocks
            if n in self.transient:
                blocks *= self._classes[n][1]
            lengths = [float(self.region.length(t, self.time_steps)) for t in self.stored_times(n)]
            total += (
                FLOAT_BYTES * (blocks + 1) * math.prod(lengths) * (1 + (GRANULE - 1) / max(lengths))
            )
        return total


def _prefix(loops: Sequence[str], times: Sequence[str]) -> int:
    """How many of the outermost loops run over these times."""
    return next((n for n, time in enumerate(loops) if time not in times), len(loops))
