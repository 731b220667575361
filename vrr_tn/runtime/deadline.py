"""End the process some time after a signal, even if a library never lets go of the GIL.

No Python thread can do that, so this is a few lines of machine code.
"""

import ctypes
import signal
from collections.abc import Callable

import llvmlite
from llvmlite import binding

from vrr_tn.runtime import cache

# Pass signal numbers from one pipe to another, until a zero or one that asks to stop.
_RELAY = """
declare i64 @read(i32, i8*, i64)
declare i64 @write(i32, i8*, i64)
declare i32 @poll(i8*, i64, i32)
declare void @_exit(i32)

define void @relay(i32 %source, i32 %sink, i32 %milliseconds, i32 %status) {{
  %byte = alloca i8
  br label %listen
listen:
  store i8 0, i8* %byte
  call i64 @read(i32 %source, i8* %byte, i64 1)
  call i64 @write(i32 %sink, i8* %byte, i64 1)
  %number = load i8, i8* %byte
  switch i8 %number, label %listen [
    i8 0, label %done
    i8 {signal.SIGINT:d}, label %stop
    i8 {signal.SIGTERM:d}, label %stop
  ]
stop:
  call i32 @poll(i8* null, i64 0, i32 %milliseconds)
  call void @_exit(i32 %status)
  br label %done
done:
  ret void
}}
"""


def relay(source: int, sink: int, seconds: float, status: int) -> Callable[[], None]:
    """The work of a thread, on POSIX. It exits with `status`, `seconds` after Ctrl-C or SIGTERM."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, assembly = binding.get_process_triple(), _RELAY.format(signal=signal)
    machine = binding.Target.from_triple(triple).create_target_machine(opt=0, jit=True)
    name = cache.entry_name("relay", triple, llvmlite.__version__, assembly)
    if (code := cache.read(name)) is None:  # compiling is quick, but loads 12 MB more of LLVM
        code = bytes(machine.emit_object(binding.parse_assembly(assembly)))
        cache.write(name, code)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    call = ctypes.CFUNCTYPE(None, *[ctypes.c_int] * 4)(engine.get_function_address("relay"))

    def work() -> None:
        signal.pthread_sigmask(
            signal.SIG_BLOCK, signal.valid_signals()
        )  # they would cut waits short
        with engine:
            call(source, sink, round(1000 * seconds), status)

    return work
