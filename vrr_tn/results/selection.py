"""What results have in common: their modes, triangles, sizes, and reasons not to compare them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.models.identity import LONGEST_QUOTED, model_differences
from vrr_tn.quantities import Quantity, schema_of
from vrr_tn.results.content import (
    FIELD_AXES,
    Content,
    modes_of,
    no_three_point,
    physics_of,
    quantity_of,
)
from vrr_tn.results.fields import mode_variances
from vrr_tn.symmetry.modes import Mode
from vrr_tn.time.interpolation import SAME_TIME

Triangle = tuple[Mode, ...]
AnyContent = TypeVar("AnyContent", bound=Content)
#: A mean below this share of its mode's standard deviation is round-off.
_ROUND_OFF = 1e-12

#: The triangles that Flores & Fouvry plot. Other models show as many.
_PAPER = [(1, 2, 2), (2, 3, 2), (1, 3, 3), (3, 3, 3)]
#: The orders in which the three modes of a triangle can be listed.
_ORDERS = 6


def shared_modes(results: Sequence[Content]) -> list[Mode]:
    shared = set.intersection(*(set(result.modes) for result in results))
    return [mode for mode in results[0].modes if mode in shared]


def measured_triangles(result: Content) -> list[Triangle]:
    """The triangles whose skewness is stored as such, as it is by simulations."""
    rows, modes = result.datasets.get("triangle", np.zeros((0, 3), int)), result.modes
    return [tuple(modes[a] for a in row) for row in rows]


def default_triangles(results: Sequence[Content]) -> list[Triangle]:
    """The triangles that simulations measured, or else four that the closures share."""
    if all(map(no_three_point, results)):
        return []
    simulations = [result for result in results if result.attributes.get("kind") == "simulation"]
    if simulations:
        return list(
            dict.fromkeys(row for result in simulations for row in measured_triangles(result))
        )
    modes = set(shared_modes(results))
    if physics_of(results[0].attributes).keys() & {"lint", "spectrum"}:  # on the sphere
        papers: Sequence[Triangle] = _PAPER
        if populations := modes_of(results[0]).populations:
            papers = [tuple(f"{populations[0]}:{l}" for l in ls) for ls in _PAPER]
        return [triangle for triangle in papers if modes.issuperset(triangle)]
    triads = results[0].datasets.get("vertex/triad", np.zeros((0, 3), int))
    triads = triads[triads.max(axis=1) < len(results[0].modes)]  # --upto carries more
    lowest = triads[np.lexsort(np.sort(triads, axis=1).T)][: _ORDERS * len(_PAPER)]
    rows = dict.fromkeys(tuple(sorted(row)) for row in lowest.tolist())
    triangles = [tuple(results[0].modes[a] for a in row) for row in rows]
    return [triangle for triangle in triangles if modes.issuperset(triangle)][: len(_PAPER)]


def physics_differences(first: Content, second: Content) -> list[str]:
    """A phrase for each way in which two results describe different systems."""
    return [
        f"{what} is {values[0]} against {values[1]}"
        if values and max(len(str(value)) for value in values) <= LONGEST_QUOTED
        else f"{what} differs"
        for what, values in model_differences(first.attributes, second.attributes)
    ]


def unit_warning(first: Content, second: Content) -> str | None:
    """How their units of time differ, as the end of a sentence."""
    a, b = (result.attributes.get("time_unit") or "no stated unit" for result in (first, second))
    return None if a == b else f"give time in {a} and in {b}, and neither is converted."


def status_warning(result: Content) -> str | None:
    """Why the numbers may not be the model's answer, as the end of a sentence."""
    if result.status == "converged" and (problem := result.attributes.get("unphysical")):
        return f"has converged, but {problem}"
    if result.status in ("converged", "complete"):
        return None
    if result.status == "iterations":
        return f"stopped at iteration {result.attributes.get('iterations')}, converged or not."
    if result.status == "running":
        return "is the checkpoint of an unfinished run (status running)."
    if (time := result.attributes.get("first_blow_up")) is not None:
        return f"has realisations that blew up, the first at t = {time:.4g}; it ends before that."
    return f"has not converged (status {result.status})."


def means(result: Content) -> Quantity:
    return quantity_of(result, "mean")


def sizes(result: Content, end: float = np.inf) -> tuple[Floats, Floats]:
    """The size of each mode's mean, and that of its variance, up to the time `end`.

    The second is the largest variance. The first is its root, or the largest change of the mean
    if that is more. Neither depends on where the mode has its origin.
    """
    early = result.t <= end * (1 + SAME_TIME)
    with np.errstate(invalid="ignore"):
        moved = result.datasets["mean"][:, early] - result.datasets["mean"][:, :1]
    moments = moved, mode_variances(result).values[:, early]
    mean, variance = (np.abs(x).max(axis=1, where=np.isfinite(x), initial=0) for x in moments)
    return np.maximum(mean, np.sqrt(variance)), variance


def has_means(result: Content) -> bool:
    """Whether any mean is more than round-off. A NaN counts as one."""
    return not (np.abs(result.datasets["mean"]) <= _ROUND_OFF * sizes(result)[0][:, None]).all()


def before_blow_up(result: AnyContent) -> AnyContent:
    """The result without the times at which a simulation is NaN, as interpolation needs it."""
    schema = schema_of(result.attributes)
    lost = np.isnan(result.datasets[schema.measured[0]]).all(axis=0)
    if "first_blow_up" not in result.attributes or (end := int(lost.argmax())) < 2:
        return result
    return cut_short(result, end)


def cut_short(result: AnyContent, end: int) -> AnyContent:
    """The quantities of a result at its first `end` times."""
    kept = result.datasets.keys() & {"mode", "mixed", *FIELD_AXES}
    datasets = {"t": result.t[:end]} | {name: result.datasets[name] for name in kept}
    for quantity in schema_of(result.attributes).quantities(result.datasets):
        early = (slice(end if axis.startswith("t") else None) for axis in quantity.axes)
        datasets |= quantity[*early].datasets()
    return replace(result, datasets=datasets)
