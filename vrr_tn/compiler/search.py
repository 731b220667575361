"""Choose the form of the weight and the order of contraction.

cotengra proposes orders that are best for dense tensors of various proportions. Each is then
scored on the true blocks of a small sample of the model, by the cycles that it would take.
"""

import math
import random
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

from vrr_tn.compiler.blocks import Blocks
from vrr_tn.runtime.searches import remembered
from vrr_tn.tensor.keys import Column, Keys, Kind
from vrr_tn.tensor.network import Network
from vrr_tn.tensor.rows import TooManyBlocks
from vrr_tn.tensor.scheduling.schedule import Schedule
from vrr_tn.tensor.tree import Memo, Node, Path, join_tree, measure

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
#: The factor within which sizes are alike.
_ALIKE = 1.2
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
        self._form = cache(partial(build, sample))
        first = self._network(0)
        tables = (*(tensor.keys for tensor in first.tensors), first.output)
        self._inputs = [type(sample.symmetry), str(first), attempts, list(forms)]
        self._inputs += [own.rows for own in tables]
        forms[:], orders = remembered(
            "orders", self._inputs, lambda: _orders(self._form, attempts, list(forms))
        )
        self._orders = [(attempt, tuple(map(tuple, path))) for attempt, path in orders]
        self._memos = defaultdict[int, Memo](dict)
        self._candidate, self._best_at = cache(self._measured), cache(self._best)

    def best(self, growth: Growth) -> Candidate:
        """Models of about one size share a choice."""
        return self._best_at(Growth(*(_ALIKE ** round(math.log(x, _ALIKE)) for x in growth)))

    def _network(self, attempt: int) -> Network:
        network = self._form(attempt)
        assert network is not None
        return network

    def _measured(self, n: int) -> Candidate:
        attempt, path = self._orders[n]
        network = self._network(attempt)
        try:
            tables = join_tree(network, path, _SAMPLE_PAIRS, self._memos[attempt])
        except TooManyBlocks:
            return Candidate(attempt, path, network, [])
        return Candidate(attempt, path, network, measure(network, path, tables))

    def _best(self, growth: Growth) -> Candidate:
        def quickest() -> int:
            rivals = list(map(self._candidate, range(len(self._orders))))
            finalists = sorted(rivals, key=lambda rival: rival.rough_cycles(growth))[:_FINALISTS]
            return rivals.index(min(finalists, key=lambda rival: rival.cycles(growth)))

        inputs = *self._inputs, self._orders, growth
        found = self._candidate(remembered("order", inputs, quickest) if self._orders[1:] else 0)
        self._memos.clear()
        return found


def _orders(
    build: Callable[[int], Network | None], attempts: int, forms: list[int]
) -> tuple[list[int], list[tuple[int, Path]]]:
    """The `forms` for the next term, and some paths, each with its form of the weight."""
    first = build(0)
    assert first is not None
    if len(first.tensors) <= SMALL_NETWORK:
        networks = _distinct_forms(build, first, range(attempts), _names)
        orders = [
            (n, p) for n, own in networks.items() for p in _proposals_for_small(own, attempts)
        ]
    else:
        most = _FORMS_OF_LARGE[len(first.tensors) > _LARGE_NETWORK]
        networks = _distinct_forms(build, first, forms or range(most), _names_of_lines)
        forms = list(networks)
        orders = [(forms[n], path) for n, path in _proposals_for_large(list(networks.values()))]
    return forms, list(dict.fromkeys(orders))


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


Index = Column | str

