"""One network of a closure, from the choice of its order to a program for each grid."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.networks import halved
from vrr_tn.compiler.search import Growth, Search
from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.keys import Keys, Kind, join
from vrr_tn.tensor.network import Network
from vrr_tn.tensor.parts import in_parts, rejoined
from vrr_tn.tensor.programs.assemble import assemble
from vrr_tn.tensor.programs.program import Runnable
from vrr_tn.tensor.rows import distinct, encode, lookup
from vrr_tn.tensor.scheduling.schedule import Schedule
from vrr_tn.tensor.spectral.schedule import Routing, SpectralSchedule, route
from vrr_tn.tensor.tree import Node, Path, Table, Tree, join_tree, measure, node_lifetimes, prune

#: The moments of integer keys that vary are far above this, and round-off is far below.
_RANK_TOLERANCE = 1e-6


class Powers(NamedTuple):
    """Of the cut, with which a node's numbers grow."""

    blocks: int
    pairs: int


def powers_of(path: Path, tables: list[Table], most: int) -> list[Powers]:
    """For each node, from the tables of a small model. None exceeds `most`."""
    powers = [(_free_labels(table.keys),) * 2 for table in tables[: -len(path)]]
    for (left, right), table in zip(path, tables[len(powers) :], strict=True):
        pairs = join(tables[left].keys, tables[right].keys)[0]
        powers.append((_free_labels(table.keys), _free_labels(pairs)))
    return [Powers(min(blocks, most), min(pairs, most)) for blocks, pairs in powers]


def _free_labels(keys: Keys) -> int:
    """How many labels can vary independently: the rank of the rows that share all the rest."""
    if not len(keys):
        return 0
    fixed = distinct(encode(keys.columns([name for name in keys.names if not name.grows])))[1]
    rows = keys.columns([name for name in keys.names if name.grows])
    rows = rows[fixed == np.bincount(fixed).argmax()].astype(float)
    rows -= rows.mean(axis=0)
    return int(np.linalg.matrix_rank(rows.T @ rows, tol=_RANK_TOLERANCE)) if rows.size else 0


def extrapolated(
    counted: Mapping[int, Sequence[Node]], powers: Sequence[Powers], target: int
) -> list[Node]:
    """The sizes at the cut `target`, from those at two smaller cuts.

    The p-th root of a number that grows as cut^p is continued as a straight line.
    """
    a, b = sorted(counted)

    def grow(before: float, after: float, power: int) -> float:
        low, high = (value ** (1 / max(power, 1)) for value in (before, after))
        return (high + max(0.0, high - low) * (target - b) / (b - a)) ** max(power, 1)

    return [
        replace(
            new,
            columns={
                name: size * target // b if name.grows else size
                for name, size in new.columns.items()
            },
            blocks=grow(old.blocks, new.blocks, own.blocks),
            pairs=grow(old.pairs, new.pairs, own.pairs),
        )
        for old, new, own in zip(counted[a], counted[b], powers, strict=True)
    ]


AnySchedule = Schedule | SpectralSchedule

#: How many times the sample's size a model is for the law of scaling to be that of large ones.
_LARGE = 100.0
#: Each cut that is counted is at most so many times the last, and is skipped below the second
#: number of times, where it would add little to an extrapolation.
_LONGEST_STRIDE, _WORTH_COUNTING = 3, 1.2
#: What is added to a power to predict the next count, since small tables grow faster than it.
_STEEPER = 0.5
#: Listing a triad counts as so many pairs against the limit. Triads grow as the cut cubed at most.
_PAIRS_PER_TRIAD = 8


