"""The one progress bar of a long call, on a terminal or in a notebook.

The work only reports its position. A thread draws that, so the clock runs on while the work is
silent, as it is when it compiles. A short call shows nothing, and does not import tqdm.
"""

import functools
import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from vrr_tn.errors import true_or_false
from vrr_tn.keywords import option

log = logging.getLogger("vrr_tn")

#: Seconds before a bar appears.
DELAY = 1.0
#: Seconds between drawings. Each is a message to a notebook's browser.
_TICK = 0.25
#: The work is counted in thousandths, which is finer than a bar can show.
_PARTS = 1000
_WITH_SHARE = "{desc}: {percentage:3.0f}%|{bar:20}| {unit}"
_WITHOUT_SHARE = "{desc} … {unit}"


@functools.cache
def _tqdm() -> Any:
    """tqdm with only its lock for threads, and with no monitoring thread.

    Its lock for processes needs a semaphore, which some sandboxes lack. Making one also fixes the
    start method of `multiprocessing`, which is for the caller to choose.
    """
    from tqdm.std import TqdmDefaultWriteLock, tqdm

    own: Any = type("Bar", (tqdm,), {"monitor_interval": 0})  # the caller's bars stay as they are
    own.set_lock(TqdmDefaultWriteLock.th_lock)
    return own


class _Bar(logging.Filter):
    """A progress bar. It is also a log filter, which clears the bar before each message."""

    def __init__(self, stage: str) -> None:
        super().__init__()
        self.part = ""
        self.position: tuple[str, float | None, str] = stage, None, ""
        self._began, self._logged = time.monotonic(), -_TICK
        self._drawn: Any = None
        self._lock, self._ended = threading.Lock(), threading.Event()

    def run(self) -> None:
        wait = DELAY
        while not self._ended.wait(wait):
            with self._lock, suppress(OSError, ValueError):  # a closed stream is no reason to stop
                if not self._ended.is_set() and time.monotonic() > self._logged + _TICK / 2:
                    self._draw()
            wait = _TICK

    def _draw(self) -> None:
        tqdm = _tqdm()
        stage, share, note = self.position
        elapsed = tqdm.format_interval(time.monotonic() - self._began)
        shown = {
            "desc": self.part + stage,
            "unit": elapsed + f", {note}" * bool(note),
            "bar_format": _WITHOUT_SHARE if share is None else _WITH_SHARE,
        }
        done = round(_PARTS * (share or 0))
        if self._drawn is None:
            self._drawn = tqdm(total=_PARTS, initial=done, leave=False, dynamic_ncols=True, **shown)
        else:
            vars(self._drawn).update(shown, n=done)
            self._drawn.refresh()

    def filter(self, record: logging.LogRecord) -> bool:
        with self._lock:
            self._logged = time.monotonic()
            if self._drawn is not None:
                self._drawn.clear()
        return True

    def close(self) -> None:
        self._ended.set()
        with self._lock:
            if self._drawn is not None:
                self._drawn.close()


_current: ContextVar[_Bar | None] = ContextVar("bar", default=None)


@contextmanager
def progress_bar(stage: str, wanted: bool | None = None) -> Iterator[None]:
    """Show a bar if `wanted`; by default, on a terminal or in a notebook. Nested calls share it."""
    wanted = _is_interactive() if wanted is None else true_or_false(option("progress"), wanted)
    if not wanted or has_bar():
        yield
        return
    bar = _Bar(stage)
    token = _current.set(bar)
    try:
        log.addFilter(bar)
        threading.Thread(target=bar.run, daemon=True).start()
        yield
    finally:
        _current.reset(token)
        log.removeFilter(bar)
        bar.close()


def has_bar() -> bool:
    return _current.get() is not None


def show_stage(stage: str, share: float | None = None, note: str = "") -> None:
    """Report the current stage. `share` is how much of it is done, from 0 to 1, if known."""
    if bar := _current.get():
        bar.position = stage, share, note


def show_part(part: str) -> None:
    """Set a prefix for the stages, in a call that goes through them several times."""
    if bar := _current.get():
        bar.part = f"{part}, "


def _is_interactive() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())
