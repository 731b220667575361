"""The commands of `vrr-tn`. Each imports its numerical modules only when it runs."""

import json
import logging
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from vrr_tn import limits
from vrr_tn._version import __version__
from vrr_tn.cli.console import show_log, spelled_out
from vrr_tn.cli.options import (
    CLOSURE_HELP,
    accuracy_options,
    closure_options,
    given,
    json_option,
    model_options,
    run_options,
    table_options,
    times_option,
)
from vrr_tn.errors import InputError, printable
from vrr_tn.keywords import as_command
from vrr_tn.plots.kinds import KINDS, Kind
from vrr_tn.runtime.interrupts import Interrupts

log = logging.getLogger("vrr_tn")

#: The exit status for bad input, as click gives for a wrong option.
BAD_INPUT = 2
#: The exit status if a run diverged or did not converge, or a comparison is not finite.
NO_ANSWER = 3
_MODE_HELP = "repeatable. With species: S2:2, or a name alone, or an l alone."


def run(arguments: Sequence[str] | None, interrupts: Interrupts) -> int:
    """Run a command, turn its errors into messages, and return its exit status."""
    with as_command(), spelled_out(), show_log():
        try:
            return commands.main(arguments, "vrr-tn", standalone_mode=False, obj=interrupts) or 0
        except click.Abort:
            raise KeyboardInterrupt from None
        except click.ClickException as error:
            error.show()
        except InputError as error:
            log.error("Error: %s", error)
        except MemoryError:
            log.error("Error: out of memory. Set --memory to what is free, or ask for less.")
    return BAD_INPUT


class _Commands(click.Group):
    """The top-level group, which points to a command that lacks its prefix `diagram`."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] in diagram.commands:
            ctx.fail(f"No such command '{args[0]}'. Did you mean 'diagram {args[0]}'?")
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="vrr-tn")
@click.pass_obj
def commands(interrupts: Interrupts) -> None:
    """Statistical closures of quadratic models, from diagram files."""
    interrupts.watch()


@commands.command()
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
    from vrr_tn.results.tables import summary
    from vrr_tn.solver.run import solve as run
    from vrr_tn.solver.truncation import spoiled_modes

    if options["out"] is None and not options["resume"]:
        options["out"] = free_name("solve")
    result = run(**given(options))
    truncated = spoiled_modes(
        result, **{name: options[name] for name in ("model", "lint", "memory")}
    )
    click.echo(summary(result, truncated))
    return 0 if result.status in ("converged", "iterations") else NO_ANSWER


@commands.command()
@model_options
@closure_options
@accuracy_options
@click.option("--threads", type=int, help="Threads to assume.  [default: all cores]")
@click.option(
    "--sweep",
    metavar="NAME=A,B,…",
    multiple=True,
    help="Also tabulate these values of steps, lmax or kmax. May be repeated.",
)
@click.option("--out", metavar="IMAGE", help="Plot the sweeps, as PNG, PDF or SVG.")
@json_option
def cost(sweep: tuple[str, ...], out: str | None, as_json: bool, **options: Any) -> None:
    """Estimate the time and memory that `solve` needs with these options."""
    from vrr_tn.solver.cost import cost as estimate

    if out is not None and not sweep:
        raise InputError("--out plots a sweep. Add one, such as --sweep steps=10,20,40,80.")
    report = estimate(sweep=dict(map(_split_sweep, sweep)), **given(options))
    if out is not None:
        from vrr_tn.plots.plot import plot

        plot(report, out=out)
    _print(report, as_json)


@commands.command()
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
@click.option(
    "--accuracy",
    type=float,
    help="Add realisations until the largest standard error is below this. --realisations is then "
    "the most that may run.",
)
@click.option(
    "--steps",
    default=20,
    help="The number of lags that are reported after 0. With --times log, the first is at most "
    "tmax/steps.",
)
@click.option(
    "--tmax", default=1.0, help="The longest lag (for VRR in units of Tc, for a cluster in Myr)."
)
@times_option
@click.option("--steady", is_flag=True, help="Discard the start, and measure the steady state.")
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
    "--duration",
    type=float,
    help="In equilibrium or with --steady: the length of a realisation that is measured.  "
    "[default: 2 tmax; with --steady, set by the model]",
)
@run_options
def simulate(**options: Any) -> int:
    """Measure correlations, or means and covariances, in an ensemble of simulations."""
    from vrr_tn.results.checkpoint import free_name
    from vrr_tn.results.tables import summary
    from vrr_tn.simulation import run

    if options["out"] is None and not options["resume"]:
        options["out"] = free_name(f"{Path(options['model']).stem}-simulation")
    result = run.simulate(**given(options))
    if result.status != "complete":
        return NO_ANSWER
    click.echo(summary(result))
    return 0


@commands.command()
@click.option("--model", required=True, metavar="FILE", help="A cluster file.")
@click.option("--lint", type=int, help="The highest interacting multipole.  [default: 4]")
@table_options
@json_option
def timescales(as_json: bool, **options: Any) -> None:
    """Print a cluster's coherence times in Myr."""
    from vrr_tn.results.export import timescales as estimate

    report = estimate(**given(options))
    _print(report, as_json)


