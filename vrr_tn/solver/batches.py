"""Solve many tracers a batch at a time, so that the memory does not grow with their number.

A checkpoint is that of the batch under way, with the finished ones in the group `batches`.
"""

import gc
import itertools
import logging
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from vrr_tn.compiler.plan import Plan
from vrr_tn.errors import InputError
from vrr_tn.keywords import option, resume_options
from vrr_tn.models.subsets import SomeTracers, in_batches
from vrr_tn.results.checkpoint import Output, Saver
from vrr_tn.results.describe import axes
from vrr_tn.results.physical import unphysical
from vrr_tn.results.result import Result, split_mode
from vrr_tn.runtime.bar import show_part
from vrr_tn.solver.resume import is_unfinished
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.tables import Datasets

log = logging.getLogger("vrr_tn")

#: A batch has so many pairs of a tracer and a population, which take a few GB at one loop; and at
#: least the second number of tracers, since each batch solves the populations again.
_PAIRS, _FEWEST = 48, 20
#: How many times more tracers it has if the vertex stays bare.
_BARE_TIMES = 10
_TWO_POINT = ("correlation", "correlation_error", "response", "self_energy")
#: From the best to the worst.
_GOOD = ("converged", "iterations")
_STATUSES = (*_GOOD, "not_converged", "diverged")
#: Attributes that say nothing of the whole.
_OF_ONE_BATCH = ("unphysical", "unseen")

#: From a batch's plan, where it saves itself, and its checkpoint if it has one.
SolveOne = Callable[[Plan, Saver, Result | None], Result]


