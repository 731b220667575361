"""Replace a file in one step, so that a kill or a full disk leaves the old one whole."""

import contextlib
import errno
import glob
import io
import os
import shutil
import signal
import stat
import threading
import time
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vrr_tn.errors import InputError, printable, true_or_false
from vrr_tn.keywords import either, option
from vrr_tn.runtime.interrupts import temporary_files
from vrr_tn.textfile import shown

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
#: Seconds to wait in all for a reader to close the old file, and between two attempts.
_REPLACE_TIMEOUT, _RETRY_INTERVAL = 20.0, 0.05
#: Characters of a name that its temporary file repeats: at four bytes each, well within 255 bytes.
_NAME_KEPT = 40


class _Stream(io.FileIO):
    """A file that keeps its first failure for later: HDF5 cannot close after a failed write."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[io.FileIO]:
    """Yield a stream whose content replaces `path`, or the file that `path` links to."""
    with _uninterrupted() as caught, _temporary_file(path) as (stream, target):
        try:
            yield stream
        finally:
            if stream.failure:
                raise stream.failure
        os.fsync(stream.fileno())
        stream.close()
        with contextlib.suppress(OSError):  # no old file, or a disk without permissions
            shutil.copymode(target, stream.name)
        _replace(stream.name, target, caught)


def _replace(source: Any, target: Path, caught: list[int]) -> None:
    """Rename, with retries: Windows refuses while any reader has either file open."""
    deadline = time.monotonic() + _REPLACE_TIMEOUT
    while True:
        try:
            return os.replace(source, target)
        except PermissionError as error:
            if caught or time.monotonic() > deadline:
                raise InputError(
                    f"{target} cannot be replaced: {error.strerror or error}. It is unharmed. "
                    f"Close any program that has it open and {_again()}, or give {_another()}."
                ) from None
        time.sleep(_RETRY_INTERVAL)


def free_path(given: object, overwrite: bool, called: str, example: str) -> Path:
    """Check the path of a new file, given as `called`. An empty file may be replaced."""
    overwrite = true_or_false(option("overwrite"), overwrite)
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError(f"{called} cannot be {shown(given)}. Give a path such as {example}.")
    path = Path(os.path.expanduser(name))
    if os.path.isdir(path) or name.endswith(("/", os.sep)):
        raise InputError(f"{printable(path)} is a folder. Give {called} a name such as {example}.")
    if not overwrite and os.path.isfile(path) and os.path.getsize(path):
        raise InputError(
            f"{printable(path)} exists. Add {option('overwrite', True)} to replace it, or give "
            f"another {called}."
        )
    return path


def check_writable(path: Path) -> None:
    """Raise at once the error that `replacing` would raise after the work."""
    with _temporary_file(path):
        pass


def remove_leftovers(path: Path) -> None:
    """Delete what runs that were killed while saving to `path` have left beside it."""
    target = _target(path)
    for leftover in target.parent.glob(f"{glob.escape(_prefix(target))}*.tmp"):
        with contextlib.suppress(OSError):
            leftover.unlink()


@contextlib.contextmanager
def _temporary_file(path: Path) -> Iterator[tuple[_Stream, Path]]:
    try:
        target = _target(path)
        temporary = target.with_name(f"{_prefix(target)}{uuid.uuid4().hex[:8]}.tmp")
        temporary_files.add(temporary)
        try:
            with _Stream(temporary, "x+") as stream:
                yield stream, target
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()
            temporary_files.discard(temporary)
    except OSError as error:
        advice = "Make it writable"
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            advice = "Create its folder"
        elif error.errno in _DISK_FULL:
            advice = f"What was saved before is unharmed. Free some space and {_again()}"
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. {advice}, or give {_another()}."
        ) from None


def _target(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    with contextlib.suppress(FileNotFoundError):
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            what = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            give = either(command="Give --out", python="Give")
            raise InputError(f"{path} is {what}. {give} the name of a file, such as run.h5.")
        if not os.access(target, os.W_OK):  # a rename would not ask
            raise PermissionError("the file is read-only")
    return target


def _prefix(target: Path) -> str:
    """The start of a temporary file's name, short enough for any file system."""
    return f".{target.name[:_NAME_KEPT]}.{zlib.crc32(os.fsencode(target.name)):08x}."


@contextlib.contextmanager
def _uninterrupted() -> Iterator[list[int]]:
    """Hold Ctrl-C and SIGTERM until the end: inside h5py they are lost, or turn into errors."""
    caught: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                handlers[number] = signal.signal(number, lambda n, _: caught.append(n))
    try:
        yield caught
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _again() -> str:
    """The advice to retry. It must also suit `Result.save`, which has no `resume` or `out`."""
    return either(command="add --resume", python="try again (a run goes on with resume=True)")


def _another() -> str:
    return either(command="another --out", python="another path")
