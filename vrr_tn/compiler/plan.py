"""A closure compiled for a model and a scheme, on no grid in particular."""

from dataclasses import dataclass
from functools import cache, partial

from vrr_tn.compiler.blocks import Blocks
from vrr_tn.compiler.contraction import Contraction, free_labels
from vrr_tn.compiler.networks import Attached, attachment_network, term_network
from vrr_tn.compiler.terms import Term, expand
from vrr_tn.diagram.graph import Closure, Diagram
from vrr_tn.models.base import Model
from vrr_tn.schemes.base import Scheme
from vrr_tn.tensor.keys import Keys
from vrr_tn.tensor.network import Leaf, Network

_SAMPLE_TRIADS = 36


@dataclass(frozen=True, eq=False)
class Piece:
    diagram: Diagram
    term: Term
    contraction: Contraction

    @property
    def attachments(self) -> set[Attached]:
        sources = (t.source for t in self.contraction.outline.tensors if isinstance(t, Leaf))
        return {source for source in sources if isinstance(source, tuple) and source}


class Plan:
    def __init__(self, closure: Closure, model: Model, scheme: Scheme) -> None:
        self.closure, self.model, self.scheme = closure, model, scheme
        diagrams = [diagram for diagram in closure.diagrams if diagram.coefficient]
        #: Whether Γ differs from γ.
        self.dressed = not all(diagram.is_self_energy for diagram in diagrams)
        sizes = cache(partial(Blocks, model, scheme))
        self.blocks = sizes(len(model.symmetry.labels))
        sample = self._sample = _sample(model, scheme)
        self.pieces = []
        for diagram in diagrams:
            terms = expand(diagram, scheme, all_bare=not self.dressed)
            # More loops have more ways to go wrong, until there are too many terms to be thorough.
            attempts = max(2, min(4 * diagram.loops**2, 100 // len(terms) // diagram.loops))
            for term in terms:
                contraction = Contraction(partial(term_network, term), sample, sizes, attempts)
                self.pieces.append(Piece(diagram, term, contraction))
        self.of_self_energy = [piece for piece in self.pieces if piece.diagram.is_self_energy]
        self.of_vertex = [piece for piece in self.pieces if not piece.diagram.is_self_energy]
        #: The terms of Γ with the most loops, which take nearly all the time.
        most = max((piece.diagram.loops for piece in self.of_vertex), default=0)
        self.dearest = [piece for piece in self.of_vertex if piece.diagram.loops == most]
        self.attachments = {
            attached: Contraction(partial(_only_form, attached), sample, sizes, 2)
            for attached in sorted(set().union(*(piece.attachments for piece in self.pieces)))
        }

    @property
    def triad_power(self) -> int:
        """The power of the model's size with which the number of its triads grows."""
        return free_labels(Keys(("⟨1⟩", "⟨2⟩", "⟨3⟩"), self._sample.triads))

    @property
    def contractions(self) -> list[Contraction]:
        return [piece.contraction for piece in self.pieces] + list(self.attachments.values())


def _only_form(attached: Attached, blocks: Blocks, attempt: int) -> Network | None:
    return None if attempt else attachment_network(attached, blocks)


def _sample(model: Model, scheme: Scheme) -> Blocks:
    """The model cut as short as still shows how its blocks multiply."""
    total = len(model.symmetry.labels)
    enough = (n for n in range(1, total) if len(model.symmetry.triads(n)) >= _SAMPLE_TRIADS)
    return Blocks(model, scheme, next(enough, total), sample=True)
