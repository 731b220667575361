"""Single stars: checks of a name and an orbit, and a reader for text tables of stars.

`read_stars` accepts a table as any common program saves it. It never drops a row or guesses a unit
without saying so. The sections below find the header, read its columns, and parse the cells.
"""

import csv
import logging
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from vrr_tn import textfile
from vrr_tn.errors import InputError, plain_number, printable
from vrr_tn.textfile import shown

log = logging.getLogger("vrr_tn")

#: Lengths in parsecs, from the size of a planet to that of a galaxy.
SHORTEST, LONGEST = 1e-10, 1e5
#: A pericentre of 1e-9 a lies inside any black hole.
_MOST_ECCENTRIC = 1 - 1e-9

#: The header is within this many lines of the top, and its quoted titles may wrap over this many.
_ABOVE_HEADER, _WRAPPED = 500, 4
#: The number of bad rows that a message lists, so that it fits a screen.
_ERRORS_SHOWN = 10
#: The usual ways to mark a missing value.
_MISSING = re.compile(r"[-–—.…?]*|nan|#?n/?a|null|none", re.I)
#: A cell of an empty row, of a line drawn across the table, or of Markdown's fence around it.
_RULE = re.compile(r"[-=+:| ]*|```\w*")

#: An arcsecond in radians, which is also an astronomical unit in parsecs.
_ARCSEC = math.pi / 648_000
#: Each unit of length in parsecs, and each unit of angle in radians.
_LENGTHS = {"pc": 1.0, "mpc": 1e-3, "au": _ARCSEC}
_ANGLES = {"arcsec": _ARCSEC, "mas": _ARCSEC / 1000}
_SPELLINGS = {
    "pc": "pc|parsecs?",
    "mpc": "mpc|milli-?(?:pc|parsecs?)",
    "au": r"a\.?u\.?|astronomical units?",
    "arcsec": "arc[- ]?sec(?:ond)?s?|as|asec|\"|''|′′|”",
    "mas": "mas|milli-?arc[- ]?sec(?:ond)?s?",
}
#: A unit other than the parsec in running text, where "as" and quotation marks mean other things.
_MENTION = re.compile(r"\b(mpc|au|mas|milli-?parsecs?|(milli-?)?arc[- ]?sec(ond)?s?)\b", re.I)
#: The titles that a column may have, the likeliest first.
_NAME = ("name", "star name", "star", "id", "star id", "object", "source")
_A = re.compile(r"(?:semi[- _]?major(?:[- _]axis)?(?: a\b)?|sma|a)(?![^\W_])(.*)", re.I)
_E = re.compile(r"(?:eccentricity(?: e)?|ecc\.?|e)(?: ?[(\[][-–1 ]*[)\]])?", re.I)

_SPACES = " "
_SEPARATORS = (",", ";", "\t", "|", _SPACES)
#: Follows the last line. If it lands in a cell, a quotation mark was left open.
_END = "\0"
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
#: Thousands in groups, where a different decimal mark or the kind of separator shows them.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([., '’])\d{3})(?:\1\d{3})*(?!\1)([.,]\d+)?")
#: 1,044 and 1.044 may each be about one or about a thousand.
_AMBIGUOUS = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")
#: No number is longer, and the patterns above are slow on a cell that is much longer.
_LONGEST_NUMBER = 100


class Star(NamedTuple):
    """A single star: its name, its semi-major axis in parsecs and its eccentricity."""

    name: str
    a: float
    e: float


class _Header(NamedTuple):
    """The positions of the three columns, the unit of a as it is typed, and all the titles."""

    name: int
    a: int
    e: int
    unit: str
    titles: list[str]


class _Row(NamedTuple):
    """A row of a table, with its line number and the header that applies to it."""

    line: int
    cells: list[str]
    header: _Header
    #: The unit of a in parsecs.
    unit: float

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_stars(path: Path, distance: float | None) -> list[Star]:
    """Read a table with the columns name, a and e. `distance` converts an a that is an angle."""
    where, (lines, guessed) = printable(path), _read_lines(path)
    if not any(map(str.strip, lines)):
        raise InputError(f"{where} is empty. Give a table with the columns name, a and e.")
    try:
        start, separator = _find_header(lines)
        rows = list(_data_rows(lines, start, separator, distance))
        commented = [row for row in rows if _is_comment(lines[row.line - 1])]
        rows = [row for row in rows if not _is_comment(lines[row.line - 1])]
        stars = _stars(rows, separator)
    except InputError as error:
        raise InputError(f"{where}, {error}") from None
    notes = []
    if foreign := [star.name for star in stars if guessed and not star.name.isascii()]:
        notes.append(f"is not UTF-8. If {shown(foreign[0])} is misspelt, save it as UTF-8.")
    if distance is not None and not rows[0].header.unit:
        notes.append("gives no unit for a, so it is read in parsecs. Write a (pc) or a (arcsec).")
    if hidden := [row.line for row in commented if _has_orbit(row)]:
        notes.append(
            f"has {len(hidden)} star(s) behind a #, which are left out (first on line "
            f"{hidden[0]}). Put a name that starts with # in quotation marks."
        )
    for note in notes:
        log.warning("Warning: %s %s", where, note)
    return stars


