"""Ensembles in equilibrium: correlations and skewnesses by lag, with bootstrap errors.

Any time of a realisation can be the origin of a lag. A realisation gives one row of averages over
its origins, and rows add up. Every result is a ratio of such sums, top / √(left × right).
"""

import itertools
import json
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from wignernj import wigner3j

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.models.shipped import is_complex, is_equations
from vrr_tn.models.triangles import Triad, read_triangles
from vrr_tn.results.result import Result
from vrr_tn.simulation.ensemble import (
    REALISATIONS,
    Batch,
    Ensemble,
    Integrator,
    Request,
    Tally,
    fit_sampling,
    require_memory,
)
from vrr_tn.simulation.logarithmic import LONG_GAPS, Lags, from_every_origin, reported_times
from vrr_tn.simulation.modes.exponential import Exponential
from vrr_tn.simulation.modes.fields import real_counts, times_i
from vrr_tn.simulation.modes.integrator import ModeEquations, ModeIntegrator, Splitting
from vrr_tn.simulation.modes.pilot import find_step
from vrr_tn.simulation.nbody.harmonics import add_legendre
from vrr_tn.simulation.nbody.integrator import particle_integrator
from vrr_tn.symmetry.base import shipped_kind
from vrr_tn.symmetry.ring import Ring
from vrr_tn.symmetry.species import Species, cut_of, species_count, without_species
from vrr_tn.symmetry.sphere import Sphere

#: Where costs vary, the default is as many hundreds as fit in about so many seconds on one core.
_DEFAULT_SECONDS, _ROUND_NUMBER = 30, 100
#: Closer origins cost time and tell little that is new.
ORIGINS_PER_TMAX = 16
#: A pilot's step is about so many radians of the quadratic term, which gives that term's rate.
_PHASE_PER_STEP = 0.2
#: For each float of a realisation.
_BYTES_OF_A_PILOT = 256
#: Rough times on one core, for each origin and lag: of a member, and of one P_l or pair of members.
_MEMBER_SECONDS, _PRODUCT_SECONDS = 4e-9, 1e-9
#: The cosine between two points takes as long as so many P_l.
_COSINE_COST = 3

#: Each takes 32 MB.
_FLOATS_IN_GROUPS = _FLOATS_IN_A_BATCH = 2**22
#: Copies of a row, and of the samples over all lags, that a realisation holds at a time.
_ROWS_HELD, _WINDOWS_HELD = 3, 6
#: Besides the groups and their copy, a result takes so many rows for its means and errors.
_ROWS_FOR_ERRORS = 8
#: On the sphere, a coupling tensor is built from a few complex arrays of its own size.
_BYTES_PER_COUPLING = 64

#: The groups of the bootstrap. With fewer an error is itself noisy, and more add little.
_FEWEST_GROUPS, _MOST_GROUPS = 32, 256
#: A thousand give an error to 2%. A large result takes fewer, and a checkpoint fewer still.
_RESAMPLES, _FEWEST_RESAMPLES, _CHECKPOINT_RESAMPLES = 1_000, 250, 100
#: Resampling so many values takes about half a second.
_RESAMPLED_VALUES = 20_000_000
#: The resampled values of so many columns take a few MB.
_COLUMNS_AT_ONCE = 512
#: The quantiles of a Gaussian at one standard deviation below its mean, and above it.
_QUANTILES = 0.16, 0.84

#: The datasets for the mean, the standard error and the percentiles of each ratio.
_DATASETS = {
    "correlation": ["correlation", "correlation_error", "correlation_p16", "correlation_p84"],
    "matrix": ["correlation_matrix", "correlation_error_matrix"],
    "cross": ["correlation_cross", "correlation_error_cross"],
    "skewness": ["skewness", "skewness_error", "skewness_p16", "skewness_p84"],
}


