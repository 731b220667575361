"""The progress of a run out of equilibrium as a result, and back."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.results import triangle
from vrr_tn.results.extrapolation import weights_for
from vrr_tn.results.limit import error_laws
from vrr_tn.results.result import Result
from vrr_tn.solver import resume
from vrr_tn.solver.grids import reported_steps
from vrr_tn.solver.progress import Progress
from vrr_tn.solver.record import Content, Recorder
from vrr_tn.solver.state import Fields, State
from vrr_tn.solver.tables import Datasets
from vrr_tn.solver.two_time import grids
from vrr_tn.solver.two_time.equations import largest_share, parts, shapes, units
from vrr_tn.tensor.rows import lookup

#: Of the polynomials between a grid's times. How far those of one degree less differ is an error.
_DEGREE = 6
#: How many times the estimate is counted. With that it has covered every error that was tested.
_SAFETY = 2.0
#: A mode whose damping outruns the grid is held to --accuracy as if it had this share of the
#: largest size at least. Deep in a dissipation range, no grid gets a mode right for its own size.
_FAINT = 1e-3


class TwoTimeRecorder(Recorder):
    @cached_property
    def _limits(self) -> dict[int, tuple[Floats, Floats]]:
        return {}

    def _limit(self, progress: Progress) -> tuple[Floats, Floats]:
        """The response's rows as dt → 0, and an estimate of their error."""
        if (finest := progress.current.steps) not in self._limits:
            self._limits.clear()
            self._limits[finest] = self._extrapolated(progress.states)
        return self._limits[finest]

    def _extrapolated(self, states: list[State]) -> tuple[Floats, Floats]:
        plan, tmax, counts = self.plan, self.settings.tmax, [state.steps for state in states]
        smooth = grids.follows_linear_terms(plan, tmax, counts[0])
        steps = reported_steps(counts[-1]) if smooth else math.gcd(*counts)
        values = np.array([triangle.resample(state.response, steps, _DEGREE) for state in states])
        error = np.abs(triangle.resample(states[-1].response, steps, _DEGREE - 1) - values[-1])
        low, high, added = (np.full_like(error, start) for start in (np.inf, -np.inf, 0))
        for law in np.array(error_laws(counts, plan.scheme.orders, grids.dampings(plan, tmax))):
            three, two = (np.tensordot(weights_for(law[:, n:]), values[n:], 1) for n in (0, 1))
            low, high = np.minimum(low, three), np.maximum(high, three)
            added = np.maximum(added, np.abs(three - two))
        limit = (low + high) / 2
        error += added + high - low
        unit = units(plan.blocks, limit)[:, None]
        if not smooth:  # what a grid misses of a quick transient follows no law, so all share it
            scales = (unit, self._lenient_units(limit, counts[0])[:, None])
            error[:] = np.minimum(*(largest_share(plan.blocks, error / s) * s for s in scales))
        # The largest so far, and a coarse step ahead, does not vanish where a difference turns.
        rising = np.maximum.accumulate(np.maximum.reduceat(error, _starts(error), axis=1), axis=1)
        later = np.tril_indices(steps + 1)[0]
        ahead = np.minimum(later + math.ceil(steps / counts[0]), steps)
        left = max(state.residuals[-1] for state in states) * unit
        return limit, (_SAFETY * rising[:, ahead] + left) * (later > 0)

    def _lenient_units(self, response: Floats, coarsest: int) -> Floats:
        least = _FAINT * grids.outrun(self.plan, self.settings.tmax, coarsest)
        return units(self.plan.blocks, response, least)

    def _screening_error(self, response: Floats) -> Floats:
        """For each row. It is not measured for R."""
        error = np.zeros(len(response))
        if self.screening:
            error[len(self.plan.blocks.pairs) :] = self.screening.error[:, -1]
        return (error * units(self.plan.blocks, response))[:, None]

    def _judged(self, progress: Progress, accuracy: float) -> tuple[float, bool]:
        """For the mean and the covariance."""
        response, error = self._limit(progress)
        unit = self._lenient_units(response, progress.states[0].steps)
        largest = largest_share(self.plan.blocks, error.max(axis=1) / unit)
        return largest, largest <= accuracy

    def _content(self, progress: Progress, used: list[State], *, resumable: bool) -> Content:
        if progress.extrapolable:
            response, error = self._limit(progress)
            datasets = self._moments(error + self._screening_error(response), "_error")
        else:
            response, datasets = progress.current.shown()[1].response, {}
        datasets |= self._moments(response, "")
        datasets |= self._over_two_times(
            "response", parts(self.plan.blocks, response).response, None
        )
        if resumable:
            for state in progress.states:
                stored = state.shown()[1]._asdict().items()
                datasets |= {f"checkpoint/{state.steps}/{name}": array for name, array in stored}
        return triangle.steps_of(response.shape[1]), datasets, {}

    def _moments(self, response: Floats, suffix: str) -> Datasets:
        blocks = self.plan.blocks
        _, covariance, mean = parts(blocks, response)
        starts = _starts(response)
        means = mean[:, starts] if len(mean) else np.zeros((blocks.count, len(starts)))
        mirrored = covariance[lookup(blocks.pairs[:, ::-1], blocks.pairs)]
        return {f"mean{suffix}": means} | self._over_two_times(
            f"covariance{suffix}", covariance, mirrored
        )

    def _over_two_times(self, name: str, values: Floats, beyond: Floats | None) -> Datasets:
        blocks, full = self.plan.blocks, triangle.squares(values, beyond)
        if blocks.diagonal:
            return {name: full}
        matrix = np.zeros((blocks.count, blocks.count, *full.shape[1:]))
        matrix[tuple(blocks.pairs.T)] = full
        return {name: full[blocks.own_pairs], f"{name}_matrix": matrix}

    def without_history(self, state: State) -> State:
        """Only the response of a coarser grid is extrapolated."""
        return replace(
            state, fields=Fields(state.response, *(x[:0].copy() for x in state.fields[1:]))
        )

    def restored(self, held: Result) -> Progress:
        data = held.datasets
        try:
            *earlier, last = map(int, data["checkpoint/grids"])
            current = self._state(held, last, int(data["checkpoint/settled"][0]))
            current = replace(current, status=str(data["checkpoint/status"][0]))
            coarser = tuple(self._state(held, steps, None) for steps in earlier)
            failures = int(data["checkpoint/failures"][0])
        except (LookupError, ValueError, TypeError):
            raise resume.other_blocks() from None
        return Progress(current, coarser, resume.history_before(held, last), failures)

    def _state(self, held: Result, steps: int, settled: int | None) -> State:
        """With no number of `settled` layers, it is a coarser grid that is done with."""
        count = steps + 1 if settled is None else settled
        if steps not in self.ladder or not 0 <= count <= steps + 1:
            raise ValueError
        grid = self.plan.scheme.grid(steps)
        blank = Fields(*map(np.zeros, shapes(self.plan, grid)))
        state = State(grid, blank, count, "converged", resume.residuals(held, steps))
        state = self.without_history(state) if settled is None else state
        for name, ours in state.shown()[1]._asdict().items():
            stored = held.datasets[f"checkpoint/{steps}/{name}"]
            if stored.shape != ours.shape or not np.isfinite(stored).all():
                raise ValueError
            ours[:] = stored
        return state


def _starts(rows: Floats) -> Ints:
    """Where each time t begins in rows over t ≥ t′."""
    return np.asarray(triangle.position(np.arange(triangle.steps_of(rows.shape[1]) + 1), 0))
