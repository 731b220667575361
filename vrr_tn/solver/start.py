"""Where the iteration starts."""

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.plan import Plan
from vrr_tn.results.extrapolation import resample
from vrr_tn.solver.driver import State
from vrr_tn.solver.dyson import bubble


def curvatures(plan: Plan) -> Floats:
    """μ1 in C = 1 - μ1 t²/2 + … for each multiplet, were there no damping."""
    model = plan.model._uncut()
    count = len(model.symmetry.labels)
    blocks = plan.blocks if model is plan.model else Blocks(model, plan.scheme, count)
    return bubble(blocks)[own_pairs(blocks)][: plan.blocks.count] / 2


def cut_off(plan: Plan) -> np.ndarray:
    """Which multiplets couple in the model, but not within its cut."""
    return (curvatures(plan) > 0) & (bubble(plan.blocks)[own_pairs(plan.blocks)] == 0)


def own_pairs(blocks: Blocks) -> np.ndarray:
    """Which of the propagator's blocks join a multiplet to itself."""
    return blocks.pairs[:, 0] == blocks.pairs[:, -1]


def bare_response(plan: Plan, tmax: float, steps: int) -> Floats:
    """exp(-νt), as [pair of modes, time]."""
    damping = np.asarray(plan.model.damping(), float)[plan.blocks.pairs[:, :1]]
    return np.exp(-damping * np.linspace(0, tmax, steps + 1)) * own_pairs(plan.blocks)[:, None]


def cold_start(plan: Plan, tmax: float, steps: int, init: str) -> State:
    """Γ = γ, and R either bare or with a Gaussian decay on top."""
    response = bare_response(plan, tmax, steps)
    if init == "gaussian":
        t = np.linspace(0, tmax, steps + 1)
        response *= np.exp(-curvatures(plan)[plan.blocks.pairs[:, :1]] * t**2 / 2)
    size = (1 - plan.scheme.start) * steps + 1
    blocks = len(plan.blocks.vertex) if plan.dressed else 0
    return State(response, np.zeros((blocks, size, size)), 0 * response)


def warm_start(plan: Plan, tmax: float, steps: int, coarse: State) -> State:
    """A coarser grid's solution. Stiff damping is taken out first, since it would ring."""
    rest = coarse.response - bare_response(plan, tmax, coarse.steps)
    response = bare_response(plan, tmax, steps) + resample(rest, steps)
    return State(response, plan.scheme.refine(coarse.correction, steps), 0 * response)
