"""Estimate the limit of a series of closures from three consecutive orders.

Each method takes C and Σ as [order, mode, t] on equal steps `dt`, and returns C as [mode, t].
None has a free parameter. Shanks' formula is the Padé approximant in the number of loops with one
pole. `orders.py` tests the methods.
"""

from collections.abc import Callable

import numpy as np

Method = Callable[[np.ndarray, np.ndarray, float], np.ndarray]

#: The Laplace transforms run along Re s = this over tmax, with this many times the lags.
#: A larger value passes more poles, and amplifies the solves' errors by its exponential.
_DAMPING, _PADDING = 3.0, 8


def _correction(series: np.ndarray) -> np.ndarray:
    """The correction that Shanks' formula adds to the last of three terms; 0 where undefined."""
    first, second = np.diff(series, axis=0)
    with np.errstate(all="ignore"):
        return np.where(first == second, 0, second**2 / (first - second))


def _correction_by_mode(series: np.ndarray) -> np.ndarray:
    """Shanks' correction with one ratio for all times, so that it has no poles in time."""
    first, second = np.diff(series, axis=0)
    overlap, norm = ((first * change).sum(-1, keepdims=True) for change in (second, first))
    with np.errstate(all="ignore"):
        return np.where(norm == overlap, 0, second * overlap / (norm - overlap))


def _laplace(values: np.ndarray, dt: float) -> np.ndarray:
    count = values.shape[-1]
    weights = dt * np.exp(-_DAMPING * np.linspace(0, 1, count))
    weights[0] /= 2
    return np.fft.rfft(values * weights, _PADDING * count)


def _with_transform(c: np.ndarray, transform: np.ndarray, dt: float) -> np.ndarray:
    """The function of time that has this transform, and starts as `c` does."""
    count = c.shape[-1]
    change = np.fft.irfft(transform - _laplace(c, dt), _PADDING * count)[..., :count]
    return c + change * np.exp(_DAMPING * np.linspace(0, 1, count)) / dt


def _with_more_self_energy(c: np.ndarray, more: np.ndarray, dt: float) -> np.ndarray:
    """Dyson's equation, 1/C(s) = s + ν - Σ(s), after adding `more` to Σ(s)."""
    return _with_transform(c, 1 / (1 / _laplace(c, dt) - more), dt)


def mean(c: np.ndarray, sigma: np.ndarray, dt: float) -> np.ndarray:
    return c[1:].mean(axis=0)


def of_c(c: np.ndarray, sigma: np.ndarray, dt: float) -> np.ndarray:
    return c[-1] + _correction(c)


def of_c_by_mode(c: np.ndarray, sigma: np.ndarray, dt: float) -> np.ndarray:
    return c[-1] + _correction_by_mode(c)


def of_log_c(c: np.ndarray, sigma: np.ndarray, dt: float) -> np.ndarray:
    """Shanks' formula for log C. Where some order is not positive, the highest order is kept."""
    logs = np.log(np.where((c > 0).all(axis=0), c, 1))
    with np.errstate(over="ignore"):
        return c[-1] * np.exp(_correction(logs))


def of_sigma_by_mode(c: np.ndarray, sigma: np.ndarray, dt: float) -> np.ndarray:
    return _with_more_self_energy(c[-1], _laplace(_correction_by_mode(sigma), dt), dt)


def of_sigma(c: np.ndarray, sigma: np.ndarray, dt: float) -> np.ndarray:
    return _with_more_self_energy(c[-1], _laplace(_correction(sigma), dt), dt)


def of_transformed_c(c: np.ndarray, sigma: np.ndarray, dt: float) -> np.ndarray:
    transforms = _laplace(c, dt)
    return _with_transform(c[-1], transforms[-1] + _correction(transforms), dt)


def of_transformed_sigma(c: np.ndarray, sigma: np.ndarray, dt: float) -> np.ndarray:
    return _with_more_self_energy(c[-1], _correction(_laplace(sigma, dt)), dt)


METHODS: dict[str, Method] = {
    "mean of the last two": mean,
    "Padé of C(t)": of_c,
    "Padé of C(t), one ratio a mode": of_c_by_mode,
    "Padé of log C(t)": of_log_c,
    "Padé of C(s)": of_transformed_c,
    "Padé of Σ(t)": of_sigma,
    "Padé of Σ(t), one ratio a mode": of_sigma_by_mode,
    "Padé of Σ(s)": of_transformed_sigma,
}
