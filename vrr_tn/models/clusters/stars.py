"""Single stars: checks of a name and an orbit, and the stars in a table.

`read_stars` never drops a row, a unit or a factor without saying so.
"""

import logging
from pathlib import Path
from typing import Any, NamedTuple

from vrr_tn import textfile
from vrr_tn.errors import InputError, plain_number, printable
from vrr_tn.models.clusters.tables import cells, columns, formats
from vrr_tn.models.clusters.tables.columns import Header, Row, Sheet
from vrr_tn.spreadsheets import unguarded
from vrr_tn.textfile import shown

log = logging.getLogger("vrr_tn")

#: Lengths in parsecs, from the size of a planet to that of a galaxy.
SHORTEST, LONGEST = 1e-10, 1e5
#: A pericentre of 1e-9 a lies inside any black hole.
_MOST_ECCENTRIC = 1 - 1e-9
#: The number of bad rows that a message lists, so that it fits a screen.
_ERRORS_SHOWN = 10


class Star(NamedTuple):
    """A single star: its name, its semi-major axis in parsecs and its eccentricity."""

    name: str
    a: float
    e: float


def read_stars(source: Any, distance: float | None) -> list[Star]:
    """Read a `Path` or a table in memory. `distance` converts an a that is an angle."""
    is_file = isinstance(source, Path)
    where = printable(source) if is_file else f"'tracers' (a {type(source).__name__})"
    content, guessed = formats.load(source) if is_file else ([], False)
    try:
        sheet = formats.read_file(source, content) if is_file else formats.read_table(source)
        stars, has_unit = _stars(sheet, distance)
    except InputError as error:
        raise InputError(f"{where}, {error}") from None
    notes = list(sheet.warnings)
    if foreign := [star.name for star in stars if guessed and not star.name.isascii()]:
        notes.append(f"is not UTF-8. If {shown(foreign[0])} is misspelt, save it as UTF-8.")
    if distance is not None and not has_unit:
        notes.append("gives no unit for a, so it is read in parsecs. Write a (pc) or a (arcsec).")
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


def _stars(sheet: Sheet, distance: float | None) -> tuple[list[Star], bool]:
    """The stars in the rows, and whether a has a unit. One error names every bad row."""
    marks = cells.decimal_marks(r.cell(n) for r in sheet.rows for n in (r.header.a, r.header.e))
    stars, errors, seen = [], [], dict[str, str]()
    headers, units = dict[str, Header](), dict[str, str]()
    for row in sheet.rows:
        if (place := row.header.place) not in headers:
            headers[place] = _with_unit(row.header, sheet.remarks, distance)
        try:
            star, units[row.place] = _star(row._replace(header=headers[place]), marks, distance)
            stars.append(star)
            if (first := seen.setdefault(star.name, row.place)) != row.place:
                raise InputError(
                    f"{row.place}: {shown(star.name)} is on {first} too. Remove or rename one."
                )
        except InputError as error:
            errors.append(str(error))
    if other := next((u for u in units.values() if u and not columns.same_unit(u, "pc")), None):
        errors += [
            f"{place}: the unit of a is ambiguous. This row gives none, but another is in {other}. "
            "Give every row its unit."
            for place, unit in units.items()
            if not unit
        ]
    if len(errors) > _ERRORS_SHOWN:
        errors[_ERRORS_SHOWN:] = [f"and {len(errors) - _ERRORS_SHOWN:,} more rows."]
    if errors:
        raise InputError("\n    ".join(errors))
    return stars, any(units.values())


def _with_unit(header: Header, remarks: dict[str, str], distance: float | None) -> Header:
    """The header with the unit of a that applies to it, and its units checked."""
    try:
        unit = header.unit or columns.unit_from_remarks(header, remarks)
        columns.parsecs_in(unit, distance)
        columns.scale_of_e(header.e_unit)
    except InputError as error:
        raise InputError(f"{header.place}: {error}") from None
    return header._replace(unit=unit)


def _star(row: Row, marks: set[str], distance: float | None) -> tuple[Star, str]:
    """The star in a row, and the unit in which its a was given."""
    header, name = row.header, unguarded(str(row.cell(row.header.name)))
    where = f"{row.place}: {shown(name) if name else 'the row'}"
    if row.fault:
        raise InputError(f"{where} {row.fault}")
    typed = {"a": row.cell(header.a), "e": row.cell(header.e)}
    if lacks := ["name"] * (not name) + [key for key in typed if cells.is_missing(typed[key])]:
        raise InputError(
            f"{where} is incomplete: it has no {' and no '.join(lacks)}. Complete the row, or "
            "remove it."
        )
    try:
        (a, unit), (e, e_unit) = (cells.number(key, cell, marks) for key, cell in typed.items())
        if unit and header.unit and not columns.same_unit(unit, header.unit):
            raise InputError(
                f"a cannot be {shown(typed['a'])} in a column of {header.unit}. Keep one unit."
            )
        a *= columns.parsecs_in(unit := header.unit or unit, distance)
        e *= columns.scale_of_e(e_unit or header.e_unit)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return Star(checked_name(row.place, name), *checked_orbit(where, a, e)), unit
