"""The dressed vertex and the skewness of the paper's four triangles."""

import numpy as np

from paper.study import TRIANGLES, Rows, Study, listed
from vrr_tn import Result

PAPER_STEPS = 80


def vertex(study: Study) -> Rows:
    grid = {"steps": PAPER_STEPS} if study.scheme == "causal" else {}
    bare, one_loop = study.solve("bare", **grid), study.solve(**grid)
    study.plot("vertex", "vertex", [one_loop])
    # The bare vertex is one point of height γ/dt², so a ratio to it holds for one dt only.
    unit = abs(bare.vertex((2, 3, 2))[0, 0]) * (bare.t[1] * PAPER_STEPS) ** 2
    for triangle, quoted in zip(TRIANGLES, ("≤ 1e-6", "≤ 1e-6", "", "7e-4"), strict=True):
        added = np.abs(one_loop.vertex(triangle) - bare.vertex(triangle)) / unit
        peaks = listed([added.max(), added[1:].max()], ".1e")
        yield f"{triangle}: peak of Γ − γ over γ_232; and where t2 > 0", quoted, peaks
    below = np.abs(np.tril(one_loop.vertex((3, 3, 3)), -1)).max()
    yield "(3, 3, 3): the same where t3 < t2", "0", f"{below / unit:.1g}"


def skewness(study: Study) -> Rows:
    nbody, bare, one_loop = study.nbody(), study.solve("bare"), study.solve()
    if study.full:
        nbody = study.simulate(particles=10_000, realisations=50_000, triangles=TRIANGLES, lmax=3)
    study.plot("skewness_maps", "skewness", [nbody, one_loop])  # the slices show bare too
    study.plot("skewness_slices", "slice", [nbody, one_loop, bare])
    peaks = [np.abs(nbody.skewness(triangle)).max() for triangle in TRIANGLES]
    yield "N-body: peaks of the four", "the last two 10 to 40 times lower", listed(peaks)
    quotes = ("one loop 4%", "one loop a little better", "", "")
    for triangle, quoted in zip(TRIANGLES, quotes, strict=True):
        measured = _slice(nbody, nbody, triangle)
        gaps = [np.abs(_slice(r, nbody, triangle) - measured).max() for r in (bare, one_loop)]
        noise = np.fliplr(nbody.skewness_error(triangle)).diagonal().max()
        shares = np.array([*gaps, noise]) / np.abs(measured).max()
        yield f"{triangle} slice: error of bare, one loop; noise", quoted, listed(shares, ".0%")
    yield "(3, 3, 3) slice: one loop falls short by", "about 20%", shortfall(one_loop, nbody)


def shortfall(closure: Result, nbody: Result) -> str:
    """The relative deficit of the amplitude on the (3, 3, 3) slice. Noise does not bias the fit."""
    predicted, measured = (_slice(result, nbody, (3, 3, 3)) for result in (closure, nbody))
    return f"{1 - predicted @ predicted / (predicted @ measured):.0%}"


def _slice(result: Result, on: Result, triangle: tuple[int, int, int]) -> np.ndarray:
    """S(0, t, Tc - t), at the times of `on`."""
    return np.interp(on.t, result.t, np.fliplr(result.skewness(triangle)).diagonal())
