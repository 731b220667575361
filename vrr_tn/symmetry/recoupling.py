"""Sum a graph on the sphere over all m, as Wigner's 6j symbols.

For the bubble and the triangle, with E = E^ΔM, the sums are eqs. B7 to B9 of the paper:

    Σ E_123 E_1′23       =  δ(1, 1′) / (2 l1 + 1)
    Σ E_145 E_246 E_356  =  E_123 (-1)^(1 + l4 + l5 + l6) {l1 l2 l3; l6 l5 l4}

The two-loop graph gives a 9j symbol (eqs. B10 and B11), here a sum of products of three 6j symbols.
None of these is coded as a special case. `reduce_graph` derives the factors for any closed cubic
graph, `_six_j` evaluates them, and `closed_form` gives the same result as a formula.

E^ΔM is -i times a 3j symbol, and a real line is (-1)^l times the metric (-1)^(l-m) δ(m, -m').
After those phases the graph is one of 3j symbols, which three moves shrink to a single vertex
pair, (a b c)(a b c) = 1:

    bubble      (a c d)(b c d)         →  δ(a, b) / (2a + 1), and a line
    triangle    (a e f)(b d f)(c d e)  →  tetrahedron × (a b c)
    recoupling  (a b e)(c d e)         →  Σ_x (2x + 1) tetrahedron × (a c x)(b d x)

In the last two, the tetrahedron is the old vertices closed by the new ones: a 6j symbol and a sign.
"""

import itertools
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import permutations

import numpy as np
from wignernj import wigner6j

from vrr_tn.arrays import Floats
from vrr_tn.tensor.keys import Column, Keys, Kind, join, spelled
from vrr_tn.tensor.network import Factor, constant
from vrr_tn.tensor.rows import distinct, encode, ranges

#: Masks over a 6j symbol's six entries: for its four triads, and for each pair of its columns.
_TRIADS = ((1, 1, 1, 0, 0, 0), (1, 0, 0, 0, 1, 1), (0, 1, 0, 1, 0, 1), (0, 0, 1, 1, 1, 0))
_COLUMN_PAIRS = ((1, 1, 0, 1, 1, 0), (0, 1, 1, 0, 1, 1), (1, 0, 1, 1, 0, 1))


def reduce_graph(vertices: Sequence[Keys], attempt: int) -> list[Factor] | None:
    """The sum over m of a closed graph, as a product of sparse factors.

    `attempt` seeds the choice among equally short cycles. The triangle has only attempt 0.
    """
    if attempt and len(vertices) <= 4:
        return None
    rng = random.Random(attempt)
    while True:
        factors = _Reduction(vertices, rng).run()
        if factors is not None:
            return factors


@dataclass
class ClosedForm:
    """The weight of a graph as a formula.

        sign × Σ Π (2x + 1) × (-1)^(sum of `phase`) × Π δ(a, b)/(2a + 1) × Π `symbols`

    Lines are numbers: those of the graph, and after them one for each sum.
    """

    sign: int
    phase: set[int] = field(default_factory=set)
    #: (x, a, b) for a sum over |a - b| ≤ x ≤ a + b. The outermost comes first.
    sums: list[tuple[int, ...]] = field(default_factory=list)
    deltas: list[tuple[int, ...]] = field(default_factory=list)
    #: The six or nine entries of each, row by row.
    symbols: list[tuple[int, ...]] = field(default_factory=list)


def closed_form(vertices: Sequence[Sequence[int]], externals: int) -> ClosedForm:
    """The formula for Σ Π E over all m, for a graph whose lines are numbered 0, 1, ….

    It holds where each vertex has an odd sum of l. If it can, the phase leaves out the first
    `externals` lines.
    """
    forms: list[ClosedForm] = []
    rng = random.Random(0)
    while len(forms) < len(vertices):  # larger graphs have more ways to need a further sum
        if (reduction := _SymbolicReduction(vertices, rng)).run() is not None:
            forms.append(reduction.form)
    form = min(forms, key=lambda form: (len(form.sums), len(form.symbols)))
    phases = [(form.sign, form.phase)]
    for lines in vertices:  # (-1)^(l1 + l2 + l3) = -1
        phases += [(-sign, phase ^ set(lines)) for sign, phase in phases]
    form.sign, form.phase = min(
        phases, key=lambda p: (sum(line < externals for line in p[1]), len(p[1]), sorted(p[1]))
    )
    return form


