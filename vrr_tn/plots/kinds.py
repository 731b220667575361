"""The kinds of figure, with the options and the data that each needs. It imports no matplotlib."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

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
    "wavevectors",
    "spatial",
    "power",
    "budget",
    "flux",
]


class Needs(NamedTuple):
    """What a kind of figure takes."""

    suits: set[str]  # each result must be one of these; empty if the figure checks that itself
    options: list[str]


#: The regimes, as their schemas describe them; and the mark of an equation file's result.
_REGIMES = _EQUILIBRIUM, _TRANSIENT, _STEADY = (
    "in equilibrium",
    "out of equilibrium",
    "in a steady state",
)
FIELDS = "fields"
#: The default is the first kind that suits all results.
KINDS = {
    "correlation": Needs({_EQUILIBRIUM, _STEADY}, ["modes"]),
    "skewness": Needs({_EQUILIBRIUM}, ["triangles"]),
    "slice": Needs({_EQUILIBRIUM}, ["triangles"]),
    "vertex": Needs({_EQUILIBRIUM}, ["triangles", "spins"]),
    "convergence": Needs(set(), []),
    "moments": Needs({_TRANSIENT}, ["modes"]),
    "spectrum": Needs({_TRANSIENT, _STEADY}, ["modes", "times"]),
    "covariance": Needs({_TRANSIENT, _STEADY}, ["modes"]),
    "response": Needs(set(), ["modes"]),
    "wavevectors": Needs({FIELDS}, ["modes", "times"]),
    "spatial": Needs({FIELDS}, ["modes", "times"]),
    "power": Needs({_STEADY}, ["modes"]),
    "budget": Needs({_STEADY}, ["modes"]),
    "flux": Needs({_STEADY}, ["modes"]),
}
#: These suit the fields of an equation file, in any regime.
_OF_FIELDS = ("spectrum", "wavevectors", "spatial")


def choose_kind(kind: str | None, held: Sequence[tuple[str, set[str]]]) -> str:
    """Check that `kind` suits the results, or choose one.

    `held` has their names, each with its regime and perhaps `FIELDS`.
    """
    if kind and not KINDS[kind].suits:
        return kind
    others = [name for name, marks in held if FIELDS not in marks]
    if kind in _OF_FIELDS and not others:
        return kind
    if kind and FIELDS in KINDS[kind].suits:
        raise InputError(
            f"{option('kind', kind)} is for the results of equation files, and {others[0]} is "
            f"not one. Leave {option('kind')} out."
        )
    suited = _suited([marks for _, marks in held])
    states = {state: name for state in _REGIMES for name, marks in held if state in marks}
    if len(states) > 1 and ("correlation" not in suited or kind not in (None, "correlation")):
        both = ", and ".join(f"{name} is {state}" for state, name in reversed(states.items()))
        raise InputError(f"{both}. Plot them one at a time.")
    if kind and kind not in suited:
        raise InputError(
            f"{option('kind', kind)} does not suit {held[-1][0]}, which is {next(iter(states))}. "
            f"Use {_one_of(suited + [name for name in KINDS if not KINDS[name].suits])}."
        )
    return kind or suited[0]


def check_options(kind: str, names: Iterable[str]) -> None:
    """Refuse an option that `kind` lacks, and name the kinds for the same results that take it."""
    suits, options = KINDS[kind]
    for name in names:
        if name not in options:
            related = _suited([suits - {_STEADY} or suits]) if suits else KINDS
            others = [other for other in related if name in KINDS[other].options]
            advice = f"Use {_one_of(others)}." if others else "Leave it out."
            raise InputError(f"{option(name)} is not an option of {option('kind', kind)}. {advice}")


def _suited(held: Sequence[set[str]]) -> list[str]:
    """List the kinds that suit all these results."""
    return [kind for kind, needs in KINDS.items() if all(needs.suits & marks for marks in held)]


def _one_of(kinds: list[str]) -> str:
    words = [option("kind", kinds[0]), *(either(command=k, python=repr(k)) for k in kinds[1:])]
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