#: Tensors up to which every order is searched, and up to which every connected one is.
SMALL_NETWORK, _CONNECTED_UP_TO = 10, 17
#: For a large network: how long a label and a time act. Short times keep the tables small, since
#: a product of constants then no longer looks free.
_PROPORTIONS = ((4, 2), (4, 4))
#: Its orders are ranked for models whose labels act so long, and so many of each ranking go on.
_LABEL_LENGTHS, _SHORTLIST = (4, 10), 2
#: For that ranking: the points that a further time adds within a causal region, and the work of
#: setting up a pair of blocks, in such points.
_TIME_LENGTH, _TABLE_POINTS = 5, 1000
#: For a small network: how long a label and a time act in the first proposal, and the ranges from
#: which later ones draw. Selection rules and causality make both act shorter than they are.
_USUAL_LABEL, _USUAL_TIME, _LABEL_RANGE, _TIME_RANGE = 3, 12, (2, 6), (6, 16)
#: Greedy orders that are drawn for a network too large to search.
_GREEDY_TRIALS = 64


def _proposals_for_small(network: Network, count: int) -> Iterator[Path]:
    """So many orders, each the best for other lengths of the indices."""
    rng = random.Random(0)
    yield _best_order(network, lambda: _USUAL_LABEL, lambda: _USUAL_TIME)
    for _ in range(count - 1):
        yield _best_order(
            network, lambda: rng.randint(*_LABEL_RANGE), lambda: rng.randint(*_TIME_RANGE)
        )


def _proposals_for_large(forms: Sequence[Network]) -> list[tuple[int, Path]]:
    """A few orders, each with the position of its form. Counting blocks for all would be slow."""
    orders = [
        (n, _best_order(network, label.__int__, time.__int__))
        for n, network in enumerate(forms)
        for label, time in _PROPORTIONS
    ]
    orders, chosen = list(dict.fromkeys(orders)), []
    for length in _LABEL_LENGTHS:
        work = {(n, path): _dense_work(forms[n], path, length) for n, path in orders}
        chosen += sorted(work, key=work.__getitem__)[:_SHORTLIST]
    return list(dict.fromkeys(chosen))


def _indices(network: Network) -> tuple[list[tuple[Index, ...]], tuple[Index, ...]]:
    inputs: list[tuple[Index, ...]] = [(*t.keys.names, *t.times) for t in network.tensors]
    return inputs, (*network.output.names, *network.times)


def _best_order(network: Network, label: Callable[[], int], time: Callable[[], int]) -> Path:
    """`label` and `time` give the length of each index of their kind."""
    if len(network.tensors) == 2:
        return ((0, 1),)
    import cotengra  # slow to import, and not needed once its proposals are on disk

    inputs, output = _indices(network)
    indices = sorted({index for own in inputs for index in own}, key=str)
    letter = {index: cotengra.get_symbol(n) for n, index in enumerate(indices)}
    *terms, result = ([letter[index] for index in term] for term in (*inputs, output))
    sizes = {letter[index]: time() if isinstance(index, str) else label() for index in indices}
    sizes |= {letter[pinned]: 1 for pinned in network.region.pinned}
    if len(inputs) <= _CONNECTED_UP_TO:
        outer = len(inputs) <= SMALL_NETWORK
        optimiser = cotengra.OptimalOptimizer(search_outer=outer, simplify=False)
    else:
        optimiser = cotengra.RandomGreedyOptimizer(
            max_repeats=_GREEDY_TRIALS, seed=0, simplify=False, parallel=False
        )
    return tuple((min(pair), max(pair)) for pair in optimiser.ssa_path(terms, result, sizes))


def _dense_work(network: Network, path: Path, label_length: int) -> float:
    inputs, output = _indices(network)
    left, work = {n: set(own) for n, own in enumerate(inputs)}, 0.0
    for n, (first, second) in enumerate(path, len(inputs)):
        met = left.pop(first) | left.pop(second)
        left[n] = met & set(output).union(*left.values())
        labels = [index for index in met if isinstance(index, Column)]
        pairs = math.prod(2 if label.kind == Kind.SPIN else label_length for label in labels)
        times = len(met.difference(labels, network.region.pinned))
        work += pairs * (_TABLE_POINTS + _TIME_LENGTH ** (times + 1))
    return work
