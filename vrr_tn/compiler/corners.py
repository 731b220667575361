"""What a grid misses of a one-loop vertex diagram whose lines die within a step.

All three vertices then stand at one time of the grid. A weight for each line makes a chain of such
lines exact, but not a loop of them. Longer loops are smaller by further powers of γ/ν.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.networks import term_network
from vrr_tn.compiler.terms import Term
from vrr_tn.tensor.keys import Keys, join
from vrr_tn.tensor.network import Factor, Leaf, constant
from vrr_tn.tensor.region import ORIGIN
from vrr_tn.tensor.rows import TooManyBlocks, add_up

#: Products of blocks that are held at a time: some tens of MB.
_MOST_PRODUCTS = 5e5

#: From the rates of the line into the middle vertex, of that out of it, and of that past it.
Weight = Callable[[Floats, Floats, Floats], Floats]


def corner(term: Term, blocks: Blocks, rates: Floats, weight: Weight) -> Floats:
    """For each block of the vertex: the term's γγγ, with a weight in place of its three lines."""
    graph = replace(term.graph, dressed=(False,) * len(term.graph.dressed))
    network = term_network(replace(term, graph=graph), blocks, 0)
    assert network is not None
    lines = _in_order([tensor for tensor in network.tensors if isinstance(tensor, Leaf)])
    others = [tensor for tensor in network.tensors if not isinstance(tensor, Leaf)]
    diagonals, modes = zip(*(_diagonal(line, blocks) for line in lines), strict=True)
    tensors = [*others, *diagonals]
    tables, values = [tensor.keys for tensor in tensors], [tensor.values() for tensor in tensors]
    total = np.zeros(len(network.output))
    for *rows, output in _products([*tables, network.output], np.arange(len(tables[0]))):
        product = np.prod([own[row] for own, row in zip(values, rows, strict=True)], axis=0)
        decays = (rates[own[row]] for own, row in zip(modes, rows[-3:], strict=True))
        total += add_up(output, product * weight(*decays), len(total))
    result = np.zeros(len(blocks.vertex))
    result[blocks.vertex_rows(network.output.rows)] = term.weight * total
    return result


def _in_order(lines: list[Leaf]) -> list[Leaf]:
    """An axis runs from a line's tail to its head, and the first vertex is at the origin."""
    (second,) = (line for line in lines if line.axes[0][1] != ORIGIN)
    heads = second.axes[0]
    first, passing = ({line.axes[0]: line for line in lines}[head, ORIGIN] for head in heads[::-1])
    return [first, second, passing]


def _diagonal(line: Leaf, blocks: Blocks) -> tuple[Factor, Ints]:
    """A bare line mixes no modes. Returns it, and the mode of each of its blocks."""
    pairs = blocks.pairs[line.blocks]
    own = np.flatnonzero(pairs[:, 0] == pairs[:, -1])
    return constant(line.keys.take(own), line.values()[own]), pairs[own, 0]


def _products(tables: Sequence[Keys], first: Ints) -> Iterator[list[Ints]]:
    """The row of each table in every product that has one of the `first` rows of table 0."""
    keys, rows, left = tables[0].take(first), {0: first}, list(range(1, len(tables)))
    try:
        while left:
            n = min(left, key=lambda n: _join_growth(tables[n], keys))
            left.remove(n)
            keys, i, j = join(keys, tables[n], _MOST_PRODUCTS if len(first) > 1 else np.inf)
            rows = {m: row[i] for m, row in rows.items()} | {n: j}
    except TooManyBlocks:
        for half in np.array_split(first, 2):
            yield from _products(tables, half)
    else:
        yield [rows[n] for n in range(len(tables))]


def _join_growth(table: Keys, keys: Keys) -> tuple[bool, float]:
    """About how many times a join with this table multiplies the rows."""
    new = len(set(table.names) - set(keys.names)) / len(table.names)
    return new == 1, len(table) ** new
