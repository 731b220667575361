"""The kinds of figure, with the options and the data that each needs. It imports no matplotlib."""

from collections.abc import Container, Iterable, Sequence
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
]


class Needs(NamedTuple):
    """What a kind of figure takes."""

    dataset: str | None  # that every result must hold, or None if the figure checks that itself
    options: list[str]


#: The default is the first kind that names a dataset which all results hold. Three-point functions
#: are over lags, so they go with `correlation`.
KINDS = {
    "correlation": Needs("correlation", ["modes"]),
    "skewness": Needs("correlation", ["triangles"]),
    "slice": Needs("correlation", ["triangles"]),
    "vertex": Needs("correlation", ["triangles", "spins"]),
    "convergence": Needs(None, []),
    "moments": Needs("covariance", ["modes"]),
    "spectrum": Needs("covariance", ["modes", "times"]),
    "covariance": Needs("covariance", ["modes"]),
    "response": Needs(None, ["modes"]),
    "wavevectors": Needs("wavevector", ["modes", "times"]),
    "spatial": Needs("wavevector", ["modes", "times"]),
}
#: These suit the fields of an equation file, in any regime.
_OF_FIELDS = ("spectrum", "wavevectors", "spatial")
#: What each of those datasets says about a result, for messages.
_MEANING = {"correlation": "in equilibrium", "covariance": "out of equilibrium"}


def choose_kind(kind: str | None, held: Sequence[tuple[str, Container[str]]]) -> str:
    """Check that `kind` suits the results, or choose one. `held` has their names and datasets."""
    if kind and not KINDS[kind].dataset:
        return kind
    others = [name for name, datasets in held if "wavevector" not in datasets]
    if kind in _OF_FIELDS and not others:
        return kind
    if kind and KINDS[kind].dataset == "wavevector":
        raise InputError(
            f"{option('kind', kind)} is for the results of equation files, and {others[0]} is "
            f"not one. Leave {option('kind')} out."
        )
    suited = _suited([datasets for _, datasets in held])
    states = {_MEANING[key]: name for key in _MEANING for name, datasets in held if key in datasets}
    if len(states) > 1:
        both = ", and ".join(f"{name} is {state}" for state, name in reversed(states.items()))
        raise InputError(f"{both}. Plot them one at a time.")
    if kind and kind not in suited:
        raise InputError(
            f"{option('kind', kind)} does not suit {held[-1][0]}, which is {next(iter(states))}. "
            f"Use {_one_of(suited + [name for name in KINDS if not KINDS[name].dataset])}."
        )
    return kind or suited[0]


def check_options(kind: str, names: Iterable[str]) -> None:
    """Refuse an option that `kind` lacks, and name the kinds for the same results that take it."""
    dataset, options = KINDS[kind]
    for name in names:
        if name not in options:
            related = _suited([[dataset]]) if dataset else KINDS
            others = [other for other in related if name in KINDS[other].options]
            advice = f"Use {_one_of(others)}." if others else "Leave it out."
            raise InputError(f"{option(name)} is not an option of {option('kind', kind)}. {advice}")


def _suited(held: Sequence[Container[str]]) -> list[str]:
    """List the kinds that name a dataset which all these results hold."""
    return [
        kind
        for kind, (dataset, _) in KINDS.items()
        if dataset and all(dataset in datasets for datasets in held)
    ]


def _one_of(kinds: list[str]) -> str:
    words = [option("kind", kinds[0]), *(either(command=k, python=repr(k)) for k in kinds[1:])]
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
