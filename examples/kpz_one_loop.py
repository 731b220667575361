"""KPZ: the bare and one-loop closures against a simulation of the same modes.

ν falls as kmax^(-1/2) and tmax as kmax^(-3/2), as KPZ scales, so that one number of steps resolves
every size equally well. Runs are kept in output/, and the same command resumes them.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import vrr_tn

STEPS = 40


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kmax", type=int, default=12, help="work grows as its cube; default: 12")
    parser.add_argument("--realisations", type=int, default=2000, help="default: 2000")
    parser.add_argument("--threads", type=int, help="default: all cores")
    options = parser.parse_args()
    kmax, count = options.kmax, options.realisations
    if kmax < 8:
        parser.error("--kmax must be at least 8.")
    Path("output").mkdir(exist_ok=True)
    stem = f"output/kpz_{kmax}"
    # Six digits, so that another machine's round-off does not prevent a resume.
    nu, tmax = (float(f"{x:.6g}") for x in (0.4 / kmax**0.5, 64 / kmax**1.5))
    run = {"model": "kpz", "kmax": kmax, "nu": nu, "tmax": tmax}
    run |= {"threads": options.threads, "resume": True}

    simulation = vrr_tn.simulate(
        realisations=count, steps=STEPS, duration=8 * tmax, out=f"{stem}_modes_{count}.h5", **run
    )
    modes = sorted({max(1, kmax // share) for share in (16, 8, 4, 2, 1)})
    rows = {"noise": [simulation.correlation_error(k).max() for k in modes]}
    results = [simulation]
    for closure in ("bare", "one_loop"):
        fine, coarse = (
            vrr_tn.solve(closure=closure, steps=steps, out=f"{stem}_{closure}_{steps}.h5", **run)
            for steps in (STEPS, STEPS // 2)
        )
        if {fine.status, coarse.status} != {"converged"}:
            sys.exit(f"The {closure} closure ended as {fine.status} and {coarse.status}.")
        results.append(fine)
        rows[closure] = largest_differences(simulation, fine, modes)
        rows[f"{closure}: step error"] = (
            largest_differences(fine, coarse, modes) / 3
        )  # it falls as dt²

    print(f"Largest difference from the simulation; ν = {nu:.3g}, t ≤ {tmax:.3g}")
    print(f"{'k':<21}", *(f"{k:>6}" for k in modes))
    for name, values in rows.items():
        print(f"{name:<21}", *(f"{value:6.4f}" for value in values))
    vrr_tn.plot(results, modes=modes).savefig(f"{stem}_one_loop.png", dpi=110)


def largest_differences(
    first: vrr_tn.Result, second: vrr_tn.Result, modes: list[int]
) -> np.ndarray:
    rows = vrr_tn.compare(first, second, modes=modes, triangles=[])["comparisons"][0]["modes"]
    return np.abs([row["difference"] for row in rows])


if __name__ == "__main__":
    try:
        main()
    except vrr_tn.InputError as error:
        sys.exit(str(error))