@commands.command("half-lives")
@click.argument("file")
@table_options
def half_lives(file: str, out: str | None, overwrite: bool) -> None:
    """Write a result's half-lives as a table: to --out, or else as CSV to standard output."""
    from vrr_tn.results import export
    from vrr_tn.spreadsheets import table_text

    table = export.half_lives(file, out=out, overwrite=overwrite)
    if out is None:
        click.echo(table_text(table, ecsv=False), nl=False)


@commands.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE FILE…")
@click.option(
    "--triangle", multiple=True, metavar="A,B,C", help="A triangle to compare; repeatable."
)
@click.option("--mode", multiple=True, metavar="A[,B…]", help=f"Modes to compare; {_MODE_HELP}")
@json_option
def compare(
    files: tuple[str, ...], triangle: tuple[str, ...], mode: tuple[str, ...], as_json: bool
) -> int:
    """Compare each later result with the first.

    For closures of several orders, also print the spread between the two highest.
    """
    from vrr_tn.results import compare as results

    report = results.compare(*files, triangles=_split_triangles(triangle), modes=mode or None)
    for warning in report["warnings"]:
        log.warning("Warning: %s", printable(warning))
    spreads = [report["spread"]] if report["spread"] else []
    _print(report, as_json, allow_nan=False)
    return 0 if all(part["finite"] for part in report["comparisons"] + spreads) else NO_ANSWER


@commands.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE…")
@click.option("--out", required=True, metavar="IMAGE", help="A .png, .pdf or .svg file.")
@click.option(
    "--kind",
    type=click.Choice(list(KINDS), case_sensitive=False),
    help="What to draw.  [default: correlation; out of equilibrium, moments]",
)
@click.option("--mode", multiple=True, metavar="A[,B…]", help=f"Modes to draw; {_MODE_HELP}")
@click.option("--triangle", multiple=True, metavar="A,B,C", help="A triangle to draw; repeatable.")
@click.option("--spins", help="The vertex's three spins.  [default: ++-]")
@click.option("--time", multiple=True, type=float, help="A time to draw at; repeatable.")
@click.option("--label", multiple=True, help="A name in the figure, once for each file.")
def plot(
    files: tuple[str, ...],
    out: str,
    kind: Kind | None,
    mode: tuple[str, ...],
    triangle: tuple[str, ...],
    spins: str | None,
    time: tuple[float, ...],
    label: tuple[str, ...],
) -> int:
    """Draw results. Differences are taken from the first."""
    from vrr_tn.plots.plot import plot as draw

    draw(
        *files,
        kind=kind,
        modes=mode or None,
        triangles=_split_triangles(triangle),
        spins=spins,
        times=time or None,
        labels=label or None,
        out=out,
    )
    log.info("Wrote %s.", printable(out))
    return 0


@commands.group()
def diagram() -> None:
    """List, copy, generate, check and draw diagram files, and print their formulas."""


@diagram.command("list")
def list_shipped() -> int:
    """List the shipped diagram files."""
    from vrr_tn.diagram.files import shipped_closures

    for name, summary in shipped_closures().items():
        click.echo(f"{name:<12} {summary}")
    return 0


@diagram.command()
@click.argument("name_or_file")
@json_option
def check(name_or_file: str, as_json: bool) -> int:
    """List a closure's terms, say to which order it is exact, and what the next one lacks."""
    from vrr_tn.diagram.exactness import check_closure

    report = check_closure(name_or_file)
    _print(report, as_json)
    return 0


