"""From a run's grids to its result: the limit dt → 0, the error bar, and the datasets."""

import logging
from typing import Any, NamedTuple

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations import regime_of
from vrr_tn.equations.regime import Estimate
from vrr_tn.models.shipped import is_complex
from vrr_tn.quantities import Datasets, Quantity
from vrr_tn.results.content import axes, stored_forms
from vrr_tn.results.files import STAMP
from vrr_tn.results.half_life import half_life_datasets
from vrr_tn.results.realisability import unphysical
from vrr_tn.results.result import Result
from vrr_tn.solver.checkpoint import (
    checkpoint_datasets,
    grid_datasets,
    quadrature_attributes,
    vertex_datasets,
)
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.state import Progress, Screening, State
from vrr_tn.symmetry.modes import ModeSet
from vrr_tn.tensor.rows import lookup
from vrr_tn.time.extrapolation import moved_so_far
from vrr_tn.time.grid import TimeGrid

log = logging.getLogger("vrr_tn")

#: On nested grids, a mode that has moved has at least this share of the largest reported error.
_HANDED_ON = 0.1


class _Limit(NamedTuple):
    """The propagator as dt → 0, and the parts of its error."""

    grid: TimeGrid
    value: Floats
    step: Floats
    others: Floats  # that of screening, and what all grids miss alike
    unresolved: float  # the largest of the latter


