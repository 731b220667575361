"""Write a term as a tensor network.

A line that touches a dressed vertex is multiplied into it beforehand, while both are stationary
and that is cheap. The results are the paper's Λ = ΓG and Ψ = ΓGG, and each line is left with one
time. A bare vertex has a single time, which its three legs share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.terms import Term
from vrr_tn.compiler.wavevectors import picked
from vrr_tn.tensor.keys import Column, Keys, Kind, spelled
from vrr_tn.tensor.network import Factor, Leaf, Network, constant, simplify
from vrr_tn.tensor.region import ORIGIN, Gap, Region
from vrr_tn.tensor.tree import Path
from vrr_tn.time.schemes.base import Order

#: The input that holds the propagator. A vertex's input is named by the places of its legs that
#: have taken one up, so that Γ itself is ().
PROPAGATOR = "G"
Attached = tuple[int, ...]
#: Each runs over the first time less the second.
Axes = tuple[tuple[str, str], ...]


def reordered(attached: Attached, order: Order) -> Attached:
    """The places of the same legs, once a vertex's legs are in this order."""
    return tuple(sorted(order.index(place) for place in attached))


@dataclass(frozen=True)
class _End:
    """The indices at one end of a line."""

    label: Column  # the irrep, or with no symmetry, the mode
    species: tuple[Column, ...]  # none, or one
    spin: Column
    time: str
    #: For periodic fields: whether the wavevector here is the opposite of that in the column.
    flipped: bool = False


class _Builder:
    """Collects the tensors of a network, and the bounds on their times."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, self.earliest = blocks, blocks.scheme.earliest
        self.stationary = blocks.scheme.is_stationary
        #: The time of the first external leg.
        self.first = ORIGIN if self.stationary else "t"
        self.tensors: list[Factor] = []
        self.gaps: list[Gap] = []

    def end(self, leg: int, time: str, *, primed: bool = False) -> _End:
        label = f"⟨{leg + 1}⟩"  # in brackets, so that a report can put the file's own name there
        name = label + "'" * primed
        # A line keeps its irrep from end to end, but not its species or its spin.
        spin = Column(f"ε{name}", Kind.SPIN)
        if not self.blocks.has_irreps:
            return _End(Column(name, Kind.MODE), (), spin, time)
        species = Column(f"K{name}", Kind.SPECIES, self.blocks.first_tracer)
        return _End(
            Column(label, Kind.IRREP), () if self.blocks.diagonal else (species,), spin, time
        )

    def keys(self, ends: Sequence[_End], rows: Ints) -> Keys:
        species = (column for end in ends for column in end.species)
        names = (*dict.fromkeys(end.label for end in ends), *species, *(end.spin for end in ends))
        rows = self.blocks.in_columns(rows, len(ends))
        return Keys(names[: rows.shape[1]], rows)

    def _stored(self, ends: Sequence[_End], rows: Ints, flipped: list[bool]) -> tuple[Keys, Ints]:
        """The keys of a tensor, and the row that holds each. Its conjugate is written ~row."""
        keys = self.keys(ends, rows)
        if not self.blocks.wavevectors:
            return keys, np.arange(len(rows))
        every, blocks = self.blocks.wavevectors.both_signs(keys.rows, flipped)
        return Keys(keys.names, every), blocks

    def _parts(self, modes: Ints) -> np.ndarray | None:
        return self.blocks.wavevectors.parts(modes) if self.blocks.wavevectors else None

    def line(self, head: _End, tail: _End, *, flipped: bool = False) -> None:
        """Unless it is `flipped`, the column holds the wavevector that the line carries."""
        axes = (
            self._confined([(head.time, tail.time)]) if self.stationary else self._own([head, tail])
        )
        rows, modes = self.blocks.line, self.blocks.pairs.shape[1]
        keys, blocks = self._stored([head, tail], rows, [flipped])
        leaf = Leaf(
            keys,
            np.ones(len(keys)).view,
            f"G({head.label})",
            source=PROPAGATOR,
            blocks=blocks,
            axes=axes,
        )
        self.tensors.append(replace(leaf, parts=self._parts(rows[:, [0, modes - 1]])))

    def dressed(self, ends: Sequence[_End], direction: int, attached: Attached) -> None:
        """Γ, with a propagator on its `attached` legs. A `direction` of -1 makes it a merge."""
        axes, rows = self.window(ends, direction), self.blocks.vertex
        symbol = f"Γ{'G' * len(attached)}({spelled(tuple(end.label for end in ends))})"
        if direction < 0 and self.blocks.scheme.has_waves:  # it is a split of the reversed model
            rows = rows ^ [0, 0, 0, 1, 1, 1]
        keys, blocks = self._stored(ends, rows, [end.flipped for end in ends])
        if self.blocks.scheme.needs_response:  # Γ has a response field, which a line makes a field
            used = np.flatnonzero((keys.rows[:, -3:] != np.isin(range(3), attached)).any(axis=1))
            keys, blocks = keys.take(used), blocks[used]
        values = np.full(len(keys), float(direction))
        leaf = Leaf(keys, values.view, symbol, source=attached, blocks=blocks, axes=axes)
        self.tensors.append(replace(leaf, parts=self._parts(rows[:, :3])))

    def bare(self, ends: Sequence[_End], direction: int) -> None:
        rows, values = self.blocks.bare
        symbol = f"γ({spelled(tuple(end.label for end in ends))})"
        keys, blocks = self._stored(ends, rows, [end.flipped for end in ends])
        self.tensors.append(constant(keys, direction * picked(values, blocks), symbol))

    def window(self, ends: Sequence[_End], direction: int) -> Axes:
        """Confine three times to the scheme's window, and return the axes that span it."""
        if not self.stationary:
            return self._own(ends)
        first, second, third = (end.time for end in ends)
        axes = self._confined(
            [(t, first) if direction > 0 else (first, t) for t in (second, third)]
        )
        self.gaps.append((second, third, -1, 1))
        return axes

    def _own(self, ends: Sequence[_End]) -> Axes:
        """An axis for each time."""
        return self._confined([(end.time, ORIGIN) for end in ends])

    def _confined(self, axes: Sequence[tuple[str, str]]) -> Axes:
        self.gaps += [(a, b, self.earliest, 1) for a, b in axes]
        return tuple(axes)

    def network(self, ends: Sequence[_End], rows: Ints) -> Network:
        """With an output that has these ends, and these rows of `Blocks`."""
        times = tuple(end.time for end in ends if end.time != ORIGIN)
        if len(ends) == 3:
            self.window(ends, 1)
        else:
            self.gaps.append((times[0], ORIGIN, 0, 1))
        region = Region(self.gaps, latest=times[0] if self.blocks.scheme.layered else None)
        output, images = self.keys(ends, rows), None
        if self.blocks.wavevectors:
            output, images = self.blocks.wavevectors.reduced(output, len(ends))
        return simplify(Network(tuple(self.tensors), region, output, times, images=images))


