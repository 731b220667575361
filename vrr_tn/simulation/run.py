"""`simulate`: check the settings, run the ensemble, and save it as it goes."""

import json
import logging
import os
from collections.abc import Callable, Sized
from typing import Any, NamedTuple, Unpack

from threadpoolctl import threadpool_limits

from vrr_tn import limits, reports
from vrr_tn.errors import InputError, printable, real_number, suggests_keywords, whole_number
from vrr_tn.keywords import option, resume_options
from vrr_tn.models.base import Evolution, Model
from vrr_tn.models.inputs import LEAST_POSITIVE
from vrr_tn.models.select import ModelOptions, ModelSource, select_model
from vrr_tn.models.shipped import is_cluster
from vrr_tn.models.triangles import Triangles
from vrr_tn.results.checkpoint import Output
from vrr_tn.results.describe import model_settings
from vrr_tn.results.result import Result
from vrr_tn.runtime.bar import progress_bar
from vrr_tn.runtime.resources import thread_count
from vrr_tn.runtime.workers import Scheduler, Workers, open_workers
from vrr_tn.simulation.bodies import stand_in_note
from vrr_tn.simulation.clock import set_clock
from vrr_tn.simulation.dynamics import Dynamics, build_dynamics, select_method
from vrr_tn.simulation.ensemble import Ensemble, run_batch
from vrr_tn.simulation.estimators import Estimators
from vrr_tn.simulation.pace import Pace
from vrr_tn.simulation.tally import Tally
from vrr_tn.simulation.transient import TransientTally, prepare, run_transient_batch
from vrr_tn.simulation.triangles import measurable_triangles
from vrr_tn.symmetry.species import Species

log = logging.getLogger("vrr_tn")

#: The default gives errors of about 1%. More than the most is a typing slip.
REALISATIONS, MOST_REALISATIONS = 4_000, 10**9
#: With species, the default is as many hundreds as fit in about so many seconds on one core.
_DEFAULT_SECONDS, _ROUND_NUMBER = 30, 100
#: With fewer, an error bar is itself uncertain by more than a sixth.
_FEW_REALISATIONS = 20
#: An invariant that moves by this share shows that the time step is too long.
_LARGE_DRIFT = 0.05
#: Wide enough for any unit of time.
_TMAX_RANGE = (1e-30, 1e30)


