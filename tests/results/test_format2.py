"""Results and checkpoints of format 2 must open in every later release. Never remake them."""

import logging
import shutil

import pytest

import vrr_tn
from tests.support.paths import DATA

FOLDER = DATA / "format2"
RUNS = {
    "closure": {"lmax": 4, "steps": 6},
    "screened": {"upto": 3, "steps": 5, "tmax": 0.4, "accuracy": 1e-2, "triangles": [(3, 3, 3)]},
}


@pytest.mark.parametrize("name", RUNS)
def test_a_result_opens_and_its_checkpoint_resumes_to_it(name, tmp_path):
    copy = shutil.copy(FOLDER / f"{name}_checkpoint.h5", tmp_path)
    finished, unfinished = vrr_tn.load(FOLDER / f"{name}.h5"), vrr_tn.load(copy)
    assert (finished.attributes["format_version"], unfinished.status) == (2, "running")
    assert 0 < unfinished.t[-1] < finished.t[-1]
    resumed = vrr_tn.solve(out=copy, resume=True, **RUNS[name])
    assert resumed.correlation(3) == pytest.approx(finished.correlation(3), abs=1e-4)
    assert resumed.skewness((3, 3, 3)) == pytest.approx(finished.skewness((3, 3, 3)), abs=1e-4)


def test_a_stiff_run_of_a_model_file_resumes(tmp_path):
    copy, finished = shutil.copy(FOLDER / "stiff_checkpoint.h5", tmp_path), FOLDER / "stiff.h5"
    (tmp_path / "model.toml").write_text(vrr_tn.load(finished).attributes["definition"])
    resumed = vrr_tn.solve(tmp_path / "model.toml", steps=6, out=copy, resume=True)
    assert 0.1 < resumed.correlation(0)[-1] < 0.9
    assert resumed.correlation(0) == pytest.approx(vrr_tn.load(finished).correlation(0), abs=1e-5)


def test_a_simulation_holds_what_format_1_did():
    new, old = (vrr_tn.load(FOLDER.with_name(f"format{n}") / "simulation.h5") for n in (2, 1))
    assert new.skewness((2, 3, 2)) == pytest.approx(old.skewness((2, 3, 2)), abs=1e-6)


OF_FILES = {
    "cluster": {"lmax": 3, "steps": 4, "tmax": 0.4},
    "two_time": {"closure": "bare", "steps": 4, "tmax": 0.4},
}


@pytest.mark.parametrize("name", OF_FILES)
def test_other_kinds_of_model_open_and_resume(name, tmp_path):
    copy = shutil.copy(FOLDER / f"{name}_checkpoint.h5", tmp_path)
    finished = vrr_tn.load(FOLDER / f"{name}.h5")
    assert 0 < vrr_tn.load(copy).t[-1] < finished.t[-1]
    resumed = vrr_tn.solve(FOLDER / f"{name}.toml", out=copy, resume=True, **OF_FILES[name])
    for mode in finished.modes:
        assert resumed.covariance(mode) == pytest.approx(finished.covariance(mode), abs=1e-5)


def test_a_simulation_out_of_equilibrium_opens():
    simulation, closure = (vrr_tn.load(FOLDER / f"two_time{x}.h5") for x in ("_simulation", ""))
    for mode in closure.modes:
        assert (
            abs(simulation.mean(mode) - closure.mean(mode)) < 4 * simulation.mean_error(mode)
        ).all()


@pytest.mark.parametrize(
    ("name", "options"),
    [("grids", {"accuracy": 1e-2}), ("screened", {"steps": 3, "screen": 1e-2})],
)
def test_a_vertex_over_three_times_resumes(name, options, tmp_path, caplog):
    """One stopped on its second grid, and the other after screening."""
    caplog.set_level(logging.INFO)
    copy = shutil.copy(FOLDER / f"two_time_{name}_checkpoint.h5", tmp_path)
    run = {"model": "kpz", "kmax": 2, "initial": "flat", "tmax": 0.4} | options
    resumed, at_once = vrr_tn.solve(out=copy, resume=True, **run), vrr_tn.solve(**run)
    assert "Resuming on the grid" in caplog.text
    assert resumed.covariance(2) == pytest.approx(at_once.covariance(2), abs=1e-6)


def test_uniform_grids_resume_where_the_steps_would_now_grow(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    copy = shutil.copy(FOLDER / "long_checkpoint.h5", tmp_path)
    run = {"closure": "bare", "lmax": 3, "tmax": 12}
    resumed, nested = vrr_tn.solve(out=copy, resume=True, **run), vrr_tn.solve(**run)
    assert "Resuming on the grid" in caplog.text
    assert ("nested" in resumed.attributes, "nested" in nested.attributes) == (False, True)
    assert resumed.half_life(2) == pytest.approx(nested.half_life(2), abs=2e-3)


def test_a_finished_run_out_of_equilibrium_goes_further_by_starting_again(tmp_path):
    copy = shutil.copy(FOLDER / "two_time.h5", tmp_path)
    before, run = vrr_tn.load(copy), {"closure": "bare", "steps": 8, "tmax": 0.8}
    further = vrr_tn.solve(FOLDER / "two_time.toml", out=copy, resume=True, **run)
    mode = before.modes[0]
    assert further.covariance(mode)[:5, :5] == pytest.approx(before.covariance(mode), abs=1e-5)
