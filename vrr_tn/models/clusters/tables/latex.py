"""Tables in LaTeX: `tabular`, `longtable`, and AASTeX's `deluxetable`.

astropy's readers take a row of units for a star, and fail on an AASTeX header that has one.
"""

import re

from vrr_tn.errors import InputError
from vrr_tn.models.clusters.tables.columns import Sheet, missing_columns
from vrr_tn.models.clusters.tables.text import headed

#: An argument in braces, which may hold others two deep.
_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+\}"
BEGIN = re.compile(r"\\begin\{(?:tabular|longtable|deluxetable)[x*]?\}")
_END = re.compile(r"\\end\{(?:tabular|longtable|deluxetable)[x*]?\}|\\enddata")
#: Commands that are no part of any row.
_LAYOUT = re.compile(
    rf"{BEGIN.pattern}(?:\[\w*\]|{_GROUP})*"
    r"|\\(?:(?:table)?caption|label|tablenum|tablewidth|tabletypesize|tablecolumns|noalign|cline"
    rf"|cmidrule(?:\(\w*\))?|tablenotemark|tnote|footnote\w*|[hv]?phantom|cite\w*){_GROUP}"
    r"|\\(?:hline|(?:top|mid|bottom)rule|tableline|tablehead|end(?:first)?head|colnumbers)\b"
)
_ROW_END = re.compile(r"(\\\\(?:\[[^\]]*\])?|\\tabularnewline|\\startdata)")
#: Applied in order. A command that is not here stays, so a number that holds one is refused.
_SYMBOLS = {
    r"\\pm": "±",
    r"\\times|\\cdot": "×",
    r"\^\{?\\prime ?\\prime\}?|\\arcsec": "″",
    r"\^\{?\\prime\}?|\\arcmin": "′",
    r"\^\{?\\circ\}?|\\arcdeg": "°",
    r"\\mu ?": "µ",
    r"\\Delta ?": "Δ",
    r"\\sigma ?": "σ",
    r"\\odot": "☉",
    r"\\(?:nodata|[lc]?dots)": "…",
    r"\\(?:colhead|(?:math|text)(?:rm|it|bf)|text|mbox|rm|it|bf|ph[nsd])(?![a-zA-Z])": "",
    r"\\[,;: ]|~": " ",
    r"\^\{?(?:[a-z*]|\\d?dagger|\\ast|\\star)\}?(?=\$|$)|\\!|[${}]": "",
    r"\\([_&%#])": r"\1",
}


def read_latex(lines: list[str]) -> Sheet:
    """Read every table of a document that has the columns name, a and e."""
    text = "\n".join(re.sub(r"(?<!\\)%.*", "", line) for line in lines)
    rows, start = [], 0
    while begin := BEGIN.search(text, start):
        start = end.start() if (end := _END.search(text, begin.end())) else len(text)
        body = _LAYOUT.sub(lambda found: "\n" * found[0].count("\n"), text[begin.start() : start])
        line, split = text.count("\n", 0, begin.start()) + 1, list[tuple[int, list[str]]]()
        for piece in _ROW_END.split(body):
            if not _ROW_END.fullmatch(piece):
                cells = _cells(piece)
                if split or not missing_columns(cells):
                    split.append((line + piece.count("\n", 0, -len(piece.lstrip())), cells))
            line += piece.count("\n")
        rows += headed(split, "&") if split else []
    if not rows:
        raise InputError("no LaTeX table has the columns name, a and e. Add or rename them.")
    remarks = {f"line {n}": line for n, line in enumerate(lines, 1)}
    taken = {row.place for row in rows}
    return Sheet(
        rows, {place: _plain(text) for place, text in remarks.items() if place not in taken}
    )


def _cells(row: str) -> list[str]:
    cells = []
    for cell in re.split(r"(?<!\\)&", row):
        spanning = re.match(rf"[\s{{]*\\multicolumn\{{(\d\d?)\}}{_GROUP}", cell)
        cells.append(_plain(cell[spanning.end() :] if spanning else cell))
        cells += [""] * (int(spanning[1]) - 1 if spanning else 0)
    return cells


def _plain(text: str) -> str:
    for command, symbol in _SYMBOLS.items():
        text = re.sub(command, symbol, text)
    return " ".join(text.split())
