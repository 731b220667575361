"""A closure compiled for a model and a scheme, on no grid in particular."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cache, partial

from vrr_tn.compiler.blocks import Blocks, Selection
from vrr_tn.compiler.contraction import Contraction
from vrr_tn.compiler.networks import Attached, attachment_network, reordered, term_network
from vrr_tn.compiler.search import Search
from vrr_tn.compiler.terms import Term, expand, faces
from vrr_tn.diagram.graph import Closure, Diagram
from vrr_tn.models.base import Model
from vrr_tn.models.shipped import has_own_vertex, is_equations
from vrr_tn.symmetry.species import cut_of, without_species
from vrr_tn.tensor.network import Leaf, Network
from vrr_tn.time.schemes.base import Scheme

#: Triads in the sample on which orders are scored: for one loop, for two or three, and for more.
#: A sample's tables grow with a high power of this, and the higher the more loops there are.
_SAMPLE_TRIADS = (36, 20, 10)
#: Terms of a three-loop diagram that a sketch compiles: about a second's work.
_SKETCHED_TERMS = 6
#: Triads from which FFTs sum a bubble more quickly than tables do.
_CONVOLVED_FROM = 2e4
#: Forms of the weight to try for a term, times loops², since more loops have more ways to go
#: wrong. But a diagram's terms share no more than the second number, divided by its loops.
_ATTEMPTS, _ATTEMPTS_IN_ALL = 4, 60
#: Even a network with one form gets two proposals, since each attempt draws other proportions.
_FEWEST_ATTEMPTS = 2


@dataclass(frozen=True, eq=False)
class Piece:
    """One face of one term of a diagram, with the contraction that computes it."""

    diagram: Diagram
    term: Term
    contraction: Contraction
    terms_represented: float  # more than 1 in a sketch

    @property
    def attachments(self) -> set[Attached]:
        """The products of Γ and propagators that it reads."""
        sources = (t.source for t in self.contraction.sample_network.tensors if isinstance(t, Leaf))
        return {source for source in sources if isinstance(source, tuple) and source}


def attachments_of(pieces: list[Piece], scheme: Scheme) -> list[Attached]:
    """One face of a layer is computed. The others are that of the vertex in other orders."""
    needed = set().union(*(piece.attachments for piece in pieces))
    return sorted(
        needed | {reordered(own, order) for own in needed for order in scheme.other_faces}
    )


@dataclass(eq=False)
class _Shared:
    """What the variants of a plan have in common, since it does not depend on their blocks."""

    sample: Blocks
    terms: dict[tuple[Diagram, bool], list[Term]] = field(default_factory=dict)
    searches: dict[Hashable, Search] = field(default_factory=dict)
    forms: dict[Hashable, list[int]] = field(default_factory=dict)


class Plan:
    """A `sketch` compiles only a few terms of a diagram that has many, to be quick about it."""

    def __init__(
        self,
        closure: Closure,
        model: Model,
        scheme: Scheme,
        *,
        sketch: bool = False,
        kept: Selection | None = None,
        shared: _Shared | None = None,
    ) -> None:
        self.closure, self.model, self.scheme, self._sketch = closure, model, scheme, sketch
        diagrams = [diagram for diagram in closure.diagrams if diagram.coefficient]
        #: Whether Γ differs from γ.
        self.dressed = not all(diagram.is_self_energy for diagram in diagrams)
        self._blocks_at = cache(partial(Blocks, model, scheme, kept=kept))
        self.blocks = self._blocks_at(cut_of(model.symmetry))
        loops = max((diagram.loops for diagram in diagrams), default=1)
        self._shared = shared or _Shared(_sample(model, scheme, loops))
        #: Every orientation of every diagram, before it is cut into faces.
        self.terms = [term for diagram in diagrams for term in self._terms(diagram)]
        #: The diagrams that are summed by FFTs, and so have no pieces: bubbles of bare vertices.
        self.convolved = [d for d in diagrams if d.loops == 1] if self._convolves() else []
        diagrams = [diagram for diagram in diagrams if diagram not in self.convolved]
        self.pieces = [piece for diagram in diagrams for piece in self._pieces(diagram)]
        #: Whether the plan leaves terms out, and so can be costed but not run.
        self.sketched = any(piece.terms_represented > 1 for piece in self.pieces)
        self.of_self_energy = [piece for piece in self.pieces if piece.diagram.is_self_energy]
        self.of_vertex = [piece for piece in self.pieces if not piece.diagram.is_self_energy]
        #: The terms of Γ with the most loops, which take nearly all the time, and the others.
        most = max((piece.diagram.loops for piece in self.of_vertex), default=0)
        self.most_loops = [piece for piece in self.of_vertex if piece.diagram.loops == most]
        self.fewer_loops = [piece for piece in self.of_vertex if piece.diagram.loops < most]
        self.attachments = {
            attached: self._contraction(
                (attached, 0),
                partial(_only_form, attached),
                _FEWEST_ATTEMPTS,
                self._free_labels(0, len(attached), 3),
            )
            for attached in attachments_of(self.pieces, scheme)
        }

    def _convolves(self) -> bool:
        model, blocks = self.model, self.blocks
        separable = is_equations(model) and has_own_vertex(model) and blocks.kept is None
        suits = separable and self.scheme.needs_response and not self.dressed
        return suits and blocks.triads_among(blocks.cut) > _CONVOLVED_FROM

    def variant(
        self,
        *,
        closure: Closure | None = None,
        model: Model | None = None,
        kept: Selection | None = None,
        sketch: bool | None = None,
    ) -> "Plan":
        """The plan for some of the diagrams, another cut or other blocks. No search is repeated."""
        return Plan(
            closure or self.closure,
            model or self.model,
            self.scheme,
            sketch=self._sketch if sketch is None else sketch,
            kept=kept,
            shared=self._shared,
        )

    def undressed(self, model: Model | None = None, kept: Selection | None = None) -> "Plan":
        """The plan with Γ = γ."""
        closure = self_energy_alone(self.closure)
        return self.variant(closure=closure, model=model, kept=kept, sketch=False)

    def _terms(self, diagram: Diagram) -> list[Term]:
        known, key = self._shared.terms, (diagram, self.dressed)
        if key not in known:
            known[key] = expand(diagram, self.scheme, all_bare=not self.dressed)
        return known[key]

    def _pieces(self, diagram: Diagram) -> list[Piece]:
        terms, loops = self._terms(diagram), diagram.loops
        attempts = max(
            _FEWEST_ATTEMPTS, min(_ATTEMPTS * loops**2, _ATTEMPTS_IN_ALL // len(terms) // loops)
        )
        numbered = list(enumerate(face for term in terms for face in faces(term, self.scheme)))
        chosen = numbered[:: _sketch_stride(len(numbered), loops)] if self._sketch else numbered
        labels = self._free_labels(loops, len(diagram.lines), len(diagram.external))
        pieces = []
        for n, face in chosen:
            build = partial(term_network, face)
            contraction = self._contraction(((diagram, self.dressed), n), build, attempts, labels)
            pieces.append(Piece(diagram, face, contraction, len(numbered) / len(chosen)))
        return pieces

    def _contraction(
        self,
        key: tuple[Hashable, int],
        build: Callable[[Blocks, int], Network | None],
        attempts: int,
        free_labels: int,
    ) -> Contraction:
        """The key names a graph, and numbers its networks."""
        searches, forms = self._shared.searches, self._shared.forms.setdefault(key[0], [])
        if key not in searches:
            searches[key] = Search(build, self._shared.sample, attempts, forms)
        return Contraction(searches[key], self.blocks, self._blocks_at, free_labels)

    def _free_labels(self, loops: int, lines: int, externals: int) -> int:
        """How many labels can vary independently in a diagram.

        With no loops, it is for a vertex that has `lines` attached.
        """
        if not self.blocks.has_irreps:
            return (2 if loops else 1) * lines + externals
        if self.model.symmetry.conserves_momentum:
            return loops + externals - 1
        return lines * (loops > 0) + (3 if externals == 3 else 1)

    def multiplicity(self, contraction: Contraction) -> float:
        """How many contractions of the whole plan this one represents. In a sketch, more than 1."""
        return next((p.terms_represented for p in self.pieces if p.contraction is contraction), 1.0)

    @property
    def inner_iterations(self) -> int:
        """How often an iteration evaluates all but the vertex diagrams with the most loops."""
        return self.scheme.iteration.inner if self.fewer_loops else 1

    @property
    def contractions(self) -> list[Contraction]:
        return [piece.contraction for piece in self.pieces] + list(self.attachments.values())


def self_energy_alone(closure: Closure) -> Closure:
    """A closure's terms of Σ with the fewest loops."""
    of_sigma = [diagram for diagram in closure.diagrams if diagram.is_self_energy]
    fewest = min((diagram.loops for diagram in of_sigma), default=0)
    return replace(closure, diagrams=tuple(d for d in of_sigma if d.loops == fewest))


def _sketch_stride(terms: int, loops: int) -> int:
    """Every so many terms are compiled. Each loop beyond three makes one slower to compile."""
    return math.ceil(terms * max(1, loops - 2) ** 2 / _SKETCHED_TERMS)


def _only_form(attached: Attached, blocks: Blocks, attempt: int) -> Network | None:
    return None if attempt else attachment_network(attached, blocks)


def _sample(model: Model, scheme: Scheme, loops: int) -> Blocks:
    """The model cut as short as still shows how its blocks multiply."""
    total, symmetry = cut_of(model.symmetry), without_species(model.symmetry)
    wanted = _SAMPLE_TRIADS[min(loops // 2, 2)]
    enough = (n for n in range(1, total) if len(symmetry.triads(n)) >= wanted)
    return Blocks(model, scheme, next(enough, total), sample=True)
