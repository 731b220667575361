"""The table that says which blocks of a tensor exist, and the join that finds which of them meet.

`join` takes the keys of two tensors. It gives a row for each pair of blocks that a contraction
must multiply.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.reports import plural
from vrr_tn.tensor.rows import distinct, encode, matches


class Kind(IntEnum):
    """What a column's values count."""

    IRREP = 0  # the multiplet on a line: all that the symmetry's weight sees of it
    SPECIES = 1  # which of an irrep's copies; the propagator mixes them
    SPIN = 2  # field or response field
    CHANNEL = 3  # an irrep that recoupling sums over
    MEMBER = 4  # a direction within a multiplet
    MODE = 5  # a species of the only irrep, in a model with no symmetry: a cut counts these
    PART = 6  # real or imaginary; every node has its own


class Column(NamedTuple):
    name: str  # as `cost` prints it
    kind: Kind
    #: If not 0: values from this one on exclude each other, in all such columns of a network.
    #: They are the tracers, of which no diagram holds two.
    exclusive_from: int = 0

    def __str__(self) -> str:
        return self.name

    @property
    def grows(self) -> bool:
        """Whether it takes more values if the model is cut later."""
        return self.kind in (Kind.IRREP, Kind.CHANNEL, Kind.MODE)


def spelled(columns: tuple[Column, ...], separator: str = " ") -> str:
    """The names of the columns, in a row."""
    return separator.join(column.name for column in columns)


#: Keys below this are stored in 16 bits, since a join waits on memory.
_SHORT = np.iinfo(np.int16).max


@dataclass(frozen=True, eq=False)
class Keys:
    """`rows` is [block, column], with entries ≥ 0. `names` are its columns."""

    names: tuple[Column, ...]
    rows: Ints

    def __post_init__(self) -> None:
        if self.rows.dtype != np.int16 and self.rows.max(initial=0) < _SHORT:
            object.__setattr__(self, "rows", self.rows.astype(np.int16))

    def __len__(self) -> int:
        return len(self.rows)

    def __str__(self) -> str:
        return f"{len(self)} {plural('block', len(self))} over ({spelled(self.names)})"

    def columns(self, names: Sequence[Column]) -> Ints:
        """The values in some columns, as [block, column]."""
        return self.rows.take([self.names.index(name) for name in names], axis=1)

    def take(self, which: Ints) -> "Keys":
        """Only these rows."""
        return Keys(self.names, self.rows[which])

    def project(self, names: Sequence[Column]) -> tuple["Keys", Ints]:
        """The distinct rows on `names`, sorted, and where each of our rows went."""
        rows = self.columns(names)
        first, position = distinct(encode(rows))
        return Keys(tuple(names), rows[first]), position


def join(left: Keys, right: Keys, limit: float = math.inf) -> tuple[Keys, Ints, Ints]:
    """The pairs of blocks that agree on shared columns: their keys, and their rows on each side.

    Raises `TooManyBlocks` if there would be more than `limit`.
    """
    shared = [name for name in left.names if name in right.names]
    extra = tuple(name for name in right.names if name not in shared)
    ours, theirs = left.columns(shared), right.columns(shared)
    if (our_own := _exclusive_values(left)).any() and (their_own := _exclusive_values(right)).any():
        i, j = _compatible_matches((ours, our_own), (theirs, their_own), limit)
    else:
        i, j = matches(ours, theirs, limit)
    return (
        Keys(
            left.names + extra,
            np.hstack([left.rows.take(i, axis=0), right.columns(extra).take(j, axis=0)]),
        ),
        i,
        j,
    )


def _exclusive_values(keys: Keys) -> Ints:
    """For each row, its value that excludes the others, or 0."""
    names = [name for name in keys.names if name.exclusive_from]
    if not names:
        return np.zeros(0, int)
    largest = reduce(np.maximum, (keys.rows[:, keys.names.index(name)] for name in names))
    return largest * (largest >= names[0].exclusive_from)


def _compatible_matches(
    left: tuple[Ints, Ints], right: tuple[Ints, Ints], limit: float
) -> tuple[Ints, Ints]:
    """`matches` for rows with their exclusive values, without the pairs in which those differ."""
    (ours, our_own), (theirs, their_own) = left, right
    plain, marked, free = (np.flatnonzero(x) for x in (their_own == 0, their_own, our_own == 0))
    a, b = matches(ours, theirs[plain], limit)
    c, d = matches(ours[free], theirs[marked], limit - len(a))
    same = np.column_stack([ours, our_own]), np.column_stack([theirs, their_own])[marked]
    e, f = matches(*same, limit - len(a) - len(c))
    return np.concatenate([a, free[c], e]), np.concatenate([plain[b], marked[d], marked[f]])
