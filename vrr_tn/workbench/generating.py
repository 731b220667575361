"""Write the closure that is complete up to some number of loops."""

import os
from pathlib import Path

from vrr_tn import limits
from vrr_tn.diagram.census import skeleton_diagrams
from vrr_tn.diagram.writing import entry_text
from vrr_tn.errors import InputError, printable, true_or_false, whole_number
from vrr_tn.keywords import option
from vrr_tn.results.atomic import replacing
from vrr_tn.textfile import shown


def generate_closure(
    loops: int, out: str | os.PathLike[str] | None = None, *, overwrite: bool = False
) -> str:
    """The text of a diagram file with every term of Γ up to `loops` loops.

    It is also written to `out`, if that is given, as `vrr-tn diagram generate` does.
    """
    loops = whole_number(option("loops"), loops, 1, limits.LOOPS)
    path = None if out is None else _free_path(out, true_or_false("overwrite", overwrite))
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


def _free_path(out: object, overwrite: bool) -> Path:
    name = os.fspath(out) if isinstance(out, str | os.PathLike) else None
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError(f"{option('out')} cannot be {shown(out)}. Give a path such as mine.toml.")
    path = Path(os.path.expanduser(name))
    if os.path.isdir(path):
        raise InputError(
            f"{printable(path)} is a folder. Give {option('out')} a path such as mine.toml."
        )
    if not overwrite and os.path.isfile(path) and os.path.getsize(path):
        raise InputError(
            f"{printable(path)} exists. Add {option('overwrite', True)} to replace it, or give "
            f"another {option('out')}."
        )
    return path


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
