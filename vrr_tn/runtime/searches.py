"""The outcomes of slow searches, kept on disk beside the compiled kernels.

A search is deterministic, so the cache changes no result. Its entries are plain JSON.
"""

import functools
import hashlib
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from vrr_tn.runtime import cache

#: The packages whose code decides what a search finds.
_DECIDING = ("compiler", "tensor", "symmetry")


def remembered(kind: str, inputs: Iterable[object], search: Callable[[], Any]) -> Any:
    """What `search` returns, after a trip through JSON. An input is an array, or has a repr."""
    digest = hashlib.sha256(_code_digest())
    for own in inputs:
        digest.update(own.tobytes() if isinstance(own, np.ndarray) else repr(own).encode())
    name = cache.entry_name(kind, digest.hexdigest())
    if (text := cache.read(name)) is None:
        text = json.dumps(search()).encode()
        cache.write(name, text)
    return json.loads(text)


@functools.cache
def _code_digest() -> bytes:
    folders = (Path(__file__).parents[1] / name for name in _DECIDING)
    files = sorted(file for folder in folders for file in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
