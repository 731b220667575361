"""A diagram as a graph, a closure as a set of diagrams, and a diagram's canonical numbering."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property


@dataclass(frozen=True)
class Vertex:
    """A vertex with its legs: Γ if it is dressed, and else the bare γ."""

    dressed: bool
    legs: tuple[str, ...]


@dataclass(frozen=True)
class Diagram:
    """A term of Γ (three external legs) or of Σ (two, the later one first).

    A leg that stands on two vertices is a dressed propagator.
    """

    name: str
    coefficient: Fraction
    external: tuple[str, ...]
    vertices: tuple[Vertex, ...]

    @property
    def lines(self) -> tuple[str, ...]:
        """The internal legs, in order of first appearance."""
        legs = (leg for vertex in self.vertices for leg in vertex.legs)
        return tuple(dict.fromkeys(leg for leg in legs if leg not in self.external))

    @property
    def loops(self) -> int:
        """The number of independent loops."""
        return len(self.lines) - len(self.vertices) + 1

    @property
    def is_self_energy(self) -> bool:
        """Whether it has two external legs."""
        return len(self.external) == 2

    @property
    def term_of(self) -> str:
        """The symbol of what it adds to: Σ or Γ."""
        return "Σ" if self.is_self_energy else "Γ"


@dataclass(frozen=True)
class Closure:
    """The diagrams of a file and of all that it includes."""

    name: str
    diagrams: tuple[Diagram, ...]
    text: str  # of every file that was read, for the record


@dataclass(frozen=True)
class Graph:
    """A diagram in its canonical numbering. The first `externals` legs are the external ones."""

    externals: int
    vertices: tuple[tuple[int, ...], ...]
    dressed: tuple[bool, ...]
    #: Each symmetry of the graph, as the image of every leg and of every vertex.
    automorphisms: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    #: What the diagram's file calls each leg.
    names: tuple[str, ...] = field(compare=False, repr=False)

    @cached_property
    def ends(self) -> dict[int, tuple[int, ...]]:
        """The vertices on which each leg stands."""
        legs = sorted({leg for vertex in self.vertices for leg in vertex})
        return {leg: tuple(n for n, v in enumerate(self.vertices) if leg in v) for leg in legs}

    @property
    def lines(self) -> range:
        return range(self.externals, len(self.ends))


def canonical(diagram: Diagram) -> Graph:
    """Number a diagram's legs and vertices in a way that depends on its graph alone.

    The legs of Γ are interchangeable. Of Σ's, the earlier becomes leg 0 and the later leg 1.
    """
    starts = diagram.external[1:] if diagram.is_self_energy else diagram.external
    walks = []
    for start in starts:
        for legs, vertices in _walks(diagram, [start], [], 0):
            legs.sort(key=lambda leg: leg not in diagram.external)
            code = tuple(
                (tuple(sorted(map(legs.index, vertex.legs))), vertex.dressed)
                for vertex in (diagram.vertices[n] for n in vertices)
            )
            walks.append((code, legs, vertices))
    best, legs, vertices = min(walks, key=lambda walk: walk[0])
    automorphisms = {
        (tuple(map(legs.index, other_legs)), tuple(map(vertices.index, other_vertices)))
        for code, other_legs, other_vertices in walks
        if code == best
    }
    numbered, dressed = zip(*best, strict=True)
    symmetries = tuple(sorted(automorphisms))
    return Graph(len(diagram.external), numbered, dressed, symmetries, tuple(legs))


def _walks(
    diagram: Diagram, legs: list[str], vertices: list[int], done: int
) -> Iterator[tuple[list[str], list[int]]]:
    """Every order in which a breadth-first walk can meet the legs and the vertices."""
    for position in range(done, len(legs)):
        for n, vertex in enumerate(diagram.vertices):
            if n not in vertices and legs[position] in vertex.legs:
                new = [leg for leg in vertex.legs if leg not in legs]
                for order in (new, new[::-1])[: max(1, len(new))]:
                    yield from _walks(diagram, legs + order, [*vertices, n], position + 1)
                return
    yield list(legs), vertices
