"""The shapes of tile that the microkernel offers.

A tile is a few rows by a few lanes of sums that stay in registers. A row is an output block, and a
lane is one value of a time.
"""

from vrr_tn.runtime.native import processor

#: Lanes start on multiples of this, and tiles are a multiple of it wide.
GRANULE = 4
#: Lanes that the microkernel handles as one vector: a register of AVX-512, or two of AVX2.
VECTOR = 8
#: The most rows in a tile. With the widest, 6 × 4 vectors leave 8 registers for the operands.
ROWS = 6
#: In bytes.
CACHE_LINE, FLOAT_BYTES = 64, 8

#: The widths that a schedule can choose from: one to four vectors.
WIDTHS = (8, 16, 24, 32)
WIDEST = WIDTHS[-1]
#: Sums that stay in registers: 24 vectors of AVX-512, or else 12 of AVX2 or 24 of NEON.
SUMS = 192 if "+avx512f" in processor()[1] else 48

#: Operand a is one number for all lanes; or has lanes too; or neither operand has lanes.
BROADCAST, ELEMENTWISE, SCALAR = range(3)
