"""Solve many tracers a batch at a time, so that the memory does not grow with their number.

A checkpoint is that of the batch under way, with the finished ones in the group `batches`.
"""

import gc
import itertools
import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from vrr_tn.compiler.plan import Plan
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.subsets import SomeTracers, in_batches
from vrr_tn.quantities import EQUILIBRIUM, Datasets
from vrr_tn.results.checkpoint import Output
from vrr_tn.results.content import axes, modes_of
from vrr_tn.results.half_life import half_life_datasets
from vrr_tn.results.result import Result
from vrr_tn.results.validation import first_problem
from vrr_tn.runtime.bar import show_part
from vrr_tn.solver.checkpoint import is_unfinished
from vrr_tn.solver.record import checked_result
from vrr_tn.solver.settings import Settings
from vrr_tn.symmetry.modes import ModeSet

log = logging.getLogger("vrr_tn")

#: A batch has so many pairs of a tracer and a population, which take a few GB at one loop; and at
#: least the second number of tracers, since each batch solves the populations again.
_PAIRS, _FEWEST = 48, 20
#: How many times more tracers it has if the vertex stays bare.
_BARE_TIMES = 10
#: From the best to the worst.
_GOOD = ("converged", "iterations")
_STATUSES = (*_GOOD, "not_converged", "diverged")
#: Attributes that say nothing of the whole.
_OF_ONE_BATCH = ("unphysical", "unseen", "nested", "levels")


