"""The search for a steady state, and for the window of memory that it needs.

An iteration from a poor guess blows up, or ends on an unstable fixed point. So the bare closure
first runs in two times until it settles. Its last row starts the iteration on a coarse grid, whose
window then grows until it no longer matters. The closure's own vertex is switched on last.
"""

import copy
import logging
import math
from dataclasses import replace

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan, self_energy_alone
from vrr_tn.equations.regime import Fields, Solution
from vrr_tn.equations.steady import Steady
from vrr_tn.errors import InputError
from vrr_tn.models.base import Model, as_blocks
from vrr_tn.runtime.bar import show_stage
from vrr_tn.solver.driver import sweep
from vrr_tn.solver.iteration import Stop
from vrr_tn.solver.machine import Machine, require
from vrr_tn.solver.pilot import Pilot
from vrr_tn.solver.settings import ACCURACY, Settings
from vrr_tn.solver.state import State
from vrr_tn.time.extrapolation import largest_to_come
from vrr_tn.time.grid import REPORTED_STEPS, TimeGrid
from vrr_tn.time.schemes import SCHEMES
from vrr_tn.time.schemes.steady import SteadyGrid
from vrr_tn.time.spacing import log_times

log = logging.getLogger("vrr_tn")

#: The run in two times holds so many steps, takes so many at most, and lasts at most so many of
#: the model's first time scales.
_HELD, _MOST_STEPS, _HORIZON = 40, 3000, 1e9
#: It has settled once nothing has changed by this share over the later half of its time, after
#: so many of those scales.
_SETTLED, _LEAST_TIME = 0.05, 4
#: With no noise, it starts with this share of the variance at which the couplings rival the linear
#: terms. A mode that decays no longer counts once this share of its largest size is left.
_SEED = 1e-4
#: The coarsest step, in the fastest time scale. On a longer one, Σ seems to die sooner.
_STEP = 0.3
#: The first window ends where the responses are below this, and has so many steps at least.
_FADED, _SHORTEST = 0.1, 9
#: Each window is this many times the last. What it forgets gets this share of the accuracy.
_LONGER, _SHARE = 1.4, 0.4
#: How many times its difference from the next counts as a window's error.
_WINDOW_SAFETY = 3
#: A trial is solved to this share of that.
_TOL_SHARE = 0.03
#: The coarsest grid may have no solution. So many steps are tried, each half the last.
_TRIED_STEPS = 3
#: The least step in the strength of the loops, before their continuation is given up.
_LEAST_STRIDE = 1 / 16
#: The most even lags of a result.
_MOST_SHOWN = 400


class NoSteadyState(InputError):
    """Says why. `solve` makes a result of the last `state`, which has the blocks of `plan`."""

    def __init__(self, reason: str, plan: Plan, state: State) -> None:
        super().__init__(reason)
        self.plan, self.state = plan, replace(state, status="not_converged", iterates=())


def with_steady_state(plan: Plan, settings: Settings, machine: Machine) -> Settings:
    """The settings with the run's coarsest grid, its solution there, and the window's error."""
    search = _Search(settings, machine)
    bare = plan.undressed() if plan.dressed else plan
    solution, error = search.window(bare, search.first(bare))
    if plan.dressed and Steady(bare).unknowns(solution.fields.propagator).covariance.any():
        solution, error = search.window(plan, search.continued(plan, solution))
    grid = solution.grid
    log.info("The memory is limited to lags of %.3g.", grid.tmax)
    return replace(settings, pilot=grid, start=solution, forgotten=error)


