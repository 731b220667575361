"""Reach a forced model's steady state at a cost that is linear in time, by limiting its memory.

Each run starts from the mean and the covariance in the middle of the previous one. So every value
that is kept has at least `memory` of history. The difference between two runs where they overlap
estimates the error of limiting the memory.
"""

import numpy as np

import vrr_tn

gamma = np.zeros((3, 3, 3))
gamma[[0, 1, 2], [1, 0, 0], [2, 2, 1]] = 2, 1, -3
linear = [[-0.2, 1, 0], [-1, -0.1, 0], [0, 0, -0.6]]
forced = {"linear": linear, "force": [0.4, 0, 0], "noise": [1, 0, 0.2]}
START = {"mean": [0.5, 0, -0.3], "covariance": np.diag([0.5, 1, 0.25])}
END, STEP = 24, 0.05


def run(start, span):
    """The means and the covariances at one time, as [t, a] and [t, a, b]."""
    model = vrr_tn.ExplicitModel(gamma, initial=start, **forced)
    data = vrr_tn.solve(model, closure="bare", tmax=span, steps=round(span / STEP)).datasets
    return data["mean"].T, np.einsum("abtt->tab", data["covariance_matrix"])


whole = run(START, END)[1][-1]
print("With all of its memory, the variances end at", np.round(np.diag(whole), 3))
for memory in (1, 2, 4, 8):
    start, middle, covariances = START, round(memory / STEP), None
    for _ in range(round(END / memory) - 1):
        before, (means, covariances) = covariances, run(start, 2 * memory)
        start = {"mean": means[middle], "covariance": covariances[middle]}
    overlap, error = np.abs(before[-1] - covariances[middle]), np.abs(covariances[-1] - whole)
    print(f"memory {memory}: off by {error.max():.4f}; the overlap shows {overlap.max():.4f}")
