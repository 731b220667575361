"""The solver's state as datasets of a result, and back. `docs/results.md` lists them."""

from dataclasses import replace

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import Selection
from vrr_tn.compiler.faces import faces_of
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations import regime_of
from vrr_tn.equations.regime import Fields, Regime
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.quantities import Datasets
from vrr_tn.results.content import INNER, is_doubling, level_groups, lost_groups, solver_state
from vrr_tn.results.result import Result
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.state import History, Progress, Screening, State
from vrr_tn.tensor.rows import lookup
from vrr_tn.time.grid import TimeGrid
from vrr_tn.time.schemes.base import Scheme
from vrr_tn.time.schemes.steady import SteadyGrid
from vrr_tn.time.sliding import SlidingGrid


def grid_datasets(state: State, regime: Regime) -> Datasets:
    """The fields on one grid, as far as they have been reached."""
    grid, outer, inner = state.reached
    datasets: Datasets = {f"grids/{state.steps}/past": state.past} if state.slid else {}
    levels = [(state.grid, fields, f"/{INNER}{n}") for n, fields in enumerate(inner)]
    for own, fields, suffix in (*levels, (grid, outer, "")):
        group = f"grids/{state.steps}{suffix}"
        datasets |= {
            f"{group}/{regime.schema.propagator}": fields.propagator,
            f"{group}/self_energy": fields.self_energy,
            f"{group}/vertex": own.saved(fields.correction, len(regime.plan.scheme.vertex_spins)),
        }
    return datasets


def vertex_datasets(regime: Regime) -> Datasets:
    """The tables of blocks, with which a result computes its skewness from those fields."""
    blocks, (triads, values) = regime.blocks, regime.blocks.gamma
    if regime.plan.dressed or blocks.diagonal:  # else there may be far too many triads to list
        spread = np.zeros(len(blocks.triads), blocks.dtype)
        spread[lookup(triads, blocks.triads)] = values
        triads, values = blocks.triads, spread
    datasets = {"vertex/triad": triads, "vertex/bare": values, "grids/pair": blocks.pairs}
    if len(regime.dampings):
        datasets |= {"grids/damping": blocks.damping, "grids/stiff": regime.dampings}
    return {name: array.copy() for name, array in datasets.items()}  # some may be the model's own


def checkpoint_datasets(progress: Progress, screening: Screening | None) -> Datasets:
    """What an unfinished run needs besides its grids."""
    current = progress.current
    stored = {
        "grids": np.array([state.steps for state in progress.states]),
        "status": np.array([current.status]),
        "failures": np.array([progress.failures]),
    }
    if current.settled is not None:
        stored["settled"] = np.array([current.settled])
    if current.slid:
        stored["slid"] = np.array([current.slid])
    size, points = current.fields.propagator.size, current.fields.correction.shape[1]
    # A steady run has too many iterates to save, and starts mixing anew.
    for n, iterate in enumerate(() if isinstance(current.grid, SteadyGrid) else current.iterates):
        for name, vector in zip(("image", "residual"), iterate, strict=True):
            vertex = current.grid.saved(vector[size:].reshape(-1, points), 1)
            stored[f"{name}_{n}"] = np.append(vector[:size], vertex)
    if screening and (kept := screening.plan.blocks.kept):
        stored |= {"kept": kept.triads, "lifetime": kept.lifetimes, "error": screening.error}
        stored |= {"influence": screening.influence, "uncertainty": screening.uncertainty}
        stored["probed"] = screening.t
    return {f"checkpoint/{name}": array for name, array in stored.items()}


def quadrature_attributes(grid: TimeGrid) -> dict[str, int]:
    """How a run's grids treat the damping. Grids that differ in this cannot be extrapolated."""
    return {
        "stiff": int(grid.stiff),
        "fitted": int(grid.fitted),
        "nested": grid.nested,
        "levels": (grid.nested + 1) * bool(grid.nested),
        "window": grid.window if isinstance(grid, SlidingGrid | SteadyGrid) else 0,
    }


def stored_grid(held: Result, scheme: Scheme) -> TimeGrid | None:
    """A grid like those of a run, with one step. None for the nested grids of format 2."""
    about, knots = held.attributes, tuple(held.datasets.get("grids/knots", ()))
    if about.get("nested") and not is_doubling(about):
        return None
    rule = {"stiff": bool(about.get("stiff")), "nested": about.get("nested", 0), "knots": knots}
    rule["fitted"] = bool(about.get("fitted"))
    return replace(scheme.grid(about.get("steady_from", about["tmax"]), 1), **rule)


def is_unfinished(held: Result) -> bool:
    return "checkpoint/grids" in held.datasets


