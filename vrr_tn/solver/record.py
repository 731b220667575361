"""A run's progress as a result."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.results.describe import axes, cross_datasets
from vrr_tn.results.extrapolation import limit_where_smooth, resolved
from vrr_tn.results.files import STAMP
from vrr_tn.results.physical import unphysical
from vrr_tn.results.result import Result
from vrr_tn.solver import fdt, grids, resume
from vrr_tn.solver.progress import Progress
from vrr_tn.solver.screening.choose import Screening
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.start import own_pairs
from vrr_tn.solver.state import State
from vrr_tn.solver.step_error import envelope, limit_of_response, unseen
from vrr_tn.solver.tables import Datasets, grid_datasets, vertex_datasets
from vrr_tn.tensor.rows import lookup

log = logging.getLogger("vrr_tn")


@dataclass(frozen=True)
class Recorder:
    asked: Plan  # with the modes that are reported, and all their blocks
    settings: Settings
    screening: Screening | None
    described: dict[str, Any]  # the attributes that decide the answer

    @property
    def plan(self) -> Plan:
        """The one that runs."""
        return self.screening.plan if self.screening else self.asked

    @cached_property
    def ladder(self) -> list[int]:
        return grids.ladder(self.plan, self.settings)

    @property
    def stiff(self) -> bool:
        return grids.is_stiff(self.plan, self.settings.tmax, self.ladder[0])

    @cached_property
    def nested(self) -> int:
        return grids.nested_levels(self.plan, self.settings, self.ladder[0])

    @property
    def rule(self) -> dict[str, int]:
        """How the grids treat the damping, as attributes of a result."""
        return {"stiff": int(self.stiff), "nested": self.nested}

    def limit(self, progress: Progress) -> tuple[Floats, Floats, Floats]:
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

    def is_accurate(self, progress: Progress, accuracy: float) -> bool:
        """Whether the run may end on these three grids."""
        response, error, others = self.limit(progress)
        scale = np.maximum(1, np.abs(response).max(axis=1))[:, None]
        # No step can mend the other errors, so it is left half of the accuracy whatever they are.
        counted = np.minimum(others / scale, accuracy / 2) if self.settings.upto else 0
        steps = [state.steps for state in progress.states]
        log.info("Extrapolated from %s steps: error %.1e", steps, ((error + others) / scale).max())
        own = np.flatnonzero(own_pairs(self.asked.blocks))
        # Nor is it worth much more than a cut that fell short.
        allowed = max(accuracy, float((others / scale).max()))
        return (error / scale + counted).max() <= allowed and grids.reportable(progress.states, own)

    def without_history(self, state: State) -> State:
        """What is kept of a grid, once the run has gone on to a finer one."""
        return state

    def restored(self, held: Result) -> Progress:
        """From a checkpoint of this very run."""
        resume.check_grids(held, self.plan)
        return resume.stored_progress(held, self.settings)

    def result(self, progress: Progress, status: str, *, resumable: bool) -> Result:
        datasets, own = self._content(progress, resumable=resumable)
        history, plan = np.array(progress.history).reshape(-1, 2), self.plan
        datasets |= {"history/steps": history[:, 0].astype(int), "history/residual": history[:, 1]}
        attributes: dict[str, Any] = {
            **STAMP,
            **self.described,
            "closure": plan.closure.name,
            "diagrams": plan.closure.text,
            "exchange_sign": int(plan.model.symmetry.exchange_sign),
            "status": status,
            "iterations": len(history),
            "steps": len(datasets["t"]) - 1,
            **own,
        }
        if self.screening:
            attributes["carried"] = plan.blocks.count
            attributes["screening_error"] = float(self.screening.error.max())
            attributes["shortfall"] = self.screening.shortfall or "none"
        if fault := unphysical(datasets, attributes.get("time_unit", "")):
            attributes["unphysical"] = fault
        return Result(datasets, attributes)

    def _content(self, progress: Progress, *, resumable: bool) -> tuple[Datasets, dict[str, Any]]:
        """The datasets and the attributes that depend on the scheme."""
        plan, settings, current = self.plan, self.settings, progress.current
        if progress.extrapolable:
            used, tmax = progress.states, settings.tmax
            response, *errors = self.limit(progress)
            self_energy = self._self_energy(used, response.shape[1] - 1)
            datasets = self._two_point("correlation_error", errors[0] + errors[1])
        else:
            used, tmax = [current], settings.tmax * (current.reached / current.steps)
            response, _, self_energy = current.shown()[1]
            datasets = {}
        datasets |= {
            **axes(self.asked.model, tmax, response.shape[1] - 1),
            **self._two_point("correlation", fdt.correlation(response)),
            **self._two_point("response", response),
            **self._two_point("self_energy", self_energy),
            "grids/used": np.array([state.steps for state in used]),
        }
        if resumable:
            datasets |= self._grids(progress.states) | self._checkpoint(progress)
        else:
            datasets |= self._reported_only(self._grids(used))
        attributes: dict[str, Any] = {name: value for name, value in self.rule.items() if value}
        # The skewness is worked out on the coarse steps, so it misses what only finer ones see.
        if progress.extrapolable and (missed := unseen(plan, settings.tmax, current.steps, 0)):
            attributes["unseen"] = missed
        return datasets, attributes

    def _self_energy(self, used: list[State], steps: int) -> Floats:
        blocks, values = self.plan.blocks, [state.fields.self_energy for state in used]
        own = values[0][own_pairs(blocks)]
        smooth = resolved(own) | (own[:, 0] == 0)  # a scheme may leave Σ(0) out
        smooth = smooth[blocks.pairs].all(axis=1, keepdims=True)
        return limit_where_smooth(values, self.settings.scheme.orders, steps, smooth)

    def _two_point(self, name: str, values: Floats) -> Datasets:
        blocks = self.asked.blocks
        values = values[: len(blocks.pairs)]
        cross = cross_datasets(blocks.model, blocks.pairs, name, values)
        return {name: values[own_pairs(blocks)], **cross}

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

    def _checkpoint(self, progress: Progress) -> Datasets:
        current = progress.current
        datasets = {
            "checkpoint/grids": np.array([state.steps for state in progress.states]),
            "checkpoint/status": np.array([current.status]),
            "checkpoint/failures": np.array([progress.failures]),
        }
        if current.settled is not None:
            datasets["checkpoint/settled"] = np.array([current.settled])
        size, points = current.response.size, current.grid.side**2
        for n, remembered in enumerate(current.memory):
            for name, vector in zip(("image", "residual"), remembered, strict=True):
                vertex = current.grid.unpacked(vector[size:].reshape(-1, points))
                datasets[f"checkpoint/{name}_{n}"] = np.append(vector[:size], vertex)
        if self.screening and (kept := self.plan.blocks.kept):
            datasets |= {
                "checkpoint/kept": kept.triads,
                "checkpoint/lifetime": kept.lifetimes,
                "checkpoint/error": self.screening.error,
                "checkpoint/influence": self.screening.influence,
                "checkpoint/uncertainty": self.screening.uncertainty,
            }
        return datasets
