"""Each term of a closure as a formula on the sphere, summed over m, in text and in LaTeX."""

import json
from dataclasses import dataclass

import sympy
from sympy.printing.str import StrPrinter

from vrr_tn.diagram.files import ClosureSource, read_terms
from vrr_tn.diagram.graph import Diagram
from vrr_tn.errors import suggests_keywords
from vrr_tn.symmetry.recoupling import closed_form
from vrr_tn.workbench.latex import typeset
from vrr_tn.workbench.symbols import LABEL, Term, WignerSymbol, leg_of

CONVENTIONS = """\
On the sphere, a vertex is the unit Elsasser tensor E times a reduced value, and W is the sum
over m of the tensors E. Sums run over the l that make each vertex a triangle with an odd sum.
Times and spins are summed along each line, and are not shown. Sym is the mean over the six
orders of the external legs, with a minus sign for the odd ones."""

#: What fits in a line of text.
_VERTICES_IN_A_ROW, _LINES_IN_A_ROW = 4, 9


@dataclass(frozen=True)
class Formula:
    """One term's formula. `weight` is W in sympy, in the symbols that `labels` has for each leg.

    `weight.subs(...).doit()` gives its exact value. A notebook shows the term typeset.
    """

    name: str
    labels: dict[str, sympy.Symbol]
    weight: sympy.Expr
    text: str
    latex: str

    def __str__(self) -> str:
        return self.text

    def _repr_latex_(self) -> str:
        return self.latex


@suggests_keywords
def formula(closure: ClosureSource) -> list[Formula]:
    """Give each term's formula on the sphere, as `vrr-tn diagram formula` does.

    Parameters
    ----------
    closure
        A shipped name, the path of a diagram file, a `Closure` or a `Diagram`.

    Returns
    -------
    list
        One formula for each term, with its `name`, and the formula as `text` and as `latex`.
        Its `weight` is the sum over m as a sympy expression, in the symbols that `labels` has
        for each leg. A notebook shows a formula typeset.

    Examples
    --------
    >>> [term.name for term in vrr_tn.formula("one_loop")]
    ['bubble', 'triangle']
    """
    return [_formula(diagram) for diagram, _ in read_terms(closure)]


def _formula(diagram: Diagram) -> Formula:
    lines = sorted(diagram.lines, key=lambda leg: (len(leg), leg))  # so that 9 comes before 10
    external = diagram.external[:1] if diagram.is_self_energy else diagram.external
    own = {leg: sympy.Symbol(LABEL + leg, integer=True) for leg in (*external, *lines)}
    labels = {leg: own[external[0]] for leg in diagram.external} | own  # Σ is diagonal in l
    weight = _weight(diagram, labels, list(own.values()))

    result = sympy.Function(diagram.term_of)(*map(labels.get, external))
    vertices = [
        sympy.Function("Γ" if vertex.dressed else "γ")(*map(labels.get, vertex.legs))
        for vertex in diagram.vertices
    ]
    propagators = [sympy.Function("G")(labels[line]) for line in lines]

    term = Term(diagram, result, [labels[line] for line in lines], vertices, propagators, weight)
    return Formula(diagram.name, labels, weight, _text(term), typeset(term))


def _text(term: Term) -> str:
    show, diagram = _TextPrinter().doprint, term.diagram
    words = [str(diagram.coefficient) * (diagram.coefficient != 1)]
    words += ["Sym" * (not diagram.is_self_energy), f"Σ_{{{' '.join(map(show, term.lines))}}}", "W"]
    rows = [" ".join(filter(None, words))]
    for factors, width in (term.vertices, _VERTICES_IN_A_ROW), (term.propagators, _LINES_IN_A_ROW):
        printed = list(map(show, factors))
        rows += [" ".join(printed[n : n + width]) for n in range(0, len(printed), width)]
    right = (" " if diagram.loops == 1 else "\n      × ").join(rows)
    return f"{diagram.name}\n  {show(term.result)} += {right}\n  W = {show(term.weight)}"


def _weight(
    diagram: Diagram, labels: dict[str, sympy.Symbol], lines: list[sympy.Symbol]
) -> sympy.Expr:
    """The weight W: the sum over m of the tensors E at the vertices, in 6j and 9j symbols.

    The graph is closed by E of the external legs, or for Σ by the mean over their m.
    """
    closed = [vertex.legs for vertex in diagram.vertices]
    closed += [] if diagram.is_self_energy else [diagram.external]
    vertices = [[lines.index(labels[leg]) for leg in legs] for legs in closed]
    form = closed_form(vertices, len(lines) - len(diagram.lines))
    names = ["x"] if len(form.sums) == 1 else [f"x_{n + 1}" for n in range(len(form.sums))]
    l = lines + [sympy.Symbol(name, integer=True) for name in names]

    weight = sympy.Mul(
        sympy.Integer(-1) ** (sum(l[n] for n in form.phase) + int(form.sign < 0)),
        1 / (2 * l[0] + 1) if diagram.is_self_energy else 1,
        *(2 * l[x] + 1 for x, _, _ in form.sums),
        *(sympy.KroneckerDelta(l[a], l[b]) / (2 * l[a] + 1) for a, b in form.deltas),
        *(WignerSymbol(*(l[n] for n in entries)) for entries in form.symbols),
    )
    ranges = [(l[x], abs(l[a] - l[b]), l[a] + l[b]) for x, a, b in reversed(form.sums)]
    return sympy.Sum(weight, *ranges) if ranges else weight


class _TextPrinter(StrPrinter):
    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        leg = leg_of(symbol)
        plain = leg is None or leg.isalnum()
        return symbol.name if plain else LABEL + json.dumps(leg, ensure_ascii=False)

    def _print_Sum(self, total: sympy.Sum) -> str:
        ranges = ("Σ_{{{} = {} … {}}}".format(*map(self.doprint, own)) for own in total.limits)
        return f"{' '.join(reversed(list(ranges)))} {self.doprint(total.function)}"

    def _print_Abs(self, value: sympy.Abs) -> str:
        return f"|{self.doprint(value.args[0])}|"
