"""Runs beyond those of the paper: more harmonics, later times and two loops."""

import numpy as np
from scipy.interpolate import CubicSpline

from paper.draw import correlations
from paper.study import Rows, Study, errors, listed
from paper.three_point import shortfall
from vrr_tn import Result

MODES = range(2, 8)


def high_lmax(study: Study) -> Rows:
    nbody, bare = study.nbody(), study.converged("bare")
    one_loop = study.converged(triangles=[(3, 3, 3)])
    curves = {"N-body": nbody, "bare": bare, "one loop": one_loop}
    correlations(study.folder / "headline", curves, [2, 4, 7])
    runs = {cut: study.solve(lmax=cut, steps=40, screen=1e-4) for cut in (7, 10, 12, 14)}
    curves = {f"one loop, lmax {cut}": runs[cut] for cut in (7, 10, 12)}
    curves = {"N-body": nbody, **curves, "one loop, converged": one_loop}
    correlations(study.folder / "high_lmax", curves, [4, 5, 6, 7])
    yield "converged, one loop: error for l = 2…7", "", listed(errors(nbody, one_loop, MODES))
    yield "converged, bare: the same", "", listed(errors(nbody, bare, MODES))
    uncut = study.converged(steps=40, accuracy=2e-4)
    for cut, run in runs.items():
        yield (
            f"lmax {cut} against no cut, on 40 steps",
            "",
            listed(errors(uncut, run, MODES), ".4f"),
        )
    shares = ", ".join(shortfall(run, nbody) for run in (study.solve(), one_loop))
    yield "the (3, 3, 3) slice falls short by: lmax 7, converged", "", shares


def late_times(study: Study) -> Rows:
    span = {"tmax": 3, "steps": study.size(45, 90)}
    nbody = study.simulate(particles=1000, realisations=study.size(3000, 10_000), lmax=4, **span)
    modes = study.simulate("modes", realisations=study.size(8000, 40_000), lmax=7, **span)
    runs = {
        "bare": study.converged("bare", 4, tmax=3),
        "one loop, lmax 7": study.solve(**span),
        "one loop, converged": study.converged(upto=4, tmax=3),
    }
    correlations(study.folder / "late", {"N-body": nbody, **runs})
    for name, run in runs.items():
        late = _gaps(nbody, run)[:, run.t > 1 - 1e-9]
        yield f"{name}: error from Tc to 3 Tc, l = 2, 3, 4", "", _largest(late)
    quantity = "one loop against the modes, both at lmax 7: the same for l = 2…7"
    yield quantity, "", _largest(_gaps(modes, runs["one loop, lmax 7"])[:, modes.t > 1 - 1e-9])
    noise = [run.correlation_error().max() for run in (nbody, modes)]
    yield "largest standard error: N-body, modes", "", listed(noise)


def two_loops(study: Study) -> Rows:
    """Compare two loops with the mode equations at the same cut, so that the cut plays no part."""
    steps = study.size(20, 40)
    modes = study.simulate("modes", realisations=100_000, steps=steps)
    runs = {"one loop": study.solve(steps=steps), "two loops": study.solve("two_loop", steps=steps)}
    curves = {"mode equations": modes, "bare": study.solve("bare", steps=steps), **runs}
    correlations(study.folder / "two_loop", curves, [2, 3, 4, 6])
    step_error = _gaps(study.solve(), runs["one loop"])
    for end in (0.3, 1):
        early = modes.t < end + 1e-9
        yield f"one loop: step error to {end} Tc, l = 2…7", "", _largest(step_error[:, early])
        for name, run in runs.items():
            gaps = _gaps(modes, run)
            yield f"{name}: error to {end} Tc", "", _largest(gaps[:, early])
            yield "the same, less that step error", "", _largest((gaps - step_error)[:, early])
    yield "two loops against one", "minor", _largest(_gaps(*runs.values()))
    yield "largest standard error", "", f"{modes.correlation_error().max():.4f}"


def _gaps(reference: Result, result: Result) -> np.ndarray:
    """Result minus reference as [l, t], for the reference's l ≥ 2 and the result's times."""
    splines = {l: CubicSpline(reference.t, reference.correlation(l)) for l in reference.modes[1:]}
    return np.array([result.correlation(l) - spline(result.t) for l, spline in splines.items()])


def _largest(gaps: np.ndarray) -> str:
    return listed(np.abs(gaps).max(axis=1))
