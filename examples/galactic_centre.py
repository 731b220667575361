"""The S stars around Sgr A*: how long their orbital planes survive, at one loop and among N bodies.

The orbits were measured by Gillessen et al. (2017). The cusps are described in
clusters/galactic_centre.toml. Runs are kept in output/, and the same command resumes them.
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import vrr_tn

CLUSTER = Path(__file__).parent / "clusters" / "galactic_centre.toml"
#: The stars that are drawn against N bodies, with their colours.
STARS = {"S2": "#D55E00", "S21": "#009E73", "S4": "#0072B2"}


def with_stars(scales: dict, names: list[str]) -> vrr_tn.Cluster:
    """The cluster with only these tracers. Leaving tracers out changes only the cost."""
    if unknown := set(names) - set(scales["orbit"]):
        raise SystemExit(f"The table has no star {unknown.pop()}.")
    orbits = {name: scales["orbit"][name] for name in names}
    tracers = [{"name": name, "a": a, "e": e} for name, (a, e) in orbits.items()]
    return vrr_tn.Cluster(**tomllib.loads(CLUSTER.read_text("utf-8")) | {"tracers": tracers})


def draw(scales: dict, closure: vrr_tn.Result, bodies: vrr_tn.Result) -> None:
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    left, right = figure.subplots(1, 2)
    points = {name: (a, scales["coherence_time"][name]) for name, (a, _) in scales["orbit"].items()}
    for cusp, style, label in ("stars", "s--", "old stars"), ("holes", "^:", "black holes"):
        bins = [points[name] for name in scales["count"] if name.startswith(cusp)]
        left.loglog(*np.transpose(bins), style, color="0.55", mfc="none", label=f"bins of {label}")
    table = [point for name, point in points.items() if name not in scales["count"]]
    left.loglog(*np.transpose(table), "k.", label="S stars (Gillessen et al. 2017)")
    for name, colour in STARS.items():
        text = {"textcoords": "offset points", "color": colour, "ha": "right"}
        left.plot(*points[name], "o", color=colour)
        left.annotate(name, points[name], (-6, -7 if name == "S2" else 6), **text)
        if (mode := f"{name}:1") not in closure.modes:
            continue
        right.plot(closure.t, closure.correlation(mode), color=colour)
        measured = bodies.t, bodies.correlation(mode), bodies.correlation_error(mode)
        right.errorbar(*measured, fmt=".", color=colour)
        middle = np.argmin(np.abs(closure.correlation(mode) - 0.6))
        right.annotate(
            name, (closure.t[middle], closure.correlation(mode)[middle]), (-4, -12), **text
        )
    for mode in closure.modes:
        if mode.endswith(":1") and mode[:-2] not in scales["count"]:
            right.plot(closure.t, closure.correlation(mode), color="0.8", linewidth=0.6, zorder=0)
    right.set(xscale="log", xlim=(0.05, closure.t[-1]))
    right.plot([], "k-", label="one loop")
    right.plot([], "k.", label="N bodies")
    left.set(xlabel="semi-major axis $a$ [pc]", ylabel=r"coherence time $T_\mathrm{c}$ [Myr]")
    left.set(xlim=(0.003, 0.2), ylim=(0.7, 50))
    for axis, ticks in (left.xaxis, [0.003, 0.01, 0.03, 0.1]), (left.yaxis, [1, 3, 10, 30]):
        axis.set_ticks(ticks, map(str, ticks))
    right.set(
        xlabel="$t$ [Myr]", ylabel="mean cosine of the plane's turn, $C_1(t)$", ylim=(0, 1.03)
    )
    left.legend(frameon=False, loc="upper left")
    right.legend(frameon=False, loc="lower left")
    figure.savefig("output/galactic_centre.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tmax", type=float, default=12.0, help="in Myr; default: 12")
    parser.add_argument("--stars", nargs="+", help="default: all 18")
    parser.add_argument("--realisations", type=int, default=100, help="default: 100")
    parser.add_argument("--threads", type=int, help="default: all cores")
    options = parser.parse_args()
    Path("output").mkdir(exist_ok=True)
    scales = vrr_tn.timescales(CLUSTER)
    stars = options.stars or [name for name in scales["orbit"] if name not in scales["count"]]
    cluster, count = with_stars(scales, stars), options.realisations
    run = {"tmax": options.tmax, "times": "log", "threads": options.threads, "resume": True}
    stem = f"output/galactic_centre_{options.tmax:g}_{len(stars)}"
    closure = vrr_tn.solve(cluster, upto=2, accuracy=1e-2, out=f"{stem}_one_loop.h5", **run)
    bodies = vrr_tn.simulate(cluster, realisations=count, out=f"{stem}_nbody_{count}.h5", **run)
    if (closure.status, bodies.status) != ("converged", "complete"):
        raise SystemExit(f"The runs ended as {closure.status} and {bodies.status}.")

    print("        half-life (Myr)      one loop minus N bodies")
    print("mode    one loop  N bodies   where that is largest")
    for row in vrr_tn.compare(bodies, closure, modes=[f"{name}:1" for name in stars])[
        "comparisons"
    ][0]["modes"]:
        times = (result.half_life(row["mode"]) for result in (closure, bodies))
        cells = (f"{time:.2f}" if time < np.inf else f"> {options.tmax:g}" for time in times)
        difference = f"  {row['difference']:+.3f} ± {row['error']:.3f}"
        print(f"{row['mode']:<6}", *(f"{cell:>9}" for cell in cells), difference)
    draw(scales, closure, bodies)


if __name__ == "__main__":
    try:
        main()
    except vrr_tn.InputError as error:
        raise SystemExit(str(error)) from None
