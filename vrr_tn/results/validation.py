"""Whether the datasets and attributes of a file fit together, before any code indexes them."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from vrr_tn.quantities import BUDGET, EQUILIBRIUM, FORMS, STEADY, Datasets, Schema, schema_of
from vrr_tn.results.content import Content, is_screened, modes_of, written_by_solve
from vrr_tn.results.layout import COPIES, axes_of
from vrr_tn.symmetry.modes import wavevector_of
from vrr_tn.textfile import shown
from vrr_tn.time.spacing import SPACINGS

_STATUSES = ("converged", "iterations", "running", "not_converged", "diverged", "complete")
Rule = tuple[str, Callable[[Any], bool]]


def _json(text: Any) -> Any:
    try:
        return json.loads(text)
    except (ValueError, TypeError, RecursionError):
        return None


def _one_of(*words: str) -> Rule:
    return f"one of {', '.join(words)}", lambda value: value in words


def _or(word: str, rule: Rule) -> Rule:
    return f"{rule[0]} or '{word}'", lambda value: value == word or rule[1](value)


_TEXT: Rule = "text", lambda value: isinstance(value, str)
_NUMBER: Rule = "a number", lambda value: type(value) in (int, float)
_POSITIVE: Rule = "a positive number", lambda x: _NUMBER[1](x) and 0 < x <= sys.float_info.max
_COUNT: Rule = "a whole number", lambda value: type(value) is int and value >= 0
_SIZE: Rule = "a positive whole number", lambda value: type(value) is int and value > 0

#: What an attribute can be. One that is not named here can be anything.
_RULES: list[tuple[str, Rule]] = [
    ("model closure diagrams diagram_digest scheme method source shortfall unphysical", _TEXT),
    ("fingerprint definition time_unit population_particles", _TEXT),
    ("physics", ("a JSON object", lambda text: isinstance(_json(text), dict))),
    ("kind", _one_of("closure", "simulation")),
    ("times", _one_of(*SPACINGS)),
    ("status", _one_of(*_STATUSES)),
    ("carried levels window batches lmax kmax particles realisations", _SIZE),
    ("steps iterations realisations_done batches_done stiff fitted nested blown_up", _COUNT),
    ("tmax steady_from memory_time tol dt duration", _POSITIVE),
    ("unseen screening_error energy_error angular_momentum_error norm_error", _NUMBER),
    ("first_blow_up", _NUMBER),
    ("requested_steps", _or("auto", _SIZE)),
    ("requested_iterations", _or("auto", _COUNT)),
    ("upto", _or("none", _SIZE)),
    ("accuracy screen", _or("none", _POSITIVE)),
]
_TOGETHER = [
    ("triangle", "skewness"),
    ("history/steps", "history/residual"),
    ("spins/triad", "spins/vertex"),
]
#: The datasets of an equation file that may be complex.
_COMPLEX = re.compile("(correlation|covariance|response|self_energy)(_p16|_p84)?(_matrix|_cross)?")
#: Beyond any run's tmax, and within what the axes of a figure can show.
_LATEST = 1e100
_MOST_AXES = 3
#: With any of these, a result must hold a sound state of the solver.
_SOLVER_STATE = {"vertex/triad", "vertex/bare", "grids/used", "grids/pair", "checkpoint/grids"}


def first_problem(datasets: Datasets, attributes: dict[str, Any]) -> str | None:
    """What keeps this content from being a result, if anything does."""
    return next(filter(None, _problems(datasets, attributes)), None)


def _problems(datasets: Datasets, attributes: dict[str, Any]) -> Iterator[str | None]:
    """Each check relies on those before it."""
    yield from _attribute_problems(attributes)
    schema, solved = schema_of(attributes), written_by_solve(attributes)
    for name in _needed_datasets(datasets, attributes):
        if name not in datasets:
            yield f"it lacks the dataset '{name}'"
    t, mode = datasets["t"], datasets["mode"]
    if t.ndim != 1 or t.dtype.kind not in "fiu" or not len(t) or not _rises_from_zero(t):
        yield "its 't' is not a list of times that rise from 0"
    if mode.ndim != 1 or mode.dtype.kind not in "iuU" or not 0 < len(mode) == len(set(mode)):
        yield "its 'mode' is not a list of distinct whole numbers or names"
    yield _shape_problem(datasets, schema)
    if schema is STEADY:
        yield _steady_problem(datasets)
    if "wavevector" in datasets:
        yield _fields_problem(Content(datasets, attributes))
    yield _triangle_problem(datasets, attributes)
    if "spins/vertex" in datasets:
        yield _spins_problem(datasets)
    if "checkpoint/sums" in datasets:
        yield _sums_problem(datasets["checkpoint/sums"], attributes.get("realisations_done"))
    if datasets.keys() & _SOLVER_STATE:
        from vrr_tn.results.state_validation import state_problem  # simulations never load it

        yield state_problem(Content(datasets, attributes))
    if solved and attributes["status"] == "running" and "checkpoint/grids" not in datasets:
        yield "it is a checkpoint, and lacks the group 'checkpoint'"


def _attribute_problems(attributes: dict[str, Any]) -> Iterator[str]:
    for name in _needed_attributes(attributes):
        if name not in attributes:
            yield f"it lacks the attribute '{name}'"
    for names, (what, holds) in _RULES:
        for name in names.split():
            if name in attributes and not holds(attributes[name]):
                yield f"its attribute '{name}' is not {what}, but {shown(attributes[name])}"


def _needed_attributes(attributes: dict[str, Any]) -> Iterator[str]:
    yield from ("model", "physics", "status")
    if written_by_solve(attributes):
        yield from ("kind", "closure", "scheme", "steps", "tmax", "iterations", "upto", "screen")
        if is_screened(attributes):
            yield from ("carried", "shortfall")
    if "realisations_done" in attributes:
        yield from ("kind", "steps", "tmax", "iterations")


def _needed_datasets(datasets: Datasets, attributes: dict[str, Any]) -> list[str]:
    schema, solved = schema_of(attributes), written_by_solve(attributes)
    simulated = "realisations_done" in attributes
    needed = ["t", "mode", *schema.measured, *["response"] * (solved or schema is STEADY)]
    if datasets.keys() & {"wavevector", "box"}:
        needed += ["wavevector", "box", *["variance"] * (schema is EQUILIBRIUM)]
    if simulated and "skewness" in datasets:
        needed.append("skewness_error")
    two_point = (schema.two_point, f"{schema.two_point}_error", "response", "self_energy")
    held = [name for name in two_point if any(name + form in datasets for form in FORMS)]
    groups = [*_TOGETHER, [f"{name}_error" for name in schema.measured]]
    if schema is STEADY:
        groups += [("power", "frequency"), (*BUDGET, "members")]
    # Without its matrix or its list, a quantity between two modes would read as 0.
    groups.append(["mixed", *(f"{name}_cross" for name in held)])
    if simulated or solved:
        groups.append([f"{name}_matrix" for name in held])
    return [
        *needed,
        *held,
        *(name for group in groups if datasets.keys() & group for name in group),
    ]


def _rises_from_zero(t: np.ndarray) -> bool:
    return bool(t[0] == 0 and float(t[-1]) < _LATEST and (t[1:] > t[:-1]).all())


def _shape_problem(datasets: dict[str, np.ndarray], schema: Schema) -> str | None:
    sizes = {"t": len(datasets["t"]), "mode": len(datasets["mode"]), "leg": 3, "end": 2}
    for name, array in datasets.items():
        if axes := axes_of(name, schema):
            fits = array.ndim == len(axes) and all(
                sizes.setdefault(COPIES.get(axis, axis), size) == size
                for axis, size in zip(axes, array.shape, strict=True)
            )
            kinds, what = ("U", "names") if name == "mixed" else ("fiu", "numbers")
            if "wavevector" in datasets and _COMPLEX.fullmatch(name):
                kinds += "c"
            if not fits or array.dtype.kind not in kinds:
                return f"its '{name}', of shape {array.shape}, is not {what} over {list(axes)}"
    return None


def _steady_problem(datasets: Datasets) -> str | None:
    if (w := datasets.get("frequency")) is not None:
        fits = w.shape == datasets["power"].shape[1:] and w.dtype.kind in "fiu" and len(w) > 1
        if not fits or not (np.abs(w) < _LATEST).all() or not (w[1:] > w[:-1]).all():
            return "its 'frequency' is not a rising list, with an entry for each column of 'power'"
    if "members" in datasets and not (datasets["members"] >= 1).all():
        return "its 'members' does not count at least 1 for each mode"
    return None


def _fields_problem(content: Content) -> str | None:
    box, vectors = content.datasets["box"], content.datasets["wavevector"]
    if "sites" in content.attributes and not _SIZE[1](content.attributes["sites"]):
        return f"its attribute 'sites' is not {_SIZE[0]}"
    if not 1 <= len(box) <= _MOST_AXES or not ((box > 0) & np.isfinite(box)).all():
        return f"its 'box' is not 1 to {_MOST_AXES} lengths"
    modes = modes_of(content)
    numbers = [wavevector_of(mode) for mode in modes.labels]
    if not modes.species or any(len(vector) != len(box) for vector in numbers):
        return "its 'mode' is not a list of fields with their wavevectors"
    if not np.allclose(vectors, 2 * np.pi * np.array(numbers) / box):
        return "its 'wavevector' is not that of its modes in its box"
    return None


def _triangle_problem(datasets: dict[str, np.ndarray], attributes: dict[str, Any]) -> str | None:
    rows, modes = datasets.get("triangle", np.zeros(0, int)), datasets["mode"]
    if not rows.size:
        return None
    if rows.dtype.kind == "f" or rows.min() < 0 or rows.max() >= len(modes):
        return "its 'triangle' holds other things than positions in 'mode'"
    # Positions go stale when someone picks or sorts the modes.
    named = _json(attributes.get("triangles"))
    if isinstance(named, list) and any(
        row not in named for row in modes.astype(str)[rows].tolist()
    ):
        return "its 'triangle' points to other modes than those that were measured"
    return None


def _spins_problem(datasets: dict[str, np.ndarray]) -> str | None:
    rows, vertex, size = datasets["spins/triad"], datasets["spins/vertex"], len(datasets["t"])
    if rows.shape[1:] != (3,) or rows.dtype.kind not in "iu":
        return "its 'spins/triad' is not a list of triangles"
    if vertex.shape != (len(rows), 2, 2, 2, size, size) or vertex.dtype.kind != "f":
        return "its 'spins/vertex' is not numbers over triangles, three spins and two times"
    return None


def _sums_problem(sums: np.ndarray, done: int | None) -> str | None:
    """A simulation's sums over groups of realisations, which the first column counts."""
    if sums.ndim != 2 or not sums.size or sums.dtype != np.float64:
        return "its 'checkpoint/sums' is not a table of numbers in double precision"
    if not (sums[:, 0] >= 0).all() or sums[:, 0].sum() != done:
        return "its 'checkpoint/sums' does not count the realisations that were done"
    return None
