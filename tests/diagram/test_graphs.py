"""Which graphs are terms, and the reason given for each that is not."""

from fractions import Fraction
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from vrr_tn import InputError
from vrr_tn.diagram.entries import check_diagram
from vrr_tn.diagram.graph import Diagram, Vertex


def graph(external, vertices):
    """One character for each leg, one word for each vertex."""
    vertices = tuple(Vertex(True, tuple(legs)) for legs in vertices.split())
    return Diagram("d", Fraction(1), tuple(external), vertices)


@pytest.mark.parametrize(
    ("external", "vertices", "loops"),
    [
        ("12", "134 234", 1),
        ("12", "134 356 457 267", 2),  # the naive closure as a self-energy
        ("12", "134 356 478 579 68a 29a", 3),
        ("123", "145 467 568 279 389", 2),  # planar
        ("123", "145 468 579 278 369", 2),
    ],
)
def test_terms_are_accepted(external, vertices, loops):
    diagram = graph(external, vertices)
    check_diagram("here", diagram)
    assert diagram.loops == loops


@pytest.mark.parametrize(
    ("external", "vertices", "reason"),
    [
        ("123", "145 246 357", "dangling leg '6' and '7'"),
        ("123", "145 246 346", "leg '4' is on 3 vertices.*free end: '5'"),
        ("123", "145 246 756", "external leg '3' is on none.*free end: '7'"),
        ("123", "135 236 756", "external leg '3' is on 2 vertices"),
        ("12", "123 344", "leg '4' joins vertex 2 to itself.*tadpole"),
        ("12", "123 345 467 567", "vertices 2, 3, 4 hang on line '3'.*tadpole"),
        ("123", "145 246 356 789 789", "disconnected.*vertices 1, 2, 3"),
        ("123", "124 456 356", "one-particle reducible: cutting line '4'"),
        ("12", "134 345 567 267", "one-particle reducible: cutting line '5'"),
        ("12", "134 456 567 237", "vertices 2, 3 are a self-energy.*'4' and '7'.*count twice"),
        ("123", "145 246 359 678 789", "vertices 4, 5 are a self-energy"),
        ("123", "123", "already starts from γ"),
        ("1234", "156 267 378 485", "external legs is 4"),
        ("113", "145 146 356", "names a leg twice"),
        ("123", "145 2467 356", "vertex 2 has the legs.*three legs"),
        ("123", "", "0 vertices"),
        ("123", "145 " * 13, "13 vertices.*limit is 12"),
    ],
)
def test_refusals_give_the_reason(external, vertices, reason):
    with pytest.raises(InputError, match=f"^here: .*{reason}"):
        check_diagram("here", graph(external, vertices))


def is_term(diagram):
    """Closed by one more vertex or line, a term is a 3-edge-connected graph."""
    ends = {}
    for number, vertex in enumerate(diagram.vertices):
        for leg in vertex.legs:
            ends.setdefault(leg, []).append(number)
    inner = nx.MultiGraph([pair for pair in ends.values() if len(pair) == 2])
    outer = [ends[leg][0] for leg in diagram.external]
    closed = inner.copy()
    closed.add_edges_from([outer] if len(outer) == 2 else [(-1, end) for end in outer])
    return all(
        nx.is_connected(nx.restricted_view(closed, [], cut))
        for cut in combinations(closed.edges(keys=True), 2)
    )


def test_random_graphs_against_their_connectivity():
    random, verdicts = np.random.default_rng(1), []
    for count in random.integers(2, 8, 200):
        external = "XYZ"[: 2 + count % 2]
        lines = "abcdefghij"[: (3 * count - len(external)) // 2]
        legs = random.permutation(list(external + 2 * lines)).reshape(count, 3)
        diagram = graph(external, " ".join(map("".join, legs)))
        try:
            check_diagram("here", diagram)
            verdicts.append(True)
        except InputError:
            verdicts.append(False)
        assert verdicts[-1] == is_term(diagram), diagram
    assert 15 < sum(verdicts) < 150
