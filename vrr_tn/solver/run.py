"""`solve`: from options to a result."""

import logging
import os
from dataclasses import replace
from typing import Any, Unpack

from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.files import ClosureSource
from vrr_tn.equations import regime_of
from vrr_tn.errors import InputError, suggests_keywords
from vrr_tn.keywords import option
from vrr_tn.models.select import ModelOptions, ModelSource
from vrr_tn.models.sphere import SphereModel
from vrr_tn.models.triangles import Triangles
from vrr_tn.results.checkpoint import Output, peek
from vrr_tn.results.content import holds_grids, lost_groups
from vrr_tn.results.result import Result
from vrr_tn.runtime.bar import progress_bar
from vrr_tn.runtime.blas import one_blas_thread
from vrr_tn.runtime.resources import budget, thread_count
from vrr_tn.runtime.workers import Scheduler
from vrr_tn.solver.batches import batches_of, solve_in_batches
from vrr_tn.solver.checkpoint import is_unfinished, stored_screening
from vrr_tn.solver.layout import laid_out
from vrr_tn.solver.machine import DoesNotFit, Machine, open_machine, require
from vrr_tn.solver.record import Recorder
from vrr_tn.solver.refinement import Refinement, failure_message, first_answer, warn_if_unphysical
from vrr_tn.solver.screening.choose import choose_blocks
from vrr_tn.solver.settings import Settings, plan_run, without_idle_loops
from vrr_tn.solver.state import Progress, Screening
from vrr_tn.solver.steady import NoSteadyState

log = logging.getLogger("vrr_tn")


@suggests_keywords
def solve(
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
    init: str = "gaussian",
    tol: float | None = None,
    iterations: int | None = None,
    threads: int | None = None,
    memory: str | float | None = None,
    scheduler: Scheduler = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    **model_options: Unpack[ModelOptions],
) -> Result:
    """Solve a closure for a model, as `vrr-tn solve` does.

    Times are in the model's unit: the coherence time Tc for VRR, and Myr for a cluster.
    An interrupt stops the run. If `out` is given, the run is saved there first.

    Parameters
    ----------
    model
        "vrr", "kpz", the path of a model or cluster file, a `Model`, or the couplings γ as an
        array over [mode, mode, mode].
    closure
        A shipped name such as "bare" or "two_loop", the path of a diagram file, or a `Closure`.
    tmax
        The longest lag. Out of equilibrium, the last time. For a cluster, it may be a Quantity.
    accuracy
        The error in C(t)/C(0) to reach, by extrapolation from several grids. The default is 1e-3.
    steps
        Use one grid of so many steps in place of that. The result then has no error of the step.
    times
        "even", or "log" to report at times whose spacing grows with t, which shows every decay.
    steady
        Find the steady state of a model that is out of equilibrium, and report lags up to `tmax`.
    upto
        Report the modes up to this one, and carry as many more as `accuracy` calls for. With no
        `lmax`, `steps` or `iterations`, the default is 7 for VRR and 2 for a cluster.
    screen
        Drop blocks of the vertex, as long as C moves by less than this.
    triangles
        Triples of modes, such as [(3, 3, 3)], whose skewness screening must keep right.
    scheme
        "causal", or "riemann" for the paper's. A model with an initial state takes "two_time".
    init
        The propagator from which sweeps start: "gaussian" or "bare".
    tol
        Stop when an iteration changes less. The default is 1e-6, or looser when screening.
    iterations
        Make exactly so many sweeps of one grid, as the paper does.
    threads
        The default is all cores.
    memory
        The most to use, in bytes or as text such as "8GB". The default is most of what is free.
    scheduler
        The address of a dask scheduler, or a dask client, on whose workers to run.
    out
        An HDF5 file for the checkpoints and the result. Without it, nothing is written.
    resume, overwrite
        Whether to go on from `out`, or to replace that file. A run goes on from a checkpoint, or
        from a result with an earlier `tmax`.
    progress
        Whether a call of over a second shows a bar. By default it does in a notebook and on a
        terminal.
    lmax, lint
        On the sphere and for clusters: a hard cut in l, and the highest interacting multipole.
    kmax, nu, coupling, length, amplitude, initial
        For KPZ: the highest wavenumber, the viscosity ν, the non-linearity λ, the ring's length,
        the variance D/2ν, and a start that is "flat" or "stationary". `kmax` also overrides that of
        an equation file.
    project
        For rounded or fitted couplings: whether to take the nearest that conserve.

    Returns
    -------
    Result
        A run that fails to converge does not raise. It logs a warning, and its `status` says so.

    Examples
    --------
    >>> result = vrr_tn.solve(closure="one_loop", lmax=4, steps=10)
    >>> result.status, result.correlation().shape
    ('converged', (4, 11))
    """
    options = {"scheme": scheme, "tmax": tmax, "steps": steps, "accuracy": accuracy, "init": init}
    options |= {
        "tol": tol,
        "iterations": iterations,
        "upto": upto,
        "screen": screen,
        "times": times,
        "steady": steady,
    }
    threads, allowed = thread_count(threads), budget(memory)
    with progress_bar("Preparing", progress), one_blas_thread():
        held = peek(out) if resume else None
        # A run that is given no cut resumes with the file's, as files of format 1 need.
        hard_cut = held is not None and held.attributes.get("upto") == "none"
        settings, plan = plan_run(
            model, closure, triangles, options, model_options, hard_cut=hard_cut
        )
        described, further = settings.attributes(plan), _goes_further(held, settings)
        attributes = described | (_as_it_ran(held, settings) if held and further else {})
        output = Output(out, attributes, resume=resume, overwrite=overwrite, held=held)
        if held and not further and _is_final(held):
            _tell_of_finished(held, settings, output)
            return held
        with open_machine(threads, allowed, scheduler) as machine:
            return _run(plan, settings, described, replace(machine, rounds=settings.rounds), output)


