"""Read the triangles that a user names."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from vrr_tn.errors import InputError, mode_name
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.symmetry.base import label_texts

Triad = tuple[int, ...]
#: Several triples of modes, or one. Each may also be text, such as "3,3,3".
Triangles = Iterable[Iterable[int | str]] | Iterable[int | str]

#: Of this many modes, a message lists only the first few and the last, so that it fits a line.
_TOO_MANY_TO_LIST, _LISTED_FIRST = 12, 3


def read_triangles(model: Model, triangles: Any, check: Callable[[Triad], None]) -> list[Triad]:
    """Positions in the model's modes, for triples of names or for texts such as "3,3,3"."""
    given = _items([] if triangles is None else triangles, [triangles])
    if len(given) == 3 and all(len(_names(item)) == 1 for item in given):
        given = [given]  # one triangle, not in a list
    labels = label_texts(model.symmetry)
    triads = []
    for triangle in given:
        names = [mode_name(name, labels) for name in _names(triangle)]
        try:
            triad = _positions(names, labels)
            check(triad)
        except InputError as error:
            raise InputError(
                f"{option('triangles')} cannot be {','.join(names)!r}: {error}"
            ) from None
        triads.append(triad)
    return list(dict.fromkeys(triads))


def _items(value: Any, otherwise: list[Any]) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else otherwise


def _names(triangle: Any) -> list[str]:
    return [str(name).strip() for name in _items(triangle, split_legs(str(triangle)))]


def split_legs(text: str) -> list[str]:
    """The legs in "3,3,3" or "(u:1, v:2, u:3)". A species' name may hold commas and brackets."""
    text = text.strip()
    if not re.fullmatch(r".+:\d+", text):
        text = text.strip("() ")
    legs = text.split(",")
    if len(legs) != 3 and re.fullmatch(r".+:\d+", text):
        legs = re.findall(r"(.+?:\d+) *(?:,|$)", text)
    return [leg.strip() for leg in legs]


def _positions(names: list[str], labels: list[str]) -> Triad:
    if len(names) != 3:
        raise InputError("a triangle has three modes. Separate them by commas, as in 3,3,3.")
    for name in names:
        if name not in labels:
            few = len(labels) < _TOO_MANY_TO_LIST
            held = ", ".join(labels if few else [*labels[:_LISTED_FIRST], "…", labels[-1]])
            raise InputError(f"there is no mode {name!r}. Choose from {held}, or keep more modes.")
    return tuple(labels.index(name) for name in names)
