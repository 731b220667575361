"""Expand typed equations into sums of terms, each a product of at most two fields."""

import ast
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from vrr_tn import limits
from vrr_tn.errors import InputError, suggestion
from vrr_tn.models.fields.domain import Domain
from vrr_tn.models.fields.formulas import COMMA, FUNCTIONS, OPERATORS, WAVENUMBERS, Formula, Mistake
from vrr_tn.textfile import shown

#: A sum that is below this share of its terms has cancelled, and what is left is round-off.
CANCELLED = 1e-13

_AT_MOST_QUADRATIC = "An equation is at most quadratic in the fields."
_HINTS = {  # what people mean by a name that is neither a field nor a parameter
    "[xyzt]": "An equation is the same at every place and time, so it cannot use a coordinate.",
    "[ijn]": "Write u for this site, u[1] for the next and u[-1] for the one before.",
    "|".join(WAVENUMBERS): "Wavenumbers are for spectra. In an equation, use derivatives.",
    "|".join([*OPERATORS, *FUNCTIONS]): "Put what it acts on in brackets, as in dt(u) or dx(u).",
    r"\w+_[xyzt]+": "Write derivatives as dt(u), dx(u) and dx(dx(u)).",
    "noise|xi|ξ": "Noise is not written in the equation: give its strength as noise = ….",
}

#: The number of derivatives along each axis of a box, or the shift on a ring.
Orders = tuple[int, ...]


class Factor(NamedTuple):
    """A derivative or a shift of one field. With `dt` it is that of the field's rate."""

    field: str
    orders: Orders
    dt: bool = False


class Term(NamedTuple):
    """A product of up to two factors. `outer` acts on a product of two as a whole."""

    factors: tuple[Factor, ...] = ()
    outer: Orders = ()


class Terms:
    """A sum of terms, with the arithmetic of a polynomial."""

    def __init__(self, terms: Iterable[tuple[Term, float]]) -> None:
        self.coefficients: dict[Term, float] = {}
        for term, value in terms:
            total = self.coefficients.pop(term, 0.0) + float(value)
            if not np.isfinite(total):
                raise Mistake("a coefficient is infinite. Check for a division by 0.")
            if abs(total) > CANCELLED * abs(value):
                self.coefficients[term] = total
            if len(self.coefficients) > limits.TERMS:
                raise Mistake(f"this expands to over {limits.TERMS} terms. Simplify it.")

    def of_degree(self, degree: int) -> list[tuple[Term, float]]:
        """The terms that have so many factors, with their coefficients."""
        return [pair for pair in self.coefficients.items() if len(pair[0].factors) == degree]

    def rates(self) -> list[str]:
        """The fields under dt."""
        factors = (factor for term in self.coefficients for factor in term.factors)
        return list(dict.fromkeys(factor.field for factor in factors if factor.dt))

    def __array_ufunc__(self, function: np.ufunc, method: str, *values: Any) -> "Terms":
        """Arithmetic whose left side is a number, and functions of a field."""
        reflected = {np.add: Terms.__add__, np.subtract: Terms.__sub__, np.multiply: Terms.__mul__}
        if function in reflected:
            return reflected[function](_terms(values[0]), values[1])
        if function is np.divide:
            return _terms(values[0]) / values[1]
        raise Mistake(f"a field cannot be in a function or an exponent. {_AT_MOST_QUADRATIC}")

    def __add__(self, other: Any) -> "Terms":
        return Terms([*self.coefficients.items(), *_terms(other).coefficients.items()])

    def __neg__(self) -> "Terms":
        return self * -1.0

    def __sub__(self, other: Any) -> "Terms":
        return self + -other

    def __mul__(self, other: Any) -> "Terms":
        ours, theirs = self.coefficients.items(), _terms(other).coefficients.items()
        return Terms((_product(a, b), x * y) for a, x in ours for b, y in theirs)

    def __truediv__(self, other: Any) -> "Terms":
        if isinstance(other, Terms):
            raise Mistake(f"this divides by a field. {_AT_MOST_QUADRATIC}")
        return Terms((term, value / other) for term, value in self.coefficients.items())

    def __pow__(self, power: Any) -> "Terms":
        if isinstance(power, Terms) or power not in (1, 2):
            kind = "is cubic" if power == 3 else "is not a square"
            raise Mistake(f"this power of a field {kind}. {_AT_MOST_QUADRATIC}")
        return self * self if power == 2 else self


def _terms(value: Any) -> Terms:
    return value if isinstance(value, Terms) else Terms([(Term(), value)])


def _product(a: Term, b: Term) -> Term:
    if not (a.factors and b.factors):
        return a if a.factors else b
    if len(factors := a.factors + b.factors) > 2:
        kind = "cubic" if len(factors) == 3 else "quartic"
        raise Mistake(f"this product is {kind}. {_AT_MOST_QUADRATIC}")
    if any(factor.dt for factor in factors):
        raise Mistake("this multiplies dt by a field. Only numbers may multiply it.")
    return Term(tuple(sorted(factors)), (0,) * len(factors[0].orders))


