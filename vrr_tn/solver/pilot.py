"""The pilot run: a march of the bare closure that chooses its own steps.

Out of equilibrium the rates change with time, and a fast start may leave a lasting effect. Grids
that all step over it agree with one another. So they are laid out from the steps of this run.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations import regime_of
from vrr_tn.equations.regime import REMEMBERED, Estimate, Fields
from vrr_tn.runtime.bar import show_stage
from vrr_tn.solver.driver import march
from vrr_tn.solver.iteration import Stop, Update, solve_layer
from vrr_tn.solver.machine import Machine, require
from vrr_tn.solver.settings import Settings
from vrr_tn.time.grid import TimeGrid

log = logging.getLogger("vrr_tn")

#: The share of the accuracy for taking a state as steady, and the most steps that are tried for it.
_STEADY_SHARE, _MOST_SETTLING = 0.2, 400
#: Each span that is tried for a steady state is between so many times the last.
_LONGER = 1.3, 2.5
#: The rates need no finer an iteration.
_TOL = 1e-3
#: A uniform grid reports more times, so it may have this many times the steps of a graded one.
_WORTH_GRADING = 1.5
#: For logarithmic times, a step is at most the time so far over this.
_EVEN_STEPS = 2
#: After so many steps whose rates lie within this factor, the rates are taken to stay as they are.
_STEADY, _ALIKE = 80, 1.05
#: A step below this share of the time so far, or of tmax at the start, means a singularity.
_SHORTEST, _SHORTEST_FIRST = 1e-9, 1e-30
#: The run need not come closer to a singularity than steps of this share of its time do.
_CLOSE = 1e-2
#: In a search for a steady state, a step doubles only up to this share of what is allowed.
_MARGIN = 0.5
#: The steps beyond which it forgets the older half of those that it holds. It needs only rates.
_MOST_HELD = 160


def with_pilot(plan: Plan, settings: Settings, machine: Machine) -> Settings:
    """The settings with the pilot's grid, if the run or its screening has grids to choose.

    If the model becomes steady long before tmax, they also end at that time.
    """
    regime = regime_of(plan)
    if (settings.steps and not settings.screens) or not regime.needs_pilot:
        return settings
    bare, settling = plan.undressed(), math.inf if settings.steps else regime.settling_time()
    parts = settings.tmax / settling
    while parts := 2 * math.floor(parts / 2):  # an even number puts the reported lags on the grid
        shorter = replace(settings, tmax=settings.tmax / parts, until=settings.tmax)
        grid = Pilot(bare, shorter, machine).grid()
        if grid.steps > _MOST_SETTLING:
            break
        error, aim = (
            _unsettled(bare, grid, shorter, machine),
            _STEADY_SHARE * (settings.accuracy or 1),
        )
        if error <= aim:
            log.info("The model is steady by t = %.3g, so it is solved that far.", shorter.tmax)
            return replace(shorter, pilot=grid)
        longer = math.log(aim) / math.log(min(error, 1 / 2))  # if it falls exponentially
        parts /= np.clip(longer, *_LONGER)
    return replace(settings, pilot=Pilot(bare, settings, machine).grid())


def _unsettled(plan: Plan, grid: TimeGrid, settings: Settings, machine: Machine) -> float:
    """How far the bare closure is from steady, on the second grid. The first is too rough."""
    regime, unit = regime_of(plan), grid.steps if grid.knots else plan.scheme.shared_steps
    steps = plan.scheme.grids_from(grid.steps, shared=unit)[1]
    size = machine.footprint(plan, regime.with_quadrature(grid.with_steps(steps), _TOL))
    if not size.fits or (state := march(machine, size, Stop(settings.tol))).status != "converged":
        return math.inf
    return regime.unsettled(Estimate(size.grid, state.propagator), settings.until or grid.tmax)


class Pilot:
    """Its times are in units of the longest step. They halve and double, so all are exact."""

    def __init__(
        self, plan: Plan, settings: Settings, machine: Machine, most_held: int = _MOST_HELD
    ) -> None:
        self._regime, self._machine, self._tmax = regime_of(plan), machine, settings.tmax
        self._most_held = most_held
        self._logarithmic, self._is_extended = settings.times == "log", bool(settings.until)
        self._end, self._times = plan.scheme.shared_steps, [0.0]
        #: The step that each layer allowed.
        self._allowed: list[float] = []
        #: The number of the first time that its fields hold.
        self._first = 0
        self._fields = self._make_room(2 * self._end)
        self._accept(solve_layer(self._update, self._fields, 0, Stop(_TOL)).fields, 0)

    def grid(self) -> TimeGrid:
        """The coarsest grid of the run. It is uniform unless that takes far more steps."""
        scheme, step, longest = self._regime.plan.scheme, 1.0, 1.0
        while self._times[-1] < self._end and not self._is_steady():
            step = self._advance(step)
            if step < max(_SHORTEST * self._times[-1], _SHORTEST_FIRST):
                while len(self._times) > 1 and self._last_step() < _CLOSE * self._times[-1]:
                    del self._times[-1], self._allowed[-1]
                step, longest = self._last_step() if len(self._times) > 1 else 1.0, 1.0
                break
            longest = step
        while self._times[-1] < self._end:
            step = self._append(step, longest)
        if self._is_extended:  # its steady lags must lie on the grid
            late = np.array([t for t in self._times if t >= round(self._end * (1 - REMEMBERED))])
            even = np.arange(late[0], self._end, np.diff(late).min()).tolist()
            self._times = [*self._times[: -len(late)], *even, self._end]
        least = math.ceil(self._end / min(self._allowed, default=self._end))
        if least <= (1 if self._logarithmic else _WORTH_GRADING) * (len(self._times) - 1):
            return scheme.grid(self._tmax, max(least, scheme.first_grids[0]))
        return self._through(np.array(self._times))

    def march(self) -> Iterator[tuple[Floats, Fields]]:
        """Yield each layer with its times, until tmax or a singularity."""
        step = 1.0
        while self._times[-1] < self._end and step >= max(
            _SHORTEST * self._times[-1], _SHORTEST_FIRST
        ):
            count, step = len(self._times), self._advance(step)
            if len(self._times) > count:
                if step > _MARGIN * self._allowed[-1]:  # a step that keeps changing never settles
                    step = self._last_step()
                n = count - self._first
                t = np.array(self._times[self._first :]) * self._tmax / self._end
                yield t, self._fields.part(self._room, range(n, n + 1))

    def _advance(self, step: float) -> float:
        """Try a step, and return the one to try next."""
        if len(self._times) - self._first == self._room.steps:
            self._fields = self._more_room()
        held, t = np.array(self._times[self._first :]), self._times[-1]
        n = len(held)
        show_stage("Choosing the grid", t / self._end)
        # Later times only hold a place. No layer of the bare closure depends on them.
        equations, later = self._update.sliding, t + step * np.arange(1, self._room.side - n + 1)
        equations.grid = self._through(np.append(held, later) - held[0])
        layer = solve_layer(self._update, self._fields, n, Stop(_TOL))
        if layer.status != "converged":
            return step / 4
        unit = self._tmax / self._end
        allowed = equations.longest_step(layer.fields, n, t * unit, self._tmax) / unit
        if self._logarithmic and n > _EVEN_STEPS:
            allowed = min(allowed, t / _EVEN_STEPS)
        if allowed < step:
            return max(2.0 ** math.floor(math.log2(allowed)), step / 16)
        self._accept(layer.fields, n)
        self._allowed.append(allowed)
        return self._append(step)

    def _append(self, step: float, longest: float = 1.0) -> float:
        """Add a step. The next is twice as long, if it would start on a multiple of that."""
        self._times.append(self._times[-1] + step)
        return 2 * step if self._times[-1] % (2 * step) == 0 and step < longest else step

    def _accept(self, layer: Fields, n: int) -> None:
        self._fields.write(self._room, range(n, n + 1), layer)

    def _more_room(self) -> Fields:
        room, half = self._room, self._room.inherited
        if room.steps < self._most_held:
            return self._make_room(2 * room.steps, self._fields)
        self._first += half
        self._make_room(room.steps)
        self._update.sliding.take_as_given(half)
        return self._fields.slide(room, half)

    def _make_room(self, steps: int, known: Fields | None = None) -> Fields:
        plan, reached = self._regime.plan, range(len(self._times))
        self._room = replace(
            plan.scheme.grid(self._tmax, steps), stiff=True, fitted=not plan.convolved
        )
        require(size := self._machine.footprint(plan, self._room), purpose="Choosing the grid")
        self._update, fields = Update(self._machine.evaluator(size)), self._regime.start(self._room)
        if known:
            fields.write(self._room, reached, known.part(self._room, reached))
        return fields

    def _through(self, times: np.ndarray) -> TimeGrid:
        grid = self._room.through(times)
        return replace(grid, tmax=self._tmax * (grid.tmax / self._end))

    def _last_step(self) -> float:
        return self._times[-1] - self._times[-2]

    def _is_steady(self) -> bool:
        steps = self._allowed[-_STEADY:]
        alike = len(steps) == _STEADY and max(steps) <= _ALIKE * min(steps)
        return alike and min(steps) * limits.STEPS > self._end
