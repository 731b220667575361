"""Through which power of γ a closure is exact, and what would make it exact through the next."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import count
from typing import Any

from vrr_tn import limits
from vrr_tn.diagram.census import self_energy_shapes, vertex_shapes
from vrr_tn.diagram.expansion import Expansion, Series
from vrr_tn.diagram.files import ClosureSource, read_terms
from vrr_tn.diagram.graph import Diagram
from vrr_tn.diagram.report import ClosureReport
from vrr_tn.diagram.shapes import (
    BUBBLE,
    Shape,
    diagram_of,
    exact_coefficient,
    external_count,
    is_skeleton,
    vertex_count,
)
from vrr_tn.diagram.writing import entry_text, number_text
from vrr_tn.errors import suggests_keywords

#: The solver works with floats, so to it 0.3333333333333333 is 1/3.
_ROUND_OFF = Fraction(1, 10**14)
#: Diagrams that a comment names as the source of a graph.
_NAMED_SOURCES = 4


@suggests_keywords
def check_closure(closure: ClosureSource) -> ClosureReport:
    """Say through which order a closure is exact and what it lacks, as `vrr-tn diagram check` does.

    Parameters
    ----------
    closure
        A shipped name, the path of a diagram file, or a `Closure`.

    Returns
    -------
    dict
        It prints as the command's report. `exact_order` is the highest power of γ through which
        C is exact for every model. `faults` are the graphs that are wrong at the next power.
        `paste` is text for the end of the file that mends them all. `diagrams` lists the
        closure's own terms.

    Examples
    --------
    >>> report = vrr_tn.check_closure("one_loop")
    >>> report["exact_order"], [fault["problem"] for fault in report["faults"]]
    (4, ['missing'])
    """
    terms = read_terms(closure)
    diagrams = [diagram for diagram, _ in terms]
    expansion = Expansion(diagrams)
    order, wrong = _first_faults(expansion)
    names = _free_names(order + 2, diagrams)
    faults = [_report(shape, lacking, expansion, names) for shape, lacking in wrong.items()]
    return ClosureReport(
        exact_order=order,
        diagrams=[_listed(diagram, origin) for diagram, origin in terms],
        faults=faults,
        paste="".join(f"\n{fault['paste']}" for fault in faults),
    )


def exact_order(diagrams: Sequence[Diagram]) -> int:
    """The highest power of γ through which these diagrams make C exact."""
    return _first_faults(Expansion(diagrams))[0]


def _first_faults(expansion: Expansion) -> tuple[int, Series]:
    """Only Σ decides, since a term of Σ can make up for one that Γ lacks.

    The blame goes to Γ, unless it takes fewer new entries to mend Σ alone. No closure is exact
    beyond the limit on vertices: the larger skeleton graphs cannot come from smaller ones.
    """
    for power in range(2, limits.VERTICES + 1, 2):
        if in_sigma := _lacking(self_energy_shapes(power), expansion.order(power).coefficients):
            shapes = vertex_shapes(power - 1) if power > 2 else []
            in_gamma = _lacking(shapes, expansion.order(power - 1).coefficients)
            mended = expansion.through_bubbles(in_gamma)
            for shape, coefficient in expansion.order(power).coefficients.items():
                mended[shape] += coefficient
            in_both = in_gamma | _lacking(self_energy_shapes(power), mended)
            return power - 2, min(in_both, in_sigma, key=len)
    return power, {}


def _lacking(shapes: Sequence[Shape], found: Series) -> Series:
    """The exact coefficient less the one that was found, where they differ."""
    differences = {shape: exact_coefficient(shape) - found.get(shape, 0) for shape in shapes}
    return {shape: rest for shape, rest in differences.items() if abs(rest) > _ROUND_OFF}


def _report(
    shape: Shape, lacking: Fraction, expansion: Expansion, names: Iterator[str]
) -> dict[str, Any]:
    exact = exact_coefficient(shape)
    found = exact - lacking
    problem = {Fraction(0): "missing", 2 * exact: "counted twice"}.get(found, "wrongly weighted")
    sources = sorted(expansion.order(vertex_count(shape)).sources.get(shape, ()))
    alike = expansion.entries.get(shape, [])
    # A mend with the vertices of the entry that it mends adds to that at every power.
    dressed = alike[0].dressed if alike else _best_dressed(shape)
    mends = [diagram_of(shape, next(names), part, dressed) for part in _in_parts(lacking)]
    term_of = mends[0].term_of

    comments = [
        f"{problem.capitalize()}: this term of {term_of} has the coefficient "
        f"{number_text(found)}, and should have {exact}."
    ]
    if sources:
        more = len(sources) - _NAMED_SOURCES
        listed = ", ".join(f"'{name}'" for name in sources[:_NAMED_SOURCES])
        comments.append(f"It comes from {listed}{f' and {more} more' * (more > 0)}.")
    if len(alike) == 1:
        own = alike[0].diagram
        right = own.coefficient + lacking
        change = f"give '{own.name}' the coefficient {number_text(right)}"
        comments.append(f"Add this entry, or else {change if right else f'remove {own.name!r}'}.")
    return {
        "problem": problem,
        "term_of": term_of,
        "loops": mends[0].loops,
        "coefficient": number_text(found),
        "exact_coefficient": str(exact),
        "sources": sources,
        "paste": "".join(f"# {line}\n" for line in comments) + "\n".join(map(entry_text, mends)),
    }


def _best_dressed(shape: Shape) -> Sequence[int]:
    """Dressed vertices where the exact equations have them. Elsewhere they would count twice."""
    if shape == BUBBLE:
        return [2]
    skeleton = external_count(shape) == 3 and is_skeleton(shape)
    return range(vertex_count(shape) + 1) if skeleton else []


def _in_parts(number: Fraction) -> Iterator[Fraction]:
    """Numbers that a file can hold, and that add up to this one. Nearly always one will do."""
    while abs(number) > _ROUND_OFF:
        yield (part := Fraction(number_text(number)))
        number -= part


def _free_names(power: int, diagrams: Sequence[Diagram]) -> Iterator[str]:
    taken = {diagram.name for diagram in diagrams}
    return (name for n in count(1) if (name := f"order{power}_{n}") not in taken)


def _listed(diagram: Diagram, origin: str) -> dict[str, Any]:
    dressed = sum(vertex.dressed for vertex in diagram.vertices)
    return {
        "name": diagram.name,
        "term_of": diagram.term_of,
        "coefficient": str(diagram.coefficient),
        "loops": diagram.loops,
        "bare": len(diagram.vertices) - dressed,
        "dressed": dressed,
        "file": origin,
    }
