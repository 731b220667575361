"""`solve`: from options to a result, over as many grids as the accuracy takes."""

import logging
import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from vrr_tn.compiler.evaluator import Evaluator
from vrr_tn.compiler.footprint import Footprint
from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.files import load_closure
from vrr_tn.errors import InputError
from vrr_tn.models.select import ModelSource, select_model
from vrr_tn.results.checkpoint import Output
from vrr_tn.results.result import Result
from vrr_tn.runtime.memory import budget
from vrr_tn.runtime.workers import Workers, open_workers, thread_count
from vrr_tn.solver import grids
from vrr_tn.solver.driver import iterate
from vrr_tn.solver.forecast import cycle_seconds, duration, forecast
from vrr_tn.solver.memory import footprint, require
from vrr_tn.solver.record import Progress, from_result, to_result
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.start import cold_start, cut_off, own_pairs, warm_start

log = logging.getLogger("vrr_tn")

_MOST_FAILURES = 3
_WARM_UP_TOL = 1e-3
_LONG_CYCLES = 2e10  # an iteration that keeps the user waiting


def solve(
    model: ModelSource = "vrr",
    *,
    closure: str | os.PathLike[str] = "one_loop",
    tmax: float = 1.0,
    accuracy: float | None = None,
    steps: int | None = None,
    scheme: str = "causal",
    init: str = "gaussian",
    tol: float = 1e-6,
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

    Nothing is written unless `out` is given. A run that fails to converge does not raise: it logs
    a warning, and its result's `status` says so.
    """
    settings = Settings.checked(scheme, tmax, steps, accuracy, init, tol, iterations)
    threads, allowed = thread_count(threads), budget(memory)
    parts = load_closure(closure), select_model(model, model_options), settings.scheme
    # A sketch refuses a hopeless run before its model's triads are listed, or all terms compiled.
    plan = Plan(*parts, sketch=True)
    require(footprint(plan, settings.steps or 20, threads, allowed), roughly=True)
    plan = Plan(*parts) if plan.sketched else plan
    output = Output(out, settings.attributes(plan), resume=resume, overwrite=overwrite)
    if output.previous and "checkpoint/grids" not in output.previous.datasets:
        log.info("%s holds the finished run.", output.path)
        if output.previous.status in ("diverged", "not_converged"):
            log.warning(_failure(output.previous.status, settings))
        return output.previous
    with open_workers(threads, scheduler) as workers:
        size = partial(footprint, plan, threads=threads, budget=allowed, workers=workers.count)
        return _Run(plan, settings, workers, cache(size), output).finish()


class _Run:
    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        workers: Workers,
        size: Callable[[int], Footprint],
        output: Output,
    ) -> None:
        self.plan, self.settings, self.workers, self.output = plan, settings, workers, output
        self._size = size
        self.ladder = grids.ladder(plan, settings)
        if settings.steps is None and len(self.ladder) < grids.RICHARDSON:
            raise InputError(
                f"--tmax {settings.tmax:g} spans more of this model's decay times than any grid "
                "can resolve. Shorten it."
            )
        require(self._size(settings.steps or self.ladder[grids.RICHARDSON - 1]))
        _warn_of_the_cut(plan)
        if output.previous:
            self.progress = from_result(output.previous)
            log.info("Resuming after %d iterations.", len(self.progress.history))
        else:
            self.progress = Progress(cold_start(plan, settings.tmax, self.ladder[0], settings.init))

    def finish(self) -> Result:
        try:
            self._save("running")
            while True:
                self._solve_grid()
                if status := self._verdict():
                    return self._save(status, resumable=False)
                try:
                    self._refine()
                except InputError as error:
                    log.warning(
                        "Stopped short of --accuracy; --resume goes on from here. %s", error
                    )
                    return self._save("not_converged")
        except KeyboardInterrupt:
            if self.output.path:
                self._save("running")
                log.warning("Saved. Go on with --resume --out %s", self.output.path)
            raise

    def _save(self, status: str, *, resumable: bool = True) -> Result:
        result = to_result(self.progress, status, self.plan, self.settings, resumable=resumable)
        self.output.save(result)
        return result

    def _solve_grid(self) -> None:
        settings, steps, began = self.settings, self.progress.current.steps, time.monotonic()
        if settings.steps not in (None, steps):
            settings = replace(settings, tol=max(settings.tol, _WARM_UP_TOL))
        size = self._size(steps)
        if forecast(size, 1.0)["seconds"] > _LONG_CYCLES:
            seconds = forecast(size, cycle_seconds())["seconds"]
            log.info("%d steps: expect about %s an iteration.", steps, duration(seconds))
        evaluator = Evaluator(self.plan, size.schedules, steps, settings.tmax / steps, self.workers)
        for state in iterate(self.progress.current, evaluator, settings):
            self.progress = replace(self.progress, current=state)
            running = state.status == "running"
            log.info(
                "%d steps: iteration %d, residual %.1e, %.1f s%s",
                steps,
                len(state.residuals),
                (state.residuals or (np.nan,))[-1],
                time.monotonic() - began,
                "" if running else f", {state.status.replace('iterations', 'done')}",
                extra={"passing": running},
            )
            if running and self.output.due():
                self._save("running")

    def _verdict(self) -> str | None:
        """The status with which the run ends here, or None if it goes on to a finer grid."""
        progress, accuracy = self.progress, self.settings.accuracy
        status, last = progress.current.status, progress.current.steps == self.ladder[-1]
        if status in ("diverged", "not_converged"):
            if not last and progress.failures + 1 < _MOST_FAILURES:
                return None
            log.warning(_failure(status, self.settings))
            return status
        if accuracy is None:
            return status if last else None
        if progress.extrapolable:
            used = [*progress.earlier, progress.current]
            response, error = grids.limit(self.plan, self.settings, used)
            worst = float((error / np.maximum(1, np.abs(response).max(axis=1))[:, None]).max())
            log.info("Extrapolated from %s steps: error %.1e", [s.steps for s in used], worst)
            if worst <= accuracy and grids.reportable(used, own_pairs(self.plan.blocks)):
                return "converged"
        if last:
            log.warning("No grid reaches --accuracy %g. Ask for less, or shorten --tmax.", accuracy)
        return "not_converged" if last else None

    def _refine(self) -> None:
        plan, settings, progress = self.plan, self.settings, self.progress
        steps = min(rung for rung in self.ladder if rung > progress.current.steps)
        require(self._size(steps))
        if progress.current.status == "converged":
            start = warm_start(plan, settings.tmax, steps, progress.current)
            earlier = (*progress.earlier, progress.current)[1 - grids.RICHARDSON :]
            self.progress = Progress(start, earlier if settings.accuracy else (), progress.history)
        else:
            start = cold_start(plan, settings.tmax, steps, settings.init)
            self.progress = Progress(start, (), progress.history, progress.failures + 1)


def _warn_of_the_cut(plan: Plan) -> None:
    """A mode that only couples to modes beyond the cut never decays."""
    lost = np.flatnonzero(cut_off(plan))
    if len(lost):
        names = ", ".join(str(plan.model.symmetry.labels[a]) for a in lost.tolist())
        log.warning("Warning: the cut leaves mode %s nothing to couple to. Raise --lmax.", names)


def _failure(status: str, settings: Settings) -> str:
    what = "diverged" if status == "diverged" else f"did not reach --tol {settings.tol:g}"
    other = "--scheme causal" if settings.scheme.plain_iteration else "a shorter --tmax"
    return (
        f"The iteration {what}; the result holds its last finite state. "
        f"Try more --steps, or {other}."
    )
