"""Ctrl-C and SIGTERM end a command within two seconds, whatever it is doing.

The signal raises KeyboardInterrupt, on which a run saves itself. If the process is still there
after `_GRACE`, a watchdog ends it. Files are replaced in one step, so the last checkpoint is whole.
"""

import atexit
import os
import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from types import FrameType

from vrr_tn.cli.statuses import INTERRUPTED
from vrr_tn.runtime.stop import remove_litter

#: Seconds for a run to save itself, and after which the watchdog is itself taken to be stuck.
#: The rest of the two seconds is for the system to take back a large run's memory.
_GRACE, _DEADLINE = 1.2, 1.5
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_DISMISS = b"\0"


class Interrupts:
    """Unless the command `owns` the process, a signal only raises, and the caller lives on."""

    def __init__(self, *, owns: bool) -> None:
        self.received = False
        self._main = threading.current_thread() is threading.main_thread()
        self._owns, self._announced = owns and self._main, False
        self._undo = ExitStack()

    def listen(self) -> None:
        if self._owns:
            self._signals, self._wakeup = self._pipe()
            if os.name == "posix":
                os.set_blocking(self._wakeup, False)
                # A forked child's signals are not ours.
                os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))
            self._undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(self._wakeup))
        for number in _SIGNALS if self._main else ():
            # A shell makes its background jobs ignore Ctrl-C, and means it.
            if (before := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                self._undo.callback(signal.signal, number, before)
                signal.signal(number, self._raise)

    def watch(self) -> None:
        """Start the watchdog. `--help` does without."""
        if not self._owns:
            return
        source = self._signals
        if os.name == "posix":
            with suppress(ImportError, OSError, RuntimeError):  # the command may need no LLVM
                from vrr_tn.runtime.deadline import relay

                relayed, sink = self._pipe()
                self._start(threading.Thread(target=relay(source, sink, _DEADLINE, INTERRUPTED)))
                source = relayed
        self._start(threading.Thread(target=self._watchdog, args=(source,)))

    def announce(self) -> None:
        if not self._announced:
            self._announced = True
            print("Interrupted.", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._owns and self.received:
            return  # the watchdog stays, since Python waits for busy threads before it exits
        self._undo.close()
        for number in _SIGNALS if self._owns else ():  # too late to stop anything
            atexit.register(signal.signal, number, signal.SIG_IGN)

    def _raise(self, number: int, frame: FrameType | None) -> None:
        if self._owns:
            if self.received:  # it would break into the saving
                return
            # Libraries print the exceptions that they swallow.
            sys.excepthook = lambda *_: None
            sys.unraisablehook = lambda _: None
            threading.excepthook = lambda _: None
        self.received = True
        raise KeyboardInterrupt

    def _pipe(self) -> tuple[int, int]:
        ends = os.pipe()
        for end in ends:
            self._undo.callback(os.close, end)
        return ends

    def _start(self, thread: threading.Thread) -> None:
        thread.daemon = True
        thread.start()
        self._undo.callback(thread.join)
        self._undo.callback(os.write, self._wakeup, _DISMISS)

    def _watchdog(self, source: int) -> None:
        while (byte := os.read(source, 1)) != _DISMISS:
            if byte[0] in _SIGNALS:
                time.sleep(_GRACE)
                try:
                    remove_litter()
                    self.announce()
                finally:
                    os._exit(INTERRUPTED)
