"""Tables in plain text, as people, spreadsheets and VizieR save them.

astropy's readers need the header's line and the separator to be known, take no decimal commas,
and read a row of units as a star.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from vrr_tn.errors import InputError
from vrr_tn.models.clusters.tables.cells import FOOTNOTES, is_missing, is_number
from vrr_tn.models.clusters.tables.columns import (
    Header,
    Row,
    Sheet,
    missing_columns,
    read_header,
    size_of,
    unit_in,
    with_units,
)
from vrr_tn.textfile import shown

#: The header is within this many lines of the top, and its quoted titles may wrap over this many.
_ABOVE_HEADER, _WRAPPED = 500, 4
#: A cell of an empty row, of a line drawn across the table, or of Markdown's fence around it.
_RULE = re.compile(r"[-=+:| ]*|```\w*")
_SPACES = " "
_SEPARATORS = (",", ";", "\t", "|", _SPACES)
#: Follows the last line. If it lands in a cell, a quotation mark was left open.
_END = "\0"
#: A title among spaces, with its unit; and a cell among wider gaps, which may hold single spaces.
_TITLE = re.compile(r"[^\s(\[#][^\s(\[]*(?: ?[(\[][^)\]]*[)\]])*")
_WIDE_CELL = re.compile(r"\S+(?: \S+)*")
#: A cell among single spaces, if "IRS 16" counts as one.
_JOINED = re.compile(r"[^\W\d]+ \d+(?!\S)|\S+")


def unwrapped(line: str) -> str:
    """A line as it was before a spreadsheet quoted it and padded it with empty cells."""
    line = line.rstrip(",;\t")
    whole = re.fullmatch(r'"((?:[^"]|"")*+)"', line)
    return whole[1].replace('""', '"') if whole else line


def read_text(lines: list[str], units: Mapping[str, str] | None = None) -> Sheet:
    """Read a table with any usual separator. `units` are those declared elsewhere, by title."""
    lines = [bare if _is_comment(bare := unwrapped(line)) else line for line in lines]
    start, separator = _find_header(lines)
    # VizieR writes [pc] for a logarithm, where other tables mean the unit itself.
    vizier = any(line.startswith("#Column") for line in lines[:start])
    split = list(_split_rows(lines[start:], separator, start + 1))
    if separator == _SPACES:
        split = list(_aligned(split, lines))
    comments = {line for line, _ in split[1:] if _is_comment(lines[line - 1])}
    rows = headed((row for row in split if row[0] not in comments), separator, units, vizier)
    if separator == _SPACES and units is None:
        rows = _without_doubt(rows, lines)
    remarks = {f"line {n}": text for n, text in enumerate(lines, 1) if n <= start or n in comments}
    orbit = rows[0].header.a, rows[0].header.e
    hidden = [
        line
        for line, cells in split
        if line in comments and all(n < len(cells) and is_number(cells[n]) for n in orbit)
    ]
    warnings = [
        f"has {len(hidden)} star(s) behind a #, which are left out (first on line {line}). "
        "Put a name that starts with # in quotation marks."
        for line in hidden[:1]
    ]
    # Elsewhere, S[1] may be the whole name. A browser copies a table with tabs.
    copied = separator == "\t" or any(
        re.search(FOOTNOTES, str(r.cell(n))) for r in rows for n in orbit
    )
    return Sheet(_without_footnotes(rows) if copied and units is None else rows, remarks, warnings)


def headed(
    split: Iterable[tuple[int, list[str]]],
    separator: str,
    units: Mapping[str, str] | None = None,
    vizier: bool = False,
) -> list[Row]:
    """The rows other than headers, units and empty rows. A second header replaces the first."""
    header, rows, has_rows = None, [], False
    for line, cells in split:
        place, spaced = f"line {line}", separator == _SPACES
        if all(map(_RULE.fullmatch, cells)):
            continue
        if header is None or _is_header(cells, header):
            titles = _spaced_titles(place, cells) if spaced else cells
            declared = [units.get(title, "") for title in titles] if units else ()
            header, has_rows = read_header(place, titles, declared), False
            continue
        count, expected = len(cells), len(header.titles)
        row = Row(place, cells, header)
        if any(cells[expected:]) or (spaced and count != expected):
            row = row._replace(
                fault=f"has {count} cell(s), and the header has {expected}. Fill every column, "
                f"and put quotation marks around a cell that holds {separator!r}."
            )
        a, e = str(row.cell(header.a)), str(row.cell(header.e))
        if re.fullmatch("-+,--+,-+", f"{row.cell(header.name)},{a},{e}"):
            continue  # VizieR's rule, beside a column that was added later
        if not (has_rows or (spaced and row.fault)) and _holds_units(row):
            a = a if vizier and a.startswith("[") else "" if is_missing(a) else unit_in(a)
            header = with_units(header, place, a, e)
        else:
            rows.append(row)
            has_rows = True
    if not has_rows:
        place = header.place if header else "line 1"
        raise InputError(f"{place}: no star follows the header. Add some rows.")
    return rows


def _is_header(cells: list[str], last: Header) -> bool:
    is_star = last.e < len(cells) and cells[last.e][:1].isdigit()  # the quick answer for most rows
    return not is_star and not missing_columns(cells)


def _holds_units(row: Row) -> bool:
    """Whether a row under the header gives units, for a or else for other columns only."""
    name, a, e = (str(row.cell(n)) for n in (row.header.name, row.header.a, row.header.e))
    if is_number(e) and e != "1":
        return False
    if not name and not any(map(is_number, row.cells)):
        return True
    return not (name and is_number(a)) and bool(size_of(unit_in(a)))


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
                found.append((missing_columns(titles), rank, separator))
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


def _split_rows(
    lines: list[str], separator: str, first: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row. `first` is the number of lines[0]."""
    if separator == _SPACES:
        lines = [unwrapped(line).replace("\t", " ").strip() for line in lines]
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


