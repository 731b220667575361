"""Give the user shipped diagram files to edit."""

import logging
import os
import re
from pathlib import Path

from vrr_tn.diagram.entries import DiagramFile, read_file
from vrr_tn.diagram.shipped import shipped_file, shipped_files
from vrr_tn.errors import InputError, printable, suggestion, suggests_keywords
from vrr_tn.textfile import shown

log = logging.getLogger("vrr_tn")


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
        raise InputError(f"The folder cannot be {shown(folder)}. Give a path such as mine.")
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
    """A shipped name always means the shipped file, so a copy includes its neighbours by path."""
    paths = ", ".join(f'"{name}.toml"' for name in file.includes)
    return re.sub(r"^include = \[.*\]", f"include = [{paths}]", file.text, flags=re.MULTILINE)
