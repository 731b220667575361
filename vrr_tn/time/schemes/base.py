"""What the compiler and the solver ask of a discretisation of time."""

import itertools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats, Ints
from vrr_tn.diagram.graph import Graph
from vrr_tn.time.grid import REPORTED_STEPS, TimeGrid

Order = tuple[int, ...]
#: ν dt, for all rows or for each.
Damping = Floats | float

#: The exchange of a vertex's second and third legs.
MIRROR = (0, 2, 1)
ROTATIONS = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


#: A grid has at least this many times the steps of the one before, or it would add little.
NEXT_GRID = 1.2
#: The external leg that is pinned at time 0 (None: any will do), and the tail of each line.
Orientation = tuple[int | None, tuple[int, ...]]

#: For an order of a triangle's legs: the vertex as [a, b, c, spins, x, y] and each leg's R as
#: [a, t], where a, b and c run over the modes that the propagators mix into those legs.
Legs = Callable[[Order], tuple[Floats, list[Floats]]]


@dataclass(frozen=True)
class Stencil:
    """The weights of one step of Dyson's equation, for each multiplet:

    R[n] = decay R[n-1] + dt (old F[n-1] + new F[n])
    F[n] = dt (near Σ[0] R[n] + Σ[1] R[n-1] + … + last Σ[n] R[0]),  F[0] = dt first Σ[0]
    """

    decay: Floats
    old: Floats
    new: Floats
    last: Floats


@dataclass(frozen=True)
class Iteration:
    """The settings of the fixed-point iteration that suit a scheme."""

    #: Iterates that Anderson acceleration mixes. A sweep keeps two arrays of Γ's size for each.
    history: int
    #: Whether Σ takes the Γ of its own iteration, and not that of the one before.
    newest_vertex: bool
    #: Evaluations of the vertex diagrams with fewer loops, for each of those with the most.
    inner: int
    #: Iterations within which the least residual must halve, or else the window is given up.
    patience: int | None = None
    #: The share of the mixed residual by which an iterate moves.
    step: float = 1.0


class Scheme(ABC):
    """A discretisation of time: the spins, the directions of lines, and the quadrature.

    A vertex is stored as weights (density × dt²) over the times of legs 2 and 3 after leg 1.
    """

    name: str
    #: Whether only differences of times count (Eqs. 29 and 30 of the paper).
    is_stationary: bool
    #: Differences of times run from earliest × tmax to tmax.
    earliest: int
    #: Whether no value depends on later times, so that a grid can be solved layer by layer.
    layered: bool
    #: The spins of the blocks of a propagator, a vertex and the wanted part of Σ, one row each.
    line_spins: Ints
    vertex_spins: Ints
    self_energy_spins: Ints
    #: The reorderings of a vertex's legs that leave it alone, up to the symmetry's exchange sign.
    permutations: tuple[Order, ...]
    #: Of a layered grid: the orders of legs that turn the computed face of a layer into the others.
    other_faces: tuple[Order, ...] = ()
    #: Whether the spin tells a model from its reverse in time, which has the opposite waves.
    has_waves = False
    #: Whether Γ is taken to vanish between three fields, as it does in the limit dt → 0.
    needs_response = False
    #: Whether it is stationary with no FDT, so that its window of lags is a limit on the memory.
    is_steady = False
    #: The first powers of dt in the error.
    orders: tuple[int, int]
    iteration: Iteration
    #: The steps of the first grids that a run tries. They lie close together, since most runs end
    #: there and the cost grows as a high power of the steps.
    first_grids: tuple[int, ...]
    #: Where values cannot be interpolated, the steps of all grids are multiples of this.
    shared_steps: int
    #: The longest step that is worth extrapolating from, in decay times of the fastest mode.
    longest_step: float
    #: Steps for each unit of time, where a run needs one grid and is given none.
    usual_steps: int
    #: What to try, besides more steps, if a run diverges.
    remedy: str  # with {tmax} and {causal} for those options

    @property
    def is_causal(self) -> bool:
        """Whether it is stationary, with every line pointing forward in time."""
        return self.is_stationary and self.layered

    def grid(self, tmax: float, steps: int) -> TimeGrid:
        return TimeGrid(steps, self.earliest, self.layered, 1 if self.is_stationary else 2, tmax)

    def grids_from(self, least: float, *, shared: int = 0) -> list[int]:
        """The steps of the grids to try in turn, from `least` on, as multiples of `shared`."""
        unit = shared or self.shared_steps
        multiples = [
            unit,
            *(unit * k << n for n in range(limits.STEPS.bit_length()) for k in (2, 3)),
        ]
        later = [steps for steps in multiples if steps >= NEXT_GRID * self.first_grids[-1]]
        found = multiples if shared else [*self.first_grids, *later]
        return [steps for steps in found if least <= steps <= limits.STEPS]

    @abstractmethod
    def orientations(self, graph: Graph) -> Iterator[Orientation]:
        """The ways to direct the lines that the diagram is a sum over."""

    @abstractmethod
    def arrange(self, entering: Sequence[int], leaving: Sequence[int]) -> tuple[list[int], int]:
        """A vertex's legs, led by the one that times count from, and -1 if they count backwards."""

    @abstractmethod
    def bare(self, triads: Ints, values: Floats) -> tuple[Ints, Floats]:
        """The blocks of the bare vertex, from those of γ."""

    def identity(self, orientation: Orientation) -> Hashable:
        """What of an orientation decides its value."""
        return orientation

    def corner(self, lines: Floats, intervals: Floats) -> Floats:
        """What to add to the weight of a diagram whose vertices all stand at one time.

        The arguments are ν dt of its lines and intervals, as `compiler/corners.py` gives them.
        """
        return 0 * lines[0]

    def reorder(self, vertex: Floats, order: Order) -> Floats:
        """Γ with the times of its legs 1, 2, 3 given to legs order[0], order[1], order[2]."""
        size = vertex.shape[-1]
        first = self.earliest * (size - 1) // (1 - self.earliest)
        x, y = np.indices((size, size)) + first
        times = [0 * x, x, y]
        i, j = (times[leg] - times[order[0]] - first for leg in order[1:])
        inside = (np.minimum(i, j) >= 0) & (np.maximum(i, j) < size)
        inside &= np.abs(x - y) < size + first
        flat = vertex.reshape(*vertex.shape[:-2], size * size)
        return np.where(inside, np.take(flat, (i * size + j) * inside, axis=-1), 0.0)


