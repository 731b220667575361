"""The `vrr-tn` command. Numerical modules are imported inside commands, to keep `--help` quick."""

import atexit
import gc
import logging
import signal
import sys
from collections.abc import Sequence
from types import FrameType

import click

from vrr_tn._version import __version__
from vrr_tn.cli import compare, cost, diagram, plot, simulate, solve
from vrr_tn.cli.progress import show_progress
from vrr_tn.errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130


@click.group(
    commands=[
        solve.solve,
        cost.cost,
        simulate.simulate,
        compare.compare,
        plot.plot,
        diagram.diagram,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="vrr-tn")
def commands() -> None:
    """Statistical closures of quadratic models, from diagram files."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    signal.signal(signal.SIGTERM, _interrupt)
    gc.set_threshold(100_000)  # importing numba sets off collections that find nothing
    atexit.register(gc.freeze)  # and so does shutting down
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Greek must not crash a legacy console
            stream.reconfigure(errors="replace")
    log = logging.getLogger("vrr_tn")
    with show_progress():
        try:
            return commands.main(arguments, prog_name="vrr-tn", standalone_mode=False) or 0
        except click.ClickException as error:
            error.show()
        except InputError as error:
            log.error("Error: %s", error)
        except MemoryError:
            log.error("Error: out of memory. Set --memory to what is free, or ask for less.")
        except (click.Abort, KeyboardInterrupt):
            log.error("Interrupted.")
            return INTERRUPTED
    return BAD_INPUT


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt
