"""The box or ring on which fields live: its wavevectors, its operators, and spectra on it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vrr_tn import limits, textfile
from vrr_tn.arrays import Complexes, Floats, Ints
from vrr_tn.errors import InputError, real_number, suggestion, whole_number
from vrr_tn.models.fields.formulas import WAVENUMBERS, Formula, evaluate, plain_name
from vrr_tn.models.inputs import LARGEST
from vrr_tn.symmetry.shifts import Shifts

#: Wide enough for any unit of length.
_LENGTHS = (1e-30, 1e30)
#: The volume of a ball of radius 1, by the number of axes.
_BALL = {1: 2, 2: math.pi, 3: 4 * math.pi / 3}
#: The relative difference between two ways of computing the same spectrum.
_ROUND_OFF = 1e-9


class Domain:
    """A box with the wavevectors up to `kmax`, or a ring of `sites`. The other of the two is 0."""

    def __init__(self, box: Any, sites: Any, kmax: Any, parameters: Mapping[str, Any]) -> None:
        if (box is None) == (sites is None):
            raise InputError(
                "Give either 'box' or 'sites': box = { x = \"2*pi\" } for fields with "
                "derivatives, or sites = 40 for a ring."
            )
        self.parameters, self.sites, self.kmax = parameters, 0, 0
        if sites is not None:
            if kmax is not None:
                raise InputError("A ring of 'sites' keeps all of its modes. Leave 'kmax' out.")
            self.sites = self._count("'sites'", sites, 2, 2 * limits.KMAX)
            self.axes, self.lengths = ["x"], np.array([float(self.sites)])
            self.shifts = Shifts.of_ring(self.sites)
        else:
            self.axes, self.lengths = self._box(box)
            if kmax is None:
                raise InputError("A box needs 'kmax', its highest wavenumber. Add kmax = 8.")
            ball, axes = _BALL[len(self.axes)], len(self.axes)
            most = min(int((2 * limits.FIELD_MODES / ball) ** (1 / axes)), limits.KMAX)
            self.kmax = self._count("'kmax'", kmax, 1, most)
            self.shifts = Shifts.of_box(axes, self.kmax)
        #: The physical k of each irrep, as [irrep, axis], and its length.
        self.wavevectors = self.shifts.vectors * (2 * math.pi / self.lengths)
        self.wavenumbers = np.sqrt(np.sort(self.wavevectors**2).sum(axis=1))

    def symbol(self, orders: Sequence[int]) -> Complexes:
        """What multiplies each û_k: for so many derivatives along each axis, or for a shift."""
        if self.sites:
            turns = self.shifts.vectors[:, 0] * orders[0] % self.sites / self.sites
            phase = np.exp(2j * math.pi * turns)
            return np.where(4 * turns % 1 == 0, phase.round(), phase)
        return (1, 1j, -1, -1j)[sum(orders) % 4] * np.prod(self.wavevectors**orders, axis=1) + 0j

    def pairs(self, first: Ints, second: Ints) -> Ints:
        """The triads [n, leg, axis] that whole-number wavevectors close within the cut."""
        triads = np.stack(np.broadcast_arrays(-first - second, first, second), axis=-2)
        return triads[self.shifts.locate(triads[..., 0, :])[0] >= 0]

    def some_triads(self, count: int, irreps: int | None = None) -> Ints:
        """Triads [n, leg, axis] in which each of the first `irreps` meets `count` others, or all.

        A coupling is a rational function of its wavevectors, so an identity that holds on these
        holds on all. The triads with k = 0, where a field may be singular, are always among them.
        """
        vectors = self.shifts.vectors[:irreps]
        others = np.concatenate([vectors, -vectors])
        if count < len(others):
            others = others[
                np.random.default_rng(0).integers(len(others), size=(len(vectors), count))
            ]
        with_zero = self.pairs(vectors, np.array([-vectors, 0 * vectors]))
        return np.concatenate([with_zero, self.pairs(vectors[:, None], others)])

    def spectra(self, key: str, given: Any, fields: Sequence[str]) -> Floats:
        """A variance or a noise for each û_k, as [irrep, field]."""
        return np.column_stack([self._spectrum(*entry) for entry in _by_field(key, given, fields)])

    def means(self, given: Any, fields: Sequence[str]) -> Floats:
        """The uniform mean of each field."""
        means = []
        for where, value in _by_field("initial mean", given, fields):
            formula = Formula(where, value) if isinstance(value, str) else None
            for name, node in formula.names() if formula else ():
                if formula and name in (*WAVENUMBERS, *self.axes) and name not in self.parameters:
                    raise formula.error(node, "a mean is uniform in space. Give one number.")
            means.append(real_number(where, evaluate(where, value, self.parameters)))
        return np.array(means)

    def _spectrum(self, where: str, given: Any) -> Floats:
        first = 0 if self.sites else 1  # on a box, k = 0 gets nothing
        vectors, labels = self.wavevectors[first:], self.shifts.labels[first:]
        both = np.array([vectors, -vectors])
        names = {f"k{axis}": both[..., n] for n, axis in enumerate(self.axes)}
        names = {"k": self.wavenumbers[first:], **names, **self.parameters}
        values, opposite = evaluate(where, given, names) + np.zeros(both.shape[:2])
        for n in np.flatnonzero(~((values >= 0) & (values <= LARGEST))).tolist():
            raise InputError(
                f"{where}, {textfile.shown(given)}, is {values[n]:.3g} at the wavevector "
                f"({labels[n]}). A spectrum cannot be negative or infinite: give values from 0 to "
                f"{LARGEST:g}."
            )
        for n in np.flatnonzero(~np.isclose(values, opposite, _ROUND_OFF, 0)).tolist():
            raise InputError(
                f"{where}, {textfile.shown(given)}, is {values[n]:.3g} at the wavevector "
                f"({labels[n]}) and {opposite[n]:.3g} at its opposite. A real field has the same "
                "at both: write abs(kx) or kx^2 for kx."
            )
        return np.pad(values, (first, 0)) / (self.sites or 1)

    def _box(self, box: Any) -> tuple[list[str], Floats]:
        if not isinstance(box, Mapping) or not box:
            raise InputError(
                f"'box' cannot be {textfile.shown(box)}. Give the length of each axis, as in "
                'box = { x = "2*pi", y = 10 }.'
            )
        table = textfile.table("'box'", {str(k): v for k, v in box.items()}, (), ("x", "y", "z"))
        places = {axis: f"The box's length along {axis}" for axis in sorted(table)}
        lengths = [
            real_number(where, evaluate(where, table[axis], self.parameters), *_LENGTHS)
            for axis, where in places.items()
        ]
        return list(places), np.array(lengths)

    def _count(self, where: str, given: Any, least: int, most: int) -> int:
        value = evaluate(where, given, self.parameters) if isinstance(given, str) else given
        return whole_number(where, value, least, most)


def _by_field(key: str, given: Any, fields: Sequence[str]) -> list[tuple[str, Any]]:
    """What to call each field's entry, and the entry. A field that a table leaves out has 0."""
    if isinstance(given, list | tuple):
        raise InputError(
            f"'{key}' cannot be {textfile.shown(given)}. Give a number, a formula in quotes, or a "
            f"table of those by field, such as {{ {fields[0]} = 1 }}."
        )
    if not isinstance(given, Mapping):
        return [(f"'{key}'", 0 if given is None else given)] * len(fields)
    table = {plain_name(str(name)): value for name, value in given.items()}
    for name in sorted(table.keys() - set(fields)):
        raise InputError(
            f"'{key}' names {textfile.shown(name)}, which is not a field that an equation with dt "
            f"evolves. {suggestion(name, fields)}"
        )
    return [(f"'{key}' of {name}", table.get(name, 0)) for name in fields]