class Recorder:
    """Judges the accuracy of a run's progress, and turns it into a result.

    `asked` is the plan with the modes that are reported, and all their blocks. `described` are the
    attributes that decide the answer.
    """

    def __init__(
        self,
        asked: Plan,
        settings: Settings,
        screening: Screening | None,
        described: dict[str, Any],
    ) -> None:
        self.settings, self.screening, self._described = settings, screening, described
        self._asked = regime_of(asked)
        #: That of the plan which runs.
        self.regime = regime_of(screening.plan) if screening else self._asked
        self._limits: dict[int, _Limit] = {}

    def _limit(self, progress: Progress) -> _Limit:
        if (finest := progress.current.steps) not in self._limits:
            solutions = [state.solution for state in progress.states]
            grid, value, error = self.regime.limit(solutions)
            if grid.nested:  # a fast mode hands its error on to slow ones, by no law in dt
                largest = error[: self._asked.rows].max(axis=0)
                error = np.maximum(error, np.minimum(moved_so_far(value), _HANDED_ON) * largest)
            units = self.regime.units(value, progress.states[0].grid)
            influence = self.screening.influence if self.screening else 1.0
            others = self.regime.unresolved(solutions, value, influence)
            unresolved = float(others.max())
            error += self.regime.spread(
                grid, progress.current.residuals[-1] * units * np.ones(len(grid.t))
            )
            error[error < np.finfo(float).tiny] = 0  # rows that are 0 throughout have that unit
            if self.settings.forgotten is not None:
                others += self.regime.spread(grid, self.settings.forgotten) * self.regime.units(
                    value, progress.states[0].grid, judging=True
                )
            if self.screening:
                rows = self._asked.rows
                others[:rows] += (
                    self.regime.spread(grid, self.screening.error, self.screening.t) * units[:rows]
                )
            self._limits = {finest: _Limit(grid, value, error, others, unresolved)}
        return self._limits[finest]

    def excess(self, progress: Progress, accuracy: float) -> float:
        """The error of the last three grids, over what is allowed."""
        grid, value, *errors, _ = self._limit(progress)
        if grid.nested:  # interpolating to the result's times adds to the error
            moved = self.regime.reported(
                Estimate(grid, value, np.zeros(value.shape)), grid, self.settings.times
            )
            assert moved.error is not None
            errors[0] = errors[0] + moved.error.max(axis=1, keepdims=True)
        units = self.regime.units(value, progress.states[0].grid, judging=True)
        step, others = ((own / units)[: self._asked.rows][self.regime.judged] for own in errors)
        steps = [state.steps for state in progress.states]
        log.info("Extrapolated from %s steps: error %.1e", steps, (step + others).max())
        # No step can fix the other errors, so it keeps half of the accuracy whatever they are. But
        # it need not be much smaller than they are.
        shares = self.settings.upto or self.settings.forgotten is not None
        counted = np.minimum(others, accuracy / 2) if shares else 0
        return float((step + counted).max() / max(accuracy, others.max()))

    def irreducible(self, progress: Progress) -> float:
        """The largest part of the error that is due neither to the step nor to screening."""
        return self._limit(progress).unresolved

    def unsettled(self, progress: Progress) -> float:
        """The relative error of taking the last state as steady."""
        estimate = Estimate(*self._limit(progress)[:2])
        return self.regime.unsettled(estimate, self.settings.until or estimate.grid.tmax)

    def is_accurate(self, progress: Progress, accuracy: float) -> bool:
        """Whether the run may end on its last three grids."""
        solutions = [state.solution for state in progress.states]
        small = self.excess(progress, accuracy) <= 1
        return small and self.regime.can_report(solutions, self._asked.rows)

    def result(self, progress: Progress, status: str, *, resumable: bool) -> Result:
        """The answer so far. If it is `resumable`, it is a checkpoint too."""
        plan, used = (
            self.regime.plan,
            progress.states if progress.extrapolable else [progress.current],
        )
        solutions = [state.solution for state in used]
        estimate = self.regime.estimate(solutions[-1])
        if progress.extrapolable:
            grid, value, step, others, _ = self._limit(progress)
            estimate = Estimate(grid, value, step + others)
        native, finest = estimate, solutions[-1].grid
        if self.settings.until and progress.extrapolable:
            estimate = self.regime.extended(native, self.settings.until, self.settings.times)
        else:
            estimate = self.regime.reported(native, finest, self.settings.times)
        modes, history = self._asked.blocks.modes, np.array(progress.history).reshape(-1, 2)
        datasets = axes(self._asked.plan.model, 1.0, 1) | {"t": estimate.grid.t.copy()}
        datasets |= self.regime.axes(finest)
        if finest.nested:  # even times may be too far apart for the fast modes
            datasets |= _half_lives(self.regime.reported(native, finest, "log"), modes)
        for quantity in self.regime.quantities(estimate, solutions):
            shown = quantity if is_complex(plan.model) else quantity.map(np.real)
            datasets |= stored_forms(shown, modes)
        datasets |= {"history/steps": history[:, 0].astype(int), "history/residual": history[:, 1]}
        datasets["grids/used"] = np.array([state.steps for state in used])
        if knots := used[-1].grid.knots:
            datasets["grids/knots"] = np.array(knots)
        if resumable:
            datasets |= self._grids(progress.states) | checkpoint_datasets(progress, self.screening)
        elif self.regime.schema.has_skewness or not self.screening:  # else nothing would read them
            datasets |= self._reported_only(self._grids(used))
        attributes: dict[str, Any] = {
            **STAMP,
            **self._described,
            "closure": plan.closure.name,
            "diagrams": plan.closure.text,
            "exchange_sign": int(plan.model.symmetry.exchange_sign),
            "status": status,
            "iterations": len(history),
            "steps": estimate.grid.steps,
            **{name: n for name, n in quadrature_attributes(used[-1].grid).items() if n},
            **self.regime.attributes(solutions),
        }
        if self.settings.until:
            attributes["steady_from"] = self.settings.tmax
        if self.screening:
            attributes["carried"] = plan.blocks.count
            attributes["screening_error"] = self.screening.largest_error
            attributes["shortfall"] = self.screening.shortfall or "none"
        return checked_result(datasets, attributes)

    def _grids(self, states: list[State]) -> Datasets:
        datasets: Datasets = {}
        for state in states:
            datasets |= grid_datasets(state, self.regime)
        if not self.regime.schema.has_skewness:
            return datasets
        datasets |= vertex_datasets(self.regime)
        if self.screening:
            every, kept = vertex_datasets(self._asked)["vertex/triad"], self.regime.blocks.triads
            datasets["vertex/dropped"] = every[lookup(every, kept) < 0]
            rows = lookup(datasets["vertex/triad"], kept)
            datasets["vertex/uncertainty"] = self.screening.uncertainty[rows]
        return datasets

    def _reported_only(self, datasets: Datasets) -> Datasets:
        """Leave out the modes that were only carried. No run continues from such a result."""
        count, pairs = self._asked.blocks.count, self._asked.rows
        if count == self.regime.blocks.count:
            return datasets
        triads = np.flatnonzero(datasets["vertex/triad"].max(axis=1, initial=0) < count)
        rows = dict.fromkeys(("triad", "bare", "uncertainty", "vertex"), triads)
        rows |= dict.fromkeys(("pair", "response", "self_energy"), np.arange(pairs))
        return {
            name: array[rows[kind]]
            if len(array) and (kind := name.split("/")[-1]) in rows
            else array
            for name, array in datasets.items()
        }


def _half_lives(estimate: Estimate, modes: ModeSet) -> Datasets:
    grid, value, error = estimate
    own = Quantity("correlation", ("pair", "t"), value, error)[np.flatnonzero(modes.own_pairs)]
    return half_life_datasets(Result({"t": grid.t, **own.datasets()}, {}))


def checked_result(datasets: Datasets, attributes: dict[str, Any]) -> Result:
    """A closure's result, with the attribute `unphysical` if no system could have its values."""
    problem = unphysical(datasets, attributes.get("time_unit", ""))
    return Result(datasets, attributes | ({"unphysical": problem} if problem else {}))
