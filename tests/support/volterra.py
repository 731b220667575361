"""The bare closure of a model whose modes do not mix, by plain loops that share no code with it."""

import numba
import numpy as np


@numba.njit(fastmath=True)
def _march(triads, strengths, damping, dt, steps):
    """The trapezoidal rule for dR/dt = -νR + Σ * R, with Σ_a = -Σ strength R_b R_c."""
    count = len(damping)
    backwards, sigma = np.zeros((count, steps + 1)), np.zeros((count, steps + 1))
    now, slope, past = np.ones(count), -damping, np.zeros(count)
    for n in range(steps + 1):
        for a in range(count):
            past[a] = sigma[a, 1:n] @ backwards[a, steps - n + 1 : steps] if n > 1 else 0.0
        before, old_slope = now.copy(), slope
        for _ in range(6 if n else 1):
            sigma[:, n] = 0
            for row, strength in zip(triads, strengths):  # noqa: B905
                sigma[row[0], n] -= strength * now[row[1]] * now[row[2]]
            if n:
                memory = dt * (past + (sigma[:, n] + sigma[:, 0] * now) / 2)
                now = (before + dt * (old_slope + memory) / 2) / (1 + dt * damping / 2)
                slope = memory - damping * now
        backwards[:, steps - n] = now
    return backwards[:, ::-1]


def bare_correlation(gamma, damping, tmax, steps):
    """On `steps`, from grids that resolve every rate. Returns it, and a bound on its own error."""
    triads = np.argwhere(gamma)
    fastest = 2 * max(damping) + np.abs(gamma).max()
    times = max(2, int(np.ceil(2.5 * fastest * tmax / steps)))
    strengths = gamma[tuple(triads.T)] ** 2 / 2
    coarse, middle, fine = (
        _march(triads, strengths, np.array(damping, float), tmax / (k * steps), k * steps)[:, ::k]
        for k in (times, 2 * times, 4 * times)
    )
    first, second = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
    return second + (second - first) / 15, np.abs(second - first).max() / 5 + 1e-12
