"""A model with species: two KPZ fields on one ring, which carry each other along.

    ∂u_a/∂t = ν_a u_a'' + ½ ∂(G_abc u_b u_c)/∂x + noise

White noise is the stationary state if G is symmetric in all three indices. The two fields share
the ring's symmetry, so R and Σ are a 2 × 2 matrix for each wavenumber.
"""

from pathlib import Path

import numpy as np

import vrr_tn

G = np.array([[[1.0, 0.4], [0.4, 0.7]], [[0.4, 0.7], [0.7, -0.5]]])
VISCOSITY = np.array([0.1, 0.2])


class CoupledKPZ(vrr_tn.Model):
    name = "coupled_kpz"

    def __init__(self, kmax):
        self.symmetry = vrr_tn.Species(vrr_tn.Ring(kmax), ["u", "v"])

    def vertex(self, triads):
        multiplets, species = self.symmetry.split(triads)
        k = multiplets + 1
        sign = np.where(k[:, 0] == k.max(axis=1), 1, -1)  # + for the sum of the other two
        return G[tuple(species.T)] * sign * k[:, 0] / np.sqrt(np.pi)

    def damping(self):
        multiplets, species = self.symmetry.split(np.arange(len(self.symmetry.labels)))
        return VISCOSITY[species] * (multiplets + 1) ** 2


if __name__ == "__main__":
    Path("output").mkdir(exist_ok=True)
    model = CoupledKPZ(kmax=4)
    closure = vrr_tn.solve(model, out="output/coupled_kpz.h5", overwrite=True)
    modes = vrr_tn.simulate(model, out="output/coupled_kpz_modes.h5", overwrite=True)
    print("at t = 1   one loop       simulation")
    for a, b in ("u:1", "u:1"), ("v:1", "v:1"), ("u:1", "v:1"), ("u:2", "v:2"):
        measured = f"{modes.correlation(a, b)[-1]:6.3f} ± {modes.correlation_error(a, b)[-1]:.3f}"
        print(f"{a} {b}    {closure.correlation(a, b)[-1]:8.3f}   {measured}")
