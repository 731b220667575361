"""The width of a KPZ interface that grows from a flat line, beside the exponent 1/3."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import vrr_tn

LENGTH = 120
Path("output").mkdir(exist_ok=True)
run = {"model": "kpz", "initial": "flat", "length": LENGTH, "kmax": 64, "nu": 0.5, "tmax": 20}
results = {
    "simulation": vrr_tn.simulate(realisations=1000, steps=50, **run),
    "bare closure": vrr_tn.solve(closure="bare", steps=200, **run),
}

figure = Figure(figsize=(5, 3.8), layout="constrained")
axes = figure.subplots()
for (name, result), style in zip(results.items(), ("k.", "-"), strict=True):
    # A mode of the height is that of the slope over its wavenumber, and each k has two real ones.
    slopes = {2 * np.pi * k / LENGTH: np.diag(result.covariance(k)) for k in result.modes}
    squared = sum(2 * variance / q**2 for q, variance in slopes.items()) / LENGTH
    t, width = result.t[1:], np.sqrt(squared[1:])
    late = t >= 4
    exponent = np.polyfit(np.log(t[late]), np.log(width[late]), 1)[0]
    print(f"{name}: the width reaches {width[-1]:.3f}, with the exponent {exponent:.3f}")
    axes.loglog(t, width, style, label=name)
axes.loglog(
    t[late], 1.15 * width[-1] * (t[late] / t[-1]) ** (1 / 3), "--", label="growth as $t^{1/3}$"
)
axes.set(xlabel="time $t$", ylabel="width of the interface")
axes.set_xticks([0.1, 1, 10], ["0.1", "1", "10"])
axes.set_yticks([0.3, 0.5, 1, 2], ["0.3", "0.5", "1", "2"])
axes.tick_params(which="minor", labelleft=False)
axes.legend(frameon=False)
figure.savefig("output/kpz_growth.png", dpi=120)
