"""Results made from closed forms, for tests of what reads, compares and draws them."""

import json

import numpy as np

from vrr_tn import Result
from vrr_tn.results.files import save


def decay(rate, t):
    return np.exp(-((rate * t) ** 2) / 2)


def wave(t):
    """Not symmetric in its two times, so that a swap shows."""
    return np.sin(2 * t)[:, None] * np.cos(t)[None, :]


def made(steps=20, tmax=1.0, modes=(1, 2, 3), error=None, physics=None, **attributes):
    """A closure; with `error`, a simulation that measured the triangle of modes number 1, 2, 1."""
    t, physics = np.linspace(0, tmax, steps + 1), physics or {"model": "vrr", "lint": 2}
    correlation = np.array([decay(rate, t) for rate in range(len(modes))])
    datasets = {"t": t, "mode": np.array(modes), "correlation": correlation}
    about = {"kind": "closure", "closure": "one_loop", "status": "converged", "iterations": 5}
    if error is None:
        datasets["history/steps"] = np.array([10, 10, 10, 20, 20])
        datasets["history/residual"] = np.array([1e-1, 1e-4, 1e-7, 1e-3, 0])
    else:
        about = {"kind": "simulation", "method": "nbody", "status": "complete"}
        datasets |= {
            "correlation_error": np.full_like(correlation, error),
            "triangle": np.array([[1, 2, 1]]),
            "skewness": wave(t)[None],
            "skewness_error": np.full((1, steps + 1, steps + 1), error),
        }
    about |= {**physics, "physics": json.dumps(physics), "lmax": len(modes), "steps": steps}
    return Result(datasets, about | attributes)


def saved(result, path):
    save(result, path)
    return str(path)
