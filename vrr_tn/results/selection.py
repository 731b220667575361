"""Which triangles to show, and what a reader must know before setting results side by side."""

from collections.abc import Sequence

import numpy as np

from vrr_tn.models.identity import LONGEST_QUOTED, model_differences
from vrr_tn.results.attributes import physics_of
from vrr_tn.results.result import Mode, Result
from vrr_tn.results.species import census

Triangle = tuple[Mode, ...]

#: The triangles that Flores & Fouvry plot. Other models show as many.
_PAPER = [(1, 2, 2), (2, 3, 2), (1, 3, 3), (3, 3, 3)]
#: In which the three modes of a triangle can be listed.
_ORDERS = 6


def shared_modes(results: Sequence[Result]) -> list[Mode]:
    shared = set.intersection(*(set(result.modes) for result in results))
    return [mode for mode in results[0].modes if mode in shared]


def default_triangles(results: Sequence[Result]) -> list[Triangle]:
    """Those that simulations measured, or else four that the closures share."""
    simulations = [result for result in results if result.attributes.get("kind") == "simulation"]
    if simulations:
        return list(dict.fromkeys(row for result in simulations for row in result._triangles()))
    modes = set(shared_modes(results))
    if physics_of(results[0].attributes).keys() & {"lint", "spectrum"}:  # on the sphere
        papers: Sequence[Triangle] = _PAPER
        if held := census(results[0]):
            papers = [tuple(f"{held.populations[0]}:{l}" for l in ls) for ls in _PAPER]
        return [triangle for triangle in papers if modes.issuperset(triangle)]
    triads = results[0].datasets.get("vertex/triad", np.zeros((0, 3), int))
    triads = triads[triads.max(axis=1) < len(results[0].modes)]  # --upto carries more
    lowest = triads[np.lexsort(np.sort(triads, axis=1).T)][: _ORDERS * len(_PAPER)]
    rows = dict.fromkeys(tuple(sorted(row)) for row in lowest.tolist())
    triangles = [tuple(results[0].modes[a] for a in row) for row in rows]
    return [triangle for triangle in triangles if modes.issuperset(triangle)][: len(_PAPER)]


def physics_differences(first: Result, second: Result) -> list[str]:
    """A phrase for each way in which two results describe different systems."""
    return [
        f"{what} is {values[0]} against {values[1]}"
        if values and max(len(str(value)) for value in values) <= LONGEST_QUOTED
        else f"{what} differs"
        for what, values in model_differences(first.attributes, second.attributes)
    ]


def unit_warning(first: Result, second: Result) -> str | None:
    """How their units of time differ, as the end of a sentence."""
    a, b = (result.attributes.get("time_unit") or "no stated unit" for result in (first, second))
    return None if a == b else f"give time in {a} and in {b}, and neither is converted."


def status_warning(result: Result) -> str | None:
    """Why the numbers may not be the model's answer, as the end of a sentence."""
    if result.status == "converged" and (fault := result.attributes.get("unphysical")):
        return f"has converged, but {fault}"
    if result.status in ("converged", "complete"):
        return None
    if result.status == "iterations":
        return f"stopped at iteration {result.attributes.get('iterations')}, converged or not."
    if result.status == "running":
        return "is the checkpoint of an unfinished run (status running)."
    if (time := result.attributes.get("first_blow_up")) is not None:
        return f"has realisations that blew up, the first at t = {time:.4g}; it ends before that."
    return f"has not converged (status {result.status})."
