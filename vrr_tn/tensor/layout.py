"""Where a block's values lie in memory: an offset, and a stride for each time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.network import Leaf
from vrr_tn.tensor.region import ORIGIN, Region
from vrr_tn.tensor.tile import GRANULE, WIDEST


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


def buffers(
    sizes: Sequence[tuple[int, int]], zeros: Callable[[int], Floats] = np.zeros
) -> list[Floats]:
    """For each (slots, size), zeroed blocks that start on a cache line, with a margin after them.

    There is one more slot than asked for: slot 0 stays zero.
    """
    lengths = [((slots + 1) * size // 8 + 1) * 8 + WIDEST for slots, size in sizes]
    memory = zeros(sum(lengths) + 8)
    starts = np.cumsum([-memory.ctypes.data % 64 // 8, *lengths])
    return [
        memory[start : start + (slots + 1) * size].reshape(slots + 1, size)
        for start, (slots, size) in zip(starts, sizes, strict=False)
    ]


@dataclass(frozen=True, eq=False)
class Load:
    """Copies the blocks of an input that a leaf uses into the leaf's layout."""

    source: object
    blocks: Ints = field(repr=False)
    scale: Floats = field(repr=False)
    layout: Layout
    position: Ints = field(repr=False)  # in an input block, for each number of ours
    inside: Floats = field(repr=False)  # 1 where that position is a true one, else 0

    @classmethod
    def of(
        cls, leaf: Leaf, rows: Ints, scale: Floats, layout: Layout, region: Region, steps: int
    ) -> "Load":
        grid = np.indices(layout.shape).reshape(len(layout.shape), -1) + np.c_[list(layout.low)]
        at = {**dict(zip(layout.times, grid, strict=True)), layout.reference: 0 * grid[0]}
        inside = np.ones(layout.size, bool)
        for a in at:
            for b in at:
                inside &= at[a] - at[b] <= region.span(a, b)[1] * steps
        index = [(at[a] - at[b] - leaf.start * steps) * inside for a, b in leaf.axes]
        position = np.ravel_multi_index(index, [(1 - leaf.start) * steps + 1] * len(index))
        return cls(leaf.source, leaf.blocks[rows], scale, layout, position, inside * 1.0)

    def __call__(self, array: Floats) -> Floats:
        (result,) = buffers([(len(self.blocks), self.layout.size)])
        chosen = array.reshape(len(array), -1)[self.blocks]
        np.take(chosen, self.position, axis=1, out=result[1:], mode="clip")
        result[1:] *= self.inside
        result[1:] *= self.scale[:, None]
        return result
