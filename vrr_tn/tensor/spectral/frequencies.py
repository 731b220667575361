"""Route frequencies through a network, whose times are the nodes of a graph and axes its edges."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.tensor.network import Leaf, Network
from vrr_tn.tensor.region import ORIGIN

Edge = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Routing:
    """The free frequencies are those of the output's axes, and then one for each loop."""

    #: For each leaf, the frequency on each axis as a row of coefficients of the free ones.
    flows: dict[int, Ints]
    loops: int
    #: A period longer than this many tmax keeps the window free of aliases.
    reach: int


def route(network: Network) -> Routing:
    leaves = {n: tensor for n, tensor in enumerate(network.tensors) if isinstance(tensor, Leaf)}
    outputs = [(ORIGIN, time) for time in network.times]
    edges = outputs + [axis for leaf in leaves.values() for axis in leaf.axes]
    incidence = _incidence(edges)
    tree: list[int] = []
    for edge in range(len(outputs), len(edges)):
        if np.linalg.matrix_rank(incidence[:, [*tree, edge]]) > len(tree):
            tree.append(edge)
    free = [edge for edge in range(len(edges)) if edge not in tree]
    flows = np.eye(len(edges))[:, free]
    flows[tree] = -np.linalg.solve(incidence[:, tree], incidence[:, free])  # conserved at each time
    ends = np.cumsum([len(outputs), *(len(leaf.axes) for leaf in leaves.values())])
    rows = np.split(np.rint(flows).astype(np.int64), ends)[1:-1]
    windows = [outputs, *(leaf.axes for leaf in leaves.values())]
    sides = [
        side
        for axes in windows
        for side in itertools.combinations(dict.fromkeys(itertools.chain(*axes)), 2)
    ]
    return Routing(dict(zip(leaves, rows, strict=True)), len(free) - len(outputs), _reach(sides))


def _incidence(edges: list[Edge]) -> np.ndarray:
    times = sorted({time for edge in edges for time in edge} - {ORIGIN})
    return np.array([[(a == time) - (b == time) for a, b in edges] for time in times], float)


def _reach(sides: list[Edge]) -> int:
    """The least length of cycle from which all cycles can be made. No side spans more than tmax.

    An alias is a cycle whose differences of time add up to a period, and not to 0.
    """
    needed = len(sides) - len(_incidence(sides))
    for length in itertools.count(2):
        cycles = [c for n, (a, b) in enumerate(sides) for c in _cycles(sides, {n: 1}, b, a, length)]
        rows = [[cycle.get(n, 0) for n in range(len(sides))] for cycle in cycles]
        if not needed or (rows and np.linalg.matrix_rank(rows) == needed):
            return length
    raise AssertionError


def _cycles(
    sides: list[Edge], path: dict[int, int], at: str, home: str, length: int
) -> Iterator[dict[int, int]]:
    """The ways to close a path, as a direction for each side, on sides after its first."""
    if at == home:
        yield path
    elif len(path) < length:
        for n in range(next(iter(path)) + 1, len(sides)):
            if n not in path and at in sides[n]:
                forward = sides[n][0] == at
                yield from _cycles(
                    sides, {**path, n: 2 * forward - 1}, sides[n][forward], home, length
                )
