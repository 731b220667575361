"""The progress of a run in equilibrium as a result, and back."""

from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.results.describe import cross_datasets
from vrr_tn.results.extrapolation import limit_where_smooth, resolved
from vrr_tn.results.result import Result
from vrr_tn.solver import fdt, grids, resume
from vrr_tn.solver.progress import Progress
from vrr_tn.solver.record import Content, Recorder
from vrr_tn.solver.state import State
from vrr_tn.solver.step_error import envelope, limit_of_response, unseen
from vrr_tn.solver.tables import Datasets, grid_datasets, vertex_datasets
from vrr_tn.tensor.rows import lookup


class StationaryRecorder(Recorder):
    def _limit(self, progress: Progress) -> tuple[Floats, Floats, Floats]:
        """For the reported modes: R as dt → 0, the step's error, and that of all else."""
        pairs = len(self.asked.blocks.pairs)
        responses = [state.response for state in progress.states]
        response, error = limit_of_response(
            self.plan, self.settings.tmax, responses, pairs, self.nested
        )
        error[:, 1:] += progress.current.residuals[-1]
        if self.screening is None:
            return response, error, np.zeros_like(error)
        return response, error, envelope(self.screening.error, error.shape[1] - 1)

    def _judged(self, progress: Progress, accuracy: float) -> tuple[float, bool]:
        response, error, others = self._limit(progress)
        scale = np.maximum(1, np.abs(response).max(axis=1))[:, None]
        # No step can mend the other errors, so it is left half of the accuracy whatever they are.
        counted = np.minimum(others / scale, accuracy / 2) if self.settings.upto else 0
        own = np.flatnonzero(self.asked.blocks.own_pairs)
        # Nor is it worth much more than a cut that fell short.
        allowed = max(accuracy, float((others / scale).max()))
        enough = (error / scale + counted).max() <= allowed
        return ((error + others) / scale).max(), enough and grids.reportable(progress.states, own)

    def restored(self, held: Result) -> Progress:
        resume.check_grids(held, self.plan)
        return resume.stored_progress(held, self.settings)

    def _content(self, progress: Progress, used: list[State], *, resumable: bool) -> Content:
        plan, settings, current = self.plan, self.settings, progress.current
        if progress.extrapolable:
            response, *errors = self._limit(progress)
            self_energy = self._self_energy(used, response.shape[1] - 1)
            datasets = self._two_point("correlation_error", errors[0] + errors[1])
        else:
            response, _, self_energy = current.shown()[1]
            datasets = {}
        datasets |= {
            **self._two_point("correlation", fdt.correlation(response)),
            **self._two_point("response", response),
            **self._two_point("self_energy", self_energy),
        }
        if resumable:
            datasets |= self._grids(progress.states)
        else:
            datasets |= self._reported_only(self._grids(used))
        attributes: dict[str, Any] = {name: value for name, value in self.rule.items() if value}
        # The skewness is worked out on the coarse steps, so it misses what only finer ones see.
        if progress.extrapolable and (missed := unseen(plan, settings.tmax, current.steps, 0)):
            attributes["unseen"] = missed
        return response.shape[1] - 1, datasets, attributes

    def _self_energy(self, used: list[State], steps: int) -> Floats:
        blocks, values = self.plan.blocks, [state.fields.self_energy for state in used]
        own = values[0][blocks.own_pairs]
        smooth = resolved(own) | (own[:, 0] == 0)  # a scheme may leave Σ(0) out
        smooth = smooth[blocks.pairs].all(axis=1, keepdims=True)
        return limit_where_smooth(values, self.settings.scheme.orders, steps, smooth)

    def _two_point(self, name: str, values: Floats) -> Datasets:
        blocks = self.asked.blocks
        values = values[: len(blocks.pairs)]
        cross = cross_datasets(blocks.model, blocks.pairs, name, values)
        return {name: values[blocks.own_pairs], **cross}

    def _grids(self, states: list[State]) -> Datasets:
        datasets = vertex_datasets(self.plan)
        for state in states:
            datasets |= grid_datasets(state, len(self.plan.scheme.vertex_spins))
        if self.screening:
            every, kept = vertex_datasets(self.asked)["vertex/triad"], self.plan.blocks.triads
            datasets["vertex/dropped"] = every[lookup(every, kept) < 0]
            rows = lookup(datasets["vertex/triad"], kept)
            datasets["vertex/uncertainty"] = self.screening.uncertainty[rows]
        return datasets

    def _reported_only(self, datasets: Datasets) -> Datasets:
        """Without the modes that were only carried. No run goes on from such a result."""
        count, pairs = self.asked.blocks.count, len(self.asked.blocks.pairs)
        if count == self.plan.blocks.count:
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
