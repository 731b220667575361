"""Sort, match and count the rows of integer arrays, as a database does. Entries are ≥ 0.

Each function takes plain arrays, and gives positions in them. A *code* is one integer that stands
for a whole row. `numpy.unique(axis=0)` does the work of `encode` and `distinct`, far more slowly.
"""

import math

import numpy as np

from vrr_tn.arrays import Floats, Ints

#: The bits of an int64 that a number ≥ 0 can use. Codes keep one of them spare.
_BITS = 63
#: A table over all possible codes beats a sort up to so many entries for each code, plus the
#: second number, below which either takes no time.
_TABLE_PER_CODE, _SMALL_TABLE = 4, 4096


def encode(rows: Ints) -> Ints:
    """One integer for each row, ordered as the rows are and equal only for equal rows."""
    codes = np.zeros(len(rows), np.int64)
    span = 1
    for column in rows.T if len(rows) else ():
        size = int(column.max()) + 1
        if span * size >= 2 ** (_BITS - 1):
            codes, span = distinct(codes)[1].astype(np.int64), len(rows)
        codes *= size
        codes += column
        span *= size
    return codes


def distinct(codes: Ints) -> tuple[Ints, Ints]:
    """A position of each distinct code, in increasing order, and the rank of every code."""
    if not len(codes):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    if _fits_a_table(codes):
        where = np.full(int(codes.max()) + 1, -1, np.int64)
        where[codes] = np.arange(len(codes))
        present = where >= 0
        return where[present], (np.cumsum(present) - 1)[codes]
    order = sorting(codes)
    rising = codes[order]
    new = np.append(True, rising[1:] != rising[:-1])
    rank = np.empty(len(codes), np.int64)
    rank[order] = np.cumsum(new) - 1
    return order[new], rank


def _fits_a_table(codes: Ints) -> bool:
    """Whether a table over all possible codes beats a sort."""
    return bool(codes.max(initial=0) < _TABLE_PER_CODE * len(codes) + _SMALL_TABLE)


def sorting(codes: Ints) -> Ints:
    """The stable order of codes ≥ 0. numpy sorts values several times faster than positions."""
    bits = len(codes).bit_length()
    if int(codes.max(initial=0)).bit_length() + bits > _BITS:
        return np.argsort(codes, kind="stable")
    packed = codes.astype(np.int64) << bits
    packed |= np.arange(len(codes))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def class_sizes(codes: Ints) -> Ints:
    """How often each distinct code occurs."""
    if _fits_a_table(codes):
        sizes = np.bincount(codes)
        return sizes[sizes > 0]
    rising = np.sort(codes)
    return np.diff(np.flatnonzero(rising[1:] != rising[:-1]), prepend=-1, append=len(codes) - 1)


def add_up(positions: Ints, values: Floats, length: int) -> Floats:
    """The sum of the values at each position."""
    if np.iscomplexobj(values):
        return add_up(positions, values.real, length) + 1j * add_up(positions, values.imag, length)
    return np.bincount(positions, values, length).astype(float, copy=False)


def ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """All of start[i] ≤ value < start[i] + counts[i] in a row, as (i, value)."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]


class TooManyBlocks(Exception):
    """A join would hold more rows than its caller allows."""


def matches(left: Ints, right: Ints, limit: float = math.inf) -> tuple[Ints, Ints]:
    """Every (i, j) for which left[i] and right[j] are the same row."""
    codes = encode(np.concatenate([left, right]))
    if not _fits_a_table(codes):
        codes = distinct(codes)[1]
    ours, theirs = codes[: len(left)], codes[len(left) :]
    sizes = np.bincount(theirs, minlength=int(codes.max(initial=0)) + 1)
    counts = sizes[ours]
    if counts.sum() > limit:
        raise TooManyBlocks
    i, j = ranges(np.cumsum(sizes)[ours] - counts, counts)
    return i, sorting(theirs)[j]


def lookup(rows: Ints, table: Ints) -> Ints:
    """The position of each row in `table`, or -1."""
    position = np.full(len(rows), -1)
    i, j = matches(rows, table)
    position[i] = j
    return position


def product(rows: Ints, others: Ints) -> Ints:
    """Each row followed by each of the others."""
    return np.hstack([np.repeat(rows, len(others), axis=0), np.tile(others, (len(rows), 1))])


def rank_within(codes: Ints) -> Ints:
    """For each item, how many earlier ones have the same code."""
    order = sorting(codes)
    rank = np.empty(len(codes), np.int64)
    rank[order] = rank_in_run(codes[order])
    return rank


def rank_in_run(rising: Ints) -> Ints:
    """The same for codes that are sorted already."""
    index = np.arange(len(rising))
    return index - np.maximum.accumulate(index * (np.diff(rising, prepend=-1) != 0))
