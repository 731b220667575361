"""A model with a symmetry of its own: three damped vectors that turn about one another,

    dA/dt = B × C,   dB/dt = 2 C × A,   dC/dt = -3 A × B.

These equations are invariant under rotations, and under reversing any two of the vectors. So each
vector is a multiplet with three members, whose correlation is one number in place of nine.
"""

from itertools import permutations
from pathlib import Path

import numpy as np

import vrr_tn

EPSILON = np.cross(np.eye(3)[:, None], np.eye(3))  # ε_ijk


class ThreeVectors(vrr_tn.Symmetry):
    labels = ("A", "B", "C")
    exchange_sign = -1  # ε changes sign when two legs swap

    def dimension(self, a):
        return 3

    def triads(self, count):
        return np.array(list(permutations(range(count), 3)), int).reshape(-1, 3)

    def coupling(self, a, b, c):
        return EPSILON / np.sqrt(6)  # of unit norm


class Tops(vrr_tn.Model):
    name = "tops"
    symmetry = ThreeVectors()

    def vertex(self, triads):
        a, b, c = triads.T
        return np.sqrt(6) * np.array([1.0, 2.0, -3.0])[a] * EPSILON[a, b, c]

    def damping(self):
        return np.array([0.1, 0.1, 0.5])


if __name__ == "__main__":
    Path("output").mkdir(exist_ok=True)
    model = Tops()
    vrr_tn.check_model(model)
    run = {"tmax": 0.5, "steps": 20, "overwrite": True}  # one loop is less accurate later
    closure = vrr_tn.solve(model, closure="one_loop", out="output/tops.h5", **run)
    simulation = vrr_tn.simulate(model, realisations=10_000, out="output/tops_modes.h5", **run)
    for row in vrr_tn.compare(simulation, closure)["comparisons"][0]["modes"]:
        print(f"{row['mode']}: one loop is within {abs(row['difference']):.3f} of the simulation")
