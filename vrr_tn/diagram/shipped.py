"""The diagram files that come with the package."""

from pathlib import Path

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