class _Search:
    def __init__(self, settings: Settings, machine: Machine) -> None:
        self._settings, self._machine = settings, machine
        self._aim = _SHARE * (settings.accuracy or ACCURACY)

    def first(self, bare: Plan) -> Solution:
        """The bare closure's solution on some window."""
        regime, settings = Steady(bare), self._settings
        lags, row, failure = self._settled(bare)
        fields = Fields(row, np.zeros((0, 0)), row[:0])
        guess = Solution(TimeGrid(len(lags) - 1, 0, True).through(lags), fields)
        dt = _STEP / max(regime.rate(row), 1 / lags[-1])
        alive = largest_to_come(regime.unknowns(row).response[bare.blocks.modes.own_pairs]) > _FADED
        window = (
            lags[alive[~alive[:, -1]].any(axis=0)].max(initial=0)
            if not alive[:, -1].all()
            else lags[-1]
        )
        if settings.steps:
            dt = settings.tmax / settings.steps
        if failure:
            dt = window = max(dt, settings.tmax)
        for _ in range(1 if settings.steps else _TRIED_STEPS):
            grid = self.grid(dt, max(_SHORTEST, math.ceil(window / dt)))
            if failure:
                raise NoSteadyState(failure, bare, State(grid, regime.refined(guess, grid), None))
            state, dt = self._solved(bare, guess, grid), dt / 2
            if state.status == "converged" and not regime.flaw(state.solution):
                return state.solution
        stalled = (
            "The iteration stalls, although a run in two times settles. The model may conserve "
            "something, so that its steady state depends on its start."
        )
        raise NoSteadyState(
            regime.flaw(state.solution) if state.status == "converged" else stalled, bare, state
        )

    def _settled(self, bare: Plan) -> tuple[Floats, Floats, str]:
        """The lags and the propagator's last row in two times, and why it is not steady if so."""
        model, scale = _seeded(bare)
        plan = Plan(self_energy_alone(bare.closure), model, SCHEMES["two_time"])
        regime, own = Steady(bare), bare.blocks.modes.own_pairs
        settings = replace(self._settings, tmax=_HORIZON * scale, times="log", until=None)
        times: list[float] = []
        largest = np.zeros(regime.rows)
        states: list[Floats] = []
        lags, row = np.array([0, scale]), np.zeros((regime.rows, 2), bare.blocks.dtype)
        for t, layer in Pilot(plan, settings, self._machine, _HELD).march():
            lags, row = t[-1] - t[::-1], layer.propagator[:, ::-1].copy()
            show_stage("Looking for the steady state", note=f"t = {t[-1]:.3g}")
            times.append(t[-1])
            states.append(row[:, 0].copy())
            late = np.array(states[np.searchsorted(times, t[-1] / 2) :])
            units = regime.units(row, _like(lags), judging=True)[:, 0]
            largest = np.maximum(largest, units)
            drift = np.abs(late - late[-1]) / np.maximum(units, _SEED * largest)
            if drift[:, regime.judged].max() < _SETTLED and t[-1] > _LEAST_TIME * scale:
                before, now = (np.abs(regime.unknowns(x).covariance[own]) for x in late[[0, -1]])
                dying = (now < before / 2)[bare.blocks.pairs].any(axis=1)
                regime.unknowns(row).covariance[dying] = 0
                return lags, row, ""
            if len(times) == _MOST_STEPS:
                break
        return lags, row, _why_unsettled(times, settings.tmax)

    def window(self, plan: Plan, solution: Solution) -> tuple[Solution, Floats]:
        """The first window that is long enough, and its error in the rows' units."""
        regime, before = Steady(plan), math.inf
        while True:
            grid = self.grid(solution.grid.dt, math.ceil(_LONGER * solution.grid.steps))
            state = self._solved(plan, solution, grid)
            if state.status != "converged":
                raise NoSteadyState(
                    f"The iteration stalls with a memory beyond {solution.grid.tmax:.3g}.",
                    plan,
                    state,
                )
            short, long = (regime.estimate(own).value for own in (solution, state.solution))
            error = _WINDOW_SAFETY * np.abs(short - long) / regime.units(long, grid, judging=True)
            error = error.max(axis=1, keepdims=True)
            if (largest := error.max()) <= self._aim:
                return solution, error
            if _LONGER * grid.steps > limits.STEPS or (
                largest > before and grid.steps > _MOST_STEPS
            ):
                raise NoSteadyState(
                    "No window is long enough: the memory does not end.", plan, state
                )
            solution, before = state.solution, largest

    def continued(self, plan: Plan, solution: Solution) -> Solution:
        """Switch the loops on: at once if that converges, and else in steps."""
        regime, reached, stride, grid = Steady(plan), 0.0, 1.0, solution.grid
        while reached < 1:
            strength = min(1.0, reached + stride)
            state = self._solved(plan, solution, grid, strength)
            if state.status == "converged" and not regime.flaw(state.solution):
                solution, reached = state.solution, strength
            elif (stride := (strength - reached) / 2) < _LEAST_STRIDE:
                raise NoSteadyState(
                    f"The iteration of this closure stalls. From the bare closure's steady state, "
                    f"its loops could be switched on to {reached:.0%} of their strength.",
                    plan,
                    State(
                        solution.grid,
                        regime.refined(solution, solution.grid)._replace(
                            self_energy=solution.fields.self_energy
                        ),
                        None,
                    ),
                )
        return solution

    def _solved(self, plan: Plan, guess: Solution, grid: TimeGrid, strength: float = 1.0) -> State:
        size = self._machine.footprint(plan, grid, marches=False)
        require(size, purpose="The steady state")
        tol = self._settings.tol if self._settings.steps else _TOL_SHARE * self._aim
        show_stage("Choosing the memory", note=f"{grid.steps} steps")
        state = sweep(self._machine, size, Stop(tol, strength=strength), guess)
        log.debug(
            "%d steps to %.3g at %g: %s after %d, %.1e",
            grid.steps,
            grid.tmax,
            strength,
            state.status,
            len(state.residuals),
            min(state.residuals, default=0),
        )
        return state

    def grid(self, dt: float, steps: int) -> SteadyGrid:
        tmax, given = self._settings.tmax, self._settings.steps
        count = given or min(
            _MOST_SHOWN, REPORTED_STEPS * math.ceil(2 * tmax / dt / REPORTED_STEPS)
        )
        shown = (
            log_times(tmax, 1 / dt)
            if self._settings.times == "log"
            else np.linspace(0, tmax, count + 1)
        )
        return SteadyGrid(
            steps, -1, False, 1, steps * dt, shown=tuple(shown.tolist()), window=steps
        )


