"""A network of block-sparse tensors: what is to be contracted, in no particular order."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.columns import Column
from vrr_tn.tensor.keys import Keys, add_up, join
from vrr_tn.tensor.region import ORIGIN, Region


@dataclass(frozen=True, eq=False)
class Factor:
    """A sparse tensor with no time axis. Its values are computed only for a plan that runs."""

    keys: Keys
    values: Callable[[], Floats]
    symbol: str = ""  # how `cost` prints it

    @property
    def times(self) -> tuple[str, ...]:
        return ()


def constant(keys: Keys, values: Floats, symbol: str = "") -> Factor:
    return Factor(keys, values.view, symbol)


@dataclass(frozen=True, eq=False, kw_only=True)
class Leaf(Factor):
    """A stationary tensor. Its row r is values[r] × inputs[source][blocks[r]].

    Axis n of a block runs over t_a - t_b for (a, b) = axes[n], on the points of the grid.
    """

    source: Hashable
    blocks: Ints = field(repr=False)
    axes: tuple[tuple[str, str], ...]

    @property
    def times(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(t for axis in self.axes for t in axis if t != ORIGIN))


@dataclass(frozen=True, eq=False)
class Network:
    """The product of the tensors, summed over every label and time that the output lacks."""

    tensors: tuple[Factor, ...]
    region: Region
    output: Keys  # the blocks that are wanted
    times: tuple[str, ...]  # the output's axes, over all that the region allows
    weight: str = ""  # the symmetry's part, as `cost` prints it
    dresses: bool = False  # whether it adds to the vertex, so that its blocks have lifetimes


def simplify(network: Network) -> Network:
    """Multiply small factors into their neighbours, so that they need no step of their own."""
    leaves = [tensor for tensor in network.tensors if isinstance(tensor, Leaf)]
    own = {name for leaf in leaves for name in leaf.keys.names} | set(network.output.names)
    factors = [tensor for tensor in network.tensors if not isinstance(tensor, Leaf)]
    hosts: list[Factor] = list(leaves)
    for factor in sorted(factors, key=lambda factor: -len(factor.keys.names)):
        names = set(factor.keys.names)
        for n, host in enumerate(hosts):
            held = set(host.keys.names)
            # A vertex also takes a factor that only adds the symmetry's own columns to it.
            if names <= held or (len(names & own) == 3 and names & own <= held and names - own):
                hosts[n] = _multiply(host, factor)
                break
        else:
            hosts.append(factor)
    if len(hosts) == 1:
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
    return _rebuilt(host, keys, i, lambda: host.values()[i] * factor.values()[j])


def _sum_onto(host: Factor, names: Sequence[Column]) -> Factor:
    keys, position = host.keys.project(names)
    rows = np.zeros(len(keys), int)
    rows[position] = np.arange(len(position))
    return _rebuilt(host, keys, rows, lambda: add_up(position, host.values(), len(keys)))


def _rebuilt(host: Factor, keys: Keys, rows: Ints, values: Callable[[], Floats]) -> Factor:
    if isinstance(host, Leaf):
        return replace(host, keys=keys, values=values, blocks=host.blocks[rows])
    return replace(host, keys=keys, values=values)
