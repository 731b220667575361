"""Stop a command within two seconds of Ctrl-C or SIGTERM, and leave no temporary file.

The signal raises KeyboardInterrupt, on which a run saves itself. If the run is still there after
`_GRACE`, a watchdog ends it. Files are replaced in one step, so the last checkpoint stays whole.

Native code that holds the GIL would block a watchdog in the same process. So a command forks as it
starts: the child does the work, and the parent is a *supervisor* that passes on signals, runs the
watchdog, and exits with the child's status. Where forking is impossible or unsafe, the watchdog is
a thread of the command itself.

This module is imported before any signal is handled, so it must stay quick to import.
"""

import atexit
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from types import FrameType
from typing import Any, NoReturn, TypeVar

Answer = TypeVar("Answer")

#: The shell's exit status for Ctrl-C: 128 plus the number of SIGINT.
INTERRUPTED = 130
#: Seconds for a run to save itself. The rest of the two is for the system to free its memory.
_GRACE = 1.2
#: Seconds between checks for Ctrl-C, which on Windows does not end a wait by itself.
_POLL = 0.1
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
#: Sent to the watchdog in place of a signal's number, to make it return.
_DISMISS = b"\0"


class Interrupts:
    """Signal handling for one command.

    Unless the command `owns` the process, a signal only raises, and the caller carries on.
    """

    def __init__(self, *, owns: bool) -> None:
        self.received = False
        self._main = threading.current_thread() is threading.main_thread()
        self._owns, self._silent = owns and self._main, False
        self._handled: list[int] = []
        self._undo = ExitStack()

    def listen(self) -> None:
        """Make Ctrl-C and SIGTERM raise KeyboardInterrupt."""
        if self._owns:
            # Python's C handler writes each signal's number to this pipe, without the GIL.
            self._signals, self._wakeup = ends = os.pipe()
            for end in ends:
                self._undo.callback(os.close, end)
            if os.name == "posix":
                os.set_blocking(self._wakeup, False)
            self._undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(self._wakeup))
        for number in _SIGNALS if self._main else ():
            # A shell makes its background jobs ignore Ctrl-C on purpose.
            if (before := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                self._undo.callback(signal.signal, number, before)
                signal.signal(number, self._raise)
                self._handled.append(number)

    def watch(self) -> None:
        """Start the watchdog. `--help` does without."""
        if not self._owns:
            return
        if not self._fork_supervisor():
            self._undo.callback(_start(self._watchdog, self._exit).join)
            self._undo.callback(os.write, self._wakeup, _DISMISS)
        if os.name == "posix":  # the signals of a child that is forked later are not ours
            os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))

    def announce(self) -> None:
        """Say once that the command was interrupted."""
        if not self._silent:
            self._silent = True
            print("Interrupted.", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Put back the caller's signal handlers."""
        if self._owns and self.received:
            return  # the watchdog stays, since Python waits for busy threads before it exits
        self._undo.close()
        for number in _SIGNALS if self._owns else ():  # too late to stop anything
            atexit.register(signal.signal, number, signal.SIG_IGN)

    def _raise(self, number: int, frame: FrameType | None) -> None:
        if self._owns:
            if self.received:  # a second exception would interrupt the saving
                return
            # Libraries print the exceptions that they swallow.
            sys.excepthook = lambda *_: None
            sys.unraisablehook = lambda _: None
            threading.excepthook = lambda _: None
        self.received = True
        raise KeyboardInterrupt

    def _watchdog(self, end_run: Callable[[], None]) -> None:
        while (byte := os.read(self._signals, 1)) != _DISMISS:
            if byte[0] in _SIGNALS:
                time.sleep(_GRACE)
                end_run()

    def _exit(self) -> NoReturn:
        try:
            temporary_files.delete_all()
            self.announce()
        finally:
            os._exit(INTERRUPTED)

    def _fork_supervisor(self) -> bool:
        """Return True in the child, or False if there is no fork. The parent never returns."""
        # Threads do not survive a fork, and numpy starts some that Python does not count.
        if os.name != "posix" or threading.active_count() > 1 or "numpy" in sys.modules:
            return False
        (reports, reporter), (orphaned, alive) = os.pipe(), os.pipe()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # or the child's status could be lost
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        try:
            if child := os.fork():
                os.close(reporter)
                self._supervise(child, reports)
        except OSError:  # no more processes are allowed
            for end in (reports, reporter, orphaned, alive):
                os.close(end)
            return False
        else:
            os.close(alive)
            temporary_files.reporter, self._silent = reporter, True
            _start(self._follow_supervisor, orphaned)
            return True
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _follow_supervisor(self, orphaned: int) -> None:
        """End the child as soon as its supervisor is killed, which closes the pipe."""
        os.read(orphaned, 1)
        self._exit()

    def _supervise(self, child: int, reports: int) -> NoReturn:
        def send(number: int, _: object = None) -> None:
            with suppress(ProcessLookupError):
                os.kill(child, number)

        def kill() -> None:
            self.received = True
            send(signal.SIGKILL)

        status = 1
        try:
            for number in self._handled:
                signal.signal(number, send)
            _start(self._watchdog, kill)  # while signals are blocked, so that this thread gets all
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
            temporary_files.follow(reports)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            temporary_files.delete_all()
            if status == INTERRUPTED or (self.received and status == -signal.SIGKILL):
                self._exit()
            if status < 0:
                _die_of(-status)
        finally:
            os._exit(status if status >= 0 else 128 - status)


def _die_of(number: int) -> None:
    """End by the signal that ended the child, without overwriting its core dump."""
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if number != signal.SIGKILL:
        signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _start(function: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


class _TemporaryFiles:
    """Files to delete however the process ends. A supervisor keeps a copy of the set."""

    def __init__(self) -> None:
        self._paths: set[bytes] = set()
        #: The pipe to the supervisor. A line is + or -, and then a path in hexadecimal.
        self.reporter: int | None = None

    def add(self, path: os.PathLike[str]) -> None:
        self._change("+", os.fsencode(path))

    def discard(self, path: os.PathLike[str]) -> None:
        self._change("-", os.fsencode(path))

    def delete_all(self) -> None:
        for path in self._paths.copy():
            with suppress(OSError):
                os.unlink(path)
            self._change("-", path)

    def follow(self, reports: int) -> None:
        """In the supervisor, repeat the child's changes until it ends."""
        with open(reports) as lines:
            for line in lines:
                self._change(line[0], bytes.fromhex(line[1:]))

    def _change(self, sign: str, path: bytes) -> None:
        (self._paths.add if sign == "+" else self._paths.discard)(path)
        if self.reporter is not None:
            with suppress(OSError):
                os.write(self.reporter, f"{sign}{path.hex()}\n".encode())


temporary_files = _TemporaryFiles()
atexit.register(temporary_files.delete_all)


def run_in_thread(function: Callable[[], Answer]) -> Answer:
    """Call a function on another thread, because it would swallow Ctrl-C or keep it waiting.

    If the caller is interrupted, the function runs to its end and its answer is dropped.
    """
    outcome: dict[str, Any] = {}
    done = threading.Event()

    def work() -> None:
        try:
            outcome["answer"] = function()
        except BaseException as error:
            outcome["error"] = error
        done.set()

    threading.Thread(target=work).start()
    while not done.wait(_POLL):
        pass
    if "error" in outcome:
        raise outcome["error"]
    return outcome["answer"]
