"""A closure compiled for a model and a scheme, on no grid in particular."""

from dataclasses import dataclass
from functools import cache, partial

from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.contraction import Contraction
from vrr_tn.compiler.networks import Attached, attachment_network, term_network
from vrr_tn.compiler.terms import Term, expand
from vrr_tn.diagram.graph import Closure, Diagram
from vrr_tn.models.base import Model
from vrr_tn.schemes.base import Scheme
from vrr_tn.tensor.network import Leaf, Network

# The size of the sample, for up to two loops, for three, and for more.
_SAMPLE_TRIADS = (36, 20, 10)
_SKETCHED = 6  # terms of three loops; fewer of more


@dataclass(frozen=True, eq=False)
class Piece:
    diagram: Diagram
    term: Term
    contraction: Contraction
    stands_for: float  # terms, itself included

    @property
    def attachments(self) -> set[Attached]:
        sources = (t.source for t in self.contraction.outline.tensors if isinstance(t, Leaf))
        return {source for source in sources if isinstance(source, tuple) and source}


def attachments_of(pieces: list[Piece]) -> list[Attached]:
    return sorted(set().union(*(piece.attachments for piece in pieces)))


class Plan:
    """A `sketch` compiles only a few terms of a diagram that has many, to be quick about it."""

    def __init__(
        self, closure: Closure, model: Model, scheme: Scheme, *, sketch: bool = False
    ) -> None:
        self.closure, self.model, self.scheme = closure, model, scheme
        diagrams = [diagram for diagram in closure.diagrams if diagram.coefficient]
        #: Whether Γ differs from γ.
        self.dressed = not all(diagram.is_self_energy for diagram in diagrams)
        sizes = cache(partial(Blocks, model, scheme))
        self.blocks = sizes(len(model.symmetry.labels))
        sample = _sample(model, scheme, max((d.loops for d in diagrams), default=1))
        self.pieces = []
        for diagram in diagrams:
            terms = expand(diagram, scheme, all_bare=not self.dressed)
            # More loops have more ways to go wrong, until there are too many terms to be thorough.
            attempts = max(2, min(4 * diagram.loops**2, 60 // len(terms) // diagram.loops))
            kept = (
                terms[:: -(-len(terms) * max(1, diagram.loops - 2) // _SKETCHED)]
                if sketch
                else terms
            )
            for term in kept:
                labels = self._free_labels(diagram.loops, len(diagram.lines), len(diagram.external))
                build = partial(term_network, term)
                contraction = Contraction(build, sample, sizes, attempts, labels)
                self.pieces.append(Piece(diagram, term, contraction, len(terms) / len(kept)))
        #: Whether the plan leaves terms out, and so can be costed but not run.
        self.sketched = any(piece.stands_for > 1 for piece in self.pieces)
        self.of_self_energy = [piece for piece in self.pieces if piece.diagram.is_self_energy]
        self.of_vertex = [piece for piece in self.pieces if not piece.diagram.is_self_energy]
        #: The terms of Γ with the most loops, which take nearly all the time.
        most = max((piece.diagram.loops for piece in self.of_vertex), default=0)
        self.dearest = [piece for piece in self.of_vertex if piece.diagram.loops == most]
        self.cheaper = [piece for piece in self.of_vertex if piece.diagram.loops < most]
        self.attachments = {
            attached: Contraction(
                partial(_only_form, attached),
                sample,
                sizes,
                2,
                self._free_labels(0, len(attached), 3),
            )
            for attached in attachments_of(self.pieces)
        }

    def _free_labels(self, loops: int, lines: int, externals: int) -> int:
        """Of a diagram, or with no loops, of a vertex that has `lines` attached."""
        if not self.blocks.diagonal:
            return (2 if loops else 1) * lines + externals
        if self.model.symmetry._conserves_momentum:
            return loops + externals - 1
        return lines * (loops > 0) + (3 if externals == 3 else 1)

    def weight(self, contraction: Contraction) -> float:
        """How many contractions of the whole plan this one stands for."""
        return next((p.stands_for for p in self.pieces if p.contraction is contraction), 1.0)

    @property
    def contractions(self) -> list[Contraction]:
        return [piece.contraction for piece in self.pieces] + list(self.attachments.values())


def _only_form(attached: Attached, blocks: Blocks, attempt: int) -> Network | None:
    return None if attempt else attachment_network(attached, blocks)


def _sample(model: Model, scheme: Scheme, loops: int) -> Blocks:
    """The model cut as short as still shows how its blocks multiply."""
    total = len(model.symmetry.labels)
    wanted = _SAMPLE_TRIADS[min(max(loops - 2, 0), 2)]
    enough = (n for n in range(1, total) if len(model.symmetry.triads(n)) >= wanted)
    return Blocks(model, scheme, next(enough, total), sample=True)
