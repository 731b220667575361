"""Takes a network, and gives one with the same value and fewer tensors."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.columns import Column
from vrr_tn.tensor.keys import Keys, join
from vrr_tn.tensor.network import Factor, Leaf, Network, constant
from vrr_tn.tensor.rows import add_up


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
