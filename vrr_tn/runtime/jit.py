"""Compile kernels with numba. This module holds every use of its private compiler and cache.

There are two, and each falls back on the public interface if a version of numba lacks it:

- Our cache takes the place of numba's, which raises when a write fails, trusts a damaged file, and
  does not lock its index, so that one processor can be handed the code of another. It also runs
  files that other users can write to, so the fallback is to have no cache.
- The option `_nrt` leaves out reference counting, so that machine code links without numba.
"""

import functools
import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np

from vrr_tn.errors import InputError
from vrr_tn.runtime import cache
from vrr_tn.runtime.executable import check_executable_memory

try:
    import numba
except OSError:
    check_executable_memory()
    raise

log = logging.getLogger("vrr_tn")

_ENABLE = "Unset NUMBA_DISABLE_JIT, or remove disable_jit from .numba_config.yaml."
_DISABLED = f"This run needs compiled kernels, but numba's compiler is turned off. {_ENABLE}"


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Decorate like `numba.njit`, with a cache and without the GIL, so threads run side by side."""

    def decorate(function: Callable[..., Any]) -> Any:
        if _is_disabled():
            return _uncompiled(function)
        dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
        with suppress(ImportError, AttributeError):
            _use_our_cache(dispatcher, function)
        return dispatcher

    return decorate


def _is_disabled() -> bool:
    return bool(vars(numba.config)["DISABLE_JIT"])


def _uncompiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run a kernel as plain Python, which is what NUMBA_DISABLE_JIT asks for."""

    @functools.wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        _warn_once()
        try:
            return function(*arguments, **keywords)
        except NotImplementedError:  # from an intrinsic, which exists only as machine code
            raise InputError(_DISABLED) from None

    return run


@functools.cache
def _warn_once() -> None:
    log.warning("Warning: numba's compiler is turned off, so kernels are very slow. %s", _ENABLE)


def standalone_options() -> dict[str, Any]:
    """Options for code that never calls numba's runtime: it neither raises nor counts references.

    Without `_nrt` the code still runs, but `native.py` cannot keep it, and compiles in every run.
    """
    options: dict[str, Any] = {"error_model": "numpy", "forceinline": True}
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, "_nrt"):
            options["_nrt"] = False
    return options


def compile_standalone(function: Callable[..., int], arguments: int) -> Any:
    """Compile a function of so many integers to a C function that returns one."""
    if _is_disabled():
        raise InputError(_DISABLED)
    signature = numba.int64(*[numba.int64] * arguments)
    return numba.cfunc(signature, **standalone_options())(function)


def _use_our_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Give a dispatcher a cache with one file for each signature and processor."""
    from numba.core.caching import NullCache
    from numba.core.compiler import CompileResult
    from numba.core.serialize import dumps

    rebuild, reduce = CompileResult._rebuild, CompileResult._reduce
    if not isinstance(dispatcher._cache, NullCache):
        raise AttributeError("numba keeps its cache elsewhere")
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    origin = function.__module__, versions, _source_digest(function.__module__.split(".")[1])

    def name(signature: Any, codegen: Any) -> str:
        return cache.entry_name(function.__name__, origin, signature, codegen.magic_tuple())

    class Cache(NullCache):
        """If numba's private calls change their form, the kernel is compiled as if not cached."""

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            with suppress(AttributeError, TypeError):
                target_context.refresh()
                if code := cache.read(name(sig, target_context.codegen())):
                    return rebuild(target_context, *pickle.loads(code))
            return None

        def save_overload(self, sig: Any, cres: Any) -> None:
            with suppress(AttributeError, TypeError):
                if not cres.library.has_dynamic_globals:  # addresses, valid in this process alone
                    cache.write(name(sig, cres.codegen), dumps(reduce(cres)))

    dispatcher._cache = Cache()


@functools.cache
def _source_digest(subpackage: str) -> str:
    """Hash what a kernel is made from: the files of its subpackage, and the options in this one."""
    files = [Path(__file__), *sorted((Path(__file__).parents[1] / subpackage).rglob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
