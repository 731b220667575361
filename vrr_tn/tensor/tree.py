"""A network contracted pair by pair: which blocks exist at each step, and which meet.

`join_tree` takes a network and a path, and gives a table for each node. A step then computes

    node[k] = Σ left[i] × right[j]   over the (i, j, k) in its table's `pairs`,

summed also over the times that no later step needs. Costs and schedules need only the size of each
node. So they can be found for a model whose tables would not fit in the memory, from a smaller one.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.kernels.tile import ROWS
from vrr_tn.tensor.keys import Column, Keys, join
from vrr_tn.tensor.network import Network
from vrr_tn.tensor.rows import add_up, class_sizes, distinct, encode, lookup

#: Pairs of nodes to contract. The tensors are nodes 0, 1, …, and each step adds the next node.
Path = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Table:
    """A node's blocks. For a step, `pairs` is [3, pair]: the left, right and own block of each."""

    keys: Keys
    pairs: Ints  # for one of the network's tensors: its rows that are in use
    negative: np.ndarray | None = None  # the pairs that are subtracted, if any are


#: The tables of steps that were joined before, by the tensors on either side.
Memo = dict[tuple[frozenset[int], frozenset[int]], Table]


@dataclass(frozen=True, eq=False)
class Tree:
    """A network with the table of each node, and all else that is the same on every grid."""

    network: Network
    path: Path
    tables: Sequence[Table]
    #: For each node and block, the greatest age at which it is still computed.
    lifetimes: Sequence[Ints]
    #: Where `assemble` keeps the groups of the last schedule, which the next grid often shares.
    grouped: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def scalars(self) -> dict[int, Floats]:
        """The factor on each block of a leaf, and the values of every node with no time axis."""
        tensors, tables = self.network.tensors, self.tables
        values = {n: tensor.values()[tables[n].pairs] for n, tensor in enumerate(tensors)}
        timeless = {n for n, tensor in enumerate(tensors) if not tensor.times}
        for n, (left, right) in enumerate(self.path, len(tensors)):
            if {left, right} <= timeless:
                i, j, k = tables[n].pairs
                products = values.pop(left)[i] * values.pop(right)[j]
                if (negative := tables[n].negative) is not None:
                    products[negative] *= -1
                values[n] = add_up(k, products, len(tables[n].keys))
                timeless.add(n)
        return values

    def __str__(self) -> str:
        return "\n".join(
            f"#{n} = #{left} × #{right}: {self.tables[n].pairs.shape[1]} pairs "
            f"give {self.tables[n].keys}"
            for n, (left, right) in enumerate(self.path, len(self.network.tensors))
        )


def join_tree(
    network: Network, path: Path, limit: float = math.inf, memo: Memo | None = None
) -> list[Table]:
    """The table of every node. `memo` shares the work between paths through one network.

    Raises `TooManyBlocks` if a step would have more than `limit` pairs.
    """
    memo = {} if memo is None else memo
    tables = [Table(tensor.keys, np.arange(len(tensor.keys))) for tensor in network.tensors]
    members = [frozenset([n]) for n in range(len(tables))]
    for left, right in path:
        inside = members[left] | members[right]
        if (step := (members[left], members[right])) not in memo:
            outside = [t.keys for n, t in enumerate(network.tensors) if n not in inside]
            memo[step] = _join(tables[left].keys, tables[right].keys, outside, network, limit)
        tables.append(memo[step])
        members.append(inside)
    return tables


def _join(left: Keys, right: Keys, outside: list[Keys], network: Network, limit: float) -> Table:
    """One step. It sums over the columns that neither the output nor a tensor `outside` has."""
    both, i, j = join(left, right, limit)
    needed = {name for keys in [*outside, network.output] for name in keys.names}
    keys, k = both.project(sorted(needed.intersection(both.names)))
    pairs = np.array([i, j, k], np.int32)
    shown = [name for name in network.output.names if name in keys.names]
    wanted = lookup(keys.columns(shown), network.output.project(shown)[0].rows) >= 0
    return _keep(Table(keys, pairs), np.flatnonzero(wanted))


