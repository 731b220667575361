"""The columns of a table of blocks. Each says what kind of index it holds."""

from enum import IntEnum
from typing import NamedTuple


class Kind(IntEnum):
    IRREP = 0  # the multiplet on a line: all that the symmetry's weight sees of it
    SPECIES = 1  # which of the modes that a propagator mixes
    SPIN = 2  # field or response field
    CHANNEL = 3  # an irrep that recoupling sums over
    MEMBER = 4  # a direction within a multiplet


class Column(NamedTuple):
    name: str  # as `cost` prints it
    kind: Kind

    def __str__(self) -> str:
        return self.name

    @property
    def grows(self) -> bool:
        """Whether it takes more values in a larger model."""
        return self.kind not in (Kind.SPIN, Kind.MEMBER)


def spelled(columns: tuple[Column, ...], separator: str = " ") -> str:
    return separator.join(column.name for column in columns)
