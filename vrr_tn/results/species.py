"""The species behind a result's modes, and the modes that a user means by a few words."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from vrr_tn.errors import InputError, mode_name, printable
from vrr_tn.results.result import Mode, Result, no_such_mode, split_mode


class Census(NamedTuple):
    """In the order of the modes. A mode is f"{name}:{label}"."""

    populations: list[str]
    tracers: list[str]
    labels: list[str]

    @property
    def names(self) -> list[str]:
        return self.populations + self.tracers


def census(result: Result) -> Census | None:
    """None if the model has no species. A colon in a mode's name alone does not make one."""
    with suppress(LookupError, TypeError, ValueError, RecursionError):
        mixing = set(json.loads(result.attributes["fingerprint"])["mixing"])
        names, labels = (dict.fromkeys(x) for x in zip(*map(split_mode, result.modes), strict=True))
        populations = [name for name in names if name in mixing]
        return Census(populations, [name for name in names if name not in mixing], list(labels))
    return None


def meant_modes(result: Result, asked: Sequence[Mode] | Mode) -> list[list[Mode]]:
    """The modes of `result` for each word in `asked`, whose texts may list several with commas.

    With species, a word is a mode, or else a species, or else a label. "2:" is always a species,
    and ":2" a label.
    """
    meanings: dict[str, list[Mode]] = {}
    if census(result):
        for mode in result.modes:
            name, label = split_mode(mode)
            meanings.setdefault(f":{label}", []).append(mode)
            meanings.setdefault(f"{name}:", []).append(mode)
        names, labels = zip(*map(split_mode, result.modes), strict=True)
        meanings |= {label: meanings[f":{label}"] for label in labels}
        meanings |= {name: meanings[f"{name}:"] for name in names}
    meanings |= {str(mode): [mode] for mode in result.modes}
    found = []
    for text in asked if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]:
        pieces = str(text).split(",")
        while pieces:  # the longest run of pieces that names something, since names may hold commas
            words = [",".join(pieces[:n]).strip() for n in range(1, len(pieces) + 1)]
            count = max((n for n, word in enumerate(words, 1) if word in meanings), default=1)
            word = words[count - 1] if isinstance(text, str) else text
            if (name := mode_name(word, meanings)) not in meanings:
                raise InputError(no_such_mode(result, word) + _hint(result))
            found.append(meanings[name])
            del pieces[:count]
    return found


def _hint(result: Result) -> str:
    if not (held := census(result)):
        return ""
    return printable(
        f" A species alone, as '{held.names[-1]}', or a label alone, as {held.labels[-1]}, "
        "gives all its modes."
    )
