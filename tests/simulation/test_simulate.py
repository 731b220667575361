"""`simulate` as a user meets it: options, refusals, files, interruptions."""

import inspect
import logging
import random
import signal
import subprocess
import sys
import time
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

from tests.simulation.test_modes import triad
from tests.simulation.test_populations import cluster
from tests.support.paths import EXAMPLES
from vrr_tn import ExplicitModel, InputError, SphereModel, load, simulate
from vrr_tn.cli import main
from vrr_tn.cli.commands import simulate as command
from vrr_tn.simulation import run
from vrr_tn.simulation.ensemble import Tally

SMALL = {
    "nbody": {"particles": 30, "lmax": 3, "triangles": [(2, 3, 2), (2, 2, 2)]},
    "multipoles": {"particles": 9, "lmax": 2, "lint": 4},
    "modes": {"method": "modes", "lmax": 3, "triangles": [(3, 3, 3)]},
    "kpz": {"model": "kpz", "kmax": 3, "triangles": [(1, 1, 2)]},
    "explicit": {"model": ExplicitModel(triad(), damping=0.3), "triangles": [(0, 1, 2)]},
    "cluster": {
        "model": EXAMPLES / "clusters" / "two_populations.toml",
        **{"lmax": 3, "particles": 60, "tmax": 0.2, "triangles": ["light:2,heavy:2,light:3"]},
    },
    "transient": {"model": EXAMPLES / "models" / "forced_triad.toml"},
    "fields": {"model": EXAMPLES / "models" / "passive_scalar.toml", "kmax": 1, "tmax": 0.01},
}
SMALL = {name: {"realisations": 301, "steps": 4, **options} for name, options in SMALL.items()}


def assert_identical(first, second):
    assert first.attributes == second.attributes
    assert first.datasets.keys() == second.datasets.keys()
    for name, array in first.datasets.items():
        assert np.array_equal(array, second.datasets[name]), name


def interrupt_after(monkeypatch, batches):
    add, left = Tally.add, iter(range(batches))

    def interrupted(self, *answer):
        if next(left, None) is None:
            monkeypatch.undo()
            raise KeyboardInterrupt
        add(self, *answer)

    monkeypatch.setattr(Tally, "add", interrupted)


@pytest.mark.parametrize("options", SMALL.values(), ids=SMALL)
def test_a_seed_decides_the_result_on_any_threads_and_across_resumes(
    options, tmp_path, monkeypatch
):
    whole, out = simulate(threads=1, **options), tmp_path / "run.h5"
    assert_identical(whole, simulate(threads=3, **options))
    measured = "correlation" if "correlation" in whole.datasets else "covariance"
    other = simulate(seed=1, **options).datasets[measured]
    assert not np.array_equal(whole.datasets[measured][..., -1], other[..., -1])
    for batches, done in [(0, 0), (3, 57), (11, 266)]:
        interrupt_after(monkeypatch, batches)
        with pytest.raises(KeyboardInterrupt):
            simulate(out=out, resume=True, **options)
        assert (load(out).status, load(out).attributes["realisations_done"]) == ("running", done)
    assert_identical(whole, simulate(out=out, resume=True, threads=2, **options))
    assert_identical(whole, load(out))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("transient", {"model": EXAMPLES / "models" / "decaying_triad.toml"}, "other settings"),
        (
            "cluster",
            {"model": cluster(tracers=[]), "lmax": None},
            "the list of species, at 'S2', differs",
        ),
    ],
)
def test_another_model_cannot_resume_a_checkpoint(name, change, message, tmp_path, monkeypatch):
    options = SMALL[name] | {"out": tmp_path / "run.h5"}
    interrupt_after(monkeypatch, 1)
    with pytest.raises(KeyboardInterrupt):
        simulate(**options)
    with pytest.raises(InputError, match=message):
        simulate(resume=True, **options | change)


def test_a_finished_file_is_kept(tmp_path):
    out, options = tmp_path / "run.h5", SMALL["kpz"]
    first, written = simulate(out=out, **options), out.stat()
    assert_identical(first, simulate(out=out, resume=True, **options))
    with pytest.raises(InputError, match="overwrite=True"):
        simulate(out=out, **options)
    for change in [{"seed": 5}, {"dt": 0.001}, {"duration": 3}, {"triangles": []}, {"nu": 1}]:
        with pytest.raises(InputError, match=f"other settings.*{next(iter(change))}"):
            simulate(out=out, resume=True, **options | change)
    assert (out.stat().st_ino, out.stat().st_mtime_ns) == (written.st_ino, written.st_mtime_ns)


