"""Ensembles in a steady state: the mean, covariance, response, spectrum and budget of each mode.

A realisation first runs until it has forgotten its start. It then gets a twin that feels the same
noise, and that is kicked away from it once in each tmax. Their difference gives the response.
"""

import logging
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import stdtrit

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model, on_pairs
from vrr_tn.quantities import BUDGET, STEADY, Datasets, Quantity
from vrr_tn.results.content import stored_forms
from vrr_tn.results.result import Result
from vrr_tn.runtime.bar import show_stage
from vrr_tn.simulation.ensemble import (
    REALISATIONS,
    Batch,
    Ensemble,
    Request,
    Sampling,
    Tally,
    fit_sampling,
    require_memory,
)
from vrr_tn.simulation.equilibrium import (
    ORIGINS_PER_TMAX,
    LagCorrelations,
    affordable,
    split_columns,
)
from vrr_tn.simulation.logarithmic import LONG_GAPS, Lags, from_every_origin, reported_times
from vrr_tn.simulation.modes.exponential import Exponential
from vrr_tn.simulation.modes.integrator import ModeEquations, ModeIntegrator
from vrr_tn.simulation.modes.settling import FLOATS_PER_MEMBER, Settling, settle
from vrr_tn.simulation.spectrum import Welch
from vrr_tn.simulation.transient import refuse_triangles, warn_if_too_long
from vrr_tn.symmetry.modes import ModeSet

log = logging.getLogger("vrr_tn")

#: The samples in a segment of the spectrum. More would take too much memory for each mode.
_FEWEST_SAMPLES, _MOST_SAMPLES = 32, 2048
#: Samples may lie so many times further apart than would be best, before the spectrum suffers.
_UNRESOLVED = 2
#: A kick is this share of a field's spread, so that the response is linear. It is also at least
#: this share of the mean, so that round-off leaves it six digits.
_KICK, _KICK_OF_THE_MEAN = 1e-6, 1e-10
#: A steady ensemble is taken for a drifting one this seldom.
_FALSE_ALARMS = 1e-4
#: The time step alone may cause a drift of this share of a mode's size.
_SMALL_DRIFT = 1e-3
#: A response starts at 1, so with a larger error it tells little.
_LARGE_RESPONSE_ERROR = 0.3
#: Realisations are long, so smaller batches would spend their time in Python. It still takes at
#: most 128 MB for one.
_SMALLEST_BATCH, _FLOATS_IN_A_BATCH = 128, 2**24
#: The copies of a segment that its transform takes, and of the sums that the jackknife takes.
_COPIES_OF_A_SEGMENT, _COPIES_OF_SUMS = 6, 8
#: The groups of the jackknife take 16 MB, within these bounds on their number.
_FLOATS_IN_GROUPS, _FEWEST_GROUPS, _MOST_GROUPS = 2**21, 32, 128


