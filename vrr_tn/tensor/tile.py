"""The shapes of register tile that the microkernel offers, and what they cost."""

from vrr_tn.runtime.native import processor

#: Lanes start on multiples of this, and tiles are a multiple of it wide.
GRANULE = 4
ROWS = 6
CACHE_LINE = 64  # bytes


#: The widest tile that the kernel can do, and the widest whose sums fit this processor's registers.
WIDEST = 24
WIDTHS = (8, 16, 24) if "+avx512f" in processor()[1] else (8,)

#: Operand a is one number for all lanes; or has lanes too; or neither operand has lanes.
BROADCAST, ELEMENTWISE, SCALAR = range(3)


def cycles(mode: int, rows: float, width: float) -> float:
    """Processor cycles for one pass of the innermost loop: arithmetic, loads or latency."""
    vectors = max(1.0, width / 8)
    loads = 1.5 * vectors + rows * (1.5 * vectors if mode == ELEMENTWISE else 1)
    return max(rows * vectors, 0.75 * loads, 4.0)
