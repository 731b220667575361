"""`simulate`: check the options, set up an ensemble, run it, and save it as it goes."""

import logging
import math
import os
import time
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from vrr_tn import limits, reports
from vrr_tn.errors import (
    InputError,
    choice,
    printable,
    real_number,
    suggests_keywords,
    true_or_false,
    whole_number,
)
from vrr_tn.keywords import option, resume_options, times_option
from vrr_tn.models.base import Model
from vrr_tn.models.inputs import LEAST_POSITIVE
from vrr_tn.models.select import ModelOptions, ModelSource, select_model
from vrr_tn.models.shipped import follows_couplings, follows_spectrum, is_cluster
from vrr_tn.models.sphere import SphereModel
from vrr_tn.models.triangles import Triangles
from vrr_tn.results.checkpoint import Output, peek
from vrr_tn.results.result import Result
from vrr_tn.runtime.bar import has_bar, progress_bar, show_stage
from vrr_tn.runtime.blas import one_blas_thread
from vrr_tn.runtime.resources import thread_count
from vrr_tn.runtime.workers import Scheduler, Workers, open_workers
from vrr_tn.simulation.accuracy import GrowingTally, largest_error
from vrr_tn.simulation.ensemble import REALISATIONS, Ensemble, Request, Tally, run_batch
from vrr_tn.simulation.equilibrium import equilibrium_ensemble
from vrr_tn.simulation.nbody.integrator import particle_settings, stand_in_note
from vrr_tn.simulation.steady import steady_ensemble, warn_of_noisy_response
from vrr_tn.simulation.transient import transient_ensemble
from vrr_tn.symmetry.species import Species
from vrr_tn.time.spacing import SPACINGS
from vrr_tn.units import in_time_unit

log = logging.getLogger("vrr_tn")

#: More is a typing error.
_MOST_REALISATIONS = 10**9
#: With fewer, an error bar is itself uncertain by more than a sixth.
_FEW_REALISATIONS = 20
#: A conserved quantity that changes by this fraction shows that the time step is too long.
_LARGE_DRIFT = 0.05
#: Wide enough for any unit of time.
_TMAX_RANGE = (1e-30, 1e30)
#: Few enough lines for a log file, and enough to see that the run is alive.
_SECONDS_BETWEEN_REPORTS = 2
#: An accuracy that takes longer gets a warning, since a short number may hide a long run.
_LONG_SECONDS = 600
#: As for `solve`.
_ACCURACY_RANGE = (1e-10, 1)


