"""Progress on one grid, as a bar or as lines in the log."""

import logging
import time

import numpy as np

from vrr_tn.compiler.footprint import Footprint
from vrr_tn.reports import duration
from vrr_tn.runtime.bar import has_bar, show_stage
from vrr_tn.solver.machine import cycle_seconds, iteration_cycles
from vrr_tn.solver.state import State

log = logging.getLogger("vrr_tn")

#: Seconds after which a log file gets another line of a march.
_REMIND = 30.0
#: Lines that a log file gets of a march in any case.
_MILESTONES = 8
#: Cycles of a sweep that keeps the user waiting.
_LONG_CYCLES = 2e10


class Meter:
    """Moves the progress bar, or logs lines in its place. The end of a grid is always logged.

    `sweeps` is their number, if it is fixed.
    """

    def __init__(self, size: Footprint, start: State, sweeps: int | None = None) -> None:
        self._size, self._sweeps, self._began = size, sweeps, time.monotonic()
        #: The layers that were settled when the tables were ready, and when that was.
        self._first, self._ready = self._layers(start) + 1, self._began
        self._work = np.cumsum([0, *iteration_cycles(size)])
        self._logged, self._milestone = self._began, self._milestone_at(self._first - 1)
        levels, kind = size.grid.level_count, "levels" if size.grid.nested else "windows"
        self._stage = f"{size.steps} steps" + f" × {levels} {kind}" * (levels > 1)
        show_stage(self._stage, 0.0)
        if start.settled is None and self._work[-1] > _LONG_CYCLES:
            seconds = duration(self._work[-1] * cycle_seconds())
            log.info("%s: expect about %s an iteration.", self._stage, seconds)

    def show(self, state: State) -> None:
        now, count = time.monotonic(), len(state.residuals)
        residual = f"residual {(state.residuals or (np.nan,))[-1]:.1e}"
        where = f"iteration {count}" if state.settled is None else self._time(state)
        spent = f"{now - self._began:.1f} s"
        if state.status != "running":
            status = state.status.replace("iterations", "done")
            log.info("%s: %s, %s, %s, %s", self._stage, where, residual, spent, status)
        elif state.settled is None:
            share = count / self._sweeps if self._sweeps else None
            show_stage(self._stage, share, f"{where}, {residual}")
            if not has_bar():
                log.info("%s: %s, %s, %s", self._stage, where, residual, spent)
        elif self._layers(state) == self._first:
            self._ready = now
        else:
            self._show_march(self._layers(state), where, now)

    def _show_march(self, settled: int, where: str, now: float) -> None:
        """Later layers cost more, so the bar and the time left go by the work, and not by t."""
        done, left = np.diff(self._work[[self._first, settled, -1]])
        note = f"{where}, about {duration((now - self._ready) * left / max(done, 1))} left"
        show_stage(self._stage, self._work[settled] / self._work[-1], note)
        milestone = self._milestone_at(settled)
        if not has_bar() and (milestone != self._milestone or now > self._logged + _REMIND):
            self._milestone, self._logged = milestone, now
            log.info("%s: %s", self._stage, note)

    def _milestone_at(self, settled: int) -> int:
        return _MILESTONES * settled // (len(self._work) - 1)

    def _layers(self, state: State) -> int:
        """Those that are settled, on all levels."""
        return state.finished_levels * (state.steps + 1) + (state.settled or 0)

    def _time(self, state: State) -> str:
        return f"t = {state.solution.grid.tmax:.3g} of {state.grid.tmax:g}"
