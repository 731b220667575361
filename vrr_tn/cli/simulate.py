"""`vrr-tn simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from vrr_tn.cli.options import given, model_options, run_options

if TYPE_CHECKING:
    from vrr_tn.results.result import Result

DIVERGED = 3
_ROWS, _COLUMNS = 12, 4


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
    from vrr_tn.results.checkpoint import free_name
    from vrr_tn.simulation import run
    from vrr_tn.textfile import printable

    if options["out"] is None and not options["resume"]:
        options["out"] = free_name(f"{Path(options['model']).stem}-simulation")
    result = run.simulate(**given(options))
    if result.status != "complete":
        return DIVERGED
    for line in [_heading(result), *_correlations(result), *_peaks(result)]:
        click.echo(printable(line))
    click.echo(printable(f"Wrote {options['out']}"))
    return 0


def _heading(result: "Result") -> str:
    found = result.attributes
    what = f"{found['particles']} particles" if "particles" in found else "the mode equations"
    return f"C(t)/C(0) ± standard error, from {found['realisations']} realisations of {what}"


def _correlations(result: "Result") -> list[str]:
    steps, modes = len(result.t) - 1, result.modes
    lags = sorted({max(1, steps * n // _COLUMNS) for n in range(1, _COLUMNS + 1)})
    values, errors = result.datasets["correlation"], result.datasets["correlation_error"]
    width = max(len(str(name)) for name in ["mode", *modes[:_ROWS]])
    lines = ["mode".rjust(width) + "".join(f"t = {result.t[n]:.4g}".rjust(18) for n in lags)]
    for a, mode in enumerate(modes[:_ROWS]):
        cells = (f"{values[a, n]:z9.4f} ± {errors[a, n]:.4f}" for n in lags)
        lines.append(f"{mode:>{width}}" + "".join(cells))
    if len(modes) > _ROWS:
        lines.append(f"… and {len(modes) - _ROWS} more modes")
    return lines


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