def steady_ensemble(request: Request) -> Ensemble:
    """The ensemble for the steady state of a model with an initial state."""
    model, tmax = request.model, request.tmax
    _check(request)
    equations = ModeEquations(model, tmax, request.dt is not None, kicked=True)
    scheme = Exponential(equations)
    floats = FLOATS_PER_MEMBER * equations.members
    require_memory(floats * np.dtype(float).itemsize, "Keep fewer modes.")
    show_stage("Searching for the steady state")
    found = settle(scheme, tmax, request.dt, (request.duration or 0) / 2)
    if found.failure:  # nothing will run
        segment = duration = dt = gap = tmax
    else:
        at_rest = found.gap == math.inf
        duration = request.duration or 2 * (tmax if at_rest else max(found.stage, tmax))
        segment, dt = min(2 * found.stage, duration), found.pilot.sampling.dt
        gap = max(found.gap, segment / _MOST_SAMPLES)
        if request.dt is not None:
            warn_if_too_long(found.pilot)
        _remark(found, gap)
        if at_rest:  # any step passes then, but a kick needs those that the start needed
            dt = min(dt, found.shortest_needed)
        if (more := duration / 2 - found.time) > 0 and request.duration:
            found = found._replace(legs=[*found.legs, (dt, math.ceil(more / dt))])
    gap = min(gap, segment / _FEWEST_SAMPLES)
    t, gaps = np.linspace(0, tmax, request.steps + 1), request.steps
    if request.times == "log":
        rate = max(equations.fastest_rate, 1 / found.gap)
        t, gaps = reported_times(tmax, request.steps, rate), LONG_GAPS
    even, period = fit_sampling(tmax, gaps, min(request.dt or dt, gap), duration), tmax / gaps
    # The spectrum takes every `skip`th of the samples that cut each period into `parts`.
    parts, skip = 2 ** max(0, math.ceil(math.log2(period / gap))), max(1, int(gap / period))
    sampling, lags = from_every_origin(t, even, parts)
    length = min(round(segment / period * parts), even.intervals * parts) // skip // 2 * 2
    welch = Welch(length, period * skip / parts)
    lags = lags._replace(stride=lags.stride * max(skip, gaps // ORIGINS_PER_TMAX))
    estimator = SteadyMoments(model, equations, found, sampling, lags, welch, period)
    settings = {"scheme": "steady", "duration": period * even.intervals, "discarded": found.time}
    ensemble = Ensemble(
        TwinIntegrator(equations, found),
        estimator,
        sampling,
        request.realisations or REALISATIONS,
        request.seed,
        settings,
        t if request.times == "log" else None,
        smallest_batch=_SMALLEST_BATCH,
        hopeless=found.failure is not None,
    )
    ensemble = ensemble if request.realisations else affordable(ensemble)
    ensemble.check_memory(request.threads)
    return ensemble


def _check(request: Request) -> None:
    if (evolution := request.model.evolution()) is None:
        raise InputError(
            f"{option('steady', True)} is for models with an initial state. This one is in "
            "equilibrium, which is steady already. Leave the option out."
        )
    refuse_triangles(request.triangles)
    if not (evolution.noise.any() or evolution.covariance.any()):
        raise InputError(
            "This model has no noise and starts from a single point, so all its realisations are "
            "the same, and would stay on an unstable state. Give the start a small spread, such as "
            "initial = { variance = 0.01 }."
        )
    if request.duration is not None:
        fit_sampling(request.tmax, 1, math.inf, request.duration)  # refuses one that is too short


def _remark(found: Settling, gap: float) -> None:
    if found.slow:
        log.warning(
            "Warning: the moments are steady, but after a time of %.3g %s. The spectrum over "
            f"frequency blurs such slow changes. A longer {option('duration')} resolves more.",
            *(found.stage, found.slow),
        )
    if found.gap == math.inf:
        log.warning("Note: the fluctuations die out, so this steady state is one of rest.")
    elif _UNRESOLVED * found.gap < gap:
        log.warning(
            "Warning: the spectrum over frequency cannot span this model's times. It resolves "
            "%.2g, and is rough for the fastest modes, which change within %.2g.",
            *(gap, found.gap),
        )


def warn_of_noisy_response(result: Result) -> None:
    """In chaos a kick grows exponentially, and so does the noise in its mean effect."""
    noisy = result.datasets["response_error"].max(axis=0) > _LARGE_RESPONSE_ERROR
    if noisy.any():
        text = "Warning: from a lag of %.3g on, the response has standard errors above %g."
        log.warning(text, result.t[noisy.argmax()], _LARGE_RESPONSE_ERROR)


class TwinIntegrator(ModeIntegrator):
    """Starts in the steady state. Each realisation has two columns: itself, and then its twin."""

    def __init__(self, equations: ModeEquations, found: Settling) -> None:
        single, twins = Exponential(equations), Exponential(equations, copies=2)
        single.amplitude, twins.amplitude = found.largest, found.pilot.amplitude
        super().__init__(twins)
        self._single, self._legs = ModeIntegrator(single), found.legs
        self.batch, self.floats = self.batch // 2, 2 * self.floats

    def start(self, random: np.random.Generator, count: int) -> Floats:
        state = super().start(random, count)
        with np.errstate(over="ignore", invalid="ignore"):
            if any(self._single.advance(state, *leg, random) for leg in self._legs):
                state[:] = np.nan  # so that the next step reports the blow-up
        return state.repeat(2, axis=1)

    def seconds(self, steps: int, samples: int) -> float:
        return super().seconds(2 * steps + sum(count for _, count in self._legs), samples)


class SteadyMoments:
    """The estimator of a steady state. With x measured from `centre`, a row has these averages:

    lagged, response   the rows of `LagCorrelations`, for x and for the twin's distance from it
    power[a, ω]        |x_a(ω)|² over the segments, and `level` their tapered mean
    mean[half, a]      x_a over each half of the run, and `square` likewise x_a²
    rate[a], work[a]   Q_a and x_a Q_a, where Q = f + ½ γφφ

    The results are not linear in these, so their errors come from a jackknife over the groups.
    """

    batch_floats = 0

    def __init__(
        self,
        model: Model,
        equations: ModeEquations,
        found: Settling,
        sampling: Sampling,
        lags: Lags,
        welch: Welch,
        period: float,
    ) -> None:
        self._equations, self._welch, self._lags = equations, welch, lags
        self._failure, self._rest = found.failure, found.rest[equations.first]
        self._modes, modes = ModeSet.of(model.symmetry), len(equations.sizes)
        self._lagged = LagCorrelations(model, lags, [])
        self._kicked = LagCorrelations(
            model, Lags(tuple(range(len(lags.offsets))), REALISATIONS), []
        )
        evolution = model.evolution()
        assert evolution is not None
        #: On the pairs that mix: the model's linear terms, and those about the frame's origin.
        self._linear, self._moved = (
            on_pairs(own.linear, self._modes.pairs) for own in (evolution, equations.evolution)
        )
        self._has_mean = equations.sizes == 1  # symmetry makes the other means 0
        if self._modes.are_fields:
            self._has_mean[len(self._modes.species) :] = False
        self.centre = found.centre * self._has_mean.repeat(equations.sizes)
        self._size = np.where(
            found.spread > 0, found.spread, equations.for_members(equations.frame.unit)[:, 0]
        )
        self._kick = np.maximum(_KICK * self._size, _KICK_OF_THE_MEAN * np.abs(self.centre))
        self._last_origin = (sampling.intervals - lags.offsets[-1]) // lags.stride * lags.stride
        #: The times of the samples within a period, and the spectrum's gap, in its finest parts.
        marks = np.cumsum([0, *sampling.shares[:-1]]) / (unit := min(sampling.shares))
        self._marks, self._period = [round(mark) for mark in marks], round(1 / unit)
        self._gap = round(welch.gap / period / unit)
        self._shapes = {
            "lagged": (self._lagged.columns,),
            "response": (self._lagged.columns,),
            "power": (modes, len(welch.frequency)),
            **dict.fromkeys(("mean", "square"), (2, modes)),
            **dict.fromkeys(("level", "rate", "work"), (modes,)),
        }
        self.columns = sum(map(math.prod, self._shapes.values()))
        segment = _COPIES_OF_A_SEGMENT * welch.length * equations.members
        self.floats = self.columns + self._lagged.floats + self._kicked.floats + segment
        fitting = _FLOATS_IN_GROUPS // self.columns
        self.most_groups = min(_MOST_GROUPS, max(_FEWEST_GROUPS, fitting))

    def sums(self, batch: Batch, groups: int) -> Floats | None:
        """A blow-up ends the ensemble, since the model then has no steady state."""
        rows = np.zeros((batch.count, self.columns))
        parts = self._parts(rows)
        parts["lagged"][:] = self._lagged.rows(self._measure(batch, parts), batch.count)
        return None if batch.blow_ups else batch.grouped(rows, groups)

    def summarise(self, tally: Tally, final: bool) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        sums = tally.sums[: tally.done] if tally.done > 1 else np.full((2, self.columns), np.nan)
        means = np.vstack([sums.sum(axis=0), sums.sum(axis=0) - sums])
        means /= means[:, :1].copy()
        found = {name: _jackknife(own) for name, own in self._estimates(means).items()}
        datasets: Datasets = {"frequency": self._welch.frequency, "members": self._equations.sizes}
        for name, axes in STEADY.axes.items():
            first = "pair" if name in ("covariance", "response") else "mode"
            quantity = Quantity(name, (first, *axes[1:]), *found[name])
            datasets |= stored_forms(quantity, self._modes)
        if not final:
            datasets["checkpoint/centre"] = self.centre
        status, reason = self._failure or ("not_converged", final and self._drift(found, len(sums)))
        return datasets, {"status": status, "shortfall": reason} if reason else {}

    def restore(self, checkpoint: Result) -> bool:
        """Take the centre of the stored sums, since the search on another machine may differ."""
        centre = checkpoint.datasets.get("checkpoint/centre", np.zeros(0))
        valid = centre.shape == self.centre.shape and centre.dtype == float
        self.centre = centre
        return valid and bool(np.isfinite(centre).all())

    def largest_batch(self, integrator: Any) -> int:
        fitting = _FLOATS_IN_A_BATCH // (integrator.floats + self.floats)
        return min(max(_SMALLEST_BATCH, integrator.batch), fitting)

    def result_floats(self, groups: int) -> int:
        return _COPIES_OF_SUMS * groups * self.columns

    def memory_advice(self) -> str:
        return f"Lower {option('steps')} or {option('threads')}, or keep fewer modes."

    def seconds(self, samples: int) -> float:
        return self._lagged.seconds(samples)

    def _measure(self, batch: Batch, parts: Datasets) -> Iterator[Floats]:
        """Run the batch and yield each x. Along the way, fill in all parts but `lagged`."""
        equations, (offsets, stride) = self._equations, self._lags
        origins, segments = np.zeros(2), 0
        distances: list[Floats] = []
        segment: list[Floats] = []
        for n, _ in enumerate(batch):
            if batch.blow_ups:
                return
            state, twins = batch.state[:, ::2], batch.state[:, 1::2]
            yield (x := state - self.centre[:, None])
            if n and (n - 1) % offsets[-1] + 1 == offsets[len(distances)]:
                distances.append((twins - state) / self._kick[:, None])
            if len(distances) == len(offsets):
                parts["response"] += self._kicked.rows(distances, batch.count)
            if n % offsets[-1] == 0:  # random signs part the effects of kicks to all modes at once
                distances = [batch.random.choice([-1.0, 1.0], x.shape)]
                twins[:] = state + self._kick[:, None] * distances[0]
            if n % stride == 0 and n <= self._last_origin:
                half, rate = int(2 * n > self._last_origin), equations.rate(state.copy())
                origins[half] += 1
                parts["mean"][:, half] += x[equations.first].T
                parts["square"][:, half] += equations.over_members(x * x).T
                parts["rate"] += rate[equations.first].T
                parts["work"] += equations.over_members(x * rate).T
            periods, place = divmod(n, len(self._marks))
            if (periods * self._period + self._marks[place]) % self._gap == 0:
                segment.append(x.T)
            if len(segment) == self._welch.length:
                self._add_segment(np.stack(segment, axis=2), parts)
                segment, segments = segment[len(segment) // 2 :], segments + 1
        parts["response"] /= parts["response"][:, :1].copy()
        parts["power"] /= segments
        parts["level"] /= segments
        for name in ("mean", "square", "rate", "work"):
            parts[name] /= origins.sum()

    def _add_segment(self, segment: Floats, parts: Datasets) -> None:
        """Add the power and the level of samples [realisation, member, t]."""
        parts["level"] += self._welch.level(segment[:, self._equations.first]) * self._has_mean
        spectra = self._welch.transform(segment).swapaxes(0, 1)
        if self._lagged.kind is complex:  # both members of a mode then hold its √2 û
            real = self._equations.first[self._equations.sizes == 2]
            spectra[real] = spectra[real + 1] = (spectra[real] + 1j * spectra[real + 1]) / 2**0.5
        parts["power"] += self._equations.over_members(np.abs(spectra) ** 2).swapaxes(0, 1)

    def _parts(self, rows: Floats) -> Datasets:
        return split_columns(rows, self._shapes)

    def _estimates(self, means: Floats) -> Datasets:
        """Each quantity from averaged rows. Its first axis is that of the rows."""
        equations, modes, parts = self._equations, self._modes, self._parts(means)
        first, a, b = equations.first, modes.pairs[:, 0], modes.pairs[:, -1]
        shift = parts["mean"].sum(axis=1) * self._has_mean
        mean = self.centre[first] + shift
        covariance, response = (
            self._lagged.on_pairs(parts[name], modes.pairs) for name in ("lagged", "response")
        )
        covariance -= (shift[:, a] * shift[:, b])[..., None]
        response *= (self._kick[first[a]] / self._kick[first[b]])[:, None]
        response[..., 0] = a == b
        equal_times = covariance[..., 0]

        def gain(linear: np.ndarray) -> Floats:
            """2 Re [A C]_aa, for a matrix A on the pairs."""
            terms = 2 * (linear * equal_times.conj()).real
            return np.array([np.bincount(a, row) for row in terms])

        variance, coupled = equal_times[:, modes.own_pairs].real, self._about(mean)
        constant = np.abs(self._welch.transform(np.ones(self._welch.length))) ** 2
        aliases = self._welch.aliases(equations.noise, variance)
        budget = (
            equations.noise + gain(coupled + self._moved - self._linear),
            gain(self._linear),
            2 * (parts["work"] - shift * parts["rate"]) - gain(coupled),
        )
        early = (self._last_origin // 2 // self._lags.stride + 1) / (
            self._last_origin // self._lags.stride + 1
        )
        halves = np.array([early - 1, early]) / (early * (1 - early) or math.inf)
        return {
            "mean": (mean + equations.origin[first, 0])[..., None].repeat(response.shape[2], 2),
            "covariance": covariance,
            "response": response,
            "power": parts["power"] - parts["level"][..., None] ** 2 * constant - aliases,
            **dict(zip(BUDGET, budget, strict=True)),
            "mean drift": halves @ parts["mean"] * self._has_mean,
            "variance drift": halves @ parts["square"],
        }

    def _about(self, mean: Floats) -> np.ndarray:
        """γ·m on the pairs that mix, for means [row, mode], from differences of the quadratic term.

        One probe serves a mode of every group that mixes, since the mean couples no two groups.
        """
        equations, modes = self._equations, self._modes
        first, a, b = equations.first, modes.pairs[:, 0], modes.pairs[:, -1]
        found = np.zeros((len(mean), len(a)), self._lagged.kind)
        state = mean.T.repeat(equations.sizes, axis=0)
        for group in modes.group_rows if self._has_mean.any() else ():
            for pairs in group.reshape(-1, group.shape[2]).T:
                probe, rows = np.zeros((len(state), 1)), first[a[pairs]]
                probe[first[b[pairs]], 0] = size = self._size[first[b[pairs]]]
                change = (equations.flow(state + probe) - equations.flow(state - probe)).T / 2
                found[:, pairs] = change[:, rows] / size
                if self._lagged.kind is complex:
                    both = equations.sizes[a[pairs]] == 2
                    found[:, pairs[both]] += 1j * change[:, rows[both] + 1] / size[both]
        return found

    def _drift(self, found: dict[str, tuple[Floats, Floats]], groups: int) -> str | None:
        """Which moment differs between the halves of the run, by more than chance and its error."""
        variance, error = (own[self._modes.own_pairs, 0].real for own in found["covariance"])
        sigmas = -stdtrit(groups - 1, _FALSE_ALARMS / (4 * len(variance)))
        for name, power, own in (("variance", 2, error), ("mean", 1, found["mean"][1][:, 0])):
            change, noise = found[f"{name} drift"]
            small = _SMALL_DRIFT * np.abs(variance) ** (power / 2) + self._rest**power
            excess = np.abs(change) / np.max([sigmas * noise, own, small], axis=0)
            if excess[a := int(excess.argmax())] > 1:
                return (
                    f"The {name} of {self._equations.name(self._equations.first[a])} still drifts: "
                    f"it changes by {change[a]:.2g} ± {noise[a]:.1g} between the halves of the "
                    f"run. If the model is only slow to settle, raise {option('duration')}."
                )
        return None


def _jackknife(values: Floats) -> tuple[Floats, Floats]:
    """The value from all groups, which comes first, and its error from those that leave one out."""
    return values[0].copy(), np.sqrt(len(values) - 2) * values[1:].std(axis=0)
