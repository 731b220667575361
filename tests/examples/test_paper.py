"""The examples of the paper and of KPZ run as written, and find what they should."""

import re
import subprocess
import sys

import pytest

from tests.support.paths import EXAMPLES


def run(example, folder, *arguments):
    command = [sys.executable, EXAMPLES / f"{example}.py", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")


def numbers(done, label):
    """Those that follow a label; in a row of the paper's table, those of the last column."""
    assert done.returncode == 0, done.stderr
    line = next(line for line in done.stdout.splitlines() if label in line)
    text = line.split(label)[1].rstrip(" |").split("|")[-1]
    return [float(word) for word in re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", text)]


@pytest.mark.parametrize(
    ("example", "arguments", "message"),
    [
        ("reproduce_paper", ["vertx"], "has no 'vertx'. Choose from: two_point, vertex"),
        ("reproduce_paper", ["--scheme", "riemann", "late"], "riemann has no 'late'"),
        ("kpz_one_loop", ["--kmax", "0"], "--kmax must be at least 8"),
    ],
)
def test_bad_options_are_refused_before_any_work(example, arguments, message, tmp_path):
    done = run(example, tmp_path, *arguments)
    assert done.returncode == 2
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_parts_of_the_paper_are_computed_once(tmp_path):
    first = run("reproduce_paper", tmp_path, "tmax", "integrator")
    assert max(numbers(first, "tmax 1 against 2")) < 1e-5
    assert numbers(first, "order, in")[0] == pytest.approx(4, abs=0.2)
    made = {path.name for path in (tmp_path / "output/paper/causal_quick").iterdir()}
    assert made == {"tmax.png", "integrator.png", "numbers.md"}

    times = {path: path.stat().st_mtime_ns for path in (tmp_path / "output/paper/runs").iterdir()}
    assert run("reproduce_paper", tmp_path, "tmax", "integrator").stdout == first.stdout
    assert {path: path.stat().st_mtime_ns for path in times} == times


@pytest.mark.slow
def test_the_papers_errors_and_vertex(tmp_path):
    done = run("reproduce_paper", tmp_path, "two_point", "vertex")
    assert numbers(done, "bare: error")[-1] == pytest.approx(0.15, abs=0.01)
    assert numbers(done, "one loop: error")[-1] == pytest.approx(0.03, abs=0.01)
    assert numbers(done, "(3, 3, 3): peak")[0] == pytest.approx(7e-4, rel=0.2)


@pytest.mark.slow
def test_kpz_scaling(tmp_path):
    done = run("kpz_scaling", tmp_path)
    assert numbers(done, "against its scaling limit")[0] < 0.008
    assert numbers(done, "Dynamic exponent") == pytest.approx([1.5, 1.5], abs=0.05)
    assert numbers(done, "at kξ = 1 and 2") == pytest.approx([1, 1], abs=0.05)
    assert (tmp_path / "output/kpz_scaling.png").stat().st_size > 0


@pytest.mark.slow
def test_kpz_one_loop_beats_bare_in_the_middle_of_the_range(tmp_path):
    done = run("kpz_one_loop", tmp_path)
    middle = numbers(done, "k     ").index(3)
    assert numbers(done, "one_loop ")[middle] < numbers(done, "bare ")[middle]
    assert (tmp_path / "output/kpz_12_one_loop.png").stat().st_size > 0


@pytest.mark.slow
def test_kpz_loops_shrinks_the_dip(tmp_path):
    done = run("kpz_loops", tmp_path, "--kmax", "16", "--accuracy", "1e-2")
    assert numbers(done, "bare ")[4] < -0.025 < numbers(done, "one_loop ")[4]
    assert (tmp_path / "output/kpz_loops_16.png").stat().st_size > 0