def checked_name(where: str, value: Any) -> str:
    """The name of a star, a population or a cusp, stripped and not empty."""
    value = plain_number(value)
    name = textfile.name(where, value.strip() if isinstance(value, str) else value)
    if not name:
        raise InputError(f"{where}: the name is empty. Give one.")
    return name


def checked_orbit(where: str, a: float, e: float) -> tuple[float, float]:
    """(a, e), if they describe a bound orbit. `a` is in parsecs."""
    if e >= 1 or a < 0:
        why = f"e = {e:g}" if e >= 1 else "a is negative"
        raise InputError(
            f"{where} is unbound ({why}). The theory needs a > 0 and e < 1: correct it, or "
            "leave it out."
        )
    if not 0 <= e <= _MOST_ECCENTRIC:
        raise InputError(f"{where}: e cannot be {e!r}. Give a number from 0 to {_MOST_ECCENTRIC}.")
    if not SHORTEST <= a <= LONGEST:
        raise InputError(
            f"{where}: a cannot be {a:g} pc. Give a length from {SHORTEST:g} to {LONGEST:g} pc."
        )
    return a, e


# The rows of a table.


def _find_header(lines: list[str]) -> tuple[int, str]:
    """The index of the header line, and its separator.

    A title or a comment may name the columns too, so an ordinary line takes precedence.
    """
    found = []
    for start, line in enumerate(lines[:_ABOVE_HEADER]):
        for separator in filter(line.__contains__, _SEPARATORS):
            with suppress(InputError):
                titles = next(_split_rows(lines[start : start + _WRAPPED], separator))[1]
                rank = (_is_comment(line), separator == _SPACES, start)
                found.append((_missing_columns(titles), rank, separator))
        latest = found[-len(_SEPARATORS) :]
        if any(not lack and not any(rank[:2]) for lack, rank, _ in latest):
            break
    lacks, (*_, start), separator = min(
        found, key=lambda entry: (len(entry[0]), entry[1]), default=(["name", "a", "e"], (0,), "")
    )
    if lacks:
        raise InputError(
            f"line {start + 1}: {shown(lines[start].strip())} lacks the column(s) "
            f"{', '.join(lacks)}, and no other line is a header. Put one above the stars, such "
            "as name,a (mpc),e."
        )
    return start, separator


def _data_rows(
    lines: list[str], start: int, separator: str, distance: float | None
) -> Iterator[_Row]:
    """The rows other than headers, units and empty rows. A second header replaces the first."""
    header, unit, named_at = None, None, start + 1
    for line, row in _split_rows(lines[start:], separator, start + 1):
        if all(map(_RULE.fullmatch, row)):
            continue
        comment = header and _is_comment(lines[line - 1])
        try:
            if header is None or (not comment and _is_header(row, header)):
                header, unit, named_at = _header(row, separator), None, line
                continue
            if unit is None and (typed := _unit_row(row, header, separator)):
                header, named_at = header._replace(unit=typed), line
                continue
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        if unit is None and not comment:
            unit = _unit(header, named_at, lines, distance)
        if separator == _SPACES and len(row) != len(header.titles):
            wide = re.split(r"\s{2,}|\t", lines[line - 1].strip())  # a name with a space in it
            row = wide if len(wide) == len(header.titles) else row
        yield _Row(line, row, header, unit or 1.0)
    if unit is None:
        raise InputError(f"line {named_at}: no star follows the header. Add some rows.")


def _is_header(row: list[str], last: _Header) -> bool:
    is_star = last.e < len(row) and row[last.e][:1].isdigit()  # the quick answer for most rows
    return not is_star and not _missing_columns(row)


