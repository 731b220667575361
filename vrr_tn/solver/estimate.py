"""`cost`: what one iteration of a closure takes, from the sizes of its blocks alone."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vrr_tn import limits
from vrr_tn.compiler import report
from vrr_tn.compiler.footprint import Footprint
from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.files import load_closure
from vrr_tn.errors import InputError, whole_number
from vrr_tn.models.select import ModelSource, select_model
from vrr_tn.runtime.memory import budget
from vrr_tn.runtime.workers import thread_count
from vrr_tn.solver.forecast import cycle_seconds, forecast
from vrr_tn.solver.memory import footprint, size_option
from vrr_tn.solver.settings import Settings

#: Powers of steps and lmax in the cost of the paper's algorithms, by the number of loops.
PAPER_LAWS = {1: {"steps": 5, "lmax": 6}, 2: {"steps": 8, "lmax": 9}}


def cost(
    model: ModelSource = "vrr",
    *,
    closure: str | os.PathLike[str] = "one_loop",
    steps: int | None = None,
    scheme: str = "causal",
    threads: int | None = None,
    memory: str | int | float | None = None,
    sweep: Mapping[str, Sequence[int]] | None = None,
    **model_options: Any,
) -> dict[str, Any]:
    """The `flops`, `peak_bytes` and `seconds` of one iteration, as `vrr-tn cost --json` prints.

    `sweep` adds a row for each of several sizes, as in {"lmax": [4, 8], "steps": [20, 40]}.
    """
    settings = Settings.checked(scheme, 1.0, steps, iterations=1)
    workers, allowed = thread_count(threads), budget(memory)
    chosen = select_model(model, model_options)
    option, count = size_option(chosen), len(chosen.symmetry.labels)
    sweep = _checked(sweep or {}, option)
    if option in sweep and max(sweep[option]) > count:
        if model is chosen:
            raise InputError(f"This model ends at {option} {count}. Build it to the sweep's end.")
        chosen = select_model(model, {**model_options, option: max(sweep[option])})
    plan = Plan(load_closure(closure), chosen, settings.scheme, sketch=True)
    assert settings.steps is not None
    size = replace(footprint(plan, settings.steps, workers, allowed), count=count)
    cycle = cycle_seconds()
    diagrams = dict.fromkeys(id(piece.diagram) for piece in plan.pieces)
    return {
        "closure": plan.closure.name,
        "model": chosen.name,
        "size_name": option or "modes",
        "scheme": settings.scheme.name,
        "threads": workers,
        "budget_bytes": allowed,
        **forecast(size, cycle),
        "diagrams": [
            report.diagram_report(diagram, size, cycle)
            for diagram in plan.closure.diagrams
            if id(diagram) in diagrams
        ],
        "sweeps": {name: _sweep(size, cycle, name, values) for name, values in sweep.items()},
    }


def _checked(sweep: Mapping[str, Sequence[int]], option: str | None) -> dict[str, list[int]]:
    if not isinstance(sweep, Mapping):
        raise InputError(f"The sweep cannot be {sweep!r}. Give one like {{'steps': [10, 20]}}.")
    known = ["steps", *([option] if option else [])]
    for name, values in sweep.items():
        if name not in known:
            raise InputError(f"--sweep cannot vary {name!r} here. Vary {' or '.join(known)}.")
        if np.ndim(values) != 1 or not 1 <= len(values) <= 30:
            raise InputError(f"--sweep {name} takes from 1 to 30 values, as in {name}=4,8,12.")
    return {
        name: sorted({whole_number(f"--sweep {name}", value, 2, limits.STEPS) for value in values})
        for name, values in sweep.items()
    }


def _sweep(size: Footprint, cycle: float, name: str, values: list[int]) -> list[dict[str, Any]]:
    """`paper_law` is the first row's flops, grown as the paper's algorithm would grow them."""
    sizes = [
        replace(size, steps=value) if name == "steps" else replace(size, count=value)
        for value in values
    ]
    rows = [forecast(other, cycle) for other in sizes]
    loops = max(d.loops - d.is_self_energy for d in size.plan.closure.diagrams)
    power = PAPER_LAWS.get(loops, {}).get(name)
    for value, row in zip(values, rows, strict=True):
        row["paper_power"] = power
        row["paper_law"] = power and rows[0]["flops"] * (value / values[0]) ** power
    return rows
