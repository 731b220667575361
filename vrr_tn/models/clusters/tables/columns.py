"""The columns of a table of stars: which hold the name, a and e, and in which units."""

import logging
import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from vrr_tn.errors import InputError
from vrr_tn.models.clusters.tables.cells import FOOTNOTES, Cell, is_missing, plain_signs
from vrr_tn.textfile import shown
from vrr_tn.units import parsed_unit

log = logging.getLogger("vrr_tn")

#: An arcsecond in radians, which is also an astronomical unit in parsecs.
_ARCSEC = math.pi / 648_000
#: The usual units, in parsecs or radians. They need no astropy, and have spellings that it lacks.
_USUAL = {
    "pc|parsecs?": (1.0, "pc"),
    "mpc|milli-?(?:pc|parsecs?)": (1e-3, "pc"),
    r"a\.?u\.?|astronomical units?": (_ARCSEC, "pc"),
    "arc[- ]?sec(?:ond)?s?|as|asec|\"|''|′′|″|”": (_ARCSEC, "rad"),
    "mas|milli-?arc[- ]?sec(?:ond)?s?": (_ARCSEC / 1000, "rad"),
}
#: Other spellings, and astropy's for each.
_ALIASES = {
    "kpc|kilo-?parsecs?": "kpc",
    "lyr?|light[- ]?years?": "lyr",
    "ld|light[- ]?days?": "25902068371200 m",
    "km|kilomet(?:er|re)s?": "km",
    "met(?:er|re)s?": "m",
    "centimet(?:er|re)s?": "cm",
    "arc[- ]?min(?:ute)?s?|′": "arcmin",
    "[uµμ]as|micro-?arc[- ]?sec(?:ond)?s?": "uas",
    "degrees?|°": "deg",
    "radians?": "rad",
    "solar radii|r_?(?:sun|☉|⊙)": "solRad",
}
#: Units in running text, where "as" and quotation marks mean other things. One of the second kind
#: that is `qualified`, as in "at 8.3 kpc", says nothing about a, and nor does the km of km/s.
_MENTION = re.compile(
    r"\b(?:mpc|au|mas|milli-?parsecs?|(?:milli-?|micro-?)?arc[- ]?sec(?:ond)?s?)\b"
    r"|(?P<qualified>\d ?|\b(?:dist(?:ance)?|r_?0|d)\b[^,;.]{0,30}?)?(?<![^\W\d])"
    r"(?:k?pc|(?:kilo-?)?parsecs?|lyr?|light[- ]?(?:year|day)s?|[kc]m|(?:kilo)?met(?:er|re)s"
    r"|arcmin\w*|[uµμ]as|r_?sun)\b(?! ?/ ?[sM]| s\^?-)",
    re.I,
)
_AXIS = r"(?:semi[- _]?major(?:[- _]ax[ie]s)?(?: a\b)?|sma|a)"
#: A remark that may give the unit of a, such as "a is in kpc", "a [kpc]" or "units: kpc".
_STATEMENT = re.compile(
    rf"(?:(?<![\w/-])(?:{_AXIS}|lengths)(?:(?: is| are)?(?: given| measured)? in | ?[(\[]"
    r"| ?[:=] ?+(?!\d))|^\W*units? ?[:=] ?)(?=(?:in )?(units of )?([^,;)\]]{1,60}))",
    re.I,
)
#: What must be meant as a unit there, whether or not we know it.
_MEANT = re.compile(
    r"radii|^r_?[gs]$|^(?:[\d.]\S*|\w+s of) ?p(?:arse)?c|^p(?:arse)?cs? ?[x×*/] ?\d", re.I
)
#: The titles that a column may have, the likeliest first.
_NAME = (
    *("name", "star name", "star", "id", "star id", "object", "source"),
    *("designation", "identifier", "main id", "object name", "source id", "id1"),
)
_A = re.compile(rf"{_AXIS}(?![^\W_])(.*)", re.I)
_E = re.compile(r"(?:eccentricity(?: e| \(e\))?|ecc\.?|e)(?: ?[(\[][-–1 ]*[)\]])?", re.I)
_ERROR_OF_A = re.compile(r"(?:[Δδσ±] ?_?a|(?:e|err|sigma)_a|a_err(?:or)?)(?![^\W_])(.*)")


