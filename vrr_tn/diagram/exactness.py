"""The power of γ through which a closure is exact, and the terms that it lacks at the next.

The closure is expanded by putting its own Γ into each dressed vertex, and each graph's coefficient
is compared with the exact one. Lines stay dressed: Dyson's equation is exact, so they are right for
as long as Σ is. And since no term holds a self-energy or falls apart at one line, neither does any
graph of the expansion.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from itertools import combinations, count, permutations
from typing import Any

from vrr_tn import limits
from vrr_tn.diagram.entries import entry_text, number_text
from vrr_tn.diagram.files import ClosureSource, read_terms
from vrr_tn.diagram.graph import Diagram
from vrr_tn.diagram.shapes import (
    BUBBLE,
    Edges,
    Shape,
    diagram_of,
    edges_of,
    exact_coefficient,
    external_count,
    is_skeleton,
    numbered,
    self_energy_shapes,
    symmetries,
    vertex_count,
    vertex_shapes,
)
from vrr_tn.errors import suggests_keywords
from vrr_tn.reports import Report, aligned

#: The solver works with floats, so to it 0.3333333333333333 is 1/3.
_ROUND_OFF = Fraction(1, 10**14)
#: Diagrams that a comment names as the source of a graph.
_NAMED_SOURCES = 4
_COLUMNS = ["diagram", "term of", "coefficient", "loops", "bare", "dressed", "file"]
#: Sums of many fractions are rounded to multiples of 1/this, or they would grow without end.
_FINEST = 2**2000

#: The coefficient of each graph.
_Series = dict[Shape, Fraction]


class ClosureReport(Report):
    """The answer of `check_closure`."""

    def __str__(self) -> str:
        rows = [_COLUMNS, *(list(map(str, term.values())) for term in self["diagrams"])]
        table = map(str.rstrip, aligned(rows, left=len(_COLUMNS), gap=2).split("\n"))
        verdict = _verdict(self["exact_order"], len(self["faults"]))
        return "\n".join([*table, "Every diagram is valid.", "", verdict, self["paste"]]).rstrip()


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
        `paste` is text for the end of the file that fixes them all. `diagrams` lists the
        closure's own terms.

    Examples
    --------
    >>> report = vrr_tn.check_closure("one_loop")
    >>> report["exact_order"], [fault["problem"] for fault in report["faults"]]
    (4, ['missing'])
    """
    terms = read_terms(closure)
    diagrams = [diagram for diagram, _ in terms]
    expansion = _Expansion(diagrams)
    order, wrong = _first_errors(expansion)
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
    return _first_errors(_Expansion(diagrams))[0]


def _first_errors(expansion: "_Expansion") -> tuple[int, _Series]:
    """The exact order, and the coefficients that are missing at the next one.

    Only Σ decides, since a term of Σ can make up for one that Γ lacks. The missing terms are given
    for Γ, unless it takes fewer to fix Σ alone. No closure is exact beyond the limit on vertices:
    the larger skeleton graphs cannot come from smaller ones.
    """
    for power in range(2, limits.VERTICES + 1, 2):
        if in_sigma := _lacking(self_energy_shapes(power), expansion.order(power).coefficients):
            shapes = vertex_shapes(power - 1) if power > 2 else []
            in_gamma = _lacking(shapes, expansion.order(power - 1).coefficients)
            corrected = expansion.through_bubbles(in_gamma)
            for shape, coefficient in expansion.order(power).coefficients.items():
                corrected[shape] += coefficient
            in_both = in_gamma | _lacking(self_energy_shapes(power), corrected)
            return power - 2, min(in_both, in_sigma, key=len)
    return power, {}


def _lacking(shapes: Sequence[Shape], found: _Series) -> _Series:
    """The exact coefficient minus the one that was found, where they differ."""
    differences = {shape: exact_coefficient(shape) - found.get(shape, 0) for shape in shapes}
    return {shape: rest for shape, rest in differences.items() if abs(rest) > _ROUND_OFF}


def _report(
    shape: Shape, lacking: Fraction, expansion: "_Expansion", names: Iterator[str]
) -> dict[str, Any]:
    exact = exact_coefficient(shape)
    found = exact - lacking
    problem = {Fraction(0): "missing", 2 * exact: "counted twice"}.get(found, "wrongly weighted")
    sources = sorted(expansion.order(vertex_count(shape)).sources.get(shape, ()))
    alike = expansion.entries.get(shape, [])
    # A correction with the same vertices as the wrong entry adds to that at every power.
    dressed = alike[0].dressed if alike else _best_dressed(shape)
    corrections = [diagram_of(shape, next(names), part, dressed) for part in _in_parts(lacking)]
    term_of = corrections[0].term_of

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
        "loops": corrections[0].loops,
        "coefficient": number_text(found),
        "exact_coefficient": str(exact),
        "sources": sources,
        "paste": "".join(f"# {line}\n" for line in comments)
        + "\n".join(map(entry_text, corrections)),
    }


