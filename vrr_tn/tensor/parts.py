"""Write a tree of complex blocks as one of real blocks, which are their real and imaginary parts.

A part that is known to be 0 does not exist. So a model with a reflection symmetry, whose blocks are
each real or imaginary, costs no more than a real one. Block b of an input has its parts in the rows
2b and 2b + 1.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.keys import Column, Keys, Kind
from vrr_tn.tensor.network import Factor, Leaf, Network, constant
from vrr_tn.tensor.tree import Path, Table


def in_parts(network: Network, path: Path, tables: Sequence[Table]) -> tuple[Network, list[Table]]:
    """The same tree with one more column in every node."""
    tensors, found, places = [], [], []
    for n, tensor in enumerate(network.tensors):
        real, exists = _tensor_in_parts(tensor, tables[n], n)
        tensors.append(real)
        found.append(Table(real.keys, np.arange(len(real.keys))))
        places.append(_places(exists))
    for n, (left, right) in enumerate(path, len(tensors)):
        (i, j, k), products = tables[n].pairs, []
        exists = np.zeros((len(tables[n].keys), 2), bool)
        for p, q in itertools.product((0, 1), repeat=2):
            a, b = places[left][i, p], places[right][j, q]
            met = (a >= 0) & (b >= 0)
            exists[k[met], p ^ q] = True
            products.append((a[met], b[met], 2 * k[met] + (p ^ q)))
        pairs = np.concatenate(products, axis=1)
        places.append(_places(exists))
        pairs[2] = places[-1].ravel()[pairs[2]]
        negative = np.arange(pairs.shape[1]) >= pairs.shape[1] - len(products[-1][0])  # i × i
        found.append(Table(_keys(tables[n].keys, exists, n), pairs, negative))
    return replace(network, tensors=tuple(tensors)), found


def _tensor_in_parts(tensor: Factor, table: Table, n: int) -> tuple[Factor, np.ndarray]:
    values = tensor.values()[table.pairs]
    if not isinstance(tensor, Leaf):
        parts = np.column_stack([values.real, values.imag])
        exists = (parts != 0) | ((values == 0)[:, None] & [True, False])
        return constant(_keys(table.keys, exists, n), parts[exists], tensor.symbol), exists
    assert tensor.parts is not None
    blocks = tensor.blocks[table.pairs]
    held = np.maximum(blocks, ~blocks)
    exists = tensor.parts[held]
    row, part = np.nonzero(exists)
    scale = values[row] * np.where(part & (blocks[row] < 0), -1, 1)
    keys = _keys(table.keys, exists, n)
    return replace(tensor, keys=keys, values=scale.view, blocks=2 * held[row] + part), exists


def _keys(keys: Keys, exists: np.ndarray, n: int) -> Keys:
    row, part = np.nonzero(exists)
    rows = np.column_stack([keys.rows[row], part.astype(keys.rows.dtype)])
    return Keys((*keys.names, Column(f"part{n}", Kind.PART)), rows)


def _places(exists: np.ndarray) -> Ints:
    """The position of each part among those that exist, or -1."""
    return np.where(exists, exists.cumsum(dtype=np.int32).reshape(exists.shape) - 1, np.int32(-1))


def split(blocks: Floats) -> Floats:
    """Complex blocks as a program reads them."""
    return np.stack([blocks.real, blocks.imag], axis=1).reshape(2 * len(blocks), -1)


def rejoined(parts: Floats, keys: Keys, rows: Ints, count: int) -> Floats:
    """So many complex blocks, from a program's output with these `keys`, which has these `rows`."""
    blocks, imaginary = np.zeros((count, *parts.shape[1:]), complex), keys.rows[:, -1] > 0
    blocks.real[rows[~imaginary]], blocks.imag[rows[imaginary]] = (
        parts[~imaginary],
        parts[imaginary],
    )
    return blocks
