"""The kinds of figure, and which options and results suit each. Light enough for `--help`."""

from collections.abc import Iterable
from typing import Literal

from vrr_tn.errors import InputError
from vrr_tn.keywords import either, option

Kind = Literal[
    "correlation",
    "skewness",
    "slice",
    "vertex",
    "convergence",
    "moments",
    "spectrum",
    "covariance",
    "response",
]

#: The options that each kind takes.
KINDS = {
    "correlation": ["modes"],
    "skewness": ["triangles"],
    "slice": ["triangles"],
    "vertex": ["triangles", "spins"],
    "convergence": [],
    "moments": ["modes"],
    "spectrum": ["times"],
    "covariance": ["modes"],
    "response": ["modes"],
}
#: The kinds for results in equilibrium and out of it. The first of each is its default.
_SUITED = {
    False: ["correlation", "skewness", "slice", "vertex", "convergence"],
    True: ["moments", "spectrum", "covariance", "response", "convergence"],
}


def check_options(kind: str, names: Iterable[str]) -> None:
    for name in names:
        if name not in KINDS[kind]:
            alike = {other for kinds in _SUITED.values() if kind in kinds for other in kinds}
            takers = [other for other in KINDS if name in KINDS[other] and other in alike]
            mend = f"Use {_one_of(takers)}." if takers else "Leave it out."
            raise InputError(f"{option(name)} is no option of {option('kind', kind)}. {mend}")


def suited_kind(kind: str | None, names: dict[bool, str]) -> str:
    """`names` has a result that is out of equilibrium under True, and one in it under False."""
    if len(names) > 1 and kind != "convergence":
        raise InputError(
            f"{names[True]} is out of equilibrium, and {names[False]} is in equilibrium. "
            "Plot them one at a time."
        )
    two_time, name = next(iter(names.items()))
    if kind and kind not in _SUITED[two_time]:
        raise InputError(
            f"{option('kind', kind)} does not suit {name}, which is "
            f"{'out of' if two_time else 'in'} equilibrium. Use {_one_of(_SUITED[two_time])}."
        )
    return kind or _SUITED[two_time][0]


def _one_of(kinds: list[str]) -> str:
    words = [option("kind", kinds[0]), *(either(command=k, python=repr(k)) for k in kinds[1:])]
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
