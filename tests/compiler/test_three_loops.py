"""Large networks get small tables, and run as the small ones do."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import vrr_tn
from vrr_tn.solver.screening import choose


@pytest.mark.slow
def test_no_table_holds_all_the_labels_of_a_diagram():
    """One that did would have five million rows at this size."""
    report = vrr_tn.cost(closure="three_loop", lmax=7, steps=12, threads=1)
    for diagram in report["diagrams"][-2:]:
        steps = [step for term in diagram["terms"] for step in term["steps"]]
        assert max(step["products"] for step in steps) < 1e6
        assert diagram["scaling"]["optimised"]["size"] <= 8
    assert report["peak_bytes"] < 6e9


def test_a_check_that_would_cost_more_than_it_saves_is_not_made(monkeypatch):
    options = {"closure": "two_loop", "lmax": 4, "steps": 8, "tmax": 0.6}
    monkeypatch.setattr(choose, "_ALWAYS_SCREENED", 0)
    whole, screened = vrr_tn.solve(**options), vrr_tn.solve(screen=1e-3, **options)
    assert screened.attributes["screening_error"] == 0 == len(screened.datasets["vertex/dropped"])
    assert screened.correlation(3) == pytest.approx(whole.correlation(3), abs=5e-5)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_bits(tmp_path):
    whole, out = vrr_tn.solve(closure="three_loop", lmax=4, steps=8), tmp_path / "run.h5"
    command = [sys.executable, "-m", "vrr_tn", "solve", "--closure", "three_loop"]
    command += ["--lmax", "4", "--steps", "8", "--out", out, "--resume"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        for _ in process.stderr:
            if out.exists() and vrr_tn.load(out).datasets["checkpoint/settled"][0] > 2:
                break
        process.send_signal(signal.SIGKILL)
    assert vrr_tn.load(out).status == "running"
    assert subprocess.run(command, capture_output=True).returncode == 0
    assert np.array_equal(vrr_tn.load(out).datasets["correlation"], whole.datasets["correlation"])
