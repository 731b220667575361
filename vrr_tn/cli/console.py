"""A command's terminal: the log on standard error, and symbols that its encoding lacks."""

import codecs
import logging
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from vrr_tn.errors import printable

_HANDLER = "vrr_tn.spell"
_SYMBOLS = {
    **{"±": "+/-", "×": "x", "·": "*", "÷": "/", "−": "-", "–": "-", "⁄": "/", "∼": "~"},
    **{"≤": "<=", "≥": ">=", "≈": "~=", "≠": "!=", "→": "->", "∝": "prop. to", "∞": "inf"},
    **{"⟨": "<", "⟩": ">", "‘": "'", "’": "'", "“": '"', "”": '"', "■": "#"},
    **{"√": "sqrt", "∫": "integral", "∂": "d", "∇": "grad", "λ": "lambda", "Λ": "Lambda"},
}
_SCRIPTS = {"<super>": "^", "<sub>": "_"}


@contextmanager
def show_log() -> Iterator[None]:
    """Show the package's log on standard error."""
    log, console = logging.getLogger("vrr_tn"), _Console()
    level, warn_once = log.level, _WarnOnce()
    log.addFilter(warn_once)
    log.addHandler(console)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(console)
        log.removeFilter(warn_once)
        log.setLevel(level)


@contextmanager
def spelled_out() -> Iterator[None]:
    """Spell out the symbols that a stream's encoding lacks, such as Σ and Γ in cp1252."""
    codecs.register_error(_HANDLER, _replace)
    streams: list[Any] = [s for s in (sys.stdout, sys.stderr) if hasattr(s, "reconfigure")]
    before = [stream.errors for stream in streams]
    for stream in streams:
        stream.reconfigure(errors=_HANDLER)
    try:
        yield
    finally:
        for stream, errors in zip(streams, before, strict=True):
            with suppress(OSError):  # it flushes, and the reader may have left
                stream.reconfigure(errors=errors)


class _Console(logging.Handler):
    """Prints to whatever standard error is at the time, with control characters escaped."""

    def emit(self, record: logging.LogRecord) -> None:
        text = "\n".join(map(printable, record.getMessage().split("\n")))
        print(text, file=sys.stderr, flush=True)


class _WarnOnce(logging.Filter):
    """Drops repeated warnings, which arise when a command rebuilds its model at another cut."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        text = record.getMessage()
        repeated = text in self._said
        if text.startswith("Warning:"):
            self._said.add(text)
        return not repeated


def _replace(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(spell, error.object[error.start : error.end])), error.end


def spell(symbol: str) -> str:
    """Spell a symbol in ASCII. One with no spelling is given by its code, so none is lost."""
    if symbol.isascii() or symbol in _SYMBOLS:
        return _SYMBOLS.get(symbol, symbol)
    match unicodedata.name(symbol, "").split():
        case ["GREEK", case, "LETTER", letter]:
            return letter.title() if case == "CAPITAL" else letter.lower()
    kind = unicodedata.decomposition(symbol).partition(" ")[0]
    if kind in (*_SCRIPTS, "<compat>", "<fraction>"):
        return _SCRIPTS.get(kind, "") + "".join(map(spell, unicodedata.normalize("NFKC", symbol)))
    return ascii(symbol)[1:-1]
