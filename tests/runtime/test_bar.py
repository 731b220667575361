"""One progress bar for a whole call."""

import logging
import subprocess
import sys
import threading
import time

import pytest

import vrr_tn
from tests.support.paths import ROOT
from vrr_tn.runtime import bar


def drawn(capsys, text):
    """All that is written until `text` appears."""
    written, deadline = "", time.monotonic() + 30
    while text not in written:
        assert time.monotonic() < deadline
        time.sleep(0.02)
        written += capsys.readouterr().err
    return written


def screen(written):
    """The lines that a terminal is left with."""
    lines = []
    for line in written.split("\n"):
        shown = ""
        for piece in line.split("\r"):
            shown = piece + shown[len(piece) :]
        lines.append(shown.rstrip())
    return lines


def test_one_bar_serves_every_stage_and_leaves_only_the_messages(monkeypatch, capsys):
    monkeypatch.setattr(bar, "DELAY", 0)
    log, handler = logging.getLogger("vrr_tn"), logging.StreamHandler(sys.stderr)
    monkeypatch.setattr(log, "handlers", [handler])
    with bar.progress_bar("Outer", True), bar.progress_bar("Inner", True):
        written = drawn(capsys, "Outer … 00:0")
        bar.show_part("Batch 1 of 2")
        bar.show_stage("20 steps", 0.25, "{t} = 1")
        written += drawn(capsys, "{t} = 1")
        log.warning("Mind this.")
        bar.show_stage("40 steps", 0.5)
        written += drawn(capsys, "Batch 1 of 2, 40 steps:  50%")
    assert "Inner" not in written
    assert screen(written + capsys.readouterr().err) == ["Mind this.", ""]
    assert not log.filters


@pytest.mark.parametrize(
    ("terminal", "wanted", "shown"),
    [(False, None, False), (True, None, True), (True, False, False), (False, True, True)],
)
def test_a_bar_is_for_those_who_watch(terminal, wanted, shown, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(bar, "DELAY", threading.TIMEOUT_MAX)
    with bar.progress_bar("Work", wanted):
        assert bar.has_bar() == shown
    assert not capsys.readouterr().err  # it was over before the delay


def test_the_work_moves_the_bar(monkeypatch):
    seen = []
    monkeypatch.setattr(
        bar._Bar, "position", property(None, lambda _, now: seen.append(now)), False
    )
    monkeypatch.setattr(bar._Bar, "run", lambda _: None)
    vrr_tn.solve(lmax=4, steps=10, progress=True)
    shares = [share for stage, share, _ in seen if stage == "10 steps"]
    assert shares == sorted(shares)
    assert shares[0] == 0
    assert 0.5 < shares[-1] <= 1
    vrr_tn.simulate(lmax=2, particles=9, realisations=32, steps=2, threads=1, progress=True)
    assert seen[-1][:2] == ("Simulating", 1)
    with pytest.raises(vrr_tn.InputError, match="`progress` cannot be 'yes'"):
        vrr_tn.solve(progress="yes")


def test_a_bar_needs_no_semaphore_and_leaves_the_start_method_open():
    code = """if True:
        import multiprocessing, tqdm
        from vrr_tn.runtime import bar
        multiprocessing.RLock = None
        bar._Bar("Work")._draw()
        assert multiprocessing.get_start_method(allow_none=True) is None
        assert not hasattr(tqdm.tqdm, "_lock")
    """
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, "Work" in done.stderr) == (0, True), done.stderr
