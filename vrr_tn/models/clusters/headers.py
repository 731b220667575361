"""The header of a table of stars: which columns hold the name, a and e, and the unit of a."""

import math
import re
import unicodedata
from typing import NamedTuple

from vrr_tn.errors import InputError
from vrr_tn.textfile import shown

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


class Header(NamedTuple):
    """The positions of the three columns, the unit of a as it is typed, and all the titles."""

    name: int
    a: int
    e: int
    unit: str
    titles: list[str]


def _candidates(cells: list[str]) -> tuple[list[str], dict[str, list[int]], dict[int, str]]:
    titles = [" ".join(unicodedata.normalize("NFKC", cell).split()).lstrip("# ") for cell in cells]
    words = [title.lower().replace("_", " ") for title in titles]
    name = next((word for word in _NAME if word in words), None)
    matches = {n: _A.fullmatch(title) for n, title in enumerate(titles)}
    units = {n: unit_in(found[1]) for n, found in matches.items() if found}
    # Beside a itself, a_err is one more column. Alone, it is a in a unit that we do not know.
    known = [n for n, unit in units.items() if not unit or known_unit(unit)]
    columns = {
        "name": [n for n, word in enumerate(words) if word == name],
        "a": known or list(units),
        "e": [n for n, title in enumerate(titles) if _E.fullmatch(title)],
    }
    return titles, columns, units


def missing_columns(cells: list[str]) -> list[str]:
    """Which of name, a and e these cells lack. A header lacks none."""
    return [column for column, found in _candidates(cells)[1].items() if not found]


def read_header(cells: list[str]) -> Header:
    titles, columns, units = _candidates(cells)
    for column, found in columns.items():
        if len(found) > 1:
            twice = " and ".join(shown(titles[n]) for n in found[:2])
            raise InputError(f"both {twice} could be the column {column}. Rename one of them.")
    name, a, e = (found[0] for found in columns.values())
    return Header(name, a, e, units[a], titles)


def unit_in(text: str) -> str:
    """mas for "(mas)", "[mas]", "/ mas", "_mas" or "in mas"."""
    return re.sub(r"(?i)^in[ _]", "", text.strip(" ()[]{}/_,:-"))


def known_unit(typed: str) -> str | None:
    spelled = (unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, typed, re.I))
    return next(spelled, None)


def unit_mentioned(text: str) -> str | None:
    return found[0] if (found := _MENTION.search(text)) else None


def parsecs_in(typed: str, distance: float | None) -> float:
    """The length of the unit of a."""
    unit = known_unit(typed or "pc")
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
