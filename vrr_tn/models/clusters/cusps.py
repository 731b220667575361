"""Isotropic power-law cusps, in bins of the semi-major axis.

The torques of separate stars add in squares. So a bin acts with the root mean square of its
stars' couplings, and not with that of one typical orbit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vrr_tn.arrays import Floats
from vrr_tn.models.clusters.orbits import Potential, around, gauss
from vrr_tn.tensor.rows import add_up

#: The root mean square of the eccentricities 2e de.
TYPICAL_E = math.sqrt(0.5)
#: The step of the grid in ln r on which orbits meet a bin's stars. Its error is (l × step)²/12.
_STEP = 1 / 80
#: Nodes along an orbit, and panels in the potential of a bin's star, for a like error.
_ALONG, _PANELS = 128, 100
#: The spacing of a bin's stars in ln a: as sources, and as they feel the others.
_FINE, _COARSE = 0.1, 0.25
#: Panels in -ln(1 - e), with their nodes. Deep inside a bin, only its most radial stars pull.
_RADIAL_PANELS = ((0, 1, 7), (1, 3, 5), (3, 7, 6), (7, 13, 6))
#: Nodes in e for a bin's stars as they feel the others, which is smooth in e.
_COARSE_E = 8
#: Orbits that are put on one grid.
_CHUNK = 1024


@dataclass(frozen=True)
class Cusp:
    """A density ∝ r^-slope with `mass` inside the radius `within`, of stars in a range of a."""

    name: str
    slope: float
    star_mass: float
    mass: float
    within: float
    a: tuple[float, float]
    bins: int

    def stars_between(self, inner: float, outer: float) -> float:
        """∫ dN/da da, where dN/da = (3 - γ) g M0/(m r0) (a/r0)^(2-γ)."""
        slope, power = self.slope, 3 - self.slope
        g = 2**-slope * math.sqrt(math.pi) * math.gamma(1 + slope) / math.gamma(slope - 0.5)
        growth = math.expm1(power * math.log(outer / inner))
        return g * self.mass / self.star_mass * (inner / self.within) ** power * growth

    def split(self) -> list["Bin"]:
        """Bins of equal width in ln a, from the inside out."""
        edges = np.geomspace(*self.a, self.bins + 1).tolist()
        return [Bin(f"{self.name}.{n + 1}", self, *edges[n : n + 2]) for n in range(self.bins)]


@dataclass(frozen=True)
class Bin:
    name: str
    cusp: Cusp
    inner: float
    outer: float

    @property
    def count(self) -> float:
        return self.cusp.stars_between(self.inner, self.outer)

    @property
    def orbit(self) -> tuple[float, float]:
        """The typical orbit: the stars' mean a, and their root-mean-square e."""
        axes, shares = self.axes(_FINE)
        return float(axes @ shares), TYPICAL_E

    def axes(self, spacing: float) -> tuple[Floats, Floats]:
        """Semi-major axes about `spacing` apart in ln a, and the share of the stars at each."""
        length = math.log(self.outer / self.inner)
        nodes, weights = gauss(1 + math.ceil(length / spacing))
        shares = weights * np.exp((3 - self.cusp.slope) * length * nodes)
        return self.inner * np.exp(length * nodes), shares / shares.sum()

    def sample(self) -> tuple[Floats, Floats]:
        """A few rows (a, e) that stand for the stars, and the share of each."""
        (axes, shares), (nodes, weights) = self.axes(_COARSE), gauss(_COARSE_E)
        orbits = np.stack(np.meshgrid(axes, nodes, indexing="ij"), axis=-1).reshape(-1, 2)
        return orbits, np.outer(shares, 2 * nodes * weights).ravel()


def mean_squares(orbits: Floats, bins: Sequence[Bin], multipoles: Sequence[int]) -> Floats:
    """The square of `mean_kernel`, averaged over each bin's stars: [l, orbit, bin] in 1/pc²."""
    squares = np.zeros((len(multipoles), len(orbits), len(bins)))
    if not bins:
        return squares
    axes, shares = zip(*(one.axes(_FINE) for one in bins), strict=True)
    a, firsts = np.concatenate(axes), np.cumsum([0, *map(len, axes[:-1])])
    # Stars of one e have one potential, shifted along the grid by ln a.
    whole, rest = np.divmod(-np.log(a) / _STEP, 1)
    least, shifts = whole.min(), (whole - whole.min()).astype(int)
    for start in range(0, len(orbits), _CHUNK):
        part = slice(start, start + _CHUNK)
        first, time_at = _on_grid(orbits[part])
        size = time_at.shape[1]
        grid = (first + least + np.arange(size + shifts.max() + 1)) * _STEP
        for row, l in enumerate(multipoles):
            total = np.zeros((len(time_at), len(a)))
            for e, weight in zip(*_eccentricities(), strict=True):
                shifted = sliding_window_view(Potential(e, l, _PANELS)(grid), size)
                felt = shifted[shifts].T * (1 - rest) + shifted[shifts + 1].T * rest
                total += weight * (time_at @ felt) ** 2
            squares[row, part] = np.add.reduceat(total * np.concatenate(shares) / a**2, firsts, 1)
    return squares


def _eccentricities() -> tuple[Floats, Floats]:
    """Nodes and weights for 2e de."""
    depth = np.concatenate([lo + (hi - lo) * gauss(n)[0] for lo, hi, n in _RADIAL_PANELS])
    steps = np.concatenate([(hi - lo) * gauss(n)[1] for lo, hi, n in _RADIAL_PANELS])
    e = -np.expm1(-depth)
    return e, 2 * e * (1 - e) * steps


def _on_grid(orbits: Floats) -> tuple[int, Floats]:
    """The first point in ln r, and the share of its time that each orbit spends at each point."""
    log_r, shares = around(orbits, _ALONG)
    below, rest = np.divmod(log_r / _STEP, 1)
    first, size = int(below.min()), int(np.ptp(below)) + 2
    cells = below.astype(int) - first + size * np.arange(len(orbits))[:, None]
    cells, shares = np.stack([cells, cells + 1]), shares * np.stack([1 - rest, rest])
    return first, add_up(cells.ravel(), shares.ravel(), len(orbits) * size).reshape(-1, size)
