"""Dyson's equations out of equilibrium, one row of times after another.

    (∂_t - A - γ·m) R = δ + M ∗ R
    C = R (C0 δδ + D + N) Rᵀ

M and N are Σ's memory and noise. A is integrated exactly, and the rest by the trapezoidal rule.
"""

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.base import Evolution, on_pairs
from vrr_tn.solver.two_time.linear import linear_step, transposed

#: Columns of R that are multiplied at a time: enough for a matrix product to run at full speed.
_PANEL = 128
#: Over a step, ∫ x(1 - x) dx and ∫ x² dx are 1 over these: the overlaps of two straight lines.
_CROSS, _SQUARE = 6, 3


class Groups:
    """The groups of mixing modes that have one size. `rows` are their pairs, as [group, a, b].

    A *row* of a function of two times is [group, a, t′, b], for t′ up to its own time.
    """

    def __init__(
        self, rows: Ints, pairs: Ints, evolution: Evolution, steps: int, dt: float
    ) -> None:
        self.rows, self.modes, self._dt = rows, pairs[rows[:, :, 0], 0], dt
        linear, noise, self._start = (
            on_pairs(matrix, pairs[rows])
            for matrix in (evolution.linear, evolution.noise, evolution.covariance)
        )
        self.step = step = linear_step(linear, noise, dt)
        # Within a step, R(t, s) is its later value times exp(Au), plus a straight line in
        # u = t_k - s that makes up the difference from its earlier value. These are its integrals.
        decay, lag = step.decay, step.old @ noise @ transposed(step.decay)
        self._near, self._far = step.new - dt / _CROSS * decay, step.old - dt / _SQUARE * decay
        self._late = (
            step.variance - lag - transposed(lag) + dt / _SQUARE * decay @ noise @ transposed(decay)
        )
        self._across, self._early = self._far @ noise, dt / _SQUARE * noise
        count, size, _ = rows.shape
        self._response, self._noise = np.zeros((2, count, steps + 1, size, steps + 1, size))
        #: What the last row that was settled hands on to the next.
        self._carried = np.zeros((count, size, 0, size))
        #: The row that was last solved, and its memory term.
        self._last_history: tuple[int, Floats] | None = None

    def settle(self, n: int, response: Floats, sigma: tuple[Floats, Floats], local: Floats) -> None:
        """Take row n as final. `local` is γ·m at its time."""
        self._store(n, response, sigma[1])
        force = _left(local, response)
        before = response[:, :, :n]
        # A march settles the iterate that it solved last. A resumed run has solved none.
        last = self._last_history
        history = last[1] if last and last[0] == n else self._history(n, sigma[0])
        force[:, :, :n] += history + self._dt * _left(sigma[0][:, :, n], before)
        self._carried = _left(self.step.decay, response) + _left(self.step.old, force)

    def solve(self, n: int, sigma: tuple[Floats, Floats], local: Floats) -> tuple[Floats, Floats]:
        """Row n of R and of C, once all rows before it are settled."""
        one = np.broadcast_to(np.eye(local.shape[1]), local.shape)
        if not n:
            return one[:, :, None], self._start[:, :, None]
        history = self._history(n, sigma[0])
        self._last_history = n, history
        known = self._carried + _left(self.step.new, history)
        implicit = one - self.step.new @ (local + self._dt * sigma[0][:, :, n])
        response = np.concatenate([_left(_inverse(implicit), known), one[:, :, None]], axis=2)
        self._store(n, response, sigma[1])
        return response, self._covariance(n, response)

    def _store(self, n: int, response: Floats, noise: Floats) -> None:
        self._response[:, n, :, : n + 1] = response
        self._noise[:, : n + 1, :, n] = noise.transpose(0, 2, 3, 1)
        self._noise[:, n, :, : n + 1] = noise

    def _history(self, n: int, memory: Floats) -> Floats:
        """∫ M(t, s) R(s, t′) ds without s = t. The stored R(t′, t′) is 1, and counts half."""
        return self._dt * (
            _through_response(memory[:, :, :n], self._response) - memory[:, :, :n] / 2
        )

    def _covariance(self, n: int, response: Floats) -> Floats:
        late, early, dt = response[:, :, 1:], response[:, :, :-1], self._dt
        weights = np.zeros_like(response)
        weights[:, :, 1:] = _right(late, self._near) + dt / _CROSS * early
        weights[:, :, :-1] += _right(late, self._far) + dt / _SQUARE * early
        forced = _through(weights, _square(self._noise, n + 1))
        new, old = forced[:, :, 1:], forced[:, :, :-1]
        # For each step, the factors of R(t′, ·)ᵀ at its end and at its start.
        ends = _right(new, transposed(self._near)) + _right(old, transposed(self._far))
        ends += _right(late, self._late) + _right(early, transposed(self._across))
        starts = dt / _CROSS * new + dt / _SQUARE * old
        starts += _right(late, self._across) + _right(early, self._early)
        factors = np.concatenate([_right(response[:, :, :1], self._start), ends], axis=2)
        factors[:, :, :-1] += starts
        covariance = _through_response(factors, self._response, backwards=True)
        covariance[:, :, :-1] -= starts  # the step after t′ does not reach it
        covariance[:, :, n] = (covariance[:, :, n] + transposed(covariance[:, :, n])) / 2
        return covariance


def _square(function: Floats, times: int) -> Floats:
    """The first times of a function of two, as one matrix for each group. It is a view."""
    count, side, size = function.shape[:3]
    return function.reshape(count, side * size, side * size)[:, : times * size, : times * size]


def _through(row: Floats, matrix: Floats) -> Floats:
    return (row.reshape(*row.shape[:2], matrix.shape[1]) @ matrix).reshape(row.shape)


def _through_response(row: Floats, response: Floats, *, backwards: bool = False) -> Floats:
    """row R, or row Rᵀ. It goes by panels, to skip the half of R that is zero."""
    count, size, times, _ = row.shape
    matrix, flat = _square(response, times), row.reshape(count, size, times * size)
    product, width = np.empty_like(flat), size * -(-_PANEL // size)
    for start in range(0, times * size, width):
        own = slice(start, start + width)
        if backwards:
            product[..., own] = flat[..., : own.stop] @ transposed(matrix[:, own, : own.stop])
        else:
            product[..., own] = flat[..., start:] @ matrix[:, start:, own]
    return product.reshape(row.shape)


def _left(matrix: Floats, row: Floats) -> Floats:
    if matrix.shape[1] == 1:  # numpy is slow to multiply many matrices of one number
        return matrix[..., None] * row
    count, size, times, _ = row.shape
    return (matrix @ row.reshape(count, size, times * size)).reshape(row.shape)


def _right(row: Floats, matrix: Floats) -> Floats:
    if matrix.shape[1] == 1:
        return row * matrix[..., None]
    return (row.reshape(len(row), -1, matrix.shape[1]) @ matrix).reshape(row.shape)


def _inverse(matrices: Floats) -> Floats:
    """NaN where there is none, which the driver reports as a divergence."""
    try:
        return np.asarray(np.linalg.inv(matrices), float)
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan)
