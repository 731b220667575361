"""A network of block-sparse tensors: what is to be contracted, in no particular order.

    output[key][times] = Σ_other columns Σ_other times in the region Π_tensors tensor[key][times]

A network holds no array over times. A leaf only names the input that a run will be given.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from textwrap import indent

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.keys import Keys
from vrr_tn.tensor.region import ORIGIN, Region, difference


@dataclass(frozen=True, eq=False)
class Factor:
    """A tensor with no time axis: one number for each row of `keys`.

    The numbers are computed only for a plan that runs.
    """

    keys: Keys
    values: Callable[[], Floats]
    symbol: str = ""  # how `cost` prints it

    @property
    def times(self) -> tuple[str, ...]:
        return ()

    def __str__(self) -> str:
        return f"{self.symbol or 'factor'}: {self.keys}"


def constant(keys: Keys, values: Floats, symbol: str = "") -> Factor:
    """A factor whose values are at hand."""
    return Factor(keys, values.view, symbol)


@dataclass(frozen=True, eq=False, kw_only=True)
class Leaf(Factor):
    """A tensor with time axes. Its block r is values[r] × inputs[source][blocks[r]].

    Axis n of a block runs over t_a - t_b for (a, b) = axes[n], on the points of the grid. So a
    stationary tensor has one axis fewer than it has times.
    """

    source: Hashable
    blocks: Ints = field(repr=False)
    axes: tuple[tuple[str, str], ...]

    @property
    def times(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(t for axis in self.axes for t in axis if t != ORIGIN))

    def __str__(self) -> str:
        return f"{super().__str__()}, axes ({', '.join(difference(*axis) for axis in self.axes)})"


@dataclass(frozen=True, eq=False)
class Network:
    """The product of the tensors, summed over every column and time that the output lacks."""

    tensors: tuple[Factor, ...]
    region: Region
    output: Keys  # the blocks that are wanted
    times: tuple[str, ...]  # the output's axes, over all that the region allows
    weight_text: str = ""  # the symmetry's part, as `cost` prints it
    adds_to_vertex: bool = False  # only then can its blocks have lifetimes

    def __str__(self) -> str:
        lines = [f"#{n} {tensor}" for n, tensor in enumerate(self.tensors)]
        output = f"output: {self.output}, axes ({', '.join(self.times)})"
        return "\n".join([*lines, output, "region:", indent(str(self.region), "    ")])
