"""Closures that are made in Python: the public `Diagram` and `Closure`, and `generate_closure`."""

import json
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from vrr_tn import limits, textfile
from vrr_tn.diagram import graph
from vrr_tn.diagram.entries import DiagramFile, entry_text, number_text, read_entry
from vrr_tn.diagram.files import (
    ClosureSource,
    ClosureText,
    check_repeats,
    load_closure,
    read_files,
    shipped_file,
    shipped_files,
)
from vrr_tn.diagram.shapes import skeleton_diagrams
from vrr_tn.errors import InputError, plain_number, suggests_keywords, whole_number
from vrr_tn.keywords import option
from vrr_tn.reports import plural
from vrr_tn.results.atomic import free_path, replacing

Legs = Sequence[str | int]


class Diagram(graph.Diagram):
    """One Feynman diagram: a term of the dressed vertex Γ or of the self-energy Σ.

    It is checked at once, as an entry of a diagram file is. A notebook shows it as a _drawing.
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
        _write_text(entry_text(self), path, overwrite)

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
        return _drawing(self)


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
    """A number as the text in a file, which keeps the fractions of Python and sympy exact."""
    given = plain_number(given)
    return str(given) if isinstance(given, numbers.Number) and given is not bool(given) else given


def _short(legs: tuple[str, ...]) -> str | list[str]:
    return "".join(legs) if all(len(leg) == 1 for leg in legs) else list(legs)


class Closure(ClosureText):
    """A closure that is built in Python. It goes wherever a closure's name or path goes.

    It is checked at once, as a diagram file is. Included files are read now, so later changes to
    them do not reach it. A notebook shows its equations as Feynman diagrams.

    Parameters
    ----------
    diagrams
        Its own terms, each a `Diagram`.
    include
        What it builds on: shipped names such as "bare", paths of diagram files, or other
        closures. Whatever is included twice counts once.
    name
        What results and figures call it.

    Attributes
    ----------
    diagrams
        Every term, the included ones first.
    text
        The diagram file that `save` writes. It needs no other file but the shipped ones.

    Examples
    --------
    >>> triangle = vrr_tn.Diagram("123", ["145", "246", "356"])
    >>> mine = vrr_tn.Closure([triangle], include=["bare"], name="mine")
    >>> mine
    <Closure 'mine': 1 term of Σ, 1 term of Γ>
    >>> vrr_tn.check_closure(mine)["exact_order"]
    4
    """

    diagrams: tuple[Diagram, ...]

    @suggests_keywords
    def __init__(
        self,
        diagrams: Iterable[Diagram] | Diagram = (),
        include: "Included | Iterable[Included]" = (),
        name: str = "closure",
    ) -> None:
        name = textfile.name("`name`", name).strip() or "closure"
        own = tuple(_named(term, name, n) for n, term in enumerate(_listed(diagrams), 1))
        # Unflattened, so that a closure which includes this one can tell what it has already.
        files: dict[object, DiagramFile] = {}
        for source in _listed(include):
            files |= _files_of(source)
        files[object()] = DiagramFile(Path(name), "", (), own)
        check_repeats(list(files.values()))
        # An edited copy must not pass for the shipped closure.
        super().__init__(f"{name} (own)" if shipped_file(name) else name, _text(files.values()))
        self._files = files
        self.diagrams = tuple(
            Diagram(term.external, term.vertices, term.coefficient, term.name)
            for term in load_closure(self).diagrams
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a diagram file, for the commands and for later.

        A file at `path` is replaced only if `overwrite` is true.

        Examples
        --------
        >>> vrr_tn.Closure(include="one_loop").save("mine.toml")
        >>> vrr_tn.check_closure("mine.toml")["exact_order"]
        4
        """
        _write_text(self.text, path, overwrite)

    def __repr__(self) -> str:
        counts = {of: sum(term.term_of == of for term in self.diagrams) for of in "ΣΓ"}
        terms = ", ".join(f"{n} {plural('term', n)} of {of}" for of, n in counts.items())
        return f"<Closure {self.name!r}: {terms}>"

    def _repr_png_(self) -> bytes | None:
        return _drawing(self)


