"""Formulas that users type. `ast` parses them, and only the nodes that are listed here are read.

The parser never sees the user's own names or digits, only numbered stand-ins. So a name may be a
keyword of Python, and each node is traced back to its place in the text.
"""

import ast
import graphlib
import operator
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from vrr_tn import limits
from vrr_tn.errors import InputError, printable, real_number, suggestion
from vrr_tn.textfile import shown

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name)
    for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
}
#: The names that equations and spectra give a meaning.
OPERATORS, WAVENUMBERS = ("dt", "dx", "dy", "dz", "lap"), ("k", "kx", "ky", "kz")

_NAME = r"[^\W\d²³⁴][^\W²³⁴]*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)|(?P<name>{_NAME})"
    r"|\*\*|[<>=!]=|\S"
)
_SIGNS = (
    {sign: sign for sign in ("**", "<=", ">=", "==", "!=", *"+-*/()[]<>,")}
    | dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | {"^": "**", "=": "==", "≤": "<=", "≥": ">=", "²": "**2", "³": "**3", "⁴": "**4"}
)
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}
#: The signs of left - right for which each comparison holds.
_COMPARISONS = {
    **{ast.Lt: [-1], ast.LtE: [-1, 0], ast.Eq: [0]},
    **{ast.Gt: [1], ast.GtE: [0, 1], ast.NotEq: [-1, 1]},
}
#: Numbers that are this close compare as equal, so that round-off moves no k across a band's edge.
_EQUAL = 1e-12
#: Characters that a message shows on each side of a mistake's start.
_CONTEXT = 60
_ALLOWED = "Write numbers, names, + - * / ^, brackets, and calls such as exp(…)."
COMMA = "a comma has no meaning here. Write decimals with a point: 0.5."

#: A node of the tree, or the first and last place of some characters.
Place = ast.expr | tuple[int, int]


class Mistake(Exception):
    """An operation that cannot be done. `Formula` turns it into an `InputError` with its place."""


class Formula:
    """A parsed piece of text. `where` names it in messages."""

    def __init__(self, where: str, text: str) -> None:
        if len(text) > limits.FORMULA_CHARACTERS:
            raise InputError(
                f"{where} has {len(text):,} characters, and the limit is "
                f"{limits.FORMULA_CHARACTERS:,}. Shorten it."
            )
        self.where, self.text = where, " ".join(unicodedata.normalize("NFC", text).split())
        self._words: dict[str, Any] = {}
        self._places: list[tuple[int, int]] = []  # for each character that the parser sees
        self.tree = self._parse(self._translate())

    def error(self, place: Place, problem: str) -> InputError:
        """The error for a problem, with a line that marks its place in the text."""
        if isinstance(place, ast.expr):
            last = (place.end_col_offset or 1) - 1
            place = self._places[place.col_offset][0], self._places[last][1]
        first, last = max(place[0] - _CONTEXT, 0), place[0] + _CONTEXT
        before = "…" * (first > 0) + printable(self.text[first : place[0]])
        after = printable(self.text[place[0] : last]) + "…" * (last < len(self.text))
        marks = "^" * min(max(place[1] - place[0], 1), _CONTEXT)
        return InputError(
            f"{self.where}: {problem}\n    {before}{after}\n    {' ' * len(before)}{marks}"
        )

    def names(self, within: str | None = None) -> Iterator[tuple[str, ast.Name]]:
        """The names that are not called, in their order; or only those `within` calls of one."""
        calls = [node for node in ast.walk(self.tree) if isinstance(node, ast.Call)]
        called = {call.func for call in calls}
        roots = [c for c in calls if self._word(c.func) == within] if within else [self.tree]
        found = {n for root in roots for n in ast.walk(root) if isinstance(n, ast.Name)}
        for node in sorted(found - called, key=lambda node: node.col_offset):
            if isinstance(name := self._word(node), str):
                yield name, node

    def value(
        self,
        names: Mapping[str, Any],
        operators: Mapping[str, Callable[..., Any]] | None = None,
        node: ast.expr | None = None,
    ) -> Any:
        """The value of the formula, or of one node. Among `operators`, "[]" takes subscripts."""
        node, operators = node or self.tree, operators or {}
        try:
            function, arguments = self._operation(node, names, operators)
            values = [self.value(names, operators, argument) for argument in arguments]
            with np.errstate(all="ignore"):
                found = function(*values)
            if isinstance(found, float) and not np.isfinite(found):
                raise Mistake(f"this comes to {found}. Make it a finite, real number.")
        except Mistake as mistake:
            raise self.error(node, str(mistake)) from None
        return found

    def _operation(
        self, node: ast.expr, names: Mapping[str, Any], operators: Mapping[str, Callable[..., Any]]
    ) -> tuple[Callable[..., Any], list[ast.expr]]:
        """What a node does, and to which others. This is the list of all that is allowed."""
        word = self._word(node.func if isinstance(node, ast.Call) else node)
        match node:
            case ast.Constant(value=int(power)):  # a superscript
                return lambda: np.float64(power), []
            case ast.Name() if not isinstance(word, str):
                return lambda: word, []
            case ast.Name() if word in names:
                return lambda: names[word], []
            case ast.Name():
                raise Mistake(f"the name {shown(word)} is unknown. {suggestion(word, names)}")
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return _ARITHMETIC[type(node.op)], [node.left, node.right]
            case ast.UnaryOp() if type(node.op) in _ARITHMETIC:
                return _ARITHMETIC[type(node.op)], [node.operand]
            case ast.Compare() if not operators:
                return lambda *sides: _compare(node.ops, sides), [node.left, *node.comparators]
            case ast.Subscript() if "[]" in operators:
                return operators["[]"], [node.value, node.slice]
            case ast.Call():
                known = FUNCTIONS | dict(operators)
                if not isinstance(word, str) or word in names:
                    raise Mistake("a * is missing before the bracket. Add it.")
                if word not in known:
                    advice = suggestion(word, filter(str.isalpha, known))
                    raise Mistake(f"there is no function {shown(word)}. {advice}")
                if len(node.args) != 1 or node.keywords:
                    raise Mistake(f"{word} takes one argument. Nest it to apply it twice.")
                return known[word], node.args
            case ast.Tuple():
                raise Mistake(COMMA)
        raise Mistake(f"this has no meaning here. {_ALLOWED}")

    def _word(self, node: ast.expr) -> Any:
        return self._words[node.id] if isinstance(node, ast.Name) else None

    def _translate(self) -> str:
        source, after_value = "", False
        for token in _TOKEN.finditer(self.text):
            typed, kind = token[0], token.lastgroup
            if kind and after_value:
                raise self.error(token.span(), "an operator is missing before this. Add * or +.")
            if kind:
                piece = f"_{len(self._words)}"
                number = kind == "number" and np.float64(re.sub("[−–]", "-", typed))
                self._words[piece] = number if kind == "number" else plain_name(typed)
            elif not (piece := _SIGNS.get(typed, "")):
                raise self.error(token.span(), f"{shown(typed)} has no meaning here. {_ALLOWED}")
            after_value = bool(kind) or typed in ")]²³⁴"
            source += f"{piece} "
            self._places += [token.span()] * (len(piece) + 1)
        return source

    def _parse(self, source: str) -> ast.expr:
        if not source:
            raise InputError(f"{self.where} is empty. Fill it in, or remove it.")
        too_deep = InputError(
            f"{self.where} has over {limits.FORMULA_DEPTH} operations within or after one another. "
            "Simplify it."
        )
        try:
            tree = ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise too_deep from None
        except SyntaxError as error:
            if "too many" in error.msg:
                raise too_deep from None
            place = self._places[min(error.offset or len(source), len(source)) - 1]
            if re.search("never closed|unmatched|does not match", error.msg):
                raise self.error(place, "this bracket has no partner. Add or remove one.") from None
            raise self.error(place, f"the formula breaks off here. {_ALLOWED}") from None
        level: list[ast.AST] = [tree]
        for _ in range(limits.FORMULA_DEPTH):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise too_deep
        return tree


