"""Results and checkpoints of format 3 must open in every later release. Never remake them."""

import logging
import shutil

import pytest

import vrr_tn
from tests.support.made_fields import drifting
from tests.support.paths import DATA

FOLDER = DATA / "format3"
RUNS = {
    "levels": {"lmax": 2, "tmax": 6, "accuracy": 1e-2, "times": "log"},
    "knots": {"model": FOLDER / "pulse.toml", "closure": "bare", "tmax": 0.3, "accuracy": 3e-2},
    "ring": {"model": FOLDER / "ring.toml", "tmax": 0.4, "steps": 4},
    "steady": {"model": FOLDER / "ring.toml", "closure": "bare", "steady": True, "accuracy": 3e-3},
}


@pytest.mark.parametrize("name", RUNS)
def test_a_result_opens_and_its_checkpoint_resumes_to_it(name, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    copy = shutil.copy(FOLDER / f"{name}_checkpoint.h5", tmp_path)
    finished, unfinished = vrr_tn.load(FOLDER / f"{name}.h5"), vrr_tn.load(copy)
    assert (finished.attributes["format_version"], unfinished.status) == (3, "running")
    resumed = vrr_tn.solve(out=copy, resume=True, **RUNS[name])
    assert "Resuming on the grid" in caplog.text
    for mode in finished.modes:
        assert resumed.covariance(mode) == pytest.approx(finished.covariance(mode), abs=1e-4)


def test_a_simulation_of_fields_keeps_its_complex_numbers_and_its_model():
    result = vrr_tn.load(FOLDER / "drift.h5")
    exact = drifting(kmax=2, names="uv", t=result.t)
    for pair in (("u:1", "u:1"), ("u:-2", "v:-2")):
        difference = abs(result.covariance(*pair) - exact.covariance(*pair))
        assert (difference < 3 * result.covariance_error(*pair)).all()
    assert result.mean("v") == pytest.approx(exact.mean("v"))
    again = vrr_tn.simulate(FOLDER / "drift.toml", realisations=20, steps=4, tmax=1, threads=1)
    assert vrr_tn.compare(result, again)["comparisons"][0]["finite"]
