"""`vrr-tn solve`."""

from typing import Any

import click

from vrr_tn.cli.options import accuracy_options, closure_options, given, model_options, run_options
from vrr_tn.cli.statuses import NO_ANSWER


@click.command()
@model_options
@closure_options
@accuracy_options
@click.option(
    "--init", default="gaussian", help="The first propagator of sweeps: gaussian or bare."
)
@run_options
def solve(**options: Any) -> int:
    """Solve a closure, print its correlations or variances, and write the result."""
    from vrr_tn.results.checkpoint import free_name
    from vrr_tn.results.tables.summary import summary
    from vrr_tn.solver.run import solve as run
    from vrr_tn.solver.spoiled import spoiled_modes

    if options["out"] is None and not options["resume"]:
        options["out"] = free_name("solve")
    result = run(**given(options))
    spoiled = spoiled_modes(result, **{name: options[name] for name in ("model", "lint", "memory")})
    click.echo(summary(result, spoiled))
    return 0 if result.status in ("converged", "iterations") else NO_ANSWER
