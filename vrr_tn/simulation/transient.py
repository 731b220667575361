"""Ensembles out of equilibrium: means and two-time covariances, with their standard errors.

Every realisation runs once, from t = 0 to tmax. The errors come from the fourth moments, since a
bootstrap would hold a copy of every covariance for each of its groups.
"""

import logging
import math
from collections.abc import Iterator, Sized
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.shipped import is_complex
from vrr_tn.results.result import Result
from vrr_tn.simulation.ensemble import (
    REALISATIONS,
    Batch,
    Ensemble,
    Integrator,
    Request,
    Tally,
    fit_sampling,
)
from vrr_tn.simulation.logarithmic import LONG_GAPS, from_the_start, reported_times
from vrr_tn.simulation.modes.exponential import Exponential
from vrr_tn.simulation.modes.fields import real_counts
from vrr_tn.simulation.modes.integrator import ModeEquations, ModeIntegrator
from vrr_tn.simulation.modes.pilot import Pilot, find_step, run_pilot
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.symmetry.shifts import PeriodicFields
from vrr_tn.symmetry.species import Species

log = logging.getLogger("vrr_tn")

#: A step this many times the pilot's choice errs by about 1% of a mode's size, as the noise does.
_MUCH_TOO_LONG = 3
#: A batch has at least so many realisations, to make up for the work on its sums.
_SMALLEST_BATCH = 128
#: But its samples take at most 64 MB.
_FLOATS_IN_SAMPLES = 2**23
#: The samples with the copies that are made to sum them, and the arrays for the errors of a block.
_COPIES_OF_SAMPLES, _ARRAYS_FOR_ERRORS = 4, 8
#: The sums begin with the number of realisations, and the number of those that blew up.
_COUNTS = 2
#: Up to so many members, one product over all their pairs is quicker than one for each realisation.
_FEW_MEMBERS = 4
#: The relative error of a time that is a sum of steps. It is less than one step in any run.
_ROUND_OFF = 1e-10
#: A rough time on one core, for each realisation and column of the sums.
_COLUMN_SECONDS = 2e-10


def transient_ensemble(request: Request) -> Ensemble:
    """The ensemble for a model with an initial state. A pilot run finds its time step."""
    _refuse_equilibrium_options(request.triangles, request.duration)
    logarithmic = request.times == "log"
    steps, tmax = LONG_GAPS if logarithmic else request.steps, request.tmax
    scheme = Exponential(ModeEquations(request.model, tmax, request.dt is not None))
    estimator = TwoTimeMoments(request.model.symmetry, steps, is_complex(request.model))
    sampling = fit_sampling(tmax, steps, request.dt or math.inf, tmax)
    realisations, settings = request.realisations or REALISATIONS, {"scheme": "two_time"}
    integrator = ModeIntegrator(scheme)
    ensemble = Ensemble(integrator, estimator, sampling, realisations, request.seed, settings)
    ensemble.check_memory(request.threads)  # before the pilot, which may take long
    with threadpool_limits(1):
        if request.dt is None:
            pilot = find_step(scheme, tmax, steps)
        else:
            pilot = run_pilot(scheme, sampling)
        if logarithmic:  # the time step shows how fast the quadratic term is
            finest = max(request.steps, tmax / pilot.sampling.dt)
            t = reported_times(tmax, finest, scheme.equations.fastest_rate)
            estimator = TwoTimeMoments(request.model.symmetry, len(t) - 1, estimator.is_complex)
            sampling = from_the_start(t, pilot.sampling)
            ensemble = replace(ensemble, estimator=estimator, sampling=sampling, log_times=t)
            ensemble.check_memory(request.threads)
            pilot = run_pilot(scheme, sampling)
    if request.dt is not None:
        warn_if_too_long(pilot)
    scheme.amplitude, estimator.centre = pilot.amplitude, pilot.centre
    first = {"first_dt": pilot.sampling.legs(0)[0][0]} if pilot.sampling.octaves else {}
    return replace(ensemble, sampling=pilot.sampling, settings=settings | first)


def warn_if_too_long(pilot: Pilot) -> None:
    """Warn if the pilot finds that a given time step spoils the result."""
    if max(pilot.shorter, pilot.further) > _MUCH_TOO_LONG and np.isfinite(pilot.amplitude).all():
        log.warning(
            "Warning: steps of %.3g are too long for this model, and the standard errors leave "
            f"that out. Lower {option('dt')}, or leave it out.",
            pilot.sampling.dt,
        )


def _refuse_equilibrium_options(triangles: Any, duration: float | None) -> None:
    if duration is not None:
        raise InputError(
            f"{option('duration')} is for models in equilibrium. This one has an initial state, "
            f"so each realisation runs from 0 to {option('tmax')}. Leave the option out."
        )
    refuse_triangles(triangles)


