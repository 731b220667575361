"""Compile kernels with numba, and cache them where a folder can be written."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, releasing the GIL so that plain Python threads run kernels side by side."""

    def compile_later(function: Callable[..., Any]) -> Any:
        # numba notices changes to a kernel's own file, but not to what it takes from others.
        function.__qualname__ += _fingerprint(function.__module__.split(".")[1])
        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except RuntimeError:  # a read-only install, and no cache folder either
            return numba.njit(nogil=True, error_model="numpy", **options)(function)

    return compile_later


@cache
def _fingerprint(subpackage: str) -> str:
    files = sorted((Path(__file__).parents[1] / subpackage).rglob("*.py"))
    return f"_{zlib.crc32(b''.join(file.read_bytes() for file in files)):08x}"
