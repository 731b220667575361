"""Averages over Keplerian orbits, and over the orbits of a cusp.

The torque of multipole l between two orbits is proportional to the time average

    s_l = ⟨min(r, r′)^l / max(r, r′)^(l+1)⟩

`mean_kernel` gives s_l for two orbits. An orbit is followed by an angle θ from 0 to π, with
ln r = centre - width × cos θ. The time spent at each θ is smooth for any eccentricity, and a deep
pericentre gets its share of the nodes.

`mean_squares` averages s_l² over the stars in a `Bin` of an isotropic power-law `Cusp`. The torques
of separate stars add in squares, so a bin acts with that mean, and not as one typical orbit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vrr_tn.arrays import Floats
from vrr_tn.tensor.rows import add_up

#: A circle is given this width in ln r, so that it needs no formulas of its own.
_THINNEST = 1e-12
#: Panels of a potential's table, and nodes on a piece of an orbit, for an error below 1e-6. Both
#: grow as the root of the number of e-folds by which r^l changes along the orbit.
_PANELS, _NODES = 1000, 12
#: Orbits that are averaged at once. More would not fit in the cache.
_CHUNK = 256
#: Sets of Gauss nodes that are cached, since a cluster uses the same few many times.
_RULES_KEPT = 64
#: Stands in for x = 0 at a turning point, where (eˣ - 1)/x would be 0/0.
_NEARLY_ZERO = 1e-300

#: The root mean square of the eccentricities 2e de.
_TYPICAL_E = math.sqrt(0.5)
#: The step of the grid in ln r on which orbits meet a bin's stars. Its error is (l × step)²/12.
_STEP = 1 / 80
#: Nodes along an orbit, and panels in the potential of a bin's star, for a similar error.
_ALONG, _BIN_PANELS = 128, 100
#: The spacing of a bin's stars in ln a: as sources of the torque, and as its targets.
_FINE, _COARSE = 0.1, 0.25
#: Panels in -ln(1 - e), with their nodes. Deep inside a bin, only its most radial stars count.
_RADIAL_PANELS = ((0, 1, 7), (1, 3, 5), (3, 7, 6), (7, 13, 6))
#: Nodes in e for a bin's stars as targets of the torque, which is smooth in e.
_COARSE_E = 8
#: Orbits that are put on one grid.
_GRID_CHUNK = 1024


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
        """The number of stars in a range of a, from dN/da = (3 - γ) g M0/(m r0) (a/r0)^(2-γ)."""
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
    """The stars of a cusp with a semi-major axis between `inner` and `outer`."""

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
        return float(axes @ shares), _TYPICAL_E

    def axes(self, spacing: float) -> tuple[Floats, Floats]:
        """Semi-major axes about `spacing` apart in ln a, and the share of the stars at each."""
        length = math.log(self.outer / self.inner)
        nodes, weights = _gauss(1 + math.ceil(length / spacing))
        shares = weights * np.exp((3 - self.cusp.slope) * length * nodes)
        return self.inner * np.exp(length * nodes), shares / shares.sum()

    def sample(self) -> tuple[Floats, Floats]:
        """A few rows (a, e) that stand for the stars, and the share of each."""
        (axes, shares), (nodes, weights) = self.axes(_COARSE), _gauss(_COARSE_E)
        orbits = np.stack(np.meshgrid(axes, nodes, indexing="ij"), axis=-1).reshape(-1, 2)
        return orbits, np.outer(shares, 2 * nodes * weights).ravel()


def mean_kernel(orbits: Floats, source: Floats, multipoles: Sequence[int]) -> Floats:
    """s_l in 1/pc between each of the rows (a, e) and the orbit `source`, over [l, orbit]."""
    centres, widths = _extent(orbits[:, 0] / source[0], orbits[:, 1])
    means = np.empty((len(multipoles), len(orbits)))
    for row, l in enumerate(multipoles):
        potential = _Potential(source[1], l)
        # An orbit's nodes depend on nothing else, so its coupling is the same in any table.
        counts = _NODES * np.ceil(1 + np.sqrt(1 + l * widths) / 2).astype(int)
        for count in np.unique(counts).tolist():
            alike = np.flatnonzero(counts == count)
            for part in np.array_split(alike, math.ceil(len(alike) / _CHUNK)):
                means[row, part] = _along(potential, centres[part], widths[part], count)
    return means / source[0]


def mean_squares(orbits: Floats, bins: Sequence[Bin], multipoles: Sequence[int]) -> Floats:
    """s_l² in 1/pc², averaged over the stars of each bin, over [l, orbit, bin]."""
    squares = np.zeros((len(multipoles), len(orbits), len(bins)))
    if not bins:
        return squares
    axes, shares = zip(*(one.axes(_FINE) for one in bins), strict=True)
    a, firsts = np.concatenate(axes), np.cumsum([0, *map(len, axes[:-1])])
    # Stars of one e have one potential, shifted along the grid by ln a.
    whole, rest = np.divmod(-np.log(a) / _STEP, 1)
    least, shifts = whole.min(), (whole - whole.min()).astype(int)
    for start in range(0, len(orbits), _GRID_CHUNK):
        part = slice(start, start + _GRID_CHUNK)
        first, time_at = _on_grid(orbits[part])
        size = time_at.shape[1]
        grid = (first + least + np.arange(size + shifts.max() + 1)) * _STEP
        for row, l in enumerate(multipoles):
            total = np.zeros((len(time_at), len(a)))
            for e, weight in zip(*_eccentricities(), strict=True):
                shifted = sliding_window_view(_Potential(e, l, _BIN_PANELS)(grid), size)
                felt = shifted[shifts].T * (1 - rest) + shifted[shifts + 1].T * rest
                total += weight * (time_at @ felt) ** 2
            squares[row, part] = np.add.reduceat(total * np.concatenate(shares) / a**2, firsts, 1)
    return squares


def sample_radii(orbits: Floats, count: int) -> tuple[Floats, Floats]:
    """ln r at even steps of θ on rows (a, e), and the share of the period at each."""
    centres, widths = _extent(orbits[:, :1], orbits[:, 1:])
    theta = (np.arange(count) + 0.5) * np.pi / count
    return centres - widths * np.cos(theta), _time_density(widths, theta) * np.pi / count


@lru_cache(maxsize=_RULES_KEPT)
def _gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _extent(a: Floats, e: Floats) -> tuple[Floats, Floats]:
    """The centre and the half width of an orbit's range in ln r."""
    return np.log(a) + (np.log1p(-e) + np.log1p(e)) / 2, np.maximum(np.arctanh(e), _THINNEST)