def attachment_network(attached: Attached, blocks: Blocks) -> Network:
    """Γ with a propagator on some of its legs."""
    builder = _Builder(blocks)
    outer = [builder.end(leg, f"t{leg + 1}" if leg else builder.first) for leg in range(3)]
    inner = list(outer)
    for leg in attached:
        inner[leg] = builder.end(leg, f"t{leg + 1}'", primed=True)
        ends = (outer[leg], inner[leg]) if leg else (inner[leg], outer[leg])
        builder.line(*ends, flipped=leg > 0)
    builder.dressed(inner, 1, ())
    return builder.network(outer, blocks.vertex)


def term_network(term: Term, blocks: Blocks, attempt: int) -> Network | None:
    """The term with the symmetry's weight in its `attempt`-th form, or None if it has none."""
    builder, graph = _Builder(blocks), term.graph
    owners = {} if _attaching_is_wasted(term, blocks) else _owners(term)
    ends = _ends(term, owners, builder)
    outer = [ends[graph.ends[leg][0], leg] for leg in term.external]
    for line, tail in term.tails.items():
        if line not in owners:
            builder.line(ends[term.head(line), line], ends[tail, line])

    closed = []  # the graph whose sum over m the symmetry is asked for
    for n, legs in enumerate(graph.vertices):
        legs = tuple(sorted(legs, key=lambda leg: owners.get(leg) == n))
        entering = [leg for leg in legs if leg == term.external[0] or term.tails.get(leg, n) != n]
        order, direction = blocks.scheme.arrange(entering, [x for x in legs if x not in entering])
        first = term.external[0] if graph.externals == 2 else None  # that of Σ is at -k
        own = [
            replace(ends[n, leg], flipped=leg == first or term.tails.get(leg) == n) for leg in order
        ]
        if graph.dressed[n]:
            attached = tuple(place for place, leg in enumerate(order) if owners.get(leg) == n)
            builder.dressed(own, direction, attached)
        else:
            builder.bare(own, direction)
        triads = blocks.triads if graph.dressed[n] else blocks.bare[0][:, :3]
        closed.append(_triads(own, triads // blocks.species))

    if graph.externals == 3:
        rows = blocks.vertex[blocks.orbits(term.symmetries)[0]]
        closed.append(_triads(outer, rows[:, :3] // blocks.species))
    else:
        rows = blocks.self_energy
        irreps = Keys((outer[0].label,), np.arange(blocks.cut)[:, None])
        if not blocks.wavevectors:
            builder.tensors.append(constant(irreps, 1 / blocks.modes.dimensions[:: blocks.species]))
    if blocks.has_irreps and not blocks.wavevectors:
        weight = blocks.symmetry.graph_weight(closed, attempt)
    else:  # species or wavevectors alone: the symmetry has nothing to weigh
        weight = None if attempt else []
    if weight is None:
        return None
    builder.tensors += weight
    words = blocks.symmetry.describe_weight(closed, weight)
    return replace(
        builder.network(outer, rows), weight_text=words, adds_to_vertex=graph.externals == 3
    )


def halved(network: Network, path: Path) -> Network:
    """A bubble of two bare vertices among species, with one of each two mirror-image blocks.

    Its two lines can be exchanged, so half of one vertex will do. A mode often stays of its own
    species on one line. That line is put where the path takes it up last, since the sum over the
    other then leaves one species fewer: n³ products for n species, and not n⁴.
    """
    tensors = list(network.tensors)
    lines = [tensor for tensor in tensors if isinstance(tensor, Leaf)]
    first, second = sorted(path[0], key=lambda n: not isinstance(tensors[n], Leaf))
    line, vertex = tensors[first], tensors[second]
    is_bubble = len(tensors) == 4 and [own.source for own in lines] == [PROPAGATOR] * 2
    kinds = sorted(name.kind for name in vertex.keys.names)
    if not is_bubble or line not in lines or kinds != [Kind.IRREP] * 3 + [Kind.SPECIES] * 3:
        return network

    def on(keys: Keys) -> Ints:
        """The vertex's irrep and species on the leg that it shares with these keys."""
        shared = [name for name in keys.names if name in vertex.keys.names]
        return vertex.keys.columns(sorted(shared, key=lambda name: name.kind)).T

    own, other = on(network.output)[1], lines[lines[0] is line]
    ranks = [
        np.ravel_multi_index(
            (species != own, irrep, species), (2, *[vertex.keys.rows.max(initial=0) + 1] * 2)
        )
        for irrep, species in (on(line.keys), on(other.keys))
    ]
    weights = 1 + np.sign(ranks[0] - ranks[1])
    rows = np.flatnonzero(weights)
    tensors[second] = constant(
        vertex.keys.take(rows), (vertex.values() * weights)[rows], vertex.symbol
    )
    return replace(network, tensors=tuple(tensors))


def _attaching_is_wasted(term: Term, blocks: Blocks) -> bool:
    """A layer of Σ is one point, so a lone dressed vertex is not needed on a whole layer."""
    return blocks.scheme.layered and term.graph.externals == 2 and sum(term.graph.dressed) == 1


def _triads(ends: Sequence[_End], rows: Ints) -> Keys:
    names = tuple(end.label for end in ends)
    return Keys(names, rows).project(names)[0]


def _owners(term: Term) -> dict[int, int]:
    """The vertex that takes up each line: its tail if that is dressed, else its head if that is."""
    graph = term.graph
    return {
        line: n
        for line, tail in term.tails.items()
        for n in (term.head(line), tail)
        if graph.dressed[n]
    }


def _ends(term: Term, owners: dict[int, int], builder: _Builder) -> dict[tuple[int, int], _End]:
    """The indices on each (vertex, leg)."""
    graph, ends = term.graph, {}
    for n, legs in enumerate(graph.vertices):
        for leg in legs:
            clock = leg if graph.dressed[n] else min(legs)
            primed = leg in term.tails and leg not in owners and term.tails[leg] != n
            time = f"t{clock + 1}" if graph.dressed[n] or clock < graph.externals else f"s{n + 1}"
            time = builder.first if clock == term.external[0] else time
            closing = graph.externals == 2 and leg == 1  # Σ is diagonal where G is
            ends[n, leg] = builder.end(0 if closing else leg, time, primed=primed or closing)
    for line, n in owners.items():
        ends[n, line] = ends[sum(graph.ends[line]) - n, line]
    return ends
