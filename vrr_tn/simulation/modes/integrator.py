"""The mode equations, dφ/dt = f + Aφ + ½ γφφ + noise, and their integrator.

A state is an array [member, realisation]. The integrator takes its steps with a `Stepper`:
`Splitting` in equilibrium without waves, and `exponential.Exponential` for any A and noise.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import fft, sparse

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import printable
from vrr_tn.keywords import option
from vrr_tn.models.base import Evolution, Model, as_blocks, diagonal, linear_terms, on_pairs
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.shipped import has_shipped_vertex, is_equations
from vrr_tn.models.sphere import SphereModel
from vrr_tn.runtime.jit import kernel
from vrr_tn.runtime.workers import check_cancelled
from vrr_tn.simulation.ensemble import require_memory
from vrr_tn.simulation.modes.fields import FieldFlow, real_counts, times_i
from vrr_tn.simulation.modes.frame import own_frame
from vrr_tn.symmetry.base import member_counts
from vrr_tn.symmetry.plain import Plain
from vrr_tn.symmetry.species import Species, cut_of, species_count
from vrr_tn.tensor.rows import ranges

#: A state of so many floats stays in the cache. A batch still has enough to fill a vector.
_FLOATS_IN_A_STATE, _SMALLEST_BATCH = 16_384, 16
#: A rough time on one core, for each step and term of γ.
_TERM_SECONDS = 1e-9
#: γ conserves Σ φ² if the cosine between φ and its rate is below this.
_ROUND_OFF = 1e-12
#: Radians of the fastest mode. The error of a Runge-Kutta step goes as the fifth power of this.
_PHASE_PER_STEP = 0.2
#: The error in C from splitting the damping off. It lies below the noise of an ordinary ensemble.
_SPLITTING_ERROR = 1e-3
#: The memory that it takes to list the triads and to evaluate γ on them.
_BYTES_PER_TRIAD = 200
#: On the sphere, about one triple of l's in four is a triad.
_BYTES_PER_TRIPLE = 40
#: Two members leave about two choices of the third, and a term takes 100 bytes while it is built.
_BYTES_PER_PAIR = 200


class Stepper(Protocol):
    """A rule for one time step of the mode equations."""

    equations: "ModeEquations"
    states: int  # the arrays of the size of a state that a step holds at a time
    member_seconds: float  # a rough time on one core, for each step and member
    limit: float  # beyond it, a realisation has blown up

    def step(
        self, state: Floats, dt: float, random: np.random.Generator, first: bool, last: bool
    ) -> Floats:
        """The state one step later, which may overwrite `state`.

        `first` and `last` mark the steps next to a sample.
        """


class ModeIntegrator:
    """The integrator of the mode equations. Its samples are the modes themselves."""

    def __init__(self, scheme: Stepper) -> None:
        self.scheme, self.equations = scheme, scheme.equations
        self.batch = max(_SMALLEST_BATCH, _FLOATS_IN_A_STATE // self.equations.members)
        self.floats = scheme.states * self.equations.members + self.equations.flow.floats
        self.drift_names: tuple[str, ...] = ("norm_error",) if self.equations.conserves_norm else ()

    def start(self, random: np.random.Generator, count: int) -> Floats:
        return self.equations.draw(random, count)

    def advance(
        self, state: Floats, dt: float, steps: int, random: np.random.Generator
    ) -> dict[int, int]:
        """A realisation that blows up is set to 0, which keeps the sums over the batch finite."""
        current, limit = state, self.scheme.limit
        blown: dict[int, int] = {}
        for n in range(1, steps + 1):
            check_cancelled()
            current = self.scheme.step(current, dt, random, n == 1, n == steps)
            if not np.vdot(current, current) < limit**2:  # quicker than the maximum; NaN fails too
                beyond = np.flatnonzero(~(np.abs(current).max(axis=0) < limit))
                current[:, beyond] = 0
                blown = dict.fromkeys(beyond.tolist(), n) | blown
                if len(blown) == state.shape[1]:
                    break
        state[...] = current
        return blown

    def sample(self, state: Floats) -> Floats:
        return state + self.equations.origin

    def drifts(self, first: Floats, last: Floats) -> list[Floats]:
        """The relative change in Σ φ², if the equations conserve it."""
        if not self.drift_names:
            return []
        before, after = ((state**2).sum(axis=0) for state in (first, last))
        return [np.abs(np.divide(after, before, out=np.ones_like(after), where=before > 0) - 1)]

    def seconds(self, steps: int, samples: int) -> float:
        terms, members = self.equations.flow.terms, self.equations.members
        return steps * (_TERM_SECONDS * terms + self.scheme.member_seconds * members)

    def memory_advice(self) -> str:
        return f"Lower {option('threads')}, or keep fewer modes."


class ModeEquations:
    """dφ/dt = f + Aφ + ½ γφφ + ξ with ⟨ξ(t) ξ(t′)⟩ = D δ(t - t′), from a Gaussian start.

    This is the paper's eq. (1), with noise. A model in equilibrium has A = -ν + waves,
    D = -(A + A†), and modes of unit variance. A state is measured from `origin`, which suits a run
    to `tmax`.
    """

    def __init__(
        self, model: Model, tmax: float = 1.0, given_step: bool = True, *, kicked: bool = False
    ) -> None:
        self.flow, self._labels = _flow_of(model), model.symmetry.labels
        self.sizes = real_counts(model.symmetry)
        self.first, self.members = np.cumsum(self.sizes) - self.sizes, int(self.sizes.sum())
        self._pairs = model.symmetry.mixed_pairs(len(self.sizes))
        given = model.evolution()
        evolution = given or _equilibrium(linear_terms(model))
        self.frame = own_frame(model, evolution, tmax, given_step, kicked)
        self.evolution = evolution = self.frame.evolution
        self.origin = self.for_members(self.frame.origin)
        #: Multiplets with one number here have one unit: those of a species, but no single modes.
        self.family = np.arange(len(self.sizes))
        if not isinstance(model.symmetry, Plain):
            self.family %= species_count(model.symmetry)
        #: The damping rate and the strength of the noise, for each multiplet.
        self.damping, self.noise = -diagonal(evolution.linear).real, diagonal(evolution.noise).real
        self._force = self.for_members(evolution.force) if evolution.force.any() else None
        self._spread = self.operator(matrix_root(*as_stacks(evolution.covariance)))
        # In equilibrium, the model's own checks have shown that γ and the waves conserve Σ φ².
        self.conserves_norm = not (evolution.noise.any() or evolution.force.any()) and (
            given is None or (not evolution.linear.any() and self._flow_conserves_norm())
        )

    @cached_property
    def fastest_rate(self) -> float:
        """The largest eigenvalue of A, in size."""
        linear = self.frame.balanced()[0]
        return float(np.abs(linear if linear.ndim == 1 else np.linalg.eigvals(linear)).max())

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """The initial state of `count` realisations."""
        drawn = self._spread(random.standard_normal((self.members, count)))
        return drawn + self.for_members(self.evolution.mean)

    def rate(self, state: Floats) -> Floats:
        """f + ½ γφφ, as a new array. A scheme integrates the other terms exactly."""
        rate = self.flow(state)
        return rate if self._force is None else rate + self._force

    def for_members(self, values: Floats) -> Floats:
        """The column [member, 1] that repeats the value of each multiplet."""
        return np.repeat(np.asarray(values, float), self.sizes)[:, None]

    def over_members(self, values: Floats) -> Floats:
        """The mean over each multiplet's members, which are the first axis."""
        return (np.add.reduceat(values, self.first).T / self.sizes).T

    def name(self, member: int) -> str:
        """The words that name a member's multiplet in a message."""
        multiplet = int(np.searchsorted(self.first, member, "right")) - 1
        return f"mode {printable(str(self._labels[multiplet]))}"

    def operator(self, stack: np.ndarray) -> "Operator":
        """The map of states for a map of multiplets, which treats all their members alike."""
        if np.iscomplexobj(stack) and stack.imag.any():
            real, imaginary = (self._sparse(part) for part in (stack.real, stack.imag))
            return Operator(real + imaginary @ times_i(self.sizes))
        if stack.shape[1] == 1 or self._pairs is None:
            return Operator(np.repeat(diagonal(stack.real), self.sizes))
        if self.members == stack.shape[1]:
            return Operator(np.ascontiguousarray(stack[0]))
        return Operator(self._sparse(stack.real))

    def _sparse(self, stack: Floats) -> sparse.csr_array:
        pairs = np.arange(len(self.sizes))[:, None] if self._pairs is None else self._pairs
        a, b = pairs[:, 0], pairs[:, -1]
        pair, member = ranges(np.zeros_like(a), self.sizes[a])
        places = self.first[a[pair]] + member, self.first[b[pair]] + member
        return sparse.csr_array((on_pairs(stack, pairs)[pair], places), (self.members,) * 2)

    def _flow_conserves_norm(self) -> bool:
        """Whether φ·γφφ = 0. A cubic form that vanishes at a random point vanishes everywhere."""
        state = np.random.default_rng(0).standard_normal((self.members, 1))
        rate = self.flow(state)
        return bool(abs(np.vdot(state, rate)) <= _ROUND_OFF * np.abs(state * rate).sum())


