"""Runs with many time scales: the targets, and their growth over three decades of tmax."""

import tempfile
from pathlib import Path
from typing import Any

from measure import STANDARD_RATE, flags, header, row, solve

EXAMPLES, MODELS = (Path(__file__).resolve().parents[1] / x for x in ("examples", "benchmarks"))
TRIAD, FORCED = (EXAMPLES / "models" / f"{name}.toml" for name in ("triad", "forced_triad"))
#: The tracer's Tc is 50 times the population's. Its C_1 halves at about 2,000 Myr.
SLOW_STAR = """
black_hole = 4.28e6
populations = [{ name = "bath", count = 3000, mass = 1, a = 0.004, e = 0.5 }]
tracers = [{ name = "slow", a = 0.01645, e = 0.3 }]
"""
BARE = {"closure": "bare"}
KPZ = {"model": "kpz", "kmax": 128, "nu": 0.035, "tmax": 0.4, "accuracy": 3e-3}


def long_times() -> None:
    _header()
    for tmax, target in (1, ""), (10, ""), (100, "twice the row above"), (1000, ""):
        _row("VRR", {"upto": 4, "tmax": tmax}, target, repeats=3)
    _row("undamped triad", {"model": TRIAD, **BARE, "tmax": 1000}, "2 s", repeats=3)
    _row("`shells.toml`", {"model": MODELS / "models" / "shells.toml", **BARE}, "10 s")
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder, "slow.toml")).write_text(SLOW_STAR, "utf-8")
        _row("slow tracer", {"model": model, "upto": 2, "tmax": 5000}, "60 s")
    for tmax, target in (20, ""), (20_000, "30 s, 2 GB"):  # its weakest damping is 0.1
        _row("forced triad", {"model": FORCED, **BARE, "tmax": tmax}, target)


def wide_ranges() -> None:
    _header()
    cusps = {"model": MODELS / "models" / "four_cusps.toml", **BARE, "tmax": 10, "accuracy": 1e-2}
    _row("`four_cusps.toml`", cusps, "30 s, 2 GB")
    _row("KPZ", KPZ, "600 s, 8 GB")


def _header() -> None:
    scaled = f"seconds at {STANDARD_RATE} GFlop/s"
    header("model", "options", "seconds", "GFlop/s", scaled, "MB", "target")
    solve({"lmax": 4})  # fills the cache of compiled kernels


def _row(name: str, options: dict[str, Any], target: str, repeats: int = 1) -> None:
    run = solve(options | {"times": "log"}, repeats)
    shown = flags({key: x for key, x in options.items() if key != "model"})
    row(name, f"`{shown}`", run.seconds, round(run.rate), run.scaled, round(run.megabytes), target)
