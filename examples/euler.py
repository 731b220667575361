"""2D Euler flow on the unit sphere, cut at l ≤ 6: two closures against a simulation.

φ is the vorticity, with the same variance in every harmonic (equipartition of enstrophy).
"""

from pathlib import Path

import vrr_tn

Path("output").mkdir(exist_ok=True)
model = vrr_tn.SphereModel(lambda l: -1 / (l * (l + 1)), lmax=6)  # ψ = ∇⁻² φ
run = {"tmax": 2.0, "overwrite": True}

simulation = vrr_tn.simulate(model, method="modes", out="output/euler_modes.h5", **run)
closures = {
    name: vrr_tn.solve(model, closure=name, out=f"output/euler_{name}.h5", **run)
    for name in ("bare", "one_loop")
}
print("Largest difference from the simulation, for l = 1…6:")
for name, result in closures.items():
    rows = vrr_tn.compare(simulation, result)["comparisons"][0]["modes"]
    print(f"{name:<9}", *(f"{abs(row['difference']):.3f}" for row in rows))

vrr_tn.plot(simulation, *closures.values(), out="output/euler.png")
