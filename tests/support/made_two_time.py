"""Results out of equilibrium, made from the exact answer of dφ/dt = Aφ + noise."""

import json

import numpy as np

from vrr_tn import Result

#: With this A, the modes x and y spiral inward.
RATE, TURN = 0.5, 2.0


def relaxing(steps=20, tmax=1.0, count=3, error=None, mean=1.0, **attributes):
    """Mode k decays at the rate k/2, and noise takes its variance from 2/k to 1/k."""
    t, k = np.linspace(0, tmax, steps + 1), np.arange(1, count + 1)
    rate, later, earlier = k[:, None, None] / 2, t[:, None], t[None, :]
    decay = np.exp(-rate * np.abs(later - earlier))
    datasets = {
        "t": t,
        "mode": k,
        "mean": mean * np.exp(-k[:, None] * t / 2),
        "covariance": (decay + np.exp(-rate * (later + earlier))) / (2 * rate),
        "response": np.tril(decay),
    }
    return _result(datasets, error, attributes)


def spiralling(steps=20, tmax=1.0, error=None, names=("x", "y"), **attributes):
    """Two modes that mix, from the mean (1, 0) and the variances (2, 1/2), with no noise."""
    t = np.linspace(0, tmax, steps + 1)

    def flow(s):
        cos, sin = np.cos(TURN * s), np.sin(TURN * s)
        return np.exp(-RATE * s) * np.array([[cos, sin], [-sin, cos]])

    matrices = {
        "covariance": np.einsum("act,c,bcs->abts", flow(t), [2, 0.5], flow(t)),
        "response": np.tril(flow(t[:, None] - t)),
    }
    datasets = {"t": t, "mode": np.array(names), "mean": flow(t)[:, 0]}
    for name, matrix in matrices.items():
        datasets |= {name: matrix[[0, 1], [0, 1]], f"{name}_matrix": matrix}
    return _result(datasets, error, attributes)


def _result(datasets, error, attributes):
    """A closure, unless `kind` says otherwise."""
    t = datasets["t"]
    about = {"model": "made", "physics": json.dumps({"model": "made"}), "scheme": "two_time"}
    about |= {"steps": len(t) - 1, "tmax": float(t[-1]), "iterations": 2}
    if error is not None:
        for name in datasets.keys() & {"mean", "covariance", "covariance_matrix"}:
            quantity, *form = name.split("_")
            datasets["_".join([quantity, "error", *form])] = np.full_like(datasets[name], error)
    if attributes.get("kind") == "simulation":
        datasets = {name: array for name, array in datasets.items() if "response" not in name}
        about |= {"method": "modes", "status": "complete", "realisations": 100}
    else:
        datasets["history/steps"] = np.full(2, len(t) - 1)
        datasets["history/residual"] = np.array([1e-2, 1e-7])
        datasets["grids/used"] = np.array([len(t) - 1])
        about |= {"kind": "closure", "closure": "bare", "status": "converged"}
        about |= {"requested_steps": "auto", "upto": "none", "screen": "none"}
    return Result(datasets, about | attributes)


def changed(result, **datasets):
    """None takes a dataset out."""
    merged = {**result.datasets, **datasets}
    return Result({name: a for name, a in merged.items() if a is not None}, result.attributes)
