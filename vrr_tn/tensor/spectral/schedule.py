"""The schedule of a tree in frequency space: the routing of frequencies, the slices and the cost.

The times are the nodes of a graph, and the axes its edges. Frequency is conserved at each node.
So the edges outside a spanning tree are free, and fix those within it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.tensor.kernels.tile import FLOAT_BYTES
from vrr_tn.tensor.network import Leaf, Network
from vrr_tn.tensor.region import ORIGIN, Region
from vrr_tn.tensor.scheduling import timing
from vrr_tn.tensor.scheduling.nest import Nest
from vrr_tn.tensor.tree import Node

#: Values of the last loop's frequency that a block holds at a time.
LANES = 16

#: Cycles for each lane of: a product, a stored block, a block of a leaf, a point of a transform.
_PRODUCT, _STORE, _GATHER, _TRANSFORM = 0.7, 1.2, 8.0, 150.0
#: Flops of a product and a sum, for each operand that is complex.
_FLOPS = 4
_COMPLEX_BYTES = 2 * FLOAT_BYTES
#: Odd factors of a period for which the FFT is quick.
_ODD_FACTORS = (1, 3, 5, 7, 9, 15, 27, 81)
#: A further column is sliced only if that leaves less than this share of the cycles.
_WORTH_A_SLICE = 0.995


@dataclass(frozen=True, eq=False)
class Routing:
    """The free frequencies are those of the output's axes, and then one for each loop."""

    #: For each leaf, the frequency on each axis as a row of coefficients of the free ones.
    flows: dict[int, Ints]
    loops: int
    #: A period longer than this many tmax keeps the window free of aliases.
    reach: int


@dataclass(frozen=True, eq=False)
class SpectralSchedule(Nest):
    routing: Routing = field(kw_only=True)

    @cached_property
    def period(self) -> int:
        """The first that is long enough, and a power of 2 times a small factor for the FFT."""
        least = self.routing.reach * self.time_steps + 1
        return min(f << max(0, math.ceil(math.log2(least / f))) for f in _ODD_FACTORS)

    @cached_property
    def frequencies(self) -> float:
        """Half of all frequencies: the rest are their complex conjugates."""
        free = len(self.nodes[-1].times) + self.routing.loops
        return float(self.period) ** (free - 2) * (self.period // 2 + 1) * self.period

    def flops(self, n: int) -> float:
        node = self.nodes[n]
        complex_operands = sum(bool(self.nodes[child].times) for child in node.children)
        return _FLOPS * complex_operands * node.pairs * self.frequencies

    @cached_property
    def _leaves(self) -> list[Node]:
        return [self.nodes[n] for n in self.routing.flows]

    @cached_property
    def spectra_bytes(self) -> float:
        """The leaves' transforms, which all workers share."""
        powers = (len(flow) for flow in self.routing.flows.values())
        return sum(
            _COMPLEX_BYTES * n.blocks * self.period**p
            for n, p in zip(self._leaves, powers, strict=True)
        )

    @cached_property
    def _arena_bytes(self) -> float:
        """The arena holds every node's blocks for `LANES` frequencies."""
        held = [
            self.per_slice(n) if n in self.transient else self.nodes[n].blocks
            for n in self.computed
        ]
        return _COMPLEX_BYTES * LANES * (sum(held) + sum(leaf.blocks for leaf in self._leaves))

    @cached_property
    def workspace(self) -> float:
        """Bytes for one worker: its arena, and the output over frequencies and over times."""
        root = self.nodes[-1]
        return self._arena_bytes + (
            _COMPLEX_BYTES + FLOAT_BYTES
        ) * root.blocks * self.period ** len(root.times)

    def shares(self, workers: int) -> int:
        return min(workers, self.period // 2 + 1)

    def cycles(self, workers: int) -> float:
        lanes = self.frequencies * math.ceil(self.period / LANES) * LANES / self.period
        steps = [self.nodes[n] for n in self.computed]
        each = sum(_PRODUCT * node.pairs + _STORE * node.blocks for node in steps)
        each += (
            timing.miss_cycles(self._arena_bytes)
            * _COMPLEX_BYTES
            * sum(node.blocks for node in steps)
        )
        each += _GATHER * sum(leaf.blocks for leaf in self._leaves)
        return (
            lanes * each / self.shares(workers) + _TRANSFORM * self.spectra_bytes / _COMPLEX_BYTES
        )


def choose_spectral(
    nodes: Sequence[Node], region: Region, time_steps: int, routing: Routing
) -> SpectralSchedule:
    """Slice one more column while that saves time."""
    best = SpectralSchedule(nodes, region, time_steps, routing=routing)
    while True:
        columns = {name for n in best.computed[:-1] for name in nodes[n].columns} - {*best.sliced}
        rivals = [replace(best, sliced=(*best.sliced, name)) for name in sorted(columns)]
        rival = min(rivals, key=lambda schedule: schedule.cycles(1), default=best)
        if rival.cycles(1) > _WORTH_A_SLICE * best.cycles(1):
            return best
        best = rival


Edge = tuple[str, str]


def route(network: Network) -> Routing:
    import networkx as nx  # slow to import, and most runs never come here

    leaves = {n: tensor for n, tensor in enumerate(network.tensors) if isinstance(tensor, Leaf)}
    outputs = [(ORIGIN, time) for time in network.times]
    edges = outputs + [axis for leaf in leaves.values() for axis in leaf.axes]
    incidence = _incidence(edges)
    graph = nx.MultiGraph([(*edges[n], n, {"weight": n}) for n in range(len(outputs), len(edges))])
    tree = [n for _, _, n in nx.minimum_spanning_edges(graph, data=False)]
    free = [edge for edge in range(len(edges)) if edge not in tree]
    flows = np.eye(len(edges))[:, free]
    flows[tree] = -np.linalg.solve(incidence[:, tree], incidence[:, free])  # conserved at each time
    ends = np.cumsum([len(outputs), *(len(leaf.axes) for leaf in leaves.values())])
    rows = np.split(np.rint(flows).astype(np.int64), ends)[1:-1]
    windows = [outputs, *(leaf.axes for leaf in leaves.values())]
    sides = [
        side
        for axes in windows
        for side in itertools.combinations(dict.fromkeys(itertools.chain(*axes)), 2)
    ]
    return Routing(dict(zip(leaves, rows, strict=True)), len(free) - len(outputs), _reach(sides))


def _incidence(edges: list[Edge]) -> np.ndarray:
    """As [time, edge]: 1 where an edge starts, and -1 where it ends."""
    times = sorted({time for edge in edges for time in edge} - {ORIGIN})
    return np.array([[(a == time) - (b == time) for a, b in edges] for time in times], float)


def _reach(sides: list[Edge]) -> int:
    """The least length of cycle from which all cycles can be made. No side spans more than tmax.

    An alias is a cycle whose differences of time add up to a period, and not to 0. Two sides that
    join the same times are the shortest cycle.
    """
    import networkx as nx

    return max([2, *map(len, nx.minimum_cycle_basis(nx.Graph(sides)))])
