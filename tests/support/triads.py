"""Random models of a few triads, with rates spread over decades."""

import numpy as np

#: In each of these, flips of sign keep every mode from mixing with another.
LAYOUTS = [[(0, 1, 2)], [(0, 1, 2)], [(0, 1, 2), (0, 3, 4)]]
#: Three modes that couple to each other, and each to two of three more.
TETRAHEDRON = [(0, 1, 2), (0, 3, 4), (1, 4, 5), (2, 5, 3)]


def couplings(layout, values):
    """γ from two of each triad's three couplings."""
    gamma = np.zeros((np.max(layout) + 1,) * 3)
    for triad, (x, y) in zip(layout, values, strict=True):
        for shift, value in enumerate((x, y, -x - y)):
            a, b, c = np.roll(triad, -shift)
            gamma[a, [b, c], [c, b]] = value
    return gamma


def draw(seed, strongest=30.0, fastest=1000.0):
    """γ and the damping, for tmax = 1."""
    rng = np.random.default_rng(seed)
    layout = LAYOUTS[seed % len(LAYOUTS)]
    sizes = np.exp(rng.uniform(np.log(0.3), np.log(strongest), (len(layout), 1)))
    gamma = couplings(layout, sizes * rng.uniform(-1, 1, (len(layout), 2)))
    damping = np.exp(rng.uniform(np.log(0.1), np.log(fastest), len(gamma)))
    return gamma, damping * (rng.random(len(gamma)) < 0.85)
