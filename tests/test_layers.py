"""Imports point one way, and no package touches another's underscore names."""

import ast
import re
from collections import defaultdict

import networkx as nx

from tests.support.paths import ROOT

PACKAGE = ROOT / "vrr_tn"
#: The members of a named tuple start with an underscore, and are public.
NAMED_TUPLE = {"_asdict", "_replace", "_fields", "_make"}


def sources():
    """The syntax tree of each file, by its path. A file at the top is a package of its own."""
    files = sorted(PACKAGE.rglob("*.py"))
    return {file.relative_to(PACKAGE): ast.parse(file.read_text("utf-8")) for file in files}


SOURCES = sources()


def package_of(path):
    return path.parts[0].removesuffix(".py")


def imports(tree):
    """Each of our names that a file imports, in a function too, as its parts after `vrr_tn`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "Write the module's whole name."
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1:] for name in names if name.startswith("vrr_tn."))


def import_graph():
    packages = set(map(package_of, SOURCES))
    graph = nx.DiGraph()
    for path, tree in SOURCES.items():
        for first, *_ in imports(tree):
            target = first if first in packages else "__init__"
            if target != package_of(path):
                graph.add_edge(package_of(path), target, file=str(path))
    return graph


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE


def test_no_imports_between_packages_form_a_cycle():
    graph = import_graph()
    assert graph.has_edge("compiler", "tensor")
    assert not list(nx.simple_cycles(graph))


def test_no_imports_between_files_form_a_cycle():
    """Imports inside functions count too, and so do those that only a type checker reads."""
    files = {
        tuple(p for p in path.with_suffix("").parts if p != "__init__"): path for path in SOURCES
    }
    graph = nx.DiGraph()
    for path, tree in SOURCES.items():
        for parts in imports(tree):
            starts = (tuple(parts[:n]) for n in range(len(parts), -1, -1))
            graph.add_edge(str(path), str(next(files[own] for own in starts if own in files)))
    assert graph.has_edge(str(files["solver", "run"]), str(files["solver", "refinement"]))
    assert not [cycle for cycle in nx.strongly_connected_components(graph) if len(cycle) > 1]


def test_imports_point_down_the_map():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    cells = re.findall(r"^\| (`\w+/`.*?) \|", page, re.M)
    row = {name: n for n, cell in enumerate(cells) for name in re.findall(r"`(\w+)/`", cell)}
    assert set(row) == {path.parts[0] for path in SOURCES if len(path.parts) > 1}
    row = defaultdict(lambda: len(cells), row, __init__=-1, __main__=-2)  # other files are lowest
    upwards = [
        (file, to) for of, to, file in import_graph().edges(data="file") if row[to] < row[of]
    ]
    assert not upwards


def test_no_package_imports_an_underscore_name_of_another():
    found = [
        (str(path), ".".join(parts))
        for path, tree in SOURCES.items()
        for parts in imports(tree)
        if parts[0] != package_of(path) and any(map(is_private, parts[1:]))
    ]
    assert not found


def private_members(tree):
    """The underscore names that a file defines, and those that it reads as attributes."""
    defined, read = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
            (defined if own else read).add(node.attr)
    return set(filter(is_private, defined)), set(filter(is_private, read))


def test_no_package_reaches_for_an_underscore_member_of_another():
    """It goes by names: a member is another's if only other packages define one of that name."""
    members = {path: private_members(tree) for path, tree in SOURCES.items()}
    owners = defaultdict(set)
    for path, (defined, _) in members.items():
        for name in defined:
            owners[name].add(package_of(path))
    assert "tensor" in owners["_largest_gap"]
    found = [
        (str(path), name)
        for path, (_, read) in members.items()
        for name in sorted(read)
        if owners[name] and package_of(path) not in owners[name]
    ]
    assert not found
