"""The examples of users' models and closures run as they are written, and get the physics right."""

import re
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from tests.support.explicit_sums import elsasser_by_quadrature
from tests.support.paths import EXAMPLES
from vrr_tn import load

pytestmark = pytest.mark.slow


def run(example, folder, *options):
    """What it prints, and its results by name."""
    line = [sys.executable, EXAMPLES / f"{example}.py", *options]
    printed = subprocess.run(line, cwd=folder, check=True, stdout=subprocess.PIPE, encoding="utf-8")
    assert [path.name for path in folder.iterdir()] == ["output"]
    return printed.stdout, {path.stem: load(path) for path in folder.glob("output/*.h5")}


def largest_difference(first, second, mode):
    """At the times that both have."""
    ours, theirs = np.nonzero(np.isclose(first.t[:, None], second.t))
    assert len(ours) > 5
    return np.abs(first.correlation(mode)[ours] - second.correlation(mode)[theirs]).max()


def test_own_model(tmp_path):
    printed, results = run("own_model", tmp_path)
    closure, simulation = results["tops"], results["tops_modes"]
    for mode, strength, damping in zip("ABC", [1, 2, -3], [0.1, 0.1, 0.5], strict=True):
        # Each component of B × C has the variance 2, so C = exp(-νt) - strength² t² + ….
        t, first = closure.t[1], closure.correlation(mode)[1]
        assert (np.exp(-damping * t) - first) / t**2 == pytest.approx(strength**2, rel=0.02)
        difference = largest_difference(closure, simulation, mode)
        assert difference < 0.03  # the closure's own error, and noise of about 0.01
        assert f"{mode}: one loop is within {difference:.3f}" in printed


def test_euler(tmp_path):
    printed, results = run("euler", tmp_path)
    l = np.repeat(np.arange(1, 7), 2 * np.arange(1, 7) + 1)
    spectrum = -1 / (l * (l + 1))
    curvature = ((elsasser_by_quadrature(6) * (spectrum - spectrum[:, None])) ** 2).sum((1, 2)) / 2
    worst = {}
    for closure in ("bare", "one_loop"):
        result = results[f"euler_{closure}"]
        found = 2 * (1 - result.datasets["correlation"][l - 1, 1]) / result.t[1] ** 2
        assert found == pytest.approx(curvature, rel=0.02, abs=1e-9)
        shown = list(map(float, re.search(f"^{closure} (.*)", printed, re.M)[1].split()))
        differences = [largest_difference(result, results["euler_modes"], n) for n in range(1, 7)]
        assert shown == pytest.approx(differences, abs=1e-3)
        worst[closure] = max(differences)
    assert worst["one_loop"] < 0.04 < 0.15 < worst["bare"]
    assert imread(tmp_path / "output" / "euler.png").std() > 0.05


def test_own_closure(tmp_path):
    results = run("own_closure", tmp_path)[1]
    two, three = results["two_dressed"], results["three_dressed"]
    assert two.attributes["diagram_digest"] != three.attributes["diagram_digest"]
    # Both are exact through t⁴, so they part only later.
    early = two.t <= 0.2
    assert two.correlation(3)[early] == pytest.approx(
        np.interp(two.t[early], three.t, three.correlation(3)), abs=1e-3
    )
    assert largest_difference(two, three, 3) > 2e-3
    assert largest_difference(three, results["modes_lmax5"], 2) < 0.02
    assert imread(tmp_path / "output" / "two_dressed.png").std() > 0.05


def test_coupled_kpz(tmp_path):
    printed, results = run("coupled_kpz", tmp_path)
    closure, simulation = results["coupled_kpz"], results["coupled_kpz_modes"]
    assert closure.status == "converged"
    for mode in closure.modes:  # the closure's own error, and noise of about 0.01
        assert largest_difference(closure, simulation, mode) < 0.03
    rows = re.findall(r"^(\S+:\d) (\S+) +(\S+) +(\S+) ± (\S+)$", printed, re.M)
    assert len(rows) == 4
    for a, b, *numbers in rows:
        solved, measured, error = map(float, numbers)
        assert solved == pytest.approx(closure.correlation(a, b)[-1], abs=1e-3)
        assert abs(solved - measured) < 4 * error
    assert closure.correlation("u:1", "v:1")[-1] < -4 * float(rows[2][-1])


def test_galactic_centre(tmp_path):
    printed, results = run("galactic_centre", tmp_path, "--tmax", "1.5", "--stars", "S2", "S4")
    closure, bodies = (
        results[f"galactic_centre_1.5_2_{name}"] for name in ("one_loop", "nbody_100")
    )
    rows = {
        row[0]: row[1:] for row in re.findall(r"^(S\S+) +(.+?)  +.* (\S+) ± \S+$", printed, re.M)
    }
    assert len(rows) == 2
    for mode, (_, difference) in rows.items():  # the noise is up to 0.02
        assert abs(float(difference)) == pytest.approx(
            largest_difference(closure, bodies, mode), abs=1e-3
        )
        assert abs(float(difference)) < 0.05
    assert float(rows["S2:1"][0]) == pytest.approx(bodies.half_life("S2:1"), rel=0.1)
    assert imread(tmp_path / "output" / "galactic_centre.png").std() > 0.05


@pytest.mark.parametrize(
    ("example", "most"), [("lorenz96", 0.15), ("decaying_turbulence", 0.02), ("kpz_growth", 0.03)]
)
def test_examples_out_of_equilibrium(example, most, tmp_path):
    """The last closure's last number is near the simulation's, as a share of it."""
    lines = [line for line in run(example, tmp_path)[0].splitlines() if re.search(r"\d\.\d", line)]
    simulated, closed = (float(re.findall(r"\d+\.\d+", lines[n])[-1]) for n in (0, -1))
    assert closed == pytest.approx(simulated, rel=most, abs=2e-3)
    assert imread(tmp_path / "output" / f"{example}.png").std() > 0
