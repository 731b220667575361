"""The shapes of diagrams, their exact coefficients, and the list of all those in Γ and Σ.

A shape is a graph with no names and no kinds of vertex. Its external legs meet at vertex 0, so that
they are interchangeable. For Γ that is the average over their orders. For Σ it makes a graph and
its mirror image one shape: by time reversal their values are each other's transpose, and the solver
keeps only the symmetric part.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from itertools import combinations, permutations

from vrr_tn.diagram.graph import Diagram, Vertex

#: The two vertices that each leg joins.
Edges = Sequence[tuple[int, int]]
#: Edges in a numbering that depends on the graph alone, sorted. The external legs come first.
Shape = tuple[tuple[int, int], ...]

#: γ, and the bubble of Σ.
_POINT: Shape = ((0, 1),) * 3
BUBBLE: Shape = ((0, 1), (0, 2), (1, 2), (1, 2))


def edges_of(diagram: Diagram) -> Edges:
    """The edges of a diagram, whose vertices count from 1."""
    ends = defaultdict(list, {leg: [0] for leg in diagram.external})
    for number, vertex in enumerate(diagram.vertices, 1):
        for leg in vertex.legs:
            ends[leg].append(number)
    return tuple((a, b) for a, b in ends.values())


def diagram_of(shape: Shape, name: str, coefficient: Fraction, dressed: Collection[int]) -> Diagram:
    legs = [
        tuple(str(leg) for leg, ends in enumerate(shape, 1) if vertex in ends)
        for vertex in range(vertex_count(shape) + 1)
    ]
    vertices = tuple(Vertex(n in dressed, own) for n, own in enumerate(legs) if n)
    return Diagram(name, coefficient, legs[0], vertices)


def vertex_count(shape: Shape) -> int:
    """The number of vertices, which is the power of γ."""
    return (2 * len(shape) - external_count(shape)) // 3


def external_count(shape: Shape) -> int:
    return sum(a == 0 for a, _ in shape[:3])


def numbered(edges: Edges, root: int = 0) -> tuple[Shape, list[tuple[int, ...]]]:
    """The shape with `root` as vertex 0, and every order of the vertices that gives it.

    All breadth-first walks advance together, and only those with the lowest numbers go on.
    """
    neighbours = defaultdict(list)
    for a, b in edges:
        neighbours[a].append(b)
        neighbours[b].append(a)
    walks: list[tuple[int, ...]] = [(root,)]
    shape: list[tuple[int, int]] = []
    for position in range(len(neighbours)):
        longer = defaultdict(list)
        for walk in walks:
            around = neighbours[walk[position]]
            for new in permutations({vertex for vertex in around if vertex not in walk}):
                order = walk + new
                longer[tuple(sorted(map(order.index, around)))].append(order)
        lowest = min(longer)
        walks = longer[lowest]
        shape += [(position, other) for other in lowest if other > position]
    return tuple(shape), walks


@lru_cache(maxsize=4096)  # more than there are shapes within the limit on vertices
def symmetries(shape: Shape) -> list[tuple[int, ...]]:
    """The permutations of the vertices that leave the shape alone."""
    return numbered(shape)[1]


def exact_coefficient(shape: Shape) -> Fraction:
    """The coefficient in the exact Γ or Σ: (external legs)! / (symmetries of the graph)."""
    parallel = math.prod(map(math.factorial, Counter(shape).values()))
    return Fraction(math.factorial(external_count(shape)), len(symmetries(shape)) * parallel)


def is_term(edges: Edges) -> bool:
    """Whether a graph is a term: no two edges cut off a part, except the two legs of Σ."""
    cycles = _cycles_through(edges)
    repeats = sum(0 in ends for ends in edges) == 2
    return bool(cycles) and all(cycles) and len(set(cycles)) == len(edges) - repeats


def is_skeleton(shape: Shape) -> bool:
    """Whether a term of Γ has no corrected vertex inside: three cut edges isolate one at most."""
    cuts = sum(a ^ b == c for a, b, c in combinations(_cycles_through(shape), 3))
    return cuts == vertex_count(shape) + 1


def _cycles_through(edges: Edges) -> list[int]:
    """For each edge, a bit for each basic cycle that it is on. Empty for a disconnected graph.

    Edges cut the graph exactly if each cycle crosses them an even number of times.
    """
    paths = {0: 0}  # to each vertex along a tree, with a bit for each edge
    for _ in edges:
        for n, (a, b) in enumerate(edges):
            if (a in paths) != (b in paths):
                known, new = (a, b) if a in paths else (b, a)
                paths[new] = paths[known] | 1 << n
        if all(a in paths and b in paths for a, b in edges):
            break
    else:
        return []
    cycles = [paths[a] ^ paths[b] ^ 1 << n for n, (a, b) in enumerate(edges)]
    return [_bits(cycle >> n & 1 for cycle in cycles if cycle) for n in range(len(edges))]


def _bits(digits: Iterable[int]) -> int:
    return sum(digit << place for place, digit in enumerate(digits))


def skeleton_diagrams(loops: int) -> list[Diagram]:
    """The terms of Γ with this many loops, whose vertices are all dressed."""
    shapes = filter(is_skeleton, vertex_shapes(2 * loops + 1))
    return [
        diagram_of(shape, f"loop{loops}_{n}", exact_coefficient(shape), range(2 * loops + 2))
        for n, shape in enumerate(sorted(shapes, key=exact_coefficient), 1)
    ]


def vertex_shapes(vertices: int) -> list[Shape]:
    """The terms of Γ with this odd number of bare vertices: closed graphs less one vertex."""
    return sorted(shape for shapes in _closed_graphs(vertices + 1) for shape in shapes)


@cache
def self_energy_shapes(vertices: int) -> list[Shape]:
    """The terms of Σ with this even number of bare vertices: closed graphs cut at one line."""
    return sorted(
        {
            numbered([*graph[:n], *graph[n + 1 :], (a, vertices), (b, vertices)], vertices)[0]
            for graph, *_ in _closed_graphs(vertices)
            for n, (a, b) in enumerate(graph)
        }
    )


@cache
def _closed_graphs(vertices: int) -> list[list[Shape]]:
    """The cubic graphs that no two lines cut, each as its shapes from every kind of vertex.

    Each comes from a smaller one, by a new line between the middles of two others (Tutte).
    """
    if vertices == 2:
        return [[_POINT]]
    graphs, known = [], set[Shape]()
    for smaller, *_ in _closed_graphs(vertices - 2):
        p, q = vertex_count(smaller) + 1, vertex_count(smaller) + 2
        for (i, (a, b)), (j, (c, d)) in combinations(enumerate(smaller), 2):
            edges = [ends for n, ends in enumerate(smaller) if n not in (i, j)]
            edges += [(a, p), (b, p), (c, q), (d, q), (p, q)]
            if numbered(edges)[0] not in known:
                graphs.append(sorted({numbered(edges, root)[0] for root in range(vertices)}))
                known.update(graphs[-1])
    return graphs
