"""Solve one grid after another, until their extrapolation is as accurate as was asked."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np

from vrr_tn.compiler.footprint import Footprint
from vrr_tn.errors import InputError
from vrr_tn.keywords import option, resume_options
from vrr_tn.results.checkpoint import Saver
from vrr_tn.results.result import Result
from vrr_tn.solver import grids, resume
from vrr_tn.solver.driver import Stop
from vrr_tn.solver.machine import Machine
from vrr_tn.solver.memory import require
from vrr_tn.solver.meter import Meter
from vrr_tn.solver.progress import Progress
from vrr_tn.solver.record import Recorder
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.start import (
    cold_start,
    cut_off,
    head_start,
    warm_start,
)
from vrr_tn.solver.state import State

log = logging.getLogger("vrr_tn")

#: Grids in a row that may fail, since a coarse one can be unstable where a finer one is not.
_MOST_FAILURES = 3


class Climb:
    """`held` is a checkpoint of this very run, and `shorter` a run to an earlier tmax."""

    def __init__(
        self,
        recorder: Recorder,
        machine: Machine,
        output: Saver,
        held: Result | None = None,
        shorter: Result | None = None,
    ) -> None:
        self._recorder, self._machine, self._output = recorder, machine, output
        self._plan, self._settings = recorder.plan, recorder.settings
        settings = recorder.settings
        self._size, self._ladder = cache(self._footprint), recorder.ladder
        require(self._size(grids.first_answer(self._ladder)), upto=settings.upto)
        if settings.scheme.is_stationary and not settings.screens:
            _warn_of_the_cut(recorder)
        if shorter and recorder.nested:
            log.info(
                f"The finer grids for the damping depend on {option('tmax')}, so this run starts "
                "anew."
            )
            shorter = None
        held, self._shorter = (resume.if_same_rule(r, recorder.rule) for r in (held, shorter))
        if self._shorter:
            resume.check_grids(self._shorter, self._plan)
        progress = recorder.restored(held) if held else None
        if progress and settings.steps in (None, progress.current.steps):
            log.info("Resuming on the grid of %d steps.", progress.current.steps)
            self._progress = progress
        else:
            self._progress = Progress(self._start(self._ladder[0]))

    def _footprint(self, steps: int) -> Footprint:
        settings = self._settings
        size = self._machine.footprint(self._plan, steps, settings.tmax, marches=settings.marches)
        return replace(size, stiff=self._recorder.stiff, nested=self._recorder.nested)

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
                    if not self._cut_fell_short():
                        log.warning(f"Stopped short of {option('accuracy')}. %s", error)
                    log.warning(
                        f"With more {option('memory')}, {option('resume', True)} goes on from here."
                    )
                    return self._save("not_converged")
        except KeyboardInterrupt:
            if self._output.path:
                self._save("running")
                log.warning("Saved. Go on with %s", resume_options(self._output.path))
            raise

    def _save(self, status: str, *, resumable: bool = True) -> Result:
        result = self._recorder.result(self._progress, status, resumable=resumable)
        if status != "running":
            warn_if_unphysical(result)
        self._output.save(result)
        return result

    def _start(self, steps: int) -> State:
        settings = self._settings
        state = cold_start(
            self._plan, settings.tmax, steps, settings.init, marches=settings.marches
        )
        if self._shorter is None:
            return state
        tmax = self._shorter.attributes["tmax"]
        for stored in resume.stored_progress(self._shorter, settings).states:
            if stored.settled and resume.same_step(tmax, stored.steps, settings.tmax, steps):
                log.info("Going on from t = %.4g.", tmax * stored.reached / stored.steps)
                return head_start(state, stored)
        return state

    def _solve_grid(self) -> None:
        settings, screening, start = (
            self._settings,
            self._recorder.screening,
            self._progress.current,
        )
        size = self._size(start.steps)
        stop = Stop(settings.tol, settings.iterations, screening.influence if screening else None)
        meter = Meter(size, start, settings.iterations)
        for state in self._machine.iterate(size, start, stop):
            self._progress = replace(self._progress, current=state)
            meter.show(state)
            if state.status == "running" and self._output.due():
                self._save("running")

    def _verdict(self) -> str | None:
        """The status with which the run ends here, or None if it goes on to a finer grid."""
        progress, settings = self._progress, self._settings
        status, last = progress.current.status, progress.current.steps == self._ladder[-1]
        if status in ("diverged", "not_converged"):
            if not last and progress.failures + 1 < _MOST_FAILURES:
                return None
            state = progress.current
            when = None if state.settled is None else settings.tmax * state.settled / state.steps
            log.warning(failure(status, settings, when))
            return status
        if settings.steps or self._accurate():
            self._warn_of_sweeps()
            return "not_converged" if self._cut_fell_short() else status
        if last:
            log.warning(
                "No grid reaches %s. Ask for less, or shorten %s.",
                option("accuracy", settings.accuracy),
                option("tmax"),
            )
        return "not_converged" if last else None

    def _cut_fell_short(self) -> bool:
        """And says so, if it did."""
        screening = self._recorder.screening
        if screening and screening.shortfall:
            log.warning(shortfall(screening.shortfall, screening.error.max(), self._settings))
        return bool(screening and screening.shortfall)

    def _warn_of_sweeps(self) -> None:
        screening, state = self._recorder.screening, self._progress.current
        settled = state.residuals and state.residuals[-1] <= self._settings.tol
        if screening and not self._settings.marches and not settled:
            log.warning(
                "Warning: screening answers for the fixed point, which these sweeps have not "
                "reached. On the way there it may move C by more. Give more "
                f"{option('iterations')}, or none."
            )

    def _accurate(self) -> bool:
        progress, accuracy = self._progress, self._settings.accuracy
        if not progress.extrapolable or accuracy is None:
            return False
        return self._recorder.is_accurate(progress, accuracy)

    def _refine(self) -> None:
        progress, settings = self._progress, self._settings
        current = progress.current
        steps = min(rung for rung in self._ladder if rung > current.steps)
        require(self._size(steps), upto=settings.upto)
        if current.status != "converged":
            self._progress = Progress(
                self._start(steps), (), progress.history, progress.failures + 1
            )
            return
        if settings.marches:
            start = self._start(steps)
        else:
            start = warm_start(self._plan, settings.tmax, steps, current)
        earlier = tuple(
            map(self._recorder.without_history, progress.states[1 - grids.RICHARDSON :])
        )
        self._progress = Progress(start, earlier, progress.history)


def _warn_of_the_cut(recorder: Recorder) -> None:
    """A mode that only couples to modes beyond the cut never decays."""
    lost = np.flatnonzero(cut_off(recorder.plan))
    if len(lost):
        names = ", ".join(str(recorder.plan.model.symmetry.labels[a]) for a in lost.tolist())
        log.warning(
            f"Warning: the cut leaves mode %s nothing to couple to. Raise {option('lmax')}.", names
        )


def warn_if_unphysical(result: Result) -> None:
    if "unphysical" in result.attributes:
        log.warning("Warning: %s", result.attributes["unphysical"])


def failure(status: str, settings: Settings, when: float | None) -> str:
    remedy = settings.scheme.remedy.format(tmax=option("tmax"), causal=option("scheme", "causal"))
    what = "diverged" if status == "diverged" else f"did not reach {option('tol', settings.tol)}"
    where = "" if when is None else f" at t = {when:.4g}"
    kept = "its last finite state" if when is None else "the times before that"
    return (
        f"The iteration {what}{where}; the result holds {kept}. "
        f"Try more {option('steps')}, or {remedy}."
    )


def shortfall(cause: str, error: float, settings: Settings) -> str:
    what = "The cut does not converge" if settings.upto else "Screening cannot be checked"
    return (
        f"{what}: {cause}. The result is the best that was found, and is off by up to "
        f"{error:.1g} for this reason. Give more {option('memory')}, ask for less accuracy, or "
        "choose a hard cut."
    )
