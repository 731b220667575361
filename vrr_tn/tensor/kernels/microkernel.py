"""The innermost loop: a small matrix product that stays in vector registers.

    out[row][lane] (+)= Σ_entries Σ_runs Σ_k  a[entry, row][k] × b[entry][k][lane]

Rows are blocks, and lanes are neighbouring values of one time. A library's matrix product would
need every stationary tensor expanded, every intermediate transposed, and the zeros of causality
multiplied; here operands are reached through tables of offsets. It is written in LLVM's portable
vector instructions, because the compiler does not find register tiles by itself.
"""

import itertools
import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from vrr_tn.tensor.kernels import format as fmt
from vrr_tn.tensor.kernels.emitter import F64, I32, I64, Emitter
from vrr_tn.tensor.kernels.tile import (
    BROADCAST,
    ELEMENTWISE,
    FLOAT_BYTES,
    GRANULE,
    ROWS,
    SCALAR,
    SUMS,
    VECTOR,
    WIDEST,
)

#: The lengths of the four arguments of `multiply_tiles`.
_SHAPE, _TABLES, _OPERANDS, _SIZES = 4, 5, 3, 5
_WIDTHS = range(GRANULE, WIDEST + 1, GRANULE)
#: Each (mode, rows, width) gets machine code of its own.
_SHAPES = (
    [(BROADCAST, rows, width) for rows in range(1, ROWS + 1) for width in _WIDTHS]
    + [(ELEMENTWISE, 1, width) for width in _WIDTHS]
    + [(SCALAR, rows, 1) for rows in range(1, ROWS + 1)]
)


