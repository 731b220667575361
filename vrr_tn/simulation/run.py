"""`simulate`: check the settings, run the ensemble, and save it as it goes."""

import json
import logging
import os
from collections.abc import Callable, Sequence, Sized
from typing import Any

from threadpoolctl import threadpool_limits

from vrr_tn import limits
from vrr_tn.errors import InputError, printable, real_number, whole_number
from vrr_tn.keywords import option, resume_options
from vrr_tn.models.base import Model
from vrr_tn.models.select import ModelSource, select_model
from vrr_tn.models.shipped import is_cluster
from vrr_tn.results.checkpoint import Output
from vrr_tn.results.describe import model_settings
from vrr_tn.results.result import Mode, Result
from vrr_tn.runtime.workers import Workers, open_workers, thread_count
from vrr_tn.simulation.bodies import stand_in_note
from vrr_tn.simulation.clock import set_clock
from vrr_tn.simulation.dynamics import Dynamics, build_dynamics, select_method
from vrr_tn.simulation.ensemble import Ensemble, run_batch
from vrr_tn.simulation.estimators import Estimators
from vrr_tn.simulation.pace import Pace, rough_time
from vrr_tn.simulation.tally import Tally
from vrr_tn.simulation.transient import TransientTally, prepare, run_transient_batch
from vrr_tn.simulation.triangles import measurable_triangles
from vrr_tn.symmetry.species import Species

log = logging.getLogger("vrr_tn")

REALISATIONS, MOST_REALISATIONS = 4_000, 10**9
#: With species, the default is as many hundreds as fit in about so many seconds on one core.
_DEFAULT_SECONDS, _ROUND_NUMBER = 30, 100
_FEW_REALISATIONS = 20
_LARGE_DRIFT = 0.05


def simulate(
    model: ModelSource = "vrr",
    *,
    method: str | None = None,
    particles: int | None = None,
    realisations: int | None = None,
    steps: int = 20,
    tmax: float = 1.0,
    triangles: Sequence[Sequence[Mode]] = (),
    seed: int = 0,
    dt: float | None = None,
    duration: float | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    out: str | os.PathLike[str] | None = None,
    **model_options: Any,
) -> Result:
    """Measure C(t), and the skewness of `triangles`, in an ensemble of simulations.

    `method` is "nbody" (the default on the sphere and for clusters) or "modes". `particles` is
    1,000 by default, or a cluster's stars if they are few enough. `realisations` is 4,000 by
    default; for a model with species, as many as take about half a minute, and at least 100.

    Results are given at `steps` + 1 lags from 0 to `tmax`. Each realisation lasts for `duration`
    (default: 2 tmax), in time steps of at most `dt` (default: set by the model). The same `seed`
    gives the same result on any `threads` or `scheduler`. Nothing is written unless `out` is given.

    The result's status is "complete", or "diverged" if `dt` was too long.

    A model with an initial state gives its mean and its covariance over two times instead. Each
    realisation then runs from 0 to `tmax`. If any blows up, the status is "diverged", and the
    attributes `blown_up` and `first_blow_up` say how many did and when.
    """
    triangles = model_options.pop("triangle", triangles)  # as the command line spells it
    chosen = select_model(model, model_options)
    how = select_method(chosen, method, particles)
    if realisations is not None:
        realisations = whole_number(option("realisations"), realisations, 2, MOST_REALISATIONS)
    steps = whole_number(option("steps"), steps, 1, limits.STEPS)
    tmax = real_number(option("tmax"), tmax, 1e-30, 1e30)
    seed = whole_number(option("seed"), seed, 0, 2**63 - 1)
    if evolution := chosen.evolution():
        _refuse_for_transients(triangles, duration)
        dt = None if dt is None else real_number(option("dt"), dt, 1e-100)
        here = thread_count(threads) if scheduler is None else 0
        size: dict[str, Any] = {
            "realisations": realisations or REALISATIONS,
            "steps": steps,
            "tmax": tmax,
            "seed": seed,
        }
        with threadpool_limits(1):
            transient = prepare(chosen, evolution, **size, dt=dt, threads=here)
        stated = {"kind": "simulation", "scheme": "two_time", **model_settings(chosen), **how}
        stated |= {**size, "dt": transient.clock.dt}
        output = Output(out, stated, resume=resume, overwrite=overwrite)
        return _follow(TransientTally(transient, chosen, stated), output, threads, scheduler)
    triads = measurable_triangles(chosen, triangles, how["method"])
    dynamics = build_dynamics(chosen, how)
    clock = set_clock(dynamics, tmax, steps, dt, duration)
    estimators = Estimators(
        chosen, steps, triads, dynamics.test_particles, reversible=dynamics.reversible
    )
    seconds = dynamics.seconds(clock.intervals * clock.substeps, clock.intervals + 1)
    seconds += estimators.seconds(clock.intervals + 1)
    realisations = realisations or _default_realisations(chosen, seconds)
    ensemble = Ensemble(dynamics, estimators, clock, realisations, seed)
    ensemble.check_memory(thread_count(threads) if scheduler is None else 0)
    settings = {
        "kind": "simulation",
        **model_settings(chosen),
        **how,
        "realisations": realisations,
        "steps": steps,
        "tmax": tmax,
        "triangles": json.dumps([[str(chosen.symmetry.labels[a]) for a in row] for row in triads]),
        "seed": seed,
        "dt": clock.dt,
        "duration": tmax * clock.intervals / steps,
    }
    output = Output(out, settings, resume=resume, overwrite=overwrite)
    if output.previous is not None and output.previous.status == "complete":
        return output.previous
    tally = Tally(ensemble, chosen, settings)
    if output.previous is not None:
        tally.restore(output.previous)
        log.info("Resuming after %d of %d realisations.", tally.done, realisations)
    # The last digits of the bootstrap's matrix products could depend on the threads of BLAS.
    with open_workers(threads, scheduler) as workers, threadpool_limits(1):
        ensemble.check_workers(workers)
        _announce(tally, seconds / workers.count)
        result = _run(tally, run_batch, workers, output)
    _warn(result, dynamics)
    return result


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


def _follow(tally: TransientTally, output: Output, threads: int | None, scheduler: Any) -> Result:
    """Run an ensemble out of equilibrium, or what is left of it."""
    result, total = output.previous, tally.ensemble.realisations
    if result is None or result.status == "running":
        if result is not None:
            tally.restore(result)
            log.info("Resuming after %d of %d realisations.", tally.done, total)
        with open_workers(threads, scheduler) as workers, threadpool_limits(1):
            tally.ensemble.check_workers(workers)
            _announce(tally, None)
            result = _run(tally, run_transient_batch, workers, output)
    found = result.attributes
    if "first_blow_up" in found:
        log.error(
            "%d of %d realisations blew up, the first at t = %.4g. The mean and the covariance "
            f"are NaN from then on. If a {option('dt')} well below %.3g leaves that time as it "
            f"is, the model itself blows up: lower {option('tmax')}.",
            *(found.get("blown_up", 1), total, found["first_blow_up"], found["dt"]),
        )
    _warn_if_few(total)
    return result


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
        text += f" That takes roughly {rough_time(seconds * (total - tally.done))}."
    log.info("%s", text)
    if is_cluster(model) and (note := stand_in_note(model, tally.settings)):
        log.warning("Note: %s", note)


def _run(
    tally: Tally | TransientTally, batch: Callable[..., Any], workers: Workers, output: Output
) -> Result:
    ensemble = tally.ensemble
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
