"""Users' TOML files: the one place that decodes them, and the checks on their entries.

`where` always says which file and entry a value comes from, and starts the message.
"""

import codecs
import os
import re
import tomllib
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from vrr_tn import limits
from vrr_tn.errors import InputError, printable, suggestion

_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_BYTE_ORDER_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HINTS = {  # common mistakes in a line that is not TOML, and how to fix each
    _UNREADABLE: "Save the file as UTF-8.",
    "^```": "Remove the lines of backticks.",
    "[“”‘’„]": 'Use straight quotes: ".',
    "[−–]": "Use the plain minus sign: -.",
    r"=\s*[-+]?[\d.]+\s*/": 'Put a fraction in quotes: "1/2".',
    r"=\s*[-+]?\d+,\d": "Write decimals with a point: 0.5.",
    r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))": "Put a digit on each side of the point: 0.5, 1.0.",
    r"\\": "Write paths with /, and names with a backslash in single quotes.",
    r"[=,\[]\s*[^\W\d]": 'Put words in quotes: "dressed".',
}
#: Far deeper and longer than any entry or name. The parser's time and memory grow as the square
#: of a key's depth, and so does the time to normalise a name.
_DEEPEST, _LONGEST_NAME = 50, 1_000
#: Characters of a value that a message quotes: one line of a terminal.
_QUOTED = 80
#: Characters of a long line that a message shows, before and after the place of the error.
_BEFORE, _AFTER = 100, 60
#: Beyond any float, and within what Python agrees to print.
_LARGEST_BITS = 2_000
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_DEEPEST}}}"""
)
#: Far more numbers or names than any list takes. The parser needs 2 s for each million.
_LONGEST_LIST = 100_000
_LONG_LIST = re.compile(rf"\[(?:[^][{{}},#]*+,){{{_LONGEST_LIST}}}+")


def read(path: Path) -> tuple[dict[str, Any], str]:
    """Read a TOML file. Return its content and its text."""
    text = read_text(path)
    return parse(printable(path), text), text


def parse(where: str, text: str) -> dict[str, Any]:
    """Parse TOML text, and refuse any that would take the parser very long."""
    if found := _DEEP_KEY.search(text):
        row = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{where} has over {_DEEPEST} dots in a key (line {row}). Remove it.")
    if found := _LONG_LIST.search(text):
        row = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{where} has a list of over {_LONGEST_LIST:,} numbers or names (line {row}). "
            f"Shorten it: a model has at most {limits.MODES:,} modes."
        )
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is not valid TOML: {_explain(error, text)}") from None
    _check_sizes(where, content)
    # A code page cannot be told from its bytes. That is harmless only in a comment.
    if _UNREADABLE in text and _UNREADABLE in repr(content):
        lines = enumerate(text.split("\n"), 1)
        row, line = max(lines, key=lambda entry: _UNREADABLE in _uncommented(entry[1]))
        raise InputError(
            f"{where} has a name or value that is not UTF-8 (line {row}: {shown(line.strip())}). "
            "Save the file as UTF-8."
        )
    return content


def _check_sizes(where: str, content: dict[str, Any]) -> None:
    """Refuse what could not even be shown in a message."""
    values: list[Any] = [content]
    for _ in range(_DEEPEST):
        if any(type(value) is int and value.bit_length() > _LARGEST_BITS for value in values):
            raise InputError(f"{where} holds a number of hundreds of digits. Shorten it.")
        holders = (value for value in values if isinstance(value, dict | list))
        values = [
            v for held in holders for v in (held.values() if isinstance(held, dict) else held)
        ]
    if values:
        raise InputError(f"{where} is nested over {_DEEPEST} deep. Check its brackets.")


def _uncommented(line: str) -> str:
    start = line.find("#", line.rfind('"') + 1)
    return line if start < 0 else line[:start]


def read_text(path: Path) -> str:
    """Read a file's text, whatever its encoding and line ends."""
    where = printable(path)
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {where}: {error.strerror}. Give the path of a readable TOML file."
        ) from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"{where} is over the limit of {limits.FILE_BYTES:,} bytes. Is it the right file?"
        )
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError(f"{where} is not a text file. Give a TOML file, saved as plain text.")
    text = re.sub("(?<!\r)\r++\n", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
    return text.replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: the first character of a TOML file is ASCII, so one byte of it is 0.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")


def _explain(error: Exception, text: str) -> str:
    """Give the parser's message, the line that it is about, and the likely fix."""
    advice = "Check the brackets, commas and quotes, and that no key is given twice."
    if len(message := str(error)) > 2 * _BEFORE:  # it quotes a key, and ends with the place
        message = f"{message[:_BEFORE]}...{message[-_AFTER:]}"
    if not (found := re.search(r"at line (\d+), column (\d+)\)$", message)):
        return f"{printable(message)}. {advice}"
    start = max(int(found[2]) - _BEFORE, 0)
    line = text.split("\n")[int(found[1]) - 1][start : start + _BEFORE + _AFTER].strip()
    advice = next((hint for mistake, hint in _HINTS.items() if re.search(mistake, line)), advice)
    return f"{printable(message)}.\n    {printable(line)}\n{advice}"


def find(source: str | os.PathLike[str], folder: Path = Path()) -> Path | None:
    """Find the file that a user means: `.toml` may be left out, and \\ may stand for /."""
    if "\0" in str(source):
        return None
    typed = os.path.expanduser(source)
    for spelling in (typed, typed.strip().replace("\\", "/")):
        for path in (folder / spelling, folder / f"{spelling}.toml"):
            if os.path.exists(path) and not os.path.isdir(path):
                return path
    return None


def shown(value: object) -> str:
    """Quote a value for a message, cut short if it is long."""
    text = repr(value)
    return text if len(text) <= _QUOTED else f"{text[: _QUOTED - 3]}..."


def table(
    where: str, value: Any, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Any]:
    """Check that `value` is a table with all `required` keys and no unknown one, in any case."""
    known = [*required, *optional]
    if not isinstance(value, dict):
        form = ", ".join(f"{key} = …" for key in required)
        raise InputError(f"{where} cannot be {shown(value)}. Write it as {{ {form} }}.")
    entries = {}
    for typed, entry in value.items():
        key = typed.strip().lower()
        if key not in known:
            nearest = suggestion(key[:_QUOTED], known)
            raise InputError(f"{where}: unknown key {shown(typed)}. {nearest}")
        if key in entries:
            raise InputError(f"{where}: '{key}' is given twice. Keep one.")
        entries[key] = entry
    for key in required:
        if key not in entries:
            raise InputError(f"{where}: '{key}' is missing. Add {key} = ….")
    return entries


def listing(where: str, value: Any) -> list[Any]:
    """Check that `value` is a list."""
    if not isinstance(value, list):
        raise InputError(f"{where} cannot be {shown(value)}. Give a list in square brackets.")
    return value


def name(where: str, value: Any) -> str:
    """Check the name of a leg, a mode or a diagram. 4 and "4" are the same name."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(
            f"{where}: {shown(value)} cannot be a name. Give text in quotes or a whole number."
        )
    if len(str(value)) > _LONGEST_NAME:
        raise InputError(
            f"{where}: the name {shown(value)} has over {_LONGEST_NAME:,} characters. Shorten it."
        )
    return printable(unicodedata.normalize("NFC", str(value)))


def names(where: str, value: Any) -> tuple[str, ...]:
    """Check a list of names."""
    return tuple(name(where, entry) for entry in listing(where, value))


def number(where: str, value: Any) -> Fraction:
    """Read a finite number, or a fraction in quotes, exactly as it was typed."""
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        top, slash, bottom = str(value).replace("\N{MINUS SIGN}", "-").partition("/")
        try:
            # Through float, since Fraction would work out every digit of "1e999999999".
            ratio = Fraction(repr(float(top))) / Fraction(repr(float(bottom if slash else 1)))
        except (ValueError, ZeroDivisionError):
            pass
        else:
            if abs(ratio) <= 10**100:
                return ratio
    raise InputError(
        f"{where} cannot be {shown(value)}. "
        'Give a finite number such as 0.5, or a fraction in quotes such as "1/2".'
    )
