"""What the paper could not afford: more harmonics, later times and two loops."""

import numpy as np
from scipy.interpolate import CubicSpline

from paper.draw import correlations
from paper.study import Rows, Study, errors, listed
from paper.three_point import shortfall
from vrr_tn import Result

MODES = range(2, 8)


def high_lmax(study: Study) -> Rows:
    nbody, steps = study.nbody(), study.size(20, 40)
    runs = {cut: study.solve(lmax=cut, steps=steps) for cut in (7, 10, 12, 14, 16)}
    curves = {f"lmax {cut}": runs[cut] for cut in (7, 10, 12, 16)}
    correlations(study.folder / "high_lmax", {"N-body": nbody, **curves}, [4, 5, 6, 7])
    for cut, run in runs.items():
        yield f"lmax {cut}: error for l = 2…7", "", listed(errors(nbody, run, MODES))
    yield "bare, lmax 16: the same", "", listed(errors(nbody, study.solve("bare", 16), MODES))
    for cut in (12, 14):
        yield f"lmax {cut} against 16", "", listed(errors(runs[16], runs[cut], MODES), ".4f")
    change = errors(study.solve(lmax=12, steps=steps * 3 // 2), runs[12], MODES)
    yield f"lmax 12: {steps} steps against {steps * 3 // 2}", "", listed(change, ".4f")
    shares = ", ".join(shortfall(runs[cut], nbody) for cut in (7, 16))
    yield "the (3, 3, 3) slice falls short by: lmax 7, 16", "", shares


def late_times(study: Study) -> Rows:
    span = {"tmax": 3, "steps": study.size(45, 90)}
    nbody = study.simulate(particles=1000, realisations=study.size(3000, 10_000), lmax=4, **span)
    modes = study.simulate("modes", realisations=study.size(8000, 40_000), lmax=7, **span)
    runs = {
        "bare, lmax 7": study.solve("bare", **span),
        "one loop, lmax 7": study.solve(**span),
        "one loop, lmax 10": study.solve(lmax=10, **span),
    }
    correlations(study.folder / "late", {"N-body": nbody, **runs})
    late = nbody.t > 1 - 1e-9
    for name, run in runs.items():
        yield (
            f"{name}: error from Tc to 3 Tc, l = 2, 3, 4",
            "",
            _largest(_gaps(nbody, run)[:, late]),
        )
    quantity = "one loop against the modes, both at lmax 7: the same for l = 2…7"
    yield quantity, "", _largest(_gaps(modes, runs["one loop, lmax 7"])[:, late])
    noise = [run.datasets["correlation_error"].max() for run in (nbody, modes)]
    yield "largest standard error: N-body, modes", "", listed(noise)


def two_loops(study: Study) -> Rows:
    """Against the equations of the same modes, so that the cut in l plays no part."""
    steps = study.size(20, 40)
    modes = study.simulate("modes", realisations=100_000, steps=steps)
    runs = {"one loop": study.solve(steps=steps), "two loops": study.solve("two_loop", steps=steps)}
    curves = {"modes, l ≤ 7": modes, "bare": study.solve("bare", steps=steps), **runs}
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
    yield "largest standard error", "", f"{modes.datasets['correlation_error'].max():.4f}"


def _gaps(reference: Result, result: Result) -> np.ndarray:
    """Result minus reference as [l, t], for the reference's l ≥ 2 and the result's times."""
    splines = {l: CubicSpline(reference.t, reference.correlation(l)) for l in reference.modes[1:]}
    return np.array([result.correlation(l) - spline(result.t) for l, spline in splines.items()])


def _largest(gaps: np.ndarray) -> str:
    return listed(np.abs(gaps).max(axis=1))