def _header(row: list[str], separator: str) -> _Header:
    if separator == _SPACES:  # a unit in brackets is no column, and nor is a leading #
        row = re.findall(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?", " ".join(row).lstrip("# "))
        if _missing_columns(row):
            raise InputError("spaces do not show where the columns are. Separate them by commas.")
    return _read_header(row)


def _unit_row(row: list[str], header: _Header, separator: str) -> str | None:
    """The unit of a, if this row under the header holds units."""
    typed = _unit_in(row[header.a]) if header.a < len(row) else ""
    if not _known_unit(typed) or any(_decimal_marks(row)):
        return None
    if separator == _SPACES and len(row) != len(header.titles):
        return None
    if header.unit and _known_unit(header.unit) != _known_unit(typed):
        raise InputError(f"a is in {shown(header.unit)} and in {shown(typed)}. Keep one unit.")
    return typed


def _unit(header: _Header, line: int, lines: list[str], distance: float | None) -> float:
    """The unit of a in parsecs. A unit that is mentioned outside the header is an error."""
    if not header.unit:
        for number, text in enumerate(lines, 1):
            beside_header = number < line or _is_comment(text)
            if number != line and beside_header and (word := _unit_mentioned(text)):
                raise InputError(
                    f"line {line}: the unit of a is ambiguous. The header gives none, but line "
                    f"{number} mentions {word}. Write a (pc) or a ({word}) in the header."
                )
        for title in header.titles:
            if re.fullmatch(r"(a[ _])?units?([ _](of[ _])?a)?", title, re.I):
                raise InputError(
                    f"line {line}: the unit of a is ambiguous, with a column {shown(title)}. "
                    "Use one unit, and put it in the header, as in a (mpc)."
                )
    try:
        return parsecs_in(header.unit, distance)
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None


def _stars(rows: list[_Row], separator: str) -> list[Star]:
    """The stars in the rows. One error names every bad row."""
    marks = _decimal_marks(r.cell(n) for r in rows for n in (r.header.a, r.header.e))
    stars, errors, seen = [], [], dict[str, int]()
    for row in rows:
        try:
            stars.append(star := _star(row, separator, marks))
            if (first := seen.setdefault(star.name, row.line)) != row.line:
                raise InputError(
                    f"line {row.line}: {shown(star.name)} is on line {first} too. "
                    "Remove or rename one."
                )
        except InputError as error:
            errors.append(str(error))
    if len(errors) > _ERRORS_SHOWN:
        errors[_ERRORS_SHOWN:] = [f"and {len(errors) - _ERRORS_SHOWN:,} more rows."]
    if errors:
        raise InputError("\n    ".join(errors))
    return stars


def _star(row: _Row, separator: str, marks: set[str]) -> Star:
    header, name = row.header, row.cell(row.header.name)
    where = f"line {row.line}: {shown(name) if name else 'the row'}"
    count, expected = len(row.cells), len(header.titles)
    if any(row.cells[expected:]) or (separator == _SPACES and count != expected):
        raise InputError(
            f"{where} has {count} cell(s), and the header has {expected}. Fill every column, "
            f"and put quotation marks around a cell that holds {separator!r}."
        )
    typed = {"a": row.cell(header.a), "e": row.cell(header.e)}
    lacks = ["name"] * (not name) + [key for key in typed if _MISSING.fullmatch(typed[key])]
    if lacks:
        raise InputError(
            f"{where} is incomplete: it has no {' and no '.join(lacks)}. Complete the row, or "
            "remove it."
        )
    try:
        a, e = (_number(key, cell, marks) for key, cell in typed.items())
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return Star(checked_name(f"line {row.line}", name), *checked_orbit(where, a * row.unit, e))


def _has_orbit(row: _Row) -> bool:
    return all(_decimal_marks([row.cell(n)]) for n in (row.header.a, row.header.e))


# The header: which columns hold the name, a and e, and the unit of a.


def _candidates(cells: list[str]) -> tuple[list[str], dict[str, list[int]], dict[int, str]]:
    """The titles, the columns that could be name, a and e, and the unit of each possible a."""
    titles = [" ".join(unicodedata.normalize("NFKC", cell).split()).lstrip("# ") for cell in cells]
    words = [title.lower().replace("_", " ") for title in titles]
    name = next((word for word in _NAME if word in words), None)
    matches = {n: _A.fullmatch(title) for n, title in enumerate(titles)}
    units = {n: _unit_in(found[1]) for n, found in matches.items() if found}
    # Beside a itself, a_err is one more column. Alone, it is a in a unit that we do not know.
    known = [n for n, unit in units.items() if not unit or _known_unit(unit)]
    columns = {
        "name": [n for n, word in enumerate(words) if word == name],
        "a": known or list(units),
        "e": [n for n, title in enumerate(titles) if _E.fullmatch(title)],
    }
    return titles, columns, units


def _missing_columns(cells: list[str]) -> list[str]:
    """Which of name, a and e these cells lack. A header lacks none."""
    return [column for column, found in _candidates(cells)[1].items() if not found]


def _read_header(cells: list[str]) -> _Header:
    titles, columns, units = _candidates(cells)
    for column, found in columns.items():
        if len(found) > 1:
            twice = " and ".join(shown(titles[n]) for n in found[:2])
            raise InputError(f"both {twice} could be the column {column}. Rename one of them.")
    name, a, e = (found[0] for found in columns.values())
    return _Header(name, a, e, units[a], titles)


def _unit_in(text: str) -> str:
    """The unit in the rest of a title: mas for "(mas)", "[mas]", "/ mas", "_mas" or "in mas"."""
    return re.sub(r"(?i)^in[ _]", "", text.strip(" ()[]{}/_,:-"))


def _known_unit(typed: str) -> str | None:
    spelled = (unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, typed, re.I))
    return next(spelled, None)


