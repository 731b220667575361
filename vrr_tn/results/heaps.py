"""Check an HDF5 file's global heaps, which hold its text, before the library reads them.

They have no checksum, and the library trusts the lengths in them: a wrong one makes it loop for
ever, where no signal reaches it, or take gigabytes. "Global Heap" in the HDF5 file format
specification gives the layout.
"""

import os
import struct
from collections.abc import Iterator
from typing import BinaryIO

import h5py
import numpy as np

_MARK = b"GCOL\x01"
_HEADER = struct.Struct("<8xQ")  # the mark, and the heap's size
_OBJECT = struct.Struct("<H6xQ")  # its number, which is 0 for the free space, and its size
#: HDF5 pads each object of a heap to a multiple of so many bytes.
_ALIGNMENT = 8
#: What a dataset holds for each of its strings.
_POINTER = np.dtype([("length", "<u4"), ("heap", "<u8"), ("number", "<u4")])
#: Bytes searched at a time, which stay in the processor's cache.
_BLOCK = 2**18


class Damage(Exception):
    """Says what in a file is damaged."""


def check_heaps(stream: BinaryIO) -> None:
    """The objects of each heap must fill it exactly."""
    end = stream.seek(0, os.SEEK_END)
    for start in _marks(stream, end - _HEADER.size):
        (size,) = _read(stream, start, _HEADER)
        # Any other is a chance pattern among numbers, or else a heap that the library refuses.
        if start + size <= end and not _is_whole(stream, start + _HEADER.size, start + size):
            raise Damage(f"the text stored from byte {start:,} has wrong lengths")


def _marks(stream: BinaryIO, last: int) -> Iterator[int]:
    for start in range(0, last + 1, _BLOCK):
        stream.seek(start)
        block, found = stream.read(_BLOCK + len(_MARK) - 1), -1
        while (found := block.find(_MARK, found + 1)) >= 0 and start + found <= last:
            yield start + found


def _read(stream: BinaryIO, position: int, form: struct.Struct) -> tuple[int, ...]:
    stream.seek(position)
    return form.unpack(stream.read(form.size))


def _is_whole(stream: BinaryIO, position: int, end: int) -> bool:
    seen = set()
    while position + _OBJECT.size <= end:
        number, size = _read(stream, position, _OBJECT)
        if number == 0:
            return position + size == end
        if number in seen:
            return False
        seen.add(number)
        position += _OBJECT.size + size + -size % _ALIGNMENT
    return position <= end


def check_strings(stream: BinaryIO, name: str, dataset: h5py.Dataset) -> None:
    """No string of a dataset can be longer than the file."""
    if not dataset.dtype.hasobject or not h5py.check_string_dtype(dataset.dtype):
        return
    if (start := dataset.id.get_offset()) is None:  # not stored in one piece, so not by us
        return
    end = stream.seek(0, os.SEEK_END)
    stream.seek(start)
    pointers = np.frombuffer(stream.read(min(end, dataset.size * _POINTER.itemsize)), _POINTER)
    if pointers["length"].sum(dtype=np.int64) > end:
        raise Damage(f"the text of {name!r} has wrong lengths")
