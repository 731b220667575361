"""Where a block's values lie in memory. Takes a node's times and the region, and gives strides.

    address = start + slot × size + offset + Σ_times stride[time] × t[time]

A *slot* is the place of one block. Slot 0 stays zero, and stands in for blocks that do not exist.
"""

import math
from dataclasses import dataclass

import numpy as np

from vrr_tn.arrays import Floats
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
    return (slots + 1) * size + WIDEST + CACHE_LINE // FLOAT_BYTES


def blank_blocks(slots: int, size: int) -> Floats:
    """Zeros as [slot, size], which start on a cache line and have a margin after them."""
    memory = np.zeros(padded_length(slots, size))
    start = -memory.ctypes.data % CACHE_LINE // FLOAT_BYTES
    return memory[start : start + (slots + 1) * size].reshape(slots + 1, size)
