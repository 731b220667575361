"""`vrr-tn plot`."""

import logging

import click

from vrr_tn.cli.compare import MODE_HELP, split_triangles
from vrr_tn.errors import printable
from vrr_tn.plots.kinds import KINDS, Kind

log = logging.getLogger("vrr_tn")


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE…")
@click.option("--out", required=True, metavar="IMAGE", help="A .png, .pdf or .svg file.")
@click.option(
    "--kind",
    type=click.Choice(list(KINDS), case_sensitive=False),
    help="What to draw.  [default: correlation; out of equilibrium, moments]",
)
@click.option("--mode", multiple=True, metavar="A[,B…]", help=f"Modes to draw; {MODE_HELP}")
@click.option("--triangle", multiple=True, metavar="A,B,C", help="A triangle to draw; repeatable.")
@click.option("--spins", help="The vertex's three spins.  [default: ++-]")
@click.option("--time", multiple=True, type=float, help="A time of the spectrum; repeatable.")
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
        triangles=split_triangles(triangle),
        spins=spins,
        times=time or None,
        labels=label or None,
        out=out,
    )
    log.info("Wrote %s.", printable(out))
    return 0
