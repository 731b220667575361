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
from vrr_tn.simulation.triangles import projector

_ORIGINS_PER_TMAX = 16  # closer origins cost time and tell little that is new


class Estimators:
    """The parts of a row, for origins s and lags t:

    count                     1
    power[a, t]               ½ ⟨φ_a(s)² + φ_a(s + t)²⟩
    correlation[a, t]         ⟨φ_a(s + t) φ_a(s)⟩
    matrix[a, b, t]           ⟨φ_a(s + t) φ_b(s)⟩, for a model with no symmetry
    skewness[n, t2, t3]       Σ P ⟨φ_a(s) φ_b(s + t2) φ_c(s + t3)⟩

    Dividing by `power` at both ends of the lag keeps |C| ≤ 1, and cancels the noise at short lags.
    """

    def __init__(self, model: Model, steps: int, triads: list[Triad]) -> None:
        modes = len(model.symmetry.labels)
        self.triads, self.lags = triads, steps + 1
        self.projectors = [projector(model, triad) for triad in triads]
        self.first = np.cumsum([0, *map(model.symmetry.dimension, range(modes))])
        self.shapes: dict[str, tuple[int, ...]] = {"count": ()}
        self.shapes["power"] = self.shapes["correlation"] = (modes, self.lags)
        if model.symmetry.mixed_pairs(1) is not None:
            self.shapes["matrix"] = (modes, modes, self.lags)
        if triads:
            self.shapes["skewness"] = (len(triads), self.lags, self.lags)
        self.size = sum(map(math.prod, self.shapes.values()))
        #: The working memory of one realisation.
        self.floats = 3 * self.size + 6 * self.lags * int(self.first[-1])

    def rows(self, samples: Iterable[Floats], count: int) -> Floats:
        """[realisation, column], from samples [member, realisation] that lie one lag apart."""
        rows = np.zeros((count, self.size))
        parts = self._parts(rows)
        power, product = np.zeros((2, self.lags, self.first[-1], count))
        for window in self._windows(samples):
            parts["count"] += 1
            power += window * window
            product += window * window[0]
            if "matrix" in parts:
                parts["matrix"] += window.T[:, :, None] * window[0].T[:, None, :, None]
            for n, triad in enumerate(self.triads):
                parts["skewness"][:, n] += self._triple(window, triad, self.projectors[n])
        parts["power"][...] = np.add.reduceat((power + power[0]) / 2, self.first[:-1], axis=1).T
        parts["correlation"][...] = np.add.reduceat(product, self.first[:-1], axis=1).T
        return rows / rows[:, :1]

    def _windows(self, samples: Iterable[Floats]) -> Iterator[Floats]:
        """[lag, member, realisation] for each origin. No older sample is kept."""
        recent: deque[Floats] = deque(maxlen=self.lags)
        stride = max(1, (self.lags - 1) // _ORIGINS_PER_TMAX)
        for origin, sample in enumerate(samples, 1 - self.lags):
            recent.append(sample)
            if origin >= 0 and origin % stride == 0:
                yield np.array(recent)

    def _triple(self, window: Floats, triad: Triad, tensor: Floats) -> Floats:
        """[realisation, t2, t3]"""
        a, b, c = (window[:, self.first[mode] : self.first[mode + 1]] for mode in triad)
        pairing = np.tensordot(a[0], tensor, (0, 0))
        return b.transpose(2, 0, 1).copy() @ pairing @ c.T.copy()

    def _parts(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Views of the last axis of `rows`, each in its own shape."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        pieces = zip(self.shapes.items(), np.split(rows, ends[:-1], axis=-1), strict=True)
        return {name: piece.reshape(rows.shape[:-1] + shape) for (name, shape), piece in pieces}

    def ratios(self) -> dict[str, tuple[Ints, Ints, Ints]]:
        """The columns (top, left, right) of each result; they broadcast to its shape."""
        columns = self._parts(np.arange(self.size))
        count, power = columns["count"], columns["power"]
        below = {
            "correlation": (power, power),
            "matrix": (power[:, None], power),
            "skewness": (count, count),
        }
        return {name: (columns[name], *below[name]) for name in below if name in columns}
