"""Equation files, in two times and in a steady state."""

import tempfile
from pathlib import Path
from typing import Any

from measure import STANDARD_RATE, flags, header, row, solve

MODELS = Path(__file__).parents[1] / "examples" / "models"
BARE = {"closure": "bare"}


def _table(runs: list[tuple[str, dict[str, Any], str]]) -> None:
    solve({"lmax": 4})  # fills the cache of compiled kernels
    header("model", "options", "seconds", "GFlop/s", f"at {STANDARD_RATE} GFlop/s", "MB", "target")
    with tempfile.TemporaryDirectory() as folder:
        for name, options, target in runs:
            model = MODELS / name if name.endswith(".toml") else name
            run = solve({"model": model, **options, "out": f"{folder}/out.h5", "overwrite": ""})
            figures = run.seconds, round(run.rate), run.scaled, round(run.megabytes)
            row(f"`{name}`", f"`{flags(options).strip()}`", *figures, target)


def equations() -> None:
    _table(
        [
            ("lorenz96.toml", BARE | {"steps": 100}, "1.5 s, 0.3 GB"),
            *(("beta_plane.toml", BARE | {"kmax": n, "steps": 100}, "") for n in (4, 8)),
            ("beta_plane.toml", BARE | {"kmax": 16, "steps": 100}, "30 s, 2 GB"),
            *(("kpz", {"kmax": n}, "") for n in (8, 24)),
            *(("burgers.toml", {"kmax": n}, "twice `kpz`") for n in (8, 24)),
            ("lorenz96.toml", {"steps": 20, "tmax": 0.5}, "10 min, 8 GB"),
        ]
    )


def steady_states() -> None:
    steady = {"steady": ""}
    _table(
        [
            ("lorenz96.toml", BARE | steady, "3 s, 0.5 GB"),
            *(("beta_plane.toml", BARE | {"kmax": n} | steady, "") for n in (8, 16)),
            ("beta_plane.toml", BARE | {"kmax": 32} | steady, "2 min, 4 GB"),
            ("forced_triad.toml", steady, "20 s"),
        ]
    )
