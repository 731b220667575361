"""Spell out the symbols that a stream's encoding lacks, such as Σ and Γ in cp1252."""

import codecs
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_HANDLER = "vrr_tn.spell"
_SYMBOLS = {
    **{"±": "+/-", "×": "x", "·": "*", "÷": "/", "−": "-", "–": "-", "⁄": "/", "∼": "~"},
    **{"≤": "<=", "≥": ">=", "≈": "~=", "≠": "!=", "→": "->", "∝": "prop. to", "∞": "inf"},
    **{"⟨": "<", "⟩": ">", "‘": "'", "’": "'", "“": '"', "”": '"', "■": "#"},
    **{"√": "sqrt", "∫": "integral", "∂": "d", "∇": "grad", "λ": "lambda", "Λ": "Lambda"},
}
_SCRIPTS = {"<super>": "^", "<sub>": "_"}


@contextmanager
def spelled_out() -> Iterator[None]:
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


def _replace(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(spell, error.object[error.start : error.end])), error.end


def spell(symbol: str) -> str:
    """In ASCII. A symbol with no spelling of its own is given by its code, so none is lost."""
    if symbol.isascii() or symbol in _SYMBOLS:
        return _SYMBOLS.get(symbol, symbol)
    match unicodedata.name(symbol, "").split():
        case ["GREEK", case, "LETTER", letter]:
            return letter.title() if case == "CAPITAL" else letter.lower()
    kind = unicodedata.decomposition(symbol).partition(" ")[0]
    if kind in (*_SCRIPTS, "<compat>", "<fraction>"):
        return _SCRIPTS.get(kind, "") + "".join(map(spell, unicodedata.normalize("NFKC", symbol)))
    return ascii(symbol)[1:-1]
