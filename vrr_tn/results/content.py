"""The content of a result: its datasets and attributes, and the quantities and modes in them."""

import itertools
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import plain_number
from vrr_tn.models.base import Model
from vrr_tn.models.identity import fingerprint
from vrr_tn.quantities import EQUILIBRIUM, Datasets, Quantity, schema_of
from vrr_tn.symmetry.modes import Mode, ModeSet, split_mode
from vrr_tn.symmetry.shifts import PeriodicFields

KEEP_GROUPS = "xarray keeps groups only with open_datatree, not with open_dataset"
#: The datasets that describe the fields of an equation file, and their axes.
FIELD_AXES = {"wavevector": ("mode", "axis"), "box": ("axis",), "variance": ("mode",)}
#: The start of the name of a group that holds an inner level of a grid.
INNER = "level_"
#: The datasets of a grid in a checkpoint of format 2 out of equilibrium, and their present names.
_FORMAT_2_GRID = re.compile(r"checkpoint/(\d+)/(response|self_energy|correction)")
_RENAMED = {"response": "propagator", "self_energy": "self_energy", "correction": "vertex"}


@dataclass(frozen=True, eq=False)
class Content:
    """The datasets and attributes of a result file. `Result` adds the methods that users call."""

    datasets: dict[str, np.ndarray] = field(repr=False)
    attributes: dict[str, Any] = field(repr=False)

    @property
    def t(self) -> Floats:
        """The lags from 0 to tmax, in the model's unit of time. Out of equilibrium, the times."""
        return self.datasets["t"].copy()

    @property
    def modes(self) -> list[Mode]:
        """The modes, in the order of the rows of `correlation()`."""
        return self.datasets["mode"].tolist()

    @property
    def status(self) -> str:
        """Why the run stopped.

        A closure is "converged", "not_converged" or "diverged", or "iterations" after a fixed
        number of them. A simulation is "complete" or "diverged". A checkpoint is "running".
        """
        return self.attributes["status"]

    @property
    def iterations(self) -> int:
        """The iterations that a closure took."""
        return self.attributes["iterations"]


def model_settings(model: Model) -> dict[str, Any]:
    """The attributes that describe a model: its settings, `physics` and `fingerprint`."""
    physics = model.identifying_settings()
    return {
        **physics,
        **model.further_settings(),
        "physics": json.dumps(physics, sort_keys=True, default=lambda value: value.tolist()),
        "fingerprint": fingerprint(model).text(),
    }


def axes(model: Model, tmax: float, steps: int) -> dict[str, np.ndarray]:
    """The datasets `t` and `mode`, and for an equation file those that describe its fields.

    Modes are whole numbers if all labels are, or else text.
    """
    modes = [plain_number(label) for label in model.symmetry.labels]
    if not all(isinstance(mode, int) for mode in modes):
        modes = list(map(str, modes))
    layout: Datasets = (
        getattr(model, "layout", dict)() if isinstance(model.symmetry, PeriodicFields) else {}
    )
    return {"t": np.linspace(0, tmax, steps + 1), "mode": np.array(modes), **layout}


def stored_forms(quantity: Quantity, modes: ModeSet) -> Datasets:
    """The datasets of a quantity. Its first axis is "mode", or "pair" for all pairs that mix.

    Rows beyond those of the `modes` are left out. Species mix within an irrep alone, so over one
    time their pairs are listed. So are those of fields over two times, whose matrix would not fit
    in memory. Other modes that mix get a matrix.
    """
    if quantity.axes[0] == "mode":
        return quantity[: len(modes)].datasets()
    quantity, own = quantity[: len(modes.pairs)], modes.own_pairs
    datasets = quantity[own].datasets()
    if modes.pairs.shape[1] == 1:
        return datasets
    if modes.are_fields or (modes.species and len(quantity.axes) == 2):
        listed = replace(quantity[~own], form="_cross").datasets()
        mixed = {"mixed": np.array(modes.labels)[modes.pairs[~own]]}
        return datasets if own.all() else datasets | mixed | listed

    def matrix(rows: Floats) -> Floats:
        full = np.zeros((len(modes), len(modes), *rows.shape[1:]), rows.dtype)
        full[tuple(modes.pairs.T)] = rows
        return full

    return datasets | quantity.map(matrix, form="_matrix").datasets()