def _run(
    plan: Plan, settings: Settings, described: dict[str, Any], machine: Machine, output: Output
) -> Result:
    """Screen and solve a plan. `output` may hold its checkpoint, or a run to an earlier time."""
    held, batches = output.previous, batches_of(plan, settings)
    further = _goes_further(held, settings)
    checkpoint = held if held and not further and is_unfinished(held) else None
    why_restart = ""
    if held and not checkpoint:
        if settings.screens and not batches:
            why_restart = f"Which blocks matter depends on {option('tmax')} and {option('memory')}"
        elif batches or not (holds_grids(held) or lost_groups(held)):
            why_restart = "The file keeps no vertex"
    if why_restart:
        log.info("%s, so this run starts again.", why_restart)
    shorter = held if further and not why_restart else None

    def solve_one(plan: Plan, checkpoint: Result | None) -> Result:
        plan = without_idle_loops(plan)
        _refuse_if_hopeless(plan, settings, machine)
        plan = plan.variant(sketch=False) if plan.sketched else plan
        try:
            own = laid_out(plan, settings, machine, plan, checkpoint)
        except NoSteadyState as failure:
            return _without_an_answer(failure, plan, settings, described, output)
        recorder = Recorder(plan, own, _screening(plan, own, machine, checkpoint), described)
        return Refinement(recorder, machine, output, checkpoint, shorter).run()

    if batches:
        return solve_in_batches(plan, batches, solve_one, output, checkpoint)
    try:
        return solve_one(plan, checkpoint)
    except DoesNotFit as error:
        why = "" if settings.steps else regime_of(plan).why_fine(settings.tmax)
        raise DoesNotFit(f"{why}{error}") from None