def plain_name(name: str) -> str:
    """One spelling for characters that look alike, such as the two of μ."""
    return unicodedata.normalize("NFKC", name.strip())


def evaluate(where: str, given: Any, names: Mapping[str, Any]) -> Any:
    """The value of a number, or of a formula in these names."""
    if isinstance(given, str):
        return Formula(where, given).value(names)
    return np.float64(real_number(where, given))


def read_parameters(given: Any) -> dict[str, Any]:
    """The value of π and of each parameter. A parameter may use the others, in any order."""
    if not isinstance(given, Mapping) or len(given) > limits.PARAMETERS:
        raise InputError(
            f"'parameters' cannot be {shown(given)}. Give a table of up to {limits.PARAMETERS} "
            "numbers, such as { nu = 0.1 }."
        )
    values = dict.fromkeys(("pi", "π"), np.float64(np.pi))
    typed, formulas = {plain_name(str(name)): value for name, value in given.items()}, {}
    if len(typed) < len(given):
        raise InputError("'parameters' has one name in two spellings. Keep one.")
    for name, value in typed.items():
        where = f"parameter {shown(name)}"
        if not re.fullmatch(_NAME, name) or name in (*FUNCTIONS, *OPERATORS, *WAVENUMBERS):
            raise InputError(
                f"{where} needs another name: letters, digits and _, and not that of a function, "
                "an operator or a wavenumber."
            )
        if isinstance(value, str):
            formulas[name] = Formula(where, value)
        else:
            values[name] = evaluate(where, value, {})
    needs = {name: [n for n, _ in f.names() if n in formulas] for name, f in formulas.items()}
    try:
        for name in graphlib.TopologicalSorter(needs).static_order():
            values[name] = formulas[name].value(values)
    except graphlib.CycleError as error:
        circle = " → ".join(error.args[1])
        raise InputError(f"The parameters go in a circle: {circle}. Give one a number.") from None
    return values


def _compare(comparisons: list[ast.cmpop], sides: tuple[Any, ...]) -> Any:
    """1 where a chain of comparisons holds, and 0 elsewhere."""
    holds: Any = np.float64(1)
    for comparison, left, right in zip(comparisons, sides, sides[1:], strict=False):
        sign = np.where(np.isclose(left, right, _EQUAL, 0), 0, np.sign(left - right))
        holds = holds * np.isin(sign, _COMPARISONS[type(comparison)])
    return holds
