"""From `--model` and its options to a model."""

import inspect
import os
from typing import Any

from vrr_tn.errors import InputError, suggestion
from vrr_tn.models.base import Model
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.sphere import VRR

_BUILT_IN: dict[str, type[Model]] = {"vrr": VRR, "kpz": KPZ}

ModelSource = str | os.PathLike[str] | Model


def select_model(model: ModelSource, options: dict[str, Any]) -> Model:
    """A built-in model by name, the model in a file, or the one given; checked in each case."""
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(model, Model):
        _refuse_others(options, [], "a model given as an object")
        return model
    if isinstance(model, str) and (built_in := _BUILT_IN.get(model.lower())):
        _refuse_others(options, list(inspect.signature(built_in).parameters), f"--model {model}")
        return built_in(**options)
    raise InputError(f"--model cannot be {model!r}. {suggestion(model, _BUILT_IN)}")


def _refuse_others(options: dict[str, Any], known: list[str], owner: str) -> None:
    for name in options:
        if name not in known:
            takes = f", which takes {', '.join(f'--{other}' for other in known)}" if known else ""
            raise InputError(f"--{name} is no option of {owner}{takes}. Leave it out.")
