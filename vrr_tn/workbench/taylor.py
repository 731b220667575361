"""The moments of a closure's own C, from the solver.

On a grid, the term of Σ in γ^(n + 2) is dt^n times a polynomial of degree n in the number of the
step. So the n-th difference of Σ removes all lower terms exactly, and leaves its n-th derivative
at t = 0 and a series in dt². A few short runs with different dt remove that series too.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.graph import Closure
from vrr_tn.errors import InputError
from vrr_tn.keywords import call, option
from vrr_tn.models.base import Model
from vrr_tn.runtime.resources import budget, format_bytes, thread_count
from vrr_tn.solver.driver import march
from vrr_tn.solver.iteration import Stop
from vrr_tn.solver.machine import open_machine
from vrr_tn.time.schemes import SCHEMES

#: The runs' spans, in units of the fastest time. Shorter ones lose more digits to round-off, and
#: longer ones to the higher terms.
_SPANS = np.sqrt(np.linspace(0.15, 1, 7))
#: The change at which a run stops, and the relative error of Σ from that and from round-off.
_TOLERANCE, _NOISE = 1e-14, 1e-15


def closure_moments(
    closure: Closure, model: Model, count: int, rate: float
) -> tuple[Floats, Floats]:
    """μ_1 … μ_count and their errors, as [mode, k]. `rate` is the model's highest frequency."""
    # A term with more vertices starts at a higher power of t.
    within = tuple(d for d in closure.diagrams if len(d.vertices) <= 2 * count)
    plan = Plan(replace(closure, diagrams=within), model, SCHEMES["causal"])
    slopes, slope_errors = _derivatives(plan, count, rate)
    # dC/dt = Σ * C ties the derivatives of C to those of Σ.
    series = [sparse.eye_array(plan.blocks.count, format="csr")]
    errors = [0 * series[0]]
    for _ in range(count):
        terms = list(zip(slopes, slope_errors, series[::-1], errors[::-1], strict=False))
        series.append(sum(slope @ earlier for slope, _, earlier, _ in terms))
        errors.append(
            sum(slope_error @ abs(c) + abs(slope) @ error for slope, slope_error, c, error in terms)
        )
    moments = [(-1) ** k * matrix.diagonal() for k, matrix in enumerate(series)]
    return np.transpose(moments[1:]), np.transpose([error.diagonal() for error in errors[1:]])


def _derivatives(plan: Plan, count: int, rate: float) -> tuple[list[Any], list[Any]]:
    """The first even derivatives of Σ at t = 0, and their errors, as matrices over the modes."""
    steps, (a, b) = max(2 * count - 1, 2), plan.blocks.pairs[:, [0, -1]].T
    curves = np.array([_self_energy(plan, span / rate, steps)[:, 1:] for span in _SPANS])
    size = np.sqrt(np.abs(curves[:, a == b]).max(axis=(0, 2)))
    fine, coarse = _limit_weights(_SPANS**2), np.append(_limit_weights(_SPANS[:-1] ** 2), 0)
    slopes, slope_errors = [], []
    for order in range(0, 2 * count, 2):
        scale = (steps * rate / _SPANS) ** order
        estimates = scale[:, None] * np.diff(curves, order)[..., 0]
        noise = _NOISE * 2**order * np.linalg.norm(fine * scale) * size[a] * size[b]
        slopes.append(sparse.csr_array((fine @ estimates, (a, b))))
        slope_errors.append(sparse.csr_array((np.abs((fine - coarse) @ estimates) + noise, (a, b))))
    return slopes, slope_errors


def _self_energy(plan: Plan, tmax: float, steps: int) -> Floats:
    with open_machine(thread_count(None), budget(None)) as machine:
        size = machine.footprint(plan, plan.scheme.grid(tmax, steps))
        if not size.fits:
            raise InputError(
                f"The closure's moments need {format_bytes(size.peak_bytes)}, which is more than "
                f"is free. Give a smaller model, a lower {option('order')} or a closure with "
                "fewer loops."
            )
        state = march(machine, size, Stop(_TOLERANCE))
    if state.status != "converged":
        raise InputError(
            f"The closure {plan.closure.name} does not converge even up to t = {tmax:.3g}, so its "
            f"moments cannot be found. Check its coefficients with {call('diagram check')}."
        )
    return state.fields.self_energy


def _limit_weights(points: Floats) -> Floats:
    """The weights with which the polynomial through values at `points` gives its value at 0."""
    others = (np.delete(points, n) for n in range(len(points)))
    return np.array([np.prod(x / (x - own)) for own, x in zip(points, others, strict=True)])
