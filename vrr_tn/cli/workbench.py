"""`vrr-tn moments` and `vrr-tn check-model`: test a closure on a model, with no simulation."""

import json
from typing import Any

import click

from vrr_tn.cli.options import given, model_options

_CLOSURE = "A shipped name, or a diagram file."


@click.command()
@model_options
@click.option("--order", default=6, help="The highest power of t.")
@click.option("--closure", help=f"Also find this closure's moments. {_CLOSURE}")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def moments(as_json: bool, **options: Any) -> None:
    """Print the exact Taylor series of C for an undamped model."""
    from vrr_tn.workbench.moments import exact_moments

    report = exact_moments(**given(options))
    click.echo(json.dumps(report, indent=2) if as_json else str(report))


@click.command("check-model")
@model_options
@click.option("--closure", default="one_loop", help=_CLOSURE)
def check_model(model: str, closure: str, **options: Any) -> None:
    """Check a model, and hold each compiled diagram against its plain dense sum."""
    from vrr_tn.workbench.checking import checked_diagrams

    for row in checked_diagrams(model, closure, options):
        difference = row["difference"]
        outcome = "both vanish" if difference is None else f"they agree to {difference:.1e}"
        click.echo(f"{row['name']}: on the first {row['multiplets']} multiplets, {outcome}")
    click.echo("The model passes.")