def refuse_triangles(triangles: Any) -> None:
    if triangles is not None and (not isinstance(triangles, Sized) or len(triangles)):
        raise InputError(
            f"{option('triangles')} is for models in equilibrium, and this one has an initial "
            "state. Leave the option out."
        )


class TwoTimeMoments:
    """The estimator of the mean ⟨x⟩ and the covariance ⟨δx δy⟩, with their standard errors.

    Each block of modes that mix has these sums, where x and y run over its modes and times:

    single modes   Σ x, Σ xy, Σ x²y and Σ x²y², measured from `centre` to avoid cancellation
    multiplets     Σ q and Σ q², where q is the mean of xy over members; symmetry makes ⟨x⟩ = 0
    complex modes  Σ q and Σ |q|² for q = xy*. Re q is symmetric and Im q antisymmetric, so one real
                   matrix holds their sum
    """

    most_groups = 1

    def __init__(self, symmetry: Symmetry, steps: int, is_complex: bool = False) -> None:
        self._modes, self._times = len(symmetry.labels), steps + 1
        sizes, self.is_complex = real_counts(symmetry), is_complex
        self._sizes, self._first = sizes.tolist(), np.cumsum(sizes) - sizes
        self._members = sum(self._sizes)
        mixes = symmetry.mixed_pairs(self._modes) is not None
        self._blocks = _blocks(symmetry, mixes)
        #: Fields list the pairs that mix, since a matrix over all modes would not fit in memory.
        self._fields = len(symmetry.names) if isinstance(symmetry, PeriodicFields) else 0
        self._mixes = mixes and not self._fields
        pairs = [pair for b in self._blocks if self._fields for pair in permutations(b, 2)]
        self._mixed = np.array(symmetry.labels)[np.array(pairs)] if pairs else np.zeros(0)
        self._block_floats = (max(map(len, self._blocks)) * self._times) ** 2
        #: [member, t], near the mean.
        self.centre = np.broadcast_to(0.0, (self._members, self._times))
        self.columns = _COUNTS + sum(math.prod(s) for b in self._blocks for s in self._shapes(b))
        self.floats = _COPIES_OF_SAMPLES * self._members * self._times
        self.batch_floats = self.columns + 2 * self._block_floats

    def sums(self, batch: Batch, groups: int) -> Floats:
        """A blow-up is counted, and the ensemble goes on: the earlier times keep their values."""
        samples = np.zeros((self._members, self._times, batch.count))
        for t, sample in enumerate(batch):
            samples[:, t] = sample
        sums = self.sum_samples(samples)
        sums[1] = len(batch.blow_ups)
        return sums[None]

    def summarise(self, tally: Tally, final: bool) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        known = np.sum(tally.axes["t"] < tally.first_blow_up * (1 - _ROUND_OFF))
        datasets = self.moments(tally.sums[0], max(1, int(known)))
        if not final:
            datasets["checkpoint/centre"] = self.centre
        return datasets, {"blown_up": int(tally.sums[0, 1])}

    def restore(self, checkpoint: Result) -> bool:
        """Take the centre of the stored sums, since the pilot of another machine may differ."""
        centre = checkpoint.datasets.get("checkpoint/centre", np.zeros(0))
        valid = centre.shape == self.centre.shape and centre.dtype == float
        blown_up = checkpoint.datasets["checkpoint/sums"][0, 1]
        timed = not blown_up or "first_blow_up" in checkpoint.attributes
        self.centre = centre
        return valid and timed and bool(np.isfinite(centre).all())

    def largest_batch(self, integrator: Integrator) -> int:
        fitting = _FLOATS_IN_SAMPLES // (self._members * self._times)
        return min(max(_SMALLEST_BATCH, integrator.batch), fitting)

    def result_floats(self, groups: int) -> int:
        rows = self._modes * (1 + self._mixes * self._modes) + len(self._mixed)
        with_errors = 2 * (1 + self.is_complex) * rows * self._times**2
        return 2 * with_errors + _ARRAYS_FOR_ERRORS * self._block_floats

    def memory_advice(self) -> str:
        return (
            f"Lower {option('steps')}, since it goes as their square, or {option('threads')}; or "
            "keep fewer modes."
        )

    def seconds(self, samples: int) -> float:
        return _COLUMN_SECONDS * self.columns

    def sum_samples(self, samples: Floats) -> Floats:
        """The sums [column] over samples [member, t, realisation]."""
        sums, count = np.zeros(self.columns), samples.shape[2]
        sums[0] = count
        for block, (second, fourth, *odd) in self._parts(sums):
            size, first = self._sizes[block[0]], self._first[block]
            if odd:
                x = (samples[first] - self.centre[first, :, None]).reshape(-1, count)
                square = x * x
                second[:], fourth[:] = x @ x.T, square @ square.T
                odd[0][:], odd[1][:] = square @ x.T, x.sum(axis=1)
                continue
            members = samples[first + np.arange(size)[:, None]].reshape(size, -1, count)
            members /= math.sqrt(size)
            if self.is_complex:
                z, square = members[0] + 1j * members[1], (members**2).sum(axis=0)
                product = z @ z.conj().T
                second[:], fourth[:] = product.real + product.imag, square @ square.T
                continue
            if size <= _FEW_MEMBERS:
                x = np.hstack(list(members))
                pairs = np.hstack([a * b for a in members for b in members])
                second[:], fourth[:] = x @ x.T, pairs @ pairs.T
                continue
            for x in np.ascontiguousarray(members.T):
                product = x @ x.T
                second += product
                fourth += np.square(product, out=product)
        return sums

    def moments(self, sums: Floats, known: int) -> dict[str, np.ndarray]:
        """The datasets for these sums. The first `known` times get values, and the rest are NaN."""
        count, modes, times = int(sums[0]), self._modes, self._times
        means, kind = np.zeros((2, modes, times)), complex if self.is_complex else float
        own, cross = (np.zeros((2, n, times, times), kind) for n in (modes, len(self._mixed)))
        matrix = np.zeros((2, modes * self._mixes, modes, times, times))
        known = known if count > 1 else 0
        for block, (second, fourth, *odd) in self._parts(sums) if known else ():
            if odd:
                *mean, covariance, error = _single_mode_moments(count, second, fourth, *odd)
                means[:, block] = np.reshape(mean, (2, -1, times))
                means[0, block] += self.centre[self._first[block]]
            else:
                covariance = second / count
                if self.is_complex:
                    covariance = (covariance + covariance.T + 1j * (covariance - covariance.T)) / 2
                scatter = np.maximum(fourth / count - np.abs(covariance) ** 2, 0)
                error = np.sqrt(scatter / (count - 1))
            for n, values in enumerate((covariance, error)):
                square = values.reshape(len(block), times, len(block), times).swapaxes(1, 2)
                own[n, block] = np.einsum("aast->ast", square)
                if self._mixes:
                    matrix[n, block[:, None], block] = square
                elif len(block) > 1:
                    listed = cross[n].reshape(modes // self._fields, -1, times, times)
                    listed[block[0] // self._fields] = square[~np.eye(len(block), dtype=bool)]
        if self._fields:  # a shift flips the sign of a ring's shortest wave
            means[:, self._fields :] = 0
        means[..., known:] = np.nan
        for values in (own, matrix, cross):
            values[..., known:, :] = values[..., known:] = np.nan
        found = {"mean": means[0], "mean_error": means[1]}
        found |= {"covariance": own[0], "covariance_error": own[1].real.copy()}
        if len(self._mixed):
            found |= {"covariance_cross": cross[0], "covariance_error_cross": cross[1].real.copy()}
            found["mixed"] = self._mixed
        if self._mixes:
            found |= {"covariance_matrix": matrix[0], "covariance_error_matrix": matrix[1]}
        return found

    def _shapes(self, block: Ints) -> list[tuple[int, ...]]:
        side = len(block) * self._times
        return [(side, side)] * 2 + ([(side, side), (side,)] if self._sizes[block[0]] == 1 else [])

    def _parts(self, sums: Floats) -> Iterator[tuple[Ints, list[Floats]]]:
        """Each block, with views of its sums."""
        end = _COUNTS
        for block in self._blocks:
            views = []
            for shape in self._shapes(block):
                start, end = end, end + math.prod(shape)
                views.append(sums[start:end].reshape(shape))
            yield block, views


def _blocks(symmetry: Symmetry, mixes: bool) -> list[Ints]:
    """The sets of modes that mix."""
    modes = np.arange(len(symmetry.labels))
    if not isinstance(symmetry, Species):
        return [modes] if mixes else list(modes[:, None])
    irreps, mixing = modes.reshape(-1, len(symmetry.names)), symmetry.mixing
    return [*irreps[:, :mixing], *irreps[:, mixing:].reshape(-1, 1)]


def _single_mode_moments(
    count: int, second: Floats, fourth: Floats, third: Floats, first: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The mean and the unbiased covariance, each with its standard error."""
    mean = first / count
    products = np.outer(mean, mean)
    covariance = second / count - products
    variance = np.maximum(np.diag(covariance), 0)
    odd = np.outer(variance + mean**2, mean**2) - 2 / count * third * mean
    central = fourth / count + (odd + odd.T) + products * (4 * covariance + products)  # ⟨δx² δy²⟩
    central += (np.outer(variance, variance) - (count - 2) * covariance**2) / (count - 1)
    error = np.sqrt(np.maximum(central, 0) / (count - 1))
    return mean, np.sqrt(variance / (count - 1)), covariance * (count / (count - 1)), error
