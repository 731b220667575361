"""Read the output of Flores & Fouvry's codes, VRR_MSR and VRR_DIA, in our units (Tc = C0 = 1)."""

import itertools
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError, real_number
from vrr_tn.models.sphere import VRR
from vrr_tn.results.content import Content, model_settings

Tables = dict[str, np.ndarray]

_SPINS = list(itertools.product((0, 1), repeat=3))  # 0 is +, and 1 is -
#: The range of a unit, within which its third power is still a number.
_SCALES = 1e-50, 1e50

log = logging.getLogger("vrr_tn")


def recognise(names: Sequence[str]) -> bool:
    """Whether these are the names at the top of one of their files."""
    return "LMAX" in names and ("TAB_R" in names or "TAB_T_OVER_TC" in names)


def convert(tables: Tables, path: Path) -> Content:
    try:
        lmax, coupling = int(tables["LMAX"]), str(tables["COUPLING"])
        model = VRR(lmax, {"Quad": 2, "Asymp": lmax - lmax % 2}[coupling])
        datasets, settings = _dia(tables) if "TAB_R" in tables else _msr(tables, path)
        t = datasets["t"]
        settings |= {"kind": "closure", "steps": len(t) - 1, "tmax": float(t[-1])}
    except (LookupError, ValueError, TypeError, ArithmeticError) as error:
        what = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} looks like a file of VRR_MSR or VRR_DIA, but cannot be read as one ({what}). "
            "Give a file as those codes write it."
        ) from None
    datasets |= {"mode": np.arange(1, lmax + 1), "correlation": datasets["response"]}
    return Content(datasets, {**model_settings(model), **settings})


def _scale(tables: Tables, name: str) -> float:
    return real_number(name, tables[name].item(), *_SCALES)


def _dia(tables: Tables) -> tuple[Tables, dict[str, Any]]:
    """That code marches in time, and has no iterations to converge."""
    datasets = {"t": tables["TAB_T"] / _scale(tables, "T_C"), "response": tables["TAB_R"][:, 1:].T}
    closure = {1: "bare", 2: "naive"}[int(tables["ORDER"])]
    settings = {"source": "VRR_DIA", "closure": closure, "status": "converged", "iterations": 0}
    return datasets, settings


def _msr(tables: Tables, path: Path) -> tuple[Tables, dict[str, Any]]:
    t = tables["TAB_T_OVER_TC"]
    rows = [tables[f"TAB_R_L_{l}"] for l in range(1, int(tables["LMAX"]) + 1)]
    datasets = {"t": t, "response": np.array([_padded(row, len(t)) for row in rows])}
    settings = {
        "source": "VRR_MSR",
        "closure": {0: "none", 1: "bare", 2: "one_loop"}[int(tables["ORDER"])],
        "scheme": "riemann",
        "init": str(tables["INIT"]).lower(),
        "status": "iterations",
        "iterations": _iteration(tables, path),
    }
    return datasets | _three_point(tables), settings


def _iteration(tables: Tables, path: Path) -> int:
    """Only the file's name says which iteration it holds."""
    if match := re.search(r"_ITER_(\d+)", path.name):
        return int(match[1])
    last = int(tables["ITER_INIT"] + tables["NB_ITER"])
    log.warning("%s has no _ITER_ in its name: taken to be the last iteration, %d.", path, last)
    return last


def _three_point(tables: Tables) -> Tables:
    """The skewness and the vertex at t1 = 0, for every order of every triangle."""
    triangles = sorted(
        {order for row in tables["TAB_TRG"].tolist() for order in itertools.permutations(row)}
    )
    variance, size = _scale(tables, "C0"), len(tables["TAB_T_OVER_TC"])
    vertex = np.array(
        [[_face(tables, "GAMMA", triangle, spins) for spins in _SPINS] for triangle in triangles]
    )
    # Γ is integrated over three times, against √C0 for each + leg and 1/√C0 for each - leg.
    units = [_scale(tables, "TC") ** 3 * variance ** (1.5 - sum(spins)) for spins in _SPINS]
    vertex *= np.reshape(units, (-1, 1, 1))
    rows = np.array(triangles) - 1
    datasets = {"spins/triad": rows, "spins/vertex": vertex.reshape(-1, 2, 2, 2, size, size)}
    if not np.isnan(tables["TAB_G_3_TRG_1_EPS_1_TIME_1"]).all():  # as it is before iteration 1
        skewness = np.array([_face(tables, "G_3", triangle, _SPINS[0]) for triangle in triangles])
        datasets |= {"triangle": rows, "skewness": skewness / variance**1.5}
    return datasets


def _face(tables: Tables, tensor: str, triangle: Sequence[int], spins: Sequence[int]) -> Floats:
    """An antisymmetric tensor at times (0, t2, t3), over [t2, t3].

    The files hold legs sorted by (l, spin). EPS counts the spins that such legs can have, in
    lexical order. TIME says which leg is at time 0; the array runs over the other two, last first.
    """
    order = sorted(range(3), key=lambda leg: (triangle[leg], spins[leg]))
    ls = sorted(triangle)
    kept = [s for s in _SPINS if sorted(legs := list(zip(ls, s, strict=True))) == legs]
    number = tables["TAB_TRG"].tolist().index(ls) + 1
    spin_number = kept.index(tuple(spins[leg] for leg in order)) + 1
    face = tables[f"TAB_{tensor}_TRG_{number}_EPS_{spin_number}_TIME_{order.index(0) + 1}"]
    sign = (-1) ** sum(a > b for a, b in itertools.combinations(order, 2))
    face = face.T if order.index(1) < order.index(2) else face
    return sign * _padded(face, len(tables["TAB_T_OVER_TC"]))


def _padded(array: Floats, size: int) -> Floats:
    """With their `--cut`, high harmonics are stored for a shorter time, and are 0 after it."""
    return np.pad(array, (0, size - len(array)))