@suggests_keywords
def simulate(
    model: ModelSource = "vrr",
    *,
    method: str | None = None,
    particles: int | None = None,
    realisations: int | None = None,
    accuracy: float | None = None,
    steps: int = 20,
    tmax: float = 1.0,
    times: str = "even",
    steady: bool = False,
    triangles: Triangles | None = (),
    seed: int = 0,
    dt: float | None = None,
    duration: float | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    resume: bool = False,
    overwrite: bool = False,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **model_options: Unpack[ModelOptions],
) -> Result:
    """Measure C(t) in an ensemble of simulations, as `vrr-tn simulate` does.

    A model with an initial state gives its mean and its covariance over two times instead.
    Times are in the model's unit: the coherence time Tc for VRR, and Myr for a cluster.
    An interrupt stops the run. If `out` is given, the run is saved there first.

    Parameters
    ----------
    model, lmax, lint, kmax, nu, coupling, length, amplitude, initial, project
        The model, as for `solve`. N bodies have no cut, so `lmax` is only the last l measured.
    method
        "nbody", the default on the sphere and for clusters, or "modes" for the mode equations.
    particles
        The number of bodies. The default is 1,000, or a cluster's stars if they are few enough.
    realisations
        The size of the ensemble. The default is 4,000. For a model with species in equilibrium,
        and with `steady`, it is as many as take about half a minute, and at least 100.
    accuracy
        Add realisations until the largest standard error is below this: in C(t)/C(0), or out of
        equilibrium relative to each mode's size. `realisations` is then the most that may run.
        With `resume`, a finished run goes on to a finer accuracy.
    steps, tmax
        Results are given at `steps` + 1 lags, from 0 to `tmax`.
    times
        "even", or "log" for lags whose spacing grows with t. The first spacing then resolves the
        fastest mode, and is at most `tmax`/`steps`.
    steady
        For a model with an initial state: discard the start, and measure the steady state. That
        gives the mean, the covariance and the response over lags, the spectrum and the budget.
    triangles
        Triples of modes, such as [(2, 3, 2)], whose skewness to measure.
    seed
        The same seed gives the same result, on any `threads` or `scheduler`.
    dt
        The longest step of the integrator. The default is set by the model.
    duration
        In equilibrium, the length of a realisation. The default is 2 `tmax`. With `steady`, the
        length that is measured. At least half as much is discarded, and the model sets the default.
    threads, scheduler, out, resume, overwrite, progress
        As for `solve`.

    Returns
    -------
    Result
        Its errors are standard errors. Its status is "complete", or "diverged" if a realisation
        blew up. Out of equilibrium, the attributes `blown_up` and `first_blow_up` then say how
        many did, and when. With `steady`, it is "not_converged" if the moments keep drifting, and
        the attribute `shortfall` gives the reason.

    Examples
    --------
    >>> bodies = vrr_tn.simulate(lmax=3, particles=50, realisations=40, steps=4, seed=1)
    >>> bodies.status, bodies.correlation_error().shape
    ('complete', (3, 5))
    """
    if realisations is not None:
        realisations = whole_number(option("realisations"), realisations, 2, _MOST_REALISATIONS)
    limit = realisations or _MOST_REALISATIONS
    if accuracy is not None:
        accuracy = real_number(option("accuracy"), accuracy, *_ACCURACY_RANGE)
        realisations = REALISATIONS  # for which the batches and the memory are laid out
    steps = whole_number(option("steps"), steps, 1, limits.STEPS)
    times = choice(times_option(), times, SPACINGS)
    steady = true_or_false(option("steady"), steady)
    seed = whole_number(option("seed"), seed, 0, 2**63 - 1)
    dt = None if dt is None else real_number(option("dt"), dt, LEAST_POSITIVE)
    duration = None if duration is None else real_number(option("duration"), duration)
    # The last digits of a matrix product could depend on BLAS's threads.
    with progress_bar("Preparing", progress), one_blas_thread():
        chosen = select_model(model, model_options)
        tmax = real_number(option("tmax"), in_time_unit(option("tmax"), tmax, chosen), *_TMAX_RANGE)
        how = _method_settings(chosen, method, particles)
        local = thread_count(threads) if scheduler is None else 0
        request = Request(
            chosen, how, realisations, steps, tmax, times, triangles, seed, dt, duration, local
        )
        set_up = transient_ensemble if chosen.evolution() else equilibrium_ensemble
        ensemble = (steady_ensemble if steady else set_up)(request)
        if accuracy is None:
            tally = Tally(ensemble, request)
        else:
            ensemble = replace(ensemble, realisations=limit, grows=True)
            tally = GrowingTally(ensemble, request, accuracy)
        output = _output(tally, out, resume=resume, overwrite=overwrite)
        if (result := _resume(tally, output.previous)) is None and ensemble.hopeless:
            output.save(result := tally.result("diverged"))
        elif result is None:
            with open_workers(threads, scheduler) as workers:
                ensemble.check_workers(workers)
                _announce(tally, workers.count)
                result = _run(tally, workers, output)
    _warn(result, ensemble)
    if steady and result.status == "complete":
        warn_of_noisy_response(result)
    if accuracy and result.status == "complete":
        _warn_if_short(result, accuracy)
    return result


def _output(
    tally: Tally, out: str | os.PathLike[str] | None, *, resume: bool, overwrite: bool
) -> Output:
    """The run's file. One that was made with an accuracy may go on with another, or further."""
    settings, held = {"accuracy": None} | tally.settings, peek(out) if resume else None
    if tally.ensemble.grows:
        del settings["realisations"]
        if held is not None and "accuracy" in held.attributes:
            del settings["accuracy"]
    return Output(out, settings, resume=resume, overwrite=overwrite, held=held)


