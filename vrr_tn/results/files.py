"""Read and write result files."""

import logging
import os
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from vrr_tn._version import __version__
from vrr_tn.errors import InputError, printable, suggests_keywords
from vrr_tn.results import authors, checksums, heaps, layout
from vrr_tn.results.atomic import replacing
from vrr_tn.results.result import Result
from vrr_tn.runtime.memory import available, format_bytes
from vrr_tn.textfile import shown

log = logging.getLogger("vrr_tn")

FORMAT_VERSION = 2
STAMP = {"format_version": FORMAT_VERSION, "version": __version__}

#: The settings that format 2 added, as every closure of format 1 had them.
_SINCE_FORMAT_2 = {"upto": "none", "screen": "none", "kept_triangles": "none"}

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: Whoever names a result so expects a table, arrays or a figure.
_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".json", ".npy", ".npz", ".png", ".pdf", ".svg")
_NETCDF3 = b"CDF"
#: netCDF's libraries, through which xarray saves, leave this attribute in a file.
_NETCDF = "_NCProperties"
_REPEAT = "Copy it again, or repeat the run."
_RESAVED = f"Use the file that it was made from, or save all of that again ({layout.KEEP_GROUPS})."
#: Fletcher's sum passes a block that is wiped to zeros. The frame of gzip does not, and at level 0
#: nothing is compressed.
_PROTECTED = {"fletcher32": True, "compression": "gzip", "compression_opts": 0}


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"{path!r} is no path. Give the name of a file, such as run.h5.")
    return Path(os.path.expanduser(path))


def warn_of_suffix(path: Path) -> None:
    if path.suffix.lower() in _OTHER_FORMATS:
        log.warning(
            "Warning: %s will be an HDF5 file, whatever its name says. End the name with .h5. "
            "For a table, use result.to_xarray() in Python.",
            printable(path),
        )


