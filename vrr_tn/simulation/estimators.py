"""Averages over members and time origins, taken as the samples arrive.

A realisation gives one row of numbers, and rows add up over realisations. Every result is a ratio
of such sums, row[top] / √(row[left] row[right]).
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.base import Model
from vrr_tn.models.triangles import Triad
from vrr_tn.simulation.nbody.harmonics import add_legendre
from vrr_tn.simulation.triangles import projector
from vrr_tn.symmetry.species import Species, cut_of, species_count

_ORIGINS_PER_TMAX = 16  # closer origins cost time and tell little that is new
#: Rough times on one core, for each origin and lag: of a member, and of one P_l or pair of members.
_MEMBER_SECONDS, _PRODUCT_SECONDS = 4e-9, 1e-9
#: Copies of a row, and of the samples over all lags, that a realisation holds at a time.
_ROWS_HELD, _WINDOWS_HELD = 3, 6
#: The cosine between two points takes as long as so many P_l.
_COSINE = 3


class Estimators:
    """The parts of a row, for origins s and lags t:

    count                     1
    power[a, t]               ½ ⟨φ_a(s)² + φ_a(s + t)²⟩
    correlation[a, t]         ⟨φ_a(s + t) φ_a(s)⟩
    matrix[a, b, t]           ⟨φ_a(s + t) φ_b(s)⟩, for a model with no symmetry
    cross[irrep, K, K', t]    the same between species that mix
    own[irrep, tracer, t]     ⟨P_l(L(s + t)·L(s))⟩ over a tracer's test particles
    skewness[n, t2, t3]       Σ P ⟨φ_a(s) φ_b(s + t2) φ_c(s + t3)⟩

    Dividing by `power` at both ends of the lag keeps |C| ≤ 1, and cancels the noise at short lags.
    Where time is `reversible`, `cross` is -½ ⟨Δφ_a Δφ_b⟩ for the changes Δφ over the lag. That has
    the same mean, since two species are independent at equal times, and far less noise early on.
    """

    def __init__(
        self,
        model: Model,
        steps: int,
        triads: list[Triad],
        test_particles: int = 0,
        *,
        reversible: bool = False,
    ) -> None:
        symmetry, self.test_particles, self.reversible = model.symmetry, test_particles, reversible
        self.irreps, species = cut_of(symmetry), species_count(symmetry)
        self.mixing = symmetry.mixing if isinstance(symmetry, Species) else 1
        #: The species that are measured as fields, and the modes that those have.
        self.fields = self.mixing if test_particles else species
        self.measured = np.flatnonzero(np.arange(len(symmetry.labels)) % species < self.fields)
        modes, tracers = len(self.measured), species - self.fields
        self.triads, self.lags = triads, steps + 1
        self.projectors = [projector(model, triad) for triad in triads]
        self.first = np.cumsum([0, *map(symmetry.dimension, self.measured.tolist())])
        self.shapes: dict[str, tuple[int, ...]] = {"count": ()}
        self.shapes["power"] = self.shapes["correlation"] = (modes, self.lags)
        if self.mixing > 1:
            self.shapes["cross"] = (self.irreps, self.mixing, self.mixing, self.lags)
        elif not isinstance(symmetry, Species) and symmetry.mixed_pairs(1) is not None:
            self.shapes["matrix"] = (modes, modes, self.lags)
        if tracers:
            self.shapes["own"] = (self.irreps, tracers, self.lags)
        self.points = test_particles * tracers
        if triads:
            self.shapes["skewness"] = (len(triads), self.lags, self.lags)
        self.size = sum(map(math.prod, self.shapes.values()))
        window = self.lags * (int(self.first[-1]) + 2 * self.points)
        #: The working memory of one realisation.
        self.floats = _ROWS_HELD * self.size + _WINDOWS_HELD * window

    def seconds(self, samples: int) -> float:
        """A rough time for one realisation on one core."""
        members, origins = int(self.first[-1]), (samples - self.lags) // self._stride + 1
        products = members * self.mixing + self.points * (self.irreps + _COSINE)
        return origins * self.lags * (_MEMBER_SECONDS * members + _PRODUCT_SECONDS * products)

    @property
    def _stride(self) -> int:
        return max(1, (self.lags - 1) // _ORIGINS_PER_TMAX)

    def rows(self, samples: Iterable[Floats], count: int) -> Floats:
        """[realisation, column], from samples [member, realisation] that lie one lag apart."""
        rows = np.zeros((count, self.size))
        parts = self._parts(rows)
        power, product = np.zeros((2, self.lags, self.first[-1], count))
        own = np.zeros((count, self.lags, *self.shapes.get("own", (0, 0))[:2]))
        for window, points in self._windows(samples):
            parts["count"] += 1
            if "cross" in parts:
                self._add_cross(window, parts["cross"])
            if "own" in parts:
                for lag, late in enumerate(points):
                    for n in range(count):
                        add_legendre(points[0][n], late[n], own[n, lag])
            power += window * window
            product += window * window[0]
            if "matrix" in parts:
                parts["matrix"] += window.T[:, :, None] * window[0].T[:, None, :, None]
            for n, triad in enumerate(self.triads):
                parts["skewness"][:, n] += self._triple(window, triad, self.projectors[n])
        parts["power"][...] = np.add.reduceat((power + power[0]) / 2, self.first[:-1], axis=1).T
        parts["correlation"][...] = np.add.reduceat(product, self.first[:-1], axis=1).T
        if "own" in parts:
            parts["own"][...] = np.moveaxis(own, 1, -1) / self.test_particles
        return rows / rows[:, :1]

    def _windows(self, samples: Iterable[Floats]) -> Iterator[tuple[Floats, list[Floats]]]:
        """For each origin, the fields [lag, member, realisation], and at each lag the test
        particles [realisation, 3, particle]. No older sample is kept.
        """
        recent: deque[tuple[Floats, Floats]] = deque(maxlen=self.lags)
        for origin, sample in enumerate(samples, 1 - self.lags):
            fields, points = sample[: self.first[-1]], sample[self.first[-1] :].T.copy()
            recent.append((fields, points.reshape(len(points), 3, self.points)))
            if origin >= 0 and origin % self._stride == 0:
                yield np.array([kept[0] for kept in recent]), [kept[1] for kept in recent]

    def _add_cross(self, window: Floats, cross: Floats) -> None:
        """`cross` is [realisation, irrep, K, K', t]."""
        values = np.moveaxis(window - window[0] if self.reversible else window, -1, 0).copy()
        for irrep, mode in enumerate(range(0, len(self.measured), self.fields)):
            late = values[:, :, self.first[mode] : self.first[mode + self.mixing]]
            late = late.reshape(*values.shape[:2], self.mixing, -1)
            early = -late / 2 if self.reversible else late[:, :1]
            cross[:, irrep] += np.moveaxis(late @ early.swapaxes(2, 3), 1, -1)

    def _triple(self, window: Floats, triad: Triad, tensor: Floats) -> Floats:
        """[realisation, t2, t3]"""
        modes = np.searchsorted(self.measured, triad)
        a, b, c = (window[:, self.first[mode] : self.first[mode + 1]] for mode in modes)
        pairing = np.tensordot(a[0], tensor, (0, 0))
        return b.transpose(2, 0, 1).copy() @ pairing @ c.T.copy()

    def _parts(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Views of the last axis of `rows`, each in its own shape."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        pieces = zip(self.shapes.items(), np.split(rows, ends[:-1], axis=-1), strict=True)
        return {name: piece.reshape(rows.shape[:-1] + shape) for (name, shape), piece in pieces}

    def ratios(self) -> dict[str, tuple[Ints, ...]]:
        """The columns (top, left, right) of each result; they broadcast to its shape."""
        columns = self._parts(np.arange(self.size))
        count, power = columns["count"], columns["power"]
        below = {
            "correlation": (power, power),
            "matrix": (power[:, None], power),
            "skewness": (count, count),
        }
        ratios: dict[str, tuple[Ints, ...]] = {
            name: (columns[name], *below[name]) for name in below if name in columns
        }
        by_species = (self.irreps, self.fields, self.lags)
        power = power.reshape(by_species)
        if "cross" in columns:  # in the order of the symmetry's pairs
            a, b = np.nonzero(~np.eye(self.mixing, dtype=bool))
            pairs = columns["cross"][:, a, b], power[:, a], power[:, b]
            ratios["cross"] = tuple(index.reshape(-1, self.lags) for index in pairs)
        if "own" in columns:
            own = columns["own"]
            top = np.concatenate([columns["correlation"].reshape(by_species), own], axis=1)
            power = np.concatenate([power, np.full_like(own, count)], axis=1).reshape(-1, self.lags)
            ratios["correlation"] = top.reshape(-1, self.lags), power, power
        return ratios
