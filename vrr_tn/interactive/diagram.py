"""The public `Diagram`: an entry of a diagram file, given as arguments."""

import numbers
import os
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from vrr_tn.diagram import graph
from vrr_tn.diagram.entries import read_entry
from vrr_tn.diagram.writing import entry_text, number_text
from vrr_tn.errors import plain_number, suggests_keywords
from vrr_tn.interactive.output import drawing, write_text

Legs = Sequence[str | int]


class Diagram(graph.Diagram):
    """One Feynman diagram: a term of the dressed vertex Γ or of the self-energy Σ.

    It is checked at once, as an entry of a diagram file is. A notebook shows it as a drawing.
    To solve with it, put it into a `Closure`.

    Parameters
    ----------
    external
        The external legs. Three make a term of Γ, which is averaged over their orders. Two make
        a term of Σ, and the first is at the later time.
    vertices
        The three legs of each vertex. A leg that is on two vertices is a dressed propagator.
        Legs are any sequence of names or whole numbers, so "145" is short for [1, 4, 5].
        A vertex is dressed, unless it is written as in a file: {"kind": "bare", "legs": "145"}.
    coefficient
        The factor in front of the term: a number, a `Fraction`, or text such as "1/2".
    name
        What reports call it. Without one, it is named after its place in a closure.

    Examples
    --------
    >>> triangle = vrr_tn.Diagram(external="123", vertices=["145", "246", "356"])
    >>> triangle.term_of, triangle.loops, triangle.lines
    ('Γ', 1, ('4', '5', '6'))
    >>> vrr_tn.Diagram("12", [{"kind": "bare", "legs": "134"}, "234"], coefficient="1/2").term_of
    'Σ'
    """

    @suggests_keywords
    def __init__(
        self,
        external: Legs,
        vertices: Sequence[Legs | Mapping[str, str | Legs] | graph.Vertex],
        coefficient: float | Fraction | str = 1,
        name: str | None = None,
    ) -> None:
        listed = vertices if isinstance(vertices, str) else _as_list(vertices)
        entry = {
            "external": _as_list(external),
            "vertices": list(map(_vertex, listed)) if isinstance(listed, list) else listed,
            "coefficient": _coefficient(coefficient),
        }
        read = read_entry("Diagram", entry | ({} if name in (None, "") else {"name": name}), "")
        super().__init__(read.name, read.coefficient, read.external, read.vertices)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a diagram file with this term alone, which a closure can include.

        A file at `path` is replaced only if `overwrite` is true.

        Examples
        --------
        >>> vrr_tn.Diagram("123", ["145", "246", "356"]).save("triangle.toml")
        >>> len(vrr_tn.Closure(include=["bare", "triangle.toml"]).diagrams)
        2
        """
        write_text(entry_text(self), path, overwrite)

    def __repr__(self) -> str:
        vertices = [
            _short(v.legs) if v.dressed else {"kind": "bare", "legs": _short(v.legs)}
            for v in self.vertices
        ]
        text = number_text(self.coefficient)
        coefficient = repr(text) if "/" in text else text
        name = f", name={self.name!r}" if self.name else ""
        return f"Diagram({_short(self.external)!r}, {vertices}, coefficient={coefficient}{name})"

    def _repr_png_(self) -> bytes | None:
        return drawing(self)


def _as_list(value: Any) -> Any:
    """Any sequence as a file would have it. All else stays, for the file's checks to refuse."""
    if isinstance(value, Sequence) or getattr(value, "ndim", 0) > 0:
        return value if isinstance(value, bytes) else [plain_number(item) for item in value]
    return value


def _vertex(given: Any) -> dict[str, Any]:
    if isinstance(given, graph.Vertex):
        return {"kind": "dressed" if given.dressed else "bare", "legs": list(given.legs)}
    entry = given if isinstance(given, Mapping) else {"legs": given}
    typed = {str(key).strip().lower(): value for key, value in entry.items()}
    return {"kind": "dressed"} | {k: _as_list(v) if k == "legs" else v for k, v in typed.items()}


def _coefficient(given: Any) -> Any:
    """The fractions of Python and of sympy print as a file has them."""
    given = plain_number(given)
    return str(given) if isinstance(given, numbers.Number) and given is not bool(given) else given


def _short(legs: tuple[str, ...]) -> str | list[str]:
    return "".join(legs) if all(len(leg) == 1 for leg in legs) else list(legs)
