"""The part of a result that says which model it is for, the same for closures and simulations."""

import json
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import plain_number
from vrr_tn.models.base import Model
from vrr_tn.models.identity import fingerprint
from vrr_tn.symmetry.species import Species


def model_settings(model: Model) -> dict[str, Any]:
    """Each of the model's settings, `physics` for those that name it, and its `fingerprint`."""
    physics = model.identifying_settings()
    return {
        **physics,
        **model.further_settings(),
        "physics": json.dumps(physics, sort_keys=True, default=lambda value: value.tolist()),
        "fingerprint": fingerprint(model).text(),
    }


def axes(model: Model, tmax: float, steps: int) -> dict[str, np.ndarray]:
    """The datasets `t` and `mode`. Modes are whole numbers if all labels are, or else text."""
    modes = [plain_number(label) for label in model.symmetry.labels]
    if not all(isinstance(mode, int) for mode in modes):
        modes = list(map(str, modes))
    return {"t": np.linspace(0, tmax, steps + 1), "mode": np.array(modes)}


def cross_datasets(model: Model, pairs: Ints, name: str, values: Floats) -> dict[str, np.ndarray]:
    """A quantity between different modes, from its `values` on all `pairs` that mix.

    Species mix within an irrep alone, so their pairs are listed. Other modes get a matrix.
    """
    labels, others = model.symmetry.labels, pairs[:, 0] != pairs[:, -1]
    if isinstance(model.symmetry, Species):
        listed = {"mixed": np.array(labels)[pairs[others]], f"{name}_cross": values[others]}
        return listed if others.any() else {}
    if pairs.shape[1] == 1:
        return {}
    matrix = np.zeros((len(labels), len(labels), values.shape[1]))
    matrix[tuple(pairs.T)] = values
    return {f"{name}_matrix": matrix}