def quantity_of(content: Content, name: str, form: str = "") -> Quantity:
    """One of the quantities that it holds. The arrays are its own, and not copies."""
    return schema_of(content.attributes).read(content.datasets, name, form)


def between(content: Content, name: str, pairs: Sequence[tuple[Mode, Mode]]) -> Quantity:
    """A copy of a two-point quantity with a row for each pair. It is 0 where modes do not mix."""
    data, modes, own = content.datasets, modes_of(content), quantity_of(content, name)
    places = np.array([list(map(modes.locate, pair)) for pair in pairs]).reshape(-1, 2, 2)
    (a, b), (opposite, other_opposite) = places.T
    found, others = own[a], np.flatnonzero(a != b)
    source, rows = own.map(lambda array: np.zeros((1, *array.shape[1:]))), 0 * others
    if f"{name}_matrix" in data:
        source = quantity_of(content, name, "_matrix")[a[others], b[others]]
        rows = np.arange(len(others))
    elif f"{name}_cross" in data and len(others):
        listed = {tuple(pair): n for n, pair in enumerate(data["mixed"].tolist())}
        wanted = data["mode"][np.column_stack([a, b])[others]].tolist()
        rows = np.array([listed.get(tuple(pair), -1) for pair in wanted])
        source = quantity_of(content, name, "_cross")
    for ours, theirs in ((found.values, source.values), (found.error, source.error)):
        if ours is not None:
            ours[others] = 0 if theirs is None else theirs[rows]
            ours[others[rows < 0]] = 0
            ours[opposite != other_opposite] = 0  # ⟨û(k) û(-k)*⟩ changes under a shift
    found.values[opposite > 0] = found.values[opposite > 0].conj()
    return found


def mixing_blocks(datasets: Datasets) -> tuple[Ints, Ints, list[str]]:
    """The modes whose covariances mix, as [block, a]; and where those stand, as [block, a, b].

    The positions count through the rows of the forms that are returned last, one after another.
    """
    count = len(datasets["mode"])
    if "covariance_matrix" in datasets:
        return np.arange(count)[None], np.arange(count**2).reshape(1, count, count), ["_matrix"]
    # The listed pairs join the same species within each irrep.
    place = {mode: n for n, mode in enumerate(datasets["mode"].tolist())}
    listed = [[place[a], place[b]] for a, b in datasets["mixed"].tolist()]
    pairs, first = np.vstack([np.c_[:count, :count], listed]), np.arange(count)
    np.minimum.at(first, *pairs.T)
    order = np.lexsort([*pairs.T[::-1], first[pairs[:, 0]]])
    sizes = np.bincount(pairs[:, 0])[pairs[order, 0]]
    rows = order[sizes > 1].reshape(-1, sizes.max(), sizes.max())
    return pairs[rows[:, 0], 1], rows, ["", "_cross"]


def modes_of(content: Content) -> ModeSet:
    """Its modes. The set is cached, since a cluster has thousands, until `datasets` is edited."""
    labels, cached = content.datasets["mode"], vars(content).get("_modes")
    if cached is None or not np.array_equal(cached[0], labels):
        populations = []
        with suppress(LookupError, TypeError, ValueError, RecursionError):
            mixing = set(json.loads(content.attributes["fingerprint"])["mixing"])
            names = dict.fromkeys(split_mode(mode)[0] for mode in labels.tolist())
            populations = [name for name in names if name in mixing]
        sites = content.attributes.get("sites", 0) if has_fields(content) else None
        modes = ModeSet(labels.tolist(), populations, sites=sites)
        cached = vars(content)["_modes"] = labels.copy(), modes
    return cached[1]


def has_fields(content: Content) -> bool:
    """Whether it is the result of an equation file."""
    return "wavevector" in content.datasets


