"""The scheme out of equilibrium: every time is an axis, and the trapezoidal rule sums over it.

Spin 0 is φ and spin 1 is φ̂, so G = [[C, R], [Rᵀ, 0]], with R(t, t) = ½. Γ is symmetric in its
legs, and vanishes unless its latest leg is a φ̂. So only the face with that leg first is computed.
"""

import itertools
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.diagram.graph import Graph
from vrr_tn.time.schemes.base import (
    MIRROR,
    ROTATIONS,
    Iteration,
    Order,
    Orientation,
    Scheme,
    even_tails,
    with_spins,
)


class TwoTime(Scheme):
    name = "two_time"
    is_stationary = False
    earliest = 0
    layered = True
    line_spins = np.array([[0, 0], [0, 1], [1, 0]])
    vertex_spins = np.array(list(itertools.product((0, 1), repeat=3)))
    #: The memory and the noise that Σ adds. Σ between two φ is a closed loop of responses, and 0.
    self_energy_spins = np.array([[1, 0], [1, 1]])
    needs_response = True
    permutations: tuple[Order, ...] = ((0, 1, 2), MIRROR)
    other_faces: tuple[Order, ...] = ROTATIONS[1:]
    orders = (2, 3)
    iteration = Iteration(history=0, newest_vertex=True, inner=3, patience=40)
    first_grids, shared_steps, longest_step = (8, 12, 16, 20, 28), 10, 0.7
    remedy = "a shorter {tmax} if the model or the closure breaks down there"
    usual_steps = 20

    def orientations(self, graph: Graph) -> Iterator[Orientation]:
        """One for each external leg that can be the latest."""
        tails = even_tails(graph)
        for latest in range(3) if graph.externals == 3 else [1]:
            yield min(legs[latest] for legs, _ in graph.automorphisms), tails

    def identity(self, orientation: Orientation) -> Hashable:
        return orientation[0]

    def arrange(self, entering: Sequence[int], leaving: Sequence[int]) -> tuple[list[int], int]:
        return [*entering, *leaving], 1

    def bare(self, triads: Ints, values: Floats) -> tuple[Ints, Floats]:
        return with_spins(triads, values)


def layer_lines(response: Floats, covariance: Floats, transposed: Ints) -> Floats:
    """One layer of G as [pair of modes, spins, point], from a row of R and of C.

    `transposed` has the row of (b, a) for each pair (a, b).
    """
    n = response.shape[1] - 1
    lines = np.zeros((len(response), 3, 2 * n + 1), response.dtype)
    lines[:, 0, : n + 1], lines[:, 0, n + 1 :] = covariance, covariance[transposed, :n].conj()
    lines[:, 1, : n + 1] = response
    lines[:, 2, n], lines[:, 2, n + 1 :] = (
        response[transposed, n].conj(),
        response[transposed, :n].conj(),
    )
    return lines
