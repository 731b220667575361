"""Every command and snippet in README.md and docs/ runs, and prints what the page shows.

    pytest tests/docs -m "" -k solving      # one page, with its slow fences

A page runs from top to bottom, on one thread, in a folder with copies of examples/ and diagrams/.
Every fence needs one of these languages:

    sh        Each line is a command of its own, and must exit with 0.
    console   Each `$ command` likewise. The lines below it, if any, are its output.
    python    The fences of a page share their names. A last expression prints, as in a notebook.
    text      The output of the last command or snippet above it.
    toml      A diagram, model or cluster file. It is loaded, unless another fence names it.

Marks stand in one comment above the fence, such as `<!-- test: slow exit=3 -->`:

    slow             Runs only in the slow test. Quick fences must not need what it makes.
                     A `text` fence goes with the fence whose output it is.
    slow-from-here   This fence and all later ones are slow.
    file=NAME        Write the fence, of any language, to this file. Do not run it.
    exit=N           The exit status of the fence's last command.
    raises=NAME      The snippet raises this exception. Its output is "NAME: the message".
    tolerance=X      Numbers in this fence's output may be off by X.
    cluster          `dask` commands run until the page ends, on a free port in place of 8786.
    skip="REASON"    It cannot run in a test. Its Python must still compile, and its vrr-tn
                     commands must still parse. Keep this rare.

A page shows all of standard output, and any of the lines of standard error. "…" stands for any
lines, or within a line for any words. Spacing is free, and so are times and sizes of memory. Whole
numbers must be equal, and others may be off by two in their last digit, or by their "± error". The
error itself may be off by a factor of two.

The quick fences of all pages should take about half a minute in all.
"""

import os
import re
import shutil
import sys
from pathlib import Path

import click
import matplotlib.pyplot as plt
import pytest

from tests.docs.pages import MARKS, PAGES, commands, fences, name, prose, simple_commands
from tests.docs.reader import Reader
from tests.support.paths import ROOT
from vrr_tn.cli.commands import commands as vrr_tn

LANGUAGES = {"sh", "console", "python", "text", "toml"}


def to_run(page, slow):
    """The fences of the slow or the quick test. Output is left out with what prints it."""
    chosen, source_runs = [], False
    for fence in fences(page):
        runs = "skip" not in fence.marks and (slow or "slow" not in fence.marks)
        if "file" not in fence.marks and fence.language == "text":
            runs = runs and source_runs
        elif "file" not in fence.marks and fence.language != "toml":
            source_runs = runs
        chosen += [fence] * runs
    return chosen


def runs():
    for page in PAGES:
        quick, whole = to_run(page, slow=False), to_run(page, slow=True)
        if quick:
            yield pytest.param(page, False, id=name(page))
        if whole != quick:
            yield pytest.param(page, True, id=f"{name(page)}-slow", marks=pytest.mark.slow)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for shipped in ("examples", "diagrams"):
        shutil.copytree(ROOT / shipped, tmp_path / shipped)
    (tmp_path / "benchmarks").symlink_to(ROOT / "benchmarks")  # they read the clone's history
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")  # so that reports name the same threads anywhere
    monkeypatch.setenv("MPLBACKEND", "agg")
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(("page", "slow"), list(runs()))
def test_a_page_runs_as_it_is_written(page, slow):
    check_marks(page)
    with Reader(to_run(page, slow=True)) as reader:
        for fence in to_run(page, slow):
            try:
                reader.follow(fence)
            except Exception as error:
                error.add_note(f"This is the fence in {fence.place}.")
                raise


def check_marks(page):
    has_source = False
    for fence in fences(page):
        place, marks = fence.place, fence.marks
        assert marks.keys() <= MARKS, f"{place}: there is no mark {marks.keys() - MARKS}."
        assert fence.language, f"{place}: give the fence a language."
        if "skip" in marks:
            assert " " in marks["skip"], f"{place}: say why it cannot run."
        elif "file" not in marks:
            assert fence.language in LANGUAGES, f"{place}: no test can run {fence.language}."
            assert has_source or fence.language != "text", f"{place}: nothing prints this."
            has_address = re.search(r"tcp://|^(\$ )?dask ", fence.text, re.M)
            assert "cluster" in marks or not has_address, f"{place}: mark it `cluster`."
        has_source |= fence.language in ("sh", "console", "python")


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_no_fence_escapes(page):
    """This also covers the fences that are slow, or cannot run."""
    check_marks(page)
    text = prose(page)
    assert not re.findall(r"^ *(?:```|~~~).*", text, re.M), "A fence is not closed."
    assert not re.findall(r"<!-- test:.*", text), "A mark stands above no fence."
    assert not re.findall(r"\n\n {4,}(?:\$ |vrr-tn |python |import ).*", text), "Put it in a fence."
    for fence in fences(page):
        if fence.language == "python":
            compile(fence.text, fence.place, "exec")
        elif fence.language in ("sh", "console"):
            for line, _ in commands(fence):
                for words in simple_commands(line):
                    check_words(words)


def check_words(words):
    if words and Path(words[0]).name == "vrr-tn" and not {"--help", "--version"} & set(words):
        command, arguments = vrr_tn, words[1:]
        while isinstance(command, click.Group):
            command = command.commands[arguments.pop(0)]
        command.make_context(command.name, arguments)
    for word in words:
        if re.match(r"(examples|benchmarks|tests|\.ci)/", word):
            assert list(ROOT.glob(word)), f"There is no {word}."
