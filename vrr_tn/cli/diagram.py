"""`vrr-tn diagram`: make, check and read diagram files."""

import json
import logging
import shlex

import click

from vrr_tn import limits
from vrr_tn.errors import printable

log = logging.getLogger("vrr_tn")


@click.group()
def diagram() -> None:
    """List, copy, generate, check and draw diagram files, and print their formulas."""


@diagram.command("list")
def list_shipped() -> int:
    """List the shipped diagram files."""
    from vrr_tn.diagram.files import shipped_closures

    for name, summary in shipped_closures().items():
        click.echo(f"{name:<12} {summary}")
    return 0


@diagram.command()
@click.argument("name_or_file")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def check(name_or_file: str, as_json: bool) -> int:
    """List a closure's terms, say to which order it is exact, and what the next one lacks."""
    from vrr_tn.diagram.exactness import check_closure

    report = check_closure(name_or_file)
    click.echo(json.dumps(report, indent=2) if as_json else str(report))
    return 0


@diagram.command()
@click.option("--loops", type=int, required=True, help=f"From 1 to {limits.LOOPS}.")
@click.option("--out", metavar="FILE", help="The file to write.  [default: standard output]")
@click.option("--overwrite", is_flag=True, help="Replace --out if it exists.")
def generate(loops: int, out: str | None, overwrite: bool) -> int:
    """Write the closure that has every term of Γ up to so many loops."""
    from vrr_tn.workbench.closures import generate_closure

    text = generate_closure(loops, out, overwrite=overwrite)
    if out is None:
        click.echo(text, nl=False)
    else:
        log.info("Wrote %s.", printable(out))
    return 0


@diagram.command()
@click.argument("name_or_file")
@click.option("--latex", is_flag=True, help="Print LaTeX, for the package amsmath.")
def formula(name_or_file: str, latex: bool) -> int:
    """Print each term's formula on the sphere, with its 6j and 9j symbols."""
    from vrr_tn.workbench import formulas

    terms = formulas.formula(name_or_file)
    for line in formulas.CONVENTIONS.splitlines():
        click.echo(f"% {line}" if latex else line)
    for term in terms:
        click.echo(f"\n{term.latex if latex else term.text}")
    return 0


@diagram.command()
@click.argument("name_or_file")
@click.option("--out", metavar="IMAGE", required=True, help="A .png, .pdf or .svg file.")
def draw(name_or_file: str, out: str) -> int:
    """Draw a closure's equations as Feynman diagrams."""
    from vrr_tn.plots import draw as drawing

    drawing.draw(name_or_file, out=out)
    log.info("Wrote %s.", out)
    return 0


@diagram.command()
@click.argument("name")
@click.argument("folder")
def copy(name: str, folder: str) -> int:
    """Copy a shipped file, with all that it includes, to edit. Replaces nothing."""
    from vrr_tn.diagram.files import copy_closure

    paths = copy_closure(name, folder)
    for path in paths:
        click.echo(path)
    log.info("Edit them, then run: vrr-tn solve --closure %s", shlex.quote(str(paths[0])))
    return 0
