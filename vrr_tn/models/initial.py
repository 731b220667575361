"""The start, the linear terms and the forcing of a model, as people give them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vrr_tn import textfile
from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.models.evolution import Evolution
from vrr_tn.models.given import LARGEST, as_real, for_each_mode

Labels = Sequence[int | str]

_KEYS = ("mean", "variance", "covariance")
#: What round-off leaves of an asymmetry or of a negative eigenvalue, with the diagonal scaled to 1.
_ROUND_OFF = 1e-10
#: And what a change of basis leaves in a row that should be 0, against the largest entry.
_LEFT_OVER = 1e-14


def given_evolution(
    labels: Labels, initial: Any, linear: Any, force: Any, noise: Any, damping: Floats
) -> Evolution:
    """For modes with no symmetry. A matrix with nothing off its diagonal becomes that diagonal."""
    start = initial_table(initial)
    if ("variance" in start) == ("covariance" in start):
        raise InputError(
            "'initial' needs either 'variance' or 'covariance'. Give one of the two; "
            "variance = 0 starts every realisation at the mean."
        )
    if "variance" in start:
        covariance = for_each_mode("initial variance", start["variance"], labels, 0, least=0)
    else:
        covariance = _spread("initial covariance", start["covariance"], labels)
    rates = _matrix("linear", linear, labels, least=-LARGEST)
    return Evolution(
        linear=rates - (damping if rates.ndim == 1 else np.diag(damping)),
        noise=_spread("noise", noise, labels),
        covariance=covariance,
        mean=for_each_mode("initial mean", start.get("mean"), labels, 0, least=-LARGEST),
        force=for_each_mode("force", force, labels, 0, least=-LARGEST),
    )


def initial_table(initial: Any) -> dict[str, Any]:
    """The entries of `initial` that are not None."""
    if not isinstance(initial, Mapping):
        raise InputError(
            f"'initial' cannot be {textfile.shown(initial)}. Write initial = {{ variance = 1 }} "
            'in a file, or initial={"variance": 1} in Python.'
        )
    entries = textfile.table("'initial'", {str(k): v for k, v in initial.items()}, (), _KEYS)
    return {key: value for key, value in entries.items() if value is not None}


def refuse_without_initial(given: Mapping[str, Any]) -> None:
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(f"'{name}' is for a model with an initial state. {add_initial()}")


def add_initial(variance: Any = 1) -> str:
    """The mend for a model that is not in equilibrium."""
    return (
        "To solve it out of equilibrium, say where it starts. In a file, add this line near the "
        f"top:\n    initial = {{ variance = {variance} }}\n"
        f'In Python, give the model initial={{"variance": {variance}}}.'
    )


def _spread(what: str, given: Any, labels: Labels) -> Floats:
    matrix = _matrix(what, given, labels, least=0)
    check_spread(f"'{what}'", matrix, labels)
    return (matrix + matrix.T) / 2


def _matrix(what: str, given: Any, labels: Labels, least: float) -> Floats:
    """From a square matrix, or from its diagonal, whose entries are then at least `least`."""
    count = len(labels)
    if hasattr(given, "todense") and given.shape == (count, count):
        given = given.todense()
    try:
        matrix = np.asarray(given)
    except (ValueError, RuntimeError):  # rows of unequal length, or sparse in another shape
        matrix = np.zeros(0)
    if matrix.shape != (count, count) or count == 1:
        if matrix.ndim == 2 and matrix.size != count:
            raise InputError(
                f"'{what}' has the shape {matrix.shape}. Give a matrix of {count} by {count}, "
                f"a list of {count} for its diagonal, or one number."
            )
        return for_each_mode(what, given, labels, 0, least)
    matrix = as_real(matrix, f"'{what}' is", "Give real numbers.")
    for a, b in np.argwhere(~(np.abs(matrix) <= LARGEST)):
        raise InputError(
            f"'{what}' has {matrix[a, b]:g} for the modes {labels[a]} and {labels[b]}. "
            f"Give a number from {-LARGEST:g} to {LARGEST:g}."
        )
    diagonal = np.diag(matrix).copy()
    return matrix if np.count_nonzero(matrix) > np.count_nonzero(diagonal) else diagonal


def check_spread(what: str, matrix: Floats, labels: Labels) -> None:
    """A covariance, or its diagonal, is symmetric and positive semi-definite."""
    diagonal = matrix if matrix.ndim == 1 else np.diag(matrix)
    floor = _LEFT_OVER * np.abs(matrix).max() if matrix.ndim == 2 else 0
    for a in np.flatnonzero(diagonal < -floor).tolist():
        raise InputError(f"{what} is {diagonal[a]:g} for mode {labels[a]}. Give 0 or more.")
    if matrix.ndim == 1 or not floor:
        return
    size = np.sqrt(np.maximum(diagonal, floor / _ROUND_OFF))  # so that units hide no fault
    scaled = matrix / size / size[:, None]
    for a, b in np.argwhere(np.abs(scaled - scaled.T) > _ROUND_OFF):
        raise InputError(
            f"{what} has {matrix[a, b]:.12g} for the modes {labels[a]} and {labels[b]}, and "
            f"{matrix[b, a]:.12g} the other way round. Make it symmetric."
        )
    values, vectors = np.linalg.eigh(scaled)
    if values[0] < -_ROUND_OFF * len(values):
        direction = vectors[:, 0] / size
        raise InputError(
            f"{what} is not positive semi-definite: it gives the variance "
            f"{values[0] / (direction @ direction):.3g} to a combination of modes, led by "
            f"{labels[int(np.abs(vectors[:, 0]).argmax())]}. Lower the entries off its diagonal; "
            "if they are rounded, give all their digits."
        )
