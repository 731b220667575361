"""Arrays and flags at raw addresses, for use inside numba's kernels."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from vrr_tn.runtime.jit import standalone_options
from vrr_tn.tensor.kernels import format as fmt

_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
#: Marks a function that is part of a kernel, and that Python never calls.
inlined: Any = numba.njit(**standalone_options(), **_NO_WRAPPERS)

_BYTE = 8  # bits
#: The bits of x86's control word that flush subnormal results and operands.
_FLUSH_BITS = 0x8040


def _view(element: Any) -> Any:
    """(address, shape) → an array there. Unlike `numba.carray`, it needs no reference counts."""

    @intrinsic
    def view(typing: Any, address: Any, shape: Any) -> Any:
        rank = len(shape) if isinstance(shape, types.BaseTuple) else 0
        kind = types.Array(element, rank or 1, "C")

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            lengths = cgutils.unpack_tuple(builder, arguments[1]) if rank else [arguments[1]]
            strides = [arguments[0].type(element.bitwidth // _BYTE)]
            for length in lengths[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            array = context.make_array(kind)(context, builder)
            data = builder.inttoptr(arguments[0], array.data.type)
            layout = {"shape": lengths, "strides": strides, "itemsize": strides[-1]}
            context.populate_array(array, data=data, meminfo=None, **layout)
            return array._getvalue()

        return kind(
            types.int64, types.UniTuple(types.int64, rank) if rank else types.int64
        ), generate

    return view


@intrinsic
def _flag_is_set(typing: Any, address: Any) -> Any:
    """Reads memory that another thread writes, so the compiler must not keep an old value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], arguments[0].type.as_pointer())
        return builder.load_atomic(pointer, "monotonic", fmt.INT_BYTES)

    return types.int64(types.int64), generate


@intrinsic
def _set_flushing(typing: Any, control: Any) -> Any:
    """On x86, flush subnormal numbers to 0, or else restore a `control` word that this returned."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not builder.module.triple.startswith("x86_64"):
            return arguments[0]
        word = cgutils.alloca_once(builder, cgutils.int32_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        read, write = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{verb}mxcsr")
            for verb in ("st", "ld")
        )
        address, given = (
            builder.bitcast(word, cgutils.voidptr_t),
            builder.trunc(arguments[0], cgutils.int32_t),
        )
        builder.call(read, [address])
        before = builder.load(word)
        flushing = builder.or_(before, given.type(_FLUSH_BITS))
        builder.store(
            builder.select(builder.icmp_signed("<", given, given.type(0)), flushing, given), word
        )
        builder.call(write, [address])
        return builder.zext(before, arguments[0].type)

    return types.int64(types.int64), generate


# numba supplies the first argument of an intrinsic, which mypy cannot know.
ints, uint32s, floats, singles = map(
    _view, (types.int64, types.uint32, types.float64, types.float32)
)
set_flushing: Any = _set_flushing
is_set: Any = _flag_is_set