def equilibrium_ensemble(request: Request) -> Ensemble:
    """The ensemble for a model in equilibrium, of N bodies or of the mode equations."""
    model, method, steps, tmax = request.model, request.method, request.steps, request.tmax
    triads = read_triangles(
        model, request.triangles, lambda triad: _check_triangle(model, triad, method["method"])
    )
    integrator: Integrator
    if method["method"] == "nbody":
        integrator = bodies = particle_integrator(model, method)
        dt = request.dt or bodies.longest_step(tmax)
        rate, test_particles, reversible = bodies.fastest_rate, bodies.test_particles, True
    elif model.wave_terms() is not None or is_equations(model):
        integrator = ModeIntegrator(exponential := Exponential(ModeEquations(model, tmax)))
        require_memory(_BYTES_OF_A_PILOT * integrator.floats, integrator.memory_advice())
        dt = request.dt or find_step(exponential, tmax, steps).sampling.dt
        rate = max(exponential.equations.fastest_rate, _PHASE_PER_STEP / dt)
        test_particles, reversible = 0, False
    else:
        integrator = ModeIntegrator(scheme := Splitting(ModeEquations(model)))
        dt = request.dt or scheme.longest_step(tmax)
        rate, test_particles, reversible = scheme.fastest_rate, 0, False
    # Each realisation keeps its energy, so many short ones tell more than a few long ones.
    duration = 2 * tmax if request.duration is None else request.duration
    t = reported_times(tmax, steps, rate) if request.times == "log" else None
    gaps = steps if t is None else LONG_GAPS
    even = fit_sampling(tmax, gaps, dt, duration)
    sampling, lags = (even, steps) if t is None else from_every_origin(t, even)
    estimator = LagCorrelations(model, lags, triads, test_particles, reversible=reversible)
    settings = {
        "triangles": json.dumps([[str(model.symmetry.labels[a]) for a in row] for row in triads]),
        "duration": tmax * even.intervals / gaps,
    }
    realisations = request.realisations or REALISATIONS
    ensemble = Ensemble(integrator, estimator, sampling, realisations, request.seed, settings, t)
    if request.realisations is None and isinstance(model.symmetry, Species):
        ensemble = affordable(ensemble)
    ensemble.check_memory(request.threads)
    return ensemble


def affordable(ensemble: Ensemble) -> Ensemble:
    """The ensemble with a default size that takes no longer than a user would wait."""
    hundreds = max(1, int(_DEFAULT_SECONDS / ensemble.seconds / _ROUND_NUMBER))
    return replace(ensemble, realisations=min(hundreds * _ROUND_NUMBER, REALISATIONS))


