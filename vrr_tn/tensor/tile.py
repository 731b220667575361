"""The shapes of register tile that the microkernel offers, and what they cost."""

from vrr_tn.runtime.native import processor

#: Lanes start on multiples of this, and tiles are a multiple of it wide.
GRANULE = 4
#: Lanes that the microkernel handles as one vector: a register of AVX-512, or two of AVX2.
VECTOR = 8
ROWS = 6
CACHE_LINE = 64  # bytes

WIDTHS = (8, 16, 24, 32)
WIDEST = WIDTHS[-1]
#: Sums that stay in registers: 24 vectors of AVX-512, or else 12 of AVX2 or 24 of NEON.
SUMS = 192 if "+avx512f" in processor()[1] else 48

#: Operand a is one number for all lanes; or has lanes too; or neither operand has lanes.
BROADCAST, ELEMENTWISE, SCALAR = range(3)
