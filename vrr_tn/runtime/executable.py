"""The check that this system lets a process run code that it has compiled."""

from llvmlite import binding

from vrr_tn.errors import InputError


def check_executable_memory() -> None:
    """Refuse a system that forbids it. There, a kernel would crash and numba fails to import."""
    try:
        binding.check_jit_execution()
    except OSError:
        raise InputError(
            "This system forbids executable memory, which the compiled kernels of vrr-tn need. "
            "Ask its administrator to allow that (execmem in SELinux, MemoryDenyWriteExecute=no "
            "in systemd), or use another machine."
        ) from None
