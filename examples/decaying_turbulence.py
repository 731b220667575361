"""Vorticity on the sphere spreads from l = 3 and 4: two closures against a simulation."""

from pathlib import Path

import numpy as np

import vrr_tn

Path("output").mkdir(exist_ok=True)
model = Path(__file__).parent / "models" / "decaying_turbulence.toml"
run = {"model": model, "lmax": 7, "tmax": 4, "overwrite": True}

results = {"simulation": vrr_tn.simulate(realisations=20_000, out="output/decay_modes.h5", **run)}
for closure in ("bare", "one_loop"):
    out = f"output/decay_{closure}.h5"
    results[closure] = vrr_tn.solve(closure=closure, accuracy=1e-2, out=out, **run)
print("The variance of each harmonic at t = 4, for l = 2…7:")
for name, result in results.items():
    print(f"{name:<11}", np.round([result.covariance(l)[-1, -1] for l in range(2, 8)], 3))

vrr_tn.plot(*results.values(), modes=range(2, 8), out="output/decaying_turbulence.png")
