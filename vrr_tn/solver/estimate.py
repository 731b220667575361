"""`cost`: what a closure takes, from the sizes of its blocks."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from vrr_tn import limits
from vrr_tn.compiler import report
from vrr_tn.compiler.footprint import Footprint
from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.files import ClosureSource
from vrr_tn.errors import InputError, suggests_keywords, whole_number
from vrr_tn.keywords import either, option
from vrr_tn.models.base import Model
from vrr_tn.models.select import ModelOptions, ModelSource, select_model
from vrr_tn.models.triangles import Triangles
from vrr_tn.runtime.bar import progress_bar
from vrr_tn.runtime.resources import budget, thread_count
from vrr_tn.runtime.workers import open_workers
from vrr_tn.solver import preview
from vrr_tn.solver.batches import batches_of
from vrr_tn.solver.cost_report import CostReport
from vrr_tn.solver.forecast import cycle_seconds, forecast, setup_cycles
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.memory import size_option
from vrr_tn.solver.rehearsal import rehearsed_cycle
from vrr_tn.solver.request import understand
from vrr_tn.solver.screen import screen as choose_blocks
from vrr_tn.solver.screening.probes import TooLong
from vrr_tn.solver.settings import Settings, usual_steps
from vrr_tn.solver.start import fastest_rate

#: Powers of steps and lmax in the cost of the paper's algorithms, by the number of loops.
PAPER_LAWS = {1: {"steps": 5, "lmax": 6}, 2: {"steps": 8, "lmax": 9}}
#: Cycles for a process to start, import the package and write its result.
_PROCESS_CYCLES = 1.5e9
#: Pairs of blocks that can be counted in a second or so.
_COUNTED_PAIRS = 2e6
#: Cycles for which a preview waits for screening: about half a minute.
_PATIENCE = 1e11


@suggests_keywords
def cost(
    model: ModelSource = "vrr",
    *,
    closure: ClosureSource = "one_loop",
    tmax: float = 1.0,
    accuracy: float | None = None,
    steps: int | None = None,
    upto: int | None = None,
    screen: float | None = None,
    triangles: Triangles | None = None,
    scheme: str = "causal",
    tol: float | None = None,
    iterations: int | None = None,
    threads: int | None = None,
    memory: str | float | None = None,
    sweep: Mapping[str, Sequence[int]] | None = None,
    progress: bool | None = None,
    **model_options: Unpack[ModelOptions],
) -> CostReport:
    """Say what `solve` would take with these options, as `vrr-tn cost` does.

    It mostly takes seconds. With `upto` or `screen`, it makes the coarse runs that choose the
    blocks, for up to about a minute. It also times two layers of a march, if they are quick.

    Parameters
    ----------
    model, lmax, lint, kmax, nu, coupling, length, amplitude, initial, project
        The model, as for `solve`.
    closure, tmax, accuracy, steps, upto, screen, triangles, scheme, tol, iterations
        The run, as for `solve`.
    threads, memory, progress
        As for `solve`.
    sweep
        Other sizes to tabulate, as in {"lmax": [4, 8], "steps": [20, 40]}. `plot` draws them.

    Returns
    -------
    dict
        It prints as the command's report. `flops`, `peak_bytes` and `seconds` are for one
        iteration of every layer of one grid. Under `run` they are for the whole run.

    Examples
    --------
    >>> report = vrr_tn.cost(closure="one_loop", lmax=4, steps=10)
    >>> report["run"]["fits"], [diagram["name"] for diagram in report["diagrams"]]
    (True, ['bubble', 'triangle'])
    """
    began = time.perf_counter()
    options = {"scheme": scheme, "tmax": tmax, "steps": steps, "accuracy": accuracy, "tol": tol}
    options |= {"iterations": iterations, "upto": upto, "screen": screen}
    threads, allowed = thread_count(threads), budget(memory)
    with progress_bar("Counting", progress):
        settings, plan = understand(
            model, closure, triangles, options, model_options, hard_cut=bool(sweep)
        )

        def at_cut(name: str, cut: int) -> Model:
            if isinstance(model, Model):
                end = model.further_settings()[name]
                raise InputError(f"This model ends at {name} {end}. Build it to the sweep's end.")
            return select_model(model, {**model_options, name: cut})

        return _estimate(plan, settings, sweep, at_cut, threads, allowed, began)


def _estimate(
    plan: Plan,
    settings: Settings,
    sweep: Mapping[str, Sequence[int]] | None,
    at_cut: Callable[[str, int], Model],
    threads: int,
    allowed: int,
    began: float,
) -> CostReport:
    """`at_cut` builds the model for a sweep beyond its cut. The call `began` at that time."""
    cut_name, batches = size_option(plan.model), batches_of(plan, settings)
    if batches:  # they cost about the same each
        plan = plan.variant(model=batches[0])
    sweep = _checked(sweep or {}, cut_name, settings)
    with open_workers(threads) as workers:
        machine, screening = Machine(workers, threads, allowed, _COUNTED_PAIRS), None
        if settings.screens:
            try:
                screening = choose_blocks(plan, settings, machine, _PATIENCE)
                plan = screening.plan
            except TooLong as refusal:  # the blocks of that probe stand in for the run's
                plan = plan.variant(model=refusal.plan.model, kept=refusal.plan.blocks.kept)
        guessed = settings.screens and not screening
        rate, spent = fastest_rate(plan, settings.upto), time.perf_counter() - began
        marches, usual = settings.marches, usual_steps(settings.scheme, settings.tmax)
        size = machine.footprint(plan, settings.steps or usual, settings.tmax, marches=marches)
        cycle, rungs = cycle_seconds(), preview.likely_grids(size, settings, rate)
        sizes = [size if rung == size.steps else replace(size, steps=rung) for rung in rungs]
        spent += cycle * (_PROCESS_CYCLES + setup_cycles(sizes[-1]))
        if guessed:  # the probes that were left out take at least this
            spent += cycle * _PATIENCE
        cycle = (marches and rehearsed_cycle(sizes[-1], machine)) or cycle
    run = preview.whole_run(sizes, settings, rate, cycle, spent)
    run |= {"blocks_guessed": guessed, "shortfall": screening and (screening.shortfall or None)}
    run["batches"] = max(1, len(batches))
    run |= {name: run[name] * run["batches"] for name in ("flops", "seconds")}
    if settings.screens or not settings.scheme.is_stationary:  # the usual grid may be far finer
        size = sizes[-1]
    if screening:
        run["peak_bytes"] = max(run["peak_bytes"], round(screening.peak_bytes))
    wide = size
    if cut_name in sweep and max(sweep[cut_name]) > size.cut:
        widest = at_cut(cut_name, max(sweep[cut_name]))
        wider = Plan(plan.closure, widest, plan.scheme, sketch=True)
        first = batches_of(wider, settings)[:1]
        wide = replace(size, plan=wider.variant(model=first[0]) if first else wider)
    figures = forecast(size, cycle)
    figures["extrapolated"] |= guessed
    return CostReport(
        closure=plan.closure.name,
        model=plan.model.name,
        size_name=cut_name or "modes",
        scheme=settings.scheme.name,
        threads=threads,
        budget_bytes=allowed,
        **figures,
        blocks_kept=len(plan.blocks.triads) if settings.screens else None,
        run=run,
        diagrams=[
            report.diagram_report(diagram, size, cycle)
            for diagram in plan.closure.diagrams
            if any(piece.diagram is diagram for piece in plan.pieces)
        ],
        sweeps={name: _sweep(wide, cycle, name, values) for name, values in sweep.items()},
    )


def _checked(
    sweep: Mapping[str, Sequence[int]], cut_name: str | None, settings: Settings
) -> dict[str, list[int]]:
    if not isinstance(sweep, Mapping):
        raise InputError(f"The sweep cannot be {sweep!r}. Give one like {{'steps': [10, 20]}}.")
    known = ["steps", *([cut_name] if cut_name and not settings.screens else [])]
    for name, values in sweep.items():
        if name not in known:
            raise InputError(
                f"{option('sweep')} cannot vary {name!r} here. Vary {' or '.join(known)}."
            )
        if np.ndim(values) != 1 or not 1 <= len(values) <= limits.SWEPT_VALUES:
            example = either(command=f"{name}=4,8,12", python=f"{{'{name}': [4, 8, 12]}}")
            raise InputError(
                f"{_swept(name)} takes from 1 to {limits.SWEPT_VALUES} values, as in {example}."
            )
    return {
        name: sorted({whole_number(_swept(name), value, 2, limits.STEPS) for value in values})
        for name, values in sweep.items()
    }


def _swept(name: str) -> str:
    return either(command=f"--sweep {name}", python=f"sweep['{name}']")


def _sweep(size: Footprint, cycle: float, name: str, values: list[int]) -> list[dict[str, Any]]:
    """`paper_law` is the first row's flops, grown as the paper's algorithm would grow them."""
    sizes = [
        replace(size, steps=value) if name == "steps" else replace(size, cut=value)
        for value in values
    ]
    rows = [forecast(other, cycle) for other in sizes]
    loops = max(d.loops - d.is_self_energy for d in size.plan.closure.diagrams)
    power = PAPER_LAWS.get(loops, {}).get(name)
    for value, row in zip(values, rows, strict=True):
        row["paper_power"] = power
        row["paper_law"] = power and rows[0]["flops"] * (value / values[0]) ** power
    return rows