@suggests_keywords
def load(path: str | os.PathLike[str]) -> Result:
    """Open the file at `path`: a result, a checkpoint, or an output of Flores & Fouvry's codes.

    The whole file is read and checked at once, and is not kept open.

    Examples
    --------
    >>> vrr_tn.solve(closure="bare", lmax=4, steps=10).save("bare.h5")
    >>> vrr_tn.load("bare.h5")
    <Result: vrr, converged, 4 modes, 11 times up to 1>
    """
    path = as_path(path)
    try:
        if path.exists() and not path.is_file():
            what = "a folder" if path.is_dir() else "a device or a pipe"
            raise InputError(f"{path} is {what}. Give the path of a result file.")
        # A stream of our own takes none of HDF5's locks, which some cluster file systems refuse.
        with open(path, "rb") as stream:
            return _read(stream, path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Give the path of a result.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None


def _read(stream: BinaryIO, path: Path) -> Result:
    start = stream.read(len(_SIGNATURE))
    try:
        with h5py.File(stream, "r") as file:
            return _content(file, stream, path)
    except InputError:
        raise
    except heaps.Damage as damage:
        raise InputError(f"{path} is damaged ({damage}). {_REPEAT}") from None
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        if not start:
            raise InputError(f"{path} is empty. {_REPEAT}") from None
        if start.startswith(_NETCDF3):
            raise InputError(
                f'{path} is netCDF 3, not HDF5. Save it with to_netcdf(engine="h5netcdf").'
            ) from None
        if not _SIGNATURE.startswith(start):
            raise InputError(f"{path} is not an HDF5 file. Give the path of a result.") from None
        raise InputError(
            f"{path} is cut short or damaged ({printable(error)}). {_REPEAT}"
        ) from None


def _content(file: h5py.File, stream: BinaryIO, path: Path) -> Result:
    ours, resaved = "format_version" in file.attrs, _NETCDF in file.attrs
    if not ours and not authors.recognise(list(file)):
        mend = _RESAVED if resaved else "Give a file that vrr-tn, VRR_MSR or VRR_DIA wrote."
        raise InputError(
            f"{path} is an HDF5 file, but not a result: it lacks the attribute 'format_version'. "
            f"{mend}"
        )
    heaps.check_heaps(stream)
    if ours:
        attributes = _attributes(file, path, resaved=resaved)
        result = Result(_datasets(file, stream, path, resaved=resaved), attributes)
        _check_units(file, attributes.get("time_unit"))
    else:
        result = authors.convert(_datasets(file, stream, path, resaved=resaved), path)
    if fault := layout.fault(result.datasets, result.attributes):
        mend = _RESAVED if resaved else _REPEAT
        raise InputError(f"{path} is not a whole result: {fault}. {mend}")
    return result


def _attributes(file: h5py.File, path: Path, *, resaved: bool) -> dict[str, Any]:
    """Those of the current format. netCDF carries our checksums over, whatever it has changed."""
    stored = {
        name: file.attrs[name] for name in file.attrs if name not in (_NETCDF, checksums.NAME)
    }
    attributes = {plain(name): plain(value) for name, value in stored.items()}
    if resaved:  # it stores a number as a list of one
        lists = {name: value for name, value in attributes.items() if isinstance(value, list)}
        attributes |= {name: value[0] for name, value in lists.items() if len(value) == 1}
    version = attributes["format_version"]
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and vrr-tn {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade vrr-tn to open it."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise heaps.Damage("its attribute 'format_version' is not the number of a format")
    if not resaved:
        checksums.check(file)
    for name, value in stored.items():  # all that can show in a file without checksums
        if isinstance(value, str) and value != attributes[plain(name)]:
            raise heaps.Damage(f"its attribute {name!r} is not UTF-8")
    if version == 1 and attributes.get("kind") == "closure":
        return _SINCE_FORMAT_2 | attributes
    return attributes


def _check_units(file: h5py.File, time_unit: Any) -> None:
    """They repeat `time_unit`, whose checksum so guards them too."""
    for name in file:
        expected = layout.units(name, time_unit)
        if expected and (found := plain(file[name].attrs.get("units", expected))) != expected:
            raise heaps.Damage(
                f"its {name!r} is in {shown(found)}, but its attribute 'time_unit' says "
                f"{time_unit!r}; if you changed the unit on purpose, change both"
            )


def _datasets(
    file: h5py.File, stream: BinaryIO, path: Path, *, resaved: bool
) -> dict[str, np.ndarray]:
    """Every array in the file, and nothing from outside it."""
    names: list[bytes] = []
    file.id.links.visit(names.append)  # an error within a visit would become a SystemError
    links = {name: file.id.links.get_info(name).type for name in names}
    items = {plain(name): file[name] for name in names if links[name] == h5py.h5l.TYPE_HARD}
    stored = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
    outside = [plain(name) for name in names if links[name] == h5py.h5l.TYPE_EXTERNAL]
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
    stored = {name: item for name, item in stored.items() if not layout.is_label(name, item)}
    for name, item in stored.items():
        heaps.check_strings(stream, name, item)
        if not resaved:
            checksums.check(item)
    return {name: _array(name, item) for name, item in stored.items()}


def _array(name: str, dataset: h5py.Dataset) -> np.ndarray:
    try:
        if h5py.check_string_dtype(dataset.dtype):
            return np.array(dataset.asstr("utf-8")[()], str)
        array = np.asarray(dataset[()])
    except (OSError, UnicodeError) as error:
        raise heaps.Damage(f"the dataset {name!r} cannot be read: {printable(error)}") from None
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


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
    # The format of HDF5 1.10 puts checksums on the structure.
    with (
        replacing(as_path(path)) as stream,
        h5py.File(stream, "w", libver=("v110", "v110"), track_order=True) as file,
    ):
        for name, value in {**result.attributes, **STAMP}.items():
            if value is not None:
                file.attrs[name] = plain(value)
        checksums.add(file)
        for name, array in result.datasets.items():
            array = np.asarray(array)
            if array.dtype.kind == "U":
                array = np.array(plain(array), h5py.string_dtype())
            if array.dtype.hasobject or not array.ndim:  # HDF5 has no filters for these
                checksums.add(file.create_dataset(name, data=array))
            else:
                file.create_dataset(name, data=array, **_PROTECTED if array.size else {})
        layout.label_axes(file, list(result.datasets))
