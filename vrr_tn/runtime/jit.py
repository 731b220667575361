"""Compile kernels with numba, and cache them where a folder can be written."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, releasing the GIL so that plain Python threads run kernels side by side."""

    def compile_later(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except RuntimeError:  # a read-only install, and no cache folder either
            return numba.njit(nogil=True, error_model="numpy", **options)(function)

    return compile_later