class Contraction:
    """`blocks_at(cut)` gives the blocks with the model cut shorter.

    `free_labels` is how many multiplets in the whole graph can vary independently.
    """

    def __init__(
        self, search: Search, blocks: Blocks, blocks_at: Callable[[int], Blocks], free_labels: int
    ) -> None:
        self.free_labels, self.cut = free_labels, blocks.cut
        self._search, self._sample = search, search.sample
        self._blocks, self._blocks_at = blocks, blocks_at
        self._choice = search.best(self._growth(self.cut))
        self.path = self._choice.path
        #: That of a small model. It has the same tensors and times as at any size.
        self.sample_network = self._choice.network
        #: Schedules for a usual grid, by workers: for these blocks, and for any on this path.
        self.usual_schedules: dict[int, Schedule] = {}
        self.shared_schedules = self._choice.schedules
        #: The last search for a schedule, and what it was for. Several callers size up one grid.
        self.last_search: tuple[Hashable, Schedule] | None = None
        self._whole: tuple[Network, list[Table]] | None = None
        self._nodes: dict[int, list[Node]] = {}

    def _growth(self, cut: int) -> Growth:
        """How much larger the model is at a cut than the sample."""
        ratio = self._blocks.triads_among(cut) / self._sample.triads_among(self._sample.cut)
        return Growth(
            (ratio / self._blocks.species_triples) ** (1 / 3),
            self._blocks.species_triples ** (1 / 3),
        )

    def _joined(self, cut: int, limit: float = np.inf) -> tuple[Network, list[Table]]:
        if cut == self.cut and self._whole:
            return self._whole
        network = self._search.build(self._blocks_at(cut), self._choice.attempt)
        assert network is not None
        network = halved(network, self.path)
        joined = network, prune(join_tree(network, self.path, limit), self.path)
        if network.images:
            joined = in_parts(network, self.path, joined[1])
        if cut == self.cut:
            self._whole = joined
        return joined

    def nodes(self, cut: int, limit: float = np.inf) -> list[Node]:
        """The true sizes, with the model cut there. No join exceeds `limit`."""
        if cut not in self._nodes:
            network, tables = self._joined(cut, limit)
            self._nodes[cut] = measure(network, self.path, tables)
        return self._nodes[cut]

    @cached_property
    def _sample_tables(self) -> list[Table]:
        return join_tree(self.sample_network, self.path)

    @cached_property
    def powers(self) -> list[Powers]:
        """For each node, the power of the model's size with which its blocks and pairs grow."""
        return powers_of(self.path, self._sample_tables, self.free_labels)

    @cached_property
    def scaling(self) -> tuple[int, int]:
        """The powers of steps and of the model's size in the order that a large model gets."""
        best = self._search.best(self._growth(self.cut)._replace(cut=_LARGE))
        tables = join_tree(best.network, best.path)
        nodes = measure(best.network, best.path, tables)
        times = max(
            len({t for child in node.children for t in nodes[child].times}) for node in nodes
        )
        return times, max(pairs for _, pairs in powers_of(best.path, tables, self.free_labels))

    def sizes_at(self, target: int, limit: float) -> tuple[list[Node], int]:
        """The sizes at the cut `target`, and the largest cut at which they were counted.

        Counting stops short of `limit` pairs. Beyond that, the sizes are extrapolated.
        """
        cut = self._sample.cut
        if target in self._nodes:
            return self.nodes(target), target
        # The sample has one species, and with all of them even its cut may be too much to count.
        first = self._choice.grown_nodes(self._growth(cut)._replace(cut=1.0))
        if self._blocks.species > 1 and sum(node.pairs for node in first) > limit:
            return self._choice.grown_nodes(self._growth(target)), min(cut, target - 1)
        if target <= cut:
            return self.nodes(target), target
        # Small tables grow faster than their final power, though not by two more than they have.
        most = (
            (node.pairs, sum(x.kind != Kind.SPECIES for x in node.columns) + 2) for node in first
        )
        if first and sum(n * (target / cut) ** p for n, p in most) < limit:
            return self.nodes(target), target
        before = 0
        while cut < target:
            rows = [
                (max(node.pairs, node.blocks), power + _STEEPER)
                for node, (_, power) in zip(self.nodes(cut), self.powers, strict=True)
            ]
            rows.append((len(self._blocks_at(cut).triads) * _PAIRS_PER_TRIAD, 3))
            sizes = range(cut + 1, min(target, _LONGEST_STRIDE * cut) + 1)
            fitting = [m for m in sizes if sum(n * (m / cut) ** p for n, p in rows) < limit]
            if before and max(fitting, default=0) < min(target, _WORTH_COUNTING * cut):
                counted = {own: self.nodes(own) for own in (before, cut)}
                return extrapolated(counted, self.powers, target), cut
            before, cut = cut, max(fitting, default=cut + 1)
        return self.nodes(target), target

    @cached_property
    def _reached(self) -> Ints:
        """For each block that a program returns, its row among the network's output blocks."""
        network, tables = self._joined(self.cut)
        return lookup(tables[-1].keys.columns(network.output.names), network.output.rows)

    @cached_property
    def output_rows(self) -> Ints:
        """The wanted blocks that it adds to."""
        images = self._joined(self.cut)[0].images
        return np.flatnonzero(np.isin(images.source, self._reached)) if images else self._reached

    def wanted(self, returned: Floats) -> Floats:
        """The blocks in `output_rows`, as [block, point], from what a program has returned."""
        (network, tables), returned = self._joined(self.cut), returned.reshape(len(returned), -1)
        if not network.images:
            return returned
        source, signs, conjugated = (own[self.output_rows] for own in network.images[1:])
        blocks = rejoined(returned, tables[-1].keys, self._reached, len(network.output))[source]
        blocks.imag[conjugated] *= -1
        return blocks * signs[:, None]

    @cached_property
    def end_times(self) -> Floats:
        """The distinct times at which blocks of the output end. A lifetime is a position here."""
        return np.unique(self._output_ends) if self._ends_early else np.array([np.inf])

    @property
    def _ends_early(self) -> bool:
        network = self.sample_network
        return self._blocks.kept is not None and network.adds_to_vertex and not network.images

    @cached_property
    def _output_ends(self) -> Floats:
        network, _ = self._joined(self.cut)
        return self._blocks.lifetimes[
            self._blocks.vertex_rows(network.output.rows[self.output_rows])
        ]

    @cached_property
    def lifetimes(self) -> list[Ints]:
        """Of each block of each node."""
        ranks = np.zeros(len(self._reached), np.int32)
        if self._ends_early:
            ranks[:] = np.searchsorted(self.end_times, self._output_ends)
        return node_lifetimes(self._joined(self.cut)[1], self.path, ranks)

    @cached_property
    def pairs_alive(self) -> dict[int, Floats]:
        """For each step, the share of its pairs that are left at each age."""
        shares = {}
        for n in range(len(self.path) + 1, 2 * len(self.path) + 1) if self._ends_early else ():
            ranks = self.lifetimes[n][self._joined(self.cut)[1][n].pairs[2]]
            left = np.bincount(ranks, minlength=len(self.end_times) + 1)[::-1].cumsum()[::-1]
            shares[n] = left / max(1, len(ranks))
        return shares

    @cached_property
    def routing(self) -> Routing:
        return route(self.sample_network)

    @cached_property
    def tree(self) -> Tree:
        """With the tables of the whole model."""
        network, tables = self._joined(self.cut)
        return Tree(network, self.path, tables, self.lifetimes)

    def program(self, schedule: AnySchedule, grid: Grid, *, single: bool = False) -> Runnable:
        """What it returns goes to `wanted`."""
        if isinstance(schedule, SpectralSchedule):
            from vrr_tn.tensor.spectral.program import assemble_spectral  # it loads numba

            return assemble_spectral(self.tree, schedule, grid)
        return assemble(self.tree, schedule, grid, np.float32 if single else np.float64)
