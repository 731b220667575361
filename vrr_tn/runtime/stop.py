"""What lets a run stop at once, and leave nothing lying about."""

import atexit
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

Answer = TypeVar("Answer")

#: Seconds between looks at Ctrl-C, which on Windows does not end a wait by itself.
_LOOK = 0.1

#: Files that must go however the process ends. Their owners add them, and discard them again.
litter: set[os.PathLike[str]] = set()


@atexit.register
def remove_litter() -> None:
    for path in litter.copy():
        with suppress(OSError):
            os.unlink(path)


def aside(function: Callable[[], Answer]) -> Answer:
    """Call it on another thread, for work that would swallow Ctrl-C or keep it waiting.

    If the caller is interrupted, the work goes on to its end unheeded.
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
    while not done.wait(_LOOK):
        pass
    if "error" in outcome:
        raise outcome["error"]
    return outcome["answer"]
