"""Tables of stars as people save them. No row is dropped or guessed at in silence."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from vrr_tn.errors import InputError, printable
from vrr_tn.models.clusters import cells, headers
from vrr_tn.models.clusters.headers import Header
from vrr_tn.models.clusters.stars import Star, checked_name, checked_orbit
from vrr_tn.textfile import shown

log = logging.getLogger("vrr_tn")

#: The header is among so many lines, and its quoted titles may wrap over so many.
_ABOVE_HEADER, _WRAPPED = 500, 4
#: Faulty rows that a message lists, so that it fits a screen.
_FAULTS_SHOWN = 10
#: What people and programs put for a value that they do not have.
_MISSING = re.compile(r"[-–—.…?]*|nan|#?n/?a|null|none", re.I)
#: A cell of an empty row, of a line drawn across the table, or of Markdown's fence around it.
_RULE = re.compile(r"[-=+:| ]*|```\w*")


class _Row(NamedTuple):
    line: int
    cells: list[str]
    header: Header
    #: The unit of a in parsecs.
    unit: float

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_stars(path: Path, distance: float | None) -> list[Star]:
    """The rows of a table with the columns name, a and e, with a in parsecs."""
    where, (lines, guessed) = printable(path), cells.read_lines(path)
    if not any(map(str.strip, lines)):
        raise InputError(f"{where} is empty. Give a table with the columns name, a and e.")
    try:
        start, separator = _find_header(lines)
        rows = list(_data_rows(lines, start, separator, distance))
        commented = [row for row in rows if cells.is_comment(lines[row.line - 1])]
        rows = [row for row in rows if not cells.is_comment(lines[row.line - 1])]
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


def _find_header(lines: list[str]) -> tuple[int, str]:
    """Its position and separator. A title or a comment may name the columns too, so it yields."""
    found = []
    for start, line in enumerate(lines[:_ABOVE_HEADER]):
        for separator in filter(line.__contains__, cells.SEPARATORS):
            with suppress(InputError):
                titles = next(cells.rows(lines[start : start + _WRAPPED], separator))[1]
                rank = (cells.is_comment(line), separator == cells.SPACES, start)
                found.append((headers.missing_columns(titles), rank, separator))
        latest = found[-len(cells.SEPARATORS) :]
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
    """All but headers, rows of units and empty rows. A second header replaces the first."""
    header, unit, named_at = None, None, start + 1
    for line, row in cells.rows(lines[start:], separator, start + 1):
        if all(map(_RULE.fullmatch, row)):
            continue
        comment = header and cells.is_comment(lines[line - 1])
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
        if separator == cells.SPACES and len(row) != len(header.titles):
            wide = re.split(r"\s{2,}|\t", lines[line - 1].strip())  # a name with a space in it
            row = wide if len(wide) == len(header.titles) else row
        yield _Row(line, row, header, unit or 1.0)
    if unit is None:
        raise InputError(f"line {named_at}: no star follows the header. Add some rows.")


def _is_header(row: list[str], last: Header) -> bool:
    is_star = last.e < len(row) and row[last.e][:1].isdigit()  # the quick answer for most rows
    return not is_star and not headers.missing_columns(row)


def _header(row: list[str], separator: str) -> Header:
    if separator == cells.SPACES:  # a unit in brackets is no column, and nor is a leading #
        row = re.findall(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?", " ".join(row).lstrip("# "))
        if headers.missing_columns(row):
            raise InputError("spaces do not show where the columns are. Separate them by commas.")
    return headers.read_header(row)


def _unit_row(row: list[str], header: Header, separator: str) -> str | None:
    """The unit of a, if this row under the header holds units."""
    typed = headers.unit_in(row[header.a]) if header.a < len(row) else ""
    if not headers.known_unit(typed) or any(cells.decimal_marks(row)):
        return None
    if separator == cells.SPACES and len(row) != len(header.titles):
        return None
    if header.unit and headers.known_unit(header.unit) != headers.known_unit(typed):
        raise InputError(f"a is in {shown(header.unit)} and in {shown(typed)}. Keep one unit.")
    return typed


def _unit(header: Header, line: int, lines: list[str], distance: float | None) -> float:
    if not header.unit:
        for number, text in enumerate(lines, 1):
            beside_header = number < line or cells.is_comment(text)
            if number != line and beside_header and (word := headers.unit_mentioned(text)):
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
        return headers.parsecs_in(header.unit, distance)
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None


def _stars(rows: list[_Row], separator: str) -> list[Star]:
    """All the stars, or an error that names each faulty row."""
    marks = cells.decimal_marks(r.cell(n) for r in rows for n in (r.header.a, r.header.e))
    stars, faults, seen = [], [], dict[str, int]()
    for row in rows:
        try:
            stars.append(star := _star(row, separator, marks))
            if (first := seen.setdefault(star.name, row.line)) != row.line:
                raise InputError(
                    f"line {row.line}: {shown(star.name)} is on line {first} too. "
                    "Remove or rename one."
                )
        except InputError as error:
            faults.append(str(error))
    if len(faults) > _FAULTS_SHOWN:
        faults[_FAULTS_SHOWN:] = [f"and {len(faults) - _FAULTS_SHOWN:,} more rows."]
    if faults:
        raise InputError("\n    ".join(faults))
    return stars


def _star(row: _Row, separator: str, marks: set[str]) -> Star:
    header, name = row.header, row.cell(row.header.name)
    where = f"line {row.line}: {shown(name) if name else 'the row'}"
    count, expected = len(row.cells), len(header.titles)
    if any(row.cells[expected:]) or (separator == cells.SPACES and count != expected):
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
        a, e = (cells.number(key, cell, marks) for key, cell in typed.items())
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return Star(checked_name(f"line {row.line}", name), *checked_orbit(where, a * row.unit, e))


def _has_orbit(row: _Row) -> bool:
    return all(cells.decimal_marks([row.cell(n)]) for n in (row.header.a, row.header.e))
