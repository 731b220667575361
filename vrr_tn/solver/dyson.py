"""Dyson's equation, G⁻¹ = g⁻¹ - Σ, solved for the response: dR/dt = -νR + ∫₀ᵗ Σ(t - s) R(s) ds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.plan import Plan
from vrr_tn.schemes.base import Stencil, stationary
from vrr_tn.tensor.rows import add_up, lookup, matches


class _Start(NamedTuple):
    """For each pair of modes: Σ(0) dt² with the stencil's weights, and with one step's damping."""

    near: Floats
    first: Floats
    faded: Floats
    hidden: Floats  # the weight at time 0 of the rest of Σ[1]


class Dyson:
    """Steps R through time, and remembers Σ and R so that any window can be solved again.

    Both are [pair of modes, time]. Each group of modes that mix has a matrix of its own.
    """

    def __init__(self, plan: Plan, steps: int, dt: float, *, stiff: bool) -> None:
        blocks, scheme = plan.blocks, stationary(plan.scheme)
        damping = plan.blocks.damping * dt
        stencil = replace(scheme.stencil(damping), last=scheme.stencil(damping * stiff).last)
        fading = damping[blocks.gamma[0][:, 1:]].sum(axis=1)  # of each part of Σ
        weights = scheme.equal_time_weights(fading)
        #: Σ(0), as results show it, and what damping alone leaves of it after one step.
        self.initial = initial_self_energy(plan) * weights[0].any()
        self.faded = initial_self_energy(plan, np.exp(-fading)) if fading.any() else self.initial
        hidden = np.zeros(blocks.count)
        np.maximum.at(hidden, blocks.gamma[0][:, 0], scheme.hidden_start(fading * stiff))
        start = _Start(
            dt**2 * initial_self_energy(plan, weights[0]),
            dt**2 * initial_self_energy(plan, weights[1]),
            dt**2 * self.faded,
            np.sqrt(hidden[blocks.pairs[:, 0]] * hidden[blocks.pairs[:, -1]]),
        )
        self._dt, self._steps = dt, steps
        self._groups = [
            _Groups(rows, blocks.pairs[rows[:, :, :1], 0], stencil, start, steps)
            for rows in blocks.group_rows
        ]

    def solve(self, self_energy: Floats, lags: slice) -> Floats:
        """R on `lags`, from Σ there. All earlier lags have been solved. Σ(0) is not read."""
        response = np.empty_like(self_energy)
        for groups in self._groups:
            memory = self._dt**2 * self_energy[groups.rows]
            for n in range(lags.start, lags.stop):
                column = n - lags.start
                response[groups.rows, column] = groups.step(n, memory[..., column])
        return response

    def inherit(self, response: Floats, self_energy: Floats) -> None:
        """Take the weights of the first lags as given. The last of them are values too."""
        for groups in self._groups:
            groups.inherit(response[groups.rows], self._dt**2 * self_energy[groups.rows])

    def weights(self) -> tuple[Floats, Floats]:
        """Of R and Σ at every lag, once all are solved."""
        found = np.zeros((2, len(self.initial), self._steps + 1))
        for groups in self._groups:
            found[:, groups.rows] = groups.weights()
        return found[0], found[1] / self._dt**2


class _Groups:
    """The groups of one size, as [group, a, b]. `Stencil` has the formulas; F and Σ carry dt."""

    def __init__(
        self, rows: Ints, modes: Ints, stencil: Stencil, start: _Start, steps: int
    ) -> None:
        count, size, _ = rows.shape
        self.rows, self._start = rows, _Start(*(own[rows] for own in start))
        self._first = self._start.first
        self._last = stencil.last[modes] * np.eye(size)  # it weighs R[0], on the right
        self._decay, self._old, self._new = (
            weights[modes] for weights in (stencil.decay, stencil.old, stencil.new)
        )
        self._set_near(self._start.near)
        # R is stored backwards, so that the memory term is one matrix product.
        self._memory = np.zeros((count, size, steps + 1, size))
        self._backwards = np.zeros((count, steps + 1, size, size))
        self._backwards[:, -1] = np.eye(size)
        #: The time that was last stepped to, with what earlier times add to its F and its R.
        self._at, self._past, self._carried = 0, self._first, self._first

    def _set_near(self, near: Floats) -> None:
        self._near = near
        self._implicit = np.linalg.inv(np.eye(near.shape[1]) - self._new * near)

    def inherit(self, response: Floats, memory: Floats) -> None:
        count = response.shape[-1]
        self._last = response[..., 0]
        self._set_near(memory[..., 0])
        self._memory[:, :, 1:count] = memory[..., 1:].swapaxes(2, 3)
        self._backwards[:, -count:-1] = np.moveaxis(response[..., :0:-1], -1, 1)
        self._at = 0

    def weights(self) -> tuple[Floats, Floats]:
        response = np.moveaxis(self._backwards[:, ::-1], 1, -1).copy()
        memory = self._memory.swapaxes(2, 3).copy()
        response[..., 0], memory[..., 0] = self._last, self._near
        return response, memory

    def step(self, n: int, memory: Floats) -> Floats:
        start = self._start
        if n == 1 and start.hidden.any() and np.isfinite(memory).all():
            self._set_near(start.near + start.hidden * (memory - start.faded))
        if n and n != self._at:
            before = self._force(n - 1, self._past if self._at == n - 1 else self._history(n - 1))
            self._carried = self._decay * self._backwards[:, -n] + self._old * before
            self._past = self._history(n)
        self._at = n
        if n:
            self._memory[:, :, n] = memory
            known = self._carried + self._new * (self._past + memory @ self._last)
            self._backwards[:, -1 - n] = self._implicit @ known
        return self._backwards[:, -1 - n]

    def _history(self, n: int) -> Floats:
        """Σ[1] R[n-1] + … + Σ[n-1] R[1]."""
        count, size, _ = self.rows.shape
        length = max(n - 1, 0)
        memory = self._memory[:, :, 1 : length + 1].reshape(count, size, length * size)
        return memory @ self._backwards[:, -1 - length : -1].reshape(count, length * size, size)

    def _force(self, n: int, history: Floats) -> Floats:
        if not n:
            return self._first
        ends = self._memory[:, :, n] @ self._last + self._near @ self._backwards[:, -1 - n]
        return history + ends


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
    inner = np.column_stack([blocks.groups[triads[:, 0]], triads[:, 1:]])
    i, j = matches(inner, inner)
    pairs = lookup(np.column_stack([triads[i, 0], triads[j, 0]]), blocks.pairs)
    total = add_up(pairs, (weights * values)[i] * values[j], len(blocks.pairs))
    return total / blocks.dimensions[blocks.pairs[:, 0]]
