"""Read and write result files, and detect damage to them.

HDF5 trusts the lengths of the strings in a file. A wrong one makes it loop for ever, where no
signal reaches it, or take gigabytes. So `save` appends a checksum of the whole file, and only a
file that passes it is opened in this process. Any other is read in a child process: it may be
damaged, but it may also have been edited, or written by another program or an earlier release.
Checksums on the single datasets and attributes then tell damage from an edit.
"""

import copyreg
import logging
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np

from vrr_tn._version import __version__
from vrr_tn.errors import InputError, printable
from vrr_tn.results import authors, coordinates, layout
from vrr_tn.results.atomic import replacing
from vrr_tn.results.content import KEEP_GROUPS, Content
from vrr_tn.results.validation import first_problem
from vrr_tn.runtime import sandbox
from vrr_tn.runtime.resources import available, format_bytes
from vrr_tn.textfile import shown

log = logging.getLogger("vrr_tn")

FORMAT_VERSION = 3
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
_RESAVED = f"Use the file that it was made from, or save all of that again ({KEEP_GROUPS})."
#: Fletcher's sum passes a block that is wiped to zeros. The frame of gzip does not, and at level 0
#: nothing is compressed.
_PROTECTED = {"fletcher32": True, "compression": "gzip", "compression_opts": 0}
#: The attribute with the checksums of what HDF5 stores without one: text, and single numbers.
#: The file's covers its own attributes, and a dataset's covers its content.
CHECKSUMS = "checksums"
#: The last bytes of a file: a marker, and the CRC-32 of all before it. HDF5 ignores what follows
#: its own data. A user block would hide the signature by which xarray recognises the file.
TRAILER, _MARKER = struct.Struct("<12sI"), b"vrr-tn crc32"
#: Bytes that are read at a time for that checksum.
_BLOCK = 2**20
#: For the child's limits: the most bytes of text in a file, and the work of opening one dataset and
#: of reading one string, as bytes of numbers that take as long.
_MOST_TEXT, _DATASET_WORK, _STRING_WORK = 2**25, 2**16, 2**8


class _Damage(Exception):
    """A file is damaged. The message says where."""


class _Header(NamedTuple):
    """What a file holds besides its datasets."""

    attributes: dict[str, Any] | None  # None in the files of Flores & Fouvry's codes
    resaved: bool  # by xarray, or another program that writes netCDF
    axes: coordinates.Axes | None = None  # of a result that was resaved


def as_path(path: Any) -> Path:
    """Check a path that the user gave, and expand its `~`."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"{path!r} is not a path. Give the name of a file, such as run.h5.")
    return Path(os.path.expanduser(path))


def warn_of_suffix(path: Path) -> None:
    """Warn if a result is about to get the suffix of another format."""
    if path.suffix.lower() in _OTHER_FORMATS:
        log.warning(
            "Warning: %s will be an HDF5 file, whatever its name says. End the name with .h5. "
            "For a table, use result.to_xarray() in Python.",
            printable(path),
        )


def read_content(path: str | os.PathLike[str]) -> Content:
    """Read and check a whole file: one of ours, or an output of Flores & Fouvry's codes."""
    path = as_path(path)
    try:
        if path.exists() and not path.is_file():
            what = "a folder" if path.is_dir() else "a device or a pipe"
            raise InputError(f"{path} is {what}. Give the path of a result file.")
        # A stream of our own takes none of HDF5's locks, which some cluster file systems refuse.
        with open(path, "rb") as stream:
            if _passes_checksum(stream):
                header, *datasets = _read(stream, path, available())
            else:
                real = os.path.realpath(path)
                header, *datasets = sandbox.run_sandboxed(_read_in_child, real, path, available())
    except sandbox.Crashed:
        raise InputError(
            f"{path} is damaged (the HDF5 library hangs or crashes on it). {_REPEAT}"
        ) from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Give the path of a result.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None
    if header.attributes is None:
        result = authors.convert(dict(datasets), path)
    else:
        result = Content(dict(datasets), header.attributes)
    problem = header.axes and coordinates.restore_order(result, header.axes)
    if problem := problem or first_problem(result.datasets, result.attributes):
        advice = _RESAVED if header.resaved else _REPEAT
        raise InputError(f"{path} is not a whole result: {problem}. {advice}")
    return result


