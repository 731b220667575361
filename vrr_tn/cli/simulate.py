"""`vrr-tn simulate`."""

from pathlib import Path
from typing import Any

import click

from vrr_tn.cli.options import given, model_options, run_options
from vrr_tn.cli.statuses import NO_ANSWER


@click.command()
@model_options
@click.option(
    "--method",
    metavar="nbody|modes",
    help="[default: nbody on the sphere and for clusters, else modes]",
)
@click.option(
    "--particles",
    type=int,
    help="N-body: the number of particles, over all populations.  "
    "[default: 1000; for a cluster its stars, if they are at most 10,000]",
)
@click.option(
    "--realisations",
    "--realizations",
    type=int,
    help="The size of the ensemble.  [default: 4000; with species, what takes half a minute]",
)
@click.option("--steps", default=20, help="The number of lags that are reported after 0.")
@click.option(
    "--tmax", default=1.0, help="The longest lag (for VRR in units of Tc, for a cluster in Myr)."
)
@click.option(
    "--triangle",
    "triangles",
    metavar="A,B,C",
    multiple=True,
    help="Measure the skewness of these three modes. May be repeated.",
)
@click.option("--seed", default=0, help="The same seed gives the same result.")
@click.option("--dt", type=float, help="The longest time step.  [default: set by the model]")
@click.option(
    "--duration", type=float, help="In equilibrium: the length of a realisation.  [default: 2 tmax]"
)
@run_options
def simulate(**options: Any) -> int:
    """Measure correlations, or means and covariances, in an ensemble of simulations."""
    from vrr_tn.results.checkpoint import free_name
    from vrr_tn.results.tables.summary import summary
    from vrr_tn.simulation import run

    if options["out"] is None and not options["resume"]:
        options["out"] = free_name(f"{Path(options['model']).stem}-simulation")
    result = run.simulate(**given(options))
    if result.status != "complete":
        return NO_ANSWER
    click.echo(summary(result))
    return 0
