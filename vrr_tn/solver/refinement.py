"""Grid refinement: choose a run's grids, and solve them in turn until they are accurate enough."""

import logging
import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from vrr_tn import limits
from vrr_tn.equations.regime import Regime
from vrr_tn.errors import InputError
from vrr_tn.keywords import option, resume_options
from vrr_tn.results.checkpoint import Output
from vrr_tn.results.result import Result
from vrr_tn.solver.checkpoint import quadrature_attributes, stored_grid, stored_progress
from vrr_tn.solver.driver import iterate
from vrr_tn.solver.iteration import Stop
from vrr_tn.solver.machine import Machine, require
from vrr_tn.solver.meter import Meter
from vrr_tn.solver.record import Recorder
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.state import Progress, State
from vrr_tn.time.extrapolation import GRIDS
from vrr_tn.time.grid import NESTING, TimeGrid
from vrr_tn.time.schemes.base import NEXT_GRID, Scheme
from vrr_tn.time.schemes.steady import SteadyGrid

log = logging.getLogger("vrr_tn")

#: Grids in a row that may fail, since a coarse one can be unstable where a finer one is not.
_MOST_FAILURES = 3
#: A run that finds its own cut fits its first grids to the accuracy, in these proportions.
_FITTED = (3, 4, 5, 6)


def choose_grids(
    regime: Regime, settings: Settings, *, rate: float | None = None
) -> list[TimeGrid]:
    """The grids to try in turn. A `rate` of the fastest mode spares listing many couplings."""
    scheme, tmax, upto, accuracy = settings.scheme, settings.tmax, settings.upto, settings.accuracy
    if isinstance(steady := settings.pilot, SteadyGrid):
        grids = [steady.steps] if settings.steps else _fitted(scheme, steady.steps)
        return list(map(steady.with_steps, grids))
    listed = rate is None or regime.blocks.are_few
    if settings.steps is not None or not accuracy:
        grid = settings.grid(settings.steps or 1)
        return [regime.with_quadrature(grid) if listed else grid]
    coarsest = settings.pilot or regime.coarsest_grid(tmax, upto, rate)
    least = coarsest.steps
    likely = regime.likely_steps(tmax, accuracy, regime.fastest_rate(upto) if listed else 0) or 0
    if upto:
        found = _fitted(scheme, max(least, likely))
    elif coarsest.knots:
        found = scheme.grids_from(least, shared=least)
    elif listed and regime.has_kinks(tmax, least):
        found = scheme.grids_from(least, shared=scheme.shared_steps)
    else:
        found = scheme.grids_from(least)
    if listed and not settings.uniform:
        nested = regime.with_quadrature(
            coarsest.with_steps(math.ceil(max(least, likely))), accuracy
        )
        if nested.nested:
            return [nested.with_steps(n) for n in _fitted(scheme, nested.steps, NESTING)]
    if len(found) < GRIDS:
        raise InputError(
            f"{option('tmax', tmax)} spans more of this model's {regime.time_scales} than any grid "
            f"can resolve. {regime.why_fine(tmax)}Shorten it."
        )
    if listed:
        aim = None if settings.uniform else accuracy
        if coarsest.level_count == 1:  # one that slides has its quadrature
            coarsest = regime.with_quadrature(coarsest.with_steps(found[0]), aim)
    return [coarsest.with_steps(n) for n in found]


def _fitted(scheme: Scheme, least: float, unit: int = 1) -> list[int]:
    """Numbers of steps, all multiples of `unit`, of which the first few lie close together."""
    first = [unit * round(least * share / _FITTED[0] / unit) for share in _FITTED]
    return [n for n in first if n <= limits.STEPS] + scheme.grids_from(NEXT_GRID * first[-1])


def first_answer(regime: Regime, settings: Settings, *, rate: float | None = None) -> TimeGrid:
    """The coarsest grid on which a run can end."""
    return choose_grids(regime, settings, rate=rate)[:GRIDS][-1]


