"""Dyson's equation, G⁻¹ = g⁻¹ - Σ (Eq. 17 of the paper), solved forward in time.

`StationaryDyson` solves it over lags, and `TwoTimeDyson` over two times. Each group of modes that
mix has a matrix of its own, and the groups of one size are solved together.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations.linear import (
    CROSS,
    SQUARE,
    LinearStep,
    linear_step,
    step_integrals,
    transposed,
)
from vrr_tn.models.base import Evolution, linear_terms, on_pairs
from vrr_tn.tensor.rows import add_up, lookup, matches
from vrr_tn.time.grid import TimeGrid
from vrr_tn.time.schemes.base import Stencil, stationary

#: Columns of R that are multiplied at a time: enough for a matrix product to run at full speed.
_PANEL = 128


class _Start(NamedTuple):
    """For each pair of modes: Σ(0) dt² with the stencil's weights, and with one step's damping."""

    near: Floats
    first: Floats
    faded: Floats
    hidden: Floats  # the weight at time 0 of the rest of Σ[1]


class StationaryDyson:
    """Dyson's equation for the response in equilibrium:

        dR/dt = -ν R(t) + ∫₀ᵗ Σ(t - s) R(s) ds,    R(0) = 1

    R and Σ are [pair of modes, lag]. It remembers both, so that any window can be solved again.
    """

    def __init__(self, plan: Plan, grid: TimeGrid) -> None:
        blocks, scheme = plan.blocks, stationary(plan.scheme)
        steps, dt, stiff = grid.steps, grid.dt, grid.stiff
        damping = plan.blocks.damping * dt
        stencil = replace(scheme.stencil(damping), last=scheme.stencil(damping * stiff).last)
        fading = damping[blocks.couplings.triads[:, 1:]].sum(axis=1)  # of each part of Σ
        weights = scheme.equal_time_weights(fading)
        #: Σ(0), as results show it, and what damping alone leaves of it after one step.
        self.initial = _initial_self_energy(plan) * weights[0].any()
        self.faded = _initial_self_energy(plan, np.exp(-fading)) if fading.any() else self.initial
        hidden = np.zeros(blocks.count)
        np.maximum.at(hidden, blocks.couplings.triads[:, 0], scheme.hidden_start(fading * stiff))
        start = _Start(
            dt**2 * _initial_self_energy(plan, weights[0]),
            dt**2 * _initial_self_energy(plan, weights[1]),
            dt**2 * self.faded,
            np.sqrt(hidden[blocks.pairs[:, 0]] * hidden[blocks.pairs[:, -1]]),
        )
        self._dt, self._steps = dt, steps
        self._groups = [
            _LagStepper(rows, blocks.pairs[rows[:, :, :1], 0], damping, stencil, start, steps)
            for rows in blocks.modes.group_rows
        ]
        if scheme.has_waves:
            linear = dt * on_pairs(linear_terms(plan.model), blocks.pairs)
            for groups in self._groups:
                groups.turn(linear[groups.rows])

    def solve(self, self_energy: Floats, lags: slice) -> Floats:
        """Solve for R on `lags`, from Σ there and at all earlier lags. Σ(0) is not read."""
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
        """The quadrature weights of R and Σ at every lag, once all are solved."""
        found = np.zeros((2, len(self.initial), self._steps + 1), self.initial.dtype)
        for groups in self._groups:
            found[:, groups.rows] = groups.weights()
        return found[0], found[1] / self._dt**2


class _LagStepper:
    """Steps the groups of one size, as [group, a, b], by the formulas of `Stencil`."""

    def __init__(
        self, rows: Ints, modes: Ints, damping: Floats, stencil: Stencil, start: _Start, steps: int
    ) -> None:
        count, size, _ = rows.shape
        self.rows, self._start = rows, _Start(*(own[rows] for own in start))
        self._first = self._start.first
        self._last = stencil.last[modes] * np.eye(size)  # it weighs R[0], on the right
        self._damping, self._decay, self._old, self._new = (
            own[modes] * np.eye(size) for own in (damping, stencil.decay, stencil.old, stencil.new)
        )
        self._set_near(self._start.near)
        # R is stored backwards, so that the memory term is one matrix product.
        self._memory = np.zeros((count, size, steps + 1, size), start.near.dtype)
        self._backwards = np.zeros((count, steps + 1, size, size), start.near.dtype)
        self._backwards[:, -1] = np.eye(size)
        #: The time that was last stepped to, with what earlier times add to its F and its R.
        self._at, self._past, self._carried = 0, self._first, self._first

    def _set_near(self, near: Floats) -> None:
        self._near = near
        self._implicit = np.linalg.inv(np.eye(near.shape[1]) - self._new @ near)

    def turn(self, linear: Floats) -> None:
        """Take linear terms with waves, times dt. The memory term turns with them within a step.

        So a wave that only changes the frame, as a uniform drift does, is exact on any grid.
        """
        damping = (linear + transposed(linear)) / 2
        whole, damped, turned = (
            linear_step(x, 0 * x, 1.0) for x in (linear, damping, linear - damping)
        )
        self._decay, self._old, self._new = whole.decay, turned.decay @ damped.old, damped.new
        self._set_near(self._near)

    def inherit(self, response: Floats, memory: Floats) -> None:
        """Memory within one step acts as a damping, and is integrated exactly like one. The
        trapezoidal rule would leave a mode that has decayed to flip its sign for ever."""
        count, near = response.shape[-1], memory[..., 0]
        _, self._decay, self._old, self._new, _ = linear_step(near - self._damping, 0 * near, 1.0)
        self._last, self._memory[:, :, 0] = response[..., 0], near
        self._set_near(0 * near)
        self._memory[:, :, 1:count] = memory[..., 1:].swapaxes(2, 3)
        self._backwards[:, -count:-1] = np.moveaxis(response[..., :0:-1], -1, 1)
        self._at = 0

    def weights(self) -> tuple[Floats, Floats]:
        response = np.moveaxis(self._backwards[:, ::-1], 1, -1).copy()
        memory = self._memory.swapaxes(2, 3).copy()
        response[..., 0], memory[..., 0] = self._last, memory[..., 0] + self._near
        return response, memory

    def step(self, n: int, memory: Floats) -> Floats:
        start = self._start
        if n == 1 and start.hidden.any() and np.isfinite(memory).all():
            self._set_near(start.near + start.hidden * (memory - start.faded))
        if n and n != self._at:
            before = self._force(n - 1, self._past if self._at == n - 1 else self._history(n - 1))
            self._carried = self._decay @ self._backwards[:, -n] + self._old @ before
            self._past = self._history(n)
        self._at = n
        if n:
            self._memory[:, :, n] = memory
            known = self._carried + self._new @ (self._past + memory @ self._last)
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


def _initial_self_energy(plan: Plan, weights: Floats | float = 1.0) -> Floats:
    """Σ(0) for each pair of modes, with a weight for each block of γ.

    Only diagrams of one loop contribute, and of their vertices only γ. On the grid, both their
    lines would start with half their weight, and the scheme would lose an order.
    """
    diagrams = plan.closure.diagrams
    total = sum(d.coefficient for d in diagrams if d.is_self_energy and d.loops == 1)
    return -float(total) * bubble(plan.blocks, weights)


def bubble(blocks: Blocks, weights: Floats | float = 1.0) -> Floats:
    """γ_acd γ_bcd for each pair (a, b). Half its diagonal is μ1 in C = 1 - μ1 t²/2 + ….

    There may be a weight for each of the blocks' `couplings`.
    """
    triads, values, negative = blocks.couplings
    if blocks.diagonal:
        squares = add_up(triads[:, 0], weights * np.abs(values) ** 2, blocks.count)
        return squares.astype(blocks.dtype) / blocks.modes.dimensions
    inner = np.column_stack([blocks.modes.groups[triads[:, 0]], triads[:, 1:], negative])
    i, j = matches(inner, inner)
    pairs = lookup(np.column_stack([triads[i, 0], triads[j, 0]]), blocks.pairs)
    total = add_up(pairs, (weights * values)[i] * values[j].conj(), len(blocks.pairs))
    return total / blocks.modes.dimensions[blocks.pairs[:, 0]]


class TwoTimeDyson:
    """Dyson's equations for R(t, t′) and C(t, t′), with a mean m and a linear term A:

        (∂_t - A - γ·m) R = δ + M ∗ R
        C = R (C0 δδ + D + N) Rᵀ

    M and N are the memory and the noise of Σ. Within each step, a constant part J of A + γ·m is
    integrated exactly, and all else by the trapezoidal rule. The steps may differ in length.

    It serves the groups of one size, whose pairs are `rows`, as [group, a, b]. A *row* of a
    function of two times is [group, a, t′, b], for t′ up to its own time.
    """

    def __init__(
        self, rows: Ints, pairs: Ints, evolution: Evolution, steps: int, dtype: np.dtype[Any]
    ) -> None:
        self.rows, self.modes = rows, pairs[rows[:, :, 0], 0]
        self._white, self._start = (
            on_pairs(matrix, pairs[rows]).astype(dtype)
            for matrix in (evolution.noise, evolution.covariance)
        )
        count, size, _ = rows.shape
        self._response, self._noise = np.zeros((2, count, steps + 1, size, steps + 1, size), dtype)
        #: The length of the step that ends at each time, and its integrals as [group, step, a, b].
        self._dt, self._integrals = (
            np.zeros(steps + 1),
            np.zeros((4, count, steps, size, size), dtype),
        )
        #: The last row that was settled, and its memory term.
        self._settled = self._remembered = np.zeros((count, size, 0, size))
        #: The row that was last solved, and its memory term.
        self._last_history: tuple[int, Floats] | None = None
        self._linear: Floats | None = None
        self._corner = 0.0
        self.step: LinearStep
        self.take_as_given(0)

    def take_as_given(self, layers: int) -> None:
        """The first rows have a past that this grid lacks, and that no later Σ reaches.

        All that this past does later is then a free evolution of their values: X(t) = K(t, s) X(s).
        That holds for the part of their covariance which the formula for C misses, too.
        """
        count, side, size = self._response.shape[:3]
        self._given, unit = layers, np.eye(side * size, layers * size, dtype=self._noise.dtype)
        self.free = np.tile(unit.reshape(1, side, size, layers, size), (count, 1, 1, 1, 1))
        self._missed = np.zeros((count, layers, size, layers, size), unit.dtype)

    def set_step(self, n: int, dt: float, linear: Floats, after: float) -> None:
        """Say how long the step to row n is, and give its J.

        If Σ(t, t) stands for a peak that is narrower than a step, `after` is the next step. Else 0.
        """
        self._corner = dt * after / 4
        if self._linear is None or dt != self.step.dt or (linear != self._linear).any():
            self.step = linear_step(linear, self._white, dt)
            self._linear, self._latest = linear, step_integrals(self.step, self._white)
        self._dt[n], self._integrals[:, :, n - 1] = dt, self._latest

    def settle(
        self, n: int, rows: tuple[Floats, Floats], sigma: tuple[Floats, Floats], rest: Floats
    ) -> None:
        """Take row n of R and of C as final."""
        response, covariance = rows
        self._store(n, response, sigma[1])
        if n < self._given:
            self._start = self._start if n else covariance[:, :, 0]
            missed = covariance - self._covariance(n, response)
            self._missed[:, : n + 1, :, n] = missed.transpose(0, 2, 3, 1).conj()
            self._missed[:, n, :, : n + 1] = missed
        if 0 < self._given <= n + 1:
            history = self._free_history(n, sigma[0])
            if n >= self._given:
                self._step_free(n, history, self._implicit(n, sigma[0], rest), rest)
            self._free_memory = history + self._dt[n] * _left(sigma[0][:, :, n], self.free[:, n])
        # A march settles the iterate that it solved last. A resumed run has solved none.
        last = self._last_history
        history = last[1] if last and last[0] == n else self._history(n, sigma[0])
        self._settled, self._remembered = response, np.zeros_like(response)
        latest = _left(sigma[0][:, :, n], response[:, :, :n])
        self._remembered[:, :, :n] = history + self._dt[n] * latest
        if n and self._corner:  # a memory that is shorter than the step acts at once
            peak = sigma[0][:, :, n] - sigma[0][:, :, n - 1] / 2
            self._remembered[:, :, n] = self._dt[n] * peak

    def solve(self, n: int, sigma: tuple[Floats, Floats], rest: Floats) -> tuple[Floats, Floats]:
        """Row n of R and of C, once all rows before it are settled.

        `rest` is A + γ·m - J, at the start of the step and at its end.
        """
        one = np.broadcast_to(np.eye(self.rows.shape[1]), self.rows.shape)
        if not n:
            return one[:, :, None], self._start[:, :, None]
        history, implicit = self._history(n, sigma[0]), self._implicit(n, sigma[0], rest)
        self._last_history = n, history
        stepped = _left(implicit, self._known(self._settled, self._remembered, history, rest))
        response = np.concatenate([stepped, one[:, :, None]], axis=2)
        self._store(n, response, sigma[1])
        covariance = self._covariance(n, response)
        if self._given:
            self._step_free(n, self._free_history(n, sigma[0]), implicit, rest)
            missed = _through(self.free[:, n], _square(self._missed, self._given))
            covariance += _through(missed, transposed(self._free_matrix(n + 1)))
        covariance[:, :, n] = (covariance[:, :, n] + transposed(covariance[:, :, n])) / 2
        return response, covariance

    def _known(self, last: Floats, remembered: Floats, history: Floats, rest: Floats) -> Floats:
        """The explicit part of a step, from the last row and its memory term."""
        step = self.step
        known = _left(step.decay + step.old @ rest[0], last)
        return known + (_left(step.old, remembered) + _left(step.new, history))

    def _implicit(self, n: int, memory: Floats, rest: Floats) -> Floats:
        local = rest[1] + self.step.dt * memory[:, :, n]
        return _inverse(np.eye(local.shape[1]) - self.step.new @ local)

    def _step_free(self, n: int, history: Floats, implicit: Floats, rest: Floats) -> None:
        known = self._known(self.free[:, n - 1], self._free_memory, history, rest)
        self.free[:, n] = _left(implicit, known)

    def _free_history(self, n: int, memory: Floats) -> Floats:
        weights = (self._dt[:n, None] + self._dt[1 : n + 1, None]) / 2
        return _through(weights * memory[:, :, :n], self._free_matrix(n))

    def _free_matrix(self, times: int) -> Floats:
        count, _, size = self.free.shape[:3]
        return self.free[:, :times].reshape(count, times * size, self._given * size)

    def _store(self, n: int, response: Floats, noise: Floats) -> None:
        self._response[:, n, :, : n + 1] = response
        self._noise[:, : n + 1, :, n] = noise.transpose(0, 2, 3, 1).conj()
        self._noise[:, n, :, : n + 1] = noise

    def _history(self, n: int, memory: Floats) -> Floats:
        """∫ M(t, s) R(s, t′) ds without s = t. At s = t′, only the step after t′ counts."""
        before, after = (self._dt[own, None] / 2 for own in (slice(n), slice(1, n + 1)))
        memory = memory[:, :, :n]
        return _through_response((before + after) * memory, self._response) - before * memory

    def _covariance(self, n: int, response: Floats) -> Floats:
        late, early, dt = response[:, :, 1:], response[:, :, :-1], self._dt[1 : n + 1, None]
        near, far, variance, across = self._integrals[:, :, :n]
        weights = np.zeros_like(response)
        weights[:, :, 1:] = _right(late, near) + dt / CROSS * early
        weights[:, :, :-1] += _right(late, far) + dt / SQUARE * early
        forced = _through(weights, _square(self._noise, n + 1))
        new, old = forced[:, :, 1:], forced[:, :, :-1]
        # For each step, the factors of R(t′, ·)ᵀ at its end and at its start.
        ends = _right(new, transposed(near)) + _right(old, transposed(far))
        ends += _right(late, variance) + _right(early, transposed(across))
        starts = dt / CROSS * new + dt / SQUARE * (old + _right(early, self._white[:, None]))
        starts += _right(late, across)
        factors = np.concatenate([_right(response[:, :, :1], self._start[:, None]), ends], axis=2)
        factors[:, :, :-1] += starts
        covariance = _through_response(factors, self._response, backwards=True)
        covariance[:, :, :-1] -= starts  # the step after t′ does not reach it
        if n > 1 and self._corner:  # two half weights meet on that peak, which acts as white noise
            peak = np.diff(self._noise[:, n, :, n - 2 : n + 1], 2, axis=2)[:, :, 0]
            peak = self.step.decay @ (peak + transposed(peak)) @ transposed(self.step.decay)
            covariance[:, :, n] += self._corner * peak / 2
        return covariance


def _square(function: Floats, times: int) -> Floats:
    """The first times of a function of two, as one matrix for each group. It is a view."""
    count, side, size = function.shape[:3]
    return function.reshape(count, side * size, side * size)[:, : times * size, : times * size]


def _through(row: Floats, matrix: Floats) -> Floats:
    count, size = row.shape[:2]
    return (row.reshape(count, size, matrix.shape[1]) @ matrix).reshape(count, size, -1, size)


def _through_response(row: Floats, response: Floats, *, backwards: bool = False) -> Floats:
    """row R, or row Rᵀ. It goes by panels, to skip the half of R that is zero."""
    count, size, times, _ = row.shape
    matrix, flat = _square(response, times), row.reshape(count, size, times * size)
    product, width = np.empty_like(flat), size * -(-_PANEL // size)
    for start in range(0, times * size, width):
        own = slice(start, start + width)
        if backwards:
            panel = matrix[:, own, : own.stop].swapaxes(1, 2)  # its conjugate would be a copy
            product[..., own] = (flat[..., : own.stop].conj() @ panel).conj()
        else:
            product[..., own] = flat[..., start:] @ matrix[:, start:, own]
    return product.reshape(row.shape)


def _left(matrix: Floats, row: Floats) -> Floats:
    if matrix.shape[1] == 1:  # numpy is slow to multiply many matrices of one number
        return matrix[..., None] * row
    count, size, times, _ = row.shape
    return (matrix @ row.reshape(count, size, times * size)).reshape(row.shape)


def _right(row: Floats, matrices: Floats) -> Floats:
    """Each time of a row, times its own matrix in [group, time, a, b]."""
    if matrices.shape[2] == 1:
        return row * matrices.swapaxes(1, 2)
    return (row.swapaxes(1, 2) @ matrices).swapaxes(1, 2)


def _inverse(matrices: Floats) -> Floats:
    """Gauss-Jordan elimination, for matrices near 1. Pivoting would depend on the modes' units."""
    inverse = matrices.copy()
    for k in range(matrices.shape[1]):
        column, pivot = inverse[:, :, k].copy(), inverse[:, k, k, None].copy()
        inverse[:, :, k], inverse[:, k, k], column[:, k] = 0, 1, 0
        inverse[:, k] /= pivot
        inverse -= column[:, :, None] * inverse[:, None, k]
    return inverse
