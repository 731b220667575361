"""Write LLVM's vector instructions, for the microkernel and for frequency space."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from vrr_tn.tensor.kernels import format as fmt

I32, I64, F64 = ir.IntType(32), ir.IntType(64), ir.DoubleType()


class Emitter:
    """Vector instructions on addresses that are plain integers."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    @contextmanager
    def repeat(self, count: Any) -> Iterator[Any]:
        """A loop that runs at least once, and so needs no test before its first turn."""
        builder, before = self.builder, self.builder.block
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index = builder.phi(I64)
        index.add_incoming(I64(0), before)
        yield index
        following = builder.add(index, I64(1), flags=["nsw", "nuw"])
        index.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("!=", following, count), body, after)
        builder.position_at_end(after)

    def add_product(self, total: Any, a: Any, b: Any) -> None:
        """total += a × b, in one rounding where the processor can."""
        kind = ir.FunctionType(a.type, [a.type] * 3)
        name = f"llvm.fmuladd.v{a.type.count}{a.type.element.intrinsic_name}"
        fused = cgutils.get_or_insert_function(self.builder.module, kind, name)
        self.builder.store(self.builder.call(fused, [a, b, self.builder.load(total)]), total)

    def spread(self, address: Any, kind: Any) -> Any:
        """A vector with the number at an address in every lane."""
        first = self.builder.insert_element(kind(None), self.load(address, 0, kind.element), I32(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(I32, kind.count)(None))

    def block(self, base: Any, slots: Any, n: int, size: Any) -> Any:
        """The address base + slots[n] × size."""
        return self.offset(
            base, self.builder.sext(self.load(slots, fmt.SLOT_BYTES * n, I32), I64), size
        )

    def offset(self, base: Any, index: Any, stride: Any) -> Any:
        return self.builder.add(base, self.builder.mul(index, stride))

    def pointer(self, address: Any, shift: int, kind: Any) -> Any:
        return self.builder.inttoptr(self.builder.add(address, I64(shift)), kind.as_pointer())

    def load(self, address: Any, shift: int, kind: Any) -> Any:
        return self.builder.load(self.pointer(address, shift, kind), align=fmt.SLOT_BYTES)
