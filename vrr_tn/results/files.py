"""Read and write result files."""

import os
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from vrr_tn._version import __version__
from vrr_tn.errors import InputError
from vrr_tn.results import authors, layout
from vrr_tn.results.atomic import replacing
from vrr_tn.results.result import Result
from vrr_tn.runtime.memory import available, format_bytes

FORMAT_VERSION = 2
STAMP = {"format_version": FORMAT_VERSION, "version": __version__}

#: The settings that format 2 added, as every closure of format 1 had them.
_SINCE_FORMAT_2 = {"upto": "none", "screen": "none", "kept_triangles": "none"}

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_REPEAT = "Copy it again, or repeat the run."


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"{path!r} is no path. Give the name of a file, such as run.h5.")
    return Path(os.path.expanduser(path))


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result, a checkpoint, or an output file of Flores & Fouvry's codes."""
    path = as_path(path)
    try:
        if path.exists() and not path.is_file():
            what = "a folder" if path.is_dir() else "a device or a pipe"
            raise InputError(f"{path} is {what}. Give the path of a result file.")
        # A stream of our own takes none of HDF5's locks, which some cluster file systems refuse.
        with open(path, "rb") as stream:
            result = _read(stream, path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Give the path of a result.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None
    if fault := layout.fault(result.datasets, result.attributes):
        raise InputError(f"{path} is not a whole result: {fault}. {_REPEAT}")
    return result


def _read(stream: BinaryIO, path: Path) -> Result:
    start = stream.read(len(_SIGNATURE))
    try:
        with h5py.File(stream, "r") as file:
            return _content(file, path)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        if not start:
            raise InputError(f"{path} is empty. {_REPEAT}") from None
        if not _SIGNATURE.startswith(start):
            raise InputError(f"{path} is not an HDF5 file. Give the path of a result.") from None
        raise InputError(f"{path} is cut short or damaged ({error}). {_REPEAT}") from None


def _content(file: h5py.File, path: Path) -> Result:
    version = plain(file.attrs.get("format_version"))
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and vrr-tn {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade vrr-tn to open it."
        )
    if version in range(1, FORMAT_VERSION + 1):
        attributes = {name: plain(value) for name, value in file.attrs.items()}
        if version == 1 and attributes.get("kind") == "closure":
            attributes = _SINCE_FORMAT_2 | attributes
        return Result(_datasets(file, path), attributes)
    if authors.recognise(list(file)):
        return authors.convert(_datasets(file, path), path)
    raise InputError(
        f"{path} is an HDF5 file, but not a result. "
        "Give a file that vrr-tn, VRR_MSR or VRR_DIA wrote."
    )


def _datasets(file: h5py.File, path: Path) -> dict[str, np.ndarray]:
    """Every array in the file, and nothing from outside it."""
    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    items = {name: file[name] for name, link in links.items() if isinstance(link, h5py.HardLink)}
    stored = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
    outside = [name for name, link in links.items() if isinstance(link, h5py.ExternalLink)]
    outside += [name for name, item in stored.items() if item.external or item.is_virtual]
    if outside:
        raise InputError(
            f"{path}: {outside[0]!r} points to another file, which is never opened. "
            "Copy the data into the result itself."
        )
    if (size := sum(item.nbytes for item in stored.values())) > available():
        raise InputError(
            f"{path} holds {format_bytes(size)}, and {format_bytes(available())} of memory is "
            "free. Open it on a larger machine, or read parts of it with h5py."
        )
    return {name: _array(item) for name, item in stored.items() if not layout.is_label(name, item)}


def _array(dataset: h5py.Dataset) -> np.ndarray:
    if h5py.check_string_dtype(dataset.dtype):
        return np.array(dataset.asstr("utf-8", "replace")[()], str)
    return np.asarray(dataset[()])


def plain(value: Any) -> Any:
    """An attribute as it comes back from a file: text, a number, or a list of those."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, os.PathLike) or (isinstance(value, int) and abs(value) >= 2**63):
        value = str(value)
    if isinstance(value, str):  # HDF5 holds neither NUL nor the stray bytes of a file's name
        return value.encode(errors="backslashreplace").decode().replace("\0", r"\x00")
    return value


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Replace `path` in one step, so that a kill or a full disk leaves the old file whole."""
    # The format of HDF5 1.10 and Fletcher's sums put checksums on the structure and the numbers.
    with (
        replacing(as_path(path)) as stream,
        h5py.File(stream, "w", libver=("v110", "v110"), track_order=True) as file,
    ):
        for name, value in {**result.attributes, **STAMP}.items():
            if value is not None:
                file.attrs[name] = plain(value)
        for name, array in result.datasets.items():
            array = np.asarray(array)
            if array.dtype.kind == "U":
                file[name] = np.array(plain(array), h5py.string_dtype())
            else:
                file.create_dataset(name, data=array, fletcher32=array.size > 1)
        layout.label_axes(file, list(result.datasets))
