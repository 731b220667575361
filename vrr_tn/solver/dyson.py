"""Dyson's equation, G⁻¹ = g⁻¹ - Σ, solved for the response: dR/dt = -νR + ∫₀ᵗ Σ(t - s) R(s) ds."""

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.plan import Plan
from vrr_tn.runtime.jit import kernel
from vrr_tn.schemes.base import Stencil
from vrr_tn.tensor.keys import matches


def invert(
    self_energy: Floats, equal_time: Floats, pairs: Ints, stencil: Stencil, dt: float
) -> Floats:
    """R from Σ, both as [pair of modes, time].

    `equal_time` stands in for Σ[0], as [pair, 2], times the stencil's `near` and `first`.
    The pairs are rows (a,) if the propagator is diagonal, and rows (a, b) if it is a matrix.
    """
    count = len(stencil.decay)
    diagonal = pairs.shape[1] == 1
    shape = (1, 1, count) if diagonal else (count, count, 1)
    where = (slice(None), 0, 0, pairs[:, 0]) if diagonal else (slice(None), *pairs.T, 0)
    memory = np.zeros((self_energy.shape[1], *shape))
    memory[where] = dt**2 * np.column_stack([equal_time[:, 0], self_energy[:, 1:]]).T
    before = np.zeros(shape)
    before[where[1:]] = dt**2 * equal_time[:, 1]
    decay, old, new = (
        np.reshape(weights, shape[1:]) for weights in (stencil.decay, stencil.old, stencil.new)
    )
    identity = np.eye(shape[0])[:, :, None]
    implicit = np.linalg.inv((identity - new[:, None] * memory[0]).transpose(2, 0, 1))
    implicit = np.ascontiguousarray(implicit.transpose(1, 2, 0))
    response = np.zeros_like(memory)
    response[0] = identity
    _march(response, before, memory, implicit, decay, old, new, stencil.last)
    return np.ascontiguousarray(response[where].T)


@kernel()
def _march(
    response: Floats,
    before: Floats,
    memory: Floats,
    implicit: Floats,
    decay: Floats,
    old: Floats,
    new: Floats,
    last: float,
) -> None:
    """Fill response[time, a, b, multiplet] by the steps of `Stencil`."""
    now, known = np.zeros_like(before), np.zeros_like(before)
    for n in range(1, len(response)):
        now[:] = 0
        for k in range(1, n + 1):
            _add_product(now, memory[k], response[n - k], last if k == n else 1.0)
        for a, b, m in np.ndindex(now.shape):
            known[a, b, m] = (
                decay[a, m] * response[n - 1, a, b, m]
                + old[a, m] * before[a, b, m]
                + new[a, m] * now[a, b, m]
            )
        _add_product(response[n], implicit, known, 1.0)
        _add_product(now, memory[0], response[n], 1.0)
        before, now = now, before


@kernel()
def _add_product(total: Floats, left: Floats, right: Floats, weight: float) -> None:
    for a in range(len(total)):
        for c in range(len(total)):
            for b in range(len(total)):
                for m in range(total.shape[2]):
                    total[a, b, m] += weight * left[a, c, m] * right[c, b, m]


def initial_self_energy(plan: Plan, weights: Floats | float = 1.0) -> Floats:
    """Σ(0) for each pair of modes, with a weight for each block of γ.

    Only diagrams of one loop contribute, and of their vertices only γ. On the grid, both their
    lines would start with half their weight, and the scheme would lose an order.
    """
    diagrams = plan.closure.diagrams
    total = sum(d.coefficient for d in diagrams if d.is_self_energy and d.loops == 1)
    return -float(total) * bubble(plan.blocks, weights)


def bubble(blocks: Blocks, weights: Floats | float = 1.0) -> Floats:
    """γ_acd γ_bcd for each pair (a, b). Half its diagonal is μ1 in C = 1 - μ1 t²/2 + …."""
    triads, values = blocks.gamma
    if blocks.diagonal:
        return np.bincount(triads[:, 0], weights * values**2, blocks.count) / blocks.dimensions
    i, j = matches(triads[:, 1:], triads[:, 1:])
    matrix = np.zeros((blocks.count, blocks.count))
    np.add.at(matrix, (triads[i, 0], triads[j, 0]), (weights * values)[i] * values[j])
    return matrix[tuple(blocks.pairs.T)]
