"""The datasets from which a result's skewness and vertex are worked out."""

import numpy as np

from vrr_tn.compiler.plan import Plan
from vrr_tn.solver.start import dampings
from vrr_tn.solver.state import State
from vrr_tn.tensor.rows import lookup

Datasets = dict[str, np.ndarray]


def vertex_datasets(plan: Plan) -> Datasets:
    blocks = plan.blocks
    triads, values = blocks.gamma
    if plan.dressed or blocks.diagonal:  # else there may be far too many triads to list
        spread = np.zeros(len(blocks.triads))
        spread[lookup(triads, blocks.triads)] = values
        triads, values = blocks.triads, spread
    datasets = {"vertex/triad": triads, "vertex/bare": values, "grids/pair": blocks.pairs}
    if len(stiff := dampings(plan)):
        datasets |= {"grids/damping": plan.blocks.damping, "grids/stiff": stiff}
    return {name: array.copy() for name, array in datasets.items()}  # some may be the model's own


def grid_datasets(state: State, spins: int = 1) -> Datasets:
    """Named by the whole grid, of which they hold the part that has been reached."""
    grid, fields = state.shown()
    vertex = grid.unpacked(fields.correction).reshape(-1, spins, grid.side, grid.side)
    return {
        f"grids/{state.steps}/response": fields.response,
        f"grids/{state.steps}/self_energy": fields.self_energy,
        f"grids/{state.steps}/vertex": vertex,
    }
