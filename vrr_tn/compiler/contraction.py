"""One network of a closure, from the choice of its order to a program for each grid."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.search import candidates, grows
from vrr_tn.tensor.assemble import assemble, scalars
from vrr_tn.tensor.keys import Keys, distinct, encode, join, lookup
from vrr_tn.tensor.network import Network
from vrr_tn.tensor.program import Runnable
from vrr_tn.tensor.schedule import Schedule
from vrr_tn.tensor.spectral.frequencies import Routing, route
from vrr_tn.tensor.spectral.program import assemble_spectral
from vrr_tn.tensor.spectral.schedule import SpectralSchedule
from vrr_tn.tensor.tree import Node, Path, Table, join_tree, measure, prune

AnySchedule = Schedule | SpectralSchedule
Sizes = Callable[[int], Blocks]

_LARGE = 100.0  # times the sample


class Contraction:
    """`build(blocks, attempt)` writes the network, and `sizes(count)` cuts the model short.

    `labels` is how many multiplets in the whole graph can vary independently.
    """

    def __init__(
        self,
        build: Callable[[Blocks, int], Network | None],
        sample: Blocks,
        sizes: Sizes,
        attempts: int,
        labels: int,
    ) -> None:
        self.labels = labels
        self._build, self._sample, self._sizes = build, sample, sizes
        self.count = len(sample.symmetry.labels)
        growth = (sample.triads_among(self.count) / sample.triads_among(sample.count)) ** (1 / 3)
        self._candidates = candidates(partial(build, sample), attempts)
        self._choice = min(self._candidates, key=lambda candidate: candidate.cycles(growth))
        self.path = self._choice.path
        self.outline = self._choice.network  # the same tensors and times as at any size
        self._whole: tuple[Network, list[Table]] | None = None
        self._nodes: dict[int, list[Node]] = {}

    def _network(self, blocks: Blocks) -> Network:
        network = self._build(blocks, self._choice.attempt)
        assert network is not None
        return network

    def _joined(self, count: int) -> tuple[Network, list[Table]]:
        if count == self.count and self._whole:
            return self._whole
        network = self._network(self._sizes(count))
        joined = network, prune(join_tree(network, self.path), self.path)
        if count == self.count:
            self._whole = joined
        return joined

    def nodes(self, count: int) -> list[Node]:
        """The true sizes, with the model cut at `count` multiplets."""
        if count not in self._nodes:
            network, tables = self._joined(count)
            self._nodes[count] = measure(network, self.path, tables)
        return self._nodes[count]

    @cached_property
    def _sample_tables(self) -> list[Table]:
        return join_tree(self.outline, self.path)

    @cached_property
    def powers(self) -> list[tuple[int, int]]:
        """For each node, the power of the model's size with which its blocks and pairs grow."""
        return _powers(self.path, self._sample_tables, self.labels)

    @cached_property
    def law(self) -> tuple[int, int]:
        """The powers of steps and of the model's size in the order that a large model gets."""
        best = min(self._candidates, key=lambda candidate: candidate.cycles(_LARGE))
        tables = join_tree(best.network, best.path)
        nodes = measure(best.network, best.path, tables)
        times = max(
            len({t for child in node.children for t in nodes[child].times}) for node in nodes
        )
        return times, max(pairs for _, pairs in _powers(best.path, tables, self.labels))

    def census(self, target: int, limit: float) -> tuple[list[Node], int]:
        """The sizes with `target` multiplets, and the largest cut at which they were counted.

        Counting stops short of `limit` pairs. Beyond that, the p-th root of a number that grows
        as size^p is continued as a straight line.
        """
        count = self._sample.count
        most = ((t.pairs.shape[-1], len(t.keys.names) + 2) for t in self._sample_tables)
        if target in self._nodes or sum(n * (target / count) ** p for n, p in most) < limit:
            return self.nodes(target), target
        before = 0
        while count < target:
            rows = [
                (max(node.pairs, node.blocks), power + 0.5)
                for node, (_, power) in zip(self.nodes(count), self.powers, strict=True)
            ]
            rows.append((len(self._sizes(count).triads) * 8, 3))
            sizes = range(count + 1, min(target, 3 * count) + 1)
            fitting = [m for m in sizes if sum(n * (m / count) ** p for n, p in rows) < limit]
            if before and max(fitting, default=0) < min(target, 1.2 * count):
                return self._extrapolate(before, count, target), count
            before, count = count, max(fitting, default=count + 1)
        return self.nodes(target), target

    def _extrapolate(self, a: int, b: int, target: int) -> list[Node]:
        def grow(before: float, after: float, power: int) -> float:
            low, high = (value ** (1 / max(power, 1)) for value in (before, after))
            return (high + max(0.0, high - low) * (target - b) / (b - a)) ** max(power, 1)

        return [
            replace(
                new,
                labels={
                    name: size * target // b if grows(name) else size
                    for name, size in new.labels.items()
                },
                blocks=grow(old.blocks, new.blocks, powers[0]),
                pairs=grow(old.pairs, new.pairs, powers[1]),
            )
            for old, new, powers in zip(self.nodes(a), self.nodes(b), self.powers, strict=True)
        ]

    @cached_property
    def _scalars(self) -> dict[int, Floats]:
        network, tables = self._joined(self.count)
        return scalars(network, self.path, tables)

    @cached_property
    def reached(self) -> Ints:
        """For each block that a program returns, its row among the network's output blocks."""
        network, tables = self._joined(self.count)
        return lookup(tables[-1].keys.columns(network.output.names), network.output.rows)

    @cached_property
    def routing(self) -> Routing:
        return route(self.outline)

    def program(self, schedule: AnySchedule) -> Runnable:
        if isinstance(schedule, SpectralSchedule):
            return assemble_spectral(*self._joined(self.count), self._scalars, schedule)
        return assemble(*self._joined(self.count), self._scalars, schedule)


def _powers(path: Path, tables: list[Table], most: int) -> list[tuple[int, int]]:
    powers = [(_free_labels(table.keys),) * 2 for table in tables[: -len(path)]]
    for (left, right), table in zip(path, tables[len(powers) :], strict=True):
        pairs = join(tables[left].keys, tables[right].keys)[0]
        powers.append((_free_labels(table.keys), _free_labels(pairs)))
    return [(min(blocks, most), min(pairs, most)) for blocks, pairs in powers]


def _free_labels(keys: Keys) -> int:
    """How many labels can vary independently: the rank of the rows that share all the rest."""
    if not len(keys):
        return 0
    fixed = distinct(encode(keys.columns([name for name in keys.names if not grows(name)])))[1]
    rows = keys.columns([name for name in keys.names if grows(name)])
    rows = rows[fixed == np.bincount(fixed).argmax()].astype(float)
    rows -= rows.mean(axis=0)
    return int(np.linalg.matrix_rank(rows.T @ rows, tol=1e-6)) if rows.size else 0
