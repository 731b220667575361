"""Takes an input as its grid stores it, and copies it into the layout that a step reads."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.runtime.native import Native
from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.kernels.tile import FLOAT_BYTES
from vrr_tn.tensor.network import Leaf
from vrr_tn.tensor.programs.layout import Layout
from vrr_tn.tensor.region import Region

_copy_blocks = Native(
    "vrr_tn.tensor.kernels.copying", "copy_blocks", 9, ("addresses", "format", "tile")
)


@dataclass(frozen=True, eq=False)
class Load:
    """For each block n that a leaf uses: leaf[n, cell] = scale[n] × input[rows[n], point]."""

    source: Hashable
    rows: Ints = field(repr=False)
    scale: Floats = field(repr=False)
    size: int  # the cells in a block
    moves: Ints = field(repr=False)  # rows (cell, point), layer by layer
    first_move: list[int] = field(repr=False)  # of each layer

    @classmethod
    def of(
        cls, leaf: Leaf, used: Ints, scale: Floats, layout: Layout, region: Region, grid: Grid
    ) -> "Load":
        cells = np.indices(layout.shape).reshape(len(layout.shape), -1) + np.c_[list(layout.low)]
        at = {**dict(zip(layout.times, cells, strict=True)), layout.reference: 0 * cells[0]}
        inside = np.ones(layout.size, bool)
        for a in at:
            for b in at:
                inside &= at[a] - at[b] <= region.span(a, b)[1] * grid.steps
        first = grid.earliest * grid.steps
        points = grid.position(*((at[a] - at[b] - first)[inside] for a, b in leaf.axes))
        moves = np.column_stack([np.flatnonzero(inside), points])[np.argsort(points)]
        ends = [grid.points(range(layer + 1), len(leaf.axes)).stop for layer in grid.layers]
        return cls(
            leaf.source,
            leaf.blocks[used].astype(np.int64),
            np.ascontiguousarray(scale, float),
            layout.size,
            moves.astype(np.uint32),
            np.searchsorted(moves[:, 1], [0, *ends]).tolist(),
        )

    def __call__(self, array: Floats, window: range, address: int) -> None:
        """`array` is contiguous, and `address` is that of the leaf's slot 0."""
        first, end = self.first_move[window.start], self.first_move[window.stop]
        _copy_blocks(
            *(address + FLOAT_BYTES * self.size, self.size, array.ctypes.data, array.shape[1]),
            *(self.rows.ctypes.data, self.scale.ctypes.data, len(self.rows)),
            *(self.moves.ctypes.data + self.moves.strides[0] * first, end - first),
        )
