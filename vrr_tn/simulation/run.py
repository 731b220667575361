"""`simulate`: check the settings, run the ensemble, and save it as it goes."""

import json
import logging
import os
from collections.abc import Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from vrr_tn import limits
from vrr_tn.errors import real_number, whole_number
from vrr_tn.models.select import ModelSource, select_model
from vrr_tn.results.checkpoint import Output
from vrr_tn.results.describe import model_settings
from vrr_tn.results.result import Mode, Result
from vrr_tn.runtime.workers import Workers, open_workers, thread_count
from vrr_tn.simulation.clock import set_clock
from vrr_tn.simulation.dynamics import Dynamics, build_dynamics, select_method
from vrr_tn.simulation.ensemble import Ensemble, run_batch
from vrr_tn.simulation.estimators import Estimators
from vrr_tn.simulation.pace import Pace
from vrr_tn.simulation.tally import Tally
from vrr_tn.simulation.triangles import measurable_triangles

log = logging.getLogger("vrr_tn")

MOST_REALISATIONS = 10**9
_FEW_REALISATIONS = 20
_LARGE_DRIFT = 0.05


def simulate(
    model: ModelSource = "vrr",
    *,
    method: str | None = None,
    particles: int | None = None,
    realisations: int = 4_000,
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

    `method` is "nbody" (the default on the sphere, with 1,000 `particles`) or "modes". Results
    are given at `steps` + 1 lags from 0 to `tmax`. Each realisation lasts for `duration` (default:
    2 tmax), in time steps of at most `dt` (default: set by the model). The same `seed` gives the
    same result on any `threads` or `scheduler`. Nothing is written unless `out` is given.

    The result's status is "complete", or "diverged" if `dt` was too long.
    """
    triangles = model_options.pop("triangle", triangles)  # as the command line spells it
    chosen = select_model(model, model_options)
    how = select_method(chosen, method, particles)
    realisations = whole_number("--realisations", realisations, 2, MOST_REALISATIONS)
    steps = whole_number("--steps", steps, 1, limits.STEPS)
    tmax = real_number("--tmax", tmax, 1e-30, 1e30)
    seed = whole_number("--seed", seed, 0, 2**63 - 1)
    triads = measurable_triangles(chosen, triangles, how["method"])
    dynamics = build_dynamics(chosen, how)
    clock = set_clock(dynamics, tmax, steps, dt, duration)
    ensemble = Ensemble(dynamics, Estimators(chosen, steps, triads), clock, realisations, seed)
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
        result = _run(tally, workers, output)
    _warn(result, dynamics)
    return result


def _run(tally: Tally, workers: Workers, output: Output) -> Result:
    ensemble, clock = tally.ensemble, tally.ensemble.clock
    total, before, status = ensemble.realisations, tally.done, "complete"
    text = "Simulating %d realisations, each for %d steps of %.3g."
    log.info(text, total, clock.intervals * clock.substeps, clock.dt)
    pace = Pace(total, workers.count)
    try:
        if output.due():
            output.save(tally.result("running"))
        for answer in workers.map(run_batch, ensemble, range(before, total, ensemble.batch)):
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
            text = "Saved %d of %d realisations. To continue, add: --resume --out %s"
            log.warning(text, tally.done, total, output.path)
        raise
    output.save(result)
    return result


def _warn(result: Result, dynamics: Dynamics) -> None:
    found = result.attributes
    if result.status == "diverged":
        log.error("A realisation diverged. Give a --dt well below %.3g.", found["dt"])
        return
    for name in dynamics.drifts:
        if not found[name] < _LARGE_DRIFT:
            text = "Warning: the %s reached %.2g. Give a --dt below %.3g."
            log.warning(text, name.replace("_", " "), found[name], found["dt"])
    if found["realisations"] < _FEW_REALISATIONS:
        log.warning("Warning: errors from %d realisations are rough.", found["realisations"])
