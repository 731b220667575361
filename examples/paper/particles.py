"""The N-body measurements themselves: their dependence on N, the ensemble and the time step."""

import numpy as np
from matplotlib.figure import Figure

from paper.draw import band, save
from paper.study import Rows, Study, listed
from vrr_tn import Result

EVEN, ODD = (2, 2, 2), (3, 3, 3)
_ODD_SLICE = r"skewness $S_{333}(0, t, T_\mathrm{c} - t)$"


def dependence_on_n(study: Study) -> Rows:
    quick = {25: 16_000, 100: 16_000, 300: 12_000}
    full = {n: max(10_000, 100 * n) for n in (10, 30, 100, 300, 1000, 3000)}
    evens = {
        n: study.simulate(particles=n, realisations=count, lmax=3, triangles=[EVEN, ODD])
        for n, count in study.size(quick, full).items()
    }
    # The even signal fades with N, and at 1000 the main ensemble is too small to show it.
    odds = dict(sorted({1000: study.nbody(), **evens}.items()))
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    odd, even, scaling = figure.subplots(1, 3)
    for n, run in odds.items():
        band(odd, run.t, *_odd_slice(run), f"$N$ = {n}")
    for n, run in evens.items():
        values, error = run.skewness(EVEN).diagonal(), run.skewness_error(EVEN).diagonal()
        band(even, run.t, values, error, f"$N$ = {n}")
    odd.set_ylabel(_ODD_SLICE)
    even.set_ylabel("skewness $S_{222}(0, t, t)$")
    for triangle, runs, power, least, colour in (
        (EVEN, evens, -0.5, min(evens), "firebrick"),
        (ODD, odds, 0, 100, "black"),
    ):
        sizes, unit = np.array(list(runs)), _norm(runs[100], triangle)[0]
        norms, noise = np.array([_norm(run, triangle) for run in runs.values()]).T / unit
        name = f"$S_{{{''.join(map(str, triangle))}}}$"
        scaling.errorbar(sizes, norms, noise, fmt="o", color=colour, label=name)
        law = f"$N^{{{power}}}$" if power else "constant"
        scaling.plot(sizes, (sizes / 100) ** power, "--", color=colour, linewidth=0.8, label=law)
        used = sizes >= least
        slope = np.polyfit(*np.log([sizes[used], norms[used]]), 1, w=(norms / noise)[used])[0]
        quantity = f"{triangle}: power of N in the norm, N = {least}…{sizes[-1]}"
        yield quantity, f"{power:g}", f"{slope:z.2f}"
    scaling.set(xlabel="number of bodies $N$", xscale="log", yscale="log")
    scaling.set_ylabel("size of $S$, over that at $N$ = 100")
    scaling.yaxis.set_major_formatter("{x:g}")
    scaling.yaxis.set_minor_formatter("{x:g}")
    scaling.legend(frameon=False, loc="upper right")
    save(figure, study.folder / "particles")


def _odd_slice(run: Result) -> list[np.ndarray]:
    return [np.fliplr(s).diagonal() for s in (run.skewness(ODD), run.skewness_error(ODD))]


def _norm(run: Result, triangle: tuple[int, int, int]) -> np.ndarray:
    """(∫∫ S² dt2 dt3)^½, less what the noise adds to it; and the noise's own norm."""
    values, noise = run.skewness(triangle) ** 2, run.skewness_error(triangle) ** 2
    return np.sqrt(np.trapezoid(np.trapezoid([values - noise, noise], run.t), run.t))


def realisations(study: Study) -> Rows:
    counts = study.size((160, 1600), (1000, 100_000))
    runs = [
        study.simulate(particles=1000, realisations=count, lmax=3, triangles=[ODD], seed=count)
        for count in counts
    ]
    ensembles = {run.attributes["realisations"]: run for run in [*runs, study.nbody()]}
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    panel = figure.subplots()
    panel.set_ylabel(_ODD_SLICE)
    for count, run in sorted(ensembles.items()):
        band(panel, run.t, *_odd_slice(run), f"{count:,} runs")
    save(figure, study.folder / "realisations")
    # Each realisation lasts 12 Tc in the paper, and by default 2 Tc in the quick mode.
    run = study.simulate(particles=1000, realisations=500, lmax=3, triangles=[ODD], duration=12)
    noise = _odd_slice(run)[1].max() * np.sqrt(500 / 10_000)
    share = noise / np.abs(_odd_slice(study.nbody())[0]).max()
    quantity = "(3, 3, 3) slice: noise of 10,000 runs of 12 Tc (from 500); over the peak"
    yield quantity, "under 1%", f"{noise:.4f}; {share:.1%}"


def integrator(study: Study) -> Rows:
    steps = 1 / np.array([80, 160, 320, 640])
    options = {"particles": 1000, "realisations": 20, "lmax": 2, "duration": study.size(2, 12)}
    runs = [study.simulate(dt=dt, **options) for dt in steps.tolist()]
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    panel, orders = figure.subplots(), []
    for name in ("angular momentum", "energy"):
        drifts = np.array([run.attributes[f"{name.replace(' ', '_')}_error"] for run in runs])
        panel.loglog(steps, drifts, "o-", label=name)
        orders.append(np.polyfit(np.log(steps), np.log(drifts), 1)[0])
    panel.loglog(steps, drifts[-1] * (steps / steps[-1]) ** 4, "k:", label="$h^4$")
    panel.set(xlabel=r"time step $h\,/\,T_\mathrm{c}$", ylabel="largest relative change")
    panel.set_xticks(steps, [f"1/{1 / dt:.0f}" for dt in steps])
    panel.set_xticks([], minor=True)
    save(figure, study.folder / "integrator")
    yield "order, in angular momentum and energy", "4", listed(orders, ".2f")
