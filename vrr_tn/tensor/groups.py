"""Sort a step's pairs of blocks into groups, each of which fills the rows of a register tile."""

from dataclasses import dataclass

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.tensor import tables as t
from vrr_tn.tensor.keys import distinct, encode


@dataclass(frozen=True)
class Groups:
    """`tables` has the columns. Rows, and entries, come in the order of falling lifetime."""

    slices: Ints  # the slice of each group, in increasing order
    groups: Ints
    entries: Ints  # the slot of a is 0 where a row has no such pair


def group_pairs(
    slices: Ints, family: Ints, lifetime: Ints, blocks: Ints, slots: list[Ints], most_rows: int
) -> Groups:
    """Rows of one group are output blocks of one slice and family, which read the same b blocks.

    `slices` is given for each pair, and `family` and `lifetime` for each output block. `blocks`
    has the a, b and output block of each pair, and `slots` says where those three are stored.
    """
    a, b, out = blocks
    longest = int(lifetime.max(initial=0))
    rank = distinct(encode(np.column_stack([distinct(family)[1], longest - lifetime])))[1]
    position = np.empty(len(rank), np.int64)  # of each output block: by family, then by lifetime
    position[np.argsort(rank, kind="stable")] = np.arange(len(rank))
    first, row = distinct(slices * len(rank) + position[out])
    clan = distinct(encode(np.column_stack([slices[first], family[out[first]]])))[1]
    sizes = np.bincount(clan)
    chunks = -(-sizes // most_rows)  # a clan is cut into chunks of nearly equal size
    group = (np.cumsum(chunks) - chunks)[clan] + _rank_in_run(clan) * chunks[clan] // sizes[clan]
    place = _rank_in_run(group)

    entry_first, entry = distinct(encode(np.column_stack([group[row], b])))
    entries = np.zeros((len(entry_first), t.ENTRY_COLUMNS), np.int32)
    entries[:, 0] = slots[1][b[entry_first]]
    entries[entry, 1 + place[row]] = slots[0][a]
    owner = group[row[entry_first]]
    if longest:
        np.maximum.at(entries[:, t.ENTRY_LIFETIME], entry, lifetime[out].astype(np.int32))
        entries = entries[np.lexsort([-entries[:, t.ENTRY_LIFETIME], owner])]

    counts = np.bincount(owner)
    groups = np.full((len(counts), t.GROUP_COLUMNS), -1, np.int32)
    groups[:, t.FIRST_ENTRY], groups[:, t.ENTRY_COUNT] = np.cumsum(counts) - counts, counts
    groups[group, t.OUTPUTS + place] = slots[2][out[first]]
    groups[group, t.LIFETIMES + place] = lifetime[out[first]]
    return Groups(slices[first][place == 0], groups, entries)


def rank_within(codes: Ints) -> Ints:
    """For each item, how many earlier ones have the same code."""
    order = np.argsort(codes, kind="stable")
    rank = np.empty(len(codes), np.int64)
    rank[order] = _rank_in_run(codes[order])
    return rank


def _rank_in_run(rising: Ints) -> Ints:
    index = np.arange(len(rising))
    return index - np.maximum.accumulate(index * (np.diff(rising, prepend=-1) != 0))
