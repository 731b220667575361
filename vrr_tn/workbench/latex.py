"""A term's formula in LaTeX, broken into lines that fit a page.

TeX does not break a display by itself. So each factor's width is estimated here, from above, and
factors fill one line after another. All widths are in em.
"""

import textwrap
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import sympy
from sympy.printing.latex import LatexPrinter

from vrr_tn.workbench.symbols import Term, WignerSymbol, leg_of

Item = TypeVar("Item")

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{} "}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
#: LaTeX's article is 32.5 em wide at 12 pt. A line that continues another starts with 2.5 em.
_LINE = 30.0
#: The widest sum or sign that is kept in one piece.
_PIECE = 18.0
#: A leg with a longer name gets a letter, or three such labels would not fit in one line.
_LONGEST_LEG = 10
#: The size of a subscript, and the width of + or − with its spaces, or of a pair of brackets.
_SCRIPT, _OPERATOR = 0.75, 1.3


class _Piece(NamedTuple):
    """A part of a formula that stays in one line."""

    latex: str
    width: float


def typeset(term: Term) -> str:
    """Write a term as an environment `align*` of amsmath."""
    legs = [leg for leg in (*term.diagram.external, *term.diagram.lines) if len(leg) > _LONGEST_LEG]
    printer = _Printer({leg: chr(ord("a") + n) for n, leg in enumerate(legs)})
    result, coefficient = printer.piece(term.result), sympy.Rational(term.diagram.coefficient)
    pieces = [_Piece(rf"{result.latex} \mathrel{{+}}=", result.width + 2 * _OPERATOR)]
    if coefficient != 1:
        pieces.append(_Piece(printer.doprint(coefficient), _text_width(str(coefficient))))
    mean = "" if term.diagram.is_self_energy else r"\operatorname{Sym} "  # it stays with its sum
    for lines in _fill(term.lines, printer.script_width, _PIECE):
        latex = rf"{mean}\sum_{{{', '.join(map(printer.doprint, lines))}}}"
        width = _text_width("Sym") * bool(mean) + sum(map(printer.script_width, lines))
        pieces.append(_Piece(latex, _OPERATOR + width))
        mean = ""
    pieces += [_Piece("W", _OPERATOR), *map(printer.piece, [*term.vertices, *term.propagators])]

    rows = [*_text_rows(term.diagram.name), *_product_rows(pieces)]
    rows += _product_rows([_Piece("W =", 2 * _OPERATOR), *_weight_pieces(term.weight, printer)])
    for leg, letter in printer.letters.items():
        rows += _text_rows(f"({letter}) is the leg {leg}")
    return "\\begin{align*}\n" + " \\\\\n".join(f"& {row}" for row in rows) + "\n\\end{align*}"


def _weight_pieces(weight: sympy.Expr, printer: "_Printer") -> list[_Piece]:
    """The sums of W, and then its factors. A sign with a long exponent becomes several."""
    pieces = []
    if isinstance(weight, sympy.Sum):
        for limits in reversed(weight.limits):
            latex = r"\sum_{{{} = {}}}^{{{}}}".format(*map(printer.doprint, limits))
            pieces.append(_Piece(latex, sum(map(printer.script_width, limits[:2]))))
        weight = weight.function
    for factor in weight.as_ordered_factors():
        if factor.is_Pow and factor.base == -1:
            for terms in _fill(factor.exp.as_ordered_terms(), printer.script_width, _PIECE):
                latex = rf"\left(-1\right)^{{{printer.doprint(sympy.Add(*terms))}}}"
                pieces.append(_Piece(latex, 2 * _OPERATOR + sum(map(printer.script_width, terms))))
        else:
            pieces.append(printer.piece(factor))
    return pieces


def _product_rows(pieces: list[_Piece]) -> list[str]:
    rows = _fill(pieces, lambda piece: piece.width, _LINE)
    first, *others = (" ".join(piece.latex for piece in row) for row in rows)
    return [first, *(rf"\quad \times {row}" for row in others)]


def _text_rows(text: str) -> list[str]:
    letters = int(_LINE * len(text) / (_text_width(text) or 1)) or 1
    while any(_text_width(row) > _LINE for row in textwrap.wrap(text, letters)):
        letters -= 1
    return list(map(_escaped, textwrap.wrap(text, letters)))


def _fill(items: Iterable[Item], width: Callable[[Item], float], most: float) -> list[list[Item]]:
    """Split items, in order, into groups that are at most so wide."""
    groups: list[list[Item]] = []
    for item in items:
        if not groups or sum(map(width, [*groups[-1], item])) > most:
            groups.append([])
        groups[-1].append(item)
    return groups


def _text_width(text: str) -> float:
    """Digits and small letters are about half an em wide, and no other character much over one."""
    return sum(0.56 if c in "0123456789abcdefghijklnopqrstuvxyz _-/" else 1.05 for c in text)


def _escaped(name: str) -> str:
    """A user's name, in which no character acts as a command."""
    return rf"\text{{{name.translate(_ESCAPES)}}}"


class _Printer(LatexPrinter):
    """Prints factors and estimates their widths. `letters` stand for the legs with long names."""

    def __init__(self, letters: dict[str, str]) -> None:
        super().__init__()
        self.letters = letters

    def piece(self, factor: sympy.Expr) -> _Piece:
        latex = self.doprint(factor)
        if factor.is_Add or factor.is_negative:
            latex = rf"\left({latex}\right)"
        return _Piece(latex, self._width(factor) + _OPERATOR * (not factor.is_Function))

    def script_width(self, value: sympy.Expr) -> float:
        """The width in a subscript or an exponent, with a comma or a sign beside it."""
        return _SCRIPT * (self._width(value) + _OPERATOR / 2)

    def _width(self, value: sympy.Expr) -> float:
        if value.is_Atom:
            leg = leg_of(value) if value.is_Symbol else None
            if leg is None:
                return _text_width(str(value))
            return 0.5 + _SCRIPT * _text_width("(a)" if leg in self.letters else leg)
        widths = list(map(self._width, value.args))
        if isinstance(value, WignerSymbol):  # three columns, an em apart, between tall braces
            return sum(max(widths[column::3]) for column in range(3)) + 4
        if value.is_Function:  # a letter, brackets and commas
            return sum(widths) + _OPERATOR + 0.5 * len(widths)
        return sum(widths) + _OPERATOR * value.is_Add * (len(widths) - 1)

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        if (leg := leg_of(symbol)) is None:
            return super()._print_Symbol(symbol, style)
        if leg in self.letters:
            return rf"\ell_{{(\mathrm{{{self.letters[leg]}}})}}"
        return rf"\ell_{{{leg if leg.isascii() and leg.isdigit() else _escaped(leg)}}}"

    def _hprint_Function(self, name: str) -> str:
        return {"Γ": r"\Gamma", "γ": r"\gamma", "Σ": r"\Sigma"}.get(name, name)
