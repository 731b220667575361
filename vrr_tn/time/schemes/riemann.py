"""The scheme of Flores & Fouvry: spins + and -, Riemann sums with Θ(0) = 1, first order in dt.

G = [[C, R], [Rᵀ, 0]] and Γ are cut wherever two of their times differ by more than tmax, and so
is a vertex after it has taken up a propagator (the paper's Λ). Spin + is stored as 0, - as 1.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.diagram.graph import Graph
from vrr_tn.time.grid import mean_decay
from vrr_tn.time.schemes.base import (
    Damping,
    Iteration,
    Legs,
    Order,
    Orientation,
    Stationary,
    Stencil,
    attach,
    even_tails,
    with_spins,
)


class Riemann(Stationary):
    name = "riemann"
    earliest = -1
    layered = False
    line_spins = np.array([[0, 0], [0, 1], [1, 0]])
    vertex_spins = np.array(list(itertools.product((0, 1), repeat=3)))
    self_energy_spins = np.array([[0, 1]])  # - at the later time
    permutations = tuple(itertools.permutations(range(3)))
    orders = (1, 2)
    iteration = Iteration(history=0, newest_vertex=False, inner=1)
    first_grids, longest_step = (24, 30), 0.2
    remedy = "{causal}"
    usual_steps = 80

    def orientations(self, graph: Graph) -> Iterator[Orientation]:
        yield None, even_tails(graph)

    def arrange(self, entering: Sequence[int], leaving: Sequence[int]) -> tuple[list[int], int]:
        return [*entering, *leaving], 1

    def bare(self, triads: Ints, values: Floats) -> tuple[Ints, Floats]:
        return with_spins(triads, values)

    def lines(
        self, response: Floats, correlation: Floats, first_lag: int = 0, damping: Damping = 0.0
    ) -> Floats:
        forward = np.hstack([0 * response[:, 1:], response])
        both_ways = np.hstack([correlation[:, :0:-1], correlation])
        return np.stack([both_ways, forward, forward[:, ::-1]], axis=1)

    def stencil(self, damping: Floats) -> Stencil:
        """The inversion of the Toeplitz matrix r⁻¹ - Σ by substitution (Eq. D9 of the paper)."""
        return Stencil(np.exp(-damping), 0 * damping, mean_decay(damping), 1 + 0 * damping)

    def equal_time_weights(self, damping: Floats) -> tuple[Floats, Floats]:
        return 0 * damping, 0 * damping

    def three_point(self, legs: Legs, bare: Callable[[Order], Floats]) -> Floats:
        vertex, responses = legs((0, 1, 2))
        size = vertex.shape[-1]
        # Each outer end has spin +, and the inner end's spin joins the mode as one index.
        lines = [self.lines(r, r)[:, :2].reshape(-1, size) for r in responses]
        lines[0] = lines[0][:, ::-1]
        vertex = vertex.reshape(*vertex.shape[:3], 2, 2, 2, size, size)
        vertex = vertex.transpose(0, 3, 1, 4, 2, 5, 6, 7).reshape(*map(len, lines), size, size)
        return attach(vertex, lines, self.earliest)

    def in_spins(self, vertex: Callable[[Order], Floats], spins: str) -> Floats:
        block = vertex((0, 1, 2))[self.vertex_spins.tolist().index([s == "-" for s in spins])]
        return block[len(block) // 2 :, len(block) // 2 :]
