"""The kernel that copies an input's blocks into a leaf. `programs/layout.py` calls it."""

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.kernels import format as fmt
from vrr_tn.tensor.kernels.addresses import floats, inlined, ints, singles, uint32s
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

    A number of either has `unit` bytes.
    """
    row, scale = ints(rows, row_count), floats(scales, row_count)
    move = uint32s(moves, (move_count, 2))
    for n in range(row_count):
        to, of = target + unit * n * target_size, source + unit * row[n] * source_size
        if unit == FLOAT_BYTES:
            _copy(floats(to, target_size), floats(of, source_size), scale[n], move)
        else:
            _copy(singles(to, target_size), singles(of, source_size), scale[n], move)
    return fmt.DONE


@inlined
def _copy(to: Floats, of: Floats, factor: float, move: Ints) -> None:
    for k in range(len(move)):
        to[move[k, 0]] = factor * of[move[k, 1]]