class Refinement:
    """Solves one grid after another, and saves the run as it goes.

    `held` is a checkpoint of this very run, and `shorter` the same run to an earlier tmax.
    """

    def __init__(
        self,
        recorder: Recorder,
        machine: Machine,
        output: Output,
        held: Result | None = None,
        shorter: Result | None = None,
    ) -> None:
        self._recorder, self._machine, self._output = recorder, machine, output
        self._regime, self._settings = regime, settings = recorder.regime, recorder.settings
        self._grids = choose_grids(regime, settings)
        self._size = cache(partial(machine.footprint, regime.plan, marches=settings.marches))
        require(self._size(self._grids[:GRIDS][-1]), upto=settings.upto)
        if not settings.screens and len(isolated := regime.isolated_modes()):
            names = ", ".join(str(regime.blocks.modes.labels[a]) for a in isolated.tolist())
            advice = f"Raise {option('lmax')}."
            log.warning("Warning: the cut leaves mode %s nothing to couple to. %s", names, advice)
        earlier, progress = self._stored(shorter), self._stored(held)
        self._shorter = earlier.states if earlier else []
        if progress and (not settings.steps or progress.current.steps == self._grids[0].steps):
            log.info("Resuming on the grid of %d steps.", progress.current.steps)
            self._progress = progress
        else:
            self._progress = Progress(self._start(self._grids[0]))

    def _stored(self, held: Result | None) -> Progress | None:
        if held is None:
            return None
        grid, own = stored_grid(held, self._settings.scheme), self._grids[0]
        same = grid and (grid.stiff, grid.fitted, grid.knots) == (own.stiff, own.fitted, own.knots)
        window = quadrature_attributes(own)["window"]
        same = same and held.attributes.get("window", 0) == window
        if (
            not grid
            or not same
            or (window and grid.tmax != self._settings.tmax)
            or (grid.tmax == own.tmax and grid.nested != own.nested)
        ):
            log.info("The file's grids are not those of this run, so it starts again.")
            return None
        grid = own if window else grid
        return stored_progress(held, self._regime, grid, marches=self._settings.marches)

    def run(self) -> Result:
        """Solve grids until the run ends, and return its result."""
        settings, screening = self._settings, self._recorder.screening
        influence = np.ones(self._regime.blocks.count) if self._grids[0].nested else None
        influence = screening.influence if screening else influence
        stop = Stop(settings.tol_on(self._grids[0]), settings.iterations, influence)
        try:
            self._save("running")
            while True:
                progress, start = self._progress, self._progress.current
                meter = Meter(self._size(start.grid), start, settings.iterations)
                for state in iterate(self._machine, self._size(start.grid), start, stop):
                    self._progress = replace(progress, current=state)
                    meter.show(state)
                    if state.status == "running" and self._output.due():
                        self._save("running")
                if status := self._verdict():
                    return self._save(status, resumable=False)
                if not self._refine():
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

    def _start(self, grid: TimeGrid) -> State:
        """The first state on a grid. It takes up the layers of a shorter run with the same step."""
        if self._settings.start:
            return State(grid, self._regime.refined(self._settings.start, grid), None)
        fields = self._regime.start(grid, self._settings.init)
        for old in self._shorter:
            if not old.settled or not len(old.fields.self_energy):
                continue
            # The levels of a nested grid can only be taken up by one with as many steps.
            fits = old.steps == grid.steps or not (old.inner or grid.nested)
            if fits and old.grid.level(0).has_step_of(grid.level(0)):
                log.info("Going on from t = %.4g.", old.solution.grid.tmax)
                window = range(old.settled)
                fields.write(grid, window, old.fields.part(old.grid, window))
                return State(grid, fields, old.settled, residuals=old.residuals, inner=old.inner)
        return State(grid, fields, 0 if self._settings.marches else None)

    def _refine(self) -> bool:
        """Move on to the next grid, if it fits in the memory."""
        progress, current = self._progress, self._progress.current
        grid = next(grid for grid in self._grids if grid.steps > current.steps)
        try:
            require(self._size(grid), upto=self._settings.upto)
        except InputError as error:
            if not self._cut_fell_short():
                log.warning(f"Stopped short of {option('accuracy')}. %s", error)
            log.warning(
                f"With more {option('memory')}, {option('resume', True)} goes on from here."
            )
            return False
        if current.status != "converged":
            self._progress = Progress(
                self._start(grid), (), progress.history, progress.failures + 1
            )
        else:
            start = (
                self._start(grid)
                if self._settings.marches
                else State(grid, self._regime.refined(current.solution, grid), None)
            )
            self._progress = Progress(start, tuple(progress.states[1 - GRIDS :]), progress.history)
        return True

    def _verdict(self) -> str | None:
        """The status with which the run ends here, or None if it goes on to a finer grid."""
        progress, settings = self._progress, self._settings
        status, last = progress.current.status, progress.current.steps == self._grids[-1].steps
        if status in ("diverged", "not_converged"):
            if not last and progress.failures + 1 < _MOST_FAILURES:
                return None
            state = progress.current
            when = None if state.settled is None else state.solution.grid.tmax
            log.warning(failure_message(status, settings, when))
            return status
        if flaw := self._regime.flaw(progress.current.solution):
            log.warning(flaw)
            return "not_converged"
        if settings.steps or self._accurate():
            self._warn_of_sweeps()
            self._warn_of_fast_loops()
            self._warn_of_drift()
            return "not_converged" if self._cut_fell_short() else status
        if last:
            log.warning(
                "No grid reaches %s. Ask for less, or shorten %s.",
                option("accuracy", settings.accuracy),
                option("tmax"),
            )
        return "not_converged" if last else None

    def _cut_fell_short(self) -> bool:
        """Whether screening missed its budget. If so, it logs a warning."""
        screening = self._recorder.screening
        if screening and screening.shortfall:
            log.warning(
                _shortfall_message(screening.shortfall, screening.largest_error, self._settings)
            )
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

    def _warn_of_fast_loops(self) -> None:
        error = self._recorder.irreducible(self._progress) if self._progress.extrapolable else 0
        if error > (self._settings.accuracy or math.inf) / 2:
            log.warning(
                "Warning: loops of fast modes dress the vertex of slow ones, which long steps "
                f"partly miss. That adds {error:.0e} to the error bar, whatever the "
                f"{option('accuracy')}. Only {option('steps')} that follow the fast modes avoid it."
            )

    def _warn_of_drift(self) -> None:
        settings = self._settings
        error = self._recorder.unsettled(self._progress) if settings.until else 0
        if error > (settings.accuracy or math.inf):
            log.warning(
                f"Warning: this closure is less steady at t = {settings.tmax:.3g} than the bare "
                f"one. That adds {error:.0e} to the later error bars. With a finer "
                f"{option('accuracy')}, the run goes further."
            )

    def _accurate(self) -> bool:
        progress, accuracy = self._progress, self._settings.accuracy
        if not progress.extrapolable or accuracy is None:
            return False
        return self._recorder.is_accurate(progress, accuracy)


def warn_if_unphysical(result: Result) -> None:
    if "unphysical" in result.attributes:
        log.warning("Warning: %s", result.attributes["unphysical"])


def failure_message(status: str, settings: Settings, when: float | None) -> str:
    remedy = settings.scheme.remedy.format(tmax=option("tmax"), causal=option("scheme", "causal"))
    what = "diverged" if status == "diverged" else f"did not reach {option('tol', settings.tol)}"
    where = "" if when is None else f" after t = {when:.4g}"
    kept = "its last finite state" if when is None else "no later time"
    return (
        f"The iteration {what}{where}; the result holds {kept}. "
        f"Try more {option('steps')}{' or none' * bool(settings.steps)}, or {remedy}."
    )


def _shortfall_message(cause: str, error: float, settings: Settings) -> str:
    what = "The cut does not converge" if settings.upto else "Screening cannot be checked"
    return (
        f"{what}: {cause}. The result is the best that was found, and is off by up to "
        f"{error:.1g} for this reason. Give more {option('memory')}, ask for less accuracy, or "
        "choose a hard cut."
    )