class LagCorrelations:
    """The estimator of correlations and skewnesses, as averages over members and time origins.

    A row has these parts, for origins s and lags t:

    count                     1
    power[a, t]               ½ ⟨φ_a(s)² + φ_a(s + t)²⟩
    correlation[a, t]         ⟨φ_a(s + t) φ_a(s)⟩
    matrix[a, b, t]           ⟨φ_a(s + t) φ_b(s)⟩, for a model with no symmetry
    cross[irrep, K, K', t]    the same between species that mix
    own[irrep, tracer, t]     ⟨P_l(L(s + t)·L(s))⟩ over a tracer's test particles
    skewness[n, t2, t3]       Σ P ⟨φ_a(s) φ_b(s + t2) φ_c(s + t3)⟩, the paper's eq. (4) reduced

    Dividing by `power` at both ends of the lag keeps |C| ≤ 1, and cancels the noise at short lags.
    The dynamics is `reversible` if a mirror turns time around, so that C_ab(t) = C_ba(t). Then
    `cross` is -½ ⟨Δφ_a Δφ_b⟩ for the changes Δφ over the lag. That has the same mean, since two
    species are independent at equal times, and far less noise early on.

    If the model is complex, so are the rows, with φ_b(s)* in each product. Sums hold them as pairs
    of floats.

    With `test_particles` for each tracer, a sample holds those in place of the tracers' modes.
    `lags` may be a number of steps, if the samples are one lag apart.
    """

    batch_floats = 0

    def __init__(
        self,
        model: Model,
        lags: Lags | int,
        triads: list[Triad],
        test_particles: int = 0,
        *,
        reversible: bool = False,
    ) -> None:
        symmetry, self.test_particles, self.reversible = model.symmetry, test_particles, reversible
        self.irreps, species = cut_of(symmetry), species_count(symmetry)
        self.mixing = symmetry.mixing if isinstance(symmetry, Species) else 1
        #: The species that are measured as fields, and the modes that those have.
        self.fields = self.mixing if test_particles else species
        self.measured = np.flatnonzero(np.arange(len(symmetry.labels)) % species < self.fields)
        modes, tracers = len(self.measured), species - self.fields
        if isinstance(lags, int):
            lags = Lags(tuple(range(lags + 1)), max(1, lags // ORIGINS_PER_TMAX))
        self._offsets, self._stride = lags
        self.triads, self.lags = triads, len(self._offsets)
        self.projectors = [_projector(model, triad) for triad in triads]
        self.first = np.cumsum([0, *real_counts(symmetry)[self.measured]])
        self._times_i = times_i(np.diff(self.first)) if is_complex(model) else None
        self.kind = complex if is_complex(model) else float
        self.shapes: dict[str, tuple[int, ...]] = {"count": ()}
        self.shapes["power"] = self.shapes["correlation"] = (modes, self.lags)
        if self.mixing > 1:
            self.shapes["cross"] = (self.irreps, self.mixing, self.mixing, self.lags)
        elif not isinstance(symmetry, Species) and symmetry.mixed_pairs(1) is not None:
            self.shapes["matrix"] = (modes, modes, self.lags)
        if tracers:
            self.shapes["own"] = (self.irreps, tracers, self.lags)
        self.points = test_particles * tracers
        if triads:
            self.shapes["skewness"] = (len(triads), self.lags, self.lags)
        self._entries = sum(map(math.prod, self.shapes.values()))
        self.columns = self._entries * (1 + is_complex(model))
        window = self.lags * (int(self.first[-1]) * (1 + is_complex(model)) + 2 * self.points)
        # Origins share all their samples if the lags are even, and else few of them.
        windows = _WINDOWS_HELD + (LONG_GAPS if self._offsets[-1] >= self.lags else 0)
        self.floats = _ROWS_HELD * self.columns + windows * window
        self.most_groups = min(_MOST_GROUPS, max(_FEWEST_GROUPS, _FLOATS_IN_GROUPS // self.columns))

    def sums(self, batch: Batch, groups: int) -> Floats | None:
        """A blow-up ends the ensemble, since every average takes in all times."""
        rows = self.rows(itertools.takewhile(lambda _: not batch.blow_ups, batch), batch.count)
        return None if batch.blow_ups else batch.grouped(rows, groups)

    def summarise(self, tally: Tally, final: bool) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        datasets = {"triangle": np.array(self.triads)} if self.triads else {}
        if "cross" in self.shapes:
            modes = tally.axes["mode"]
            pairs = np.asarray(tally.model.symmetry.mixed_pairs(len(modes)))
            datasets["mixed"] = modes[pairs[pairs[:, 0] != pairs[:, 1]]]
        most = _RESAMPLES if final else _CHECKPOINT_RESAMPLES
        for name, ratio in self.ratios().items():
            resamples = min(most, max(_FEWEST_RESAMPLES, _RESAMPLED_VALUES // ratio[0].size))
            sums = tally.sums[: tally.done].view(self.kind)
            estimates = list(_bootstrap(sums, ratio, resamples, tally.ensemble.seed))
            if self.kind is complex:  # which has no percentiles
                estimates = [estimates[0], estimates[1].real.copy()]
            datasets.update(zip(_DATASETS[name], estimates, strict=False))
        return datasets, {}

    def restore(self, checkpoint: Result) -> bool:
        return True

    def largest_batch(self, integrator: Integrator) -> int:
        return min(integrator.batch, _FLOATS_IN_A_BATCH // (integrator.floats + self.floats))

    def result_floats(self, groups: int) -> int:
        return (2 * groups + _ROWS_FOR_ERRORS) * self.columns

    def memory_advice(self) -> str:
        return (
            f"Lower {option('steps')} or {option('threads')}, or ask for fewer modes or triangles."
        )

    def seconds(self, samples: int) -> float:
        members, origins = (
            int(self.first[-1]),
            (samples - 1 - self._offsets[-1]) // self._stride + 1,
        )
        products = members * self.mixing + self.points * (self.irreps + _COSINE_COST)
        return origins * self.lags * (_MEMBER_SECONDS * members + _PRODUCT_SECONDS * products)

    def rows(self, samples: Iterable[Floats], count: int) -> Floats:
        """The rows [realisation, column], from samples [member, realisation]."""
        rows = np.zeros((count, self._entries), self.kind)
        parts = split_columns(rows, self.shapes)
        power = np.zeros((self.lags, self.first[-1], count))
        product = np.zeros(power.shape, self.kind)
        own = np.zeros((count, self.lags, *self.shapes.get("own", (0, 0))[:2]))
        for window, points in self._windows(samples):
            parts["count"] += 1
            origin = window[0]
            if self._times_i is not None:  # over members, Σ a (b + i × ib) is ab*
                origin = origin + 1j * (self._times_i @ origin)
            if "cross" in parts:
                self._add_cross(window, origin, parts["cross"])
            if "own" in parts:
                for lag, late in enumerate(points):
                    for n in range(count):
                        add_legendre(points[0][n], late[n], own[n, lag])
            power += window * window
            product += window * origin
            if "matrix" in parts:
                parts["matrix"] += window.T[:, :, None] * window[0].T[:, None, :, None]
            for n, triad in enumerate(self.triads):
                parts["skewness"][:, n] += self._triple(window, triad, self.projectors[n])
        parts["power"][...] = np.add.reduceat((power + power[0]) / 2, self.first[:-1], axis=1).T
        parts["correlation"][...] = np.add.reduceat(product, self.first[:-1], axis=1).T
        if "own" in parts:
            parts["own"][...] = np.moveaxis(own, 1, -1) / self.test_particles
        return (rows / rows[:, :1].real).view(float)

    def _windows(self, samples: Iterable[Floats]) -> Iterator[tuple[Floats, list[Floats]]]:
        """For each origin, the fields [lag, member, realisation], and at each lag the test
        particles [realisation, 3, particle]. Only the samples that an origin needs are kept.
        """
        origins: deque[tuple[int, list[tuple[Floats, Floats]]]] = deque()
        for n, sample in enumerate(samples):
            fields, points = sample[: self.first[-1]], sample[self.first[-1] :].T.copy()
            both = fields, points.reshape(len(points), 3, self.points)
            if n % self._stride == 0:
                origins.append((n, []))
            for origin, window in origins:
                if n - origin == self._offsets[len(window)]:
                    window.append(both)
            if origins and len(origins[0][1]) == self.lags:
                window = origins.popleft()[1]
                yield np.array([kept[0] for kept in window]), [kept[1] for kept in window]

    def _add_cross(self, window: Floats, origin: np.ndarray, cross: np.ndarray) -> None:
        """Add one origin to `cross`, which is [realisation, irrep, K, K', t]."""
        values = np.moveaxis(window - window[0] if self.reversible else window, -1, 0).copy()
        for irrep, mode in enumerate(range(0, len(self.measured), self.fields)):
            members = slice(self.first[mode], self.first[mode + self.mixing])
            late = values[:, :, members].reshape(*values.shape[:2], self.mixing, -1)
            early = -late / 2 if self.reversible else origin[members].T.reshape(late[:, :1].shape)
            cross[:, irrep] += np.moveaxis(late @ early.swapaxes(2, 3), 1, -1)

    def _triple(self, window: Floats, triad: Triad, tensor: Floats) -> Floats:
        """The skewness from one origin, as [realisation, t2, t3]."""
        modes = np.searchsorted(self.measured, triad)
        a, b, c = (window[:, self.first[mode] : self.first[mode + 1]] for mode in modes)
        pairing = np.tensordot(a[0], tensor, (0, 0))
        return b.transpose(2, 0, 1).copy() @ pairing @ c.T.copy()

    def on_pairs(self, rows: Floats, pairs: Ints) -> np.ndarray:
        """⟨φ_a(s + t) φ_b(s)*⟩ for one member of each of the pairs (a, b), as [row, pair, t]."""
        parts = split_columns(np.ascontiguousarray(rows).view(self.kind), self.shapes)
        a, b = pairs[:, 0], pairs[:, -1]
        found, mixed = parts["correlation"][:, a], a != b
        a, b, fields = a[mixed], b[mixed], self.fields
        if "cross" in parts:
            found[:, mixed] = parts["cross"][:, a // fields, a % fields, b % fields]
        elif "matrix" in parts:
            found[:, mixed] = parts["matrix"][:, a, b]
        return found / np.diff(self.first)[pairs[:, :1]]

    def ratios(self) -> dict[str, tuple[Ints, ...]]:
        """The columns (top, left, right) of each result; they broadcast to its shape."""
        columns = split_columns(np.arange(self._entries), self.shapes)
        count, power = columns["count"], columns["power"]
        below = {
            "correlation": (power, power),
            "matrix": (power[:, None], power),
            "skewness": (count, count),
        }
        ratios: dict[str, tuple[Ints, ...]] = {
            name: (columns[name], *below[name]) for name in below if name in columns
        }
        by_species = (self.irreps, self.fields, self.lags)
        power = power.reshape(by_species)
        if "cross" in columns:  # in the order of the symmetry's pairs
            a, b = np.nonzero(~np.eye(self.mixing, dtype=bool))
            pairs = columns["cross"][:, a, b], power[:, a], power[:, b]
            ratios["cross"] = tuple(index.reshape(-1, self.lags) for index in pairs)
        if "own" in columns:
            own = columns["own"]
            top = np.concatenate([columns["correlation"].reshape(by_species), own], axis=1)
            power = np.concatenate([power, np.full_like(own, count)], axis=1).reshape(-1, self.lags)
            ratios["correlation"] = top.reshape(-1, self.lags), power, power
        return ratios


def split_columns(rows: np.ndarray, shapes: dict[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
    """Views of the last axis of `rows`, each in its own shape."""
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    pieces = zip(shapes.items(), np.split(rows, ends[:-1], axis=-1), strict=True)
    return {name: piece.reshape(rows.shape[:-1] + shape) for (name, shape), piece in pieces}


def _bootstrap(sums: Floats, ratio: tuple[Ints, ...], resamples: int, seed: int) -> Floats:
    """Σ top / √(Σ left × Σ right), its standard error, and its 16th and 84th percentiles.

    `ratio` holds the three columns of sums[group, column]. With fewer than two groups there is
    nothing to estimate an error from, and all is NaN.
    """
    groups, shape = len(sums), ratio[0].shape
    estimates = np.full((4, ratio[0].size), np.nan, sums.dtype)
    if groups >= 2:
        # How often each group counts: once in column 0, and as often as it is drawn in the others.
        draws = np.random.default_rng(seed).integers(groups, size=(resamples, groups))
        drawn = (np.bincount(row, minlength=groups) for row in draws)
        weights = np.array([np.ones(groups), *drawn]).T
        columns = [np.broadcast_to(index, shape).ravel() for index in ratio]
        ranks = [round(quantile * (resamples - 1)) for quantile in _QUANTILES]
        for start in range(0, estimates.shape[1], _COLUMNS_AT_ONCE):
            chunk = slice(start, start + _COLUMNS_AT_ONCE)
            top, left, right = (sums.T[index[chunk]] @ weights for index in columns)
            values = top / np.sqrt(left * right)
            mean, resampled = values[:, 0], values[:, 1:]
            # Resampling n groups gives (n - 1)/n of the true variance.
            error = resampled.std(axis=1) * np.sqrt(groups / (groups - 1))
            estimates[:, chunk] = mean, error, *np.sort(resampled, axis=1)[:, ranks].T
    return estimates.reshape(4, *shape)


def _projector(model: Model, triad: Triad) -> Floats:
    """The tensor P[i, j, k] such that the reduced skewness is Σ P ⟨φ_ai φ_bj φ_ck⟩.

    It is the symmetry's coupling, of unit norm. An even triangle on the sphere is measured in
    units of A_abc = ∫ Y_a Y_b Y_c = A^L × coupling, so that it starts from √(4π/N).
    """
    entries = math.prod(map(model.symmetry.dimension, triad))
    require_memory(_BYTES_PER_COUPLING * entries, f"Choose lower modes for {option('triangles')}.")
    coupling = model.symmetry.coupling(*triad)
    if not _is_even(model, triad):
        return coupling
    ls = [a + 1 for a in _irreps(model, triad)]
    size = math.sqrt(math.prod(2 * l + 1 for l in ls) / (4 * math.pi))
    return coupling / (size * wigner3j(*ls, 0, 0, 0))


def _check_triangle(model: Model, triad: Triad, method: str) -> None:
    """Refuse a triangle whose skewness is zero, or which this method cannot measure."""
    if is_equations(model):
        raise InputError("an equation file has no skewness. Leave the option out.")
    if isinstance(model.symmetry, Species):
        _check_tracers(model.symmetry, triad, method)
    symmetry, irreps = without_species(model.symmetry), _irreps(model, triad)
    least, middle, most = sorted(a + 1 for a in irreps)
    if shipped_kind(symmetry) is Sphere:
        if most > least + middle:
            raise InputError("it does not close. Give three l's, none above the sum of the others.")
        if _is_even(model, triad) and method != "nbody":
            raise InputError(
                "in the mode equations the skewness of an even triangle is zero. "
                f"Give three l's with an odd sum, or use {option('method', 'nbody')}."
            )
    elif shipped_kind(symmetry) is Ring:
        if most != least + middle:
            raise InputError("it does not close. Give three k's, one the sum of the others.")
    elif (
        symmetry.mixed_pairs(1) is None and not (symmetry.triads(most) == irreps).all(axis=1).any()
    ):
        raise InputError("the model's symmetry makes its skewness zero. Give a triad of the model.")


def _check_tracers(symmetry: Species, triad: Triad, method: str) -> None:
    tracers = [K for mode in triad if (K := mode % len(symmetry.names)) >= symmetry.mixing]
    if tracers and method == "nbody":
        raise InputError(
            "N bodies give a tracer's correlation, but not its skewness. "
            f"Give three modes of populations, or use {option('method', 'modes')}."
        )
    if tracers and (len(tracers) != 2 or tracers[0] != tracers[1]):
        raise InputError(
            "its skewness is zero, since a tracer acts on nothing. "
            "Give the same tracer twice and one other species, or no tracer."
        )


def _irreps(model: Model, triad: Triad) -> Triad:
    return tuple(mode // species_count(model.symmetry) for mode in triad)


def _is_even(model: Model, triad: Triad) -> bool:
    on_sphere = shipped_kind(without_species(model.symmetry)) is Sphere
    return on_sphere and sum(a + 1 for a in _irreps(model, triad)) % 2 == 0
