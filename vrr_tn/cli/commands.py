"""The commands, and how their errors end. They import numerical modules only when they run."""

import logging
from collections.abc import Sequence

import click

from vrr_tn._version import __version__
from vrr_tn.cli import compare, cost, diagram, plot, simulate, solve, timescales, workbench
from vrr_tn.cli.progress import show_progress
from vrr_tn.cli.spelling import spelled_out
from vrr_tn.cli.statuses import BAD_INPUT
from vrr_tn.errors import InputError
from vrr_tn.keywords import as_command
from vrr_tn.runtime.interrupts import Interrupts

log = logging.getLogger("vrr_tn")


class _Commands(click.Group):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] in diagram.diagram.commands:
            ctx.fail(f"No such command '{args[0]}'. Did you mean 'diagram {args[0]}'?")
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    commands=[
        solve.solve,
        cost.cost,
        simulate.simulate,
        timescales.timescales,
        compare.compare,
        plot.plot,
        diagram.diagram,
        workbench.moments,
        workbench.check_model,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="vrr-tn")
@click.pass_obj
def commands(interrupts: Interrupts) -> None:
    """Statistical closures of quadratic models, from diagram files."""
    interrupts.watch()


def run(arguments: Sequence[str] | None, interrupts: Interrupts) -> int:
    with as_command(), spelled_out(), show_progress():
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
