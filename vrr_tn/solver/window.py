"""Limit the memory of a long transient, so that its cost grows only in proportion to tmax."""

import logging
import math
from dataclasses import replace

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations import regime_of
from vrr_tn.runtime.bar import show_stage
from vrr_tn.solver.driver import march
from vrr_tn.solver.iteration import Stop
from vrr_tn.solver.machine import Machine, iteration_cycles
from vrr_tn.solver.settings import Settings
from vrr_tn.time.extrapolation import GRIDS, SAFETY
from vrr_tn.time.grid import REPORTED_STEPS, TimeGrid
from vrr_tn.time.sliding import MOST_SHOWN, SlidingGrid

log = logging.getLogger("vrr_tn")

#: The share of the accuracy for what is forgotten.
_SHARE = 0.3
#: The steps of the first window that is tried. Each further one has twice as many.
_SHORTEST = 4
#: A window is tried on a run of so many times its length first, and gains nothing on a shorter one.
_SPAN = 4
#: A run keeps its whole memory if a grid so many times the coarsest takes these few cycles.
_FINEST, _QUICK = 16, 1e10
#: From so many steps on, doubling a window must halve its error, or the memory is taken to last.
_PATIENCE = 128


def with_window(plan: Plan, settings: Settings, machine: Machine, tried: Plan) -> Settings:
    """The settings with a grid that slides, if a window can be found that is accurate enough.

    A window's error is its difference from one twice as long, in coarse runs of the plan `tried`.
    """
    if settings.steps or settings.until or not settings.pilot or not settings.accuracy:
        return settings
    regime, whole = regime_of(plan), _with_even_times(settings.pilot)
    whole, aim = regime.with_quadrature(whole, settings.accuracy), _SHARE * settings.accuracy
    if settings.pilot.steps <= plan.scheme.usual_steps:
        return settings
    size = replace(machine.footprint(plan, whole.with_steps(_FINEST * whole.steps)), quick=True)
    if size.fits and iteration_cycles(size).sum() < _QUICK:
        return settings
    trials, window, before = _Trials(tried, settings, machine), _SHORTEST, math.inf
    while _SPAN * window <= whole.steps:
        if not machine.footprint(
            plan, SlidingGrid.over(whole, window).with_steps(GRIDS * window)
        ).fits:
            break
        for grid in dict.fromkeys([whole.first(_SPAN * window), whole]):
            error = trials.error(grid, window)
            if not (largest := error[regime.judged].max()) <= aim:
                break
        else:
            log.info("The memory is limited to %d of %d steps.", window, whole.steps)
            return replace(settings, pilot=trials.sliding(whole, window), forgotten=error)
        if window >= _PATIENCE and not 2 * largest < before:
            break
        window, before = 2 * window, largest
    return settings


def _with_even_times(grid: TimeGrid) -> TimeGrid:
    """A uniform grid gets a round number of steps, so that many of its times can be shown."""
    unit = MOST_SHOWN if grid.steps > _SPAN * MOST_SHOWN else REPORTED_STEPS
    return grid if grid.knots else grid.with_steps(unit * math.ceil(grid.steps / unit))


class _Trials:
    def __init__(self, plan: Plan, settings: Settings, machine: Machine) -> None:
        self._regime, self._settings, self._machine = regime_of(plan), settings, machine
        self._runs: dict[SlidingGrid, Floats | None] = {}

    def sliding(self, grid: TimeGrid, window: int) -> SlidingGrid:
        # The start of a run need not have even times.
        logarithmic = self._settings.times == "log" or grid.tmax < self._settings.tmax
        return SlidingGrid.over(grid, window, logarithmic=logarithmic)

    def error(self, grid: TimeGrid, window: int) -> Floats:
        """As [row, time], in the rows' units. The coarsest grid alone may be unstable."""
        show_stage("Choosing the memory", note=f"{window} steps")
        short, long = (self.sliding(grid, steps) for steps in (window, 2 * window))
        for finer in (1, 2):
            ours = self._run(short.with_steps(finer * short.steps))
            theirs = None if ours is None else self._run(long.with_steps(finer * long.steps))
            if ours is not None and theirs is not None:
                units = self._regime.units(theirs, long, judging=True)
                return SAFETY * long.largest_by_time(np.abs(ours - theirs)) / units
        return np.full((self._regime.rows, 1), np.inf)

    def _run(self, grid: SlidingGrid) -> Floats | None:
        if grid not in self._runs:
            size, self._runs[grid] = self._machine.footprint(self._regime.plan, grid), None
            if size.fits:
                state = march(self._machine, size, Stop(self._settings.tol))
                self._runs[grid] = state.propagator if state.status == "converged" else None
        return self._runs[grid]