def _equilibrium(linear: np.ndarray) -> Evolution:
    noise = -(linear + adjoint(as_blocks(linear)).reshape(linear.shape))
    variance, zero = np.ones(len(diagonal(linear))), np.zeros(len(diagonal(linear)))
    return Evolution(linear, noise.real if linear.ndim == 1 else noise, variance, zero, zero)


class Splitting:
    """The scheme in equilibrium: a Runge-Kutta step of γ between two half steps of ν and noise.

    The half steps are exact. Each part keeps the white Gaussian measure, so the variances stay
    right however large ν dt is.
    """

    states, member_seconds = 16, 2e-8
    limit = 1e30  # below it, no product of three modes overflows when it is squared

    def __init__(self, equations: ModeEquations) -> None:
        assert not isinstance(equations.flow, FieldFlow)
        self.equations, self._strength = equations, equations.flow.strength
        self._damping = equations.for_members(equations.damping)
        self._damped = bool(self._damping.any())

    def step(
        self, state: Floats, dt: float, random: np.random.Generator, first: bool, last: bool
    ) -> Floats:
        rate = self.equations.rate
        self._relax(state, dt / 2 if first else dt, random)  # two half steps in a row make one
        k1 = rate(state)
        k2 = rate(state + dt / 2 * k1)
        k3 = rate(state + dt / 2 * k2)
        k4 = rate(state + dt * k3)
        state += dt / 6 * (k1 + 2 * (k2 + k3) + k4)
        if last:
            self._relax(state, dt / 2, random)
        return state

    def _relax(self, state: Floats, time: float, random: np.random.Generator) -> None:
        """φ → exp(-νt) φ + √(1 - exp(-2νt)) ξ, with ξ of unit variance."""
        if self._damped:
            exponent = -time * self._damping
            state *= np.exp(exponent)
            state += np.sqrt(-np.expm1(2 * exponent)) * random.standard_normal(state.shape)

    @property
    def fastest_rate(self) -> float:
        """The largest ν + √(½ Σ_bc γ_abc²), which is how fast a correlation starts to fall."""
        return float((self._damping[:, 0] + np.sqrt(self._strength / 2)).max())

    def longest_step(self, tmax: float) -> float:
        """A time step whose error lies well below the noise of an ordinary ensemble."""
        frequency = math.sqrt(self._strength.max())
        if not frequency:
            return tmax
        step = _PHASE_PER_STEP / frequency
        return min(step, self._splitting_step(frequency, tmax)) if self._damped else step

    def _splitting_step(self, frequency: float, tmax: float) -> float:
        """The step at which splitting moves a correlation by at most `_SPLITTING_ERROR`.

        A pair of modes that decays at the rate x drags a third by ½γ² ∫ exp(-xt) dt. Splitting
        takes that integral by the trapezoidal rule, with an error below both x dt²/12 and dt/2,
        and the error acts for as long as the third mode lives.
        """
        damping = self._damping[:, 0]
        stiffest, drag = 2 * damping.max(), self._strength / 2
        decay = np.maximum(damping + drag / (stiffest + frequency), 1 / tmax)
        allowed = _SPLITTING_ERROR / (drag / decay).max()
        return max(math.sqrt(12 * allowed / stiffest), 2 * allowed)


