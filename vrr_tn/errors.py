"""The exception that bad input raises, and the checks on single options."""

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
#: Keywords of ExplicitModel. Suggesting the nearest keyword of a call would mislead.
_MODEL_KEYWORDS = ("damping", "linear", "force", "noise", "variance")

#: Suggestions for words whose nearest match in spelling means something else.
_SYNONYMS = {"undressed": "bare", "variance": "moments", "mean": "moments"}


class InputError(ValueError):
    """Bad input, or a run that cannot fit. The message names the cause and the fix.

    Examples
    --------
    >>> try:
    ...     vrr_tn.solve(scheme="casual")
    ... except vrr_tn.InputError as error:
    ...     print(error)
    `scheme` cannot be 'casual'. Did you mean 'causal'?
    """


class WrongKeyword(InputError, TypeError):
    """An unknown keyword. It is also a TypeError, which is what Python itself would raise."""


def suggests_keywords(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Refuse a keyword that a public function lacks, and offer the nearest that it has.

    `**options: Unpack[SomeTypedDict]` counts as the keys of that dict, and `help` lists them so.
    A keyword whose value is None counts as not given.
    """
    signature = _expand_options(inspect.signature(function))
    parameters = signature.parameters.values()
    known = [p.name for p in parameters if p.kind is not p.VAR_POSITIONAL and p.name != "self"]
    called = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        for name in [name for name in keywords if name not in known]:
            if (value := keywords.pop(name)) is None:
                continue
            if (meant := _OTHER_SPELLINGS.get(name)) not in known or meant in keywords:
                advice = suggestion(name, known)
                if name in _MODEL_KEYWORDS and "model" in known:
                    advice = f"Give the model as vrr_tn.ExplicitModel(couplings, {name}=…)."
                raise WrongKeyword(f"{called}() has no keyword '{printable(name)}'. {advice}")
            keywords[meant] = value
        return function(*arguments, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked


def _expand_options(signature: inspect.Signature) -> inspect.Signature:
    parameters = list(signature.parameters.values())
    if parameters and parameters[-1].kind is inspect.Parameter.VAR_KEYWORD:
        (options,) = get_args(parameters.pop().annotation)
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in options.__annotations__.items()
        ]
    return signature.replace(parameters=parameters)


def printable(value: object) -> str:
    """Escape control characters, so that the text is safe on a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def suggestion(word: object, known: Iterable[str]) -> str:
    """Write a sentence that offers the known word nearest to `word`, or else lists them."""
    known, typed = list(known), str(word).lower()
    meant = _SYNONYMS.get(typed)
    close = [meant] if meant in known else difflib.get_close_matches(typed, known, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(known)}."


def choice(option: str, value: Any, known: Iterable[str]) -> str:
    """Check that `value` is one of the `known` words, whatever its case, and return that word."""
    known = list(known)
    word = str(value).strip().lower().replace("-", "_")
    if word not in known:
        raise InputError(f"{option} cannot be {value!r}. {suggestion(value, known)}")
    return word


def whole_number(option: str, value: Any, least: int, most: int) -> int:
    """Check that `value` is an int from `least` to `most`."""
    value = plain_number(value)
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= value <= most:
        raise InputError(
            f"{option} cannot be {value!r}. Give a whole number from {least:,} to {most:,}."
        )
    return int(value)


def real_number(option: str, value: Any, least: float = -1e100, most: float = 1e100) -> float:
    """Check that `value` is a finite float from `least` to `most`."""
    value = value.item() if getattr(value, "shape", None) == () else value
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not least <= value <= most or not math.isfinite(value):
        raise InputError(f"{option} cannot be {value!r}. Give a number from {least:g} to {most:g}.")
    return float(value)


def true_or_false(option: str, value: Any) -> bool:
    """Check that `value` is True or False."""
    if not isinstance(plain_number(value), int) or value not in (True, False):
        raise InputError(f"{option} cannot be {value!r}. Give True or False.")
    return bool(value)


def plain_number(value: Any) -> Any:
    """Convert numpy's scalars to Python's, and 2.0 to 2. Anything else stays as it is."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    exact = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    return int(value) if exact else value


def mode_name(mode: Any, known: Container[str]) -> str:
    """The name that `mode` means. 2.0 and "2.0" mean "2", unless "2.0" is itself `known`."""
    if (text := str(mode)) in known:
        return text
    return str(plain_number(float(text) if re.fullmatch(r"-?\d+\.0*", text) else mode))
