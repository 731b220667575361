"""The README's two commands install the project, so CI runs them, and no test can."""

from tests.docs.outputs import shows
from tests.docs.pages import fences
from tests.support.paths import ROOT
from vrr_tn.cli import main

MAIN_JOB, OUTPUT, TESTS = fences(ROOT / "README.md")[:3]


def test_ci_runs_both_commands_as_they_are_written():
    script = (ROOT / ".ci" / "run").read_text("utf-8").splitlines(keepends=True)
    assert MAIN_JOB.text in script
    assert TESTS.text in script


def test_the_main_job_prints_what_the_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(MAIN_JOB.text.split("/vrr-tn ")[1].split()) == 0
    printed = capsys.readouterr().out
    assert shows(OUTPUT.text, printed), printed
