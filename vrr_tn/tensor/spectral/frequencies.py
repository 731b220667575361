"""Takes a network, and gives the frequency on each axis of each leaf.

The times are the nodes of a graph, and the axes its edges. Frequency is conserved at each node.
So the edges outside a spanning tree are free, and fix those within it.
"""

import itertools

import networkx as nx
import numpy as np

from vrr_tn.tensor.network import Leaf, Network
from vrr_tn.tensor.region import ORIGIN
from vrr_tn.tensor.spectral.schedule import Routing

Edge = tuple[str, str]


def route(network: Network) -> Routing:
    leaves = {n: tensor for n, tensor in enumerate(network.tensors) if isinstance(tensor, Leaf)}
    outputs = [(ORIGIN, time) for time in network.times]
    edges = outputs + [axis for leaf in leaves.values() for axis in leaf.axes]
    incidence = _incidence(edges)
    graph = nx.MultiGraph([(*edges[n], n, {"weight": n}) for n in range(len(outputs), len(edges))])
    tree = [n for _, _, n in nx.minimum_spanning_edges(graph, data=False)]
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
    """As [time, edge]: 1 where an edge starts, and -1 where it ends."""
    times = sorted({time for edge in edges for time in edge} - {ORIGIN})
    return np.array([[(a == time) - (b == time) for a, b in edges] for time in times], float)


def _reach(sides: list[Edge]) -> int:
    """The least length of cycle from which all cycles can be made. No side spans more than tmax.

    An alias is a cycle whose differences of time add up to a period, and not to 0. Two sides that
    join the same times are the shortest cycle.
    """
    return max([2, *map(len, nx.minimum_cycle_basis(nx.Graph(sides)))])