def _time_density(width: Floats, theta: Floats) -> Floats:
    """The share of a period for each unit of θ: (r/a) dE/π, written in θ."""
    cosine = np.cos(theta)
    inward, outward = (np.maximum(width * (1 + sign * cosine), _NEARLY_ZERO) for sign in (-1, 1))
    stretch = np.expm1(inward) / inward * -np.expm1(-outward) / outward
    return np.exp(-2 * width * cosine) / (np.pi * np.cosh(width) * np.sqrt(stretch))


def _angle(offset: Floats, width: Floats) -> Floats:
    """θ where ln r is `offset` above the centre, or the nearer end of the orbit."""
    return np.arccos(np.clip(-offset / width, -1, 1))


class _Potential:
    """The mean of min(r, r′)^l / max(r, r′)^(l+1) over r′ on an orbit with a = 1, for any r."""

    def __init__(self, e: float, l: int, panels: int = _PANELS) -> None:
        self.centre, self.width = _extent(np.array(1.0), np.array(e))
        self.l = l
        self._panels = panels = math.ceil(panels * math.sqrt(1 + l * self.width))
        nodes, weights = _gauss(2)
        theta = (np.arange(panels)[:, None] + nodes) * np.pi / panels
        share, x = (
            _time_density(self.width, theta) * weights * np.pi / panels,
            -self.width * np.cos(theta),
        )
        edges = -self.width * np.cos(np.linspace(0, np.pi, panels + 1))
        # Running sums of logarithms, since r^l leaves the range of floats at high l.
        below = np.log((share * np.exp(l * (x - edges[1:, None]))).sum(axis=1)) + l * edges[1:]
        above = np.log((share * np.exp((l + 1) * (edges[:-1, None] - x))).sum(axis=1))
        above -= (l + 1) * edges[:-1]
        inner = np.append(-np.inf, np.logaddexp.accumulate(below)) - (l + 1) * edges
        outer = np.append(np.logaddexp.accumulate(above[::-1])[::-1], -np.inf) + l * edges
        self._table = np.logaddexp(inner, outer) - self.centre
        self._slope = np.append(np.diff(self._table), 0)

    def __call__(self, log_r: Floats) -> Floats:
        offset = log_r - self.centre
        place = _angle(offset, self.width) * (self._panels / np.pi)
        panel = place.astype(np.intp)
        on_orbit = self._table[panel] + (place - panel) * self._slope[panel]
        within, beyond = np.minimum(offset + self.width, 0), np.maximum(offset - self.width, 0)
        return np.exp(on_orbit + self.l * within - (self.l + 1) * beyond)


def _along(potential: _Potential, centres: Floats, widths: Floats, count: int) -> Floats:
    """The potential's mean over orbits, in three pieces: inside, across and outside its source."""
    centres, widths = centres[:, None], widths[:, None]
    ends = potential.centre + potential.width * np.array([-np.inf, -1, 1, np.inf])
    cuts = _angle(ends - centres, widths)[..., None]
    nodes, weights = _gauss(count)
    # The potential goes as a power 3/2 at the source's turning points. This map smooths that.
    nodes, weights = np.sin(np.pi * nodes / 2) ** 2, weights * np.pi / 2 * np.sin(np.pi * nodes)
    lengths = np.diff(cuts, axis=1)
    theta, widths = cuts[:, :-1] + lengths * nodes, widths[..., None]
    values = potential(centres[..., None] - widths * np.cos(theta))
    return (values * _time_density(widths, theta) * lengths * weights).sum(axis=(1, 2))


def _eccentricities() -> tuple[Floats, Floats]:
    """Nodes and weights for 2e de."""
    depth = np.concatenate([lo + (hi - lo) * _gauss(n)[0] for lo, hi, n in _RADIAL_PANELS])
    steps = np.concatenate([(hi - lo) * _gauss(n)[1] for lo, hi, n in _RADIAL_PANELS])
    e = -np.expm1(-depth)
    return e, 2 * e * (1 - e) * steps


def _on_grid(orbits: Floats) -> tuple[int, Floats]:
    """The first point in ln r, and the share of its time that each orbit spends at each point."""
    log_r, shares = sample_radii(orbits, _ALONG)
    below, rest = np.divmod(log_r / _STEP, 1)
    first, size = int(below.min()), int(np.ptp(below)) + 2
    cells = below.astype(int) - first + size * np.arange(len(orbits))[:, None]
    cells, shares = np.stack([cells, cells + 1]), shares * np.stack([1 - rest, rest])
    return first, add_up(cells.ravel(), shares.ravel(), len(orbits) * size).reshape(-1, size)