def nine_j(vertices: Sequence[Keys]) -> str | None:
    """The graph as the text of a 9j symbol, if it is one."""
    if rows := _nine_j_rows(vertices):
        return "9j{" + "; ".join(spelled(row) for row in rows) + "}"
    return None


def _six_j(momenta: np.ndarray) -> Floats:
    """The 6j symbol {j1 j2 j3; j4 j5 j6} for each row of `momenta`, of shape (n, 6).

    A symbol depends only on the sums over its four triads and over its three pairs of columns, in
    any order (the Regge symmetries). That saves most of the calls.
    """
    sums = [np.sort(momenta @ np.transpose(which), axis=1) for which in (_TRIADS, _COLUMN_PAIRS)]
    first, same = distinct(encode(np.hstack(sums)))
    return np.fromiter(map(wigner6j, *momenta[first].T.tolist()), float, len(first))[same]


class _Reduction:
    """A graph that the three moves shrink, and the factors that they have split off.

    Columns hold l - 1 for the graph's own lines, and x for new ones.
    """

    def __init__(self, vertices: Sequence[Keys], rng: random.Random) -> None:
        self.vertices = list(vertices)
        self.rng = rng
        self.own = {line for vertex in vertices for line in vertex.names}
        self.fresh = (Column(f"x{n}" if n > 1 else "x", Kind.CHANNEL) for n in itertools.count(1))
        sign = (-1.0) ** (len(vertices) // 2)  # of i to the number of vertices
        self.factors = [constant(Keys((), np.zeros((1, 0), int)), np.array([sign]))]
        for line in sorted(self.own):
            self._phase(next(v for v in vertices if line in v.names), [line])

    def run(self) -> list[Factor] | None:
        """The factors, or None if the moves led to a loop on one vertex and must start again."""
        while len(self.vertices) > 2:
            if any(len(set(vertex.names)) < 3 for vertex in self.vertices):
                return None
            self._remove(self._shortest_cycle())
        first, second = self.vertices
        if set(first.names) != set(second.names):
            return None
        if _is_odd(first.names, second.names):
            self._phase(first, first.names)
        return self.factors

    def _remove(self, cycle: list[Keys]) -> None:
        if len(cycle) == 2:
            self._bubble(*cycle)
        elif len(cycle) == 3:
            self._triangle(cycle)
        else:
            self._shorten(cycle)

    def _shortest_cycle(self) -> list[Keys]:
        def shared(a: Keys, b: Keys) -> int:
            return len(set(a.names) & set(b.names))

        paths = [[vertex] for vertex in self.vertices]
        while True:
            paths = [
                [*path, vertex]
                for path in paths
                for vertex in self.vertices
                if vertex not in path and shared(path[-1], vertex)
            ]
            cycles = [path for path in paths if shared(path[0], path[-1]) > (len(path) == 2)]
            if cycles:
                return self.rng.choice(cycles)

    def _shorten(self, cycle: list[Keys]) -> None:
        """Recouple until the cycle is a triangle, and remove that."""
        while len(cycle) > 3:
            first, second, *rest = cycle
            a, c = _common(first, rest[-1]), _common(second, rest[0])
            cycle = [*rest, self._recouple(first, second, a, c)]
        if len(_outer_lines(cycle)) == 3:
            self._triangle(cycle)

    def _recouple(self, first: Keys, second: Keys, a: Column, c: Column) -> Keys:
        """Recouple two neighbouring vertices so that a and c meet, and return their new vertex."""
        (b,), (d,) = (
            [
                line
                for line in _outer_lines([first, second])
                if line in vertex.names and line != kept
            ]
            for vertex, kept in ((first, a), (second, c))
        )
        pairs = join(first, second)[0]
        la, lb, lc, ld = self._momenta(pairs, (a, b, c, d)).T
        least = np.maximum(np.abs(la - lc), np.abs(lb - ld))
        row, values = ranges(least, np.maximum(np.minimum(la + lc, lb + ld) - least + 1, 0))
        x = next(self.fresh)
        keys = Keys((*pairs.names, x), np.column_stack([pairs.rows[row], values]))
        inner, outer = keys.project((a, c, x))[0], keys.project((b, d, x))[0]
        self._replace([first, second], [inner, outer], keys)
        self._sum_over(keys, x, a, c)
        return inner

    def _triangle(self, cycle: list[Keys]) -> None:
        """Shrink a triangle to one vertex, times a 6j symbol (eqs. B8 and B9 of the paper)."""
        keys = reduce(lambda a, b: join(a, b)[0], cycle)
        new = keys.project(_outer_lines(cycle))[0]
        for other in self.vertices:
            if set(other.names) == set(new.names):  # the last vertex: it restricts the symbol too
                keys = join(keys, other)[0]
        self._replace(cycle, [new], keys)

    def _bubble(self, first: Keys, second: Keys) -> None:
        """Replace a bubble by a line, times δ(a, b)/(2a + 1) (eq. B7 of the paper)."""
        a, b = _outer_lines([first, second])
        self._delta(join(first, second)[0], a, b)
        if _is_odd(first.names, [a if line == b else line for line in second.names]):
            self._phase(first, first.names)
        self.vertices = [vertex for vertex in self.vertices if vertex not in (first, second)]
        for n, vertex in enumerate(self.vertices):
            if b in vertex.names:
                shift = (b in self.own) - (a in self.own)
                rows = vertex.rows + shift * np.array([line == b for line in vertex.names], int)
                names = tuple(a if line == b else line for line in vertex.names)
                self.vertices[n] = Keys(names, rows[(rows >= 0).all(axis=1)])

    def _replace(self, old: list[Keys], new: list[Keys], keys: Keys) -> None:
        """Replace vertices, and multiply by the 6j symbol that the old and new ones form.

        {j1 j2 j3; j4 j5 j6} is the graph (j1 j2 j3)(j1 j5 j6)(j4 j2 j6)(j4 j5 j3).
        """
        self.vertices = [vertex for vertex in self.vertices if vertex not in old] + new
        top, p, q, r = [*new, *old]
        j1, j2, j3 = (_common(top, vertex) for vertex in (p, q, r))
        j4, j5, j6 = _common(q, r), _common(p, r), _common(p, q)
        standard = [(j1, j2, j3), (j1, j5, j6), (j4, j2, j6), (j4, j5, j3)]
        for vertex, order in zip((top, p, q, r), standard, strict=True):
            if _is_odd(vertex.names, order):
                self._phase(vertex, order)
        self._symbol(keys, (j1, j2, j3, j4, j5, j6))

    def _symbol(self, keys: Keys, lines: Sequence[Column]) -> None:
        symbol = "{{{} {} {}; {} {} {}}}".format(*lines)
        self.factors.append(Factor(keys, partial(_six_j, self._momenta(keys, lines)), symbol))

    def _sum_over(self, keys: Keys, x: Column, a: Column, c: Column) -> None:
        """Multiply by Σ_x (2x + 1), for a new line x that forms a triad with a and c."""
        channel = keys.project((x,))[0]
        self.factors.append(constant(channel, 2.0 * channel.rows[:, 0] + 1, f"Σ_{x} (2{x}+1)"))

    def _delta(self, keys: Keys, a: Column, b: Column) -> None:
        la, lb = self._momenta(keys, (a, b)).T
        keys, la = keys.take(np.flatnonzero(la == lb)), la[la == lb]
        self.factors.append(constant(keys, 1 / (2.0 * la + 1), f"δ({a},{b})/(2{a}+1)"))

    def _phase(self, vertex: Keys, lines: Sequence[Column]) -> None:
        """Multiply by (-1)^l for each of these lines of the vertex."""
        for line in lines:
            keys = vertex.project((line,))[0]
            self.factors.append(constant(keys, (-1.0) ** self._momenta(keys, (line,))[:, 0]))

    def _momenta(self, keys: Keys, lines: Sequence[Column]) -> np.ndarray:
        return keys.columns(lines) + np.array([line in self.own for line in lines])


class _SymbolicReduction(_Reduction):
    """A reduction on empty tables that records its factors as a formula, and keeps a 9j whole."""

    def __init__(self, vertices: Sequence[Sequence[int]], rng: random.Random) -> None:
        self.form = ClosedForm((-1) ** (len(vertices) // 2))
        self.numbers = {Column(str(n), Kind.IRREP): n for n in range(3 * len(vertices) // 2)}
        lines, nothing = list(self.numbers), np.zeros((0, 3), int)
        super().__init__([Keys(tuple(lines[n] for n in own), nothing) for own in vertices], rng)

    def _numbered(self, lines: Sequence[Column]) -> tuple[int, ...]:
        return tuple(self.numbers.setdefault(line, len(self.numbers)) for line in lines)

    def _remove(self, cycle: list[Keys]) -> None:
        if not (rows := _nine_j_rows(self.vertices)):
            return super()._remove(cycle)
        columns = list(zip(*rows, strict=True))
        rows = min(
            (
                [tuple(row[n] for n in order) for row in square]
                for square in (*permutations(rows), *permutations(columns))
                for order in permutations(range(3))
            ),
            key=lambda square: list(map(self._numbered, square)),
        )
        for order in (*rows, *zip(*rows, strict=True)):
            vertex = next(v for v in self.vertices if set(v.names) == set(order))
            if _is_odd(vertex.names, order):
                self._phase(vertex, order)
        self.form.symbols.append(self._numbered([line for row in rows for line in row]))
        self.vertices = self.vertices[:1] * 2  # (a b c)(a b c) = 1, so nothing is left

    def _symbol(self, keys: Keys, lines: Sequence[Column]) -> None:
        """Record a 6j symbol as the least of its 24 forms: columns permuted, and two flipped."""
        numbers = self._numbered(lines)
        forms = (
            tuple(numbers[n + 3 * (flip ^ row)] for row in (0, 1) for n, flip in pairs)
            for order in permutations(range(3))
            for flips in ((0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0))
            for pairs in [list(zip(order, flips, strict=True))]
        )
        self.form.symbols.append(min(forms))

    def _sum_over(self, keys: Keys, x: Column, a: Column, c: Column) -> None:
        self.form.sums.append(self._numbered((x, a, c)))

    def _delta(self, keys: Keys, a: Column, b: Column) -> None:
        self.form.deltas.append(self._numbered((a, b)))

    def _phase(self, vertex: Keys, lines: Sequence[Column]) -> None:
        self.form.phase ^= set(self._numbered(lines))


def _nine_j_rows(vertices: Sequence[Keys]) -> list[tuple[Column, ...]] | None:
    """The lines as the rows of a 9j symbol, if three vertices each meet the three others."""
    columns = [v for v in vertices[1:] if set(v.names) & set(vertices[0].names)]
    rows = [vertex for vertex in vertices if vertex not in columns]
    entries = [[set(row.names) & set(column.names) for column in columns] for row in rows]
    if [[len(entry) for entry in row] for row in entries] != [[1] * 3] * 3:
        return None
    return [tuple(entry.pop() for entry in row) for row in entries]


def _common(first: Keys, second: Keys) -> Column:
    return next(line for line in first.names if line in second.names)


def _outer_lines(vertices: Sequence[Keys]) -> list[Column]:
    """The lines that leave a group of vertices."""
    lines = [line for vertex in vertices for line in vertex.names]
    return [line for line in lines if lines.count(line) == 1]


def _is_odd(order: Sequence[Column], other: Sequence[Column]) -> bool:
    """Whether two orders of the same three lines differ by an odd permutation."""
    return other[(list(other).index(order[0]) + 1) % 3] != order[1]
