"""The sweeps of `cost`."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from vrr_tn.plots import style
from vrr_tn.plots.sheet import Given, grid


def cost_figure(report: Mapping[str, Any], *, ax: Given = None) -> Figure:
    """Flops for one iteration against each size that was swept, beside the paper's law."""
    count = len(report["sweeps"])
    sheet = grid(ax, count, count, (4.2 * count, 3.6), "one for each sweep")
    for axes, (name, rows) in zip(sheet.axes, report["sweeps"].items(), strict=True):
        sizes = [row["steps" if name == "steps" else "size"] for row in rows]
        axes.loglog(
            sizes, [row["flops"] for row in rows], "o-", color=style.COLOURS[0], label="counted"
        )
        guessed = [
            (size, row["flops"])
            for size, row in zip(sizes, rows, strict=True)
            if row["extrapolated"]
        ]
        if guessed:
            hollow: dict[str, Any] = {"color": style.COLOURS[0], "markerfacecolor": "white"}
            axes.plot(*zip(*guessed, strict=True), "o", label="extrapolated", **hollow)
        if power := rows[0]["paper_power"]:
            law = f"growth as {name}$^{power}$ (Flores & Fouvry)"
            axes.plot(sizes, [row["paper_law"] for row in rows], "--", color="0.4", label=law)
        fixed = (
            f"{report['size_name']} {report['size']}"
            if name == "steps"
            else f"{report['steps']} steps"
        )
        axes.set(xlabel=f"{name} (at {fixed})", ylabel="flops for one iteration")
        axes.set_xticks(sizes, map(str, sizes))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.legend(frameon=False, fontsize="small")
        axes.set_title(style.literal(report["closure"]), fontsize=10)
    return sheet.figure
