"""A cluster's populations, cusps and tracers: their checks, and their text as a cluster file."""

import json
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vrr_tn import limits, textfile
from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError, real_number, whole_number
from vrr_tn.models.clusters.orbits import Bin, Cusp
from vrr_tn.models.clusters.stars import (
    LONGEST,
    SHORTEST,
    Star,
    checked_name,
    checked_orbit,
    read_stars,
)
from vrr_tn.models.clusters.tables.formats import columns_of, is_table
from vrr_tn.units import has_unit, in_unit

#: Masses in M☉ and numbers of stars. Within this range, no squared coupling overflows.
_LIGHTEST, _HEAVIEST, _MOST_STARS = 1e-20, 1e20, 1e30
#: In parsecs: beyond the visible universe.
_FARTHEST = 1e11
#: Eight bins over two and a half decades, each about a factor of two in a.
_BINS_PER_DECADE = 3.2
#: A cusp's least relative width in a, so that the edges of its bins differ.
_NARROWEST = 1e-9
#: The keys of an entry.
_POPULATION = ("name", "count", "mass", "a", "e")
_CUSP = ("name", "slope", "star_mass", "mass", "within", "a")


class Population(NamedTuple):
    """A number of `stars` of one mass, on orbits of one shape."""

    name: str
    stars: float
    mass: float
    a: float
    e: float


@dataclass(frozen=True)
class Contents:
    """The checked entries of a cluster. Arrays run over the populations, and then the bins."""

    black_hole: float
    populations: tuple[Population, ...]
    cusps: tuple[Cusp, ...]
    tracers: tuple[Star, ...]

    @cached_property
    def bins(self) -> list[Bin]:
        return [one for cusp in self.cusps for one in cusp.split()]

    @cached_property
    def _all(self) -> list[Population]:
        binned = (Population(b.name, b.count, b.cusp.star_mass, *b.orbit) for b in self.bins)
        return [*self.populations, *binned]

    @property
    def population_names(self) -> list[str]:
        return [one.name for one in self._all]

    @property
    def counts(self) -> Floats:
        return np.array([one.stars for one in self._all])

    @property
    def masses(self) -> Floats:
        return np.array([one.mass for one in self._all])

    @property
    def population_orbits(self) -> Floats:
        return np.array([(one.a, one.e) for one in self._all])

    @property
    def tracer_orbits(self) -> Floats:
        return np.array([(star.a, star.e) for star in self.tracers]).reshape(-1, 2)

    def text(self) -> str:
        """The text of a self-contained cluster file, with every digit."""
        lists = {
            "populations": [dict(zip(_POPULATION, one, strict=True)) for one in self.populations],
            "cusps": [asdict(cusp) for cusp in self.cusps],
            "tracers": [star._asdict() for star in self.tracers],
        }
        lines = [f"black_hole = {self.black_hole!r}"]
        for key, entries in lists.items():
            lines += [f"{key} = [", *map(_inline, entries), "]"] if entries else []
        return "\n".join(lines) + "\n"


def _inline(entry: dict[str, Any]) -> str:
    pairs = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in entry.items())
    return f"  {{ {', '.join(pairs)} }},"


def checked_contents(
    black_hole: Any, populations: Any, cusps: Any, tracers: Any, distance: Any
) -> Contents:
    """Check the entries that `Cluster` is given, and read its table of tracers if it has one."""
    black_hole = _mass("'black_hole'", black_hole)
    if distance is not None:
        distance = _number("'distance'", distance, 1, _FARTHEST, unit="pc")
    if isinstance(tracers, str | os.PathLike):
        if "\0" in str(tracers):
            raise InputError(f"'tracers' cannot be {tracers!r}. Give the path of a table.")
        stars = read_stars(Path(os.path.expanduser(tracers)), distance)
    elif is_table(tracers):
        stars = read_stars(tracers, distance)
    else:
        stars = [_tracer(*one, distance) for one in _entries("tracer", tracers, Star._fields)]
    contents = Contents(
        black_hole,
        tuple(
            _population(*one, distance) for one in _entries("population", populations, _POPULATION)
        ),
        tuple(_cusp(*one, distance) for one in _entries("cusp", cusps, _CUSP, ("bins",))),
        tuple(stars),
    )
    _check_sizes(contents)
    for name, count in Counter([*contents.population_names, *(s.name for s in stars)]).items():
        if count > 1:
            note = " (a cusp's bins are name.1, name.2, …)" if contents.cusps else ""
            raise InputError(
                f"The name {textfile.shown(name)} is used {count} times{note}. "
                "Give each population, cusp and tracer a name of its own."
            )
    return contents


def _check_sizes(contents: Contents) -> None:
    count = len(contents.populations) + sum(cusp.bins for cusp in contents.cusps)
    if not count:
        raise InputError(
            "The cluster has no stars that exert a torque: tracers only feel one. "
            "Add 'populations' or 'cusps'."
        )
    if count > limits.POPULATIONS:
        raise InputError(
            f"The cluster has {count:,} populations and bins, over the limit of "
            f"{limits.POPULATIONS}. Merge some, or list single stars as 'tracers'."
        )
    if len(contents.tracers) > limits.TRACERS:
        raise InputError(
            f"The cluster has {len(contents.tracers):,} tracers, over the limit of "
            f"{limits.TRACERS:,}. They do not act on each other, so split the table."
        )


