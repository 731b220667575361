"""The format of one diagram file: parsing it, checking its graphs, and writing its entries."""

import json
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Context
from fractions import Fraction
from itertools import combinations
from pathlib import Path
from typing import Any

from vrr_tn import limits, textfile
from vrr_tn.diagram.graph import Diagram, Vertex
from vrr_tn.diagram.shapes import edges_of, is_term
from vrr_tn.errors import InputError, choice, printable
from vrr_tn.keywords import option

#: Numbers in a file are read through a float, which keeps this many digits.
_DIGITS = 15
#: The longest path that Linux allows.
_LONGEST_PATH = 4_096


@dataclass(frozen=True)
class DiagramFile:
    """One file, with its own diagrams and the names of the files that it includes."""

    path: Path
    text: str
    includes: tuple[str, ...]
    diagrams: tuple[Diagram, ...]


def read_file(path: Path) -> DiagramFile:
    return parse_file(path, textfile.read_text(path))


def parse_file(path: Path, text: str) -> DiagramFile:
    """Parse and check the text of a file. The `path` only names it: nothing is opened."""
    where = printable(path)
    content = textfile.parse(where, text)
    if "modes" in content or "spectrum" in content:
        raise InputError(
            f"{where} is a model file, not a diagram file. Give it to {option('model')}."
        )
    content = textfile.table(where, content, (), ("include", "diagram"))
    includes = _one_or_more(content.get("include", []))
    for entry in includes:
        if not isinstance(entry, str) or len(entry) > _LONGEST_PATH:
            raise InputError(
                f"{where}: cannot include {textfile.shown(entry)}. Give a name or path in quotes."
            )
    entries = enumerate(_one_or_more(content.get("diagram", [])), 1)
    diagrams = tuple(
        read_entry(f"{where}, diagram {number}", entry, f"{path.stem}_{number}")
        for number, entry in entries
    )
    return DiagramFile(path, text, tuple(dict.fromkeys(includes)), diagrams)


def _one_or_more(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def read_entry(where: str, entry: Any, unnamed: str) -> Diagram:
    """One checked [[diagram]]. If it has no name, it gets the name `unnamed`."""
    if isinstance(entry, dict):
        if "name" in entry:
            where += f" ({textfile.shown(entry['name'])})"
        if "include" in entry:  # TOML gives a key to the table above it
            raise InputError(f"{where}: move 'include' to the top, above the first [[diagram]].")
    entry = textfile.table(where, entry, ("coefficient", "external", "vertices"), ("name",))
    vertices = enumerate(textfile.listing(f"{where}: 'vertices'", entry["vertices"]), 1)
    diagram = Diagram(
        name=textfile.name(where, entry.get("name", unnamed)),
        coefficient=textfile.number(f"{where}: 'coefficient'", entry["coefficient"]),
        external=textfile.names(f"{where}: 'external'", entry["external"]),
        vertices=tuple(_vertex(f"{where}, vertex {i}", vertex) for i, vertex in vertices),
    )
    check_diagram(where, diagram)
    return diagram


def _vertex(where: str, entry: Any) -> Vertex:
    if isinstance(entry, dict) and [key.strip().lower() for key in entry] == ["legs"]:
        raise InputError(f"""{where}: 'kind' is missing. Add kind = "dressed" or "bare".""")
    entry = textfile.table(where, entry, ("kind", "legs"))
    word = textfile.name(f"{where}: 'kind'", entry["kind"])
    kind = choice(f"{where}: 'kind'", word, ("bare", "dressed"))
    return Vertex(kind == "dressed", textfile.names(f"{where}: 'legs'", entry["legs"]))


def entry_text(diagram: Diagram) -> str:
    """The [[diagram]] entry that `read_entry` reads as this diagram."""
    vertices = "".join(
        f'  {{ kind = "{"dressed" if v.dressed else "bare"}", legs = {_toml(v.legs)} }},\n'
        for v in diagram.vertices
    )
    name = f"name = {_toml(diagram.name)}\n" if diagram.name else ""
    return (
        f"[[diagram]]\n{name}"
        f'coefficient = "{number_text(diagram.coefficient)}"\n'
        f"external = {_toml(diagram.external)}\nvertices = [\n{vertices}]\n"
    )


def number_text(number: Fraction) -> str:
    """A fraction or a decimal if a file can hold that exactly, and else a rounded decimal."""
    if max(abs(number.numerator), number.denominator) < 10**_DIGITS:
        return str(number)
    if abs(number) <= sys.float_info.max and Fraction(text := repr(float(number))) == number:
        return text
    return f"{Context(_DIGITS).divide(number.numerator, number.denominator).normalize():g}"


def _toml(value: str | tuple[str, ...]) -> str:
    """A TOML string or list. JSON has the same escapes, except for its surrogate pairs."""
    return json.dumps(value, ensure_ascii=False)


def check_diagram(where: str, diagram: Diagram) -> None:
    """Refuse a graph that is no term of Γ or Σ, with the reason.

    A term is a connected, one-particle-irreducible cubic graph with no self-energy inside.
    """
    for problems in (_wrong_counts, _wrong_legs, _wrong_shape):
        for problem in problems(diagram):
            raise InputError(f"{where}: {problem}")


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
    import networkx  # slow to import, and only an invalid diagram comes here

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
