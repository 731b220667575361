"""The kernel that evaluates a tree at some frequencies, from the transforms of its leaves.

Each step is a sum of products of complex blocks. A block is LANES real parts, then LANES imaginary
ones. All blocks lie in one array, the *arena*.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from vrr_tn.arrays import Floats, Ints
from vrr_tn.runtime.jit import kernel
from vrr_tn.tensor.kernels.emitter import I64, Emitter
from vrr_tn.tensor.kernels.format import SLOT_BYTES
from vrr_tn.tensor.kernels.tile import FLOAT_BYTES
from vrr_tn.tensor.spectral.schedule import LANES

#: The flags of an operation: whether it adds to its output, whether a is one real number, and
#: whether the products are subtracted.
ADDS, REAL, NEGATIVE = 1, 2, 4

#: A pair is the positions of a and of b.
_PAIR_BYTES = 2 * SLOT_BYTES
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@intrinsic
def _sum_products(typing: Any, arguments: Any) -> Any:
    """out (+)= Σ a × b. Takes the addresses of the arena, of out and of the pairs (int32 positions
    of a and b in the arena), then their number and the flags."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arena, out, pairs, count, flags = cgutils.unpack_tuple(builder, values[0])
        emit = Emitter(builder)
        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(2)]

        def parts(address: Any) -> list[Any]:
            return [emit.load(address, FLOAT_BYTES * LANES * n, _VECTOR) for n in range(2)]

        def flag(bit: int) -> Any:
            return builder.icmp_signed("!=", builder.and_(flags, I64(bit)), I64(0))

        with builder.if_then(flag(ADDS)):
            for part, total in zip(parts(out), sums, strict=True):
                builder.store(part, total)

        def negate() -> None:
            with builder.if_then(flag(NEGATIVE)):
                for total in sums:
                    builder.store(builder.fneg(builder.load(total)), total)

        negate()
        with builder.if_else(flag(REAL)) as branches:
            for branch, real in zip(branches, (True, False), strict=True):
                with branch, cgutils.for_range(builder, count) as pair:
                    row = emit.offset(pairs, pair.index, I64(_PAIR_BYTES))
                    a, b = (emit.block(arena, row, n, I64(FLOAT_BYTES)) for n in range(2))
                    re, im = parts(b)
                    first = emit.spread(a, _VECTOR) if real else parts(a)[0]
                    emit.add_product(sums[0], first, re)
                    emit.add_product(sums[1], first, im)
                    if not real:
                        emit.add_product(sums[0], builder.fneg(parts(a)[1]), im)
                        emit.add_product(sums[1], parts(a)[1], re)
        negate()
        for n, total in enumerate(sums):
            builder.store(
                builder.load(total),
                emit.pointer(out, FLOAT_BYTES * LANES * n, _VECTOR),
                align=FLOAT_BYTES,
            )
        return context.get_dummy_value()

    return types.none(types.UniTuple(types.int64, len(arguments))), generate


@kernel()
def run_point(
    spectra: np.ndarray,
    leaves: Ints,
    flows: Ints,
    operations: Ints,
    pairs: Ints,
    arena: Floats,
    frequencies: Ints,
    period: int,
) -> None:
    """Add to the root's blocks the tree's value for every frequency of the last loop.

    A leaf is (start in `spectra`, blocks, start in the arena), and its transform is laid out as
    [axis, axis, block]. An operation is (position of the output, number of pairs, flags).
    """
    base, first_pair = np.int64(arena.ctypes.data), np.int64(pairs.ctypes.data)
    rows = np.zeros(LANES, np.uint64)
    for start in range(0, period, LANES):
        width = min(LANES, period - start)
        for n in range(len(leaves)):
            for lane in range(width):
                frequencies[-1] = start + lane
                row = 0
                for flow in flows[n]:
                    frequency = 0
                    for k in range(len(flow)):
                        frequency += flow[k] * frequencies[k]
                    row = row * period + frequency % period
                rows[lane] = leaves[n, 0] + row * leaves[n, 1]
            blocks = arena[leaves[n, 2] : leaves[n, 2] + 2 * LANES * leaves[n, 1]]
            if width < LANES:
                blocks[:] = 0
            for block in range(leaves[n, 1]):
                for lane in range(width):
                    value = spectra[rows[lane] + np.uint64(block)]
                    blocks[np.uint64(2 * LANES * block + lane)] = value.real
                    blocks[np.uint64(2 * LANES * block + LANES + lane)] = value.imag
        pair = first_pair
        for op in range(len(operations)):
            out, count = np.int64(operations[op, 0]), np.int64(operations[op, 1])
            arguments = (base, base + FLOAT_BYTES * out, pair, count, np.int64(operations[op, 2]))
            _sum_products(arguments)  # type: ignore[call-arg]  # numba supplies the first argument
            pair += _PAIR_BYTES * count
