"""C_l(t): the closures against N bodies, the naive closure, and wider spectra."""

import numpy as np

from paper.draw import correlations
from paper.study import Rows, Study, errors, listed


def closures(study: Study) -> Rows:
    nbody, bare, one_loop = study.nbody(), study.solve("bare"), study.solve()
    correlations(study.folder / "two_point", {"N-body": nbody, "bare": bare, "one loop": one_loop})
    before, after = errors(nbody, bare), errors(nbody, one_loop)
    yield "bare: error for l = 2, 3, 4", "0.15 for l = 4", listed(before)
    yield "one loop: error for l = 2, 3, 4", "0.03 for l = 4", listed(after)
    yield "one loop's gain on bare, l = 4", "80%", f"{1 - after[-1] / before[-1]:.0%}"
    zeros = [_first_zero(result.t, result.correlation(4)) for result in (one_loop, nbody)]
    yield "first zero of C_4: one loop, N-body", "about 0.6", listed(zeros, ".2f")
    noise = nbody.correlation_error().max()
    yield "N-body: largest standard error of C_l", "under 0.01", f"{noise:.3f}"


def _first_zero(t: np.ndarray, values: np.ndarray) -> float:
    below = np.flatnonzero(values < 0)
    if not len(below):
        return np.nan
    pair = [below[0], below[0] - 1]
    return float(np.interp(0, values[pair], t[pair]))


def naive(study: Study) -> Rows:
    nbody, result = study.nbody(), study.solve("naive")
    curves = {"N-body": nbody, "naive": result, "one loop": study.solve()}
    correlations(study.folder / "naive", curves)
    yield (
        f"error for l = 2…{study.lmax}",
        "diverges, faster with l",
        listed(errors(nbody, result, range(2, 8))),
    )
    if study.scheme == "causal":
        change = errors(result, study.solve("naive", steps=80))
        yield "80 steps against dt → 0, l = 2, 3, 4", "0.02", listed(change, ".0e")


def spectrum(study: Study) -> Rows:
    """J_l = J_2 (2/l)² for even l up to lint."""
    odd = (3, 3, 3)
    ensembles = {
        lint: study.simulate(
            lint=lint,
            lmax=4,
            particles=study.size(250, 10_000),
            realisations=study.size(16_000 if lint == 4 else 2000, 10_000),
            triangles=[odd],
        )
        for lint in study.size((4, 8), (4, 6, 8, 10))
    }
    nbody, widest = ensembles[4], ensembles[max(ensembles)]
    curves = {f"lint {lint}": ensembles[lint] for lint in sorted(ensembles, reverse=True)}
    correlations(study.folder / "lint_nbody", {**curves, "lint 2": study.nbody()})
    quantity = f"N-body: lint 4 against {max(ensembles)}, l = 2, 3, 4"
    changes = [np.abs(widest.correlation(l) - nbody.correlation(l)).max() for l in (2, 3, 4)]
    yield quantity, "small for l = 2", listed(changes)
    noise = [run.correlation_error().max() for run in (nbody, widest)]
    yield "their largest standard errors", "under 0.01", listed(noise)

    grid = {"steps": 64} if study.full and study.scheme == "riemann" else {}
    cut = study.lmax if study.small else 8
    bare, one_loop = (study.solve(name, cut, lint=4, **grid) for name in ("bare", "one_loop"))
    correlations(study.folder / "lint", {"N-body": nbody, "bare": bare, "one loop": one_loop})
    study.plot("lint_skewness", "skewness", [nbody, one_loop])
    yield "lint 4, bare: error for l = 2, 3, 4", "", listed(errors(nbody, bare))
    yield "lint 4, one loop: the same", "well below bare", listed(errors(nbody, one_loop))
    pairs = [(one_loop, study.solve()), (nbody, study.nbody())]
    drops = [1 - np.abs(a.skewness(odd)).max() / np.abs(b.skewness(odd)).max() for a, b in pairs]
    yield "lint 4 lowers the peak of S_333 by: one loop, N-body", "55%", listed(drops, ".0%")
