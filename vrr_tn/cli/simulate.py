"""`vrr-tn simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from vrr_tn.cli.options import given, model_options, run_options

if TYPE_CHECKING:
    from vrr_tn.results.result import Result

DIVERGED = 3


@click.command()
@model_options
@click.option("--method", metavar="nbody|modes", help="[default: nbody on the sphere, else modes]")
@click.option("--particles", type=int, help="N-body: the number of particles.  [default: 1000]")
@click.option("--realisations", "--realizations", default=4000, help="The size of the ensemble.")
@click.option("--steps", default=20, help="The number of lags that are reported after 0.")
@click.option("--tmax", default=1.0, help="The longest lag.")
@click.option(
    "--triangle",
    "triangles",
    metavar="A,B,C",
    multiple=True,
    help="Measure the skewness of these three modes. May be repeated.",
)
@click.option("--seed", default=0, help="The same seed gives the same result.")
@click.option("--dt", type=float, help="The longest time step.  [default: set by the model]")
@click.option("--duration", type=float, help="The length of a realisation.  [default: 2 tmax]")
@run_options
def simulate(**options: Any) -> int:
    """Measure correlations in an ensemble of simulations."""
    from vrr_tn.cli.table import correlation_table
    from vrr_tn.errors import printable
    from vrr_tn.results.checkpoint import free_name
    from vrr_tn.simulation import run

    if options["out"] is None and not options["resume"]:
        options["out"] = free_name(f"{Path(options['model']).stem}-simulation")
    result = run.simulate(**given(options))
    if result.status != "complete":
        return DIVERGED
    click.echo(_heading(result))
    click.echo(correlation_table(result))
    for line in _peaks(result):
        click.echo(printable(line))
    return 0


def _heading(result: "Result") -> str:
    found = result.attributes
    what = f"{found['particles']} particles" if "particles" in found else "the mode equations"
    return f"C(t)/C(0) ± standard error, from {found['realisations']} realisations of {what}"


def _peaks(result: "Result") -> list[str]:
    lines = []
    for n, triangle in enumerate(result._triangles()):
        values, errors = result.datasets["skewness"][n], result.datasets["skewness_error"][n]
        t2, t3 = divmod(int(abs(values).argmax()), len(result.t))
        lines.append(
            f"Skewness of ({','.join(map(str, triangle))}): largest at t2 = {result.t[t2]:.4g}, "
            f"t3 = {result.t[t3]:.4g}, {values[t2, t3]:z.4f} ± {errors[t2, t3]:.4f}"
        )
    return lines
