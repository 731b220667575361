"""Compile kernels with numba, and keep them in our own cache.

numba's cache raises when a write fails, trusts a damaged file, and numbers its files in an index
that it does not lock, so that one processor can be handed the code of another.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache as remember
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from vrr_tn.runtime import cache


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, releasing the GIL so that plain Python threads run kernels side by side."""

    def compile_later(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
        dispatcher._cache = _Cache(function)
        return dispatcher

    return compile_later


class _Cache(NullCache):
    """One file for each signature and processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._sources = _sources(function.__module__.split(".")[1])

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        code = cache.read(self._name(sig, target_context.codegen()))
        return code and CompileResult._rebuild(target_context, *pickle.loads(code))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses, which hold for this process alone
            cache.write(self._name(sig, cres.codegen), serialize.dumps(cres._reduce()))

    def _name(self, signature: Any, codegen: Any) -> str:
        function, processor = self._function, codegen.magic_tuple()
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        return cache.entry_name(
            function.__name__, function.__module__, signature, processor, versions, self._sources
        )


@remember
def _sources(subpackage: str) -> str:
    """A kernel takes code from the other files of its subpackage, and its options from this one."""
    files = [Path(__file__), *sorted((Path(__file__).parents[1] / subpackage).rglob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