def _why_unsettled(times: list[float], horizon: float) -> str:
    t = times[-1] if times else 0
    if len(times) < _MOST_STEPS and t < horizon / 2:
        return (
            f"No steady state was found: a coarse run of the bare closure blows up at t = {t:.3g}."
        )
    return (
        f"No steady state was found: by t = {t:.3g}, the bare closure still grows, drifts or "
        "oscillates. A run in two times shows how."
    )


def _like(lags: Floats) -> TimeGrid:
    return TimeGrid(len(lags) - 1, 0, True, tmax=lags[-1])


def _seeded(plan: Plan) -> tuple[Model, float]:
    """The model to search with, and its time scale.

    With no noise, every mode gets a little. Else a run could rest on an unstable fixed point. It
    must then also outlast the slowest linear term, to see whether that little grows or dies.
    """
    regime = Steady(plan)
    start, coupling = regime.evolution, plan.blocks.largest_coupling
    linear = np.abs(np.linalg.eigvals(as_blocks(start.linear)).real)
    noise, force = (np.abs(own).max() for own in (start.noise, start.force))
    rates = np.cbrt(coupling**2 * noise), math.sqrt(coupling * force), regime.fastest_rate()
    rate = max(*rates, linear.max()) or 1.0
    if noise:
        return plan.model, 1 / rate
    rate = linear[linear > _SEED**2 * linear.max()].min(initial=rate)
    seed, blocks = _SEED * (rate / coupling) ** 2, as_blocks(start.covariance)
    covariance = (blocks + seed * np.eye(blocks.shape[1])).reshape(start.covariance.shape)
    model = copy.copy(plan.model)
    vars(model)["evolution"] = lambda: replace(start, covariance=covariance)
    return model, 1 / rate
