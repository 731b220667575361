"""Transients whose memory is limited, against the same grid with all of it, and exact moments."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import vrr_tn
from vrr_tn.results.checkpoint import Output
from vrr_tn.solver import window
from vrr_tn.solver.driver import march
from vrr_tn.solver.iteration import Stop
from vrr_tn.solver.machine import open_machine
from vrr_tn.solver.settings import plan_run
from vrr_tn.time.sliding import SlidingGrid

DRIFTING = Path(__file__).parents[2] / "examples" / "models" / "drifting_triad.toml"


def differences(closure, t, windows):
    options = {"scheme": "causal", "tmax": t[-1], "steps": len(t) - 1}
    settings, plan = plan_run(DRIFTING, closure, None, options, {})
    grid = replace(settings.grid(1).through(t), stiff=True)
    with open_machine(1, 2e9) as machine:
        whole, *limited = (
            march(machine, machine.footprint(plan, own), Stop(1e-8))
            for own in (grid, *(SlidingGrid.over(grid, n) for n in windows))
        )
    shown = [np.searchsorted(t, state.grid.t - 1e-9) for state in limited]
    return [
        np.abs(state.propagator - grid.picked(whole.propagator, times)).max()
        for state, times in zip(limited, shown, strict=True)
    ]


def test_a_longer_window_comes_closer_to_the_whole_memory():
    t = np.append(np.arange(8) / 8, np.arange(4, 51) / 4)
    short, long = differences("bare", t, (8, 32))
    assert 30 * long < short < 0.1


@pytest.mark.slow
def test_the_vertex_slides_too():
    short, long = differences("one_loop", np.arange(31) / 2, (6, 16))
    assert long < 1e-4
    assert 10 * long < short


@pytest.fixture
def always_slides(monkeypatch):
    monkeypatch.setattr(window, "_QUICK", 0)


@pytest.mark.slow
@pytest.mark.usefixtures("always_slides")
def test_a_sliding_run_resumes_to_the_same_numbers(tmp_path, monkeypatch):
    options = {"closure": "bare", "tmax": 200, "accuracy": 0.3, "times": "log"}
    whole = vrr_tn.solve(DRIFTING, **options)
    assert whole.attributes["window"] < 16
    calls = iter(range(10**6))

    def due(self):
        if next(calls) == 40:
            raise KeyboardInterrupt

    monkeypatch.setattr(Output, "due", due)
    with pytest.raises(KeyboardInterrupt):
        vrr_tn.solve(DRIFTING, **options, out=tmp_path / "run.h5")
    assert vrr_tn.load(tmp_path / "run.h5").datasets["checkpoint/slid"][0] > 1
    resumed = vrr_tn.solve(DRIFTING, **options, out=tmp_path / "run.h5", resume=True)
    assert resumed.covariance("z") == pytest.approx(whole.covariance("z"), abs=1e-12)
    assert vrr_tn.load(tmp_path / "run.h5").status == "converged"


@pytest.mark.slow
@pytest.mark.parametrize("screen", [None, 1e-4])
def test_the_error_bar_covers_what_is_forgotten(screen, monkeypatch):
    options = {"closure": "bare", "tmax": 200, "screen": screen}
    monkeypatch.setattr(window, "_QUICK", 0)
    limited = vrr_tn.solve(DRIFTING, **options, accuracy=5e-2)
    monkeypatch.setattr(window, "_QUICK", np.inf)
    whole = vrr_tn.solve(DRIFTING, **options, accuracy=5e-3)
    assert "window" in limited.attributes
    assert "(step, memory" in str(limited)
    assert "window" not in whole.attributes
    shared = [np.searchsorted(own.t, np.arange(0, 201, 20) - 1e-9) for own in (limited, whole)]
    for name in ("covariance", "response"):
        ours, error = (
            limited.datasets[name + x][:, *np.ix_(shared[0], shared[0])] for x in ("", "_error")
        )
        assert (
            np.abs(ours - whole.datasets[name][:, *np.ix_(shared[1], shared[1])]) <= error + 1e-12
        ).all()