def _resume(tally: Tally, previous: Result | None) -> Result | None:
    """Return `previous` if it is the answer, and else start the tally from it."""
    if previous is None or previous.status in ("diverged", "not_converged"):
        return previous
    if previous.status == "complete" and not tally.ensemble.grows:
        return previous
    tally.restore(previous)
    if tally.finished and previous.status == "complete":
        return previous
    log.info("Resuming after %d of %s realisations.", tally.done, _total(tally))
    return None


def _total(tally: Tally) -> str:
    return "about " * tally.ensemble.grows + str(tally.expected)


def _run(tally: Tally, workers: Workers, output: Output) -> Result:
    """Run the remaining batches, with checkpoints."""
    ensemble, report = tally.ensemble, _ProgressReport(tally.expected, workers.count)
    firsts = range(tally.done, ensemble.realisations, ensemble.batch_size)
    forecast = False
    try:
        if output.due():
            output.save(tally.result("running"))
        for batch in () if tally.finished else workers.map(run_batch, ensemble, firsts):
            if batch is None:
                break
            tally.add(batch)
            if output.due():
                output.save(tally.result("running"))
            report.total = tally.done if tally.finished else tally.expected
            report.show(tally.done)
            if tally.finished:
                break
            if isinstance(tally, GrowingTally) and not forecast:
                forecast = _forecast(tally, report.pace)
        complete = tally.finished and tally.first_blow_up == math.inf
        result = tally.result("complete" if complete else "diverged")
    except KeyboardInterrupt:
        if output.path is not None:
            output.save(tally.result("running"))
            text = "Saved %d of %s realisations. To continue, add: %s"
            log.warning(text, tally.done, _total(tally), resume_options(output.path))
        raise
    output.save(result)
    return result


def _method_settings(model: Model, method: str | None, particles: int | None) -> dict[str, Any]:
    """The settings `method` and, for N bodies, how many there are."""
    obstacle = _why_no_particles(model)
    if method is None:
        wanted = particles is not None and (isinstance(model, SphereModel) or is_cluster(model))
        method = "nbody" if wanted or not obstacle else "modes"
    method = choice(option("method"), str(method).replace("-", ""), ["nbody", "modes"])
    if method == "modes":
        if particles is not None:
            raise InputError(
                f"{option('particles')} is no option of {option('method', 'modes')}. Leave it out."
            )
        return {"method": method}
    if model.evolution():
        raise InputError(
            f"{option('method', 'nbody')} and {option('particles')} are for models in "
            f"equilibrium, and this one has an initial state. Use {option('method', 'modes')}."
        )
    if obstacle:
        raise InputError(
            f"{option('method', 'nbody')} needs a model on the sphere or a cluster, with no "
            "damping and with the couplings that its spectrum or its orbits give. This one "
            f"{obstacle}. Use {option('method', 'modes')}."
        )
    return {"method": method, **particle_settings(model, particles)}


def _why_no_particles(model: Model) -> str | None:
    if not (isinstance(model, SphereModel) or is_cluster(model)):
        return "has no spectrum"
    if model.evolution():
        return "has an initial state"
    if np.any(model.damping()):
        return "is damped"
    if model.wave_terms() is not None:
        return "has waves"
    follows = (
        follows_spectrum(model) if isinstance(model, SphereModel) else follows_couplings(model)
    )
    return None if follows else "has other couplings"


def _announce(tally: Tally, threads: int) -> None:
    model, ensemble = tally.model, tally.ensemble
    total, steps = ensemble.realisations, ensemble.sampling.time_steps
    step = "at most " * bool(ensemble.sampling.shares) + f"{ensemble.sampling.dt:.3g}"
    step += f" {printable(unit)}" if (unit := tally.settings.get("time_unit")) else ""
    if discarded := tally.settings.get("discarded"):
        log.info(
            "The start is forgotten by t = %.3g. Each realisation discards that time.", discarded
        )
    text = f"Simulating {total} realisations, each for {steps} steps of {step}."
    if isinstance(tally, GrowingTally):
        aim = f"until the standard errors are below {tally.accuracy:g}"
        text = f"Simulating {aim}. Each realisation takes {steps} steps of {step}."
    elif discarded or isinstance(model.symmetry, Species):  # their cost is hard to guess
        seconds = ensemble.seconds / threads * (total - tally.done)
        text += f" That takes roughly {reports.duration(seconds, digits=1)}."
    log.info("%s", text)
    if is_cluster(model) and (note := stand_in_note(model, tally.settings)):
        log.warning("Note: %s", note)


