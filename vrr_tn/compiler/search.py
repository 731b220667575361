"""Choose the form of the weight and the order of contraction.

cotengra proposes orders that are best for dense tensors of various proportions. Each is then
scored on the true blocks of a small sample of the model, by the cycles that it would take.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from vrr_tn.compiler import proposals
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.tensor.columns import Column, Kind
from vrr_tn.tensor.keys import Keys
from vrr_tn.tensor.network import Network
from vrr_tn.tensor.rows import TooManyBlocks
from vrr_tn.tensor.scheduling.schedule import Schedule
from vrr_tn.tensor.sizes import Node, measure
from vrr_tn.tensor.tree import Memo, Path, join_tree

#: The order is chosen once, for a grid of this size, and serves every grid.
_STEPS = 24
#: Forms of the weight that are drawn for a network beyond the small ones: many, since the best is
#: several times quicker than a typical one, but fewer beyond the tensors of three loops.
_FORMS_OF_LARGE, _LARGE_NETWORK = (40, 6), 13
#: Pairs in a step of the sample, beyond which an order is too poor to be counted to the end.
_SAMPLE_PAIRS = 300_000
_TABLE_CYCLES = 200  # for each pair of blocks: joining them, spread over a run's iterations
#: Candidates that the model of the processor judges, after a count of flops has ranked them all.
_FINALISTS = 5
#: For that count: cycles for a flop, and for each number that a pair moves.
_FLOP, _NUMBER = 0.15, 0.5


class Growth(NamedTuple):
    """How many times as many values the columns take in a model as in its sample."""

    cut: float
    species: float

    def of(self, columns: Iterable[Column]) -> float:
        return math.prod(
            self.cut if column.grows else self.species if column.kind == Kind.SPECIES else 1.0
            for column in columns
        )


@dataclass(frozen=True, eq=False)
class Candidate:
    """A form of the weight, by its `attempt`, and an order of contraction."""

    attempt: int
    path: Path
    network: Network  # of the sample
    nodes: list[Node]  # none if even the sample has too many blocks
    schedules: dict[int, Schedule] = field(default_factory=dict)

    def cycles(self, growth: Growth) -> float:
        """By the model of the processor."""
        if not self.nodes:
            return math.inf
        schedule = self._grown(growth)
        return schedule.ideal_cycles + self._table_cycles(schedule)

    def rough_cycles(self, growth: Growth) -> float:
        """From a count of flops, which is much quicker."""
        if not self.nodes:
            return math.inf
        schedule = self._grown(growth)
        steps = (schedule.nodes[n] for n in schedule.computed)
        moved = sum(node.pairs * schedule.points(node.times) for node in steps)
        flops = sum(map(schedule.flops, schedule.computed))
        return _FLOP * flops + _NUMBER * moved + self._table_cycles(schedule)

    def _table_cycles(self, schedule: Schedule) -> float:
        runs = _STEPS / 2 if self.network.region.latest else 1  # a march runs a layer at a time
        return _TABLE_CYCLES * sum(node.pairs for node in schedule.nodes) / runs

    def _grown(self, growth: Growth) -> Schedule:
        return Schedule(self.grown_nodes(growth), self.network.region, _STEPS)

    def grown_nodes(self, growth: Growth) -> list[Node]:
        nodes = []
        for node in self.nodes:
            # Sorted, since the round-off of a product decides between orders that tie.
            met = sorted({name for child in node.children for name in self.nodes[child].columns})
            blocks, pairs = growth.of(node.columns), growth.of(met)
            nodes.append(replace(node, blocks=node.blocks * blocks, pairs=node.pairs * pairs))
        return nodes


class Search:
    """The candidates for one network. `build(blocks, attempt)` writes it in each of its forms.

    The terms of a diagram share `forms`: the attempts that the first of them found to differ.
    """

    def __init__(
        self,
        build: Callable[[Blocks, int], Network | None],
        sample: Blocks,
        attempts: int,
        forms: list[int],
    ) -> None:
        self.build, self.sample = build, sample
        self._candidates = _candidates(partial(build, sample), attempts, forms)
        self._best: dict[Growth, Candidate] = {}

    def best(self, growth: Growth) -> Candidate:
        if len(self._candidates) == 1:
            return self._candidates[0]
        if growth not in self._best:
            rivals = sorted(self._candidates, key=lambda rival: rival.rough_cycles(growth))
            self._best[growth] = min(rivals[:_FINALISTS], key=lambda rival: rival.cycles(growth))
        return self._best[growth]


def _candidates(
    build: Callable[[int], Network | None], attempts: int, forms: list[int]
) -> list[Candidate]:
    """`build` gives the sample's network for each form of the weight."""
    first = build(0)
    assert first is not None
    if len(first.tensors) <= proposals.SMALL_NETWORK:
        networks = _distinct_forms(build, first, range(attempts), _names)
        orders = [(n, p) for n, own in networks.items() for p in proposals.for_small(own, attempts)]
    else:
        most = _FORMS_OF_LARGE[len(first.tensors) > _LARGE_NETWORK]
        networks = _distinct_forms(build, first, forms or range(most), _names_of_lines)
        forms[:] = networks
        orders = [(forms[n], path) for n, path in proposals.for_large(list(networks.values()))]
    found, memos = [], defaultdict[int, Memo](dict)
    for attempt, path in dict.fromkeys(orders):
        network = networks[attempt]
        try:
            nodes = measure(network, path, join_tree(network, path, _SAMPLE_PAIRS, memos[attempt]))
        except TooManyBlocks:
            nodes = []
        found.append(Candidate(attempt, path, network, nodes))
    return found


def _distinct_forms(
    build: Callable[[int], Network | None],
    first: Network,
    attempts: Iterable[int],
    outline: Callable[[Keys], Hashable],
) -> dict[int, Network]:
    found: dict[Hashable, tuple[int, Network]] = {}
    for attempt in attempts:
        network = build(attempt) if attempt else first
        if network is None:
            break
        shape = frozenset(outline(tensor.keys) for tensor in network.tensors)
        found.setdefault(shape, (attempt, network))
    return dict(found.values())


def _names(keys: Keys) -> Hashable:
    return frozenset(keys.names)


def _names_of_lines(keys: Keys) -> Hashable:
    """Forms that only number their channels in another order are the same."""
    return frozenset(name for name in keys.names if name.kind != Kind.CHANNEL)
