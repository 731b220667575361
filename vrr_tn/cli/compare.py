"""`vrr-tn compare`."""

import json
import logging

import click

from vrr_tn.cli.statuses import NO_ANSWER
from vrr_tn.errors import InputError, printable

MODE_HELP = "repeatable. With species: S2:2, or a name alone, or an l alone."

log = logging.getLogger("vrr_tn")


def split_triangles(texts: tuple[str, ...]) -> list[list[str]] | None:
    """The values of --triangle, or None if there is none."""
    from vrr_tn.models.triangles import split_legs

    triangles = [split_legs(text) for text in texts]
    for text, legs in zip(texts, triangles, strict=True):
        if len(legs) != 3 or not all(legs):
            raise InputError(f"--triangle cannot be {text!r}. Give three modes, such as 2,3,2.")
    return triangles or None


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE FILE…")
@click.option(
    "--triangle", multiple=True, metavar="A,B,C", help="A triangle to compare; repeatable."
)
@click.option("--mode", multiple=True, metavar="A[,B…]", help=f"Modes to compare; {MODE_HELP}")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def compare(
    files: tuple[str, ...], triangle: tuple[str, ...], mode: tuple[str, ...], as_json: bool
) -> int:
    """Hold each later result against the first.

    For closures of several orders, also print the spread between the two highest.
    """
    from vrr_tn.results import compare as results

    report = results.compare(*files, triangles=split_triangles(triangle), modes=mode or None)
    for warning in report["warnings"]:
        log.warning("Warning: %s", printable(warning))
    spreads = [report["spread"]] if report["spread"] else []
    click.echo(json.dumps(report, indent=2, allow_nan=False) if as_json else str(report))
    return 0 if all(part["finite"] for part in report["comparisons"] + spreads) else NO_ANSWER