def _keep(table: Table, rows: Ints) -> Table:
    if len(rows) == len(table.keys):
        return table
    if table.pairs.ndim == 1:
        return Table(table.keys.take(rows), table.pairs[rows])
    position = np.full(len(table.keys), -1, np.int32)
    position[rows] = np.arange(len(rows))
    pairs = table.pairs[:, position[table.pairs[2]] >= 0]
    pairs[2] = position[pairs[2]]
    return Table(table.keys.take(rows), pairs)


def prune(tables: Sequence[Table], path: Path) -> list[Table]:
    """Drop the blocks that no later step reads."""
    tables = list(tables)
    for node, children in reversed(list(enumerate(path, len(path) + 1))):
        pairs = tables[node].pairs.copy()
        for side, child in enumerate(children):
            first, rank = distinct(pairs[side])
            tables[child] = _keep(tables[child], pairs[side, first])
            pairs[side] = rank
        tables[node] = Table(tables[node].keys, pairs)
    return tables


def node_lifetimes(tables: Sequence[Table], path: Path, of_output: Ints) -> list[Ints]:
    """For each block of each node, the longest lifetime of the output blocks that it feeds."""
    found = [np.zeros(len(table.keys), np.int32) for table in tables[:-1]] + [of_output]
    for node, children in reversed(list(enumerate(path, len(path) + 1))):
        pairs = tables[node].pairs
        for side, child in enumerate(children if of_output.any() else ()):
            np.maximum.at(found[child], pairs[side], found[node][pairs[2]].astype(np.int32))
    return found


@dataclass(frozen=True, eq=False)
class Pattern:
    """How a table's blocks fall into classes when some of their columns are fixed."""

    keys: Keys
    _known: dict[frozenset[Column], tuple[int, int, int]] = field(default_factory=dict)

    def classes(self, names: frozenset[Column]) -> tuple[int, int, int]:
        """Their number, the size of the largest, and the register tiles that their rows fill."""
        names = names.intersection(self.keys.names)
        if names not in self._known:
            sizes = class_sizes(encode(self.keys.columns(sorted(names))))
            self._known[names] = (
                max(1, len(sizes)),
                int(sizes.max(initial=0)),
                max(1, int((-(-sizes // ROWS)).sum())),
            )
        return self._known[names]


@dataclass(frozen=True)
class Node:
    """The size of a node: all that is needed to cost and schedule it."""

    columns: dict[Column, int]  # with the number of values that each takes
    times: tuple[str, ...]
    children: tuple[int, ...]  # none, for one of the network's tensors
    blocks: float
    pairs: float  # of blocks, that its step multiplies
    pattern: Pattern  # of a model that may be smaller


def measure(network: Network, path: Path, tables: Sequence[Table]) -> list[Node]:
    """The size of every node. A step keeps the times that the output or another tensor has."""
    nodes = [
        Node(_value_counts(table.keys), tensor.times, (), len(table.keys), 0, Pattern(table.keys))
        for tensor, table in zip(network.tensors, tables, strict=False)
    ]
    members = [{n} for n in range(len(nodes))]
    for children, table in zip(path, tables[len(nodes) :], strict=True):
        members.append(members[children[0]] | members[children[1]])
        outside = [t.times for n, t in enumerate(network.tensors) if n not in members[-1]]
        needed = set(network.times).union(*outside)
        times = tuple(sorted(needed & {t for child in children for t in nodes[child].times}))
        size = len(table.keys), table.pairs.shape[1]
        nodes.append(Node(_value_counts(table.keys), times, children, *size, Pattern(table.keys)))
    return nodes


def _value_counts(keys: Keys) -> dict[Column, int]:
    return dict(zip(keys.names, (keys.rows.max(axis=0, initial=0) + 1).tolist(), strict=True))
