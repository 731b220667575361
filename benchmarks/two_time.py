"""Runs out of equilibrium: the targets, and their growth in steps and in modes."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

from measure import STANDARD_RATE, flags, header, row, solve

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
MODELS = EXAMPLES / "models"
#: The references' models and their times.
SMALL = {"decaying_triad": 0.6, "forced_triad": 0.8, "lorenz63": 0.12}
#: Euler's flow, from a spectrum that falls with l.
FLOW = (
    f"spectrum = {[-1 / (l * (l + 1)) for l in range(1, 31)]}\n"
    f"initial = {{ variance = {[4 / l for l in range(1, 31)]} }}"
)
FLAT = {"model": "kpz", "initial": "flat", "nu": 0.025, "closure": "bare", "tmax": 0.5}


def out_of_equilibrium() -> None:
    header(
        "model",
        "options",
        "seconds",
        "GFlop/s",
        f"seconds at {STANDARD_RATE} GFlop/s",
        "MB",
        "target",
    )
    solve({"lmax": 4})  # fills the cache of compiled kernels
    for name, tmax in SMALL.items():
        _row(name, {"model": MODELS / f"{name}.toml", "tmax": tmax}, "5 s")
    lorenz96 = runpy.run_path(str(EXAMPLES / "lorenz96.py"))["model_file"]
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.toml")
        for modes, steps, target in ((40, 100, "30 s, 2 GB"), (40, 50, ""), (20, 100, "")):
            model.write_text(lorenz96(modes), "utf-8")
            options = {"model": model, "closure": "bare", "steps": steps}
            _row(f"Lorenz-96, {modes} modes", options, target)
        model.write_text(FLOW, "utf-8")
        for closure, lmax, steps, target in (
            *(("bare", 30, 200, "10 s"), ("bare", 30, 100, ""), ("bare", 15, 200, "")),
            *(("one_loop", 7, 20, "120 s, 4 GB"), ("one_loop", 7, 10, ""), ("one_loop", 5, 20, "")),
        ):
            _row(
                "sphere", {"model": model, "closure": closure, "lmax": lmax, "steps": steps}, target
            )
    for kmax, steps, target in ((128, 400, "60 s"), (128, 200, ""), (64, 400, "")):
        _row("KPZ", FLAT | {"kmax": kmax, "steps": steps}, target)


def _row(name: str, options: dict[str, Any], target: str) -> None:
    run, shown = solve(options), {key: x for key, x in options.items() if key != "model"}
    row(
        name,
        f"`{flags(shown)}`",
        run.seconds,
        round(run.rate),
        run.scaled,
        round(run.megabytes),
        target,
    )
