"""Diagram files: the shipped ones, loading a closure with its includes, and copying one."""

import logging
import os
import re
from pathlib import Path

from vrr_tn import limits, textfile
from vrr_tn.diagram.entries import DiagramFile, entry_text, parse_file, read_file
from vrr_tn.diagram.graph import Closure, Diagram
from vrr_tn.errors import InputError, printable, suggestion, suggests_keywords
from vrr_tn.keywords import option

log = logging.getLogger("vrr_tn")

#: The comment above each file in a closure's text.
_HEADING = re.compile(r"^(?=# --- .* ---$)", re.MULTILINE)
#: How many comments in a row may look like it. Each has the text after it parsed once more.
_FALSE_HEADINGS = 20


class ClosureText:
    """A diagram file that is in memory alone. It is read just as one on disk is."""

    def __init__(self, name: str, text: str) -> None:
        self.name, self.text = name, text


ClosureSource = str | os.PathLike[str] | ClosureText | Diagram


def load_closure(source: ClosureSource) -> Closure:
    """The checked diagrams of a file and of all that it includes."""
    files = read_files(source)
    diagrams = tuple(diagram for file in files for diagram in file.diagrams)
    if not any(diagram.is_self_energy for diagram in diagrams):
        raise InputError(_no_self_energy(source, files[-1]))
    text = "\n".join(f"# --- {printable(file.path.name)} ---\n{file.text}" for file in files)
    # A user's file keeps its suffix, so that an edited copy cannot pass for the shipped closure.
    name = files[-1].path.stem if shipped_file(source) else files[-1].path.name
    return Closure(
        source.name if isinstance(source, ClosureText) else printable(name), diagrams, text
    )


def _no_self_energy(source: ClosureSource, file: DiagramFile) -> str:
    if isinstance(source, Diagram):
        advice = 'Give vrr_tn.Closure([diagram], include=["bare"]).'
    elif isinstance(source, ClosureText):
        advice = 'Give it include=["bare"].'
    else:
        advice = 'Put include = ["bare"] at the top of the file.'
    problem = "has no self-energy diagram, so it is not a closure by itself"
    return f"{printable(file.path)} {problem}. {advice}"


def recorded_diagrams(text: str) -> list[Diagram] | None:
    """The diagrams in the `text` of a closure, or None if it is not one. No file is opened."""
    diagrams: list[Diagram] = []
    pieces: list[str] = []
    # From the end, since what follows a user's comment within an entry is no file by itself.
    for piece in reversed(_HEADING.split(text)):
        pieces.insert(0, piece)
        try:
            diagrams[:0] = parse_file(Path("record"), "".join(pieces)).diagrams
        except InputError:
            if len(pieces) > _FALSE_HEADINGS:
                return None
        else:
            pieces = []
    return diagrams if diagrams and not pieces else None


def read_terms(source: ClosureSource) -> list[tuple[Diagram, str]]:
    """Each diagram and where it comes from. A file that is only part of a closure will do."""
    shipped = {path: f"{name} (shipped)" for name, path in shipped_files().items()}
    files = read_files(source)
    terms = [
        (term, shipped.get(file.path, printable(file.path)))
        for file in files
        for term in file.diagrams
    ]
    if not terms:
        raise InputError(f"{printable(files[-1].path)} has no diagram. Add a [[diagram]] entry.")
    if not isinstance(source, Diagram) and not any(term.is_self_energy for term, _ in terms):
        log.warning("Warning: %s", _no_self_energy(source, files[-1]))
    return terms


def read_files(source: ClosureSource) -> list[DiagramFile]:
    """A file and all that it includes: each once, and after those that it includes."""
    if isinstance(source, Diagram):
        source = ClosureText("diagram", entry_text(source))
    files: dict[Path, DiagramFile] = {}
    if isinstance(source, ClosureText):
        own = parse_file(Path(source.name), source.text)
        for name in own.includes:
            _follow(shipped_files()[name], [], files)
        return [*files.values(), own]
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{option('closure')} cannot be {textfile.shown(source)}. Give a shipped name, a path "
            "or a vrr_tn.Closure."
        )
    _follow(_locate(source, Path(), "Cannot find the closure"), [], files)
    check_repeats(list(files.values()))
    _warn_of_unused_copies(files, [Path()] if shipped_file(source) else [])
    return list(files.values())


def _locate(source: str | os.PathLike[str], folder: Path, context: str) -> Path:
    if path := shipped_file(source) or textfile.find(source, folder):
        return path
    if os.fspath(source) and os.path.isdir(folder / source):
        raise InputError(f"{context} '{printable(source)}': it is a folder. Name a file in it.")
    raise InputError(
        f"{context} '{printable(source)}': it is not a shipped name, and there is no file "
        f"{printable(os.path.abspath(folder / source))}. "
        f"{suggestion(Path(source).stem, shipped_files())}"
    )


