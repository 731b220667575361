"""`cost`: the work, time and memory of a run, from the sizes of its blocks."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.compiler.footprint import Footprint
from vrr_tn.compiler.plan import Plan
from vrr_tn.compiler.report import diagram_report
from vrr_tn.diagram.files import ClosureSource
from vrr_tn.equations import regime_of
from vrr_tn.errors import InputError, suggests_keywords, whole_number
from vrr_tn.keywords import either, option
from vrr_tn.models.base import Model
from vrr_tn.models.select import ModelOptions, ModelSource, select_model
from vrr_tn.models.triangles import Triangles
from vrr_tn.runtime.bar import progress_bar
from vrr_tn.runtime.blas import one_blas_thread
from vrr_tn.runtime.resources import budget, thread_count
from vrr_tn.runtime.workers import open_workers
from vrr_tn.solver.batches import batches_of
from vrr_tn.solver.cost_report import CostReport
from vrr_tn.solver.driver import march
from vrr_tn.solver.iteration import Stop, Update
from vrr_tn.solver.layout import laid_out
from vrr_tn.solver.machine import (
    QUICKLY_COUNTED,
    DoesNotFit,
    Machine,
    cycle_seconds,
    iteration_cycles,
    iteration_flops,
    setup_cycles,
    size_option,
)
from vrr_tn.solver.record import Recorder
from vrr_tn.solver.refinement import choose_grids
from vrr_tn.solver.screening.choose import choose_blocks
from vrr_tn.solver.screening.probes import TooLong
from vrr_tn.solver.settings import Settings, plan_run, usual_steps, without_idle_loops
from vrr_tn.solver.state import Progress, State
from vrr_tn.time.extrapolation import GRIDS
from vrr_tn.time.grid import TimeGrid

#: Powers of steps and lmax in the cost of the paper's algorithms, by the number of loops.
PAPER_LAWS = {1: {"steps": 5, "lmax": 6}, 2: {"steps": 8, "lmax": 9}}
#: Cycles for a process to start, import the package and write its result.
_PROCESS_CYCLES = 1.5e9
#: Cycles for which `cost` waits for screening: about half a minute.
_PATIENCE = 1e11
#: Sweeps that the paper's scheme takes to converge, where it does.
_USUAL_SWEEPS = 25
#: A fit to 25 marches of VRR and KPZ, in terms of h, the step in decay times of the fastest mode
#: that is still alive. The first guess at a layer is off by h to this power, and each iteration
#: multiplies that by c h; with inner iterations, by the second c.
_GUESS_POWER, _CONTRACTION, _WITH_INNER = 4.5, 0.7, 3e-3
#: A mode stays alive for so many of its decay times.
_LIFETIME = 3.4
#: A march's time over that of its evaluations: guesses, acceleration and checkpoints.
_OVERHEAD = 1.15
#: The largest factor that an iteration is taken to leave of an error, however long the step.
_SLOWEST = 0.5
#: The least h, so that a model with no couplings divides by no zero.
_LEAST_STEP = 1e-6
#: The layers that are timed, as shares of the grid. Half of a march's work lies between them.
_LAYERS = (0.6, 0.9)
#: The most cycles for the tables and for a layer, and the most bytes, that such a timing may take.
_MOST_SETUP, _MOST_LAYER, _MOST_BYTES = 1.5e10, 8e9, 1.5e9
#: A run of fewer cycles for each iteration is over before its timing would be.
_TRIVIAL = 1e8
#: The cycles of a layer's Python, and the most for an iteration of all the bare runs together.
_LAYER, _MOST_TRIED = 3e6, 5e9
#: Steps below which a layer says little about those of a fine grid.
_FEWEST_STEPS = 8


@suggests_keywords
def cost(
    model: ModelSource = "vrr",
    *,
    closure: ClosureSource = "one_loop",
    tmax: float = 1.0,
    accuracy: float | None = None,
    steps: int | None = None,
    times: str = "even",
    steady: bool = False,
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
    closure, tmax, accuracy, steps, times, steady, upto, screen, triangles, scheme, tol, iterations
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
    options |= {
        "iterations": iterations,
        "upto": upto,
        "screen": screen,
        "times": times,
        "steady": steady,
    }
    threads, allowed = thread_count(threads), budget(memory)
    with progress_bar("Counting", progress), one_blas_thread():
        settings, plan = plan_run(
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
    """The report. `at_cut` builds the model for a wider sweep. The call `began` then."""
    cut_name, batches = size_option(plan.model), batches_of(plan, settings)
    if batches:  # they cost about the same each
        plan = plan.variant(model=batches[0])
    sweep = _checked(sweep or {}, cut_name, settings)
    with open_workers(threads) as workers:
        machine, screening = (
            Machine(workers, threads, allowed, QUICKLY_COUNTED, settings.rounds),
            None,
        )
        plan = without_idle_loops(plan)
        if plan.scheme.is_steady:
            settings = laid_out(plan, settings, machine, plan.undressed())
        elif plan.blocks.are_few:
            with suppress(DoesNotFit):  # the report says so
                settings = laid_out(plan, settings, machine, plan.undressed())
        if settings.screens:
            try:
                screening = choose_blocks(plan, settings, machine, _PATIENCE)
                plan = screening.plan
            except TooLong as refusal:  # the blocks of that probe stand in for the run's
                plan = plan.variant(model=refusal.plan.model, kept=refusal.plan.blocks.kept)
        guessed = settings.screens and not screening
        regime = regime_of(plan)
        rate, spent = regime.fastest_rate(settings.upto), time.perf_counter() - began
        marches, usual = settings.marches, usual_steps(settings.scheme, settings.tmax)
        size = machine.footprint(plan, settings.grid(settings.steps or usual), marches=marches)
        cycle, grids = cycle_seconds(), choose_grids(regime, settings, rate=rate)
        likely = regime.likely_steps(settings.tmax, settings.accuracy or 1, rate)
        if tried := likely is None and len(grids) > 1 and marches:
            likely = _tried_steps(plan, settings, grids, machine)
        grids = grids[
            : GRIDS
            + sum(marches and own.steps + 1 / 2 < (likely or 0) for own in grids if not own.nested)
        ]
        sizes = [size if grid == size.grid else replace(size, grid=grid) for grid in grids]
        spent += cycle * (_PROCESS_CYCLES + setup_cycles(sizes[-1]))
        if guessed:  # the probes that were left out take at least this
            spent += cycle * _PATIENCE
        cycle = (
            marches
            and not guessed
            and _timed_cycle(sizes[-1].on_level(grids[-1].level(0)), machine)
        ) or cycle
    run = _whole_run(sizes, settings, rate, cycle, spent)
    run |= {"blocks_guessed": guessed, "shortfall": screening and (screening.shortfall or None)}
    run |= {"batches": max(1, len(batches)), "tried": tried}
    run |= {name: run[name] * run["batches"] for name in ("flops", "seconds")}
    if (
        settings.screens or grids[0].nested or settings.scheme.needs_response
    ):  # the usual grid may be far finer
        size = sizes[-1]
    if screening:
        run["peak_bytes"] = max(run["peak_bytes"], round(screening.peak_bytes))
    wide = size
    if cut_name in sweep and max(sweep[cut_name]) > size.cut:
        widest = at_cut(cut_name, max(sweep[cut_name]))
        wider = Plan(plan.closure, widest, plan.scheme, sketch=True)
        first = batches_of(wider, settings)[:1]
        wide = replace(size, plan=wider.variant(model=first[0]) if first else wider)
    figures = _one_iteration(size, cycle)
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
            diagram_report(diagram, size, cycle)
            for diagram in plan.closure.diagrams
            if any(piece.diagram is diagram for piece in plan.pieces)
        ],
        sweeps={name: _sweep(wide, cycle, name, values) for name, values in sweep.items()},
    )


def _tried_steps(plan: Plan, settings: Settings, grids: list[TimeGrid], machine: Machine) -> float:
    """The steps of the coarsest of the last three grids, from runs of the bare closure.

    Once those take too long, the error is taken to fall further as the scheme's second order.
    """
    bare, spent, steps = plan.undressed(), 0.0, 0.0
    recorder, states = Recorder(bare, settings, None, {}), deque[State](maxlen=GRIDS)
    for grid in grids:
        size = machine.footprint(bare, grid)
        spent += iteration_cycles(size).sum() + _LAYER * grid.tmax / grid.dt
        if spent > _MOST_TRIED or not size.fits:
            break
        states.append(march(machine, size, Stop(settings.tol)))
        if states[-1].status != "converged":
            states.clear()
        elif len(states) == GRIDS:
            *earlier, last = states
            excess = recorder.excess(Progress(last, tuple(earlier)), settings.accuracy or 1)
            steps = states[0].steps * excess ** (1 / settings.scheme.orders[1])
            if excess <= 1:
                return states[0].steps
    return steps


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
        size.with_steps(value) if name == "steps" else replace(size, cut=value) for value in values
    ]
    rows = [_one_iteration(other, cycle) for other in sizes]
    loops = max(d.loops - d.is_self_energy for d in size.plan.closure.diagrams)
    power = PAPER_LAWS.get(loops, {}).get(name)
    for value, row in zip(values, rows, strict=True):
        row["paper_power"] = power
        row["paper_law"] = power and rows[0]["flops"] * (value / values[0]) ** power
    return rows


def _one_iteration(size: Footprint, cycle: float) -> dict[str, Any]:
    """The cost of one iteration, if a `cycle` takes so many seconds."""
    return {
        "size": size.cut,
        "steps": size.steps,
        "flops": iteration_flops(size),
        "peak_bytes": round(size.peak_bytes),
        "seconds": cycle * float(iteration_cycles(size).sum()),
        "fits": size.fits,
        "extrapolated": size.plan.sketched or not size.is_counted,
    }


def _iterations(size: Footprint, settings: Settings, rate: float) -> Floats:
    """The expected number of iterations for each layer."""
    if not settings.marches:
        count = _USUAL_SWEEPS if settings.iterations is None else settings.iterations
        return np.full(len(size.grid.layers), float(count))
    layers = np.arange(size.steps + 1)
    step = 1 / (1 / max(rate * size.grid.level(0).dt, _LEAST_STEP) + layers / _LIFETIME)
    orders = np.minimum(_GUESS_POWER, 1 + layers / 2)  # early guesses are poorer
    factor = _WITH_INNER if size.plan.fewer_loops else _CONTRACTION
    needed = np.log(step**orders / settings.tol_on(size.grid)) / -np.log(
        np.minimum(_SLOWEST, factor * step)
    )
    each = 1 + np.maximum(0, 1 / 2 + needed)  # rounding up adds a half, on average
    return np.tile(each, size.grid.level_count)


def _whole_run(
    sizes: list[Footprint], settings: Settings, rate: float, cycle: float, spent: float
) -> dict[str, Any]:
    """The cost of all grids. `spent` are the seconds for start-up, screening and tables."""
    counts = [_iterations(size, settings, rate) for size in sizes]
    cycles = [iteration_cycles(size) for size in sizes]
    passes = [float(n @ each / each.sum()) for n, each in zip(counts, cycles, strict=True)]
    work = sum(n * float(each.sum()) for n, each in zip(passes, cycles, strict=True))
    return {
        "grids": [size.steps for size in sizes],
        "levels": sizes[0].grid.level_count,
        "iterations": passes,
        "flops": sum(n * iteration_flops(size) for n, size in zip(passes, sizes, strict=True)),
        "seconds": spent + cycle * work * _OVERHEAD,
        "peak_bytes": round(sizes[-1].peak_bytes),
        "fits": sizes[-1].fits,
    }


def _timed_cycle(size: Footprint, machine: Machine) -> float | None:
    """The seconds that a cycle of the model really takes in this march, if that is quickly found.

    A grid that is too expensive is replaced by a coarser one.
    """
    if size.plan.sketched or machine.threads > thread_count(None):
        return None
    if setup_cycles(size) > _MOST_SETUP or iteration_cycles(size).sum() < _TRIVIAL:
        return None
    room = min(size.budget, _MOST_BYTES)
    while size.peak_bytes > room or iteration_cycles(size)[-1] > _MOST_LAYER:
        if size.steps < 2 * _FEWEST_STEPS:
            return None
        size = size.with_steps(size.steps // 2)
    layers = [round(share * size.steps) for share in _LAYERS]
    fields = regime_of(size.plan).start(size.grid)
    update, seconds = Update(machine.evaluator(size)), 0.0
    for layer in layers:
        window = range(layer, layer + 1)
        update.accept(range(layer), fields.part(size.grid, range(layer)))
        update.marching.guess(fields, layer, None)  # some take up earlier layers only here
        update(window, fields.part(size.grid, window))  # this loads them, so it is not timed
        began = time.perf_counter()
        update(window, fields.part(size.grid, window))
        seconds += time.perf_counter() - began
    return seconds / float(iteration_cycles(size)[layers].sum())
