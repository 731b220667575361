"""KPZ at bare order: C_k(t) collapses onto one curve in kξ, with ξ = (2λ²At²)^⅓.

The curve is compared with the closure's own scaling limit, and with the exact one of Prähofer and
Spohn, J. Stat. Phys. 115, 255 (2004). A simulation of the same modes checks the factor in ξ.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

import vrr_tn

MODEL = {"model": "kpz", "kmax": 256, "nu": 0.025}  # with λ = A = 1
#: The scaling function at kξ = 1, 2, 3; then its first zero, its deepest value and where that is.
EXACT = [0.773090, 0.347180, 0.080048, 4.3593, -0.0012034, 4.7836]
BARE_LIMIT = [0.7930, 0.3679, 0.0574, 3.386, -0.0344, 4.131]
POINTS = np.array([1, 2, 3])
#: Far from both the size of the ring and the cut.
INERTIAL = np.arange(16, 33)


def scaled(result: vrr_tn.Result, k: int) -> np.ndarray:
    return k * np.cbrt(2 * result.t**2)


def curve(result: vrr_tn.Result, k: int) -> CubicSpline:
    """C_k as a function of kξ."""
    return CubicSpline(scaled(result, k), result.correlation(k), extrapolate=False)


def landmarks(result: vrr_tn.Result, k: int) -> list[float]:
    """C at the `POINTS`, its first zero, its minimum and the position of that, all in kξ."""
    f = curve(result, k)
    deepest = min(f.derivative().roots(), key=f)
    return [*f(POINTS), f.roots()[0], f(deepest), deepest]


def exponent(result: vrr_tn.Result) -> float:
    """The dynamic exponent z, from the half-lives t ∝ k^-z."""
    halves = [result.half_life(k) for k in INERTIAL]
    return -np.polyfit(np.log(INERTIAL), np.log(halves), 1)[0]


def report(bare: vrr_tn.Result, simulation: vrr_tn.Result) -> None:
    y = np.linspace(0.5, 3, 251)
    mean = np.mean([curve(simulation, k)(y) for k in INERTIAL], axis=0)
    rows = {f"bare, k = {k}": landmarks(bare, k) for k in (16, 32)}
    rows |= {"bare, scaling limit": BARE_LIMIT, "exact": EXACT}
    rows["simulation, k = 16…32"] = list(np.interp(POINTS, y, mean))
    heads = ["kξ = 1", "kξ = 2", "kξ = 3", "zero at", "deepest", "at"]
    print(f"{'':<22}", *(f"{head:>8}" for head in heads))
    for name, values in rows.items():
        print(f"{name:<22}", *(f"{value:8.4f}" for value in values))
    gap = np.abs([curve(bare, k)(POINTS) - BARE_LIMIT[:3] for k in (16, 32)]).max()
    print(f"Bare against its scaling limit: {gap:.4f}")
    print(f"Dynamic exponent: {exponent(bare):.3f} (bare), {exponent(simulation):.3f} (simulation)")
    factors = POINTS[:2] / np.interp(EXACT[:2], mean[::-1], y[::-1])
    print("The simulation's ξ over the formula's, at kξ = 1 and 2:", *np.round(factors, 3))


def draw(bare: vrr_tn.Result, simulation: vrr_tn.Result) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    plain, collapsed = figure.subplots(1, 2, sharey=True)
    for k in (8, 16, 32, 64):
        plain.semilogx(bare.t[1:], bare.correlation(k)[1:], label=f"bare, $k$ = {k}")
        collapsed.plot(scaled(bare, k), bare.correlation(k))
    y = np.linspace(0.4, 3.2, 15)
    mean = np.mean([curve(simulation, k)(y) for k in INERTIAL], axis=0)
    collapsed.plot(y, mean, ".", color="0.5", label="simulation, $k$ = 16…32")
    for values, marker, label in (
        (BARE_LIMIT, "kx", "bare, in the scaling limit"),
        (EXACT, "k+", "exact (Prähofer & Spohn)"),
    ):
        *points, zero, deepest, where = values
        collapsed.plot([*POINTS, zero, where], [*points, 0, deepest], marker, ms=8, label=label)
    plain.set(xlabel="time $t$", ylabel="correlation $C_k(t)\\,/\\,C_k(0)$")
    collapsed.set(xlabel=r"$k\xi = k\,(2\lambda^2 A t^2)^{1/3}$", xlim=(0, 5.5))
    for panel in (plain, collapsed):
        panel.axhline(0, color="0.8", linewidth=0.6, zorder=0)
        panel.legend(frameon=False)
    figure.savefig("output/kpz_scaling.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, help="default: all cores")
    run = {**MODEL, "threads": parser.parse_args().threads, "resume": True}
    Path("output").mkdir(exist_ok=True)
    bare = vrr_tn.solve(closure="bare", tmax=0.125, steps=1000, out="output/kpz_256_bare.h5", **run)
    ensemble = {"tmax": 0.07, "steps": 70, "duration": 0.35, "realisations": 64}
    simulation = vrr_tn.simulate(out="output/kpz_256_modes.h5", **ensemble, **run)
    if (bare.status, simulation.status) != ("converged", "complete"):
        raise SystemExit(f"The runs ended as {bare.status} and {simulation.status}.")
    report(bare, simulation)
    draw(bare, simulation)


if __name__ == "__main__":
    main()