def _follow(path: Path, chain: list[Path], files: dict[Path, DiagramFile]) -> None:
    """Add `path` to `files`. `chain` holds the files through which it is included."""
    identity = path.resolve()
    if identity in files:
        return
    if identity in [earlier.resolve() for earlier in chain]:
        cycle = " → ".join(map(printable, [*chain, path]))
        raise InputError(f"The includes form a cycle: {cycle}. Remove one of them.")
    if len(chain) > limits.INCLUDE_DEPTH:
        raise InputError(
            f"{printable(chain[0])}: includes are nested deeper than the limit of "
            f"{limits.INCLUDE_DEPTH}. List the files in one 'include' instead."
        )
    file = read_file(path)
    for entry in file.includes:
        included = _locate(entry, path.parent, f"{printable(path)}: cannot include")
        if not os.path.isfile(included):  # reading it might never end
            raise InputError(
                f"{printable(path)}: cannot include '{printable(entry)}': it is a device or a "
                "pipe. Name a file."
            )
        _follow(included, [*chain, path], files)
    files[identity] = file


def check_repeats(files: list[DiagramFile]) -> None:
    """Catch a diagram that comes in twice, most likely through a file and a copy of that file."""
    homes: dict[str, Path] = {}
    for file in files:
        for diagram in file.diagrams:
            home = homes.setdefault(diagram.name, file.path)
            if home == file.path:
                continue
            both = f"'{diagram.name}' is in both {printable(home)} and {printable(file.path)}"
            if home.name == file.path.name:
                raise InputError(
                    f"The diagram {both}, and would count twice. Include only one of the two "
                    "files, or rename one diagram if you mean their sum."
                )
            log.warning("Warning: a diagram %s. Both count; rename one if you mean that.", both)


def _warn_of_unused_copies(files: dict[Path, DiagramFile], folders: list[Path]) -> None:
    """Warn of a user's file that is not read because a shipped file has its name."""
    shipped = {path.resolve() for path in shipped_files().values()}
    folders = folders + [file.path.parent for key, file in files.items() if key not in shipped]
    for original in sorted(shipped.intersection(files)):
        for copy in dict.fromkeys(folder / original.name for folder in folders):
            if os.path.isfile(copy) and copy.resolve() not in files and _differ(copy, original):
                log.warning(
                    "Warning: '%s' means the shipped file, so %s is not read. To use yours, "
                    "name it and the files that include it with their '.toml'.",
                    original.stem,
                    printable(copy),
                )


def _differ(copy: Path, original: Path) -> bool:
    try:
        return textfile.read_text(copy) != textfile.read_text(original)
    except InputError:
        return True


def shipped_files() -> dict[str, Path]:
    """The shipped files by name. A wheel has them inside the package, a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "_diagrams"
    if not folder.is_dir():
        folder = package.parent / "diagrams"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def shipped_file(name: object) -> Path | None:
    """The file of a shipped name, whatever its case, and with - or a space for _."""
    if not isinstance(name, str):
        return None
    return shipped_files().get(name.strip().lower().replace("-", "_").replace(" ", "_"))


def shipped_closures() -> dict[str, str]:
    """The shipped diagram files, as `vrr-tn diagram list` prints them: a summary for each name.

    Examples
    --------
    >>> list(vrr_tn.shipped_closures())
    ['bare', 'naive', 'one_loop', 'self_energy', 'three_loop', 'two_loop']
    """
    return {
        name: textfile.read_text(path).splitlines()[0].removeprefix("# ")
        for name, path in shipped_files().items()
    }


@suggests_keywords
def copy_closure(name: str, folder: str | os.PathLike[str]) -> list[Path]:
    """Copy a shipped diagram file and all that it includes, as `vrr-tn diagram copy` does.

    No file is replaced. An included file that the folder already has takes the place of ours.

    Parameters
    ----------
    name
        One of `shipped_closures()`.
    folder
        Where the copies go. It is made if it is missing.

    Returns
    -------
    list of Path
        The copies, that of `name` first.

    Examples
    --------
    >>> [path.name for path in vrr_tn.copy_closure("one_loop", "mine")]
    ['one_loop.toml', 'bare.toml', 'self_energy.toml']
    """
    if not isinstance(folder, str | os.PathLike) or "\0" in str(folder):
        raise InputError(
            f"The folder cannot be {textfile.shown(folder)}. Give a path such as mine."
        )
    folder = Path(os.path.expanduser(folder))
    if not (original := shipped_file(name)):
        raise InputError(f"'{printable(name)}' is not shipped. {suggestion(name, shipped_files())}")
    texts = {folder / file.path.name: _local_text(file) for file in _with_includes(original)}
    if os.path.lexists(target := folder / original.name):
        raise InputError(f"{printable(target)} exists. Move it away, or give another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in reversed(texts.items()):  # so that a copy never lacks its includes
            if not os.path.lexists(path):
                with path.open("x", encoding="utf-8") as file:
                    file.write(text)
            elif path.read_text("utf-8", errors="replace") != text:
                log.warning("Warning: the copy includes your own %s as it is.", printable(path))
    except OSError as error:
        raise InputError(
            f"Cannot copy to {printable(folder)}: {error.strerror}. Give a folder you can write to."
        ) from None
    return list(texts)


def _with_includes(path: Path) -> list[DiagramFile]:
    file = read_file(path)
    return [file, *(f for name in file.includes for f in _with_includes(shipped_files()[name]))]


def _local_text(file: DiagramFile) -> str:
    """The text of a copy. It includes the other copies by path, as a name means a shipped file."""
    paths = ", ".join(f'"{name}.toml"' for name in file.includes)
    return re.sub(r"^include = \[.*\]", f"include = [{paths}]", file.text, flags=re.MULTILINE)