def _best_dressed(shape: Shape) -> Sequence[int]:
    """The vertices that the exact equations have dressed. Elsewhere they would count twice."""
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


def _verdict(order: int, faults: int) -> str:
    exact = f"C is exact through order {order} in γ."
    if not faults:
        return f"{exact} The next order needs diagrams of over {limits.VERTICES} vertices."
    graphs = "1 graph has" if faults == 1 else f"{faults} graphs have"
    return (
        f"{exact} At order {order + 2}, {graphs} the wrong coefficient.\n"
        "To make that order exact, paste the following at the end of the file."
    )


@dataclass(frozen=True)
class _Entry:
    """A diagram, and which vertices of its shape it has dressed."""

    diagram: Diagram
    dressed: frozenset[int]


@dataclass
class _Order:
    """The bare graphs of one power of γ, and the names of the diagrams that give each."""

    coefficients: _Series = field(default_factory=lambda: defaultdict(Fraction))
    sources: dict[Shape, set[str]] = field(default_factory=lambda: defaultdict(set))


class _Expansion:
    """A closure as a series in γ. Odd powers are terms of Γ, and even ones terms of Σ."""

    def __init__(self, diagrams: Iterable[Diagram]) -> None:
        self.entries: dict[Shape, list[_Entry]] = defaultdict(list)
        number = cache(numbered)
        for diagram in diagrams:
            shape, (order, *_) = number(edges_of(diagram))
            dressed = (n for n, v in enumerate(order) if v and diagram.vertices[v - 1].dressed)
            self.entries[shape].append(_Entry(diagram, frozenset(dressed)))
        self.order = cache(self._order)

    def _order(self, power: int) -> _Order:
        total = _Order()
        for shape, entries in self.entries.items():
            size = vertex_count(shape)
            if size > power or (power - size) % 2:
                continue
            loops = (power - size) // 2
            for inserted in range(bool(loops), loops + 1):
                for places in combinations(range(1, size + 1), inserted):
                    own = [e.diagram for e in entries if e.dressed.issuperset(places)]
                    if weight := _sum(diagram.coefficient for diagram in own):
                        names = {diagram.name for diagram in own if diagram.coefficient}
                        for edges, factor in self._corrected(shape, places, loops):
                            graph = numbered(edges)[0]
                            sum_so_far = total.coefficients[graph]
                            total.coefficients[graph] = _sum([sum_so_far, weight * factor])
                            total.sources[graph] |= names
        return total

    def _corrected(
        self, edges: Edges, places: Sequence[int], loops: int
    ) -> Iterator[tuple[Edges, Fraction]]:
        """Every way to put a term of Γ - γ into each of `places`, with `loops` loops in all."""
        if not places:
            yield edges, Fraction(1)
            return
        place, *others = places
        for own in range(1, loops - len(others) + 1) if others else [loops]:
            terms = self.order(2 * own + 1).coefficients
            for larger, weight in _inserted(edges, place, terms):
                for final, factor in self._corrected(larger, others, loops - own):
                    yield final, weight * factor

    def through_bubbles(self, terms: _Series) -> _Series:
        """What new terms of Γ would add to Σ, at the lowest power at which they enter."""
        bubbles = self.entries.get(BUBBLE, [])
        weight = _sum(entry.diagram.coefficient * len(entry.dressed) for entry in bubbles)
        total: _Series = defaultdict(Fraction)
        for edges, factor in _inserted(BUBBLE, 1, terms):
            total[numbered(edges)[0]] += weight * factor
        return total


def _inserted(
    edges: Edges, place: int, terms: Mapping[Shape, Fraction]
) -> Iterator[tuple[Edges, Fraction]]:
    """The graph with each of the terms, averaged over its legs, in place of one vertex."""
    offset = max(map(max, edges))
    outer = [sum(ends) - place for ends in edges if place in ends]
    kept = [ends for ends in edges if place not in ends]
    for term, coefficient in terms.items():
        if coefficient:
            inner = [(a + offset, b + offset) for a, b in term[external_count(term) :]]
            ways = _ways_to_attach(term)
            for way in ways:
                joints = [(a, b + offset) for a, b in zip(outer, way, strict=True)]
                yield kept + joints + inner, coefficient / len(ways)


def _ways_to_attach(term: Shape) -> set[tuple[int, ...]]:
    """The orders of its external legs, which stand on vertices 1, 2 and 3, that differ."""
    return {
        min(tuple(image[vertex] for vertex in way) for image in symmetries(term))
        for way in permutations((1, 2, 3))
    }


def _sum(numbers: Iterable[Fraction]) -> Fraction:
    total = Fraction(0)
    for number in numbers:
        total += number
        if total.denominator > _FINEST:
            total = Fraction(round(total * _FINEST), _FINEST)
    return total
