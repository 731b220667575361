"""The child process that runs code which may hang or crash."""

import ctypes
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from vrr_tn.runtime import sandbox
from vrr_tn.runtime.sandbox import Crashed, allow, run_sandboxed


def process_id():
    print("noise", flush=True)
    yield os.getpid()


def failing():
    yield 1
    raise KeyError("lost")


def crashing():
    yield 1
    os._exit(1)


def hanging(has_timer):
    sandbox._SECONDS = 0.01
    if not has_timer:  # as on Windows
        vars(signal).pop("setitimer", None)
    allow(0)
    yield sum(range(10**18))  # in C, with the GIL


def allocating(allowed, size):
    allow(allowed)
    malloc = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t)(("malloc", ctypes.CDLL(None)))
    address = malloc(size)
    ctypes.CDLL(None).free(ctypes.c_void_p(address))
    yield address is not None


def test_the_child_is_reused_after_an_error_and_replaced_once_it_has_died():
    (first,) = run_sandboxed(process_id)
    with pytest.raises(KeyError, match="lost"):
        run_sandboxed(failing)
    assert run_sandboxed(process_id) == [first] != [os.getpid()]
    psutil.Process(first).kill()
    psutil.Process(first).wait()
    assert run_sandboxed(process_id) != [first]


@pytest.mark.parametrize("work", [(crashing,), (hanging, True), (hanging, False)])
def test_a_crash_or_a_hang_is_an_exception(work):
    with pytest.raises(Crashed):
        run_sandboxed(*work)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="needs a limit on address space")
def test_a_step_gets_memory_in_proportion_to_its_data():
    assert run_sandboxed(allocating, 0, 2**29) == [False]
    assert run_sandboxed(allocating, 2**29, 2**29) == [True]


def test_threads_get_their_own_answers():
    with ThreadPoolExecutor(2) as pool:
        answers = list(pool.map(lambda n: run_sandboxed(range, n), range(20)))
    assert answers == [list(range(n)) for n in range(20)]


def test_without_a_child_the_work_is_done_here_with_a_warning(monkeypatch, caplog, tmp_path):
    sandbox._close_children()
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert run_sandboxed(process_id) == [os.getpid()]
    assert "cannot start a second Python process" in caplog.text
