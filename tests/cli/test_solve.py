"""`vrr-tn solve` as a user meets it: output, refusals, kills and resumes."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import vrr_tn
from vrr_tn.cli import main
from vrr_tn.equations.dyson import StationaryDyson
from vrr_tn.results.checkpoint import Output
from vrr_tn.solver import iteration

COMMAND = [sys.executable, "-m", "vrr_tn"]


def test_prints_a_table_and_takes_a_free_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert [main(["solve", "--lmax", "3"]) for _ in range(2)] == [0, 0]
    output = capsys.readouterr()
    result = vrr_tn.load("solve-2.h5")
    assert f"{result.correlation(2)[-1]:.4f} ± " in output.out
    assert "residual" in output.err
    assert "residual" not in output.out
    assert "[[diagram]]" in result.attributes["diagrams"]
    assert result.skewness((2, 3, 2)) == pytest.approx(vrr_tn.solve(lmax=3).skewness((2, 3, 2)))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--lmax 0", "--lmax cannot be 0. Give a whole number from 2"),
        ("--lint 3", "Use 2 or 4"),
        ("--steps 0", "--steps cannot be 0"),
        ("--steps 1000000000", "to 100,000"),
        ("--tmax nan", "--tmax cannot be nan"),
        ("--tmax 1e9 --scheme riemann", "Shorten it"),
        ("--accuracy 0", "--accuracy cannot be 0.0"),
        ("--accuracy 1e-3 --steps 10", "Give one of the two"),
        ("--scheme reimann", "Did you mean 'riemann'?"),
        ("--closure one_lop", "one_loop"),
        ("--closure missing.toml", "missing.toml"),
        ("--model kpz --lmax 4", "--lmax is not an option of --model kpz"),
        ("--memory 8", "such as 8GB"),
        ("--memory 10MB", "--memory"),
        ("--lmax 30 --steps 5000", "It would fit with"),
        ("--threads 0", "--threads cannot be 0"),
        ("--resume", "--resume needs --out"),
    ],
)
def test_senseless_options(arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["solve", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.glob("*.h5"))


def test_a_mode_that_the_cut_isolates_draws_a_warning(caplog):
    vrr_tn.solve(lmax=4, steps=2)
    assert "Raise `lmax`" not in caplog.text
    assert vrr_tn.solve(lmax=3, steps=2).correlation(3)[-1] == 1
    assert "mode 3 nothing to couple to. Raise `lmax`" in caplog.text


def test_help_needs_no_numerical_module():
    code = "import sys, vrr_tn.cli as c; c.main(['--help']); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_nan_is_never_converged(monkeypatch):
    monkeypatch.setattr(StationaryDyson, "solve", lambda _, self_energy, lags: np.nan * self_energy)
    result = vrr_tn.solve(lmax=3)
    assert result.status == "diverged"
    assert np.isfinite(result.correlation(2)).all()


def test_running_out_of_iterations_is_status_3(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(iteration, "MOST_ITERATIONS", 2)
    assert main(["solve", "--lmax", "3", "--steps", "8", "--out", str(tmp_path / "a.h5")]) == 3
    assert "did not reach --tol" in capsys.readouterr().err
    assert vrr_tn.load(tmp_path / "a.h5").status == "not_converged"


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"closure": "bare"}, marks=pytest.mark.slow),
        {"steps": 10},
        {"steps": 6, "iterations": 5},
        {"scheme": "riemann", "steps": 6, "iterations": 5, "tmax": 0.3},
    ],
)
def test_resuming_from_every_iteration_gives_the_same_bits(options, tmp_path, monkeypatch):
    whole = vrr_tn.solve(lmax=3, **options)

    def stop(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(Output, "due", stop)
    for stops in range(100):
        try:
            result = vrr_tn.solve(lmax=3, out=tmp_path / "run.h5", resume=True, **options)
        except KeyboardInterrupt:
            assert vrr_tn.load(tmp_path / "run.h5").status == "running"
        else:
            assert stops >= 4
            break
    assert result.attributes == whole.attributes
    assert result.datasets.keys() == whole.datasets.keys()
    assert all(
        np.array_equal(result.datasets[name], whole.datasets[name]) for name in whole.datasets
    )


def test_resume_names_the_setting_that_differs(tmp_path):
    options = {"lmax": 3, "steps": 4, "out": tmp_path / "run.h5", "resume": True}
    first = vrr_tn.solve(**options)
    assert vrr_tn.solve(**options).iterations == first.iterations
    for change, words in (({"lmax": 4}, "lmax is 3"), ({"closure": "naive"}, "diagram")):
        with pytest.raises(vrr_tn.InputError, match=words):
            vrr_tn.solve(**options | change)


def test_a_finer_grid_that_does_not_fit_can_be_resumed_with_more_memory(tmp_path, caplog):
    options = {"lmax": 4, "accuracy": 1e-5, "out": tmp_path / "run.h5", "resume": True}
    short = vrr_tn.solve(memory=vrr_tn.cost(lmax=4, steps=25)["peak_bytes"], **options)
    assert short.status == "not_converged"
    assert "Stopped short of `accuracy`" in caplog.text
    assert short.correlation_error(4).max() > 1e-5
    assert vrr_tn.solve(**options).correlation_error(4).max() <= 1e-5


def test_kills_at_random_moments_lose_nothing(tmp_path):
    out, rng = tmp_path / "run.h5", np.random.default_rng(0)
    options = ["solve", "--lmax", "6", "--steps", "32", "--tol", "1e-9", "--out", out, "--resume"]
    whole = vrr_tn.solve(lmax=6, steps=32, tol=1e-9)
    statuses = []
    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT):
        with subprocess.Popen([*COMMAND, *options], stderr=subprocess.PIPE, text=True) as process:
            for _ in range(rng.integers(2, 6)):
                process.stderr.readline()
            time.sleep(rng.uniform(0, 0.02))
            process.send_signal(number)
            assert "Traceback" not in process.stderr.read()
        statuses.append((process.returncode, vrr_tn.load(out).status))
    assert statuses[:2] == [(-signal.SIGKILL, "running"), (130, "running")]
    assert subprocess.run([*COMMAND, *options], capture_output=True).returncode == 0
    assert np.array_equal(vrr_tn.load(out).datasets["correlation"], whole.datasets["correlation"])