@intrinsic
def multiply_tiles(
    typing: Any, shape: Any, tables: Any, operands: Any, sizes: Any, number: Any
) -> Any:
    """The same tile of some groups. Arguments are tuples of int64, and sizes are in bytes.

    shape     mode, rows, width, whether to add to the output
    tables    the groups and their number; all entries; the tile's runs and their number
    operands  a, b, out
    sizes     of a block of a, b and out; then of a step of k in a and in b
    number    any number of the precision to compute in
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *tuples, example = arguments
        mode, rows, width, *rest = (x for a in tuples for x in cgutils.unpack_tuple(builder, a))
        case = builder.add(builder.mul(mode, I64(ROWS)), rows)
        case = builder.add(builder.mul(case, I64(WIDEST + 1)), width)
        done = builder.append_basic_block()
        switch = builder.switch(case, done)
        for shape in _SHAPES:
            block = builder.append_basic_block()
            switch.add_case(I64((shape[0] * ROWS + shape[1]) * (WIDEST + 1) + shape[2]), block)
            builder.position_at_end(block)
            builder.call(_function(builder.module, example.type, *shape), rest)
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.none(
        *(types.UniTuple(types.int64, n) for n in (_SHAPE, _TABLES, _OPERANDS, _SIZES)), number
    ), generate


def _function(module: Any, number: Any, mode: int, rows: int, width: int) -> Any:
    """Loops here are short: unrolling them costs both run time and seconds of compilation."""
    kind = ir.FunctionType(ir.VoidType(), [I64] * (1 + _TABLES + _OPERANDS + _SIZES))
    function = ir.Function(module, kind, module.get_unique_name(f"tile_{mode}_{rows}_{width}"))
    function.linkage = "internal"
    function.attributes.add("noinline")
    function.attributes.add("optsize")
    builder = ir.IRBuilder(function.append_basic_block())
    add, *rest = function.args
    tables, operands, sizes = rest[:_TABLES], rest[_TABLES:-_SIZES], rest[-_SIZES:]
    with Emitter(builder).repeat(tables[1]) as turn:
        group = builder.add(tables[0], builder.mul(turn, I64(fmt.SLOT_BYTES * fmt.GROUP_COLUMNS)))
        for part in _parts(rows, width, SUMS * FLOAT_BYTES // _bytes(number)):
            _Tile(builder, number, mode, *part).emit(add, group, tables[2:], operands, sizes)
    builder.ret_void()
    return function


def _bytes(number: Any) -> int:
    return FLOAT_BYTES if number == F64 else FLOAT_BYTES // 2


def _parts(rows: int, width: int, most: int) -> list[tuple[range, range]]:
    """The rows and lanes of a tile, cut into as few parts as have at `most` so many sums."""

    def cut(length: int, parts: int, unit: int) -> list[range]:
        ends = [min(length, unit * math.ceil(n * length / unit / parts)) for n in range(parts + 1)]
        return [range(*pair) for pair in itertools.pairwise(ends)]

    options = (
        list(itertools.product(cut(rows, down, 1), cut(width, across, GRANULE)))
        for down in range(1, rows + 1)
        for across in range(1, -(-width // GRANULE) + 1)
    )
    return min((parts for parts in options if len(parts[0][0]) * len(parts[0][1]) <= most), key=len)


class _Tile(Emitter):
    """Writes the code for some rows and lanes of one group."""

    def __init__(self, builder: Any, number: Any, mode: int, rows: range, lanes: range) -> None:
        super().__init__(builder)
        self.mode, self.rows = mode, rows
        size = _bytes(number)
        vector = VECTOR * FLOAT_BYTES // size
        self.pieces = [
            (size * lane, ir.VectorType(number, min(vector, lanes.stop - lane)))
            for lane in lanes[::vector]
        ]
        self.sums = [[cgutils.alloca_once(builder, kind) for _, kind in self.pieces] for _ in rows]

    def emit(self, add: Any, group: Any, tables: Any, operands: Any, sizes: Any) -> None:
        builder = self.builder
        entries, runs, run_count = tables
        for sums in self.sums:
            for (_, kind), total in zip(self.pieces, sums, strict=True):
                builder.store(kind(None), total)
        own = self.block(entries, group, fmt.FIRST_ENTRY, I64(fmt.SLOT_BYTES * fmt.ENTRY_COLUMNS))
        count = self.block(I64(0), group, fmt.ENTRY_COUNT, I64(1))
        with builder.if_then(builder.icmp_signed(">", run_count, I64(0)), likely=True):
            self.sum_entries((own, count, runs, run_count), operands, sizes)
        targets = [self.block(operands[2], group, fmt.OUTPUTS + row, sizes[2]) for row in self.rows]
        with builder.if_else(builder.icmp_signed("!=", add, I64(0))) as branches:
            for branch, adding in zip(branches, (True, False), strict=True):
                with branch:
                    self.store(targets, adding)

    def sum_entries(self, tables: Any, operands: Any, sizes: Any) -> None:
        entries, entry_count, runs, run_count = tables
        a_size, b_size, _, a_step, b_step = sizes
        builder = self.builder
        sign = cgutils.alloca_once_value(builder, I32(0))
        with self.repeat(entry_count) as entry:
            row = self.offset(entries, entry, I64(fmt.SLOT_BYTES * fmt.ENTRY_COLUMNS))
            slot = self.load(row, 0, I32)
            negative = builder.ashr(slot, I32(I32.width - 1))  # all bits are set, or none
            self.set_sign(sign, negative)
            b_block = self.offset(
                operands[1], builder.zext(builder.xor(slot, negative), I64), b_size
            )
            a_blocks = [self.block(operands[0], row, 1 + r, a_size) for r in self.rows]
            with self.repeat(run_count) as run:
                row = self.offset(runs, run, I64(fmt.INT_BYTES * fmt.RUN_COLUMNS))
                a_run, b_run, length = (
                    self.load(row, fmt.INT_BYTES * n, I64)
                    for n in (fmt.A_OFFSET, fmt.B_OFFSET, fmt.LENGTH)
                )
                with self.repeat(length) as k:
                    a_now = self.offset(a_run, k, a_step)
                    b_now = self.builder.add(b_block, self.offset(b_run, k, b_step))
                    self.accumulate([self.builder.add(block, a_now) for block in a_blocks], b_now)
        self.set_sign(sign, I32(0))

    def set_sign(self, held: Any, wanted: Any) -> None:
        """Entries that are subtracted are added to the negated sums."""
        builder = self.builder
        with builder.if_then(builder.icmp_signed("!=", builder.load(held), wanted), likely=False):
            builder.store(wanted, held)
            for total in itertools.chain(*self.sums):
                builder.store(builder.fneg(builder.load(total)), total)

    def accumulate(self, a_rows: list[Any], b: Any) -> None:
        columns = [self.load(b, *piece) for piece in self.pieces]
        for a, sums in zip(a_rows, self.sums, strict=True):
            for piece, column, total in zip(self.pieces, columns, sums, strict=True):
                kind = piece[1]
                value = self.load(a, *piece) if self.mode == ELEMENTWISE else self.spread(a, kind)
                self.add_product(total, value, column)

    def store(self, targets: list[Any], adding: bool) -> None:
        for target, sums in zip(targets, self.sums, strict=True):
            for piece, total in zip(self.pieces, sums, strict=True):
                value = self.builder.load(total)
                if adding:
                    value = self.builder.fadd(value, self.load(target, *piece))
                self.builder.store(value, self.pointer(target, *piece), align=fmt.SLOT_BYTES)
