"""A run's progress as a result, and back again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.results.describe import axes
from vrr_tn.results.extrapolation import best, resolved
from vrr_tn.results.files import STAMP
from vrr_tn.results.result import Result
from vrr_tn.solver import fdt, grids
from vrr_tn.solver.driver import State
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.start import own_pairs
from vrr_tn.tensor.keys import lookup


@dataclass(frozen=True)
class Progress:
    current: State
    earlier: tuple[State, ...] = ()  # the converged grids that came just before
    past: tuple[tuple[int, float], ...] = ()  # steps and residual of the iterations before
    failures: int = 0  # grids in a row that did not converge

    @property
    def history(self) -> tuple[tuple[int, float], ...]:
        return (*self.past, *((self.current.steps, r) for r in self.current.residuals))

    @property
    def extrapolable(self) -> bool:
        return self.current.status == "converged" and len(self.earlier) == grids.RICHARDSON - 1


def to_result(
    progress: Progress, status: str, plan: Plan, settings: Settings, *, resumable: bool
) -> Result:
    current = progress.current
    if progress.extrapolable:
        used = [*progress.earlier, current]
        response, error = grids.limit(plan, settings, used)
        smooth = resolved(used[0].self_energy[own_pairs(plan.blocks)])[plan.blocks.pairs]
        self_energy = best(
            [grid.self_energy for grid in used],
            settings.scheme.orders,
            response.shape[1] - 1,
            smooth.all(axis=1, keepdims=True) | settings.scheme.plain_iteration,  # its Σ(0) is 0
        )
        datasets = _two_point("correlation_error", error, plan)
    else:
        used, response, self_energy = [current], current.response, current.self_energy
        datasets = {}
    history = np.array(progress.history).reshape(-1, 2)
    datasets |= {
        **axes(plan.model, settings.tmax, response.shape[1] - 1),
        **_two_point("correlation", fdt.correlation(response), plan),
        **_two_point("response", response, plan),
        **_two_point("self_energy", self_energy, plan),
        **_bare_vertex(plan),
        "grids/used": np.array([grid.steps for grid in used]),
        "grids/pair": plan.blocks.pairs,
        "history/steps": history[:, 0].astype(int),
        "history/residual": history[:, 1],
    }
    for grid in [*progress.earlier, current] if resumable else used:
        datasets |= _grid(grid, plan)
    if resumable:
        datasets |= _checkpoint(progress)
    attributes: dict[str, Any] = {
        **STAMP,
        **settings.attributes(plan),
        "closure": plan.closure.name,
        "diagrams": plan.closure.text,
        "exchange_sign": int(plan.model.symmetry.exchange_sign),
        "status": status,
        "iterations": len(history),
        "steps": response.shape[1] - 1,
    }
    return Result(datasets, attributes)


def _two_point(name: str, values: Floats, plan: Plan) -> dict[str, np.ndarray]:
    blocks = plan.blocks
    datasets = {name: values[own_pairs(blocks)]}
    if not blocks.diagonal:
        matrix = np.zeros((blocks.count, blocks.count, values.shape[1]))
        matrix[tuple(blocks.pairs.T)] = values
        datasets[f"{name}_matrix"] = matrix
    return datasets


def _bare_vertex(plan: Plan) -> dict[str, np.ndarray]:
    triads, values = plan.blocks.gamma
    if plan.dressed or plan.blocks.diagonal:  # else there may be far too many triads to list
        spread = np.zeros(len(plan.blocks.triads))
        spread[lookup(triads, plan.blocks.triads)] = values
        triads, values = plan.blocks.triads, spread
    return {"vertex/triad": triads, "vertex/bare": values}


def _grid(state: State, plan: Plan) -> dict[str, np.ndarray]:
    shape = (-1, len(plan.scheme.vertex_spins), *state.correction.shape[1:])
    return {
        f"grids/{state.steps}/response": state.response,
        f"grids/{state.steps}/self_energy": state.self_energy,
        f"grids/{state.steps}/vertex": state.correction.reshape(shape),
    }


def _checkpoint(progress: Progress) -> dict[str, np.ndarray]:
    datasets = {
        "checkpoint/grids": np.array([s.steps for s in (*progress.earlier, progress.current)]),
        "checkpoint/status": np.array([progress.current.status]),
        "checkpoint/failures": np.array([progress.failures]),
    }
    for n, (image, residual) in enumerate(progress.current.memory):
        datasets |= {f"checkpoint/image_{n}": image, f"checkpoint/residual_{n}": residual}
    return datasets


def from_result(result: Result) -> Progress:
    data = result.datasets
    history = list(
        zip(data["history/steps"].tolist(), data["history/residual"].tolist(), strict=True)
    )

    def state(steps: int, status: str, remembered: int) -> State:
        vertex = data[f"grids/{steps}/vertex"]
        return State(
            data[f"grids/{steps}/response"],
            vertex.reshape(-1, *vertex.shape[2:]),
            data[f"grids/{steps}/self_energy"],
            status,
            tuple(residual for own, residual in history if own == steps),
            tuple(
                (data[f"checkpoint/image_{n}"], data[f"checkpoint/residual_{n}"])
                for n in range(remembered)
            ),
        )

    *earlier, last = data["checkpoint/grids"].tolist()
    remembered = sum(name.startswith("checkpoint/image_") for name in data)
    return Progress(
        state(last, str(data["checkpoint/status"][0]), remembered),
        tuple(state(steps, "converged", 0) for steps in earlier),
        tuple(entry for entry in history if entry[0] != last),
        int(data["checkpoint/failures"][0]),
    )
