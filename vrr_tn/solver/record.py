"""A run's progress as a result."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vrr_tn.compiler.plan import Plan
from vrr_tn.results.describe import axes
from vrr_tn.results.files import STAMP
from vrr_tn.results.physical import unphysical
from vrr_tn.results.result import Result
from vrr_tn.solver import grids
from vrr_tn.solver.progress import Progress
from vrr_tn.solver.screening.choose import Screening
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.state import State
from vrr_tn.solver.tables import Datasets

log = logging.getLogger("vrr_tn")

#: Of a result: the steps between its times, its datasets and its attributes.
Content = tuple[int, Datasets, dict[str, Any]]


@dataclass(frozen=True)
class Recorder(ABC):
    """What all schemes share. A subclass knows how to extrapolate its fields and to store them."""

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

    def is_accurate(self, progress: Progress, accuracy: float) -> bool:
        """Whether the run may end on these three grids."""
        error, enough = self._judged(progress, accuracy)
        log.info(
            "Extrapolated from %s steps: error %.1e", [s.steps for s in progress.states], error
        )
        return enough

    def without_history(self, state: State) -> State:
        """What is kept of a grid, once the run has gone on to a finer one."""
        return state

    @abstractmethod
    def restored(self, held: Result) -> Progress:
        """From a checkpoint of this very run."""

    @abstractmethod
    def _judged(self, progress: Progress, accuracy: float) -> tuple[float, bool]:
        """The largest error of the extrapolation, and whether that will do."""

    @abstractmethod
    def _content(self, progress: Progress, used: list[State], *, resumable: bool) -> Content:
        """What depends on the scheme. The answer comes from the `used` grids."""

    def result(self, progress: Progress, status: str, *, resumable: bool) -> Result:
        current, tmax = progress.current, self.settings.tmax
        used = progress.states if progress.extrapolable else [current]
        steps, datasets, own = self._content(progress, used, resumable=resumable)
        span = tmax if progress.extrapolable else tmax * (current.reached / current.steps)
        datasets |= axes(self.asked.model, span, steps)
        datasets["grids/used"] = np.array([state.steps for state in used])
        if resumable:
            datasets |= self._checkpoint(progress)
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
            "steps": steps,
            **own,
        }
        if self.screening:
            attributes["carried"] = plan.blocks.count
            attributes["screening_error"] = float(self.screening.error.max())
            attributes["shortfall"] = self.screening.shortfall or "none"
        if fault := unphysical(datasets, attributes.get("time_unit", "")):
            attributes["unphysical"] = fault
        return Result(datasets, attributes)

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