def no_three_point(content: Content) -> str | None:
    """Why it has no skewness and no vertex, if that is because of its model."""
    if has_fields(content):
        return "The skewness and the vertex are not given for equation files."
    if content.attributes.get("waves") and written_by_solve(content.attributes):
        return "A closure's skewness and vertex are not given for models with waves."
    return None


def with_unit(content: Content, time: float, form: str = ".4g") -> str:
    """A time as text, with the result's unit if it has one."""
    unit = content.attributes.get("time_unit")
    return f"{time:{form}} {unit}" if unit else f"{time:{form}}"


def written_by_solve(attributes: dict[str, Any]) -> bool:
    """Whether it is not a simulation, a file of the authors' codes, or a result made by hand."""
    return "requested_steps" in attributes


def is_screened(attributes: dict[str, Any]) -> bool:
    return any(attributes.get(name, "none") != "none" for name in ("upto", "screen"))


def physics_of(attributes: dict[str, Any]) -> dict[str, Any]:
    """The settings that name the model."""
    return json.loads(attributes["physics"])


def has_error_bar(content: Content) -> bool:
    return f"{schema_of(content.attributes).two_point}_error" in content.datasets


def has_hard_cut(content: Content) -> bool:
    """Whether it is a closure cut at a fixed l, where `upto` would have chosen the cut."""
    about = content.attributes
    fixed = written_by_solve(about) and "lmax" in about and about["upto"] == "none"
    return fixed and schema_of(about) is EQUILIBRIUM


def holds_grids(content: Content) -> bool:
    """Whether it holds the solver's fields, from which a run to a later time can go on."""
    return any(re.match(r"grids/\d+/", name) for name in content.datasets)


def level_groups(datasets: Datasets, steps: int) -> list[str]:
    """The groups that hold a grid's levels, from the innermost to the latest that it reached."""
    names = (f"grids/{steps}/{INNER}{n}" for n in itertools.count())
    return [
        *itertools.takewhile(lambda name: f"{name}/vertex" in datasets, names),
        f"grids/{steps}",
    ]


def is_doubling(attributes: Mapping[str, Any]) -> bool:
    """Whether it ran on nested grids and keeps their levels. Format 2 kept the outermost alone."""
    return bool(attributes.get("nested")) and "levels" in attributes


def lost_groups(content: Content) -> str | None:
    """Why a closure has no skewness and no vertex, if that is because its file has lost them."""
    about = content.attributes
    had_them = written_by_solve(about) or about.get("source") == "VRR_MSR"
    had_them = had_them and schema_of(about).has_skewness
    had_them = had_them and not no_three_point(content)
    if not had_them or content.datasets.keys() & {"vertex/triad", "spins/vertex"}:
        return None
    if "batches" in about:
        return (
            "This result's tracers were solved in batches, which keep no skewness and no vertex. "
            "For those, solve with only the tracers that you need."
        )
    return (
        "This result has lost the groups that its skewness, its vertex and resuming need "
        f"({KEEP_GROUPS}). Use the file that it was made from."
    )


def solver_state(content: Content) -> Datasets:
    """Its datasets, with the solver's fields where format 3 has them. The result is not changed.

    Out of equilibrium, format 2 has the fields under `checkpoint/`, and the whole vertex.
    """
    datasets = dict(content.datasets)
    for found in filter(None, map(_FORMAT_2_GRID.fullmatch, content.datasets)):
        from vrr_tn.time.schemes.two_time import TwoTime  # closure code, seldom needed here

        array, scheme = datasets.pop(found[0]), TwoTime()
        if found[2] == "correction" and array.ndim == 2 and array.shape[1]:
            side, spins = round(array.shape[1] ** (1 / 3)), len(scheme.vertex_spins)
            if side**3 == array.shape[1] and not len(array) % spins:
                array = scheme.grid(1.0, side - 1).saved(array, spins)
        datasets[f"grids/{found[1]}/{_RENAMED[found[2]]}"] = array
    return datasets
