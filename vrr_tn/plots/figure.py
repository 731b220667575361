"""Make and save figures, with no display and none of pyplot's global state."""

import io
import logging
import os
import re
import warnings
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from vrr_tn.errors import InputError
from vrr_tn.keywords import option

log = logging.getLogger("vrr_tn")

_NO_GLYPH = "Glyph .* missing|Matplotlib currently does not support"
# No dates inside, so that the same figure gives the same bytes.
_METADATA: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
#: Dots to the inch: in a file, and in a notebook, which shows one dot to a pixel.
_PRINT, SCREEN_DPI = 200, 100


class NotebookFigure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has drawn something."""

    def _repr_png_(self) -> bytes:
        return image_bytes(self, "png", SCREEN_DPI)


def new_figure(**options: Any) -> Figure:
    """A matplotlib `Figure`, with constrained layout unless `layout` says otherwise."""
    return NotebookFigure(**{"layout": "constrained", **options})


def image_format(path: str | os.PathLike[str]) -> str:
    """The format that `path` asks for. Call it before the work, to refuse a bad path early."""
    path = Path(path)
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _METADATA:
        raise InputError(
            f"{path} names no image format. End {option('out')} with .png, .pdf or .svg."
        )
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give {option('out')} the name of an image.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}. Create it.")
    return suffix


def image_bytes(figure: Figure, kind: str, dpi: int = _PRINT) -> bytes:
    """The content of a file of this `kind`: png, pdf or svg."""
    image = io.BytesIO()
    with (
        rc_context({"pdf.fonttype": 42, "svg.hashsalt": "vrr-tn"}),  # journals refuse Type 3
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.filterwarnings("always", _NO_GLYPH)
        figure.savefig(image, format=kind, dpi=dpi, metadata=_METADATA[kind])
    others = [w for w in caught if not re.match(_NO_GLYPH, str(w.message))]
    for other in others:
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    if len(others) < len(caught):
        log.warning(
            "Warning: the font lacks some letters of the names, which show as boxes. "
            "Add a font that has them to font.family in your matplotlibrc."
        )
    return image.getvalue()


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write PNG, PDF or SVG, by the suffix. A figure that fails to draw leaves `path` alone."""
    image = image_bytes(figure, image_format(path))
    try:
        Path(path).write_bytes(image)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Give another {option('out')}."
        ) from None
