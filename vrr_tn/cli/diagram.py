"""`vrr-tn diagram`: list, check, draw and copy diagram files."""

import logging
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from vrr_tn.errors import InputError

if TYPE_CHECKING:
    from vrr_tn.diagram.graph import Diagram

log = logging.getLogger("vrr_tn")


@click.group()
def diagram() -> None:
    """List, check, draw and copy diagram files."""


@diagram.command("list")
def list_shipped() -> int:
    """List the shipped diagram files."""
    from vrr_tn.diagram.shipped import shipped_files
    from vrr_tn.textfile import read_text

    for name, path in shipped_files().items():
        summary = read_text(path).splitlines()[0].removeprefix("# ")
        click.echo(f"{name:<12} {summary}")
    return 0


@diagram.command()
@click.argument("name_or_file")
def check(name_or_file: str) -> int:
    """Check a diagram file and all that it includes, and list its terms."""
    rows = [["diagram", "term of", "coefficient", "loops", "bare", "dressed", "file"]]
    for term, origin in _terms(name_or_file):
        dressed = sum(vertex.dressed for vertex in term.vertices)
        numbers = term.coefficient, term.loops, len(term.vertices) - dressed, dressed
        kind = "Σ" if term.is_self_energy else "Γ"
        rows.append([term.name, kind, *map(str, numbers), origin])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    click.echo("Every diagram is valid.")
    return 0


@diagram.command()
@click.argument("name_or_file")
@click.option("--out", metavar="IMAGE", required=True, help="A .png, .pdf or .svg file.")
def draw(name_or_file: str, out: str) -> int:
    """Draw a closure's equations as Feynman diagrams."""
    terms = [term for term, _ in _terms(name_or_file)]

    from vrr_tn.plots.feynman import draw_closure
    from vrr_tn.plots.figure import image_format, save_figure

    image_format(out)
    save_figure(draw_closure(terms), out)
    log.info("Wrote %s.", out)
    return 0


@diagram.command()
@click.argument("name")
@click.argument("folder")
def copy(name: str, folder: str) -> int:
    """Copy a shipped file, with all that it includes, to edit. Replaces nothing."""
    from vrr_tn.diagram.copying import copy_closure

    paths = copy_closure(name, Path(os.path.expanduser(folder)))
    for path in paths:
        click.echo(path)
    log.info("Edit them, then run: vrr-tn solve --closure %s", shlex.quote(str(paths[0])))
    return 0


def _terms(name_or_file: str) -> list[tuple["Diagram", str]]:
    """Each diagram and where it comes from. A file that is only part of a closure will do."""
    from vrr_tn.diagram.files import NO_SELF_ENERGY, read_files
    from vrr_tn.diagram.shipped import shipped_files
    from vrr_tn.errors import printable

    shipped = {path: f"{name} (shipped)" for name, path in shipped_files().items()}
    terms = [
        (term, shipped.get(file.path, printable(file.path)))
        for file in read_files(name_or_file)
        for term in file.diagrams
    ]
    if not terms:
        raise InputError(f"{printable(name_or_file)} has no diagram. Add a [[diagram]] entry.")
    if not any(term.is_self_energy for term, _ in terms):
        log.warning("Warning: %s %s", printable(name_or_file), NO_SELF_ENERGY)
    return terms