def stored_progress(held: Result, regime: Regime, grid: TimeGrid, *, marches: bool) -> Progress:
    """The progress in a checkpoint, or in a finished run. `grid` is its `stored_grid`."""
    if why := lost_groups(held):
        raise InputError(why)
    data, unfinished = solver_state(held), is_unfinished(held)
    history = list(
        zip(data["history/steps"].tolist(), data["history/residual"].tolist(), strict=True)
    )

    def state(steps: int, status: str) -> State:
        own, residuals = grid.with_steps(steps), tuple(r for n, r in history if n == steps)
        groups = level_groups(data, steps)
        *inner, fields = (_stored_fields(data, group, regime, own) for group in groups)
        found = State(own, fields, steps + 1, status, residuals, inner=tuple(inner))
        return _with_past(found, data) if isinstance(own, SlidingGrid) else found

    *earlier, last = data["checkpoint/grids" if unfinished else "grids/used"].tolist()
    current = state(last, str(data["checkpoint/status"][0]) if unfinished else held.status)
    if not len(current.fields.self_energy):
        raise _other_blocks()
    if not marches:
        current = replace(current, settled=None, iterates=_stored_iterates(data, current))
    elif "checkpoint/settled" in data:
        current = replace(current, settled=int(data["checkpoint/settled"][0]))
    elif current.status != "converged":  # a sweep that was under way has converged no layer
        current = replace(current, settled=0, residuals=())
    return Progress(
        current,
        tuple(state(steps, "converged") for steps in earlier),
        tuple(entry for entry in history if entry[0] != last),
        int(data["checkpoint/failures"][0]) if unfinished else 0,
    )


def _with_past(state: State, data: Datasets) -> State:
    grid, ended = state.grid, state.status == "converged"
    assert isinstance(grid, SlidingGrid)
    slid = grid.level_count - 1 if ended else int(data.get("checkpoint/slid", [0])[0])
    times = len(grid.t if ended else grid.held(slid, grid.given(slid)))
    shape = len(state.fields.propagator), times * (times + 1) // 2
    past = data.get(f"grids/{state.steps}/past", state.fields.propagator[:, :0])
    if past.shape != shape or slid >= grid.level_count:
        raise _other_blocks()
    return replace(state, slid=slid, past=past)


def _stored_fields(data: Datasets, group: str, regime: Regime, grid: TimeGrid) -> Fields:
    names = regime.schema.propagator, "vertex", "self_energy"
    propagator, vertex, self_energy = (data[f"{group}/{name}"] for name in names)
    fields, reached = regime.start(grid), grid.level(0).first(grid.steps_in(propagator.shape[1]))
    if not len(self_energy):  # a coarser grid of format 2 may hold its propagator alone
        fields = Fields(fields.propagator, *(array[:0].copy() for array in fields[1:]))
    if not regime.plan.dressed and not vertex.any():  # format 2 may hold loops that are all 0
        vertex = vertex[:0]
    stored = Fields(propagator, reached.from_saved(vertex), self_energy)
    if list(map(len, stored)) != list(map(len, fields)):
        raise _other_blocks()
    if len(vertex) and vertex.size < stored.correction.size:
        images = [stored.correction] * len(regime.plan.scheme.other_faces)
        faces_of(regime.blocks, reached).complete(stored.correction, images, reached.layers)
    fields.write(reached, reached.layers, stored)
    return fields


def _stored_iterates(data: Datasets, state: State) -> History:
    def vector(name: str) -> Floats:
        propagator, vertex = np.split(data[f"checkpoint/{name}"], [state.fields.propagator.size])
        return np.append(propagator, state.grid.from_saved(vertex))

    count = sum(name.startswith("checkpoint/image_") for name in data)
    return tuple((vector(f"image_{n}"), vector(f"residual_{n}")) for n in range(count))


def stored_screening(held: Result, plan: Plan, settings: Settings) -> Screening:
    """The blocks that a checkpoint's screening chose. `plan` has the modes that are reported."""
    names = "kept", "lifetime", "error", "influence", "uncertainty"
    kept, lifetimes, error, *rest = (held.datasets[f"checkpoint/{name}"] for name in names)
    regime = regime_of(plan)
    if (missing := regime.rows - len(error)) not in (0, regime.judged.start):
        raise _other_blocks()
    # Out of equilibrium, format 2 has no rows for R. They get the largest error of the others.
    error = np.vstack([np.tile(error.max(axis=0), (missing, 1)), error])
    cut = held.attributes["carried"] // plan.blocks.species
    model = plan.model.cut_at(cut) if settings.upto else plan.model
    plan = plan.variant(model=model, kept=Selection(kept, lifetimes))
    t = held.datasets.get("checkpoint/probed", np.linspace(0, settings.tmax, error.shape[1]))
    return Screening(
        plan, error, t, rest[0], rest[1], held.attributes["shortfall"].removeprefix("none")
    )


def _other_blocks() -> InputError:
    return InputError(
        f"The grids in {option('out')} do not have the blocks of this run. "
        f"Start again with {option('overwrite', True)}, or give another {option('out')}."
    )
