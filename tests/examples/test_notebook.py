"""The example notebook, and long calls, in a real kernel."""

import os
import re
import signal
import sys

import nbformat
import pytest
from nbclient import NotebookClient

import vrr_tn
from tests.support.paths import EXAMPLES

NOTEBOOK = EXAMPLES / "notebook.ipynb"
#: Seconds after which a cell is taken to hang.
PATIENCE = 300


class Impatient(NotebookClient):
    """It presses the stop button when it has seen a progress bar run for two seconds."""

    pressed = False

    def output(self, outs, msg, display_id, cell_index):
        if not self.pressed and re.search(r"00:0[2-9]", msg["content"].get("text", "")):
            self.pressed = True
            os.kill(self.km.provisioner.pid, signal.SIGINT)
        return super().output(outs, msg, display_id, cell_index)


def client(notebook, folder, monkeypatch, kind=NotebookClient, **options):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")  # other tests have the other cores
    monkeypatch.setenv("IPYTHONDIR", str(folder))
    runner = kind(notebook, resources={"metadata": {"path": folder}}, timeout=PATIENCE, **options)
    runner.km = runner.create_kernel_manager()
    runner.km.kernel_spec.argv[0] = sys.executable  # whatever kernels this user has installed
    return runner


def shown(notebook):
    """The richest kind of output that each cell of code ends with."""
    kinds = ("image/png", "text/html", "text/plain")
    return [
        next((kind for kind in kinds if kind in out.get("data", {})), None)
        for cell in notebook.cells
        for out in cell.get("outputs", [])
        if out.output_type == "execute_result"
    ]


def stream(cells, name):
    outputs = [out for cell in cells for out in cell.get("outputs", [])]
    return "".join(out.text for out in outputs if out.get("name") == name)


def test_it_goes_from_a_drawing_to_a_comparison(tmp_path, monkeypatch):
    stored, notebook = (nbformat.read(NOTEBOOK, as_version=4) for _ in range(2))
    client(notebook, tmp_path, monkeypatch).execute()
    assert shown(notebook) == shown(stored)
    assert shown(notebook).count("image/png") == 3  # the diagram, the closure and the comparison
    assert "\n" not in stream(notebook.cells, "stderr")  # progress bars, and no warning
    bare, mine = map(float, re.findall(r"\d\.\d+", stream(notebook.cells, "stdout")))
    assert 0.12 < bare < 0.18
    assert mine < 0.04
    assert vrr_tn.load(tmp_path / "mine.h5").status == "converged"
    assert vrr_tn.check_closure(tmp_path / "mine.toml")["exact_order"] == 4


@pytest.mark.parametrize(
    "call",
    [
        "solve(lmax=7, steps=400)",
        pytest.param("simulate(realisations=10**7)", marks=pytest.mark.slow),
        pytest.param("solve(closure='three_loop', lmax=7, steps=12)", marks=pytest.mark.slow),
    ],
)
def test_a_long_call_shows_one_bar_and_stops_on_an_interrupt(call, tmp_path, monkeypatch):
    sources = [
        "from vrr_tn import simulate, solve; solve(lmax=4, steps=4, progress=False);",
        call,  # it would take many minutes
        "print(solve(lmax=4, steps=4, progress=False).status)",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    client(notebook, tmp_path, monkeypatch, Impatient, allow_errors=True).execute()
    stopped = notebook.cells[1]
    assert [out.ename for out in stopped.outputs if "ename" in out] == ["KeyboardInterrupt"]
    assert "\n" not in stream([stopped], "stderr")  # a second bar would take a line of its own
    assert stream(notebook.cells, "stdout") == "converged\n"
