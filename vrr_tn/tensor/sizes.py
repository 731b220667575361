"""Takes the tables of a tree, and gives the size of each node.

Costs and schedules need only these. So they can be found for a model whose tables would not fit in
the memory, from the sizes of a smaller one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from vrr_tn.tensor.columns import Column
from vrr_tn.tensor.kernels.tile import ROWS
from vrr_tn.tensor.keys import Keys
from vrr_tn.tensor.network import Network
from vrr_tn.tensor.rows import class_sizes, encode
from vrr_tn.tensor.tree import Path, Table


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
