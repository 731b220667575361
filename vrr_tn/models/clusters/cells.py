"""A text table as rows of cells, and its cells as numbers, whichever program saved it."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from vrr_tn import textfile
from vrr_tn.errors import InputError
from vrr_tn.textfile import shown

SPACES = " "
SEPARATORS = (",", ";", "\t", "|", SPACES)

#: Follows the last line. If it lands in a cell, a quotation mark was left open.
_END = "\0"
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
#: Thousands in groups, where a different decimal mark or the kind of separator shows them.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([., '’])\d{3})(?:\1\d{3})*(?!\1)([.,]\d+)?")
#: 1,044 and 1.044 may each be about one or about a thousand.
_TWO_READINGS = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")
#: No number is longer, and the patterns above are slow on a cell that is much longer.
_LONGEST_NUMBER = 100


def read_lines(path: Path) -> tuple[list[str], bool]:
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


def rows(lines: list[str], separator: str, first: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Each row after the number of the line on which it starts. `first` is that of lines[0]."""
    if separator == SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    # A comment may hold a lone quotation mark, which must not swallow the rows below it.
    ended = ((line.replace('"', "″") if is_comment(line) else line) + "\n" for line in lines)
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


def is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _bare(cell: str) -> str:
    """Without an uncertainty, and with plain signs and spaces."""
    value = re.split(r"±|\+/?-", cell[: 2 * _LONGEST_NUMBER].replace("\N{MINUS SIGN}", "-"))[0]
    return " ".join(value.split())


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those that the cells use where they can mean nothing else."""
    sure = (c for c in map(_bare, cells) if _PLAIN.fullmatch(c) and not _TWO_READINGS.fullmatch(c))
    return {mark for cell in sure for mark in ".," if mark in cell}


def number(column: str, cell: str, marks: set[str]) -> float:
    """`marks` are the table's `decimal_marks`."""
    text = _bare(cell)
    if _TWO_READINGS.fullmatch(text) and (marks or {"."}) != {text[-4]}:
        raise InputError(
            f"{column} = {shown(cell)} is ambiguous: is it {text.replace(',', '.')}0 or "
            f"{text[:-4]}{text[-3:]}? Write one of these."
        )
    if not _PLAIN.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    if len(text) > _LONGEST_NUMBER or not _PLAIN.fullmatch(text):
        raise InputError(f"{column} cannot be {shown(cell)}. Give a plain number, such as 0.5.")
    return float(text.replace(",", ".").lower().replace("d", "e"))
