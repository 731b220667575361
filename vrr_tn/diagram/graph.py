"""A diagram as a graph, and a closure as a set of diagrams."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Vertex:
    """Γ if it is dressed, and else the bare γ."""

    dressed: bool
    legs: tuple[str, ...]


@dataclass(frozen=True)
class Diagram:
    """A term of Γ (three external legs) or of Σ (two, the later one first).

    A leg that stands on two vertices is a dressed propagator.
    """

    name: str
    coefficient: Fraction
    external: tuple[str, ...]
    vertices: tuple[Vertex, ...]

    @property
    def lines(self) -> tuple[str, ...]:
        """The internal legs, in order of first appearance."""
        legs = (leg for vertex in self.vertices for leg in vertex.legs)
        return tuple(dict.fromkeys(leg for leg in legs if leg not in self.external))

    @property
    def loops(self) -> int:
        """The number of independent loops."""
        return len(self.lines) - len(self.vertices) + 1

    @property
    def is_self_energy(self) -> bool:
        """Whether it has two external legs."""
        return len(self.external) == 2

    @property
    def term_of(self) -> str:
        """The symbol of what it adds to: Σ or Γ."""
        return "Σ" if self.is_self_energy else "Γ"


@dataclass(frozen=True)
class Closure:
    """The diagrams of a file and of all that it includes."""

    name: str
    diagrams: tuple[Diagram, ...]
    text: str  # of every file that was read, for the record
