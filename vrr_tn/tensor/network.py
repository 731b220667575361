"""A network of block-sparse tensors: what is to be contracted, in no particular order.

    output[key][times] = Σ_other columns Σ_other times in the region Π_tensors tensor[key][times]

A network holds no array over times. A leaf only names the input that a run will be given.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from textwrap import indent
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.keys import Column, Keys, join
from vrr_tn.tensor.region import ORIGIN, Region, difference
from vrr_tn.tensor.rows import add_up


@dataclass(frozen=True, eq=False)
class Factor:
    """A tensor with no time axis: one number for each row of `keys`.

    The numbers are computed only for a plan that runs.
    """

    keys: Keys
    values: Callable[[], Floats]
    symbol: str = ""  # how `cost` prints it
    is_complex: bool = False

    @property
    def times(self) -> tuple[str, ...]:
        return ()

    def __str__(self) -> str:
        return f"{self.symbol or 'factor'}: {self.keys}"


def constant(keys: Keys, values: Floats, symbol: str = "") -> Factor:
    """A factor whose values are at hand."""
    return Factor(keys, values.view, symbol, np.iscomplexobj(values))


@dataclass(frozen=True, eq=False, kw_only=True)
class Leaf(Factor):
    """A tensor with time axes. Its block r is values[r] × inputs[source][blocks[r]].

    Axis n of a block runs over t_a - t_b for (a, b) = axes[n], on the points of the grid. So a
    stationary tensor has one axis fewer than it has times.

    A complex input has `parts`: whether each of its blocks has a real part, and an imaginary one.
    The conjugate of its block b is then written ~b. The leaf's own `values` are always real.
    """

    source: Hashable
    blocks: Ints = field(repr=False)
    axes: tuple[tuple[str, str], ...]
    parts: np.ndarray | None = field(default=None, repr=False)

    @property
    def times(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(t for axis in self.axes for t in axis if t != ORIGIN))

    def __str__(self) -> str:
        return f"{super().__str__()}, axes ({', '.join(difference(*axis) for axis in self.axes)})"


class Images(NamedTuple):
    """Wanted blocks that a symmetry gives: each is ± a block of the output, or ± its conjugate."""

    keys: Keys
    source: Ints
    signs: Ints
    conjugated: np.ndarray


@dataclass(frozen=True, eq=False)
class Network:
    """The product of the tensors, summed over every column and time that the output lacks."""

    tensors: tuple[Factor, ...]
    region: Region
    output: Keys  # the blocks that are wanted
    times: tuple[str, ...]  # the output's axes, over all that the region allows
    weight_text: str = ""  # the symmetry's part, as `cost` prints it
    adds_to_vertex: bool = False  # only then can its blocks have lifetimes
    images: Images | None = None  # only for complex blocks

    @property
    def wanted(self) -> Keys:
        return self.images.keys if self.images else self.output

    def __str__(self) -> str:
        lines = [f"#{n} {tensor}" for n, tensor in enumerate(self.tensors)]
        output = f"output: {self.output}, axes ({', '.join(self.times)})"
        return "\n".join([*lines, output, "region:", indent(str(self.region), "    ")])


def simplify(network: Network) -> Network:
    """Multiply small factors into their neighbours, so that they need no step of their own.

    A column that only one tensor has is then summed over.
    """
    leaves = [tensor for tensor in network.tensors if isinstance(tensor, Leaf)]
    own = {name for leaf in leaves for name in leaf.keys.names} | set(network.output.names)
    factors = [tensor for tensor in network.tensors if not isinstance(tensor, Leaf)]
    hosts: list[Factor] = list(leaves)
    for factor in sorted(factors, key=lambda factor: -len(factor.keys.names)):
        names = set(factor.keys.names)
        for n, host in enumerate(hosts):
            held = set(host.keys.names)
            if factor.is_complex and isinstance(host, Leaf):
                continue
            # A vertex also takes a factor that only adds the symmetry's own columns to it.
            if names <= held or (len(names & own) == 3 and names & own <= held and names - own):
                hosts[n] = _multiply(host, factor)
                break
        else:
            hosts.append(factor)
    if len(hosts) == 1:  # a tree needs one step at least
        hosts.append(constant(network.output, np.ones(len(network.output)), "1"))
    for n, host in enumerate(hosts):
        others = [other.keys for other in hosts if other is not host] + [network.output]
        others += [leaf.keys for leaf in leaves[n : n + 1]]  # these tell a leaf's blocks apart
        shared = [name for name in host.keys.names if any(name in keys.names for keys in others)]
        if len(shared) < len(host.keys.names):
            hosts[n] = _sum_onto(host, shared)
    return replace(network, tensors=tuple(hosts))


def _multiply(host: Factor, factor: Factor) -> Factor:
    keys, i, j = join(host.keys, factor.keys)
    product = _rebuilt(host, keys, i, lambda: host.values()[i] * factor.values()[j])
    return replace(product, is_complex=host.is_complex or factor.is_complex)


def _sum_onto(host: Factor, names: Sequence[Column]) -> Factor:
    keys, position = host.keys.project(names)
    rows = np.zeros(len(keys), int)
    rows[position] = np.arange(len(position))
    return _rebuilt(host, keys, rows, lambda: add_up(position, host.values(), len(keys)))


def _rebuilt(host: Factor, keys: Keys, rows: Ints, values: Callable[[], Floats]) -> Factor:
    if isinstance(host, Leaf):
        return replace(host, keys=keys, values=values, blocks=host.blocks[rows])
    return replace(host, keys=keys, values=values)
