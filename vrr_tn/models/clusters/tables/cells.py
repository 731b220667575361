"""Numbers as tables print them: with errors, powers of ten, units and footnote marks."""

import re
from collections.abc import Iterable

from vrr_tn.errors import InputError
from vrr_tn.textfile import shown

#: Text as it was typed, or a number from a format that has types.
Cell = str | float

#: The usual ways to mark a missing value.
_MISSING = re.compile(r"[-–—.…?]*|nan|#?n/?a|null|none", re.I)
#: Wikipedia's marks. The letters stop before [m], which is a unit.
FOOTNOTES = r"(?:\[(?:\d{1,3}|[a-l]|(?:[Nn]ote|nb?) \d+|citation needed)\]|[†‡]){1,9}"
_MARKS = re.compile(rf" ?{FOOTNOTES}|\*+$")
_SIGNS = str.maketrans("．−⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", ".-+-0123456789", "{}")

_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
#: Thousands in groups, where a different decimal mark or the kind of separator shows them.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([., '’])\d{3})(?:\1\d{3})*(?!\1)([.,]\d+)?")
#: 1,044 and 1.044 may each be about one or about a thousand.
_AMBIGUOUS = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")
#: No number is longer, and the patterns here are slow on a cell that is much longer.
_LONGEST_NUMBER = 100

_DIGITS = r"(?:\d++(?:[.,'’ ]\d++)*+[.,]?+|[.,]\d++)"
_POWER = r"(?: ?[×x*·⋅] ?10(?:\^|\*\*)\(?[-+]?\d+\)?|[eEdD][-+]?\d+)"
_UNIT = r"(?:[^\W\d]|[\"'″′”°])[^\d±+)]*+"
#: The start of an error: ±, or the first half of +0.2 -0.1. A lone minus would be a range.
_ERROR = rf"(?:±|\^?\+{_DIGITS} ?[_/]?-|_-{_DIGITS} ?\^\+)"
_MEASURED = re.compile(
    rf"(?P<open>\( ?)?(?P<value>[-+]?{_DIGITS})(?:\(\d+\))?(?P<own>{_POWER})?"
    rf"(?: ?(?P<first_unit>{_UNIT})(?=±))?"
    rf"(?: ?{_ERROR} ?(?P<error>{_DIGITS})(?P<last>{_POWER})?(?: ?%| ?[_(]?(?:stat|syst?)\)?)?)*"
    rf"(?(open) ?\)(?P<shared>{_POWER})?) ?(?P<unit>{_UNIT})?"
)


def is_missing(cell: Cell) -> bool:
    return bool(_MISSING.fullmatch(str(cell)))


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_measured(cell))


def plain_signs(text: str) -> str:
    """Text with 10⁻³ and 10^{-3} as 10^-3, and with plain signs and spaces."""
    raised = re.sub("[⁺⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text).translate(_SIGNS)
    return " ".join(re.sub(r"\+/?-", "±", raised).split())


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that the cells use unambiguously."""
    parts = filter(None, (_measured(cell) for cell in cells if isinstance(cell, str)))
    values = (part["value"] + "e0" * bool(part["own"]) for part in parts)
    sure = (v for v in values if _PLAIN.fullmatch(v) and not _AMBIGUOUS.fullmatch(v))
    return {mark for value in sure for mark in ".," if mark in value}


def number(column: str, cell: Cell, marks: set[str]) -> tuple[float, str]:
    """The number in a cell, and the unit after it. `marks` are the table's `decimal_marks`."""
    if not isinstance(cell, str):
        return cell, ""
    parts = _measured(cell)
    text = parts["value"] if parts else ""
    if not _PLAIN.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    if not parts or not _PLAIN.fullmatch(text):
        raise InputError(f"{column} cannot be {shown(cell)}. Give a plain number, such as 0.5.")
    if _AMBIGUOUS.fullmatch(text) and not parts["own"] and (marks or {"."}) != {text[-4]}:
        raise InputError(
            f"{column} = {shown(cell)} is ambiguous: is it {text.replace(',', '.')}0 or "
            f"{text[:-4]}{text[-3:]}? Write one of these."
        )
    power = _exponent(parts["own"]) + _exponent(parts["shared"])
    if parts["last"] and not (parts["own"] or parts["shared"]):
        if (shared := _shares_power(text, parts["error"], parts["last"])) is None:
            raise InputError(
                f"{column} = {shown(cell)} is ambiguous: does the power of ten apply to the value "
                "too? Use brackets, as in (1.04 ± 0.01)e3, or leave out the error."
            )
        power = shared * _exponent(parts["last"])
    unit = parts["first_unit"] or parts["unit"] or ""
    return float(f"{text.replace(',', '.')}e{power}"), unit.strip()


def _measured(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_NUMBER:
        return None
    if not _PLAIN.fullmatch(cell):
        cell = plain_signs(_MARKS.sub("", cell))
        value, sign, error = cell.rpartition("±")
        cell = value.strip() if sign and is_missing(error.strip()) else cell
    return _MEASURED.fullmatch(cell)


def _exponent(power: str | None) -> int:
    return int(re.findall(r"[-+]?\d+", power)[-1]) if power else 0


def _shares_power(value: str, error: str, power: str) -> bool | None:
    """Whether the power of ten after an error scales the value too. None if that is in doubt.

    It does in 1.044 ± 0.008 ×10^3, where both end at one decimal, but not in 0.1255 ± 9×10^-4.
    """
    if not _PLAIN.fullmatch(error):
        return None
    value, error = (text.replace(",", ".") for text in (value, error))
    decimals, error_decimals = (len(text.partition(".")[2]) for text in (value, error))
    shared = float(error) < 1 or decimals == error_decimals > 0
    if power[0] in "eEdD":  # to a program, this belongs to the error alone
        return None if shared and float(error) and _exponent(power) else False
    if shared or (decimals == error_decimals and float(error) < float(value)):
        return True
    at_last_digit = _exponent(power) - error_decimals == -decimals
    return False if at_last_digit or (_exponent(power) < 0 and float(value) < 1) else None
