"""The layout of a block in memory, and the copying of an input from its grid into that layout.

    address = start + slot × size + offset + Σ_times stride[time] × t[time]

A *slot* is the place of one block. Slot 0 stays zero, and stands in for blocks that do not exist.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.runtime.native import Native
from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.kernels.tile import CACHE_LINE, FLOAT_BYTES, GRANULE, WIDEST
from vrr_tn.tensor.network import Leaf
from vrr_tn.tensor.region import ORIGIN, Region


@dataclass(frozen=True)
class Layout:
    """Axis n runs over t[times[n]] - t[reference], from low[n], and is shape[n] long."""

    times: tuple[str, ...] = ()
    low: tuple[int, ...] = ()
    shape: tuple[int, ...] = ()
    reference: str = ORIGIN

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def strides(self) -> dict[str, int]:
        strides = {time: math.prod(self.shape[n + 1 :]) for n, time in enumerate(self.times)}
        return {**strides, self.reference: -sum(strides.values())}

    @property
    def offset(self) -> int:
        return -sum(
            self.strides[time] * low for time, low in zip(self.times, self.low, strict=True)
        )


def box(
    times: list[str], region: Region, steps: int, reference: str = ORIGIN, margin: int = 0
) -> Layout:
    """The smallest box around the region. The last time is contiguous, with `margin` to spare."""
    spans = [region.span(time, reference) for time in times]
    shape = [(high - low) * steps + 1 for low, high in spans]
    shape[-1] = -(-(shape[-1] + margin) // GRANULE) * GRANULE
    return Layout(tuple(times), tuple(low * steps for low, _ in spans), tuple(shape), reference)


def leaf_layout(leaf: Leaf, lane: str | None, region: Region, steps: int) -> Layout:
    """A stationary tensor is stored over differences of its times, and is never expanded.

    A tile can then reach past the end of a row on either side, and must find zeros there.
    """
    pinned = any(ORIGIN in axis for axis in leaf.axes)
    reference = ORIGIN if pinned else next(time for time in leaf.times if time != lane)
    times = sorted((time for time in leaf.times if time != reference), key=lambda t: t == lane)
    return box(times, region, steps, reference, 0 if pinned or lane is None else WIDEST)


def aligned(address: int) -> int:
    """The first address from this one on that starts a cache line."""
    return address + -address % CACHE_LINE


def padded_length(slots: int, size: int) -> int:
    """Numbers for blocks in slots 1, 2, …, for slot 0, which stays zero, and for their margins."""
    return (slots + 1) * size + WIDEST + 2 * CACHE_LINE // FLOAT_BYTES


def blank_blocks(slots: int, size: int, dtype: type = np.float64) -> Floats:
    """Zeros as [slot, size], which start on a cache line and have a margin after them."""
    memory: Floats = np.zeros(padded_length(slots, size), dtype)
    start = -memory.ctypes.data % CACHE_LINE // memory.itemsize
    return memory[start : start + (slots + 1) * size].reshape(slots + 1, size)


_copy_blocks = Native(
    "vrr_tn.tensor.kernels.copying", "copy_blocks", 10, ("addresses", "format", "tile")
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
        """`array` is contiguous, and has the precision of the leaf whose slot 0 is at `address`."""
        unit = array.itemsize
        first, end = self.first_move[window.start], self.first_move[window.stop]
        _copy_blocks(
            *(address + unit * self.size, self.size, array.ctypes.data, array.shape[1]),
            *(self.rows.ctypes.data, self.scale.ctypes.data, len(self.rows)),
            *(self.moves.ctypes.data + self.moves.strides[0] * first, end - first, unit),
        )
