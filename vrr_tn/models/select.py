"""Turn `--model` and its options into a checked model."""

import inspect
import logging
import os
from collections.abc import Callable, Mapping
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from vrr_tn import textfile
from vrr_tn.errors import InputError, printable, suggestion, true_or_false
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.models.checks import check_quickly
from vrr_tn.models.explicit import ExplicitModel
from vrr_tn.models.files import read_model
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.sphere import VRR

log = logging.getLogger("vrr_tn")

_BUILT_IN: dict[str, type[Model]] = {"vrr": VRR, "kpz": KPZ}

ModelSource = str | os.PathLike[str] | Model | ArrayLike


class ModelOptions(TypedDict, total=False):
    """The keywords with which every call that takes a model sets it up."""

    lmax: int | None
    lint: int | None
    kmax: int | None
    nu: float | None
    coupling: float | None
    length: float | None
    amplitude: float | None
    initial: str | None
    project: bool | None


def select_model(model: ModelSource, options: Mapping[str, Any]) -> Model:
    """The checked model for a built-in name, a file, an array of couplings or an object."""
    options = {name: value for name, value in options.items() if value is not None}
    if not true_or_false("project", options.get("project", False)):
        options.pop("project", None)
    if isinstance(model, str | os.PathLike):
        build = _builder(model)
        owner = option("model", printable(model))
        _refuse_others(options, list(inspect.signature(build).parameters), owner)
        return build(**options)
    if isinstance(model, Model):
        if isinstance(model, ExplicitModel) and not model.evolution():  # it conserves already
            options.pop("project", None)
        _refuse_others(options, [], "a model given as an object")
        check_quickly(model)
        return model
    if isinstance(model, list | tuple) or hasattr(model, "shape"):
        if "initial" in options:
            raise InputError(
                "`initial` belongs to the model. Give vrr_tn.ExplicitModel(couplings, initial=…) "
                "in place of the couplings."
            )
        _refuse_others(options, ["project"], "a model given as an object")
        return ExplicitModel(model, **options)
    raise InputError(
        f"The model cannot be {textfile.shown(model)}. Give 'vrr', 'kpz', the path of a model "
        "file, an array of couplings or an instance of vrr_tn.Model."
    )


def _builder(source: str | os.PathLike[str]) -> Callable[..., Model]:
    """The function that makes the model with this name, or in this file, from its options."""
    path = textfile.find(source)
    if isinstance(source, str) and (built_in := _BUILT_IN.get(source.strip().lower())):
        if path:
            log.warning("Warning: '%s' is the built-in model, not the file ./%s.", source, path)
        return built_in
    if path:
        return read_model(path)
    raise InputError(
        f"{option('model')} cannot be '{printable(source)}': it is not a built-in model, and there "
        f"is no file {printable(os.path.abspath(source))}. {suggestion(source, _BUILT_IN)}"
    )


def _refuse_others(options: dict[str, Any], known: list[str], owner: str) -> None:
    for name in options:
        if name not in known:
            takes = f", which takes {', '.join(map(option, known))}" if known else ""
            raise InputError(
                f"{option(name)} is not an option of {owner}{takes}. Correct it, or leave it out."
            )