class Header(NamedTuple):
    """The positions of the three columns, the units of a and e as typed, and all the titles."""

    place: str
    name: int
    a: int
    e: int
    unit: str
    e_unit: str
    titles: list[str]


class Row(NamedTuple):
    """A row of a table, with its place for messages and the header that applies to it."""

    place: str
    cells: Sequence[Cell]
    header: Header
    #: Why its cells cannot be told apart, if they cannot.
    fault: str = ""

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """A table's rows, and its remarks by place: the title and comments, which may give a unit."""

    rows: list[Row]
    remarks: dict[str, str]
    warnings: Sequence[str] = ()


def missing_columns(cells: Sequence[str]) -> list[str]:
    """Which of name, a and e these cells lack. A header lacks none."""
    return [column for column, found in _candidates(_titles(cells)).items() if not found]


def read_header(place: str, cells: Sequence[str], units: Sequence[str] = ()) -> Header:
    """The header with these titles. `units` are those that the format stores apart from them."""
    titles = _titles(cells)
    columns = _candidates(titles)
    if lacks := [column for column, found in columns.items() if not found]:
        raise InputError(
            f"{place}: {shown(', '.join(titles))} lacks the column(s) {', '.join(lacks)}. "
            "Add or rename them."
        )
    typed = {n: unit_in(_A.sub(r"\1", titles[n], count=1)) for n in columns["a"]}
    if len(typed) > 1:  # beside a itself, a_err is one more column
        known = [n for n, unit in typed.items() if not unit or _usual(unit)]
        known = known or [n for n, unit in typed.items() if size_of(unit)] or list(typed)
        kinds = {size[1]: n for n in known if typed[n] and (size := size_of(typed[n]))}
        if len(known) == len(kinds) == 2:
            known, angle = [kinds["pc"]], shown(titles[kinds["rad"]])
            log.warning("Warning: a is read from %s, not %s.", shown(titles[known[0]]), angle)
        columns["a"] = known
    for column, found in columns.items():
        if len(found) > 1:
            twice = " and ".join(shown(titles[n]) for n in found[:2])
            raise InputError(f"{place}: both {twice} could be the column {column}. Rename one.")
    name, a, e = (found[0] for found in columns.values())
    header = Header(place, name, a, e, typed[a], "", titles)
    return with_units(header, place, units[a], units[e]) if units else header


def with_units(header: Header, place: str, a: str, e: str) -> Header:
    """The header with the units that are given apart from its titles."""
    if a and header.unit and not same_unit(a, header.unit):
        raise InputError(f"{place}: a is in {shown(header.unit)} and in {shown(a)}. Keep one unit.")
    header = header._replace(e_unit=e or header.e_unit)
    return header._replace(place=place, unit=a) if a else header


def _titles(cells: Sequence[str]) -> list[str]:
    plain = (plain_signs(re.sub(rf"(?<=\S){FOOTNOTES}", "", cell)) for cell in cells)
    return [unicodedata.normalize("NFKC", title).lstrip("# ") for title in plain]


def _candidates(titles: list[str]) -> dict[str, list[int]]:
    words = [title.lower().replace("_", " ") for title in titles]
    name = next((word for word in _NAME if word in words), None)
    index = [0] if words[:1] in ([""], ["unnamed: 0"]) else []  # as pandas writes its index
    return {
        "name": [n for n, word in enumerate(words) if word == name] or index,
        "a": [n for n, title in enumerate(titles) if _A.fullmatch(title)],
        "e": [n for n, title in enumerate(titles) if _E.fullmatch(title)],
    }


def unit_in(text: str) -> str:
    """The unit in the rest of a title: mas for "(mas)", "[mas]", "/ mas", "_mas" or "in mas"."""
    return re.sub(r"(?i)^(?:a\) ?[(\[]?|in[ _])", "", text.strip(" ()[]{}/_,:-"))


