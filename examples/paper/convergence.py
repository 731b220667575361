"""One loop's dependence on each numerical parameter."""

from paper.draw import correlations
from paper.study import Rows, Study, errors, listed


def iterations(study: Study) -> Rows:
    counts = study.size((10, 0, 1, 2, 3, 9), (10, *range(10)))
    runs = {k: study.solve(steps=study.size(20, 80), iterations=k) for k in counts}
    curves = {f"iteration {k}": run for k, run in runs.items()}
    correlations(study.folder / "iterations", curves, [3])
    yield "C_3: ninth against tenth", "under 0.01", listed(errors(runs[10], runs[9], [3]), ".0e")


def lmax(study: Study) -> Rows:
    top, lower = study.lmax, range(3, study.lmax)
    runs = {cut: study.solve(lmax=cut) for cut in (top, *lower)}
    correlations(study.folder / "lmax", {f"lmax {cut}": run for cut, run in runs.items()}, [2])
    changes = [errors(runs[top], runs[cut], [2])[0] for cut in lower]
    yield f"C_2: lmax {listed(lower, 'd')} against {top}", "under 0.02", listed(changes)


def dt(study: Study) -> Rows:
    quick = (32, 20) if study.small else (80, 20, 48)
    grids = study.size(quick, (80, 48, 56, 64, 72))
    runs = {steps: study.solve(steps=steps) for steps in grids}
    correlations(study.folder / "dt", {f"{steps} steps": run for steps, run in runs.items()})
    changes = listed(errors(runs[grids[0]], runs[grids[-1]]), ".0e")
    yield f"{grids[-1]} steps against {grids[0]}, l = 2, 3, 4", "under 0.01", changes


def tmax(study: Study) -> Rows:
    steps = study.size(20, 48)
    long, short = (study.solve(lmax=4, tmax=span, steps=span * steps) for span in (2, 1))
    correlations(study.folder / "tmax", {"tmax 2": long, "tmax 1": short}, [2, 3])
    yield "tmax 1 against 2, l = 2, 3", "no effect", listed(errors(long, short, [2, 3]), ".0e")
