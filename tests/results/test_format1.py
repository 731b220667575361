"""Results and checkpoints of format 1 must open in every later release. Never remake them."""

import shutil

import numpy as np
import pytest

import vrr_tn
from tests.support.paths import DATA

FOLDER = DATA / "format1"
CLOSURE = {"lmax": 3, "steps": 6}
SIMULATION = {"lmax": 3, "steps": 4, "particles": 20, "realisations": 64, "triangles": [(2, 3, 2)]}


@pytest.mark.parametrize(
    ("name", "options", "triangle", "spins", "error"),
    [
        ("closure", CLOSURE, (2, 3, 2), "++-", 1e-4),
        # γ vanishes for this triangle, so all of its vertex is dressing.
        ("dressed", {"lmax": 4, "steps": 6, "tol": 1e-10}, (3, 3, 3), "++-", 1e-8),
    ],
)
def test_closure(name, options, triangle, spins, error):
    old, new = vrr_tn.load(FOLDER / f"{name}.h5"), vrr_tn.solve(**options)
    for read in (
        lambda result: result.correlation(2),
        lambda result: result.self_energy(2),
        lambda result: result.skewness(triangle),
        lambda result: result.vertex(triangle, spins),
    ):
        assert np.abs(read(old)).max() > 0.1
        assert read(old) == pytest.approx(read(new), abs=error)


def test_simulation():
    old, new = vrr_tn.load(FOLDER / "simulation.h5"), vrr_tn.simulate(**SIMULATION)
    assert old.correlation_error(2) == pytest.approx(new.correlation_error(2), abs=1e-6)
    assert old.skewness((2, 3, 2)) == pytest.approx(new.skewness((2, 3, 2)), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "run", "options"),
    [("closure", vrr_tn.solve, CLOSURE), ("simulation", vrr_tn.simulate, SIMULATION)],
)
def test_checkpoint(name, run, options, tmp_path):
    copy = shutil.copy(FOLDER / f"{name}_checkpoint.h5", tmp_path)
    assert vrr_tn.load(copy).status == "running"
    resumed = run(out=copy, resume=True, **options)
    finished = vrr_tn.load(FOLDER / f"{name}.h5")
    assert resumed.correlation(2) == pytest.approx(finished.correlation(2), abs=1e-5)


def test_sweeps_are_those_of_the_release_and_resume(tmp_path):
    options = {"lmax": 4, "steps": 4, "tmax": 0.4, "iterations": 4}
    old, copy = (
        vrr_tn.load(FOLDER / "sweeps.h5"),
        shutil.copy(FOLDER / "sweeps_checkpoint.h5", tmp_path),
    )
    assert np.abs(old.vertex((3, 3, 3))).max() > 1
    for new in vrr_tn.solve(**options), vrr_tn.solve(out=copy, resume=True, **options):
        assert new.correlation(3) == pytest.approx(old.correlation(3), abs=1e-12)
        assert new.vertex((3, 3, 3)) == pytest.approx(old.vertex((3, 3, 3)), abs=1e-9)


@pytest.mark.parametrize(("name", "status"), [("default", "converged"), ("two_grids", "running")])
def test_a_file_of_the_old_default_resumes_with_its_hard_cut(name, status, tmp_path):
    copy = shutil.copy(FOLDER / f"{name}_checkpoint.h5", tmp_path)
    assert vrr_tn.load(copy).status == status
    resumed = vrr_tn.solve(closure="bare", out=copy, resume=True)
    cut = vrr_tn.solve(closure="bare", lmax=7)
    assert resumed.correlation(7) == pytest.approx(cut.correlation(7), abs=1e-5)
    again = vrr_tn.solve(closure="bare", out=copy, resume=True)  # as a job script would
    assert np.array_equal(again.correlation(7), resumed.correlation(7))


def test_a_finished_run_goes_on_to_a_later_time(tmp_path):
    copy, options = (
        shutil.copy(FOLDER / "closure.h5", tmp_path),
        CLOSURE | {"tmax": 1.5, "steps": 9},
    )
    further = vrr_tn.solve(out=copy, resume=True, **options)
    assert np.array_equal(
        further.correlation(2)[:7], vrr_tn.load(FOLDER / "closure.h5").correlation(2)
    )
    assert further.correlation(2) == pytest.approx(vrr_tn.solve(**options).correlation(2), abs=1e-6)
