"""The cache of compiled code on disk. If it is damaged or cannot be written, that only costs time.

An entry's name must reflect all that the code depends on, the processor included. There is then
no index to maintain, and processes that write one name at once write the same thing.
"""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size


def entry_name(function: str, *dependencies: object) -> str:
    """Name the entry for a function, from all that its code depends on."""
    return f"{function}-{hashlib.sha256(repr(dependencies).encode()).hexdigest()[:16]}.bin"


def read(name: str) -> bytes | None:
    """Return an entry's code, or None if it is missing or fails its checksum."""
    for folder in _folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if digest == _digest(name, code):
                return code
    return None


def write(name: str, code: bytes) -> None:
    """Write an entry in one step, to the first folder that accepts it."""
    for folder in _folders():
        temporary = folder / f"{name}.{os.urandom(6).hex()}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(_digest(name, code) + code)
            os.replace(temporary, folder / name)
        except OSError:
            continue
        finally:
            with suppress(OSError):
                temporary.unlink()
        return


def _digest(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "vrr_tn"
        return
    yield Path(__file__).parents[1] / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "vrr_tn"
