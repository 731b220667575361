"""`vrr-tn cost`."""

import json
from typing import Any

import click

from vrr_tn.cli.options import accuracy_options, closure_options, given, model_options
from vrr_tn.errors import InputError


@click.command()
@model_options
@closure_options
@accuracy_options
@click.option("--threads", type=int, help="Threads to count on.  [default: all cores]")
@click.option(
    "--sweep",
    metavar="NAME=A,B,…",
    multiple=True,
    help="Also tabulate these values of steps, lmax or kmax. May be repeated.",
)
@click.option("--out", metavar="IMAGE", help="Plot the sweeps, as PNG, PDF or SVG.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def cost(sweep: tuple[str, ...], out: str | None, as_json: bool, **options: Any) -> None:
    """Say what `solve` will cost with these options."""
    from vrr_tn.solver.estimate import cost as estimate

    if out is not None and not sweep:
        raise InputError("--out plots a sweep. Add one, such as --sweep steps=10,20,40,80.")
    report = estimate(sweep=dict(map(_sweep, sweep)), **given(options))
    if out is not None:
        from vrr_tn.plots.plot import plot

        plot(report, out=out)
    click.echo(json.dumps(report, indent=2) if as_json else str(report))


def _sweep(text: str) -> tuple[str, list[int]]:
    name, _, values = text.partition("=")
    try:
        return name.strip(), [int(value) for value in values.split(",")]
    except ValueError:
        raise InputError(f"--sweep cannot be {text!r}. Write it as in lmax=4,8,12.") from None
