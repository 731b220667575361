"""The kernel that copies an input's blocks into a leaf. `programs/layout.py` calls it."""

from vrr_tn.tensor.kernels import format as fmt
from vrr_tn.tensor.kernels.addresses import floats, ints, singles, uint32s
from vrr_tn.tensor.kernels.tile import FLOAT_BYTES


def copy_blocks(
    target: int,
    target_size: int,
    source: int,
    source_size: int,
    rows: int,
    scales: int,
    row_count: int,
    moves: int,
    move_count: int,
    unit: int,
) -> int:
    """target[n, cell] = scales[n] × source[rows[n], point] for each move (cell, point).

    The source is in double precision, and a number of the target has `unit` bytes.
    """
    row, scale = ints(rows, row_count), floats(scales, row_count)
    move = uint32s(moves, (move_count, 2))
    for n in range(row_count):
        address = target + unit * n * target_size
        to, to_single = floats(address, target_size), singles(address, target_size)
        of = floats(source + FLOAT_BYTES * row[n] * source_size, source_size)
        factor = scale[n]
        for k in range(move_count):
            if unit == FLOAT_BYTES:
                to[move[k, 0]] = factor * of[move[k, 1]]
            else:
                to_single[move[k, 0]] = factor * of[move[k, 1]]
    return fmt.DONE
