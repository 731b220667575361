"""Diagrams for tests, as strings such as "145 246 356". A * marks a bare vertex."""

import itertools
from fractions import Fraction

import networkx as nx

from vrr_tn.diagram.graph import Closure, Diagram, Vertex

TRIANGLE = "145 246 356"
CROSSED = "145 468 579 278 369"
PLANAR = "145 467 568 279 389"
BUBBLE = "*134 234"


def diagram(text, external="123", coefficient=1):
    vertices = tuple(Vertex(word[0] != "*", tuple(word.lstrip("*"))) for word in text.split())
    return Diagram(text, Fraction(coefficient), tuple(external), vertices)


def closure(*diagrams):
    return Closure("test", diagrams, "")


def closure_file(path, *diagrams, include=("bare",)):
    text = f"include = {list(include)}\n"
    for n, item in enumerate(diagrams):
        vertices = ", ".join(
            f'{{kind = "{"dressed" if v.dressed else "bare"}", legs = {list(v.legs)}}}'
            for v in item.vertices
        )
        text += (
            f'[[diagram]]\nname = "d{n}"\ncoefficient = "{item.coefficient}"\n'
            f"external = {list(item.external)}\nvertices = [{vertices}]\n"
        )
    path.write_text(text, encoding="utf-8")
    return path


def random_graph(rng, loops, externals):
    """A skeleton graph: a 3-connected cubic graph less one vertex, or cut at one line."""
    while True:
        count = 2 * loops + 2 * (externals - 2)
        graph = nx.random_regular_graph(3, count, seed=int(rng.integers(2**31)))
        if nx.edge_connectivity(graph) == 3:
            break
    inner = iter("abcdefghijklmnopqrstuvwxyz")
    legs = {node: [] for node in graph}
    opened = list(graph.edges(0))[: 3 if externals == 3 else 1]
    for name, node in zip("123", [b for _, b in opened] + [0], strict=False):
        legs[node].append(name)
    for (a, b), name in zip(
        itertools.filterfalse(opened.__contains__, graph.edges), inner, strict=False
    ):
        legs[a].append(name)
        legs[b].append(name)
    return " ".join("".join(rng.permutation(names)) for names in legs.values() if len(names) == 3)