@dataclass(frozen=True, eq=False)
class Operator:
    """A linear map of states: a dense or sparse matrix over members, or its diagonal."""

    matrix: Any

    def __call__(self, state: Floats) -> Floats:
        return self.matrix[:, None] * state if self.matrix.ndim == 1 else self.matrix @ state


def as_stacks(*matrices: np.ndarray) -> list[np.ndarray]:
    """Arrays [stack, n, n]: diagonals as [n, 1, 1], or all as [1, n, n] if any is a full matrix."""
    if any(matrix.ndim == 2 for matrix in matrices):
        matrices = tuple(np.diag(m) if m.ndim == 1 else m for m in matrices)
    return [as_blocks(matrix).astype(np.result_type(matrix, float)) for matrix in matrices]


def adjoint(stack: np.ndarray) -> np.ndarray:
    return stack.conj().swapaxes(1, 2)


def matrix_root(covariance: Floats) -> Floats:
    """S with S S† = covariance, for a stack that may be singular. S mixes no independent modes."""
    if not np.isfinite(covariance).all():  # growth beyond any float, to be reported as a blow-up
        return np.full_like(covariance, np.nan)
    size = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2).real, 0))[:, :, None]
    unit = np.where(size > 0, size, 1)
    values, vectors = np.linalg.eigh(covariance / unit / unit.swapaxes(1, 2))
    return size * (vectors * np.sqrt(np.maximum(values, 0))[:, None] @ adjoint(vectors))


