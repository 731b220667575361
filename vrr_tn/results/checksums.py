"""Checksums for what HDF5 stores without one: text, and single numbers."""

import zlib
from collections.abc import Iterator

import h5py
import numpy as np

from vrr_tn.results.heaps import Damage

#: The attribute that holds them: the file's for its own attributes, a dataset's for its content.
NAME = "checksums"


def add(holder: h5py.File | h5py.Dataset) -> None:
    holder.attrs[NAME] = np.array([checksum for _, checksum in _checksums(holder)], np.uint32)


def check(holder: h5py.File | h5py.Dataset) -> None:
    if NAME not in holder.attrs:
        return
    stored = np.ravel(holder.attrs[NAME]).tolist()
    for what, checksum in _checksums(holder):
        if checksum not in stored:
            raise Damage(
                f"{what} fails its checksum; if you changed it on purpose, "
                f"delete the attribute '{NAME}' of '{holder.name}'"
            )


def _checksums(holder: h5py.File | h5py.Dataset) -> Iterator[tuple[str, int]]:
    if isinstance(holder, h5py.Dataset):
        yield f"the dataset {holder.name.lstrip('/')!r}", _checksum("", holder[()])
        return
    # They come in order of creation, so one that a user has set since then comes after NAME.
    for name, value in holder.attrs.items():
        if name == NAME:
            return
        if np.asarray(value).dtype.kind in "OU":
            yield f"the attribute {name!r}", _checksum(name, value)


def _checksum(name: str, value: object) -> int:
    return zlib.crc32(ascii([name, np.array(value, object).tolist()]).encode())
