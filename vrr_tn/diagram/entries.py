"""One diagram file by itself: what it includes, and its own diagrams."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vrr_tn import textfile
from vrr_tn.diagram.checks import check_diagram
from vrr_tn.diagram.graph import Diagram, Vertex
from vrr_tn.errors import InputError, choice, printable
from vrr_tn.keywords import option

#: What Linux allows.
_LONGEST_PATH = 4_096


@dataclass(frozen=True)
class DiagramFile:
    path: Path
    text: str
    includes: tuple[str, ...]
    diagrams: tuple[Diagram, ...]


def read_file(path: Path) -> DiagramFile:
    return parse_file(path, textfile.read_text(path))


def parse_file(path: Path, text: str) -> DiagramFile:
    """The `path` only names the file: nothing is opened."""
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
