"""From a diagram to its terms: the orientations that differ, each with its multiplicity."""

from collections import Counter
from dataclasses import dataclass, replace
from string import ascii_uppercase

from vrr_tn.diagram.graph import Diagram, Graph, canonical
from vrr_tn.time.schemes.base import Order, Orientation, Scheme

#: A diagram of Γ stands for its mean over the 3! orders of its external legs.
_LEG_ORDERS = 6


@dataclass(frozen=True)
class Term:
    """A graph with directed lines. A term of Γ is summed over the scheme's permutations."""

    graph: Graph
    #: The first is pinned: at time 0 if the scheme is stationary, and else as the latest.
    external: Order
    tails: dict[int, int]  # for each line, the vertex that it leaves
    weight: float  # the coefficient, times the orientations that the term stands for
    #: The reorderings of `external` that leave the term alone, and so spare some of its blocks.
    symmetries: tuple[Order, ...]

    def head(self, line: int) -> int:
        """The vertex that a line enters."""
        return sum(self.graph.ends[line]) - self.tails[line]

    def __str__(self) -> str:
        """With the legs as the diagram's file names them, and the vertices as A, B, …."""
        graph, names = self.graph, self.graph.names
        legs = [f"{names[leg]} at {ascii_uppercase[graph.ends[leg][0]]}" for leg in self.external]
        lines = [
            f"{names[line]}: {ascii_uppercase[tail]}→{ascii_uppercase[self.head(line)]}"
            for line, tail in self.tails.items()
        ]
        return f"{self.weight:g} × legs ({', '.join(legs)}), lines ({', '.join(lines)})"


def expand(diagram: Diagram, scheme: Scheme, *, all_bare: bool) -> list[Term]:
    """The terms whose weighted sum is the diagram.

    `all_bare` says that the closure adds nothing to γ, which stays a single point in time.
    """
    if all_bare:
        vertices = tuple(replace(vertex, dressed=False) for vertex in diagram.vertices)
        diagram = replace(diagram, vertices=vertices)
    graph = canonical(diagram)
    classes = Counter(
        min(image for image, _ in _images(graph, orientation))
        if orientation[0] is not None
        else orientation
        for orientation in scheme.orientations(graph)
    )
    terms = []
    for orientation, count in classes.items():
        first, tails = orientation
        external = tuple(sorted(range(graph.externals), key=lambda leg: leg != first))
        symmetries = {
            tuple(external.index(legs[leg]) for leg in external)
            for image, legs in _images(graph, orientation)
            if scheme.identity(image) == scheme.identity(orientation)
        }
        weight = float(diagram.coefficient * count / (1 if diagram.is_self_energy else _LEG_ORDERS))
        lines = dict(zip(graph.lines, tails, strict=True))
        terms.append(Term(graph, external, lines, weight, tuple(sorted(symmetries))))
    return terms


def faces(term: Term, scheme: Scheme) -> list[Term]:
    """The term, cut up so that each part is computed on its own.

    On a layered, stationary grid the second external leg is pinned at the layer's time. Each leg
    that can be the latest then makes a face, with its own best order of contraction.
    """
    if not scheme.is_causal or term.graph.externals == 2:
        return [term]
    copies = len(term.symmetries)
    return [
        replace(
            term,
            external=tuple(term.external[leg] for leg in order),
            weight=term.weight * copies,
            symmetries=term.symmetries[:1],
        )
        for order in scheme.permutations[::copies]
    ]


def _images(graph: Graph, orientation: Orientation) -> list[tuple[Orientation, Order]]:
    """The orientation under each symmetry of the graph, with what that does to the legs."""
    first, tails = orientation
    images = []
    for legs, vertices in graph.automorphisms:
        moved = {legs[line]: vertices[tail] for line, tail in zip(graph.lines, tails, strict=True)}
        image = None if first is None else legs[first], tuple(moved[n] for n in graph.lines)
        images.append((image, legs))
    return images
