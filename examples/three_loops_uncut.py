"""What three loops add to two as the cut widens, up to half a coherence time, against N bodies.

The difference of the two orders is extrapolated in the step at each cut. It is then added to two
loops without a cut.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import vrr_tn

NBODY = Path(__file__).parents[1] / "tests" / "data" / "reference" / "vrr_nbody.json"
TMAX, STEPS, MODES, TIMES = 0.5, (5, 7), 5, np.linspace(0, 0.5, 6)


def correlation(closure: str, **options: float) -> np.ndarray:
    result = vrr_tn.solve(closure=closure, tmax=TMAX, **options)
    return CubicSpline(
        result.t, result.correlation()[:MODES], axis=1, bc_type=((1, [0] * MODES), "not-a-knot")
    )(TIMES)


def show(name: str, difference: np.ndarray) -> None:
    largest = np.take_along_axis(difference, np.abs(difference).argmax(axis=1)[:, None], 1)
    print(f"| {name} | " + " | ".join(f"{x:+.3f}" for x in largest[1:, 0]) + " |", flush=True)


def main(cuts: list[int]) -> None:
    bodies = np.array(json.loads(NBODY.read_text())["correlation"])[:MODES, : len(TIMES)]
    for closure in ("one_loop", "two_loop"):
        lower = correlation(closure, upto=MODES, accuracy=3e-3)
        show(closure, lower - bodies)
    for lmax in cuts:
        coarse, fine = (
            correlation("three_loop", lmax=lmax, steps=n)
            - correlation("two_loop", lmax=lmax, steps=n)
            for n in STEPS
        )
        step = (fine - coarse) / ((STEPS[1] / STEPS[0]) ** 2 - 1)
        show(f"three loops, from lmax {lmax}", lower + fine + step - bodies)
        show("what the extrapolation added", step)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [7, 9])