@suggests_keywords
def simulate(
    model: ModelSource = "vrr",
    *,
    method: str | None = None,
    particles: int | None = None,
    realisations: int | None = None,
    steps: int = 20,
    tmax: float = 1.0,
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
        The size of the ensemble. The default is 4,000. For a model with species it is as many as
        take about half a minute, and at least 100.
    steps, tmax
        Results are given at `steps` + 1 lags, from 0 to `tmax`.
    triangles
        Triples of modes, such as [(2, 3, 2)], whose skewness to measure.
    seed
        The same seed gives the same result, on any `threads` or `scheduler`.
    dt
        The longest step of the integrator. The default is set by the model.
    duration
        In equilibrium, the length of a realisation. The default is 2 `tmax`.
    threads, scheduler, out, resume, overwrite, progress
        As for `solve`.

    Returns
    -------
    Result
        Its errors are standard errors. Its status is "complete", or "diverged" if a realisation
        blew up. Out of equilibrium, the attributes `blown_up` and `first_blow_up` then say how
        many did, and when.

    Examples
    --------
    >>> bodies = vrr_tn.simulate(lmax=3, particles=50, realisations=40, steps=4, seed=1)
    >>> bodies.status, bodies.correlation_error().shape
    ('complete', (3, 5))
    """
    if realisations is not None:
        realisations = whole_number(option("realisations"), realisations, 2, MOST_REALISATIONS)
    steps = whole_number(option("steps"), steps, 1, limits.STEPS)
    tmax = real_number(option("tmax"), tmax, *_TMAX_RANGE)
    seed = whole_number(option("seed"), seed, 0, 2**63 - 1)
    with progress_bar("Preparing", progress):
        chosen = select_model(model, model_options)
        how = select_method(chosen, method, particles)
        here = thread_count(threads) if scheduler is None else 0
        asked = _Asked(chosen, how, realisations, steps, tmax, seed, dt, here)
        tally: Tally | TransientTally
        if evolution := chosen.evolution():
            _refuse_for_transients(triangles, duration)
            tally, seconds = _out_of_equilibrium(asked, evolution), None
        else:
            tally, seconds = _in_equilibrium(asked, triangles, duration)
        output = Output(out, tally.settings, resume=resume, overwrite=overwrite)
        result = output.previous
        final = ("complete", "diverged") if evolution else ("complete",)  # it keeps its blow-ups
        if result is None or result.status not in final:
            if result is not None:
                tally.restore(result)
                total = tally.ensemble.realisations
                log.info("Resuming after %d of %d realisations.", tally.done, total)
            # The last digits of the bootstrap's matrix products could depend on BLAS's threads.
            with open_workers(threads, scheduler) as workers, threadpool_limits(1):
                tally.ensemble.check_workers(workers)
                _announce(tally, seconds and seconds / workers.count)
                result = _run(tally, workers, output)
    if isinstance(tally, Tally):
        _warn(result, tally.ensemble.dynamics)
    else:
        _warn_of_blow_ups(result, tally.ensemble.realisations)
    return result


class _Asked(NamedTuple):
    """`how` is the method and its settings. `threads` are those on this machine."""

    model: Model
    how: dict[str, Any]
    realisations: int | None
    steps: int
    tmax: float
    seed: int
    dt: float | None
    threads: int


def _in_equilibrium(
    asked: _Asked, triangles: Triangles | None, duration: float | None
) -> tuple[Tally, float]:
    """An empty tally, and the seconds that each realisation will take."""
    model, how, realisations, steps, tmax, seed, dt, threads = asked
    triads = measurable_triangles(model, triangles, how["method"])
    dynamics = build_dynamics(model, how)
    clock = set_clock(dynamics, tmax, steps, dt, duration)
    estimators = Estimators(
        model, steps, triads, dynamics.test_particles, reversible=dynamics.reversible
    )
    seconds = dynamics.seconds(clock.intervals * clock.substeps, clock.intervals + 1)
    seconds += estimators.seconds(clock.intervals + 1)
    realisations = realisations or _default_realisations(model, seconds)
    ensemble = Ensemble(dynamics, estimators, clock, realisations, seed)
    ensemble.check_memory(threads)
    settings = {
        "kind": "simulation",
        **model_settings(model),
        **how,
        "realisations": realisations,
        "steps": steps,
        "tmax": tmax,
        "triangles": json.dumps([[str(model.symmetry.labels[a]) for a in row] for row in triads]),
        "seed": seed,
        "dt": clock.dt,
        "duration": tmax * clock.intervals / steps,
    }
    return Tally(ensemble, model, settings), seconds


def _out_of_equilibrium(asked: _Asked, evolution: Evolution) -> TransientTally:
    dt = None if asked.dt is None else real_number(option("dt"), asked.dt, LEAST_POSITIVE)
    size: dict[str, Any] = {
        "realisations": asked.realisations or REALISATIONS,
        "steps": asked.steps,
        "tmax": asked.tmax,
        "seed": asked.seed,
    }
    with threadpool_limits(1):
        transient = prepare(asked.model, evolution, **size, dt=dt, threads=asked.threads)
    stated = {"kind": "simulation", "scheme": "two_time", **model_settings(asked.model)}
    stated |= {**asked.how, **size, "dt": transient.clock.dt}
    return TransientTally(transient, asked.model, stated)


def _refuse_for_transients(triangles: Any, duration: float | None) -> None:
    if duration is not None:
        raise InputError(
            f"{option('duration')} is for models in equilibrium. This one has an initial state, "
            f"so each realisation runs from 0 to {option('tmax')}. Leave the option out."
        )
    if triangles is not None and (not isinstance(triangles, Sized) or len(triangles)):
        raise InputError(
            f"{option('triangles')} is for models in equilibrium, and this one has an initial "
            "state. Leave the option out."
        )


def _warn_of_blow_ups(result: Result, total: int) -> None:
    found = result.attributes
    if "first_blow_up" in found:
        log.error(
            "%d of %d realisations blew up, the first at t = %.4g. The mean and the covariance "
            f"are NaN from then on. If a {option('dt')} well below %.3g leaves that time as it "
            f"is, the model itself blows up: lower {option('tmax')}.",
            *(found.get("blown_up", 1), total, found["first_blow_up"], found["dt"]),
        )
    _warn_if_few(total)


def _default_realisations(model: Model, seconds: float) -> int:
    if not isinstance(model.symmetry, Species):
        return REALISATIONS
    hundreds = int(_DEFAULT_SECONDS / seconds / _ROUND_NUMBER)
    return min(max(1, hundreds) * _ROUND_NUMBER, REALISATIONS)


def _announce(tally: Tally | TransientTally, seconds: float | None) -> None:
    """`seconds` is the time that each realisation adds."""
    model, total, clock = tally.model, tally.ensemble.realisations, tally.ensemble.clock
    steps, step = clock.intervals * clock.substeps, f"{clock.dt:.3g}"
    step += f" {printable(unit)}" if (unit := tally.settings.get("time_unit")) else ""
    text = f"Simulating {total} realisations, each for {steps} steps of {step}."
    if seconds and isinstance(model.symmetry, Species):  # their cost varies more than one expects
        text += f" That takes roughly {reports.duration(seconds * (total - tally.done), digits=1)}."
    log.info("%s", text)
    if is_cluster(model) and (note := stand_in_note(model, tally.settings)):
        log.warning("Note: %s", note)


def _run(tally: Tally | TransientTally, workers: Workers, output: Output) -> Result:
    ensemble = tally.ensemble
    batch: Callable[..., Any] = run_batch if isinstance(tally, Tally) else run_transient_batch
    total, before, status = ensemble.realisations, tally.done, "complete"
    pace = Pace(total, workers.count)
    try:
        if output.due():
            output.save(tally.result("running"))
        for answer in workers.map(batch, ensemble, range(before, total, ensemble.batch)):
            if answer is None:
                status = "diverged"
                break
            tally.add(*answer)
            if output.due():
                output.save(tally.result("running"))
            pace.show(tally.done)
        result = tally.result(status)
    except KeyboardInterrupt:
        if output.path is not None:
            output.save(tally.result("running"))
            text = "Saved %d of %d realisations. To continue, add: %s"
            log.warning(text, tally.done, total, resume_options(output.path))
        raise
    output.save(result)
    return result


def _warn(result: Result, dynamics: Dynamics) -> None:
    found = result.attributes
    if result.status == "diverged":
        log.error(f"A realisation diverged. Give a {option('dt')} well below %.3g.", found["dt"])
        return
    for name in dynamics.drifts:
        if not found[name] < _LARGE_DRIFT:
            text = f"Warning: the %s reached %.2g. Give a {option('dt')} below %.3g."
            log.warning(text, name.replace("_", " "), found[name], found["dt"])
    _warn_if_few(found["realisations"])


def _warn_if_few(realisations: int) -> None:
    if realisations < _FEW_REALISATIONS:
        log.warning("Warning: errors from %d realisations are rough.", realisations)