def _entries(
    kind: str, given: Any, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> Iterator[tuple[str, dict[str, Any]]]:
    """For each entry, how a message refers to it, and the entry with its keys checked."""
    given = _records(given) if is_table(given) else given
    given = [given] if isinstance(given, Mapping) else () if given is None else given
    if isinstance(given, str | bytes) or not np.iterable(given):
        form = ", ".join(f"{key} = …" for key in required)
        raise InputError(
            f"'{kind}s' cannot be {textfile.shown(given)}. Give [{{ {form} }}] in a file, or a "
            "list of such dicts in Python."
        )
    for number, entry in enumerate(given, 1):
        if isinstance(entry, Mapping):
            entry = {str(key): value for key, value in entry.items()}
        entry = textfile.table(f"{kind} {number}", entry, required, optional)
        entry["name"] = checked_name(f"{kind} {number}", entry["name"])
        yield f"{kind} {textfile.shown(entry['name'])}", entry


def _records(table: Any) -> list[dict[str, Any]]:
    """The rows of a table as entries, with their units. A masked cell counts as not given."""
    records: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for title, column in columns_of(table):
        for record, cell in zip(records, column, strict=True):
            if not np.any(getattr(cell, "mask", False)):
                scaled = has_unit(column) and not has_unit(cell)
                record[title or "name"] = cell * column.unit if scaled else cell
    return records


def _number(where: str, value: Any, *bounds: float, unit: str = "") -> float:
    """A number within `bounds`, the least and the most. It may be a Quantity, or in quotes."""
    typed = float(textfile.number(where, value)) if isinstance(value, str) else value
    return real_number(where, in_unit(where, typed, unit), *bounds)


def _length(where: str, value: Any, distance: float | None, *bounds: float) -> float:
    """A length in parsecs. An angle on the sky stands for its length at the cluster's distance."""
    if has_unit(value, "rad"):
        if distance is None:
            raise InputError(
                f"{where} is an angle, so its length depends on the distance. "
                "Give the cluster a 'distance'."
            )
        value = in_unit(where, value, "rad") * distance
    return _number(where, value, *bounds, unit="pc")


def _mass(where: str, value: Any) -> float:
    try:
        return _number(where, value, _LIGHTEST, _HEAVIEST, unit="solMass")
    except InputError as error:
        raise InputError(f"{error} The unit is the Sun's mass.") from None


def _orbit(where: str, entry: dict[str, Any], distance: float | None) -> tuple[float, float]:
    a = _length(f"{where}: 'a'", entry["a"], distance)
    return checked_orbit(where, a, _number(f"{where}: 'e'", entry["e"]))


def _tracer(where: str, entry: dict[str, Any], distance: float | None) -> Star:
    return Star(entry["name"], *_orbit(where, entry, distance))


def _population(where: str, entry: dict[str, Any], distance: float | None) -> Population:
    count = _number(f"{where}: 'count'", entry["count"], 1, _MOST_STARS)
    mass = _mass(f"{where}: 'mass'", entry["mass"])
    return Population(entry["name"], count, mass, *_orbit(where, entry, distance))


def _cusp(where: str, entry: dict[str, Any], distance: float | None) -> Cusp:
    slope = _number(f"{where}: 'slope'", entry["slope"])
    if not 0.5 < slope < 3:
        raise InputError(
            f"{where}: 'slope' cannot be {slope:g}. Give γ in ρ ∝ r^-γ, above 0.5 and below 3: "
            "no isotropic cusp is shallower, and a steeper one has no finite mass."
        )
    star_mass, mass = (_mass(f"{where}: '{key}'", entry[key]) for key in ("star_mass", "mass"))
    within = _length(f"{where}: 'within'", entry["within"], distance, SHORTEST, LONGEST)
    inner, outer = _range(f"{where}: 'a'", entry["a"], distance)
    default = max(1, math.ceil(round(_BINS_PER_DECADE * math.log10(outer / inner), 2)))
    bins = whole_number(f"{where}: 'bins'", entry.get("bins", default), 1, limits.POPULATIONS)
    return Cusp(entry["name"], slope, star_mass, mass, within, (inner, outer), bins)


def _range(where: str, given: Any, distance: float | None) -> tuple[float, float]:
    given = list(given) if isinstance(given, np.ndarray) and given.ndim else given
    if isinstance(given, list | tuple) and len(given) == 2:
        inner, outer = (_length(where, end, distance, SHORTEST, LONGEST) for end in given)
        if outer > inner * (1 + _NARROWEST):
            return inner, outer
    raise InputError(
        f"{where} cannot be {textfile.shown(given)}. Give the smallest and then the largest "
        "semi-major axis in parsecs, such as [0.001, 0.05]."
    )
