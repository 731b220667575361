"""Sort a step's pairs of blocks into groups, each of which fills the rows of a register tile."""

from dataclasses import dataclass

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.tensor.keys import distinct, encode
from vrr_tn.tensor.tile import ROWS


@dataclass(frozen=True)
class Groups:
    slices: Ints  # the slice of each group, in increasing order
    groups: Ints  # rows, first entry, entries, then the output slot of each row
    entries: Ints  # the slot of b, then that of a for each row: 0 where the row has no such pair


def group_pairs(
    slices: Ints, family: Ints, blocks: Ints, slots: list[Ints], most_rows: int
) -> Groups:
    """Rows of one group are output blocks of one slice and family, which read the same b blocks.

    `slices` is given for each pair and `family` for each output block. `blocks` has the a, b and
    output block of each pair, and `slots` says where the blocks of those three are stored.
    """
    a, b, out = blocks
    first, row = distinct(encode(np.column_stack([slices, family[out], out])))
    clan = distinct(encode(np.column_stack([slices[first], family[out[first]]])))[1]
    sizes = np.bincount(clan)
    chunks = -(-sizes // most_rows)  # a clan is cut into chunks of nearly equal size
    group = (np.cumsum(chunks) - chunks)[clan] + rank_within(clan) * chunks[clan] // sizes[clan]
    place = rank_within(group)

    entry_first, entry = distinct(encode(np.column_stack([group[row], b])))
    entries = np.zeros((len(entry_first), 1 + ROWS), np.int32)
    entries[:, 0] = slots[1][b[entry_first]]
    entries[entry, 1 + place[row]] = slots[0][a]

    counts = np.bincount(group[row[entry_first]])
    groups = np.zeros((len(counts), 3 + ROWS), np.int32)
    groups[:, :3] = np.column_stack([np.bincount(group), np.cumsum(counts) - counts, counts])
    groups[group, 3 + place] = slots[2][out[first]]
    return Groups(slices[first][place == 0], groups, entries)


def rank_within(codes: Ints) -> Ints:
    """For each item, how many earlier ones have the same code."""
    order = np.argsort(codes, kind="stable")
    rank = np.empty(len(codes), np.int64)
    rank[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return rank
