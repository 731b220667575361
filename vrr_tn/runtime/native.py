"""Kernels as machine code that loads without numba.

Importing and initialising numba takes longer than a short run does. So numba only writes a
kernel's LLVM code, once. The machine code is kept in a file, and later runs link that directly.
"""

import ctypes
import functools
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from vrr_tn.runtime import cache
from vrr_tn.runtime.executable import check_executable_memory
from vrr_tn.runtime.interrupts import run_in_thread

_PACKAGE = Path(__file__).parents[1]
#: The name under which a kernel is linked, whatever numba called it.
_ENTRY = "vrr_tn_entry"
#: All that cached code may call. Anything else belongs to numba, which a later run has not loaded.
_ALWAYS_LINKED = ("llvm.", "memset", "memcpy", "memmove")

_lock = threading.Lock()
#: The objects that own linked code, which must outlive every call to it.
_owners: list[Any] = []


class Native:
    """A kernel that is linked on first use: `function` of `module`. A call releases the GIL.

    It takes `arguments` integers and returns one. `module` is imported only if there is no code in
    the cache. `sources` are the other modules of its folder that the code depends on.
    """

    def __init__(self, module: str, function: str, arguments: int, sources: tuple[str, ...] = ()):
        self._module, self._function, self._arguments = module, function, arguments
        self._sources = (module.rpartition(".")[2], *sources)
        self._call: Callable[..., int] | None = None

    def __call__(self, *arguments: int) -> int:
        return (self._call or self.link())(*arguments)

    def link(self) -> Callable[..., int]:
        """Load the machine code, and compile it first if the cache lacks it."""
        with _lock:
            if self._call is None:
                signature = ctypes.CFUNCTYPE(*[ctypes.c_int64] * (1 + self._arguments))
                self._call = signature(run_in_thread(self._address))  # LLVM swallows Ctrl-C
            return self._call

    def _address(self) -> int:
        check_executable_memory()
        name = self._entry_name()
        code = cache.read(name)
        if code is None:
            compiled = self._compile()
            code = _machine_code(compiled.inspect_llvm(), compiled.native_name)
            if code is None:
                _owners.append(compiled)
                return int(compiled.address)
            cache.write(name, code)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _owners.append(engine)
        return int(engine.get_function_address(_ENTRY))

    def _compile(self) -> Any:
        from vrr_tn.runtime.jit import compile_standalone

        function = getattr(import_module(self._module), self._function)
        return compile_standalone(function, self._arguments)

    def _entry_name(self) -> str:
        folder = _PACKAGE.joinpath(*self._module.split(".")[1:-1])
        files = [Path(__file__), Path(__file__).with_name("jit.py")]
        files += [folder / f"{name}.py" for name in self._sources]
        machine = binding.get_process_triple(), processor()
        sources = [file.read_bytes() for file in files]
        return cache.entry_name(self._function, machine, llvmlite.__version__, sources)


@functools.cache
def processor() -> tuple[str, str]:
    """The name and the features of the processor to compile for. numba's variables override it."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and name is None:
        with suppress(RuntimeError):  # LLVM cannot tell on every system
            features = binding.get_host_cpu_features().flatten()
    return name or binding.get_host_cpu_name(), features or ""


def _machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    # The models of addressing that LLVM's JIT linker takes on each family of processors.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _machine_code(assembly: str, entry: str) -> bytes | None:
    """Compile LLVM code to an object file. Return None if it calls numba's runtime."""
    module = binding.parse_assembly(assembly)
    outside = [s.name for s in (*module.functions, *module.global_variables) if s.is_declaration]
    if not all(name.startswith(_ALWAYS_LINKED) for name in outside):
        return None
    module.get_function(entry).name = _ENTRY
    return bytes(_machine().emit_object(module))
