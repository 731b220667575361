"""A diagram or a closure as a picture and as a file. What these need is imported on first use."""

import os

from vrr_tn.diagram.files import ClosureSource
from vrr_tn.errors import InputError


def drawing(source: ClosureSource) -> bytes | None:
    """A PNG for a notebook. If there are too many terms to draw, it shows the `repr` instead."""
    from vrr_tn.plots.draw import draw
    from vrr_tn.plots.figure import SCREEN_DPI, image_bytes

    try:
        return image_bytes(draw(source), "png", SCREEN_DPI)
    except InputError:
        return None


def write_text(text: str, path: str | os.PathLike[str], overwrite: bool) -> None:
    from vrr_tn.results.atomic import free_path, replacing

    with replacing(free_path(path, overwrite, "`path`", "mine.toml")) as stream:
        stream.write(text.encode())