def save(result: Content, path: str | os.PathLike[str]) -> None:
    """Write a result. `path` is replaced in one step, so a kill or a full disk cannot damage it."""
    with replacing(as_path(path)) as stream:
        # The format of HDF5 1.10 puts checksums on the structure.
        with h5py.File(stream, "w", libver=("v110", "v110"), track_order=True) as file:
            _write(result, file)
        stream.write(_trailer(stream, stream.seek(0, os.SEEK_END)))


def _write(result: Content, file: h5py.File) -> None:
    for name, value in {**result.attributes, **STAMP}.items():
        if value is not None:
            file.attrs[name] = plain(value)
    _add_checksums(file)
    for name, array in result.datasets.items():
        array = layout.in_parts(np.asarray(array))
        if array.dtype.kind == "U":
            array = np.array(plain(array), h5py.string_dtype())
        if array.dtype.hasobject or not array.ndim:  # HDF5 has no filters for these
            _add_checksums(file.create_dataset(name, data=array))
        else:
            file.create_dataset(name, data=array, **_PROTECTED if array.size else {})
    layout.label_axes(file, result.datasets)


def _read_in_child(real_path: str, path: Path, memory: int) -> Iterator[Any]:
    for kind in (h5py.Reference, h5py.RegionReference):  # they mean nothing once the file is closed
        copyreg.pickle(kind, lambda _: (h5py.Reference, ()))
    with open(real_path, "rb") as stream:
        yield from _read(stream, path, memory)


def _read(stream: BinaryIO, path: Path, memory: int) -> Iterator[Any]:
    """Yield the `_Header`, and then each dataset's name and array. They must fit in `memory`."""
    text = min(stream.seek(0, os.SEEK_END), _MOST_TEXT)
    stream.seek(0)
    start = stream.read(len(_SIGNATURE))
    sandbox.allow(text)
    try:
        with h5py.File(stream, "r") as file:
            header, datasets = _header(file, path), _datasets(file, path, memory)
            sandbox.allow(text + 2 * _DATASET_WORK * len(datasets))
            parts = _axes_of_parts(datasets)
            if header.resaved and header.attributes is not None:
                header = header._replace(axes=_axes(datasets, parts))
            yield header
            for name, dataset in datasets.items():
                if layout.is_label(name, dataset) and not (header.axes and name in layout.COPIES):
                    continue
                if header.axes and not layout.has_values(dataset):
                    continue
                strings = dataset.size if dataset.dtype.hasobject and dataset.shape else 0
                sandbox.allow(text + dataset.nbytes + _STRING_WORK * strings)
                array = _array(name, dataset, verify=not header.resaved)
                yield name, layout.from_parts(array, parts[name]) if name in parts else array
            if header.attributes is not None:
                _check_units(file, header.attributes.get("time_unit"))
    except InputError:
        raise
    except _Damage as damage:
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


def _header(file: h5py.File, path: Path) -> _Header:
    resaved = _NETCDF in file.attrs
    if "format_version" in file.attrs:
        return _Header(_attributes(file, path, resaved=resaved), resaved)
    if authors.recognise(list(file)):
        return _Header(None, resaved)
    advice = _RESAVED if resaved else "Give a file that vrr-tn, VRR_MSR or VRR_DIA wrote."
    raise InputError(
        f"{path} is an HDF5 file, but not a result: it lacks the attribute 'format_version'. "
        f"{advice}"
    )


def _attributes(file: h5py.File, path: Path, *, resaved: bool) -> dict[str, Any]:
    """Read the file's attributes, and bring them up to the current format."""
    stored = {name: file.attrs[name] for name in file.attrs if name not in (_NETCDF, CHECKSUMS)}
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
        raise _Damage("its attribute 'format_version' is not the number of a format")
    if not resaved:  # netCDF carries our checksums over, whatever it has changed
        _verify_checksums(file)
    for name, value in stored.items():  # all that can show in a file without checksums
        if isinstance(value, str) and value != attributes[plain(name)]:
            raise _Damage(f"its attribute {name!r} is not UTF-8")
    if version == 1 and attributes.get("kind") == "closure":
        return _SINCE_FORMAT_2 | attributes
    return attributes


def _check_units(file: h5py.File, time_unit: Any) -> None:
    """Check the datasets' units against `time_unit`, whose checksum thus covers them too."""
    for name in file:
        expected = layout.units(name, time_unit)
        if expected and (found := plain(file[name].attrs.get("units", expected))) != expected:
            raise _Damage(
                f"its {name!r} is in {shown(found)}, but its attribute 'time_unit' says "
                f"{time_unit!r}; if you changed the unit on purpose, change both"
            )


