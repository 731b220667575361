"""KPZ in the scaling regime: what each loop adds to the bare closure, beside the exact function.

The exact values are from Prähofer and Spohn, J. Stat. Phys. 115, 255 (2004). Runs are kept in
output/, and the same command resumes them.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

import vrr_tn

#: The exact function at some kξ. The last two are its first zero and its deepest value.
EXACT = {1: 0.773090, 2: 0.347180, 3: 0.080048, 4.3593: 0, 4.7836: -0.0012034}
POINTS = np.arange(1, 6)


def solved(closure: str, options: argparse.Namespace) -> vrr_tn.Result:
    """At kmax 128, ν is 0.035 and tmax 0.4. Other cuts are the same problem on a smaller ring."""
    ratio = 128 / options.kmax
    return vrr_tn.solve(
        "kpz",
        closure=closure,
        kmax=options.kmax,
        nu=0.035 * ratio**0.5,
        tmax=0.4 * ratio**1.5,
        accuracy=options.accuracy,
        times="log",
        threads=options.threads,
        out=f"output/kpz_{options.kmax}_{closure}_{options.accuracy:g}.h5",
        resume=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kmax", type=int, default=128, help="default: 128")
    parser.add_argument("--k", type=int, help="the mode to show; default: kmax/8")
    parser.add_argument("--two-loops", action="store_true", help="solve two loops too")
    parser.add_argument("--accuracy", type=float, default=3e-3, help="default: 3e-3")
    parser.add_argument("--threads", type=int, help="default: all cores")
    options = parser.parse_args()
    k = options.k or max(1, options.kmax // 8)
    Path("output").mkdir(exist_ok=True)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    whole, tail = figure.subplots(1, 2)
    print(f"{f'k = {k}, kξ =':<14}", *(f"{y:8}" for y in POINTS), "   error bar")
    for closure in ["bare", "one_loop", "two_loop"][: 2 + options.two_loops]:
        if (result := solved(closure, options)).status != "converged":
            raise SystemExit(f"The run of {closure} ended as {result.status}.")
        curve, y = CubicSpline(result.t, result.correlation(k)), np.linspace(0, 6, 200)
        values, line = (curve(np.sqrt((own / k) ** 3 / 2)) for own in (POINTS, y))
        bar = result.correlation_error(k).max()
        print(f"{closure:<14}", *(f"{value:8.4f}" for value in values), f"{bar:12.4f}")
        for panel in whole, tail:
            panel.plot(y, line, label=closure.replace("_", " "))
    print(f"{'exact':<14}", *(f"{EXACT[y]:8.4f}" for y in POINTS[:3]))
    for panel in whole, tail:
        panel.plot(*zip(*EXACT.items(), strict=True), "k+", ms=9, label="exact (Prähofer & Spohn)")
        panel.axhline(0, color="0.8", linewidth=0.6, zorder=0)
        panel.set_xlabel(r"$k\xi = k\,(2\lambda^2 A t^2)^{1/3}$")
    whole.set(ylabel=f"correlation of $k$ = {k}", xlim=(0, 6))
    tail.set(xlim=(2.7, 6), ylim=(-0.05, 0.15))
    whole.legend(frameon=False)
    figure.savefig(f"output/kpz_loops_{options.kmax}.png", dpi=100)


if __name__ == "__main__":
    try:
        main()
    except vrr_tn.InputError as error:
        raise SystemExit(str(error)) from None
