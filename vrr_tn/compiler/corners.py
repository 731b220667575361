"""The weight that a grid misses of a vertex diagram whose lines all die within a step.

The diagram's vertices then stand at one time of the grid. A weight for each line makes a chain of
such lines exact, but not a loop of them. The exact integral is a sum over the orders in time that
the directed lines allow. In each order, the interval between two successive vertices decays at the
summed rate of the lines that cross it:

    ∫ Π_lines exp(-ν t) = Σ_orders Π_intervals 1 / Σ_crossing ν
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.networks import term_network
from vrr_tn.compiler.terms import Term
from vrr_tn.compiler.wavevectors import picked
from vrr_tn.tensor.keys import Keys, join
from vrr_tn.tensor.network import Factor, Leaf, constant
from vrr_tn.tensor.rows import TooManyBlocks, add_up

#: Products of blocks that are held at a time: some tens of MB.
_MOST_PRODUCTS = 5e5

#: From the rates as [line, product], and their sums as [order, interval, product].
Weight = Callable[[Floats, Floats], Floats]


def corner(term: Term, blocks: Blocks, rates: Floats, weight: Weight) -> Floats:
    """For each block of the vertex: the term's bare vertices, times a weight for its lines."""
    graph = replace(term.graph, dressed=(False,) * len(term.graph.dressed))
    network = term_network(replace(term, graph=graph), blocks, 0)
    assert network is not None
    lines = [tensor for tensor in network.tensors if isinstance(tensor, Leaf)]
    crossings = _crossings(lines)
    others = [tensor for tensor in network.tensors if not isinstance(tensor, Leaf)]
    diagonals, modes = zip(*(_diagonal(line, blocks) for line in lines), strict=True)
    tensors = [*others, *diagonals]
    tables, values = [tensor.keys for tensor in tensors], [tensor.values() for tensor in tensors]
    total: Floats = np.zeros(len(network.output), blocks.dtype)
    for *rows, output in _products([*tables, network.output], np.arange(len(tables[0]))):
        product = np.prod([own[row] for own, row in zip(values, rows, strict=True)], axis=0)
        decays = rates[[own[row] for own, row in zip(modes, rows[len(others) :], strict=True)]]
        total += add_up(output, product * weight(decays, crossings @ decays), len(total))
    if images := network.images:
        total = images.signs * picked(
            total, np.where(images.conjugated, ~images.source, images.source)
        )
    result = np.zeros(len(blocks.vertex), blocks.dtype)
    result[blocks.vertex_rows(network.wanted.rows)] = term.weight * total
    return result


def _crossings(lines: list[Leaf]) -> Ints:
    """Which lines cross each interval between vertices, as [order in time, interval, line]."""
    ends = [line.axes[0] for line in lines]  # each axis runs from a line's tail to its head
    found = []
    for order in itertools.permutations(sorted({time for both in ends for time in both})):
        head, tail = np.array([[order.index(time) for time in both] for both in ends]).T
        if (tail < head).all():
            found.append([(tail <= n) & (n < head) for n in range(len(order) - 1)])
    return np.array(found, int)


def _diagonal(line: Leaf, blocks: Blocks) -> tuple[Factor, Ints]:
    """A bare line mixes no modes. Returns it, and the mode of each of its blocks."""
    pairs = blocks.line[np.maximum(line.blocks, ~line.blocks), : blocks.pairs.shape[1]]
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
