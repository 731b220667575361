"""A user's type checker sees real types, and catches slips before they run."""

import re
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

pytestmark = pytest.mark.slow  # mypy reads numpy, matplotlib and xarray first

#: A comment is a piece of the type that mypy reveals, or the code of the error that it gives.
SCRIPT = """
import numpy as np
import vrr_tn

g = np.zeros((3, 3, 3))
start = {"mean": [1, 0, 0], "variance": 0.1}
stars = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
model = vrr_tn.ExplicitModel(g, modes=["x", "y", "z"], damping=[0.1, 0, 0], initial=start)
flow = vrr_tn.SphereModel(lambda l: -1 / (l * (l + 1)), lmax=5)
vrr_tn.SphereModel(np.ones(3))
cluster = vrr_tn.Cluster(4.28e6, populations=[stars], tracers="stars.csv")
diagram = vrr_tn.Diagram(external="123", vertices=["145", "246", "356"])
closure = vrr_tn.Closure([diagram], include=["bare"], name="mine")
result = vrr_tn.solve(flow, closure=closure, steps=10, triangles=[(3, 3, 3)])

reveal_type(model)  # ExplicitModel
reveal_type(result)  # Result
reveal_type(vrr_tn.simulate("kpz", kmax=4, nu=0.2))  # Result
reveal_type(vrr_tn.load("a.h5"))  # Result
reveal_type(result.correlation(2))  # float64
reveal_type(result.to_xarray())  # Dataset
reveal_type(vrr_tn.plot(result, modes=[2, 3]))  # Figure
reveal_type(cluster.coherence_times()["light"])  # float
reveal_type(cluster.symmetry.split(np.arange(3))[0])  # ndarray

class Damped(vrr_tn.SphereModel):
    def __init__(self, lmax: int) -> None:
        super().__init__({2: 1.0}, lmax=lmax)

vrr_tn.solve(Damped(4))
vrr_tn.solve(lmx=7)  # [call-arg]
vrr_tn.cost(stesp=7)  # [call-arg]
vrr_tn.simulate(partcles=7)  # [call-arg]
vrr_tn.ExplicitModel(g, dampng=0.1)  # [call-arg]
vrr_tn.Evolution(g, g, g, maen=g)  # [call-arg]
vrr_tn.solve(lmax="7")  # [arg-type]
vrr_tn.simulate(tmax="1")  # [arg-type]
vrr_tn.Sphere(2.5)  # [arg-type]
vrr_tn.Cluster("heavy")  # [arg-type]
vrr_tn.slove()  # [attr-defined]
result.corelation(2)  # [attr-defined]
"""


def test_mypy_reveals_real_types_and_flags_only_the_slips(tmp_path, monkeypatch):
    pytest.importorskip("mypy")
    (tmp_path / "script.py").write_text(SCRIPT, "utf-8")
    monkeypatch.setenv("MYPYPATH", str(ROOT))
    # As for an installed package, faults within it and its dependencies are not the user's.
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    said = dict(re.findall(r"^script\.py:(\d+): ((?:error|note: Revealed).*)", done.stdout, re.M))
    lines = enumerate(SCRIPT.split("\n"), 1)
    wanted = {str(number): line.split("# ")[1] for number, line in lines if "# " in line}
    assert said.keys() == wanted.keys(), done.stdout + done.stderr
    assert not {line: text for line, text in said.items() if wanted[line] not in text}