def _flow_of(model: Model) -> "TermFlow | SpectralFlow | FieldFlow":
    """The quadratic term ½ γ_abc φ_b φ_c, as a function of states.

    A flow's `terms` counts the terms it sums, and `floats` its working memory for one realisation.
    One that `Splitting` takes has a `strength`, which is Σ_bc γ_abc² for each member a.
    """
    if is_equations(model):
        return FieldFlow(model)
    if type(model) is KPZ and has_shipped_vertex(model):
        return SpectralFlow(model)
    _check_memory_of_terms(model)
    return TermFlow(model)


class TermFlow:
    """The quadratic term of any model, summed term by term."""

    floats = 0

    def __init__(self, model: Model) -> None:
        members = int(member_counts(model.symmetry).sum())
        rows, values = model.member_couplings()
        self.strength = np.bincount(rows[:, 0], values**2, members)
        once = rows[:, 1] <= rows[:, 2]  # γ_abc = γ_acb
        self.rows = np.ascontiguousarray(rows[once], np.int64)
        self.values = np.where(rows[:, 1] == rows[:, 2], values / 2, values)[once]
        self.terms = len(self.values)

    def __call__(self, state: Floats) -> Floats:
        rate = np.zeros_like(state)
        _add_terms(self.rows, self.values, state, rate)
        return rate


@kernel()
def _add_terms(rows: Ints, values: Floats, state: Floats, rate: Floats) -> None:
    for term, value in enumerate(values):
        a, b, c = rate[rows[term, 0]], state[rows[term, 1]], state[rows[term, 2]]
        for i in range(len(a)):
            a[i] += value * b[i] * c[i]


class SpectralFlow:
    """KPZ's (λ/2) ∂(u²)/∂x, with u² on more than 3 kmax points so that no alias reaches a mode."""

    terms = floats = 0

    def __init__(self, model: KPZ) -> None:
        self.kmax = model.kmax
        self.points = fft.next_fast_len(3 * model.kmax + 1, real=True)
        speed = model.vertex_per_wavenumber() * model.wavenumbers
        self.factor = speed[:, None] / 4
        triads = 2 * model.kmax - 1 - np.arange(1, model.kmax + 1)
        self.strength = np.repeat(speed**2 * triads / 2, 2)

    def __call__(self, state: Floats) -> Floats:
        kept = slice(1, self.kmax + 1)
        spectrum = np.zeros((self.points // 2 + 1, state.shape[1]), complex)
        spectrum.real[kept], spectrum.imag[kept] = state[0::2], -state[1::2]
        field = fft.irfft(spectrum, self.points, axis=0, norm="forward")  # 2 Σ (a cos + b sin)
        field *= field
        square = fft.rfft(field, axis=0, norm="forward")[kept]
        rate = np.empty_like(state)
        rate[0::2], rate[1::2] = -self.factor * square.imag, -self.factor * square.real
        return rate


def _check_memory_of_terms(model: Model) -> None:
    """Refuse a γ that cannot be written out over the members of every multiplet."""
    count = len(model.symmetry.labels)
    if isinstance(model, SphereModel):  # it lists every triangle before it drops the zeros
        other = "" if model.evolution() else f", or use {option('method', 'nbody')}"
        require_memory(_BYTES_PER_TRIPLE * count**3, f"Lower {option('lmax')}{other}.")
    advice = "Keep fewer modes."
    if isinstance(symmetry := model.symmetry, Species):
        advice = (
            f"Keep fewer modes or species, or simulate a cluster with {option('method', 'nbody')}."
        )
        irreps = len(symmetry.base.triads(cut_of(symmetry)))
        require_memory(_BYTES_PER_TRIAD * irreps * len(symmetry.triples), advice)
    sizes = member_counts(model.symmetry).astype(float)
    legs = np.sort(sizes[model.nonzero_vertex()[0]], axis=1)
    require_memory(_BYTES_PER_PAIR * legs[:, 0] @ legs[:, 1], advice)