def batch_size(plan: Plan) -> int:
    """The most tracers that are solved together."""
    if not plan.blocks.first_tracer:
        return plan.blocks.species
    return max(_FEWEST, _PAIRS // plan.blocks.first_tracer) * (1 if plan.dressed else _BARE_TIMES)


def batches_of(plan: Plan, settings: Settings) -> list[SomeTracers]:
    """The model of each batch. The list is empty if the model is solved as a whole."""
    batches = in_batches(plan.model, most := batch_size(plan))
    if batches and settings.named:
        raise InputError(
            f"More than {most} tracers are solved in batches, which keep no skewness. "
            f"Leave {option('triangles')} out, or give the model only the tracers that it concerns."
        )
    return batches


def solve_in_batches(
    plan: Plan,
    models: list[SomeTracers],
    solve_one: Callable[[Plan, Result | None], Result],
    output: Output,
    held: Result | None,
) -> Result:
    """Solve each batch from its plan and its checkpoint, and merge them. `held` resumes the run."""
    parts = _stored_parts(held, models) if held else []
    for part in parts:
        if "half_life" not in part:  # as in format 2
            part |= half_life_datasets(Result(part, {}))
    for number, model in list(enumerate(models))[len(parts) :]:
        log.info("Tracers: batch %d of %d.", number + 1, len(models))
        show_part(f"Batch {number + 1} of {len(models)}")
        done = {
            f"batches/{n}/{name}": x for n, part in enumerate(parts) for name, x in part.items()
        }
        with output.part(Result(done, {"batches": len(models), "batches_done": number})):
            last, held = solve_one(plan.variant(model=model), held), None
        if last.status not in _GOOD:
            tracers = ModeSet.of(model.symmetry).tracers
            log.warning(
                "That concerns only the tracers from '%s' to '%s'.", tracers[0], tracers[-1]
            )
        parts.append(_part(last))
        gc.collect()  # a plan's tables refer to one another, and would pile up
    result = _merged(plan, models, parts, last.attributes)
    output.save(result)
    return result


def _part(result: Result) -> Datasets:
    """What the merged result needs of a batch.

    `status` also holds the shortfall, and `screening` is the cut and its error.
    """
    data, about = result.datasets, result.attributes
    part = {
        name: data[name] for name in data if name in ("t", "mixed") or EQUILIBRIUM.axes_of(name)
    }
    part |= {f"history_{name}": data[f"history/{name}"] for name in ("steps", "residual")}
    part |= half_life_datasets(result)  # its times may go
    cut = about.get("carried", 0) / len(modes_of(result).species)
    shortfall = about.get("shortfall", "none")
    if is_unfinished(result):
        shortfall = "a finer grid does not fit in the memory"
    part["screening"] = np.array([cut, about.get("screening_error", 0.0)])
    return part | {"status": np.array([result.status, shortfall])}


def _merged(
    plan: Plan, models: list[SomeTracers], parts: list[Datasets], last: dict[str, Any]
) -> Result:
    """The result for all tracers. `last` are the attributes of the last batch."""
    t = _shared_times(parts, last["tmax"], last.get("times") == "log")
    datasets = axes(plan.model, 1.0, 1) | {"t": t}
    # Every batch has the populations. Those of the first that did best are written last.
    order = sorted(range(len(parts)), key=lambda n: (_rank(parts[n]), -parts[n]["t"][-1]))
    best = parts[order[0]]
    for name in dict.fromkeys(name for part in parts for name in part if EQUILIBRIUM.axes_of(name)):
        if name.endswith("_cross"):
            datasets |= {"mixed": best["mixed"], name: _at(t, best, name, len(best["mixed"]))}
            continue
        of_time = not name.startswith("half_life")
        datasets[name] = np.full((len(datasets["mode"]), *[len(t)] * of_time), np.nan)
        for n in reversed(order):
            if not of_time:
                datasets[name][models[n].modes] = parts[n].get(name, np.nan)
                continue
            datasets[name][models[n].modes] = _at(t, parts[n], name, len(models[n].modes))
    for name in ("steps", "residual"):
        datasets[f"history/{name}"] = np.concatenate([part[f"history_{name}"] for part in parts])
    attributes = {name: value for name, value in last.items() if name not in _OF_ONE_BATCH}
    attributes |= {
        "status": _STATUSES[max(map(_rank, parts))],
        "steps": len(t) - 1,
        "iterations": len(datasets["history/steps"]),
        "batches": len(parts),
    }
    if "carried" in last:
        cut, error = np.max([part["screening"] for part in parts], axis=0).tolist()
        attributes |= {"carried": round(cut) * plan.blocks.species, "screening_error": error}
    if causes := {str(part["status"][1]) for part in parts} - {"none"}:
        attributes["shortfall"] = "; ".join(sorted(causes))  # so that --resume tries again
    return checked_result(datasets, attributes)


def _rank(part: Datasets) -> int:
    return _STATUSES.index(str(part["status"][0]))


def _shared_times(parts: list[Datasets], tmax: float, logarithmic: bool) -> np.ndarray:
    """Those that all batches with an answer have, so that none of those is interpolated."""
    answered = [str(part["status"][0]) in _GOOD or "correlation_error" in part for part in parts]
    if logarithmic:  # a faster batch has only added times
        times = list(itertools.compress((part["t"] for part in parts), answered))
        return min(times, key=len) if times else max((part["t"] for part in parts), key=max)
    steps = [round(tmax / part["t"][1]) if len(part["t"]) > 1 else 1 for part in parts]
    return np.linspace(0, tmax, 1 + (math.gcd(*itertools.compress(steps, answered)) or max(steps)))


def _at(t: np.ndarray, part: Datasets, name: str, rows: int) -> np.ndarray:
    """A batch's dataset at the times `t`, with NaN after the time at which the batch failed."""
    if name not in part:
        return np.full((rows, len(t)), np.nan)
    values = np.array([np.interp(t, part["t"], row) for row in part[name]])
    return np.where((t <= part["t"][-1]) | np.isclose(t, part["t"][-1], atol=0), values, np.nan)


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
    """Whether a stored batch is a sound result for its model, with what `_part` adds."""
    own = {name.replace("history_", "history/"): array for name, array in part.items()}
    if any(np.shape(own.get(name, ())) != (2,) for name in ("status", "screening")):
        return False
    about = {"model": model.name, "physics": "{}", "status": str(own["status"][0])}
    whole = (
        own.keys() >= {"response", "self_energy", "history/steps"} and about["status"] in _STATUSES
    )
    return whole and not first_problem(own | {"mode": np.arange(len(model.modes))}, about)
