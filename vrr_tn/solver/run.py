"""`solve`: from options to a result."""

import logging
import os
from typing import Any

from vrr_tn.compiler.plan import Plan
from vrr_tn.keywords import option
from vrr_tn.models.select import ModelSource
from vrr_tn.models.sphere import SphereModel
from vrr_tn.results.checkpoint import Output, Saver, peek
from vrr_tn.results.result import Result
from vrr_tn.runtime.memory import budget
from vrr_tn.runtime.workers import thread_count
from vrr_tn.solver import grids
from vrr_tn.solver import resume as resuming
from vrr_tn.solver.batches import Batches, batches_of
from vrr_tn.solver.climb import Climb, failure, warn_if_unphysical
from vrr_tn.solver.machine import Machine, open_machine
from vrr_tn.solver.memory import require
from vrr_tn.solver.record import Recorder
from vrr_tn.solver.request import understand
from vrr_tn.solver.screen import screen
from vrr_tn.solver.screening.choose import Screening
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.two_time.record import TwoTimeRecorder

log = logging.getLogger("vrr_tn")


def solve(
    model: ModelSource = "vrr",
    *,
    closure: str | os.PathLike[str] = "one_loop",
    tmax: float = 1.0,
    accuracy: float | None = None,
    steps: int | None = None,
    upto: int | None = None,
    screen: float | None = None,
    triangles: Any = None,
    scheme: str = "causal",
    init: str = "gaussian",
    tol: float | None = None,
    iterations: int | None = None,
    threads: int | None = None,
    memory: str | int | float | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **model_options: Any,
) -> Result:
    """Solve a closure, as `vrr-tn solve` does. The model's options, such as `lmax`, come last.

    `upto` reports the modes up to that one, and carries as many more as `accuracy` calls for.
    `screen` drops blocks as long as C moves by less than that, but keeps `triangles`, such as
    [(3, 3, 3)], with what their skewness needs.

    Nothing is written unless `out` is given. A run that fails to converge does not raise: it logs
    a warning, and its result's `status` says so.
    """
    options = {"scheme": scheme, "tmax": tmax, "steps": steps, "accuracy": accuracy, "init": init}
    options |= {"tol": tol, "iterations": iterations, "upto": upto, "screen": screen}
    threads, allowed = thread_count(threads), budget(memory)
    held = peek(out) if resume else None
    settings, plan = understand(
        model, closure, triangles, options, model_options, hard_cut=resuming.has_hard_cut(held)
    )
    described, further = settings.attributes(plan), resuming.goes_further(held, settings)
    attributes = described | (resuming.as_it_ran(held, settings) if held and further else {})
    output = Output(out, attributes, resume=resume, overwrite=overwrite, held=held)
    if held and not further and _is_final(held):
        log.info("%s holds the finished run.", output.path)
        failed = held.status in ("diverged", "not_converged")
        if failed and "batches" in held.attributes:
            log.warning("Some of its batches of tracers ended as %s.", held.status)
        elif failed:
            when = held.t[-1] + held.t[1] if held.t[-1] < settings.tmax else None
            log.warning(failure(held.status, settings, when))
        warn_if_unphysical(held)
        return held
    checkpoint = held if held and not further and resuming.is_unfinished(held) else None
    batches = batches_of(plan, settings)
    stationary = settings.scheme.is_stationary
    anew = "The file keeps no vertex" if batches or not stationary else ""
    anew = (
        anew
        or f"Which blocks matter depends on {option('tmax')} and {option('memory')}"
        * settings.screens
    )
    if held and not checkpoint and anew:
        log.info("%s, so this run starts anew.", anew)
    shorter = held if further and not anew else None
    with open_machine(threads, allowed, scheduler) as machine:

        def solve_one(plan: Plan, saver: Saver, checkpoint: Result | None) -> Result:
            if not settings.screens:
                # A sketch refuses a hopeless run before triads are listed, or all terms compiled.
                steps = grids.first_answer(grids.ladder(plan, settings, rate=0.0))
                size = machine.footprint(plan, steps, settings.tmax, marches=settings.marches)
                require(size, roughly=True)
            plan = plan.variant(sketch=False) if plan.sketched else plan
            screening = _screening(plan, settings, machine, checkpoint)
            kind = Recorder if stationary else TwoTimeRecorder
            recorder = kind(plan, settings, screening, described)
            return Climb(recorder, machine, saver, checkpoint, shorter).finish()

        if batches:
            return Batches(plan, batches, output).finish(solve_one, checkpoint)
        return solve_one(plan, output, checkpoint)


def _is_final(held: Result) -> bool:
    """A cut that fell short may converge this time, with more memory."""
    return not resuming.is_unfinished(held) and held.attributes.get("shortfall", "none") == "none"


def _screening(
    plan: Plan, settings: Settings, machine: Machine, checkpoint: Result | None
) -> Screening | None:
    if not settings.screens:
        return None
    if checkpoint:
        return resuming.stored_screening(checkpoint, plan, settings)
    chosen = screen(plan, settings, machine)
    blocks = chosen.plan.blocks
    log.info(
        "Carrying %d modes, and %s of their %s blocks. That moves C by at most %.1e.",
        *(blocks.count, f"{len(blocks.triads):,}", f"{blocks.unscreened():,}", chosen.error.max()),
    )
    model = chosen.plan.model
    if settings.upto and isinstance(model, SphereModel) and model.table_stops_short():
        log.warning(
            "Warning: the spectrum's table ends at l = %d, so this run takes J_l = 0 from there "
            "to l = %d. If the spectrum goes on, extend the table or give it as a function.",
            *(model.highest_multipole(), blocks.count),
        )
    if settings.screen and not settings.steps and chosen.error.max() > (settings.accuracy or 0) / 2:
        log.warning(
            f"Warning: with this {option('screen')}, the whole error may exceed "
            f"{option('accuracy')}."
        )
    return chosen
