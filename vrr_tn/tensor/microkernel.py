"""The innermost loop: a small matrix product that stays in vector registers.

    out[row][lane] (+)= Σ_entries Σ_runs Σ_k  a[entry, row][k] × b[entry][k][lane]

Rows are blocks, and lanes are neighbouring values of one time. A library's matrix product would
need every stationary tensor expanded, every intermediate transposed, and the zeros of causality
multiplied; here operands are reached through tables of offsets. It is written in LLVM's portable
vector instructions, because the compiler does not find register tiles by itself.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from vrr_tn.tensor.tables import ENTRY_COLUMNS, ENTRY_COUNT, FIRST_ENTRY, GROUP_COLUMNS, OUTPUTS
from vrr_tn.tensor.tile import BROADCAST, ELEMENTWISE, GRANULE, ROWS, SCALAR, SUMS, VECTOR, WIDEST

_I32, _I64, _F64 = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_WIDTHS = range(GRANULE, WIDEST + 1, GRANULE)
_SHAPES = (
    [(BROADCAST, rows, width) for rows in range(1, ROWS + 1) for width in _WIDTHS]
    + [(ELEMENTWISE, 1, width) for width in _WIDTHS]
    + [(SCALAR, rows, 1) for rows in range(1, ROWS + 1)]
)


@intrinsic
def multiply_tiles(typing: Any, shape: Any, tables: Any, operands: Any, sizes: Any) -> Any:
    """The same tile of some groups. Arguments are tuples of int64, and sizes are in bytes.

    shape     mode, rows, width, whether to add to the output
    tables    the groups and their number; all entries (`tables` has the columns of both); the
              tile's runs (int64 × 3: offsets into a and b, length) and their number
    operands  a, b, out
    sizes     of a block of a, b and out; then of a step of k in a and in b
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mode, rows, width, *rest = (x for a in arguments for x in cgutils.unpack_tuple(builder, a))
        case = builder.add(builder.mul(mode, _I64(ROWS)), rows)
        case = builder.add(builder.mul(case, _I64(WIDEST + 1)), width)
        done = builder.append_basic_block()
        switch = builder.switch(case, done)
        for shape in _SHAPES:
            block = builder.append_basic_block()
            switch.add_case(_I64((shape[0] * ROWS + shape[1]) * (WIDEST + 1) + shape[2]), block)
            builder.position_at_end(block)
            builder.call(_function(builder.module, *shape), rest)
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.none(*(types.UniTuple(types.int64, n) for n in (4, 5, 3, 5))), generate


def _function(module: Any, mode: int, rows: int, width: int) -> Any:
    """Loops here are short: unrolling them costs both run time and seconds of compilation."""
    kind = ir.FunctionType(ir.VoidType(), [_I64] * 14)
    function = ir.Function(module, kind, module.get_unique_name(f"tile_{mode}_{rows}_{width}"))
    function.linkage = "internal"
    function.attributes.add("noinline")
    function.attributes.add("optsize")
    builder = ir.IRBuilder(function.append_basic_block())
    add, *rest = function.args
    tables, operands, sizes = rest[:5], rest[5:8], rest[8:]
    with Emitter(builder).repeat(tables[1]) as number:
        group = builder.add(tables[0], builder.mul(number, _I64(4 * GROUP_COLUMNS)))
        for part in _parts(rows, width):
            _Tile(builder, mode, *part).emit(add, group, tables[2:], operands, sizes)
    builder.ret_void()
    return function


