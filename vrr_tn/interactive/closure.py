"""The public `Closure`: a diagram file that is kept in memory."""

import json
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from vrr_tn import textfile
from vrr_tn.diagram import graph
from vrr_tn.diagram.entries import DiagramFile
from vrr_tn.diagram.files import ClosureText, check_repeats, load_closure, read_files
from vrr_tn.diagram.shipped import shipped_file, shipped_files
from vrr_tn.diagram.writing import entry_text
from vrr_tn.errors import InputError, suggests_keywords
from vrr_tn.interactive.diagram import Diagram
from vrr_tn.interactive.output import drawing, write_text
from vrr_tn.reports import plural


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
        write_text(self.text, path, overwrite)

    def __repr__(self) -> str:
        counts = {of: sum(term.term_of == of for term in self.diagrams) for of in "ΣΓ"}
        terms = ", ".join(f"{n} {plural('term', n)} of {of}" for of, n in counts.items())
        return f"<Closure {self.name!r}: {terms}>"

    def _repr_png_(self) -> bytes | None:
        return drawing(self)


Included = str | os.PathLike[str] | Closure


def _listed(given: Any) -> list[Any]:
    """One item may stand for a list of one."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | dict)
    return list(given) if several else [given]


def _named(term: Any, closure: str, number: int) -> graph.Diagram:
    if not isinstance(term, graph.Diagram):
        mend = (
            "Give it to `include`."
            if isinstance(term, str | os.PathLike | Closure)
            else "Give a vrr_tn.Diagram."
        )
        raise InputError(f"`diagrams` cannot hold {textfile.shown(term)}. {mend}")
    return term if term.name else replace(term, name=f"{closure}_{number}")


def _files_of(source: Any) -> dict[object, DiagramFile]:
    if isinstance(source, Closure):
        return source._files
    if not isinstance(source, str | os.PathLike):
        mend = (
            "Give it to `diagrams`."
            if isinstance(source, graph.Diagram)
            else "Give a shipped name, a path or a vrr_tn.Closure."
        )
        raise InputError(f"`include` cannot hold {textfile.shown(source)}. {mend}")
    return {file.path.resolve(): file for file in read_files(source)}


def _text(files: Iterable[DiagramFile]) -> str:
    """Shipped files are included by name, and the terms of all others are written out."""
    names = {path: name for name, path in shipped_files().items()}
    shipped: list[str] = []
    entries: list[str] = []
    for file in files:
        if file.path in names:
            shipped = [name for name in shipped if name not in file.includes] + [names[file.path]]
        else:
            entries += map(entry_text, file.diagrams)
    return "\n".join([f"include = {json.dumps(shipped)}\n"] * bool(shipped) + entries)
