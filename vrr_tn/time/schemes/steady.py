"""The scheme of a steady state: the two-time scheme once only lags count.

C reaches to negative lags, so no layer is free of later ones, and the whole window is swept. G and
Γ are cut wherever two of their times differ by more than the window.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.diagram.graph import Graph
from vrr_tn.time.grid import TimeGrid
from vrr_tn.time.schemes.base import Iteration, Orientation, even_tails
from vrr_tn.time.schemes.two_time import TwoTime


@dataclass(frozen=True)
class SteadyGrid(TimeGrid):
    """The lags within the window of memory, which is `tmax` long. A result has the lags `shown`."""

    shown: tuple[float, ...] = ()
    #: The steps of the run's coarsest grid.
    window: int = 0


class Steady(TwoTime):
    name = "steady"
    is_stationary = True
    earliest = -1
    layered = False
    is_steady = True
    #: The memory and the noise again, but with the earlier leg first.
    self_energy_spins = np.array([[0, 1], [1, 1]])
    permutations = tuple(itertools.permutations(range(3)))
    other_faces = ()
    iteration = Iteration(history=30, newest_vertex=True, inner=1, patience=30, step=0.3)
    remedy = "a run in two times"

    def orientations(self, graph: Graph) -> Iterator[Orientation]:
        yield None, even_tails(graph)

    def identity(self, orientation: Orientation) -> Orientation:
        return orientation


def steady_lines(response: Floats, covariance: Floats, transposed: Ints) -> Floats:
    """G as [pair of modes, spins, lag], from R and C at the lags from 0 on."""
    forward = np.hstack([0 * response[:, 1:], response[:, :1] / 2, response[:, 1:]])
    both_ways = np.hstack([covariance[transposed, :0:-1].conj(), covariance])
    return np.stack([both_ways, forward, forward[transposed, ::-1].conj()], axis=1)


def moved_vertex(vertex: Floats, old: TimeGrid, new: TimeGrid) -> Floats:
    """Γ - γ on another grid, by straight lines. It is 0 beyond the old window."""
    before, after = (own.dt * np.arange(-own.steps, own.steps + 1) for own in (old, new))
    hats = np.maximum(0, 1 - np.abs(after[:, None] - before) / old.dt) * new.dt / old.dt
    return new.packed(hats @ old.unpacked(vertex) @ hats.T)
