"""The diagram files that come with the package."""

from pathlib import Path

from vrr_tn.textfile import read_text

_PACKAGE = Path(__file__).parents[1]


def shipped_files() -> dict[str, Path]:
    """By name. A wheel has them inside the package, a checkout beside it."""
    folder = _PACKAGE / "_diagrams"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "diagrams"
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
        name: read_text(path).splitlines()[0].removeprefix("# ")
        for name, path in shipped_files().items()
    }