@pytest.mark.slow
def test_killed_at_random_moments_and_resumed(tmp_path):
    out, moments = tmp_path / "run.h5", random.Random(0)
    options = {"lmax": 2, "steps": 5, "realisations": 1500, "triangle": "1,2,2", "threads": 1}
    whole = simulate(**options)
    # Checkpoints are made as frequent as can be, so that kills land inside them too.
    script = (
        "import sys; from vrr_tn.cli import main; from vrr_tn.results.checkpoint import Output;"
        "Output.due = lambda self: True; sys.exit(main())"
    )
    flags = [f"--{name}={value}" for name, value in options.items()]
    line = [sys.executable, "-c", script, "simulate", *flags, "--resume", "--out", str(out)]
    done = 0
    for stop, status in [(signal.SIGKILL, -9), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]:
        with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
            while not out.exists() or load(out).attributes["realisations_done"] == done:
                assert process.poll() is None
                time.sleep(0.02)
            time.sleep(moments.uniform(0, 0.1))
            process.send_signal(stop)
        assert process.returncode == status
        assert load(out).status == "running"
        done = load(out).attributes["realisations_done"]
    assert_identical(whole, simulate(out=out, resume=True, **options))


@pytest.mark.slow
def test_a_cluster_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as workers:
        for options in SMALL.values():
            remote = simulate(scheduler=workers.scheduler_address, **options)
            assert_identical(simulate(**options), remote)


def test_memory_grows_neither_with_duration_nor_with_realisations():
    def peak(**options):
        tracemalloc.start()
        simulate(
            **SMALL["nbody"] | {"particles": 1000, "threads": 1, "steps": 1, "dt": 0.5} | options
        )
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak()  # compiles
    assert peak(realisations=1500) < 1.1 * peak()
    assert peak(realisations=2, duration=500) < 1.1 * peak(realisations=2)


def test_layout_of_the_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = simulate(**SMALL["nbody"], tmax=0.5, duration=0.5, dt=0.03)
    shapes = {"t": (5,), "mode": (3,), "triangle": (2, 3)}
    for part in ("", "_error", "_p16", "_p84"):
        shapes |= {f"correlation{part}": (3, 5), f"skewness{part}": (2, 5, 5)}
    assert {name: array.shape for name, array in result.datasets.items()} == shapes
    assert result.datasets["triangle"].tolist() == [[1, 2, 1], [1, 1, 1]]
    assert result.correlation(1) == pytest.approx(1, abs=1e-9)
    expected = {"kind": "simulation", "status": "complete", "iterations": 0, "method": "nbody"}
    expected |= {"particles": 30, "dt": 0.025, "duration": 0.5, "realisations_done": 301}
    assert expected.items() <= result.attributes.items()
    assert all(isinstance(value, str | int | float) for value in result.attributes.values())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "triangles", [[(2, 3, 2)], (2, 3, 2), "2, 3, 2", ["2,3,2", "(2,3,2)"], np.array([[2, 3, 2]])]
)
def test_spellings_of_a_triangle(triangles):
    result = simulate(**SMALL["nbody"] | {"realisations": 2, "triangles": triangles})
    assert result.datasets["triangle"].tolist() == [[1, 2, 1]]