def _refuse_if_hopeless(plan: Plan, settings: Settings, machine: Machine) -> None:
    """A sketch refuses a hopeless run before triads are listed, or all terms compiled."""
    if settings.screens and plan.scheme.is_causal:  # it never holds all blocks
        return
    grid = first_answer(regime_of(plan), settings, rate=0.0)
    if settings.screens or plan.scheme.is_steady:  # their grids are not known yet
        grid = settings.grid(min(grid.steps, plan.scheme.first_grids[0]))
    require(machine.footprint(plan, grid, marches=settings.marches), roughly=True)


def _without_an_answer(
    failure: NoSteadyState,
    plan: Plan,
    settings: Settings,
    described: dict[str, Any],
    output: Output,
) -> Result:
    log.warning("%s", failure)
    recorder = Recorder(failure.plan, settings, None, described)
    result = recorder.result(Progress(failure.state), failure.state.status, resumable=False)
    result.attributes.update(
        closure=plan.closure.name, diagrams=plan.closure.text, shortfall=str(failure)
    )
    output.save(result)
    return result


def _goes_further(held: Result | None, settings: Settings) -> bool:
    """Whether the run is a march to a later time than the file's."""
    tmax = held.attributes.get("tmax") if held else None
    return settings.marches and isinstance(tmax, float) and settings.tmax > tmax


def _as_it_ran(held: Result, settings: Settings) -> dict[str, Any]:
    """The attributes in which a run that goes further differs from the file, as they are there."""
    tmax, steps = held.attributes["tmax"], held.attributes.get("requested_steps")
    if not settings.steps or not isinstance(steps, int):
        return {"tmax": tmax}
    if not settings.grid(settings.steps).has_step_of(settings.scheme.grid(tmax, steps)):
        whole = max(steps + 1, round(steps * settings.tmax / tmax))
        raise InputError(
            f"A run goes on to a later {option('tmax')} only with the step that it had, "
            f"{tmax / steps:g}. Give {option('tmax', whole * tmax / steps)} "
            f"{option('steps', whole)}, or another {option('out')}."
        )
    return {"tmax": tmax, "requested_steps": steps}


def _tell_of_finished(held: Result, settings: Settings, output: Output) -> None:
    log.info("%s holds the finished run.", output.path)
    failed = held.status in ("diverged", "not_converged")
    if failed and "batches" in held.attributes:
        log.warning("Some of its batches of tracers ended as %s.", held.status)
    elif failed:
        when = held.t[-1] if held.t[-1] < settings.tmax else None
        log.warning(failure_message(held.status, settings, when))
    warn_if_unphysical(held)


def _is_final(held: Result) -> bool:
    """Whether a run has ended. A cut that fell short may converge this time, with more memory."""
    return not is_unfinished(held) and held.attributes.get("shortfall", "none") == "none"


def _screening(
    plan: Plan, settings: Settings, machine: Machine, checkpoint: Result | None
) -> Screening | None:
    if not settings.screens:
        return None
    if checkpoint:
        return stored_screening(checkpoint, plan, settings)
    chosen = choose_blocks(plan, settings, machine)
    blocks = chosen.plan.blocks
    log.info(
        "Carrying %d modes, and %s of their %s blocks. That moves C by at most %.1e.",
        *(
            blocks.count,
            f"{len(blocks.triads):,}",
            f"{blocks.unscreened():,}",
            chosen.largest_error,
        ),
    )
    model = chosen.plan.model
    if settings.upto and isinstance(model, SphereModel) and model.table_stops_short():
        log.warning(
            "Warning: the spectrum's table ends at l = %d, so this run takes J_l = 0 from there "
            "to l = %d. If the spectrum goes on, extend the table or give it as a function.",
            *(model.highest_multipole(), blocks.count),
        )
    if (
        settings.screen
        and not settings.steps
        and chosen.largest_error > (settings.accuracy or 0) / 2
    ):
        log.warning(
            f"Warning: with this {option('screen')}, the whole error may exceed "
            f"{option('accuracy')}."
        )
    return chosen
