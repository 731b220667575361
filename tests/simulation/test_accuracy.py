"""`simulate` with an accuracy."""

import logging

import numpy as np
import pytest

from tests.simulation.test_simulate import SMALL, assert_identical, interrupt_after
from vrr_tn import InputError, load, simulate
from vrr_tn.cli import main

KPZ = {"model": "kpz", "kmax": 2, "steps": 4, "threads": 1}


def model_file(folder, text):
    (folder / "model.toml").write_text(text)
    return folder / "model.toml"


def test_a_run_stops_soon_after_its_errors_are_below_the_accuracy():
    result = simulate(accuracy=0.01, **KPZ)
    assert result.status == "complete"
    assert 0.0085 < result.correlation_error().max() < 0.01
    assert result.attributes["realisations"] == result.attributes["realisations_done"]


def test_a_small_sample_is_not_trusted():
    assert 256 <= simulate(accuracy=1, **KPZ).attributes["realisations"] <= 500


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_gaussian_variance_takes_the_textbook_number_in_any_unit(tmp_path, unit):
    """Its relative error is √(2/n). The mode y does not fluctuate, and z is always 0."""
    text = f"""
        modes = ["x", "y", "z"]
        initial = {{ mean = [0, 3, 0], variance = [{unit**2}, 0, 0] }}
        terms = [{{ mode = "y", product = ["y", "y"], coefficient = -1 }}]
    """
    result = simulate(model_file(tmp_path, text), accuracy=0.02, steps=2, threads=1)
    assert result.attributes["realisations"] == pytest.approx(2 / 0.02**2, rel=0.2)


@pytest.mark.parametrize("name", ["explicit", "transient"])
def test_threads_interrupts_and_a_coarser_start_change_nothing(tmp_path, monkeypatch, name):
    options = SMALL[name] | {"realisations": None, "accuracy": 0.02}
    whole, saved = simulate(threads=1, **options), {"out": tmp_path / "run.h5", "resume": True}
    coarse = simulate(threads=3, **options | saved | {"accuracy": 0.1})
    assert coarse.attributes["realisations"] < whole.attributes["realisations"]
    interrupt_after(monkeypatch, 2)
    with pytest.raises(KeyboardInterrupt):
        simulate(threads=2, **options | saved)
    assert_identical(whole, simulate(threads=2, **options | saved))
    assert_identical(whole, simulate(**options | saved | {"accuracy": 0.1}))
    assert_identical(whole, load(saved["out"]))


def test_realisations_are_a_limit_that_can_be_raised(tmp_path, caplog):
    options = KPZ | {"accuracy": 0.02, "out": tmp_path / "run.h5", "resume": True}
    assert simulate(realisations=70, **options).attributes["realisations"] == 70
    assert "stopped short" in caplog.text
    caplog.clear()
    assert simulate(realisations=10**6, **options).correlation_error().max() < 0.02
    assert "Warning" not in caplog.text
    with pytest.raises(InputError, match="holds a finished result"):
        simulate(**options | {"resume": False})


@pytest.mark.parametrize(("first", "then"), [(None, 0.1), (0.1, None)])
def test_runs_with_and_without_an_accuracy_do_not_mix(tmp_path, first, then):
    options = KPZ | {"realisations": 30, "out": tmp_path / "run.h5", "resume": True}
    simulate(accuracy=first, **options)
    with pytest.raises(InputError, match=r"other settings: accuracy is .*not set"):
        simulate(accuracy=then, **options)


def test_a_hopeless_accuracy_is_announced_early(monkeypatch, caplog):
    interrupt_after(monkeypatch, 3)
    with caplog.at_level(logging.WARNING), pytest.raises(KeyboardInterrupt):
        simulate(accuracy=1e-8, **KPZ)
    assert "years. The run stops at 1,000,000,000." in caplog.text


def test_a_blow_up_ends_the_run(tmp_path):
    text = """
        modes = ["x"]
        initial = { variance = 0.2 }
        terms = [{ mode = "x", product = ["x", "x"], coefficient = 1 }]
    """
    result = simulate(model_file(tmp_path, text), accuracy=1e-4, threads=1)
    assert result.status == "diverged"
    assert np.isfinite(result.datasets["mean"][0, 1])


def test_the_command_takes_an_accuracy(tmp_path, capsys):
    command = ["simulate", "--model", "kpz", "--kmax", "2", "--out", str(tmp_path / "run.h5")]
    assert main([*command, "--accuracy", "0"]) == 2
    assert "--accuracy cannot be 0" in capsys.readouterr().err
    assert main([*command, "--accuracy", "0.02"]) == 0
    assert load(tmp_path / "run.h5").correlation_error().max() < 0.02
