import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from tests.support.made_results import made, saved
from tests.support.paths import ROOT
from vrr_tn import InputError, load, solve
from vrr_tn.results.checkpoint import Output, free_name

SETTINGS = {"kind": "closure", "model": "vrr", "lmax": 3, "steps": 20, "accuracy": None}


def output(path, resume=False, overwrite=False, **changes):
    return Output(path, SETTINGS | changes, resume=resume, overwrite=overwrite)


def test_without_a_path_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output(None).save(made())
    assert not output(None).due()
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="resume=True needs `out`"):
        output(None, resume=True)


def test_resume_starts_afresh_and_then_finds_the_checkpoint(tmp_path):
    odd = {"note": "a\0\udce9", "triangles": ((1, 2, 2),), "seed": 2**70}
    first = output(tmp_path / "a.h5", resume=True, **odd)
    assert first.previous is None
    assert first.due()
    assert not list(tmp_path.iterdir())
    first.save(made(status="running", **odd))
    assert output(tmp_path / "a.h5", resume=True, **odd).previous.status == "running"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"lmax": 4, "accuracy": 0.1},
            "lmax is 3 in the file and 4 now; accuracy is not set in the file and 0.1 now",
        ),
        (
            {"kind": "simulation", "model": "kpz"},
            "kind is 'closure' in the file and 'simulation' now",
        ),
        ({"lmax": 4, "model": "kpz"}, "model is 'vrr' in the file and 'kpz' now"),
        ({"diagram_digest": "beef"}, "diagram_digest differs"),
        ({"lint": 4, "physics": "{}"}, "lint is 2 in the file and 4 now"),
    ],
)
def test_resume_names_each_difference(tmp_path, changes, message):
    path = saved(made(status="running", diagram_digest="cafe"), tmp_path / "a.h5")
    with pytest.raises(InputError, match=f"other settings: {message}. Repeat"):
        output(path, resume=True, **changes)


def test_a_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "a.h5"
    for status, message in [
        ("converged", "finished result. Add overwrite=True"),
        ("running", "Add resume=True"),
    ]:
        saved(made(status=status), path)
        with pytest.raises(InputError, match=message):
            output(path)
    path.write_text("my thesis")
    with pytest.raises(InputError, match="is no result that vrr-tn can read"):
        output(path)
    with pytest.raises(InputError, match="not an HDF5 file"):
        output(path, resume=True)
    replacing = output(path, overwrite=True)
    assert path.read_text() == "my thesis"
    replacing.save(made())
    assert load(path).status == "converged"


def test_an_empty_file_is_not_in_the_way(tmp_path):
    (tmp_path / "a.h5").touch()
    output(tmp_path / "a.h5").save(made())
    assert load(tmp_path / "a.h5").status == "converged"


def test_a_result_that_appears_meanwhile_is_kept(tmp_path, caplog):
    slow, quick = output(tmp_path / "a.h5"), output(tmp_path / "a.h5")
    quick.save(made(steps=4))
    slow.save(made(steps=6))
    slow.save(made(steps=8))
    assert {p.name: len(load(p).t) for p in tmp_path.iterdir()} == {"a.h5": 5, "a-2.h5": 9}
    assert "Another run has written" in caplog.text


@pytest.mark.skipif(sys.platform == "win32", reason="needs pipes and links")
def test_an_unwritable_path_fails_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "loop").symlink_to("loop")
    for name, message in [
        ("no/a.h5", "cannot be written.*Create its folder"),
        (".", "is a folder"),
        ("new/", "is a folder"),
        ("pipe", "is a device or a pipe"),
        ("loop", "cannot be written"),
        ("a" * 300, "cannot be written"),
    ]:
        with pytest.raises(InputError, match=message):
            output(f"{tmp_path}/{name}", overwrite=True)


def test_read_only_places_fail_at_once(tmp_path):
    path = Path(saved(made(), tmp_path / "a.h5"))
    path.chmod(0o444)
    if os.access(path, os.W_OK):
        pytest.skip("this user may write anywhere")
    with pytest.raises(InputError, match="the file is read-only"):
        output(path, overwrite=True)
    (tmp_path / "locked").mkdir(0o555)
    with pytest.raises(InputError, match="Permission denied"):
        output(tmp_path / "locked" / "a.h5")


def test_runs_that_start_together_take_different_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(made(), Path("run.h5"))
    with ThreadPoolExecutor(4) as pool:
        names = list(pool.map(free_name, ["run"] * 4))
    for name in names:
        output(name).save(made())
    assert sorted(os.listdir()) == ["run-2.h5", "run-3.h5", "run-4.h5", "run-5.h5", "run.h5"]


SAVE_FOR_EVER = """
import itertools, sys
from tests.support.made_results import made
from vrr_tn.results.checkpoint import Output
output = Output(sys.argv[1], {}, resume=True, overwrite=False)
for n in itertools.count(output.previous.attributes["count"] + 1 if output.previous else 1):
    output.save(made(steps=200, error=float(n), status="running", count=n))
    print(n, flush=True)
"""


def test_kills_leave_a_whole_file_and_no_pile_of_scraps(tmp_path):
    path, environment = tmp_path / "a.h5", {**os.environ, "PYTHONPATH": str(ROOT)}
    for delay in np.random.default_rng(1).uniform(0, 0.05, 4):
        command = [sys.executable, "-c", SAVE_FOR_EVER, path]
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
            reported = int(process.stdout.readline())
            time.sleep(delay)
            process.kill()
        result = load(path)
        assert (result.datasets["skewness_error"] == result.attributes["count"]).all()
        assert result.attributes["count"] >= reported
        assert len(list(tmp_path.iterdir())) <= 2
    Output(path, {}, resume=True, overwrite=False)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_a_solve_that_is_killed_at_random_resumes_to_the_same_answer(tmp_path):
    path, random = tmp_path / "a.h5", np.random.default_rng(2)
    command = [sys.executable, "-m", "vrr_tn", "solve", "--threads", "1", "--resume", "--out", path]
    unfinished = 0
    for stop in ("kill", "terminate", "kill"):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
            for line in run.stderr:
                if b"residual" in line and path.exists() and random.random() < 0.2:
                    time.sleep(random.uniform(0, 0.02))
                    getattr(run, stop)()
                    break
            assert b"Traceback" not in run.stderr.read()
        unfinished += load(path).status == "running"
    assert unfinished >= 2
    resumed, unbroken = solve(threads=1, resume=True, out=path), solve(threads=1)
    assert (resumed.status, resumed.iterations) == ("converged", unbroken.iterations)
    for name, array in unbroken.datasets.items():
        np.testing.assert_allclose(resumed.datasets[name], array, rtol=0, atol=1e-12)
    assert list(tmp_path.iterdir()) == [path]
