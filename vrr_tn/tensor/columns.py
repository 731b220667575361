"""The columns of a table of keys. Tensors that share a column share that index."""

from enum import IntEnum
from typing import NamedTuple


class Kind(IntEnum):
    """What a column's values count."""

    IRREP = 0  # the multiplet on a line: all that the symmetry's weight sees of it
    SPECIES = 1  # which of an irrep's copies; the propagator mixes them
    SPIN = 2  # field or response field
    CHANNEL = 3  # an irrep that recoupling sums over
    MEMBER = 4  # a direction within a multiplet
    MODE = 5  # a species of the only irrep, in a model with no symmetry: a cut counts these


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