def test_nothing_moves_without_interaction():
    for options in ({"particles": 5}, {"method": "modes"}):
        result = simulate(SphereModel({}, lmax=2), realisations=20, **options)
        assert result.correlation(2) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"particles": 1}, "`particles` cannot be 1. Give a whole number from 2"),
        ({"realisations": 1}, "`realisations` cannot be 1. Give a whole number from 2"),
        ({"steps": 0}, "`steps` cannot be 0"),
        ({"seed": -1}, "`seed` cannot be -1"),
        ({"tmax": float("nan")}, "`tmax` cannot be nan"),
        ({"dt": 0}, "`dt` cannot be 0"),
        ({"dt": 1e-15}, "more than 1,000,000,000 steps.*raise `dt`"),
        ({"duration": 0.5}, "`duration` cannot be 0.5. Give at least `tmax`"),
        ({"threads": 0}, "`threads` cannot be 0"),
        ({"method": "mode"}, "Did you mean 'modes'"),
        ({"method": "modes", "particles": 9}, "`particles` is no option of method='modes'"),
        ({"model": "kpz", "method": "nbody"}, "needs a model on the sphere.*method='modes'"),
        ({"triangles": [(1, 1, 3)]}, "'1,1,3': it does not close"),
        ({"triangles": [(1, 2)]}, "'1,2': a triangle has three modes"),
        ({"triangles": 3}, "'3': a triangle has three modes"),
        ({"triangles": [(0, 2, 2)]}, "there is no mode '0'"),
        ({"triangles": [(8, 8, 3)]}, "there is no mode '8'.*keep more modes"),
        ({"triangles": [(2, 2, 2)], "method": "modes"}, "even triangle is zero.*method='nbody'"),
        ({"triangles": [(2, 2, 3)], "model": "kpz"}, "one the sum of the others"),
        ({"particles": 10**10}, "needs about .* TB .*Lower `particles`"),
        ({"steps": 100_000, "triangles": [(3, 3, 3)]}, "needs about .* TB .*Lower `steps`"),
    ],
)
def test_refusals_come_before_any_file(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(out=tmp_path / "run.h5", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"method": "modes", "lmax": 1000}, "Lower `lmax`"),
        ({"method": "modes", "lmax": 30, "lint": 30}, "Keep fewer modes"),
        ({"lmax": 200, "triangles": [(199, 199, 199)]}, "lower modes for `triangles`"),
    ],
)
def test_couplings_that_cannot_fit_are_refused(options, advice, monkeypatch):
    monkeypatch.setattr("vrr_tn.simulation.ensemble.budget", lambda memory: 10**8)
    with pytest.raises(InputError, match=f"100 MB can be used.*{advice}"):
        simulate(**options)


def test_command_prints_a_table_and_picks_free_names(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line = "simulate --particles 20 --realisations 30 --triangle 3,3,3 --triangle 2,3,2"
    for name in ("vrr-simulation.h5", "vrr-simulation-2.h5"):
        assert main(line.split()) == 0
        (text, messages), result = capsys.readouterr(), load(name)
        assert f"{result.correlation(4)[-1]:.4f} ± {result.correlation_error(4)[-1]:.0e}" in text
        assert "Skewness of (2,3,2)" in text
        assert messages.endswith(f"Wrote {name}\n")


def test_command_takes_a_model_file_and_names_of_modes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = ExplicitModel(triad(), modes=["x", "y", "z"])
    (tmp_path / "triad.toml").write_text(model.further_settings()["definition"])
    assert main(["simulate", "--model=triad.toml", "--realisations=50", "--triangle=z,x,y"]) == 0
    expected = simulate(model, realisations=50, triangles=[("z", "x", "y")])
    assert np.array_equal(
        load("triad-simulation.h5").skewness(("z", "x", "y")), expected.datasets["skewness"][0]
    )


def test_command_and_function_share_their_defaults():
    parameters = inspect.signature(simulate).parameters
    shown = command.make_context("simulate", []).params
    for name in shown.keys() & parameters.keys():
        assert shown[name] == parameters[name].default, name


def test_a_run_that_blows_up_is_not_complete(tmp_path, capsys):
    line = "simulate --model kpz --nu 0 --steps 2 --dt 1 --duration 9 --out"
    assert main([*line.split(), str(tmp_path / "run.h5")]) == 3
    assert "Give a --dt well below 0.5" in capsys.readouterr().err
    assert load(tmp_path / "run.h5").status == "diverged"


@pytest.mark.parametrize(
    ("options", "quantity"),
    [
        ({"particles": 20}, "energy"),
        ({"model": ExplicitModel(triad())}, "norm"),
        ({"model": ExplicitModel(triad(), initial={"variance": [2, 1, 0]})}, "norm"),
    ],
)
def test_a_step_that_is_too_long_gets_a_warning(options, quantity, caplog):
    simulate(realisations=20, steps=2, **options)
    assert "error reached" not in caplog.text
    simulate(realisations=20, steps=2, dt=0.5, **options)
    assert f"the {quantity} error reached" in caplog.text


@pytest.mark.parametrize("threads", [1, 4])
def test_compilation_is_left_out_of_the_forecast(threads, monkeypatch, caplog):
    """Compiling takes 60 s, and then each thread makes ten realisations in 3 s."""
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(run, "time", clock)
    caplog.set_level(logging.INFO, "vrr_tn")
    wave, shown = 10 * threads, run._ProgressReport(100 * threads, threads)
    for batch in range(3 * threads):
        clock.monotonic = lambda now=63 + 3 * (batch // threads): now
        shown.show(10 * (batch + 1))
    assert caplog.messages == [
        f"{wave} of {10 * wave} realisations",
        f"{2 * wave} of {10 * wave} realisations, about 24 s to go",
        f"{3 * wave} of {10 * wave} realisations, about 21 s to go",
    ]
