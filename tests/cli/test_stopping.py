"""Ctrl-C and SIGTERM end every command, whatever it is doing."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import vrr_tn
from vrr_tn.cli import main
from vrr_tn.runtime.native import Native
from vrr_tn.runtime.workers import open_workers

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

#: Far less than any of these would take by themselves, and enough on a busy machine.
SECONDS = 10

COMMAND = """
import ctypes, itertools, operator, os, pathlib, signal, sys, threading, time
from vrr_tn.cli import main
from vrr_tn.cli.commands import commands
from vrr_tn.results.atomic import replacing

def wait(seconds=600):
    print("ready", flush=True)
    time.sleep(seconds)

def deaf(library):
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
    c = library(None)  # no Python runs between these calls, so no handler can
    list(itertools.starmap(operator.call, [(c.write, 1, b"ready\\n", 6), (c.sleep, 600)]))

def disguised():
    try:
        wait()
    except KeyboardInterrupt:
        raise ImportError("numpy failed to import")

@commands.command("busy")
def busy():
    {}

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""
SAVING = "with replacing(pathlib.Path('run.h5')) as new: new.write(b'new')"
WORK = {
    "in Python": "wait()",
    "in a library": "deaf(ctypes.CDLL)",
    "in a library that keeps the GIL": "deaf(ctypes.PyDLL)",
    "in a callback that swallows it": "ctypes.CFUNCTYPE(None)(wait)(); time.sleep(600)",
    "in a callback just before the end": "ctypes.CFUNCTYPE(None)(wait)()",
    "in an import that disguises it": "disguised()",
    "beside a busy thread": "threading.Thread(target=time.sleep, args=[600]).start(); wait()",
    "in a slow save": f"{SAVING}; wait()",
    "in a save that keeps the GIL": f"{SAVING}; deaf(ctypes.PyDLL)",
}


def stopped(process, number):
    """The exit status, and the messages."""
    try:
        process.send_signal(number)
        messages = process.communicate(timeout=SECONDS)[1]
    finally:
        process.kill()
    return process.returncode, messages.strip()


def started(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], **pipes, **options)


@pytest.mark.parametrize("supervised", [True, False])
def test_a_command_stops_wherever_it_is(tmp_path, supervised):
    def stop(work, number):
        code = "import os; os.fork = lambda: os.close(-1)" * (not supervised) + COMMAND.format(work)
        with started("-c", code, "busy", cwd=tmp_path) as process:
            assert process.stdout.readline() == "ready\n"
            return stopped(process, number)

    works = WORK if supervised else {name: WORK[name] for name in ("in Python", "in a slow save")}
    (tmp_path / "run.h5").write_text("old")
    with ThreadPoolExecutor(len(works)) as pool:
        ends = pool.map(stop, works.values(), [signal.SIGINT, signal.SIGTERM] * len(works))
    assert dict(zip(works, ends, strict=True)) == dict.fromkeys(works, (130, "Interrupted."))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"run.h5": "old"}


@pytest.mark.parametrize("victim", ["supervisor", "child"])
def test_killing_either_process_ends_both_and_leaves_no_file(tmp_path, victim):
    with started("-c", COMMAND.format(WORK["in a slow save"]), "busy", cwd=tmp_path) as process:
        assert process.stdout.readline() == "ready\n"
        (child,) = psutil.Process(process.pid).children()
        (child if victim == "child" else process).kill()
        assert process.communicate(timeout=SECONDS) == ("", "")  # both have closed the pipes
    assert process.returncode == -signal.SIGKILL
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    "work",
    [
        "signal.signal(signal.SIGUSR1, lambda *_: None); signal.raise_signal(signal.SIGUSR1)",
        "os.fork() or (signal.signal(2, lambda *_: os._exit(0)), signal.raise_signal(2))",
    ],
)
def test_other_signals_and_those_of_a_child_stop_nothing(work):
    with started("-c", COMMAND.format(f"{work}; wait(2)"), "busy") as process:
        assert process.wait(SECONDS) == 0


def test_signals_are_heard_before_the_first_slow_import():
    code = "import sys, vrr_tn.cli; print(*{'click', 'logging', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n"


@pytest.mark.parametrize("own", [False, True])
def test_main_leaves_its_caller_as_it_was(own, monkeypatch):
    def state():
        wakeup = signal.set_wakeup_fd(-1)
        signal.set_wakeup_fd(wakeup)
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        return wakeup, handlers, sys.unraisablehook, sys.stdout.errors

    monkeypatch.setattr(sys, "argv", ["vrr-tn", "diagram", "list"])
    monkeypatch.setattr(gc, "set_threshold", lambda _: None)
    before, threads = state(), set(threading.enumerate())
    assert main(None if own else sys.argv[1:]) == 0
    assert state() == before
    assert set(threading.enumerate()) <= threads


def test_main_within_a_program_returns_130_and_runs_on_any_thread(monkeypatch, capsys):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(main, ["diagram", "list"]).result() == 0
    monkeypatch.setattr("vrr_tn.solver.cost.cost", lambda **_: signal.raise_signal(15))
    assert main(["cost"]) == 130
    assert capsys.readouterr().err.endswith("Interrupted.\n")


@pytest.fixture
def ctrl_c():
    """Press it, and carry on with work that swallows it until the test is over."""
    over, ended = threading.Event(), []

    def press(*_):
        try:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            over.wait(SECONDS)
        except KeyboardInterrupt:
            pass
        ended.append(True)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield press, ended
    signal.signal(signal.SIGINT, before)
    over.set()


def test_python_is_interrupted_while_a_kernel_compiles(ctrl_c, monkeypatch):
    press, ended = ctrl_c
    monkeypatch.setattr(Native, "_address", press)
    with pytest.raises(KeyboardInterrupt):
        Native("vrr_tn.tensor.kernels.copying", "copy_blocks", 10).link()
    assert not ended


def test_python_does_not_wait_for_a_task_that_cannot_stop(ctrl_c):
    press, ended = ctrl_c

    def task(shared, item):
        time.sleep(0.05)  # until the pool has taken note of this thread
        press()

    with pytest.raises(KeyboardInterrupt), open_workers(1) as workers:
        list(workers.map(task, None, [0]))
    assert not ended


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "cold"),
    [
        ("solve --lmax 7 --steps 200", True),
        ("simulate --realisations 1000000", True),
        ("solve --closure two_loop --lmax 12 --steps 20", False),
        ("solve --closure bare --lmax 20 --steps 50000", False),
        ("simulate --particles 3000000 --lint 20 --realisations 2", False),
    ],
)
def test_real_runs_stop_and_leave_a_whole_checkpoint(line, cold, tmp_path):
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if cold else {})
    out = tmp_path / "run.h5"
    with started("-m", "vrr_tn", *line.split(), "--out", out, env=environment) as process:
        time.sleep(3)
        status, messages = stopped(process, signal.SIGTERM)
    assert status == 130
    assert "Traceback" not in messages
    assert not out.exists() or vrr_tn.load(out).status == "running"
    assert not list(tmp_path.glob(".*.tmp"))
