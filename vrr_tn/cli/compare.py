"""`vrr-tn compare`."""

import json
import logging
from typing import Any

import click

from vrr_tn.errors import InputError, printable

NOT_FINITE = 3

log = logging.getLogger("vrr_tn")


def split_triangles(texts: tuple[str, ...]) -> list[list[str]] | None:
    """The values of --triangle, or None if there is none."""
    triangles = [[leg.strip() for leg in text.strip("() ").split(",")] for text in texts]
    for text, legs in zip(texts, triangles, strict=True):
        if len(legs) != 3 or not all(legs):
            raise InputError(f"--triangle cannot be {text!r}. Give three modes, such as 2,3,2.")
    return triangles or None


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE FILE…")
@click.option(
    "--triangle", multiple=True, metavar="A,B,C", help="A triangle to compare; repeatable."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def compare(files: tuple[str, ...], triangle: tuple[str, ...], as_json: bool) -> int:
    """Hold each later result against the first."""
    from vrr_tn.results import compare as results

    report = results.compare(*files, triangles=split_triangles(triangle))
    for warning in report["warnings"]:
        log.warning("Warning: %s", printable(warning))
    if as_json:
        click.echo(json.dumps(report, indent=2, allow_nan=False))
    else:
        click.echo("\n\n".join(_text(report["reference"], c) for c in report["comparisons"]))
    return 0 if all(comparison["finite"] for comparison in report["comparisons"]) else NOT_FINITE


def _text(reference: str, comparison: dict[str, Any]) -> str:
    lines = [
        f"{comparison['name']} minus {reference}, "
        f"on {comparison['steps']} steps up to t = {comparison['tmax']:g}"
    ]
    lines += _table(comparison["modes"], "mode", ["t"], [])
    if comparison["triangles"]:
        rows = [
            {**r, "triangle": ",".join(map(str, r["triangle"]))} for r in comparison["triangles"]
        ]
        lines += _table(rows, "triangle", ["t2", "t3"], ["peak"])
    if comparison["notes"]:
        lines += ["", *(f"Note: {note}" for note in comparison["notes"])]
    return "\n".join(map(printable, lines))


def _table(rows: list[dict[str, Any]], key: str, times: list[str], more: list[str]) -> list[str]:
    formats = {"difference": "+.2e", "error": ".1e", "ratio": ".1f"}
    columns = ["difference", *times, "error", "ratio", *more]
    cells = [[key, "largest difference", *(f"at {t}" for t in times), "error", "÷ error", *more]]
    for row in rows:
        blank = "NaN" if row["difference"] is None else "-"
        numbers = (
            blank if row[c] is None else format(row[c], formats.get(c, ".3g")) for c in columns
        )
        cells.append([printable(row[key]), *numbers])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["", *("  ".join(map(str.rjust, line, widths)) for line in cells)]
