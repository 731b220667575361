"""Where a diagram's vertices go on the page. Points are complex numbers, within the unit disc.

The vertices with an external leg are pinned on the circle. The others start at random and relax,
with springs along the lines and repulsion between vertices and lines. The tidiest start wins.
"""

from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from vrr_tn.arrays import Ints
from vrr_tn.diagram.graph import Diagram

_STARTS = 12  # for each free vertex


def directions(diagram: Diagram) -> np.ndarray:
    """The way each external leg points: left and right, or up, down left and down right."""
    degrees = [180, 0] if diagram.is_self_energy else [90, 210, 330]
    return np.exp(1j * np.radians(degrees))


def ends(diagram: Diagram, leg: str) -> list[int]:
    return [number for number, vertex in enumerate(diagram.vertices) if leg in vertex.legs]


def positions(diagram: Diagram) -> np.ndarray:
    """A point for each vertex."""
    pinned = np.zeros(len(diagram.vertices), complex)
    pinned[[ends(diagram, leg)[0] for leg in diagram.external]] = directions(diagram)
    free = np.flatnonzero(pinned == 0)
    if not len(free):
        return pinned
    lines = np.array([ends(diagram, line) for line in diagram.lines])
    steps = 1e-6 * np.eye(2 * len(free) + 1, 2 * len(free), -1)

    def place(x: np.ndarray) -> np.ndarray:
        points = np.tile(pinned, (*x.shape[:-1], 1))
        points[..., free] = x[..., ::2] + 1j * x[..., 1::2]
        return points

    def energy_and_slope(x: np.ndarray) -> tuple[float, np.ndarray]:
        energies = np.log(_energy(place(x + steps), lines))
        return energies[0], (energies[1:] - energies[0]) / 1e-6

    starts = np.random.default_rng(0).uniform(-0.6, 0.6, (_STARTS * len(free), 2 * len(free)))
    relaxed = [place(minimize(energy_and_slope, x, jac=True, tol=1e-3).x) for x in starts]
    return min(relaxed, key=lambda points: _untidiness(points, lines))


def _untidiness(points: np.ndarray, lines: Ints) -> float:
    lopsided = abs(points.real.mean())  # picks the upright one of equal layouts
    return float(np.log(_energy(points, lines))) + 0.25 * _crossings(points, lines) + 0.1 * lopsided


def _distance(points: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """From points to straight lines, broadcast."""
    along = np.clip(((points - start) / (stop - start + 1e-12)).real, 0, 1)
    return np.abs(start + along * (stop - start) - points)


def _crossings(points: np.ndarray, lines: Ints) -> int:
    def separates(line: Ints, other: Ints) -> bool:
        start, stop = points[line]
        return bool(np.prod(((points[other] - start) / (stop - start)).imag) < -1e-9)

    return sum(separates(a, b) and separates(b, a) for a, b in combinations(lines, 2))


def _energy(points: np.ndarray, lines: Ints) -> np.ndarray:
    """Of points[..., vertex]."""
    start, stop = points[..., lines[:, 0]], points[..., lines[:, 1]]
    gaps = _distance(points[..., None], start[..., None, :], stop[..., None, :])
    apart = (lines != np.arange(points.shape[-1])[:, None, None]).all(axis=2)
    springs = (np.abs(stop - start) ** 2).sum(axis=-1)
    repulsion = (1 / (gaps[..., apart] ** 2 + 1e-3)).sum(axis=-1)
    wall = (np.maximum(np.abs(points) - 1, 0) ** 2).sum(axis=-1)
    return springs + 1.0 / points.shape[-1] * repulsion + 100 * wall
