"""Options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

Command = Callable[..., Any]

CLOSURE_HELP = "A shipped name, or a diagram file."


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


model_options = _together(
    click.option(
        "--model",
        default="vrr",
        help="vrr, kpz, or the path of a model or cluster file.",
    ),
    click.option(
        "--lmax",
        type=int,
        help="Sphere, cluster: a hard cut at this harmonic.  [default: 7, unless --upto applies]",
    ),
    click.option(
        "--lint",
        type=int,
        help="The highest interacting multipole.  [default: 2 for VRR, 4 for a cluster]",
    ),
    click.option(
        "--kmax",
        type=int,
        help="KPZ, equation files: the highest wavenumber.  [default: 8, or the file's]",
    ),
    click.option("--nu", type=float, help="KPZ: the viscosity ν.  [default: 0.1]"),
    click.option("--coupling", type=float, help="KPZ: the non-linearity λ.  [default: 1]"),
    click.option("--length", type=float, help="KPZ: the ring's length.  [default: 2π]"),
    click.option("--amplitude", type=float, help="KPZ: the variance A = D/2ν.  [default: 1]"),
    click.option(
        "--initial",
        metavar="flat|stationary",
        help="KPZ: start from this state, and follow two times.  [default: in equilibrium]",
    ),
    click.option(
        "--project",
        is_flag=True,
        default=None,
        help="Model files: replace rounded or fitted couplings by the nearest that conserve.",
    ),
)

closure_options = _together(
    click.option("--closure", default="one_loop", help=CLOSURE_HELP),
    click.option(
        "--scheme",
        default="causal",
        help="causal, or riemann (the paper's). A model with an initial state takes two_time.",
    ),
    click.option(
        "--memory", metavar="SIZE", help="The budget, such as 8GB.  [default: most of what is free]"
    ),
)

times_option = click.option(
    "--times",
    type=click.Choice(["even", "log"]),
    default="even",
    help="Report at evenly spaced times, or at times whose spacing grows with t.",
)

accuracy_options = _together(
    click.option(
        "--tmax", default=1.0, help="The longest lag (in Tc for VRR, in Myr for a cluster)."
    ),
    click.option("--accuracy", type=float, help="The error in C to reach.  [default: 1e-3]"),
    times_option,
    click.option("--steady", is_flag=True, help="Find the steady state, and report its lags."),
    click.option(
        "--steps", type=int, help="Use one grid of this many steps, and do not extrapolate."
    ),
    click.option(
        "--upto",
        type=int,
        metavar="L",
        help="Report l ≤ L, and carry as many harmonics as --accuracy calls for.  "
        "[default: 7 for VRR with no --lmax, --steps or --iterations]",
    ),
    click.option(
        "--screen", type=float, metavar="EPS", help="Drop blocks while C changes by less than EPS."
    ),
    click.option(
        "--triangle",
        "triangles",
        metavar="A,B,C",
        multiple=True,
        help="Keep this triangle, and what its skewness needs. May be repeated.",
    ),
    click.option(
        "--tol",
        type=float,
        help="Stop when an iteration changes less.  [default: 1e-6; looser when screening]",
    ),
    click.option(
        "--iterations", type=int, help="Make exactly this many sweeps of one grid instead."
    ),
)

run_options = _together(
    click.option("--threads", type=int, help="Threads to use.  [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this dask scheduler's workers."),
    click.option("--out", metavar="FILE", help="The HDF5 result.  [default: an unused name]"),
    click.option("--resume", is_flag=True, help="Continue from the checkpoint in --out."),
    click.option("--overwrite", is_flag=True, help="Replace --out if it exists."),
)

table_options = _together(
    click.option("--out", metavar="TABLE", help="Write the table to this .csv or .ecsv file."),
    click.option("--overwrite", is_flag=True, help="Replace --out if it exists."),
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Drop the options that were left out, so that the Python call applies its own defaults."""
    return {name: value for name, value in options.items() if value is not None}
