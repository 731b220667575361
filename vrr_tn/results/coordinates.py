"""Read a result by its coordinates, after xarray has sorted, picked or transposed its axes."""

import itertools
import json
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.quantities import schema_of
from vrr_tn.results.content import Content, modes_of
from vrr_tn.results.layout import COPIES, axes_of
from vrr_tn.textfile import shown

#: The groups whose rows stand for modes by their positions.
_BY_POSITION = ("vertex/", "grids/", "checkpoint/", "spins/")


class Axes(NamedTuple):
    """What a file says about its axes, besides their coordinates."""

    names: dict[str, tuple[str, ...]]  # of the axes of each dataset
    same_modes: bool | None  # whether `mode` passes its checksum, if it has one


class _Unreadable(Exception):
    """Says why the axes cannot be put in order."""


def restore_order(content: Content, axes: Axes) -> str | None:
    """Put the axes in the order that a result has, in place. Returns what prevents that, if any.

    The modes keep the order of `mode`. What is malformed in other ways is left to validation.
    """
    data = content.datasets
    copies = {axis: data.pop(axis) for axis in COPIES if axis in data}
    for axis, kinds in (("t", "fiu"), ("mode", "iuU")):
        if axis not in data or data[axis].ndim != 1 or data[axis].dtype.kind not in kinds:
            return None
    same_modes = _has_its_modes_in_order(content, axes)
    try:
        names = _transpose(content, axes)
        picks: dict[str, Ints] = {"t": np.argsort(data["t"], kind="stable")}
        moved = {"t": (np.diff(picks["t"]) < 0).any(), "mode": same_modes is False}
        data["t"] = data["t"][picks["t"]]
        if "frequency" in data and data["frequency"].ndim == 1:
            picks["frequency"] = np.argsort(data["frequency"], kind="stable")
            data["frequency"] = data["frequency"][picks["frequency"]]
        for axis in [axis for axis in COPIES if any(axis in own for own in names.values())]:
            if axis in copies:
                picks[axis] = _positions(axis, copies[axis], data[COPIES[axis]])
            elif moved[COPIES[axis]]:
                raise _Unreadable(f"its axis '{axis}' has lost its coordinates")
        if modes_of(content).species:
            picks |= _pairs_of_species(content)
        for name, own in names.items():
            for n, axis in enumerate(own):
                if axis in picks:
                    data[name] = data[name].take(picks[axis], n)
        if not same_modes:
            _check_positions(content, surely_changed=same_modes is False)
    except _Unreadable as problem:
        return str(problem)
    return None


def _transpose(content: Content, axes: Axes) -> dict[str, tuple[str, ...]]:
    """Give each dataset its usual order of axes, and return their names."""
    data, schema, names = content.datasets, schema_of(content.attributes), {}
    for name, found in axes.names.items():
        if name not in data:
            continue
        # The axes of the solver's state have names that sort in their order.
        wanted = names[name] = axes_of(name, schema) or tuple(sorted(found))
        if sorted(found) != sorted(wanted):
            raise _Unreadable(f"its '{name}' has the axes {shown(list(found))}, not {list(wanted)}")
        if found != wanted and len(set(found)) == len(found):
            data[name] = data[name].transpose([found.index(axis) for axis in wanted]).copy()
    return names


def _positions(axis: str, own: np.ndarray, wanted: np.ndarray) -> Ints:
    """Where the coordinates of `t` or `mode` stand along an axis that repeats them."""
    place = {value: n for n, value in enumerate(own.ravel().tolist())}
    for value in wanted.tolist():
        if value not in place:
            raise _Unreadable(
                f"its axis '{axis}' lacks {shown(value)}, which '{COPIES[axis]}' has; pick the "
                "same along both"
            )
    return np.array([place[value] for value in wanted.tolist()], int)


def _pairs_of_species(content: Content) -> dict[str, Ints]:
    """Check that the species are whole, and pick the rows of `mixed` between the modes left."""
    held, modes = modes_of(content), set(content.modes)
    for name, irrep in itertools.product(held.species, held.irreps):
        if f"{name}:{irrep}" not in modes:
            raise _Unreadable(
                f"it lacks the mode {shown(f'{name}:{irrep}')}; pick the same labels for every "
                "species"
            )
    if np.shape(content.datasets.get("mixed", ()))[1:] != (2,):
        return {}
    place = {tuple(pair): n for n, pair in enumerate(content.datasets["mixed"].tolist())}
    rows = []
    for irrep, names in itertools.product(held.irreps, itertools.permutations(held.populations, 2)):
        if (pair := tuple(f"{name}:{irrep}" for name in names)) not in place:
            raise _Unreadable(f"its 'mixed' lacks the pair {shown(list(pair))}; keep every pair")
        rows.append(place[pair])
    return {"pair": np.array(sorted(rows), int)}


def _has_its_modes_in_order(content: Content, axes: Axes) -> bool | None:
    """Whether `mode` is as it was written, or starts so. None if nothing in the file tells."""
    modes, about = content.modes, content.attributes
    if axes.same_modes is not None:
        return axes.same_modes
    with suppress(LookupError, TypeError, ValueError, RecursionError):
        if (line := str(about.get("definition")).partition("\n")[0]).startswith("modes = "):
            return bool(json.loads(line.removeprefix("modes = ")) == modes)
        if isinstance(modes[0], int):
            if "fingerprint" not in about:
                return modes == sorted(modes)
            labels = sorted(map(int, json.loads(about["fingerprint"])["labels"]))
            return labels[: len(modes)] == modes
    return None


def _check_positions(content: Content, *, surely_changed: bool) -> None:
    """Refuse what stands for modes by their positions, if those may have changed."""
    data = content.datasets
    if surely_changed and any(name.startswith(_BY_POSITION) for name in data):
        raise _Unreadable(
            "its modes were picked or sorted, but its groups hold them in the first order; to "
            "pick or sort modes, leave the groups out"
        )
    with suppress(LookupError, TypeError, ValueError, RecursionError):
        named = json.loads(content.attributes["triangles"])
        if data["mode"].astype(str)[data["triangle"]].tolist() != named:
            raise _Unreadable("its 'triangle' points to other modes than those that were measured")