def _without_footnotes(rows: list[Row]) -> list[Row]:
    """The rows with no footnote marks after their names, unless those tell two names apart."""
    names = [str(row.cell(row.header.name)) for row in rows]
    bare = [re.sub(rf"(?<=\S){FOOTNOTES}$", "", name) for name in names]
    if bare == names or len(set(bare)) < len(set(names)):
        return rows
    return [
        row._replace(cells=[name if n == row.header.name else c for n, c in enumerate(row.cells)])
        for row, name in zip(rows, bare, strict=True)
    ]


# Columns that only spaces separate.


def _spaced_titles(place: str, cells: list[str]) -> list[str]:
    """A unit in brackets is no column, and nor is a leading #."""
    quoted = any(" " in cell for cell in cells) and not any(c[:1] in "([#" for c in cells)
    titles = cells if quoted else _TITLE.findall(" ".join(cells))
    if missing_columns(titles):
        raise InputError(
            f"{place}: spaces do not show where the columns are. Separate them by commas."
        )
    return titles


def _aligned(
    split: list[tuple[int, list[str]]], lines: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """The rows by their layout, where that shows a name with a space in it or a blank cell."""
    titles: list[re.Match[str]] = []
    for line, cells in split:
        text = unwrapped(lines[line - 1])
        if not titles or (not any(map(is_number, cells)) and not missing_columns(cells)):
            titles = list(_TITLE.finditer(text.expandtabs()))
        elif '"' not in text:
            cells = _by_layout(cells, text, titles)
        yield line, cells


def _by_layout(cells: list[str], text: str, titles: list[re.Match[str]]) -> list[str]:
    wide, joined, text = _WIDE_CELL.findall(text), _JOINED.findall(text), text.expandtabs()
    if len(cells) == len(titles):
        even = joined == cells and len(wide) in (1, len(cells))
        if even or _under(titles, re.finditer(r"\S+", text)):
            return cells
    elif len(wide) == len(titles):
        return wide
    if placed := _under(titles, _WIDE_CELL.finditer(text)):
        return placed
    if (joined == wide and len(titles) > 3) or _under(titles, _JOINED.finditer(text)):
        return joined  # a cell short, and so refused, if it fitted only by splitting a name
    return cells


def _under(titles: list[re.Match[str]], cells: Iterable[re.Match[str]]) -> list[str]:
    """The cell under each title, if each lies under its own and name, a and e are among them."""
    placed = [""] * len(titles)
    for cell in cells:
        above = [
            n for n, t in enumerate(titles) if t.start() < cell.end() and cell.start() < t.end()
        ]
        if len(above) != 1 or placed[above[0]]:
            return []
        placed[above[0]] = cell[0]
    filled = [title[0] for title, cell in zip(titles, placed, strict=True) if cell]
    return [] if missing_columns(filled) else placed


def _without_doubt(rows: list[Row], lines: list[str]) -> list[Row]:
    """Mark each row in which "S 2" and a blank cell look like the star "S" and a number."""

    def is_split(row: Row) -> bool:
        name, after = (str(row.cell(row.header.name + n)) for n in (0, 1))
        return name.isalpha() and after.isdecimal()

    def in_doubt(row: Row) -> bool:
        header, text = row.header, lines[int(row.place.split()[1]) - 1]
        joined = " ".join(map(str, row.cells[header.name : header.name + 2]))
        shifted = str(row.cell(header.e + (header.e > header.name)))
        return joined in text and len(header.titles) > 3 and bool(re.match(r"0?[.,]\d|0$", shifted))

    names = (str(row.cell(row.header.name)) for row in rows)
    numbered = any(not name.isalpha() for name in names)
    fault = (
        "may be the start of a name with a space, in a row with a blank cell. Put the name in "
        "quotation marks, or separate the columns by commas."
    )
    return [
        row._replace(fault=fault)
        if not row.fault and numbered and is_split(row) and in_doubt(row)
        else row
        for row in rows
    ]
