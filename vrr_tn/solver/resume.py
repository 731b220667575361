"""What a run takes up from the file that it resumes."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import Selection
from vrr_tn.compiler.plan import Plan
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.results.layout import lost_groups
from vrr_tn.results.result import Result
from vrr_tn.schemes.base import Scheme
from vrr_tn.solver.progress import Progress
from vrr_tn.solver.screening.choose import Screening
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.state import Fields, State

log = logging.getLogger("vrr_tn")

#: Two steps are the same if they agree to this, which allows for a tmax typed in decimals.
_SAME_STEP = 1e-9


def has_hard_cut(held: Result | None) -> bool:
    """A run that is given no cut resumes with the file's, as files of format 1 need."""
    return held is not None and held.attributes.get("upto") == "none"


def goes_further(held: Result | None, settings: Settings) -> bool:
    """Whether the run is a march to a later time than the file's."""
    tmax = held.attributes.get("tmax") if held else None
    return settings.marches and isinstance(tmax, float) and settings.tmax > tmax


def as_it_ran(held: Result, settings: Settings) -> dict[str, Any]:
    """The attributes in which a run that goes further differs from the file, as they are there."""
    tmax, steps = held.attributes["tmax"], held.attributes.get("requested_steps")
    if not settings.steps or not isinstance(steps, int):
        return {"tmax": tmax}
    if not same_step(tmax, steps, settings.tmax, settings.steps):
        whole = max(steps + 1, round(steps * settings.tmax / tmax))
        raise InputError(
            f"A run goes on to a later {option('tmax')} only with the step that it had, "
            f"{tmax / steps:g}. Give {option('tmax', whole * tmax / steps)} "
            f"{option('steps', whole)}, or another {option('out')}."
        )
    return {"tmax": tmax, "requested_steps": steps}


def same_step(tmax: float, steps: int, other_tmax: float, other_steps: int) -> bool:
    return math.isclose(tmax / steps, other_tmax / other_steps, rel_tol=_SAME_STEP)


def if_same_rule(held: Result | None, rule: dict[str, int]) -> Result | None:
    """Grids whose weights are fitted to the damping do not mix with others."""
    if held and any(held.attributes.get(name, 0) != value for name, value in rule.items()):
        log.info("The file's grids weigh the damping by another rule, so they are solved anew.")
        return None
    return held


def check_grids(held: Result, plan: Plan) -> None:
    """A file's grids fit one another once it has loaded. They must also fit this run."""
    if why := lost_groups(held.datasets, held.attributes):
        raise InputError(why)
    steps, blocks = held.datasets["grids/used"][-1], plan.blocks
    stored = [len(held.datasets[f"grids/{steps}/{name}"]) for name in ("response", "vertex")]
    if stored != [len(blocks.pairs), len(blocks.triads) if plan.dressed else 0]:
        raise other_blocks()


def is_unfinished(held: Result) -> bool:
    return "checkpoint/grids" in held.datasets


def stored_progress(held: Result, settings: Settings) -> Progress:
    """Of a checkpoint, or of a finished run as far as it got."""
    data = held.datasets
    *earlier, last = data["checkpoint/grids" if is_unfinished(held) else "grids/used"].tolist()
    status = str(data["checkpoint/status"][0]) if is_unfinished(held) else held.status
    current = _state(held, settings.scheme, last, status)
    if not settings.marches:
        current = replace(current, settled=None, memory=_memory(held, current))
    elif "checkpoint/settled" in data:
        current = replace(current, settled=int(data["checkpoint/settled"][0]))
    elif status != "converged":  # a sweep that was under way has settled no layer
        current = replace(current, settled=0, residuals=())
    return Progress(
        current,
        tuple(_state(held, settings.scheme, steps, "converged") for steps in earlier),
        history_before(held, last),
        int(data["checkpoint/failures"][0]) if is_unfinished(held) else 0,
    )


def stored_screening(held: Result, plan: Plan, settings: Settings) -> Screening:
    data = held.datasets
    cut = held.attributes["carried"] // plan.blocks.species
    model = plan.model.cut_at(cut) if settings.upto else plan.model
    kept = Selection(data["checkpoint/kept"], data["checkpoint/lifetime"])
    arrays = (data[f"checkpoint/{name}"] for name in ("error", "influence", "uncertainty"))
    error, influence, uncertainty = arrays
    shortfall = held.attributes["shortfall"].removeprefix("none")
    return Screening(plan.variant(model=model, kept=kept), error, influence, uncertainty, shortfall)


def residuals(held: Result, steps: int) -> tuple[float, ...]:
    """Of the iterations on one grid."""
    return tuple(residual for own, residual in _history(held) if own == steps)


def history_before(held: Result, last: int) -> tuple[tuple[int, float], ...]:
    """The steps and the residual of each iteration on the grids before the `last`."""
    return tuple(entry for entry in _history(held) if entry[0] != last)


def _history(held: Result) -> list[tuple[int, float]]:
    steps, values = (held.datasets[f"history/{name}"].tolist() for name in ("steps", "residual"))
    return list(zip(steps, values, strict=True))


def _state(held: Result, scheme: Scheme, steps: int, status: str) -> State:
    response, vertex, self_energy = (
        held.datasets[f"grids/{steps}/{name}"] for name in ("response", "vertex", "self_energy")
    )
    grid, reached = scheme.grid(steps), scheme.grid(response.shape[1] - 1)
    correction = reached.packed(vertex.reshape(-1, *vertex.shape[2:]))
    fields = Fields(
        _padded(response, steps + 1),
        _padded(correction, grid.side**2),
        _padded(self_energy, steps + 1),
    )
    settled = len(grid.layers) if grid.layered else None
    return State(grid, fields, settled, status, residuals(held, steps))


def _padded(array: Floats, length: int) -> Floats:
    return np.pad(array, [(0, 0), (0, length - array.shape[1])])


def _memory(held: Result, state: State) -> tuple[tuple[Floats, Floats], ...]:
    size, side = state.response.size, state.grid.side

    def vector(name: str) -> Floats:
        stored = held.datasets[f"checkpoint/{name}"]
        return np.append(stored[:size], state.grid.packed(stored[size:].reshape(-1, side, side)))

    count = sum(name.startswith("checkpoint/image_") for name in held.datasets)
    return tuple((vector(f"image_{n}"), vector(f"residual_{n}")) for n in range(count))


def other_blocks() -> InputError:
    return InputError(
        f"The grids in {option('out')} do not have the blocks of this run. "
        f"Start again with {option('overwrite', True)}, or give another {option('out')}."
    )
