"""Results and checkpoints of format 1 must open in every later release. Never remake them."""

import shutil
from pathlib import Path

import pytest

import vrr_tn

FOLDER = Path(__file__).parent / "data" / "format1"
CLOSURE = {"lmax": 3, "steps": 6}
SIMULATION = {"lmax": 3, "steps": 4, "particles": 20, "realisations": 64, "triangles": [(2, 3, 2)]}


def test_closure():
    old, new = vrr_tn.load(FOLDER / "closure.h5"), vrr_tn.solve(**CLOSURE)
    for read in (
        lambda result: result.correlation(2),
        lambda result: result.self_energy(2),
        lambda result: result.skewness((2, 3, 2)),
        lambda result: result.vertex((3, 3, 3), "++-"),
    ):
        assert read(old) == pytest.approx(read(new), abs=1e-4)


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
