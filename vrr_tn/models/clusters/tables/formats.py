"""Recognise a table's format by its content, and read the formats that astropy knows.

astropy is given the content and the format's name, never a path, so it opens and guesses nothing.
"""

import io
import numbers
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from vrr_tn import limits, textfile
from vrr_tn.errors import InputError, plain_number, printable
from vrr_tn.models.clusters.tables import latex
from vrr_tn.models.clusters.tables.cells import Cell
from vrr_tn.models.clusters.tables.columns import Row, Sheet, missing_columns, read_header
from vrr_tn.models.clusters.tables.text import read_text, unwrapped
from vrr_tn.textfile import shown
from vrr_tn.units import has_unit

_FITS = b"SIMPLE  ="
_CDS = "Byte-by-byte Description"
_IPAC_TYPES = re.compile(r"(?:\|[- ]*(?:c|i|l|d|f|r)[a-z]*[- ]*)+\|\s*", re.I)
#: Characters of astropy's message that ours repeats.
_REASON = 200


def load(path: Path) -> tuple[bytes | list[str], bool]:
    """A FITS file's bytes or a text's lines, and whether they had to be read as Windows-1252."""
    with suppress(OSError):  # `read_text` says why
        if path.is_file() and path.stat().st_size <= limits.FILE_BYTES:
            data = path.read_bytes()
            if data.startswith(_FITS):
                return data, False
    try:
        text = textfile.read_text(path)
    except InputError as error:
        raise InputError(str(error).replace("TOML file", "CSV file")) from None
    if guessed := "\N{REPLACEMENT CHARACTER}" in text and path.is_file():
        data = path.read_bytes()
        if guessed := b"\0" not in data and "\N{REPLACEMENT CHARACTER}".encode() not in data:
            text = data.removeprefix(b"\xef\xbb\xbf").rstrip(b"\x1a").decode("cp1252", "replace")
    if not text.strip():
        raise InputError(
            f"{printable(path)} is empty. Give a table with the columns name, a and e."
        )
    return re.split(r"\r*\n|\r", text), guessed


def read_file(path: Path, content: bytes | list[str]) -> Sheet:
    """Read what `load` found at `path`."""
    if isinstance(content, bytes):
        return _fits(content)
    lines = list(map(unwrapped, content))
    text = "\n".join(lines).lstrip()
    if re.search(r"^# ?%ECSV", text, re.M):
        return _ecsv(lines)
    if text.startswith("<") and re.search(r"<(\w+:)?VOTABLE\b", text):
        return _votable(text)
    if text.startswith("<") and re.search(r"<table\b", text, re.I):
        raise InputError("line 1: HTML is not read. Copy the table from a browser to a text file.")
    if latex.BEGIN.search(text):
        return latex.read_latex(lines)
    if re.search(f"^{_CDS}", text, re.M | re.I):
        return _fixed_width("Cds", lines)
    if _is_ipac(lines):
        return _fixed_width("Ipac", lines)
    try:
        return read_text(content)
    except InputError:
        if not (description := _description(path)):
            raise
    return _fixed_width("Cds", description + lines)


def is_table(given: Any) -> bool:
    """Whether it is a table of astropy or pandas, or a structured array."""
    return hasattr(given, "columns") or bool(getattr(getattr(given, "dtype", None), "names", None))


def columns_of(table: Any) -> list[tuple[str, Any]]:
    """The titles and columns of a table. An index of pandas is one, unless it only counts rows."""
    if not hasattr(table, "attrs"):
        titles = getattr(table, "colnames", None) or getattr(table, "columns", None)
        return [(str(t), table[t]) for t in (table.dtype.names if titles is None else titles)]
    columns = [(title, table.iloc[:, n]) for n, title in enumerate(table.columns)]
    for level, title in enumerate(table.index.names):
        labels = table.index.get_level_values(level)
        if title not in list(table.columns) and (title is not None or labels.dtype.kind != "i"):
            columns.insert(0, (title or "", labels))
    return [(_joined(title), column) for title, column in columns]