def _datasets(file: h5py.File, path: Path, memory: int) -> dict[str, h5py.Dataset]:
    """List the datasets to read. Refuse any that lie in another file, or would not fit."""
    names: list[bytes] = []
    file.id.links.visit(names.append)  # an error within a visit would become a SystemError
    sandbox.allow(_DATASET_WORK * len(names))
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
    if (size := sum(item.nbytes for item in stored.values())) > memory:
        raise InputError(
            f"{path} holds {format_bytes(size)}, and {format_bytes(memory)} of memory is "
            "free. Open it on a larger machine, or read parts of it with h5py."
        )
    return stored


def _axis_names(datasets: dict[str, h5py.Dataset]) -> dict[str, tuple[str, ...]]:
    return {
        name: tuple(axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in dataset.dims)
        for name, dataset in datasets.items()
        if not dataset.is_scale
    }


def _axes_of_parts(datasets: dict[str, h5py.Dataset]) -> dict[str, int]:
    """For each complex dataset, the axis that holds its two parts."""
    if not any(name.rpartition("/")[2] == layout.PARTS for name in datasets):
        return {}
    return {
        name: n
        for name, axes in _axis_names(datasets).items()
        for n, axis in enumerate(axes)
        if (axis, datasets[name].shape[n], datasets[name].dtype.kind) == (layout.PARTS, 2, "f")
    }


def _axes(datasets: dict[str, h5py.Dataset], parts: dict[str, int]) -> coordinates.Axes:
    names = {
        name: tuple(axis for n, axis in enumerate(axes) if n != parts.get(name))
        for name, axes in _axis_names(datasets).items()
    }
    if (mode := datasets.get("mode")) is None or CHECKSUMS not in mode.attrs:
        return coordinates.Axes(names, None)
    return coordinates.Axes(names, _checksum("", mode[()]) in np.ravel(mode.attrs[CHECKSUMS]))


def _array(name: str, dataset: h5py.Dataset, *, verify: bool) -> np.ndarray:
    try:
        if verify:
            _verify_checksums(dataset)
        if h5py.check_string_dtype(dataset.dtype):
            return np.array(dataset.asstr("utf-8")[()], str)
        array = np.asarray(dataset[()])
    except (OSError, UnicodeError) as error:
        raise _Damage(f"the dataset {name!r} cannot be read: {printable(error)}") from None
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def plain(value: Any) -> Any:
    """Convert an attribute to what a file gives back: text, a number, or a list of those."""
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


def _passes_checksum(stream: BinaryIO) -> bool:
    """Whether the file is byte for byte as `save` wrote it."""
    size = max(0, stream.seek(0, os.SEEK_END) - TRAILER.size)
    stream.seek(size)
    found = stream.read()
    return found.startswith(_MARKER) and found == _trailer(stream, size)


def _trailer(stream: BinaryIO, size: int) -> bytes:
    """Compute the trailer for the first `size` bytes, and leave the stream just after them."""
    stream.seek(0)
    checksum = 0
    while block := stream.read(min(_BLOCK, size - stream.tell())):
        checksum = zlib.crc32(block, checksum)
    return TRAILER.pack(_MARKER, checksum)


def _add_checksums(holder: h5py.File | h5py.Dataset) -> None:
    holder.attrs[CHECKSUMS] = np.array([checksum for _, checksum in _checksums(holder)], np.uint32)


def _verify_checksums(holder: h5py.File | h5py.Dataset) -> None:
    if CHECKSUMS not in holder.attrs:
        return
    stored = np.ravel(holder.attrs[CHECKSUMS]).tolist()
    for what, checksum in _checksums(holder):
        if checksum not in stored:
            raise _Damage(
                f"{what} fails its checksum; if you changed it on purpose, "
                f"delete the attribute '{CHECKSUMS}' of '{holder.name}'"
            )


def _checksums(holder: h5py.File | h5py.Dataset) -> Iterator[tuple[str, int]]:
    """Yield a description and a checksum for a dataset, or for each text attribute of a file."""
    if isinstance(holder, h5py.Dataset):
        yield f"the dataset {holder.name.lstrip('/')!r}", _checksum("", holder[()])
        return
    # They come in order of creation, so one that a user has set since then comes after CHECKSUMS.
    for name, value in holder.attrs.items():
        if name == CHECKSUMS:
            return
        if np.asarray(value).dtype.kind in "OU":
            yield f"the attribute {name!r}", _checksum(name, value)


def _checksum(name: str, value: object) -> int:
    return zlib.crc32(ascii([name, np.array(value, object).tolist()]).encode())
