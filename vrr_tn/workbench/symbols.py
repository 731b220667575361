"""A term of a closure in sympy, from which its text and its LaTeX are written."""

from typing import Any, NamedTuple

import sympy
from sympy.physics.wigner import wigner_6j, wigner_9j
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from vrr_tn.diagram.graph import Diagram

#: The label of a leg is this and the leg's name.
LABEL = "l_"


class Term(NamedTuple):
    """result += coefficient Sym Σ_lines weight × vertices × propagators."""

    diagram: Diagram
    result: sympy.Expr
    lines: list[sympy.Symbol]
    vertices: list[sympy.Expr]
    propagators: list[sympy.Expr]
    weight: sympy.Expr


def leg_of(symbol: sympy.Symbol) -> str | None:
    """The leg whose label this is, or None for a variable of a sum in the weight."""
    return symbol.name.removeprefix(LABEL) if symbol.name.startswith(LABEL) else None


class WignerSymbol(sympy.Function):
    """A 6j or 9j symbol, row by row. It takes its exact value once all entries are numbers."""

    nargs = (6, 9)

    @classmethod
    def eval(cls, *entries: sympy.Expr) -> sympy.Expr | None:
        if not all(entry.is_Integer for entry in entries):
            return None
        return sympy.sympify((wigner_6j if len(entries) == 6 else wigner_9j)(*entries))

    def rows(self, printer: Any, within: str, between: str) -> str:
        entries = list(map(printer.doprint, self.args))
        return between.join(within.join(entries[n : n + 3]) for n in range(0, len(entries), 3))

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"{len(self.args)}j{{{self.rows(printer, ' ', '; ')}}}"

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        body = self.rows(printer, " & ", r" \\ ")
        return rf"\begin{{Bmatrix}} {body} \end{{Bmatrix}}" + (f"^{{{exp}}}" if exp else "")