def read_table(table: Any) -> Sheet:
    """Read a table that is in memory."""
    titles, columns = zip(*found, strict=True) if (found := columns_of(table)) else ((), ())
    units = [str(column.unit) if has_unit(column) else "" for column in columns]
    header = read_header("the header", titles, units)
    cells = {n: _cells(columns[n]) for n in (header.name, header.a, header.e)}
    rows = [
        Row(
            f"row {n + 1}",
            [cells[c][n] if c in cells else "" for c in range(max(cells) + 1)],
            header,
        )
        for n in range(len(cells[header.a]))
    ]
    if not rows:
        raise InputError("the header: no star follows it. Add some rows.")
    remarks = {
        f"its {shown(key)}": re.sub(r"""Unit\("|"\)|[][{}']""", "", f"{key}: {text}")
        for key, text in getattr(table, "attrs", getattr(table, "meta", {})).items()
        if isinstance(text, str | list | dict) or hasattr(text, "is_equivalent")
    }
    about = getattr(getattr(columns[header.a], "info", None), "description", None)
    return Sheet(rows, remarks | {"its description": str(about or "")})


def _joined(title: Any) -> str:
    """A title as text. pandas gives a tuple for a header of several rows."""
    parts = map(str, title if isinstance(title, tuple) else [title])
    return " ".join(dict.fromkeys(p for p in parts if not re.match(r"Unnamed: \d+_level", p)))


def _cells(column: Any) -> list[Cell]:
    masked = column.isna() if hasattr(column, "isna") else getattr(column, "mask", False)
    values = np.asarray(getattr(column, "unmasked", column))
    if values.ndim != 1:
        raise InputError("the header: name, a or e has several values in a row. Keep one.")
    hidden = np.broadcast_to(masked, values.shape)
    return ["" if gone else _cell(value) for value, gone in zip(values, hidden, strict=True)]


def _cell(value: Any) -> Cell:
    if isinstance(value, bytes):
        with suppress(UnicodeDecodeError):
            return value.decode().strip()
        return value.decode("cp1252", "replace").strip()
    if has_unit(value) and value.shape == ():  # with an exponent, 1.044 cannot be a thousand
        return f"{float(value.value):.17e} {value.unit}"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        # Through text, so that a single-precision 0.884 stays 0.884.
        return plain_number(float(str(value)) if isinstance(value, np.floating) else value)
    return "" if value is None else str(value).strip()


