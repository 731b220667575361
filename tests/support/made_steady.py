"""Steady results of linear equations with noise, made from their exact solutions."""

import json

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

from tests.support.made_fields import RATE, SPEED, TURN, drifting
from vrr_tn import Result
from vrr_tn.results.content import modes_of

#: dφ/dt = (DAMPING + EXCHANGE) φ + FORCE + noise. The exchange stands in for the couplings.
DAMPING, FORCE, NOISE = np.diag([-1.0, -0.5, -2.0]), np.array([1.0, 0, 0]), np.diag([2.0, 0.1, 0])
EXCHANGE = np.array([[0, -1.0, 0], [1, 0, -2], [0, 2, 0]])
DRIFT = DAMPING + EXCHANGE
VARIANCE = solve_continuous_lyapunov(DRIFT, -NOISE)


def with_errors(data, error):
    quantities = ("mean", "covariance", "response", "power", "input", "damping", "transfer")
    for name, array in list(data.items()):
        stem, mark, form = name.partition("_")
        if error and stem in quantities:
            data[f"{stem}_error{mark}{form}"] = np.full(array.shape, error)
    return data


def chain(*, t=None, frequency=None, error=None, **attributes):
    """Three modes that mix. The first is stirred most, and passes variance on to the others."""
    t = np.linspace(0, 4, 81) if t is None else t
    frequency = np.linspace(-12, 12, 241) if frequency is None else frequency
    response = np.stack([expm(DRIFT * lag) for lag in t], axis=-1)
    covariance = np.einsum("act,cb->abt", response, VARIANCE)
    gain = np.linalg.inv(-1j * frequency[:, None, None] * np.eye(3) - DRIFT)
    data = {
        "t": t,
        "mode": np.array(list("xyz")),
        "mean": np.outer(np.linalg.solve(DRIFT, -FORCE), np.ones(len(t))),
        "covariance": np.einsum("aat->at", covariance).copy(),
        "covariance_matrix": covariance,
        "response": np.einsum("aat->at", response).copy(),
        "response_matrix": response,
        "frequency": frequency,
        "power": np.einsum("wab,bc,wac->aw", gain, NOISE, gain.conj()).real,
        "input": np.diag(NOISE).copy(),
        "damping": 2 * np.diag(DAMPING @ VARIANCE),
        "transfer": 2 * np.diag(EXCHANGE @ VARIANCE),
        "members": np.ones(3, int),
    }
    about = {"model": "chain", "kind": "simulation", "status": "complete", "scheme": "steady"}
    about["physics"] = json.dumps({"model": "chain"})
    return Result(with_errors(data, error), about | attributes)


def waves(*, error=None, **options):
    """The fields of `drifting`. By hand, each mode with |k| > 1 takes 0.01 from the first."""
    base = drifting(steady=True, t=np.linspace(0, 4, 81), **options)
    old, modes, w = base.datasets, modes_of(base), np.linspace(-20, 20, 401)
    variance, k, count = old["variance"], old["wavevector"], len(modes.species)
    data = {name: old[name] for name in old.keys() & {"t", "mode", "wavevector", "box", "mixed"}}
    data |= {"response": old["correlation"], "covariance": variance[:, None] * old["correlation"]}
    if "mixed" in old:
        size = variance[[modes.position(a) for a, _ in old["mixed"].tolist()], None]
        data["response_cross"] = old["correlation_cross"]
        data["covariance_cross"] = size * old["correlation_cross"]
    off = w - SPEED * (np.sin(k[:, :1]) if modes.sites else k[:, :1])
    turn = TURN[0, 1] * (count - 1)
    lines = sum(RATE / (RATE**2 + (off + sign * turn) ** 2) for sign in (1, -1))
    members, transfer = modes.signs_held, 0.01 * (np.linalg.norm(k, axis=1) > 1)
    transfer[count : 2 * count] = -(members * transfer).sum() / 2 / count
    data |= {"mean": np.zeros(data["covariance"].shape), "members": members, "frequency": w}
    data |= {"power": variance[:, None] * lines, "transfer": transfer}
    data |= {"damping": -2 * RATE * variance, "input": 2 * RATE * variance - transfer}
    return Result(with_errors(data, error), base.attributes | {"scheme": "steady"})