class TypedEquations:
    """The equations as the user typed them, and the fields that they name."""

    def __init__(self, texts: Any, domain: Domain) -> None:
        texts = [texts] if isinstance(texts, str) else texts
        listed = isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)
        if not listed or not 1 <= len(texts) <= limits.EQUATIONS:
            raise InputError(
                f"'equations' cannot be {shown(texts)}. Give a list of 1 to {limits.EQUATIONS} "
                'equations in quotes, such as ["dt(u) = -u*dx(u) + lap(u)"].'
            )
        self.domain = domain
        self.formulas = [Formula(f"equation {n}", text) for n, text in enumerate(texts, 1)]
        self._sides = [_sides(formula) for formula in self.formulas]
        self.fields = self._fields()

    def expand(self, offsets: Mapping[str, float]) -> list[Terms]:
        """The left side minus the right of each equation, with `offsets` added to some fields."""
        none, names = (0,) * len(self.domain.axes), dict(self.domain.parameters)
        for name in self.fields:
            names[name] = Terms([(Term((Factor(name, none),)), 1), (Term(), offsets.get(name, 0))])
        operators: dict[str, Callable[..., Any]] = {"dt": _rate, "[]": self._shift}
        operators |= {name: partial(self._derivative, name) for name in OPERATORS[1:]}
        found = []
        for formula, sides in zip(self.formulas, self._sides, strict=True):
            left, right = (formula.value(names, operators, side) for side in sides)
            try:
                found.append(_terms(left) - right)
            except Mistake as mistake:
                raise formula.error(formula.tree, str(mistake)) from None
        return found

    def _fields(self) -> list[str]:
        """The names under dt, and those in equations without it. There is one for each equation."""
        parameters = self.domain.parameters
        timed = [[n for n, _ in f.names("dt") if n not in parameters] for f in self.formulas]
        used = [{n: at for n, at in f.names() if n not in parameters} for f in self.formulas]
        defined = [n for own, names in zip(timed, used, strict=True) if not own for n in names]
        fields = list(dict.fromkeys([*(name for own in timed for name in own), *defined]))
        if not any(timed):
            raise InputError(
                "No equation has dt of a field, so nothing evolves. Write one as in "
                '"dt(u) = -u*dx(u) + lap(u)", where u is not a parameter.'
            )
        counts = Counter(name for names in used for name in names)
        unknown = [name for name in counts if name not in fields or name in OPERATORS]
        if not unknown and len(fields) > len(used):  # the likeliest to be a slip
            unknown = [min(reversed(fields), key=counts.__getitem__)]
        for name in unknown:
            formula, names = next(p for p in zip(self.formulas, used, strict=True) if name in p[1])
            problem = f"{shown(name)} is not a parameter, and the equations leave it undetermined."
            raise formula.error(names[name], f"{problem} {self._advice(name, fields)}")
        return fields

    def _advice(self, name: str, fields: list[str]) -> str:
        if len(fields) < len(self.formulas):
            return (
                "A pressure must be eliminated, as with the vorticity and the stream function. "
                "Any other field needs an equation without dt that contains it."
            )
        near = suggestion(name, [n for n in (*fields, *self.domain.parameters) if n != name])
        hints = (hint for pattern, hint in _HINTS.items() if re.fullmatch(pattern, name))
        advice = "Add it to 'parameters', or give it an equation."
        return next(hints, advice + f" {near}" * near.endswith("?"))

    def _derivative(self, name: str, value: Any) -> Terms:
        axes = self.domain.axes
        if self.domain.sites:
            raise Mistake(f"a ring of sites has no {name}. Use shifts, as in u[1] - u.")
        if name != "lap" and name[1] not in axes:
            raise Mistake(f"the box has no axis {name[1]}. Add it to 'box', or remove {name}.")
        unit = np.eye(len(axes), dtype=int)
        steps = 2 * unit if name == "lap" else unit[[axes.index(name[1])]]
        terms = [pair for pair in _terms(value).coefficients.items() if pair[0].factors]
        return Terms((self._moved(term, step), x) for step in steps for term, x in terms)

    def _shift(self, value: Any, by: Any) -> Terms:
        if not self.domain.sites:
            raise Mistake("shifts are for a ring of 'sites'. On a box, use dx and lap.")
        if isinstance(by, Terms) or by % 1:
            raise Mistake("a shift is a whole number of sites, as in u[1] or u[-2].")
        step, terms = [int(by % self.domain.sites)], _terms(value).coefficients.items()
        return Terms((self._moved(term, step) if term.factors else term, x) for term, x in terms)

    def _moved(self, term: Term, step: Iterable[int]) -> Term:
        """A term with these further derivatives, or this further shift."""
        before, sites = term.outer or term.factors[0].orders, self.domain.sites
        orders = tuple(int(a + b) for a, b in zip(before, step, strict=True))
        if sites:
            orders = ((orders[0] + sites // 2) % sites - sites // 2,)
        elif sum(orders) > limits.DERIVATIVES:
            raise Mistake(f"this takes over {limits.DERIVATIVES} derivatives. Take fewer.")
        if term.outer:
            return term._replace(outer=orders)
        return Term((term.factors[0]._replace(orders=orders),))


def _sides(formula: Formula) -> tuple[ast.expr, ast.expr]:
    match formula.tree:
        case ast.Compare(left=left, ops=[ast.Eq()], comparators=[right]):
            return left, right
        case ast.Tuple():
            raise formula.error(formula.tree, COMMA)
    raise formula.error(formula.tree, "an equation has two sides, with one = between them.")


def _rate(value: Any) -> Terms:
    terms = _terms(value)
    if terms.of_degree(2):
        raise Mistake("dt acts on a product of fields. It must be linear in them.")
    if terms.rates():
        raise Mistake("dt is taken twice. Write two equations, as dt(u) = v and dt(v) = ….")
    return Terms((Term((t.factors[0]._replace(dt=True),)), x) for t, x in terms.of_degree(1))
