"""`vrr-tn solve`."""

from typing import Any

import click

from vrr_tn.cli.options import closure_options, given, model_options, run_options

NOT_CONVERGED = 3


@click.command()
@model_options
@closure_options
@click.option("--tmax", default=1.0, help="The longest lag (for VRR, in units of Tc).")
@click.option("--accuracy", type=float, help="Extrapolate to this error in C.  [default: 1e-3]")
@click.option("--steps", type=int, help="Use one grid of this many steps instead.")
@click.option("--init", default="gaussian", help="The first propagator: gaussian or bare.")
@click.option("--tol", default=1e-6, help="Stop when an iteration changes less than this.")
@click.option("--iterations", type=int, help="Make exactly this many iterations instead.")
@run_options
def solve(**options: Any) -> int:
    """Solve a closure, print its correlations and write the result."""
    from vrr_tn.cli.table import correlation_table
    from vrr_tn.errors import printable
    from vrr_tn.results.checkpoint import free_name
    from vrr_tn.solver.run import solve as run

    if options["out"] is None and not options["resume"]:
        options["out"] = free_name("solve")
    result = run(**given(options))
    estimated = " ± the estimated step error" * ("correlation_error" in result.datasets)
    click.echo(printable(f"C(t)/C(0){estimated}, closure {result.attributes['closure']}"))
    click.echo(correlation_table(result))
    click.echo(f"Status: {result.status}, after {result.iterations} iterations.")
    return 0 if result.status in ("converged", "iterations") else NOT_CONVERGED
