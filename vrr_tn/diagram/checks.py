"""Which graphs can be a term of Γ or Σ."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import combinations

from vrr_tn import limits, textfile
from vrr_tn.diagram.graph import Diagram
from vrr_tn.diagram.shapes import edges_of, is_term
from vrr_tn.errors import InputError


def check_diagram(where: str, diagram: Diagram) -> None:
    """A term is a connected, one-particle-irreducible cubic graph with no self-energy inside."""
    for faults in (_wrong_counts, _wrong_legs, _wrong_shape):
        for fault in faults(diagram):
            raise InputError(f"{where}: {fault}")


def _wrong_counts(diagram: Diagram) -> Iterator[str]:
    external, count = diagram.external, len(diagram.vertices)
    if len(external) not in (2, 3):
        yield (
            f"the number of external legs is {len(external)}. "
            "Give 3 for a term of the vertex Γ, or 2 for a term of the self-energy Σ."
        )
    if len(set(external)) < len(external):
        yield "'external' names a leg twice. Give each external leg a name of its own."
    if not 1 <= count <= limits.VERTICES:
        yield f"it has {count} vertices. Give at least one; the limit is {limits.VERTICES}."
    for number, vertex in enumerate(diagram.vertices, 1):
        if len(vertex.legs) != 3:
            legs = textfile.shown(list(vertex.legs))
            yield f"vertex {number} has the legs {legs}. Give each vertex three legs."


def _wrong_legs(diagram: Diagram) -> Iterator[str]:
    uses = Counter(leg for vertex in diagram.vertices for leg in vertex.legs)
    for number, vertex in enumerate(diagram.vertices, 1):
        leg, count = Counter(vertex.legs).most_common(1)[0]
        if count > 1:
            yield (
                f"leg '{leg}' joins vertex {number} to itself, which makes a tadpole. Tadpoles "
                "vanish, as the modes have no mean: rename one end, or remove the diagram."
            )
    loose = [leg for leg in diagram.lines if uses[leg] == 1]
    hint = f" Legs with a free end: {_quoted(loose)}." if loose else ""
    for leg in diagram.external:
        if uses[leg] != 1:
            yield (
                f"the external leg '{leg}' is on {uses[leg] or 'none of the'} vertices. "
                f"Put it on exactly one.{hint}"
            )
    for leg in diagram.lines:
        if uses[leg] > 2:
            yield (
                f"leg '{leg}' is on {uses[leg]} vertices, but a propagator joins two. "
                f"Give each line a name of its own.{hint}"
            )
    if loose:
        yield (
            f"dangling leg {_quoted(loose)}: on one vertex only, and not external. "
            "Put the same name on a second vertex, or list it in 'external'."
        )


def _wrong_shape(diagram: Diagram) -> Iterator[str]:
    if len(diagram.vertices) == 1:
        yield "a single vertex is no correction: every Γ already starts from γ. Remove the diagram."
    if is_term(edges_of(diagram)):  # the rest is slow, and only finds the reason
        return
    if len(parts := _parts(diagram, ())) > 1:
        yield (
            f"it is disconnected: no line joins vertices {_numbered(parts[0])} to the others. "
            "Join the parts, or write each as a diagram of its own."
        )
    for line in diagram.lines:
        if part := _closed_part(diagram, [line]):
            yield (
                f"vertices {_numbered(part)} hang on line '{line}' alone, which makes a tadpole. "
                "Tadpoles vanish, as the modes have no mean: remove the diagram."
            )
    for line in diagram.lines:
        if len(_parts(diagram, [line])) > 1:
            yield (
                f"it is one-particle reducible: cutting line '{line}' splits it in two. "
                "Dyson's equation already sums such chains: remove the diagram."
            )
    for cut in combinations(diagram.lines, 2):
        if part := _closed_part(diagram, cut):
            yield (
                f"vertices {_numbered(part)} are a self-energy inserted between lines "
                f"{_quoted(cut)}. Every line is dressed and already holds it, so it would count "
                "twice: replace the insertion by one line."
            )


def _parts(diagram: Diagram, cut: Iterable[str]) -> list[set[int]]:
    """The sets of vertices that hold together when the lines in `cut` are removed."""
    import networkx  # slow to import, and only a faulty diagram comes here

    graph = networkx.empty_graph(len(diagram.vertices))
    for line in set(diagram.lines).difference(cut):
        graph.add_edge(*(n for n, vertex in enumerate(diagram.vertices) if line in vertex.legs))
    return sorted(networkx.connected_components(graph), key=min)


def _closed_part(diagram: Diagram, cut: Iterable[str]) -> set[int] | None:
    """A part with no external leg that falls off when the lines in `cut` are removed."""
    for part in _parts(diagram, cut):
        if not any(leg in diagram.external for i in part for leg in diagram.vertices[i].legs):
            return part
    return None


def _quoted(legs: Iterable[str]) -> str:
    return " and ".join(f"'{leg}'" for leg in legs)


def _numbered(part: set[int]) -> str:
    return ", ".join(str(number + 1) for number in sorted(part))