def _unit_mentioned(text: str) -> str | None:
    return found[0] if (found := _MENTION.search(text)) else None


def parsecs_in(typed: str, distance: float | None) -> float:
    """The length in parsecs of a unit of a, as it was typed."""
    unit = _known_unit(typed or "pc")
    if typed == "Mpc":
        raise InputError(
            "the unit 'Mpc' is ambiguous: it reads as megaparsecs, which no such orbit spans. "
            "For milliparsecs, write a (mpc)."
        )
    if unit is None:
        raise InputError(
            f"the unit of a cannot be {shown(typed)}. Give one of "
            f"{', '.join([*_LENGTHS, *_ANGLES])}, as in a (mpc)."
        )
    if unit in _LENGTHS:
        return _LENGTHS[unit]
    if distance is None:
        raise InputError(
            f"a is in {unit}, an angle, so its length depends on the distance. "
            "Give the cluster a 'distance' in parsecs."
        )
    return _ANGLES[unit] * distance


# Lines, cells and numbers.


def _read_lines(path: Path) -> tuple[list[str], bool]:
    """The lines, and whether they had to be read in the Western code page of Windows."""
    try:
        text = textfile.read_text(path)
    except InputError as error:
        raise InputError(str(error).replace("TOML file", "CSV file")) from None
    if guessed := "\N{REPLACEMENT CHARACTER}" in text:
        data = path.read_bytes()
        if guessed := b"\0" not in data and "\N{REPLACEMENT CHARACTER}".encode() not in data:
            text = data.removeprefix(b"\xef\xbb\xbf").rstrip(b"\x1a").decode("cp1252", "replace")
    return re.split(r"\r*\n|\r", text), guessed


def _split_rows(
    lines: list[str], separator: str, first: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row. `first` is the number of lines[0]."""
    if separator == _SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    # A comment may hold a lone quotation mark, which must not swallow the rows below it.
    ended = ((line.replace('"', "″") if _is_comment(line) else line) + "\n" for line in lines)
    reader = csv.reader([*ended, _END], delimiter=separator, skipinitialspace=True)
    while reader.line_num < len(lines):
        number = first + reader.line_num
        try:
            cells = next(reader)
        except csv.Error:  # a cell of over 131,072 characters
            cells = [_END]
        if cells and cells[-1].endswith(_END):
            raise InputError(f"line {number}: a cell does not end. Close its quotation mark.")
        yield number, [cell.strip() for cell in cells]


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _plain_text(cell: str) -> str:
    """A cell without its uncertainty, and with plain signs and spaces."""
    value = re.split(r"±|\+/?-", cell[: 2 * _LONGEST_NUMBER].replace("\N{MINUS SIGN}", "-"))[0]
    return " ".join(value.split())


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells use unambiguously."""
    sure = (
        c for c in map(_plain_text, cells) if _PLAIN.fullmatch(c) and not _AMBIGUOUS.fullmatch(c)
    )
    return {mark for cell in sure for mark in ".," if mark in cell}


def _number(column: str, cell: str, marks: set[str]) -> float:
    """The number in a cell. `marks` are the `_decimal_marks` of the whole table."""
    text = _plain_text(cell)
    if _AMBIGUOUS.fullmatch(text) and (marks or {"."}) != {text[-4]}:
        raise InputError(
            f"{column} = {shown(cell)} is ambiguous: is it {text.replace(',', '.')}0 or "
            f"{text[:-4]}{text[-3:]}? Write one of these."
        )
    if not _PLAIN.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    if len(text) > _LONGEST_NUMBER or not _PLAIN.fullmatch(text):
        raise InputError(f"{column} cannot be {shown(cell)}. Give a plain number, such as 0.5.")
    return float(text.replace(",", ".").lower().replace("d", "e"))