def _usual(typed: str) -> tuple[float, str] | None:
    return next((size for forms, size in _USUAL.items() if re.fullmatch(forms, typed, re.I)), None)


@lru_cache(maxsize=64)
def size_of(typed: str) -> tuple[float, str] | None:
    """A unit as so many "pc" or "rad", or None if it is no length and no angle."""
    if usual := _usual(typed):
        return usual
    # "au ×10^3" is not read: authors differ on whether it multiplies or divides.
    if not typed or re.search(r"[×*·]\s*10|^x|[^\W\d] +\d", typed.removeprefix("1×")):
        return None
    text = plain_signs(typed).removeprefix("1×")
    for forms, name in _ALIASES.items():
        text = re.sub(rf"(?i)(?<![^\W\d])(?:{forms})$", name, text)
    unit = parsed_unit(text)
    kind = next((k for k in ("pc", "rad") if unit is not None and unit.is_equivalent(k)), None)
    return (float(unit.to(kind)), kind) if kind else None


def same_unit(one: str, other: str) -> bool:
    first, second = size_of(one), size_of(other)
    if not first or not second:
        return one == other
    return first[1] == second[1] and math.isclose(first[0], second[0])


def parsecs_in(typed: str, distance: float | None) -> float:
    """The length in parsecs of a unit of a, as it was typed."""
    if typed == "Mpc":
        raise InputError(
            "the unit 'Mpc' is ambiguous: it reads as megaparsecs, which no such orbit spans. "
            "For milliparsecs, write a (mpc)."
        )
    if not (size := size_of(typed or "pc")):
        raise InputError(
            f"the unit of a cannot be {shown(typed)}. Give a length or an angle, as in a (mpc), "
            "a (10^3 au) or a (arcsec)."
        )
    if size[1] == "pc":
        return size[0]
    if distance is None:
        raise InputError(
            f"a is in {typed}, an angle, so its length depends on the distance. "
            "Give the cluster a 'distance' in parsecs."
        )
    return size[0] * distance


@lru_cache(maxsize=64)
def scale_of_e(typed: str) -> float:
    """The factor that a unit of e stands for, such as 0.01 for %."""
    text = typed.strip("()[] ")
    if is_missing(text) or re.fullmatch(r"(?i)1|\w+less|no units?|ratio|adim\.?", text):
        return 1.0
    if (unit := parsed_unit(plain_signs(text))) is None or not unit.is_equivalent(""):
        raise InputError(f"the unit of e cannot be {shown(typed)}. Give e as a plain number.")
    return float(unit.to(""))


def unit_from_remarks(header: Header, remarks: dict[str, str]) -> str:
    """The unit of a where the header gives none: the one that a remark states, or else "".

    Any other sign of a unit is an error, since reading a in parsecs would be a guess.
    """
    stated, signs = "", []
    for title in header.titles:
        error = _ERROR_OF_A.fullmatch(title)
        if error and size_of(unit := unit_in(error[1])):
            signs.append((f"the column {shown(title)}", unit))
        if re.fullmatch(r"(a[ _])?units?([ _](of[ _])?a)?", title, re.I):
            raise InputError(
                f"the unit of a is ambiguous, with a column {shown(title)}. "
                "Use one unit, and put it in the header, as in a (mpc)."
            )
    for place, remark in remarks.items():
        text = " ".join(remark.split())
        for explicit, clause in _STATEMENT.findall(text):
            unit = re.split(r"\.(?: |$)| and | \(|\"$", clause)[0].strip()
            if explicit or _MEANT.search(unit) or size_of(unit):
                stated = stated or unit
                signs.append((place, unit))
                text = text.replace(unit, "", 1)
        signs += [(place, m[0]) for m in _MENTION.finditer(text) if not m["qualified"]]
    for place, unit in signs:
        if not same_unit(unit, stated or "pc"):
            raise InputError(
                f"the unit of a is ambiguous. The header gives none, but {place} mentions {unit}. "
                f"Write a (pc) or a ({unit}) in the header."
            )
    return stated
