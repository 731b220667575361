"""`vrr-tn timescales`."""

import json
from typing import Any

import click

from vrr_tn.cli.options import given


@click.command()
@click.option("--model", required=True, metavar="FILE", help="A cluster file.")
@click.option("--lint", type=int, help="The highest interacting multipole.  [default: 4]")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def timescales(as_json: bool, **options: Any) -> None:
    """Print a cluster's coherence times in Myr."""
    from vrr_tn.models.clusters.timescales import timescales as work_out

    report = work_out(**given(options))
    click.echo(json.dumps(report, indent=2) if as_json else str(report))
