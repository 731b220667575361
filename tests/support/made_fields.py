"""Results of linear equations for fields, made from their exact solutions."""

import json

import numpy as np
from scipy.linalg import expm

from vrr_tn import Result
from vrr_tn.quantities import Quantity
from vrr_tn.results.content import stored_forms
from vrr_tn.symmetry.modes import ModeSet
from vrr_tn.symmetry.shifts import PeriodicFields, Shifts

#: The speed along x at which every field drifts, and the rate at which it decays.
SPEED, RATE = 2.0, 0.8
#: How v drives u, and u drives v. It conserves the sum of their variances.
TURN = np.array([[0, 1.5], [-1.5, 0]])


def variance(k):
    return 1 / (1 + (k**2).sum(axis=-1))


def drifting(
    *, box=(2 * np.pi,), kmax=3, sites=0, names="u", steady=False, t=None, error=None, **attributes
):
    """dt(u) = -SPEED dx(u) - RATE u, with TURN between two fields.

    It decays from the spectrum `variance`, of which v has a quarter, and from a mean of 3. If it is
    `steady`, noise keeps that spectrum in both fields, and there is no mean.
    """
    shifts = Shifts.of_ring(sites) if sites else Shifts.of_box(len(box), kmax)
    modes, count = ModeSet.of(PeriodicFields(shifts, list(names))), len(names)
    box, t = np.array([sites] if sites else box, float), np.linspace(0, 1, 9) if t is None else t
    k = 2 * np.pi * shifts.vectors / box
    speed = SPEED * (np.sin(k[:, 0]) if sites else k[:, 0])
    turned = np.array([expm(TURN[:count, :count] * time) for time in t])
    carried = np.einsum("kt,tab->kabt", np.exp(-np.outer(RATE + 1j * speed, t)), turned)
    start = variance(k) * (k.any(axis=1) | bool(sites))
    data = {"t": t, "mode": np.array(modes.labels), "wavevector": k.repeat(count, 0), "box": box}
    if steady:
        data["variance"], two_point = start.repeat(count), {"correlation": carried}
    else:
        shares = np.array([1, 0.25])[:count]
        covariance = np.einsum("kact,k,c,kbcs->kabts", carried, start, shares, carried.conj())
        data["mean"], two_point = np.zeros((len(modes), len(t))), {"covariance": covariance}
        data["mean"][:count] = 3 * carried[0].real.sum(axis=1)
        data |= {"mean_error": 0 * data["mean"] + error} if error else {}
    for name, values in two_point.items():
        values = values.reshape(-1, *values.shape[3:])
        axes = ("pair", "t", "t2")[: values.ndim]
        bars = np.full(values.shape, error) if error else None
        data |= stored_forms(Quantity(name, axes, values, bars), modes)
    # Enough of a fingerprint to name the fields and the regime.
    labels = sorted(shifts.labels, key=lambda label: (len(label), label))[:1]
    found = {"count": 1, "labels": labels, "layout": "", "mixing": sorted(names), "damping": {}}
    found |= {"sums": {name: [[0, 0]] for name in names}, "signed_sizes": [1]}
    about = {
        "model": "equations",
        "kind": "simulation",
        "status": "complete",
        "physics": json.dumps({"model": "equations"}),
        "fingerprint": json.dumps(found),
        **({"sites": sites} if sites else {"kmax": kmax}),
        **({} if steady else {"scheme": "two_time"}),
    }
    return Result(data, about | attributes)
