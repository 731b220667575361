"""The one exception that bad input raises, and the checks on single options."""

import difflib
import functools
import inspect
import math
import numbers
import re
from collections.abc import Callable, Container, Iterable
from typing import Any, ParamSpec, TypeVar, get_args

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

#: Spellings that the commands take, and so the calls do too.
_OTHER_SPELLINGS = {"triangle": "triangles", "realizations": "realisations"}
#: The nearest keyword would mislead for these.
_OF_A_MODEL = ("damping", "linear", "force", "noise", "variance")

#: What these words mean, where that is on offer. The nearest in spelling means something else.
_MEANT = {"undressed": "bare", "variance": "moments", "mean": "moments"}


class InputError(ValueError):
    """Bad input, or a run that cannot fit. The message names the cause and the mend.

    Examples
    --------
    >>> try:
    ...     vrr_tn.solve(scheme="casual")
    ... except vrr_tn.InputError as error:
    ...     print(error)
    `scheme` cannot be 'casual'. Did you mean 'causal'?
    """


class WrongKeyword(InputError, TypeError):
    """Python itself would raise a TypeError, and callers may be waiting for either."""


def suggests_keywords(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Refuse a keyword that a public function lacks, and offer the nearest that it has.

    `**options: Unpack[SomeTypedDict]` counts as the keys of that dict, and `help` lists them so.
    A keyword whose value is None counts as not given.
    """
    signature = _spelled_out(inspect.signature(function))
    parameters = signature.parameters.values()
    known = [p.name for p in parameters if p.kind is not p.VAR_POSITIONAL and p.name != "self"]
    called = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        for name in [name for name in keywords if name not in known]:
            if (value := keywords.pop(name)) is None:
                continue
            if (meant := _OTHER_SPELLINGS.get(name)) not in known or meant in keywords:
                mend = suggestion(name, known)
                if name in _OF_A_MODEL and "model" in known:
                    mend = f"Give the model as vrr_tn.ExplicitModel(couplings, {name}=…)."
                raise WrongKeyword(f"{called}() has no keyword '{printable(name)}'. {mend}")
            keywords[meant] = value
        return function(*arguments, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked


def _spelled_out(signature: inspect.Signature) -> inspect.Signature:
    parameters = list(signature.parameters.values())
    if parameters and parameters[-1].kind is inspect.Parameter.VAR_KEYWORD:
        (options,) = get_args(parameters.pop().annotation)
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in options.__annotations__.items()
        ]
    return signature.replace(parameters=parameters)


def printable(value: object) -> str:
    """Text that is safe on a terminal: control characters are spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to `word`, or else lists them."""
    known, typed = list(known), str(word).lower()
    meant = _MEANT.get(typed)
    close = [meant] if meant in known else difflib.get_close_matches(typed, known, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(known)}."


def choice(option: str, value: Any, known: Iterable[str]) -> str:
    """`value` as one of the `known` words, whatever its case."""
    known = list(known)
    word = str(value).strip().lower().replace("-", "_")
    if word not in known:
        raise InputError(f"{option} cannot be {value!r}. {suggestion(value, known)}")
    return word


def whole_number(option: str, value: Any, least: int, most: int) -> int:
    """`value` as an int from `least` to `most`."""
    value = plain_number(value)
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= value <= most:
        raise InputError(
            f"{option} cannot be {value!r}. Give a whole number from {least:,} to {most:,}."
        )
    return int(value)


def real_number(option: str, value: Any, least: float = -1e100, most: float = 1e100) -> float:
    """`value` as a finite float from `least` to `most`."""
    value = value.item() if getattr(value, "shape", None) == () else value
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not least <= value <= most or not math.isfinite(value):
        raise InputError(f"{option} cannot be {value!r}. Give a number from {least:g} to {most:g}.")
    return float(value)


def true_or_false(option: str, value: Any) -> bool:
    if not isinstance(plain_number(value), int) or value not in (True, False):
        raise InputError(f"{option} cannot be {value!r}. Give True or False.")
    return bool(value)


def plain_number(value: Any) -> Any:
    """numpy's scalars as Python's, and 2.0 as 2. Anything else stays as it is."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    exact = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    return int(value) if exact else value


def mode_name(mode: Any, known: Container[str]) -> str:
    """The name that `mode` means. 2.0 and "2.0" mean "2", unless "2.0" is itself `known`."""
    if (text := str(mode)) in known:
        return text
    return str(plain_number(float(text) if re.fullmatch(r"-?\d+\.0*", text) else mode))
