"""Where the iteration starts."""

import math
from dataclasses import replace

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.plan import Plan
from vrr_tn.results.extrapolation import resample
from vrr_tn.solver.dyson import bubble
from vrr_tn.solver.state import Fields, State
from vrr_tn.solver.two_time.equations import shapes
from vrr_tn.solver.two_time.grids import coupling_rate
from vrr_tn.symmetry.species import cut_of

#: Triads that take about a second to list and weigh, and two cuts that are well below that.
_LISTED_TRIADS, _SMALL_CUTS = 3e5, (24, 48)


def curvatures(plan: Plan) -> Floats:
    """μ1 in C = 1 - μ1 t²/2 + … for each multiplet, were there no damping."""
    model = plan.model.for_gaussian_start() if plan.blocks.kept is None else plan.model
    cut = cut_of(model.symmetry)
    blocks = plan.blocks if model is plan.model else Blocks(model, plan.scheme, cut)
    return bubble(blocks)[blocks.own_pairs][: plan.blocks.count] / 2


def decay_rates(plan: Plan) -> Floats:
    """The rates that a grid must follow: √μ1, or less where damping cuts the memory short."""
    rates = np.sqrt(curvatures(plan))
    return rates * plan.stiffness.slowing if steps_over_damping(plan) else rates


def dampings(plan: Plan) -> Floats:
    """The rates of damping that a grid need not follow, but that shape its error."""
    return plan.stiffness.dampings if steps_over_damping(plan) else np.zeros(0)


def steps_over_damping(plan: Plan) -> bool:
    """Whether the model has damping, which the scheme need not follow step by step."""
    return plan.scheme.is_causal and bool(np.any(plan.model.damping()))


def is_listed(plan: Plan) -> bool:
    """Whether the couplings are quickly listed, or are at hand."""
    blocks = plan.blocks
    few = blocks.kept or not blocks.has_irreps
    return bool(few or blocks.triads_among(blocks.cut) < _LISTED_TRIADS)


def fastest_rate(plan: Plan, upto: int | None = None) -> float:
    """The rate of the fastest mode up to a cut. For a large model, it is extrapolated."""
    blocks = plan.blocks
    if not plan.scheme.is_stationary:
        return coupling_rate(plan)
    if is_listed(plan) or blocks.cut <= _SMALL_CUTS[1]:
        return float(decay_rates(plan)[: upto and upto * blocks.species].max())
    small, large = (
        math.sqrt(float(bubble(Blocks(plan.model, plan.scheme, n)).max()) / 2) for n in _SMALL_CUTS
    )
    power = (
        math.log(max(large / small, 1.0)) / math.log(_SMALL_CUTS[1] / _SMALL_CUTS[0])
        if small
        else 1
    )
    return large * (blocks.cut / _SMALL_CUTS[1]) ** power


def cut_off(plan: Plan) -> np.ndarray:
    """Which multiplets couple in the model, but not within its cut."""
    return (curvatures(plan) > 0) & (bubble(plan.blocks)[plan.blocks.own_pairs] == 0)


def bare_response(plan: Plan, tmax: float, steps: int) -> Floats:
    """exp(-νt), as [pair of modes, time]."""
    damping = plan.blocks.damping[plan.blocks.pairs[:, :1]]
    return np.exp(-damping * np.linspace(0, tmax, steps + 1)) * plan.blocks.own_pairs[:, None]


def cold_start(plan: Plan, tmax: float, steps: int, init: str, *, marches: bool) -> State:
    """Γ = γ, and R either bare or with a Gaussian decay on top."""
    if not plan.scheme.is_stationary:
        grid = plan.scheme.grid(steps)
        return State(grid, Fields(*map(np.zeros, shapes(plan, grid))), settled=0)
    response = bare_response(plan, tmax, steps)
    if init == "gaussian":
        t = np.linspace(0, tmax, steps + 1)
        response *= np.exp(-curvatures(plan)[plan.blocks.pairs[:, :1]] * t**2 / 2)
    grid, blocks = plan.scheme.grid(steps), len(plan.blocks.vertex) if plan.dressed else 0
    fields = Fields(response, np.zeros((blocks, grid.side**2)), np.zeros_like(response))
    return State(grid, fields, settled=0 if marches else None)


def warm_start(plan: Plan, tmax: float, steps: int, coarse: State) -> State:
    """For sweeps: a coarser grid's R. Stiff damping is taken out first, since it would ring."""
    state = cold_start(plan, tmax, steps, "bare", marches=False)
    rest = coarse.response - bare_response(plan, tmax, coarse.steps)
    state.response[:] += resample(rest, steps)
    return state


def head_start(cold: State, shorter: State) -> State:
    """A march that takes up the layers of another with the same step."""
    assert shorter.settled is not None
    window = range(shorter.settled)
    cold.fields.write(cold.grid, window, shorter.fields.part(shorter.grid, window))
    return replace(cold, settled=shorter.settled, residuals=shorter.residuals)
