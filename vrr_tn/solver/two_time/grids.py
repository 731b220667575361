"""Which grids a run out of equilibrium solves."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.models.base import Evolution, diagonal
from vrr_tn.tensor.rows import add_up

#: Where the linear terms are faster than the grids, those share the multiples of tmax over this.
_SHARED_STEPS = 10
#: Rates of damping for which the error's form is tried.
_DAMPINGS = 4
#: How many times longer a step may be for a wave than for a coupling: just short of aliasing.
_LINEAR_STEP = 1.5
#: The first grids lie close together, since one loop ends there and each costs steps⁵. The nested
#: ones follow, but not that of 30 steps, which is too near the last of these.
_FIRST_RUNGS, _NESTED_BEYOND = (8, 12, 16, 20, 28), 30


def evolution_of(plan: Plan) -> Evolution:
    evolution = plan.model.evolution()
    assert evolution is not None
    return evolution


def dampings(plan: Plan, tmax: float) -> Floats:
    """A few values of ν × tmax that span those with which a pair of lines may die away."""
    rates = -plan.stiffness.eigenvalues.real * tmax
    rates = rates[rates > 1]
    return np.geomspace(rates.min(), 2 * rates.max(), _DAMPINGS) if len(rates) else rates


def outrun(plan: Plan, tmax: float, steps: int) -> Floats:
    """For each mode, 1 if its own damping is faster than such a grid, and else 0."""
    rates = -diagonal(evolution_of(plan).linear)
    return (tmax * rates > plan.scheme.longest_step * steps).astype(float)


def coupling_rate(plan: Plan) -> float:
    """About how fast the couplings move the modes at the start. Later they may be faster."""
    blocks, evolution = plan.blocks, evolution_of(plan)
    triads, values = blocks.gamma
    sizes = evolution.mean**2 + diagonal(evolution.covariance)
    # Only a loop from a to b and back has a rate that does not depend on the modes' units.
    back = np.asarray(plan.model.vertex(triads[:, [1, 0, 2]]), float)
    squares = add_up(triads[:, 0], np.abs(values * back) * sizes[triads[:, 2]], blocks.count)
    return math.sqrt((squares / blocks.dimensions).max())


def fewest_steps(plan: Plan, tmax: float) -> float:
    """A grid must follow the couplings, and the waves and the growth that outlast damping."""
    scheme, rates = plan.scheme, plan.stiffness.eigenvalues
    lasting = np.abs(rates[-rates.real < np.abs(rates.imag) / 2]).max(initial=0)
    fastest = max(coupling_rate(plan), lasting / _LINEAR_STEP * bool(len(plan.blocks.gamma[1])))
    return max(scheme.fewest_steps, tmax * fastest / scheme.longest_step)


def ladder(plan: Plan, tmax: float) -> list[int]:
    least = fewest_steps(plan, tmax)
    rungs = _close_rungs() if follows_linear_terms(plan, tmax, least) else _nested_rungs()
    return [n for n in itertools.takewhile(lambda n: n <= limits.STEPS, rungs) if n >= least]


def follows_linear_terms(plan: Plan, tmax: float, steps: float) -> bool:
    """Whether values can be interpolated between the times of such a grid."""
    return tmax * np.abs(plan.stiffness.eigenvalues).max() <= plan.scheme.longest_step * steps


def _close_rungs() -> Iterator[int]:
    yield from _FIRST_RUNGS
    yield from (steps for steps in _nested_rungs() if steps > _NESTED_BEYOND)


def _nested_rungs() -> Iterator[int]:
    yield _SHARED_STEPS
    for doublings in itertools.count():
        yield from (2 * _SHARED_STEPS << doublings, 3 * _SHARED_STEPS << doublings)