def _parts(rows: int, width: int) -> list[tuple[range, range]]:
    """The rows and lanes of a tile, cut into as few parts as fit in the registers."""

    def cut(length: int, parts: int, unit: int) -> list[range]:
        ends = [min(length, unit * math.ceil(n * length / unit / parts)) for n in range(parts + 1)]
        return [range(*pair) for pair in itertools.pairwise(ends)]

    options = (
        list(itertools.product(cut(rows, down, 1), cut(width, across, GRANULE)))
        for down in range(1, rows + 1)
        for across in range(1, -(-width // GRANULE) + 1)
    )
    return min((parts for parts in options if len(parts[0][0]) * len(parts[0][1]) <= SUMS), key=len)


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
        index = builder.phi(_I64)
        index.add_incoming(_I64(0), before)
        yield index
        following = builder.add(index, _I64(1), flags=["nsw", "nuw"])
        index.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("!=", following, count), body, after)
        builder.position_at_end(after)

    def add_product(self, total: Any, a: Any, b: Any) -> None:
        kind = ir.FunctionType(a.type, [a.type] * 3)
        name = f"llvm.fmuladd.v{a.type.count}f64"
        fused = cgutils.get_or_insert_function(self.builder.module, kind, name)
        self.builder.store(self.builder.call(fused, [a, b, self.builder.load(total)]), total)

    def spread(self, address: Any, kind: Any) -> Any:
        first = self.builder.insert_element(kind(None), self.load(address, 0, _F64), _I32(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(_I32, kind.count)(None))

    def block(self, base: Any, slots: Any, n: int, size: Any) -> Any:
        return self.offset(base, self.builder.sext(self.load(slots, 4 * n, _I32), _I64), size)

    def offset(self, base: Any, index: Any, stride: Any) -> Any:
        return self.builder.add(base, self.builder.mul(index, stride))

    def pointer(self, address: Any, shift: int, kind: Any) -> Any:
        return self.builder.inttoptr(self.builder.add(address, _I64(shift)), kind.as_pointer())

    def load(self, address: Any, shift: int, kind: Any) -> Any:
        return self.builder.load(self.pointer(address, shift, kind), align=4)


class _Tile(Emitter):
    def __init__(self, builder: Any, mode: int, rows: range, lanes: range) -> None:
        super().__init__(builder)
        self.mode, self.rows = mode, rows
        self.pieces = [
            (8 * lane, ir.VectorType(_F64, min(VECTOR, lanes.stop - lane)))
            for lane in lanes[::VECTOR]
        ]
        self.sums = [[cgutils.alloca_once(builder, kind) for _, kind in self.pieces] for _ in rows]

    def emit(self, add: Any, group: Any, tables: Any, operands: Any, sizes: Any) -> None:
        builder = self.builder
        entries, runs, run_count = tables
        for sums in self.sums:
            for (_, kind), total in zip(self.pieces, sums, strict=True):
                builder.store(kind(None), total)
        own = self.block(entries, group, FIRST_ENTRY, _I64(4 * ENTRY_COLUMNS))
        count = self.block(_I64(0), group, ENTRY_COUNT, _I64(1))
        with builder.if_then(builder.icmp_signed(">", run_count, _I64(0)), likely=True):
            self.sum_entries((own, count, runs, run_count), operands, sizes)
        targets = [self.block(operands[2], group, OUTPUTS + row, sizes[2]) for row in self.rows]
        with builder.if_else(builder.icmp_signed("!=", add, _I64(0))) as branches:
            for branch, adding in zip(branches, (True, False), strict=True):
                with branch:
                    self.store(targets, adding)

    def sum_entries(self, tables: Any, operands: Any, sizes: Any) -> None:
        entries, entry_count, runs, run_count = tables
        a_size, b_size, _, a_step, b_step = sizes
        with self.repeat(entry_count) as entry:
            row = self.offset(entries, entry, _I64(4 * ENTRY_COLUMNS))
            b_block = self.block(operands[1], row, 0, b_size)
            a_blocks = [self.block(operands[0], row, 1 + r, a_size) for r in self.rows]
            with self.repeat(run_count) as run:
                row = self.offset(runs, run, _I64(24))
                a_run, b_run, length = (self.load(row, 8 * n, _I64) for n in range(3))
                with self.repeat(length) as k:
                    a_now = self.offset(a_run, k, a_step)
                    b_now = self.builder.add(b_block, self.offset(b_run, k, b_step))
                    self.accumulate([self.builder.add(block, a_now) for block in a_blocks], b_now)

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
                self.builder.store(value, self.pointer(target, *piece), align=8)