def _forecast(tally: GrowingTally, pace: float | None) -> bool:
    """Say what the accuracy takes, at `pace` seconds a realisation. False if that is not known."""
    if pace is None or (needed := tally.needed) is None:
        return False
    seconds, limit = pace * max(0, needed - tally.done), tally.ensemble.realisations
    text = (
        f"{option('accuracy', tally.accuracy)} needs about {float(f'{needed:.2g}'):,.0f} "
        f"realisations, which take roughly {reports.duration(seconds, digits=1)}."
    )
    if needed > limit:
        text += f" The run stops at {limit:,}."
    if pace * (tally.expected - tally.done) > _LONG_SECONDS:
        log.warning("Warning: %s Ten times the error takes a hundredth of the time.", text)
    else:
        log.info("%s", text)
    return True


class _ProgressReport:
    """Shows how far an ensemble has come, and the time that is left.

    Batches end in waves, one for each thread. The first wave compiles, so it is not timed.
    """

    def __init__(self, total: int, threads: int) -> None:
        self.total, self._threads, self._batches = total, threads, 0
        self.pace: float | None = None  # seconds for a realisation
        self._reported = time.monotonic()
        self._warm: tuple[float, int] | None = None  # the time and the count after the first wave

    def show(self, done: int) -> None:
        """Report the realisations that are `done`, after each batch."""
        self._batches += 1
        if self._batches % self._threads and done < self.total:
            return
        now, left = time.monotonic(), ""
        if self._warm is None:
            self._warm = now, done
        else:
            since, before = self._warm
            self.pace = (now - since) / (done - before)
            left = f", about {reports.duration(self.pace * (self.total - done))} to go"
        text = f"{done} of {self.total} realisations{left}"
        show_stage("Simulating", done / self.total, text)
        if not has_bar() and now > self._reported + _SECONDS_BETWEEN_REPORTS:
            self._reported = now
            log.info("%s", text)


def _warn_if_short(result: Result, accuracy: float) -> None:
    if (error := largest_error(result.datasets)) >= accuracy:
        log.warning(
            f"Warning: stopped short of {option('accuracy', accuracy)}. After %d realisations the "
            f"largest standard error is %.2g. Raise {option('realisations')}, or leave it out.",
            *(result.attributes["realisations"], error),
        )


def _warn(result: Result, ensemble: Ensemble) -> None:
    """Report blow-ups, a time step that is too long, and an ensemble that is too small."""
    found = result.attributes
    total = found["realisations"]
    if "shortfall" in found:
        log.error("Found no steady state. %s", found["shortfall"])
        return
    if "first_blow_up" in found:
        log.error(
            "%d of %d realisations blew up, the first at t = %.4g. The mean and the covariance "
            f"are NaN from then on. If a {option('dt')} well below %.3g leaves that time as it "
            f"is, the model itself blows up: lower {option('tmax')}.",
            *(found.get("blown_up", 1), total, found["first_blow_up"], found["dt"]),
        )
    elif result.status == "diverged":
        text = f"A realisation diverged. Give a {option('dt')} well below %.3g."
        text += " If that does not help, there is no steady state." * ("discarded" in found)
        log.error(text, found["dt"])
        return
    else:
        for name in ensemble.integrator.drift_names:
            if not found.get(name, 0) < _LARGE_DRIFT:
                text = f"Warning: the %s reached %.2g. Give a {option('dt')} below %.3g."
                log.warning(text, name.replace("_", " "), found[name], found["dt"])
    if total < _FEW_REALISATIONS:
        log.warning("Warning: errors from %d realisations are rough.", total)
