"""The cache of compiled code on disk. If it is damaged or cannot be written, that only costs time.

An entry's name must reflect all that the code depends on, the processor included. There is then
no index to maintain, and processes that write one name at once write the same thing.

An entry is run as it is, and anyone can compute its checksum. So no file or folder that another
user can write to is used. Nothing is written inside the package, where it would outlive
`pip uninstall` and leave `vrr_tn` importable as an empty package.
"""

import functools
import hashlib
import logging
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

log = logging.getLogger("vrr_tn")

_DIGEST_BYTES = hashlib.sha256().digest_size
#: A folder with no room for this many bytes, which is more than any entry takes, counts as full.
_ROOM = 2**20
#: numba's variables that change the code. A run with NUMBA_OPT=0 must not slow down later ones.
_SETTINGS = ("OPT", "BOUNDSCHECK", "DEBUGINFO", "ENABLE_AVX", "LOOP_VECTORIZE", "SLP_VECTORIZE")

#: The folders that have passed a trial.
_roomy: set[Path] = set()


def entry_name(function: str, *dependencies: object) -> str:
    """Name the entry for a function, from all that its code depends on."""
    dependencies += tuple(os.environ.get(f"NUMBA_{setting}") for setting in _SETTINGS)
    return f"{function}-{hashlib.sha256(repr(dependencies).encode()).hexdigest()[:16]}.bin"


def read(name: str) -> bytes | None:
    """Return an entry's code, or None if it is missing, unsafe, or fails its checksum.

    The search ends at the first folder that could take the entry, so an empty cache is a cold one.
    """
    for folder in _folders():
        with suppress(OSError):
            if _is_safe_folder(folder) and (code := _read(folder / name)) is not None:
                return code
        if _has_room(folder):
            break
    return None


def _has_room(folder: Path) -> bool:
    if folder not in _roomy and _write(folder, bytes(_ROOM), None):
        _roomy.add(folder)
    return folder in _roomy


def write(name: str, code: bytes) -> None:
    """Write an entry in one step, to the first folder that accepts it."""
    any(_write(folder, _digest(name, code) + code, name) for folder in _folders())


def _read(path: Path) -> bytes | None:
    with path.open("rb") as file:
        if not _is_safe(os.fstat(file.fileno())):
            return None
        digest, code = file.read(_DIGEST_BYTES), file.read()
    return code if digest == _digest(path.name, code) else None


def _write(folder: Path, content: bytes, name: str | None) -> bool:
    """Return whether the folder took the content. With no name it is a trial, and nothing stays."""
    temporary = folder / f"{os.urandom(6).hex()}.tmp"
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_safe_folder(folder):
            return False
        temporary.touch(0o644, exist_ok=False)  # a umask may let the group write
        temporary.write_bytes(content)
        if name:
            os.replace(temporary, folder / name)
    except OSError:
        return False
    finally:
        with suppress(OSError):
            temporary.unlink()
    return True


def _digest(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _is_safe(status: os.stat_result) -> bool:
    """Whether only this user and root can write to it. Windows has no such modes to check."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _is_safe_folder(folder: Path) -> bool:
    if not (safe := _is_safe(folder.stat())):
        _warn_once(folder)
    return safe


@functools.cache
def _warn_once(folder: Path) -> None:
    log.warning(
        "Warning: other users can write to %s, so its compiled code is not used. Delete that "
        "folder, or set NUMBA_CACHE_DIR to one of your own.",
        folder,
    )


def _folders() -> Iterator[Path]:
    """The folder that the user chose, the user's cache, and then a temporary folder."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "vrr_tn"
    usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
    for base in (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser(usual)):
        if os.path.isabs(base):  # XDG ignores a relative path, and ~ stays if there is no home
            yield Path(base) / "vrr_tn"
    import tempfile

    with suppress(FileNotFoundError):
        user = f"-{os.geteuid()}" if hasattr(os, "geteuid") else ""
        yield Path(tempfile.gettempdir()) / f"vrr_tn{user}"
