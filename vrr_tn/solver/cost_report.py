"""The report of `cost` as text."""

import textwrap
from typing import Any

from vrr_tn.errors import printable
from vrr_tn.reports import Report, aligned, duration, where_all_are
from vrr_tn.runtime.resources import format_bytes

Entry = dict[str, Any]

#: The costliest few fit on a screen. The rest are in the dict.
_TERMS_SHOWN = 3


class CostReport(Report):
    def __str__(self) -> str:
        return _describe(self)


def _describe(report: Entry) -> str:
    size = report["size_name"]
    title = (
        f"{report['closure']} for {report['model']}: {size} {report['size']}, "
        f"{report['steps']} steps, {report['scheme']} scheme"
    )
    if report["blocks_kept"] is not None:
        title += f", screened to {report['blocks_kept']:,} blocks"
    parts = [printable(title), *(_diagram(diagram, size) for diagram in report["diagrams"])]
    rest = report["flops"] - sum(diagram["flops"] for diagram in report["diagrams"])
    parts.append(f"The rest (ΓG and ΓGG, repeated diagrams, Dyson's equation): {rest:.2e} flops")
    parts += [_sweep(name, rows) for name, rows in report["sweeps"].items()]
    run = report["run"]
    batches = f"in {run['batches']} batches of tracers, " * (run["batches"] > 1)
    levels = f" in each of {run['levels']} levels" * (run["levels"] > 1)
    verdict = "fits in" if run["fits"] else "does not fit in"
    parts.append(
        f"One iteration on {report['steps']} steps: {report['flops']:.2e} flops, about "
        f"{duration(report['seconds'])} on {report['threads']} thread(s) of this machine.\n"
        f"The whole run, {batches}on {', '.join(map(str, run['grids']))} steps{levels}: "
        f"{run['flops']:.2e} flops, "
        f"about {duration(run['seconds'])}.\nPeak memory: about "
        f"{format_bytes(run['peak_bytes'])}, which {verdict} "
        f"{format_bytes(report['budget_bytes'])}."
        + _doubts(report)
        + "\nRuns of the bare closure chose these grids. This one may need finer ones."
        * run["tried"]
    )
    return "\n\n".join(parts)


def _doubts(report: Entry) -> str:
    run = report["run"]
    if run["blocks_guessed"]:
        return (
            "\nScreening takes too long to try here, so the cut and the blocks are a guess."
            "\nThe run may take several times more or less than this, in time and in memory."
        )
    doubts = "\nThese figures are in part extrapolated." * report["extrapolated"]
    if run["shortfall"]:
        doubts += f"\nThe run will not converge in its cut or its blocks: {run['shortfall']}."
    return doubts


def _diagram(diagram: Entry, size: str) -> str:
    laws = {
        order: f"steps^{powers['steps']} {size}^{powers['size']}"
        for order, powers in diagram["scaling"].items()
    }
    terms = sorted(diagram["terms"], key=lambda term: -sum(s["flops"] for s in term["steps"]))
    lines = [
        f"scaling: {laws['naive']} as one sum, {laws['optimised']} optimised for large sizes",
        f"cost: {diagram['flops']:.2e} flops, {duration(diagram['seconds'])}, "
        f"{format_bytes(diagram['peak_bytes'])} of working memory",
    ]
    for n, term in enumerate(terms[:_TERMS_SHOWN], 1):
        lines.append(
            f"orientation {n} of {diagram['orientations']}, with the factor {term['weight']:.4g}"
        )
        lines.append(textwrap.indent(_term(term, size), "  "))
    if len(terms) > _TERMS_SHOWN:
        lines.append(f"… and {len(terms) - _TERMS_SHOWN} more; {where_all_are()}")
    if diagram["orientations"] > len(terms):
        lines.append(f"the cost is extrapolated from {len(terms)} of the orientations")
    part = "Σ" if diagram["term_of"] == "self_energy" else "Γ"
    heading = printable(f"{diagram['name']}: a {diagram['loops']}-loop term of {part}")
    return f"{heading}\n{textwrap.indent(chr(10).join(lines), '  ')}"


def _term(term: Entry, size: str) -> str:
    rows = [["step", "multiplies", "times", "blocks", "products", "flops"]]
    for n, step in enumerate(term["steps"], 1):
        counts = (_count(step[name]) for name in ("times", "blocks", "products"))
        flops = f"{step['flops']:.2e}" if step["times"] else "once"
        rows.append([f"#{n}", " × ".join(step["operands"]), *counts, flops])
    lines = [printable(f"angular factor: {term['angular_factor']}"), aligned(rows, left=2)]
    if term["domain"] == "frequency":
        lines.append("runs in frequency space, which is quicker at this size")
    if term["extrapolated_from"]:
        lines.append(f"block counts extrapolated from {size} {term['extrapolated_from']}")
    return "\n".join(lines)


def _sweep(name: str, sweep: list[Entry]) -> str:
    power = sweep[0]["paper_power"]
    rows = [[name, "flops", "time", "memory", f"paper's law, {name}^{power}" if power else "", ""]]
    rows += [
        [
            str(row["steps" if name == "steps" else "size"]),
            f"{row['flops']:.2e}",
            duration(row["seconds"]),
            format_bytes(row["peak_bytes"]),
            f"{row['paper_law']:.2e}" if power else "",
            "extrapolated" * row["extrapolated"],
        ]
        for row in sweep
    ]
    return aligned(rows)


def _count(number: int) -> str:
    return f"{number:,}" if number < 1e10 else f"{number:.1e}"
