"""Show the package's log on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from vrr_tn.errors import printable


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = "\n".join(map(printable, record.getMessage().split("\n")))
        print(text, file=sys.stderr, flush=True)


class _OnlyNews(logging.Filter):
    """A command may build its model again at another cut. What is wrong with it is said once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        text = record.getMessage()
        repeated = text in self._said
        if text.startswith("Warning:"):
            self._said.add(text)
        return not repeated


@contextmanager
def show_progress() -> Iterator[None]:
    log, console = logging.getLogger("vrr_tn"), _Console()
    level, only_news = log.level, _OnlyNews()
    log.addFilter(only_news)
    log.addHandler(console)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(console)
        log.removeFilter(only_news)
        log.setLevel(level)