def batch_size(plan: Plan) -> int:
    """The most tracers that are solved together."""
    if not plan.blocks.first_tracer:
        return plan.blocks.species
    return max(_FEWEST, _PAIRS // plan.blocks.first_tracer) * (1 if plan.dressed else _BARE_TIMES)


def batches_of(plan: Plan, settings: Settings) -> list[SomeTracers]:
    """Empty, if the model is solved as a whole."""
    batches = in_batches(plan.model, most := batch_size(plan))
    if batches and settings.named:
        raise InputError(
            f"More than {most} tracers are solved in batches, which keep no skewness. "
            f"Leave {option('triangles')} out, or give the model only the tracers that it concerns."
        )
    return batches


class Batches:
    """The run as a whole. To the batch under way, it is the place to save itself."""

    def __init__(self, plan: Plan, models: list[SomeTracers], output: Output) -> None:
        self._plan, self._models, self._output = plan, models, output
        self._done: list[Datasets] = []
        #: The batch whose checkpoint is in the file.
        self._saved: int | None = None

    @property
    def path(self) -> Path | None:
        return self._output.path

    def due(self) -> bool:
        return self._output.due()

    def save(self, result: Result) -> None:
        if result.status == "running":
            progress = {"batches": len(self._models), "batches_done": len(self._done)}
            datasets = result.datasets | _packed(self._done)
            self._output.save(Result(datasets, result.attributes | progress))
            self._saved = len(self._done)

    def finish(self, solve_one: SolveOne, held: Result | None) -> Result:
        """`held` is a checkpoint of this very run."""
        if held:
            self._done = _stored_parts(held, self._models)
        for number, model in list(enumerate(self._models))[len(self._done) :]:
            log.info("Tracers: batch %d of %d.", number + 1, len(self._models))
            show_part(f"Batch {number + 1} of {len(self._models)}")
            try:
                last, held = solve_one(self._plan.variant(model=model), self, held), None
            except KeyboardInterrupt:
                if self.path and self._saved == number - 1:  # else the batch has said so itself
                    log.warning(
                        "Earlier batches are saved. Go on with %s", resume_options(self.path)
                    )
                raise
            if last.status not in _GOOD:
                ends = model.symmetry.names[model.symmetry.mixing], model.symmetry.names[-1]
                log.warning("That concerns only the tracers from '%s' to '%s'.", *ends)
            self._done.append(_part(last))
            gc.collect()  # a plan's tables hang in cycles, and would pile up
        result = self._merged(last.attributes)
        self._output.save(result)
        return result

    def _merged(self, last: dict[str, Any]) -> Result:
        """`last` are the attributes of the last batch."""
        parts = self._done
        datasets = axes(self._plan.model, last["tmax"], _shared_steps(parts, last["tmax"]))
        t = datasets["t"]
        # Every batch has the populations. Those of the first that did best are written last.
        order = sorted(range(len(parts)), key=lambda n: (_rank(parts[n]), -parts[n]["t"][-1]))
        best = parts[order[0]]
        for name in _TWO_POINT:
            if not any(name in part for part in parts):
                continue
            datasets[name] = np.full((len(datasets["mode"]), len(t)), np.nan)
            for n in reversed(order):
                modes = self._models[n].modes
                datasets[name][modes] = _at(t, parts[n], name, len(modes))
            if "mixed" in best:
                datasets["mixed"] = best["mixed"]
                datasets[f"{name}_cross"] = _at(t, best, f"{name}_cross", len(best["mixed"]))
        for name in ("steps", "residual"):
            datasets[f"history/{name}"] = np.concatenate([p[f"history_{name}"] for p in parts])
        attributes = {name: value for name, value in last.items() if name not in _OF_ONE_BATCH}
        attributes |= {
            "status": _STATUSES[max(map(_rank, parts))],
            "steps": len(t) - 1,
            "iterations": len(datasets["history/steps"]),
            "batches": len(parts),
        }
        if "carried" in last:
            cut, error = np.max([part["screening"] for part in parts], axis=0).tolist()
            attributes["carried"] = round(cut) * self._plan.blocks.species
            attributes["screening_error"] = error
        if causes := {str(part["status"][1]) for part in parts} - {"none"}:
            attributes["shortfall"] = "; ".join(sorted(causes))  # so that --resume tries again
        if fault := unphysical(datasets, last.get("time_unit", "")):
            attributes["unphysical"] = fault
        return Result(datasets, attributes)


def _part(result: Result) -> Datasets:
    """What the whole needs of a batch.

    `status` also holds the shortfall, and `screening` is the cut and its error.
    """
    data, about = result.datasets, result.attributes
    names = ["t", "mixed", *_TWO_POINT, *(f"{name}_cross" for name in _TWO_POINT)]
    part = {name: data[name] for name in names if name in data}
    part |= {f"history_{name}": data[f"history/{name}"] for name in ("steps", "residual")}
    species = len({split_mode(mode)[0] for mode in result.modes})
    screening = about.get("carried", 0) / species, about.get("screening_error", 0.0)
    shortfall = about.get("shortfall", "none")
    if is_unfinished(result):
        shortfall = "a finer grid does not fit in the memory"
    return part | {"status": np.array([result.status, shortfall]), "screening": np.array(screening)}


def _rank(part: Datasets) -> int:
    return _STATUSES.index(str(part["status"][0]))


def _shared_steps(parts: list[Datasets], tmax: float) -> int:
    """Of the times that all batches with an answer have, so that none of those is interpolated."""
    steps = [round(tmax / part["t"][1]) for part in parts]
    answered = (str(part["status"][0]) in _GOOD or "correlation_error" in part for part in parts)
    return math.gcd(*itertools.compress(steps, answered)) or max(steps)


def _at(t: np.ndarray, part: Datasets, name: str, rows: int) -> np.ndarray:
    """With NaN after the time at which the batch failed."""
    if name not in part:
        return np.full((rows, len(t)), np.nan)
    values = np.array([np.interp(t, part["t"], row) for row in part[name]])
    return np.where((t <= part["t"][-1]) | np.isclose(t, part["t"][-1], atol=0), values, np.nan)


def _packed(parts: list[Datasets]) -> Datasets:
    return {f"batches/{n}/{name}": x for n, part in enumerate(parts) for name, x in part.items()}


def _stored_parts(held: Result, models: list[SomeTracers]) -> list[Datasets]:
    count, parts = held.attributes.get("batches_done", len(models)), []
    for n in range(min(count, len(models))):
        prefix = f"batches/{n}/"
        items = held.datasets.items()
        parts.append({name[len(prefix) :]: x for name, x in items if name.startswith(prefix)})
    same = held.attributes.get("batches") == len(models) and count < len(models)
    if not same or not all(map(_is_whole, parts, models)):
        raise InputError(
            f"The batches in {option('out')} are not those of this run. "
            f"Start again with {option('overwrite', True)}, or give another {option('out')}."
        )
    return parts


def _is_whole(part: Datasets, model: SomeTracers) -> bool:
    times, pairs, history = (np.size(part.get(n, ())) for n in ("t", "mixed", "history_steps"))
    shapes: dict[str, tuple[int, ...]] = {"t": (times,), "status": (2,), "screening": (2,)}
    shapes |= {"history_steps": (history,), "history_residual": (history,)}
    for name in _TWO_POINT:
        if name in part or name != "correlation_error":
            shapes[name] = len(model.modes), times
            shapes |= {f"{name}_cross": (pairs // 2, times)} if pairs else {}
    fits = all(name in part and part[name].shape == shape for name, shape in shapes.items())
    return fits and times > 1 and str(part["status"][0]) in _STATUSES
