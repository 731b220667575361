"""2D Euler flow on the unit sphere, cut at l ≤ 6: two closures against a simulation.

φ is the vorticity, with the same variance in every harmonic (equipartition of enstrophy).
"""

import subprocess
import sys
from pathlib import Path

import vrr_tn

Path("output").mkdir(exist_ok=True)
model = vrr_tn.SphereModel(lambda l: -1 / (l * (l + 1)), lmax=6)  # ψ = ∇⁻² φ
run = {"tmax": 2.0, "overwrite": True}

files = ["output/euler_modes.h5"]
simulation = vrr_tn.simulate(model, method="modes", out=files[0], **run)
print("Largest difference from the simulation, for l = 1…6:")
for closure in ("bare", "one_loop"):
    files.append(f"output/euler_{closure}.h5")
    result = vrr_tn.solve(model, closure=closure, out=files[-1], **run)
    rows = vrr_tn.compare(simulation, result)["comparisons"][0]["modes"]
    print(f"{closure:<9}", *(f"{abs(row['difference']):.3f}" for row in rows))

plot = [sys.executable, "-m", "vrr_tn", "plot", *files, "--out", "output/euler.png"]
subprocess.run(plot, check=True)
