"""Whole runs, side by side with the second release."""

import tempfile
from pathlib import Path

import release
from measure import flags, header, row, solve
from stars import EXAMPLES
from two_time import FLOW

CUSP = {"model": EXAMPLES / "cusp.toml", "tmax": 1.15, "lint": 4, "upto": 2, "accuracy": 1e-2}
#: Options, the target, and how often today's code runs. Its first run fills the cache of searches.
RUNS = [
    ({}, 2.5, 8),
    ({"upto": 20}, 4, 2),
    ({"closure": "two_loop", "upto": 4}, 3, 2),
    ({"closure": "two_loop"}, 6, 1),
    ({"closure": "three_loop", "lmax": 7, "steps": 12, "screen": 1e-3}, 4, 2),
    (CUSP, 5, 1),
]


def side_by_side() -> None:
    with release.unpacked(release.SECOND) as old, tempfile.TemporaryDirectory() as folder:
        Path(folder, "flow.toml").write_text(FLOW, "utf-8")
        flow = {"model": f"{folder}/flow.toml", "lmax": 7, "steps": 20}
        new = {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        solve({"lmax": 4}, **old)  # these compile the kernels
        for options in ({"lmax": 4}, {"lmax": 12, "steps": 50}):
            solve(options, **new)
        header("run", f"{release.SECOND}, s", "MB", "first run, s", "s", "MB", "ratio", "target")
        for options, target, runs in [(flow, 4, 2), *RUNS]:
            then, first = solve(options, max(1, runs - 1), **old), solve(options, **new)
            now = solve(options, runs - 1, **new) if runs > 1 else first
            row(
                *(
                    f"`solve {flags(options).replace(folder + '/', '')}`",
                    then.seconds,
                    round(then.megabytes),
                    first.seconds,
                ),
                *(now.seconds, round(now.megabytes), then.seconds / now.seconds, target),
            )