@diagram.command()
@click.option("--loops", type=int, required=True, help=f"From 1 to {limits.LOOPS}.")
@click.option("--out", metavar="FILE", help="The file to write.  [default: standard output]")
@click.option("--overwrite", is_flag=True, help="Replace --out if it exists.")
def generate(loops: int, out: str | None, overwrite: bool) -> int:
    """Write the closure that has every term of Γ up to a number of loops."""
    from vrr_tn.workbench.closures import generate_closure

    text = generate_closure(loops, out, overwrite=overwrite)
    if out is None:
        click.echo(text, nl=False)
    else:
        log.info("Wrote %s.", printable(out))
    return 0


@diagram.command()
@click.argument("name_or_file")
@click.option("--latex", is_flag=True, help="Print LaTeX, for the package amsmath.")
def formula(name_or_file: str, latex: bool) -> int:
    """Print each term's formula on the sphere, with its 6j and 9j symbols."""
    from vrr_tn.workbench import formulas

    terms = formulas.formula(name_or_file)
    for line in formulas.CONVENTIONS.splitlines():
        click.echo(f"% {line}" if latex else line)
    for term in terms:
        click.echo(f"\n{term.latex if latex else term.text}")
    return 0


@diagram.command()
@click.argument("name_or_file")
@click.option("--out", metavar="IMAGE", required=True, help="A .png, .pdf or .svg file.")
def draw(name_or_file: str, out: str) -> int:
    """Draw a closure's equations as Feynman diagrams."""
    from vrr_tn.plots import draw as drawing

    drawing.draw(name_or_file, out=out)
    log.info("Wrote %s.", out)
    return 0


@diagram.command()
@click.argument("name")
@click.argument("folder")
def copy(name: str, folder: str) -> int:
    """Copy a shipped file, with all that it includes, to edit. Replaces nothing."""
    from vrr_tn.diagram.files import copy_closure

    paths = copy_closure(name, folder)
    for path in paths:
        click.echo(path)
    log.info("Edit them, then run: vrr-tn solve --closure %s", shlex.quote(str(paths[0])))
    return 0


@commands.command()
@model_options
@click.option("--order", default=6, help="The highest power of t.")
@click.option("--closure", help=f"Also find this closure's moments. {CLOSURE_HELP}")
@json_option
def moments(as_json: bool, **options: Any) -> None:
    """Print the exact Taylor series of C for an undamped model."""
    from vrr_tn.workbench.moments import exact_moments

    report = exact_moments(**given(options))
    _print(report, as_json)


@commands.command("check-model")
@model_options
@click.option("--closure", default="one_loop", help=CLOSURE_HELP)
def check_model(model: str, closure: str, **options: Any) -> None:
    """Check a model, and compare each compiled diagram with its plain dense sum."""
    from vrr_tn.models.select import select_model
    from vrr_tn.models.shipped import is_equations
    from vrr_tn.workbench.checking import checked_diagrams

    if is_equations(chosen := select_model(model, options)):
        click.echo(chosen.describe())
    for row in checked_diagrams(chosen, closure, {}):
        difference = row["difference"]
        outcome = "both vanish" if difference is None else f"they agree to {difference:.1e}"
        click.echo(f"{row['name']}: on the first {row['multiplets']} multiplets, {outcome}")
    click.echo("The model passes.")


def _print(report: dict[str, Any], as_json: bool, **options: Any) -> None:
    click.echo(json.dumps(report, indent=2, **options) if as_json else str(report))


def _split_sweep(text: str) -> tuple[str, list[int]]:
    name, _, values = text.partition("=")
    try:
        return name.strip(), [int(value) for value in values.split(",")]
    except ValueError:
        raise InputError(f"--sweep cannot be {text!r}. Write it as in lmax=4,8,12.") from None


def _split_triangles(texts: tuple[str, ...]) -> list[list[str]] | None:
    """Split the values of --triangle, or return None if there is none."""
    from vrr_tn.models.triangles import split_legs

    triangles = [split_legs(text) for text in texts]
    for text, legs in zip(texts, triangles, strict=True):
        if len(legs) != 3 or not all(legs):
            raise InputError(f"--triangle cannot be {text!r}. Give three modes, such as 2,3,2.")
    return triangles or None