class Stationary(Scheme):
    """A scheme for a model in equilibrium, where only differences of times count."""

    is_stationary = True
    shared_steps = REPORTED_STEPS

    @abstractmethod
    def lines(
        self, response: Floats, correlation: Floats, first_lag: int = 0, damping: Damping = 0.0
    ) -> Floats:
        """The propagator as [pair of modes, spins, time], from R and C on a window."""

    @abstractmethod
    def stencil(self, damping: Floats) -> Stencil:
        """The step of Dyson's equation, given ν dt."""

    @abstractmethod
    def equal_time_weights(self, damping: Floats) -> tuple[Floats, Floats]:
        """`near` and `first` of the stencil, given the ν dt with which a part of Σ decays."""

    @abstractmethod
    def three_point(self, legs: Legs, bare: Callable[[Order], Floats]) -> Floats:
        """⟨φφφ⟩(0, t2, t3) / dt = G G G Γ (Eqs. 13 and 21 of the paper), as [t2, t3]."""

    @abstractmethod
    def in_spins(self, vertex: Callable[[Order], Floats], spins: str) -> Floats:
        """The weights of Γ(0, t2, t3) in the paper's spins, from blocks as [spins, x, y]."""

    def hidden_start(self, damping: Floats) -> Floats:
        """The weight at time 0 of a slow part of Σ that lies under one that decays with ν dt."""
        return 0 * damping

    def refine(self, vertex: Floats, steps: int) -> Floats:
        """A starting point on a finer grid. Without a better idea, the bare vertex."""
        size = (1 - self.earliest) * steps + 1
        return np.zeros((len(vertex), size, size))


def stationary(scheme: Scheme) -> Stationary:
    """For code that only runs in equilibrium."""
    assert isinstance(scheme, Stationary)
    return scheme


def even_tails(graph: Graph) -> tuple[int, ...]:
    """Where spins carry the sum, a tail only says which vertex takes up a line: deal evenly."""

    def crowding(tails: tuple[int, ...]) -> int:
        return sum(count**2 for count in Counter(tails).values())

    return min(itertools.product(*(graph.ends[n] for n in graph.lines)), key=crowding)


def with_spins(triads: Ints, values: Floats) -> tuple[Ints, Floats]:
    """γ with spin 1 on the leg that changes, in each of the three places."""
    spins = np.tile([1, 0, 0], (len(triads), 1))
    rows = [np.hstack([np.roll(triads, n, 1), np.roll(spins, n, 1)]) for n in range(3)]
    return np.concatenate(rows), np.tile(values, 3)


def parity(order: Order, sign: int) -> int:
    """The factor for reordering three legs, if swapping two gives `sign`."""
    return 1 if (order[1] - order[0]) % 3 == 1 else sign


def attach(vertex: Floats, lines: Sequence[Floats], earliest: int) -> Floats:
    """Σ G1(s) Γ(x, y) G2(t2 - s - x) G3(t3 - s - y) over s, x, y and modes, as [t2, t3].

    `vertex` is [a, b, c, x, y] and each line [a, t], with all these times from earliest × tmax.
    """
    steps = (lines[0].shape[1] - 1) // (1 - earliest)
    own = np.arange(earliest * steps, steps + 1)
    wide = np.arange(earliest * steps, (1 - earliest) * steps + 1)  # the values of t2 - s

    def toeplitz(line: Floats, gaps: Ints) -> Floats:
        inside = (gaps >= own[0]) & (gaps <= steps)
        return line[:, (gaps - own[0]) * inside] * inside

    second, third = (toeplitz(line, wide[:, None] - own) for line in lines[1:])
    both = np.einsum("abcxy,bux,cvy->auv", vertex, second, third, optimize=True)
    # The sum over s keeps t3 - t2, so it is a matrix product along each diagonal.
    t, u = np.arange(steps + 1), np.arange(len(wide))[:, None]
    v = u + np.arange(-steps, steps + 1)
    diagonals = both[:, u, np.clip(v, 0, len(wide) - 1)] * ((v >= 0) & (v < len(wide)))
    total = (toeplitz(lines[0], t[:, None] - wide) @ diagonals).sum(axis=0)
    return total[t[:, None], t - t[:, None] + steps]
