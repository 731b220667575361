"""Sort a step's pairs of blocks into slices, and into groups that fill the rows of a tile.

A *group* is a few output blocks that read the same blocks of operand b. It has an *entry* for each
of those, which names the block of a for every row. So one load of b serves all rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.tensor.kernels import format as fmt
from vrr_tn.tensor.kernels.tile import ROWS
from vrr_tn.tensor.rows import distinct, encode, rank_in_run, rank_within, sorting
from vrr_tn.tensor.scheduling.nest import Nest
from vrr_tn.tensor.tree import Table

#: Entries of a group beyond which one branch that is mispredicted no longer matters.
_SHORT = 8


@dataclass(frozen=True)
class Groups:
    """In the columns of `kernels/format.py`. The longest-lived rows and entries come first."""

    slices: Ints  # the slice of each group
    groups: Ints
    entries: Ints  # the slot of a is 0 where a row has no such pair
    row_lifetimes: Ints  # as [group, row], and -1 where a group has no such row
    entry_lifetimes: Ints  # the longest of the rows that each serves

    def at_age(self, age: int) -> tuple[Ints, Ints]:
        """What is left of the groups, and rows (slice, height, first group, end) that run them.

        Like groups are put together, so that the processor foresees the kernel's branches.
        """
        groups, heights = self.groups, (self.row_lifetimes >= age).sum(axis=1)
        if age:
            groups = groups.copy()
            alive = self.entry_lifetimes >= age
            groups[:, fmt.ENTRY_COUNT] = np.add.reduceat(
                alive, groups[:, fmt.FIRST_ENTRY], dtype=int
            )
        kinds = self.slices * (ROWS + 1) + heights
        order = kinds * (_SHORT + 1) + np.minimum(groups[:, fmt.ENTRY_COUNT], _SHORT)
        order = sorting(order)
        order = order[heights[order] > 0]
        ends = np.flatnonzero(np.diff(kinds[order], append=-1)) + 1
        last = order[ends - 1]
        jobs = np.column_stack([self.slices[last], heights[last], np.append(0, ends)[:-1], ends])
        return groups[order], jobs


def group_pairs(
    slices: Ints,
    family: Ints,
    lifetime: Ints,
    blocks: Ints,
    slots: list[Ints],
    most_rows: int,
    negative: np.ndarray | None,
) -> Groups:
    """Rows of one group are output blocks of one slice and family, which read the same b blocks.

    `slices` is given for each pair, and `family` and `lifetime` for each output block. `blocks`
    has the a, b and output block of each pair, and `slots` says where those three are stored.
    Some pairs may be `negative`.
    """
    a, b, out = blocks
    longest = int(lifetime.max(initial=0))
    rank = distinct(encode(np.column_stack([distinct(family)[1], longest - lifetime])))[1]
    position = np.empty(len(rank), np.int64)  # of each output block: by family, then by lifetime
    position[sorting(rank)] = np.arange(len(rank))
    first, row = distinct(slices * len(rank) + position[out])
    # A clan is a family's blocks within one slice.
    clan = distinct(encode(np.column_stack([slices[first], family[out[first]]])))[1]
    sizes = np.bincount(clan)
    chunks = -(-sizes // most_rows)  # a clan is cut into chunks of nearly equal size
    group = (np.cumsum(chunks) - chunks)[clan] + rank_in_run(clan) * chunks[clan] // sizes[clan]
    place = rank_in_run(group)

    signs = [] if negative is None else [negative]
    entry_first, entry = distinct(encode(np.column_stack([group[row], *signs, b])))
    entries = np.zeros((len(entry_first), fmt.ENTRY_COLUMNS), np.int32)
    entries[:, 0] = slots[1][b[entry_first]]
    if negative is not None:
        entries[negative[entry_first], 0] ^= -1
    entries[entry, 1 + place[row]] = slots[0][a]
    owner = group[row[entry_first]]
    served = np.zeros(len(entries), np.int32)
    if longest:
        np.maximum.at(served, entry, lifetime[out].astype(np.int32))
        order = sorting(owner * (longest + 1) + longest - served)
        entries, served = entries[order], served[order]

    counts = np.bincount(owner)
    groups = np.zeros((len(counts), fmt.GROUP_COLUMNS), np.int32)
    groups[:, fmt.FIRST_ENTRY], groups[:, fmt.ENTRY_COUNT] = np.cumsum(counts) - counts, counts
    groups[group, fmt.OUTPUTS + place] = slots[2][out[first]]
    lives = np.full((len(counts), ROWS), -1, np.int32)
    lives[group, place] = lifetime[out[first]]
    return Groups(slices[first][place == 0], groups, entries, lives, served)


@dataclass(frozen=True, eq=False)
class Batches:
    """The groups of all steps of a program, batch by batch."""

    groups: list[list[Groups]]

    @cached_property
    def entries(self) -> Ints:
        return np.concatenate([step.entries for batch in self.groups for step in batch])

    def at_age(self, age: int) -> tuple[Ints, Ints, Ints]:
        """The tables JOBS, GROUPS and FIRST_JOBS."""
        jobs, groups, first_jobs = [], [], [0]
        group_count = entry_count = 0
        for batch in self.groups:
            own = []
            for number, step in enumerate(batch, len(first_jobs) - 1):
                alive, runs = step.at_age(age)
                alive[:, fmt.FIRST_ENTRY] += entry_count
                own.append(np.insert(runs, fmt.STEP, number, axis=1))
                own[-1][:, fmt.FIRST_GROUP :] += group_count
                groups.append(alive)
                group_count, entry_count = group_count + len(alive), entry_count + len(step.entries)
            table = np.concatenate(own)
            table[:, fmt.SLICE] = distinct(table[:, fmt.SLICE])[1]
            jobs.append(table[np.argsort(table[:, fmt.SLICE], kind="stable")])
            first_jobs += [first_jobs[-1] + len(table)] * len(batch)
        return (
            np.concatenate(jobs, dtype=np.int64),
            np.concatenate(groups),
            np.array(first_jobs, np.int64),
        )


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
    # Not the nest's own sizes, which may have been extrapolated.
    held = [tables[m].keys.columns(nest.sliced) for m in nest.transient]
    sizes = np.max([own.max(axis=0, initial=0) for own in held], axis=0).astype(int) + 1
    return np.ravel_multi_index(tuple(tables[n].keys.columns(nest.sliced).T), sizes)