@contextmanager
def _reading(form: str) -> Iterator[None]:
    """Turn astropy's many kinds of failure into one. Its warnings are about other columns."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        reason = printable(" ".join(str(error.__cause__ or error).split())[:_REASON])
        raise InputError(
            f"as {form}, cannot be read: {reason or type(error).__name__}. Correct it, or save "
            "the table again."
        ) from None


def _only_table(tables: list[Any]) -> Sheet:
    """The table of stars among those of a file."""
    fitting = [table for table in tables if not missing_columns(table.colnames)]
    if len(fitting) > 1 or not tables:
        raise InputError(
            f"as a whole, has {len(fitting)} tables with name, a and e. Give a file that has one."
        )
    return read_table((fitting or tables)[0])


def _fits(data: bytes) -> Sheet:
    from astropy.io import fits
    from astropy.table import Table

    with _reading("FITS"), fits.open(io.BytesIO(data)) as parts:
        held = [part for part in parts if isinstance(part, fits.BinTableHDU | fits.TableHDU)]
        return _only_table([Table.read(part, format="fits") for part in held])


def _votable(text: str) -> Sheet:
    from astropy.io import votable

    def refuse(*_: Any) -> None:
        raise InputError(
            f"line {parser.CurrentLineNumber}: links to data and XML entities are not followed. "
            "Save the VOTable with its rows inside it."
        )

    def element(name: str, attributes: dict[str, str]) -> None:
        if not name.endswith("LINK") and any(key.endswith("href") for key in attributes):
            refuse()

    # An editor may have changed the encoding that the first line declares, or the number of rows.
    data = re.sub(r'^<\?xml.*?\?>|(?<=\s)nrows="\d+"', "", text).encode()
    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = refuse, element
    parser.SkippedEntityHandler = refuse
    with _reading("a VOTable"):
        parser.Parse(data, True)
        found = votable.parse(io.BytesIO(b'<?xml version="1.0"?>' + data), verify="ignore")
        return _only_table([t.to_table(use_names_over_ids=True) for t in found.iter_tables()])


def _ecsv(lines: list[str]) -> Sheet:
    """astropy reads the units. It would refuse the rows once a spreadsheet has saved them."""
    from astropy.table.meta import get_header_from_yaml

    # A spreadsheet splits the header at its commas, and may quote the pieces or join them by ;.
    yaml = [re.sub(r'"?[,;\t]"?', ",", line.lstrip('"')[2:]) for line in lines]
    with _reading("ECSV"):
        start = [line.strip() for line in yaml].index("datatype:")
        block = list(takewhile(re.compile(r'"?# ?[- ]{2}').match, lines[start + 1 :]))
        end = start + 1 + len(block)
        columns = {str(c["name"]): c for c in get_header_from_yaml(yaml[start:end])["datatype"]}
    columns = {title.upper(): column for title, column in columns.items()} | columns
    units = {title: str(column.get("unit") or "") for title, column in columns.items()}
    rows, remarks, notes = read_text(lines, units)
    header = rows[0].header
    title = header.titles[header.a]
    if not header.unit and title not in units and any(units.values()):
        raise InputError(f"{header.place}: the ECSV header has no {shown(title)}. Rename it.")
    # The lines left out give the units of other columns.
    described = {f"line {n + 1}" for n in range(start, end)}
    remarks = {
        p: text for p, text in remarks.items() if p not in described and "!astropy" not in text
    }
    remarks["its description"] = str(columns.get(title, {}).get("description", ""))
    texts = [t for t in header.titles if columns.get(t, {}).get("datatype") == "string"]
    if texts == [header.titles[header.name]] and " ".join(header.titles) in lines:
        rows = list(map(_rejoined, rows))
    return Sheet(list(map(_unless_masked, rows)), remarks, notes)


def _rejoined(row: Row) -> Row:
    """A row whose only text, its name, has a space and has lost its quotation marks."""
    at, extra = row.header.name, len(row.cells) - len(row.header.titles)
    if extra <= 0:
        return row
    name = " ".join(map(str, row.cells[at : at + extra + 1]))
    return Row(row.place, [*row.cells[:at], name, *row.cells[at + extra + 1 :]], row.header)


def _unless_masked(row: Row) -> Row:
    """ECSV may keep the mask of a in a column a.mask."""
    header, cells = row.header, dict(zip(row.header.titles, row.cells, strict=False))
    for title in (header.titles[n] for n in (header.name, header.a, header.e)):
        if str(cells.get(f"{title}.mask")).lower() == "true":
            return row._replace(fault=f"has a masked {title}. Complete the row, or remove it.")
    return row


def _is_ipac(lines: list[str]) -> bool:
    """IPAC has bars in its header only, unlike Markdown."""
    body = [line for line in lines if line.strip() and line[0] not in "\\#"][:2]
    if len(body) < 2 or not body[0].startswith("|"):
        return False
    return bool(_IPAC_TYPES.fullmatch(body[1])) or not re.search(r"\||^[-=+: ]+$", body[1])


def _description(path: Path) -> list[str]:
    """The lines of a ReadMe beside a CDS data file that describe its columns, if there are any."""
    with suppress(InputError):
        text = textfile.read_text(path.with_name("ReadMe"))
        name, rule = re.escape(path.name), r"\n-{6,} *(?=\n)"
        if found := re.search(rf"{_CDS}[^\n]*[ :]{name}\b(?:.*?{rule}){{3}}", text, re.S):
            return found[0].split("\n")
    return []


def _fixed_width(form: str, lines: list[str]) -> Sheet:
    from astropy.io import ascii

    with _reading({"Cds": "MRT", "Ipac": "IPAC"}[form]):
        reader = ascii.get_reader(getattr(ascii, form), fill_values=[("", "0")])
        sheet = read_table(reader.read([line for line in lines if line.strip()]))
    # astropy cuts a cell that has grown out of its column, which changes the number.
    spans = [(column.start, column.end) for column in reader.header.cols]
    header, covered = sheet.rows[0].header, {n for span in spans for n in range(*span)}
    edges = {n for c in (header.a, header.e) for n in (spans[c][0] - 1, spans[c][1])} - covered
    fault = "does not line up with the columns of the header. Align it."
    rows = [
        row._replace(fault=fault) if any(text[n : n + 1].strip(" |") for n in edges) else row
        for row, text in zip(sheet.rows, reader.data.data_lines, strict=True)
    ]
    return sheet._replace(rows=rows)
