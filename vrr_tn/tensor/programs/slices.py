"""Takes a nest and a tree's tables, and gives each block's slot and each pair's slice."""

from collections.abc import Sequence

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.tensor.rows import rank_within
from vrr_tn.tensor.scheduling.nest import Nest
from vrr_tn.tensor.tree import Table


def slots(nest: Nest, tables: Sequence[Table], n: int) -> Ints:
    """For each block of a node, from 1. The slices of a transient node share their slots."""
    if n not in nest.transient:
        return np.arange(len(tables[n].keys)) + 1
    return rank_within(_codes(nest, tables, n)) + 1


def slice_of_pairs(nest: Nest, tables: Sequence[Table], n: int) -> Ints:
    """For each pair of a step, a code for its slice that is the same in all steps."""
    for m, blocks in zip((*nest.nodes[n].children, n), tables[n].pairs, strict=True):
        if m in nest.transient:
            return _codes(nest, tables, m)[blocks]
    return np.zeros(tables[n].pairs.shape[1], np.int64)


def _codes(nest: Nest, tables: Sequence[Table], n: int) -> Ints:
    sizes = [max(node.columns.get(name, 1) for node in nest.nodes) for name in nest.sliced]
    return np.ravel_multi_index(tuple(tables[n].keys.columns(nest.sliced).T), sizes)
