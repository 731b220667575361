"""Run code that may hang or crash in a child process, such as HDF5 on a damaged file.

The child is a fresh interpreter. It is neither forked nor started through `multiprocessing`, so it
works on every system, in a notebook, and in a script with no `__main__` guard. Starting it costs
about as much as importing numpy and h5py, so it stays for later calls, until this process ends.

The child enforces its own limits on time and memory, and so ends even if its parent is killed.
"""

import atexit
import faulthandler
import logging
import os
import pickle
import signal
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

from vrr_tn.limits import ONE_THREAD

log = logging.getLogger("vrr_tn")

Item = TypeVar("Item")

#: Processor time for one step, plus the time to handle its data at a tenth of the usual rate.
_SECONDS, _BYTES_PER_SECOND = 0.5, 10e6
#: Windows has no timer for processor time. Elapsed time needs this margin, for slow disks.
_ELAPSED_MARGIN = 20
#: Memory for one step, plus so many copies of its data.
_BYTES, _COPIES = 2**28, 8
_READY = b"vrr-tn sandbox ready\n"

#: Idle children by the id of their parent, since a forked process must not use those it inherits.
_idle: defaultdict[int, list["_Child"]] = defaultdict(list)
_is_child = False


class Crashed(Exception):
    """The child process crashed, or ran out of the time that `allow` gave it."""


def run_sandboxed(generator: Callable[..., Iterable[Item]], *arguments: Any) -> list[Item]:
    """Return `list(generator(*arguments))`, computed in the child process.

    The generator must be importable, and must call `allow` before each step that could hang. Its
    exceptions are raised here. Items are sent one at a time, so the child holds only one.
    """
    try:
        child = _take_child(generator.__module__)
    except OSError as error:
        log.warning(
            "Warning: cannot start a second Python process (%s). Reading in this one, which a "
            "damaged file could hang.",
            error,
        )
        return list(generator(*arguments))
    try:
        items, failure = child.run(generator, arguments)
    except BaseException:
        child.close()
        raise
    _idle[os.getpid()].append(child)
    if failure:
        raise failure
    return items


def allow(size: int) -> None:
    """Give the next step the time and memory to handle `size` bytes. It acts only in the child."""
    if not _is_child:
        return
    _set_timer(_SECONDS + size / _BYTES_PER_SECOND)
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        with suppress(OSError, ValueError, OverflowError, psutil.Error):  # above the hard limit
            _, hard = process.rlimit(psutil.RLIMIT_AS)
            process.rlimit(psutil.RLIMIT_AS, (hard, hard))
            soft = process.memory_info().vms + _BYTES + _COPIES * size
            process.rlimit(psutil.RLIMIT_AS, (soft, hard))


def _set_timer(seconds: float) -> None:
    """End this process after `seconds` of work, even inside native code. Zero cancels that."""
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGVTALRM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGVTALRM])
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    elif seconds:
        faulthandler.dump_traceback_later(_ELAPSED_MARGIN * seconds, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


class _Child:
    """The parent's handle on a child process. Both directions carry pickles."""

    def __init__(self, module: str) -> None:
        """Start a child that imports `module`, so that a failure to do so is not a crash."""
        code = f"import {module}, {__name__}; {__name__}._serve()"
        root, folders = str(Path(__file__).parents[2]), [str(entry) for entry in sys.path if entry]
        path = os.pathsep.join(folders if root in folders else [root, *folders])
        self.process: Any = subprocess.Popen(
            [sys.executable or "", "-P", "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=os.sep,  # so as not to keep the user's folder in use
            # Idle BLAS threads spin, which would count as processor time.
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": path},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        # A site's start-up scripts may print something first.
        if not any(line.endswith(_READY) for line in self.process.stdout or ()):
            self.close()
            raise OSError(f"{sys.executable} did not run vrr-tn")

    def run(self, generator: Any, arguments: tuple[Any, ...]) -> tuple[list[Any], Exception | None]:
        """Return the generator's items, and the exception that ended it, if any."""
        items: list[Any] = []
        try:
            _send(self.process.stdin, (generator, arguments))
            while True:
                finished, value = pickle.load(self.process.stdout)
                if finished:
                    return items, value
                items.append(value)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise Crashed from None

    def close(self) -> None:
        with suppress(OSError), self.process:
            self.process.kill()


def _take_child(module: str) -> _Child:
    """Return an idle child or a new one, so that threads never share one."""
    with suppress(IndexError):
        while (child := _idle[os.getpid()].pop()).process.poll() is not None:
            child.close()
        return child
    return _Child(module)


@atexit.register
def _close_children() -> None:
    for child in _idle.pop(os.getpid(), []):
        child.close()


def _serve() -> None:
    """The child's main loop. It ends with an EOFError once the parent has gone."""
    global _is_child
    _is_child = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the answers
    answers.write(_READY)
    answers.flush()
    while True:
        generator, arguments = pickle.load(requests)
        failure = None
        try:
            for item in generator(*arguments):
                _send(answers, (False, item))
                del item
        except Exception as error:
            failure = error
        _set_timer(0)
        _send(answers, (True, failure))


def _send(stream: Any, message: object) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)  # which writes arrays without a copy
    stream.flush()
