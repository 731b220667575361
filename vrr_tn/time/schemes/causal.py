"""The causal scheme: second order in dt, in a basis where every line points forward in time.

With φ = a + b and b as the response field, the FDT leaves one propagator, ⟨a(t) b(0)⟩ = R(t), and
two vertices. The split V(x, y) takes a line in at time 0 and sends two out at x, y ≥ 0; its bare
value is -γ. The merge is -V with time reversed. Integrals follow the trapezoidal rule, which comes
down to giving R(0) half its weight, or less if it is damped.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.diagram.graph import Graph
from vrr_tn.tensor.rows import product
from vrr_tn.time.grid import end_weight, mean_decay
from vrr_tn.time.schemes.base import (
    MIRROR,
    ROTATIONS,
    Damping,
    Iteration,
    Legs,
    Order,
    Orientation,
    Stationary,
    Stencil,
    attach,
)

_NO_SPINS = np.zeros((1, 0), int)


class Causal(Stationary):
    name = "causal"
    earliest = 0
    layered = True
    line_spins = vertex_spins = self_energy_spins = _NO_SPINS
    permutations = ((0, 1, 2), MIRROR)
    other_faces = (MIRROR,)
    orders = (2, 3)
    iteration = Iteration(history=6, newest_vertex=True, inner=3)
    first_grids, longest_step = (12, 18, 24, 30), 0.8
    remedy = "a shorter {tmax}"
    usual_steps = 40

    def orientations(self, graph: Graph) -> Iterator[Orientation]:
        """One external leg enters, every vertex splits or merges, and no path closes on itself."""
        for entering in range(3 if graph.externals == 3 else 1):
            for tails in sorted(_acyclic(graph, graph.ends[entering][0])):
                yield entering, tails

    def arrange(self, entering: Sequence[int], leaving: Sequence[int]) -> tuple[list[int], int]:
        return ([*entering, *leaving], 1) if len(entering) == 1 else ([*leaving, *entering], -1)

    def bare(self, triads: Ints, values: Floats) -> tuple[Ints, Floats]:
        return triads, -values

    def lines(
        self, response: Floats, correlation: Floats, first_lag: int = 0, damping: Damping = 0.0
    ) -> Floats:
        """R(0) gets the weight that makes the integral of a damped line exact."""
        return (response if first_lag else _weigh_first(response, end_weight(damping)))[:, None]

    def stencil(self, damping: Floats) -> Stencil:
        """Exact for any damping, if the memory term is linear within a step."""
        mean = mean_decay(damping)
        old = mean * end_weight(damping)
        return Stencil(np.exp(-damping), old, mean - old, end_weight(damping))

    def equal_time_weights(self, damping: Floats) -> tuple[Floats, Floats]:
        """½ and 0 with no damping. They keep the memory of a Σ that dies within a step exact,
        in the long run and over the first step."""
        near = end_weight(damping)
        first_step = mean_decay(damping) * (1 - near)
        return near, 2 * first_step - near - np.exp(-damping) / 2

    def hidden_start(self, damping: Floats) -> Floats:
        """The slow part rises from 0 as the fast one dies. On a coarse grid it is there at once."""
        return (1 - 2 * end_weight(damping)) ** 2 / 2

    def corner(self, lines: Floats, intervals: Floats) -> Floats:
        """The exact weight has a factor for each interval, and the grid's has one for each line.

        The last term leaves the grid's weight as it is where there is no damping.
        """
        exact = end_weight(intervals).prod(axis=1).sum(axis=0)
        undamped = len(intervals) / 2 ** intervals.shape[1] - 1 / 2 ** len(lines)
        return exact - end_weight(lines).prod(axis=0) - undamped * np.exp(-lines.sum(axis=0))

    def three_point(self, legs: Legs, bare: Callable[[Order], Floats]) -> Floats:
        """A split from leg 1, or a merge into the latest leg."""
        terms = []
        for order in ROTATIONS:
            vertex, responses = legs(order)
            lines = [_weigh_first(response, 0.5) for response in responses]
            term = attach(vertex[:, :, :, 0], lines, 0)
            # Where both outgoing lines of the bare vertex end at once, the weight is ½, not ½ × ½.
            ends = [line[:, 0] for line in lines[1:]]
            term += np.diag(np.einsum("abc,at,b,c->t", bare(order), lines[0], *ends))
            term[0] = term[:, 0] = 0  # integrals over no time at all
            terms.append(term)
        merges = (_merge(term, leg) for leg, term in enumerate(terms))
        return terms[0] + sum(merges)

    def in_spins(self, vertex: Callable[[Order], Floats], spins: str) -> Floats:
        """A leg with spin + is a, and one with spin - is b - a."""
        total = 0.0 * vertex(ROTATIONS[0])[0]
        on_a, on_b = [1 if spin == "+" else -1 for spin in spins], [spin == "-" for spin in spins]
        for order in ROTATIONS:
            i, j, k = order
            split = vertex(order)[0]
            total += on_a[i] * on_b[j] * on_b[k] * self.reorder(split, order)
            total += on_b[i] * on_a[j] * on_a[k] * _merge(split, i)
        return total

    def refine(self, vertex: Floats, steps: int) -> Floats:
        """Interpolate the density, on each side of its jump at x = y."""
        old = vertex.shape[-1] - 1
        if old < 3:
            return super().refine(vertex, steps)
        density = vertex / _edge_weights(old)
        x, y = np.indices((steps + 1, steps + 1))
        below = _interpolate_below(density, steps)
        above = _interpolate_below(density.swapaxes(1, 2), steps).swapaxes(1, 2)
        side = (1 + np.sign(x - y)) / 2
        return (side * below + (1 - side) * above) * _edge_weights(steps) * (old / steps) ** 2


class CausalWithWaves(Causal):
    """Reversing time reverses the waves, so a merge is -V of the model with the transposed R.

    Spin 1 is that model. No line or vertex changes the spin. The diagrams give Σ with its earlier
    leg first, so that of spin 1 is the model's own.
    """

    has_waves = True
    line_spins, vertex_spins = np.array([[0, 0], [1, 1]]), np.array([[0, 0, 0], [1, 1, 1]])
    self_energy_spins = line_spins[1:]

    def bare(self, triads: Ints, values: Floats) -> tuple[Ints, Floats]:
        return product(triads, self.vertex_spins), -values.repeat(len(self.vertex_spins))


def _acyclic(graph: Graph, first: int) -> set[tuple[int, ...]]:
    """Place the vertices in order of time. Each needs a line from the past, and a leg left over."""
    partial = {(frozenset([first]), frozenset[tuple[int, int]]())}  # vertices, and (line, tail)
    for _ in graph.vertices[1:]:
        longer = set()
        for (placed, tails), (n, legs) in itertools.product(partial, enumerate(graph.vertices)):
            past = {(leg, other) for leg in legs for other in graph.ends[leg] if other in placed}
            if n not in placed and 1 <= len(past) <= 2:
                longer.add((placed | {n}, tails | past))
        partial = longer
    return {tuple(tail for _, tail in sorted(tails)) for _, tails in partial}


def _merge(split: Floats, leg: int) -> Floats:
    """Over [t2, t3]: minus the time reverse of a split from `leg`, whose other legs are cyclic."""
    x, y = np.indices(split.shape)
    times = [0 * x, x, y]
    i, j = (times[leg] - times[(leg + n) % 3] for n in (1, 2))
    return np.where((i >= 0) & (j >= 0), -split[i, j], 0.0)


def _weigh_first(response: Floats, weight: Damping) -> Floats:
    return np.column_stack([response[:, 0] * weight, response[:, 1:]])


def _edge_weights(steps: int) -> Floats:
    edge = np.where(np.arange(steps + 1), 1.0, 0.5)
    return np.outer(edge, edge)


def _interpolate_below(density: Floats, steps: int) -> Floats:
    """Bilinear, after continuing the values for x > y across the diagonal."""
    old = density.shape[-1] - 1
    density = density.copy()
    n = np.arange(old + 1)
    for x, y in ((n, n), (n[:-1], n[1:])):
        along_y = y >= 2
        dx, dy = np.where(along_y, 0, 1), np.where(along_y, -1, 0)
        density[:, x, y] = 2 * density[:, x + dx, y + dy] - density[:, x + 2 * dx, y + 2 * dy]
    hats = np.maximum(0, 1 - np.abs(np.arange(steps + 1)[:, None] * old / steps - n))
    return hats @ density @ hats.T
