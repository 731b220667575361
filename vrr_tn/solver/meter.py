"""Tell the user how far a grid has come."""

import logging
import time

import numpy as np

from vrr_tn.compiler.footprint import Footprint
from vrr_tn.solver.forecast import cycle_seconds, duration, iteration_cycles
from vrr_tn.solver.state import State

log = logging.getLogger("vrr_tn")

_WIDTH = 20  # of the bar
#: Seconds between redrawings of the bar, and between the lines that a log file gets of it.
_REDRAW, _REMIND = 0.1, 30.0
#: Lines that a log file gets of a march in any case.
_MILESTONES = 8
#: Cycles of a sweep that keeps the user waiting.
_LONG_CYCLES = 2e10


class Meter:
    """Logs a line for each sweep, or a bar over time for a march."""

    def __init__(self, size: Footprint, start: State) -> None:
        self._size, self._began = size, time.monotonic()
        #: The layers that were settled when the tables were ready, and when that was.
        self._first, self._ready = (start.settled or 0) + 1, self._began
        self._work = np.cumsum([0, *iteration_cycles(size)])
        self._drawn = self._logged = self._began
        self._milestone = _MILESTONES * (self._first - 1) // (size.steps + 1)
        if start.settled is None and self._work[-1] > _LONG_CYCLES:
            seconds = duration(self._work[-1] * cycle_seconds())
            log.info("%d steps: expect about %s an iteration.", size.steps, seconds)

    def show(self, state: State) -> None:
        now, running = time.monotonic(), state.status == "running"
        residual = (state.residuals or (np.nan,))[-1]
        end = f"residual {residual:.1e}, {now - self._began:.1f} s"
        end += "" if running else f", {state.status.replace('iterations', 'done')}"
        level = logging.INFO
        if state.settled is None:
            text = f"iteration {len(state.residuals)}, {end}"
        elif running and state.settled == self._first:
            self._ready = now
            return
        else:
            milestone = _MILESTONES * state.settled // (state.steps + 1)
            if running and milestone == self._milestone and now < self._logged + _REMIND:
                if now < self._drawn + _REDRAW:
                    return
                level = logging.DEBUG
            else:
                self._milestone, self._logged = milestone, now
            self._drawn = now
            text = f"{self._bar(state.settled)}, {self._left(state.settled) if running else end}"
        log.log(level, "%d steps: %s", state.steps, text, extra={"passing": running})

    def _bar(self, settled: int) -> str:
        size, layer = self._size, max(0, settled - 1)
        bar = "#" * (_WIDTH * layer // size.steps)
        return f"[{bar:-<{_WIDTH}}] t = {layer * size.dt:.3g} of {size.tmax:g}"

    def _left(self, settled: int) -> str:
        """Later layers are dearer, so this goes by the work that is left and not by the bar."""
        done, left = np.diff(self._work[[self._first, settled, -1]])
        return f"about {duration((time.monotonic() - self._ready) * left / done)} left"