Included = str | os.PathLike[str] | Closure


def _listed(given: Any) -> list[Any]:
    """The items of `given`, or a list of that one item."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | dict)
    return list(given) if several else [given]


def _named(term: Any, closure: str, number: int) -> graph.Diagram:
    if not isinstance(term, graph.Diagram):
        advice = (
            "Give it to `include`."
            if isinstance(term, str | os.PathLike | Closure)
            else "Give a vrr_tn.Diagram."
        )
        raise InputError(f"`diagrams` cannot hold {textfile.shown(term)}. {advice}")
    return term if term.name else replace(term, name=f"{closure}_{number}")


def _files_of(source: Any) -> dict[object, DiagramFile]:
    if isinstance(source, Closure):
        return source._files
    if not isinstance(source, str | os.PathLike):
        advice = (
            "Give it to `diagrams`."
            if isinstance(source, graph.Diagram)
            else "Give a shipped name, a path or a vrr_tn.Closure."
        )
        raise InputError(f"`include` cannot hold {textfile.shown(source)}. {advice}")
    return {file.path.resolve(): file for file in read_files(source)}


def _text(files: Iterable[DiagramFile]) -> str:
    """One file's text, which includes the shipped `files` and writes out the terms of others."""
    names = {path: name for name, path in shipped_files().items()}
    shipped: list[str] = []
    entries: list[str] = []
    for file in files:
        if file.path in names:
            shipped = [name for name in shipped if name not in file.includes] + [names[file.path]]
        else:
            entries += map(entry_text, file.diagrams)
    return "\n".join([f"include = {json.dumps(shipped)}\n"] * bool(shipped) + entries)


@suggests_keywords
def generate_closure(
    loops: int, out: str | os.PathLike[str] | None = None, *, overwrite: bool = False
) -> str:
    """Write every term of Γ up to so many loops, as `vrr-tn diagram generate` does.

    Parameters
    ----------
    loops
        From 1 to 5. C is then exact through the order 2 loops + 2 in γ.
    out
        A diagram file to write.
    overwrite
        Whether `out` may replace a file.

    Returns
    -------
    str
        The text of the diagram file.

    Examples
    --------
    >>> vrr_tn.generate_closure(3, out="three.toml").count("[[diagram]]")
    4
    >>> vrr_tn.check_closure("three.toml")["exact_order"]
    8
    """
    loops = whole_number(option("loops"), loops, 1, limits.LOOPS)
    path = None if out is None else free_path(out, overwrite, option("out"), "mine.toml")
    parts = [
        f"# Every term of Γ up to {_counted(loops, 'loop')}, with dressed lines and vertices.\n"
        f"# C is exact through order {2 * loops + 2} in γ. Each term is averaged over the orders "
        "of its external legs.\n",
        'include = ["bare"]\n',
    ]
    for own in range(1, loops + 1):
        diagrams = skeleton_diagrams(own)
        total = sum(diagram.coefficient for diagram in diagrams)
        parts.append(
            f"# {_counted(own, 'loop')}: {_counted(len(diagrams), 'diagram')}. "
            f"The sum of the coefficients is {total}.\n"
        )
        parts += map(entry_text, diagrams)
    text = "\n".join(parts)
    if path:
        with replacing(path) as stream:
            stream.write(text.encode())
    return text


def _counted(count: int, noun: str) -> str:
    return f"{count} {plural(noun, count)}"


def _drawing(source: ClosureSource) -> bytes | None:
    """A PNG for a notebook, or None if there are too many terms to draw."""
    # matplotlib is slow to import
    from vrr_tn.plots.draw import draw
    from vrr_tn.plots.figure import SCREEN_DPI, image_bytes

    try:
        return image_bytes(draw(source), "png", SCREEN_DPI)
    except InputError:
        return None


def _write_text(text: str, path: str | os.PathLike[str], overwrite: bool) -> None:
    with replacing(free_path(path, overwrite, "`path`", "mine.toml")) as stream:
        stream.write(text.encode())
