"""Lorenz-96 with 40 modes, from a Gaussian start: the bare closure against a simulation."""

from pathlib import Path

import numpy as np

import vrr_tn


def model_file(modes: int) -> str:
    """The text for dx_i/dt = (x_(i+1) - x_(i-2)) x_(i-1) - x_i + 8."""
    lines = [f"modes = {list(range(modes))}", "initial = { mean = 2, variance = 4 }"]
    for i in range(modes):
        for shifts, factor in (((1, -1), 1), ((-2, -1), -1), ((0,), -1), ((), 8)):
            product = [(i + shift) % modes for shift in shifts]
            lines += ["[[terms]]", f"mode = {i}", f"product = {product}", f"coefficient = {factor}"]
    return "\n".join(lines)


if __name__ == "__main__":
    Path("output").mkdir(exist_ok=True)
    model = Path("output/lorenz96.toml")
    model.write_text(model_file(40), "utf-8")

    run = {"model": model, "tmax": 1, "overwrite": True}
    simulation = vrr_tn.simulate(realisations=4000, steps=20, out="output/lorenz96_modes.h5", **run)
    closure = vrr_tn.solve(closure="bare", accuracy=1e-2, out="output/lorenz96_bare.h5", **run)
    for name, result in (("simulation", simulation), ("bare closure", closure)):
        mean = np.mean([result.mean(a)[-1] for a in result.modes])
        variance = np.mean([result.covariance(a)[-1, -1] for a in result.modes])
        print(f"{name}: at t = 1 the mean is {mean:.2f} and the variance {variance:.2f}")

    vrr_tn.plot(simulation, closure, modes=0, out="output/lorenz96.png")
