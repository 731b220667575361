"""The part of a result that says which model it is for, the same for closures and simulations."""

import json
from typing import Any

import numpy as np

from vrr_tn.models.base import Model


def model_settings(model: Model) -> dict[str, Any]:
    """Each of the model's settings, and `physics`: those that results must share to compare."""
    physics = model.identifying_settings()
    return {**physics, **model.further_settings(), "physics": json.dumps(physics, sort_keys=True)}


def axes(model: Model, tmax: float, steps: int) -> dict[str, np.ndarray]:
    """The datasets `t` and `mode`."""
    return {"t": np.linspace(0, tmax, steps + 1), "mode": np.array(list(model.symmetry.labels))}
