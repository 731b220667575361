"""Write the closure that is complete up to some number of loops."""

import os

from vrr_tn import limits
from vrr_tn.diagram.census import skeleton_diagrams
from vrr_tn.diagram.writing import entry_text
from vrr_tn.errors import suggests_keywords, whole_number
from vrr_tn.keywords import option
from vrr_tn.reports import plural
from vrr_tn.results.atomic import free_path, replacing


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
