"""The points in time at which an input is stored, and how they fall into layers.

A grid takes the indices of a point on each axis, and gives its place in a flat block. It is what
a program and its caller must agree on.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vrr_tn.arrays import Floats, Ints


@dataclass(frozen=True)
class Grid:
    """Each axis of a block runs from `earliest` × steps to steps.

    On a `layered` grid, layer n holds the points whose latest time is n, and depends on no later
    layer. A block with two axes is stored layer by layer: (n, 0) … (n, n), then (0, n) … (n-1, n).
    With three axes, layer n is (n, y, z), then (x, n, z), then (x, y, n), each row by row and
    without the points that came before. Any other grid is one layer, stored row by row.
    A *window* is a range of layers.
    """

    steps: int
    earliest: int
    layered: bool
    #: The time axes of a propagator: 1 if only lags count, and else 2. A vertex has one more.
    line_axes: int = 1

    @property
    def vertex_axes(self) -> int:
        return self.line_axes + 1

    @property
    def side(self) -> int:
        """The number of points on an axis."""
        return (1 - self.earliest) * self.steps + 1

    @property
    def layers(self) -> range:
        return range(self.steps + 1 if self.layered else 1)

    def extent(self, layer: int) -> int:
        """The latest time in a layer: the unit of a region's bounds while that is computed."""
        return layer if self.layered else self.steps

    def lags(self, window: range) -> slice:
        """The part of a function of t ≥ 0, or of t ≥ t′ stored row by row, within a window."""
        if self.line_axes == 2:
            return slice(*(n * (n + 1) // 2 for n in (window.start, window.stop)))
        return self._part(window, 1, self.steps + 1)

    def points(self, window: range, axes: int) -> slice:
        """The part of a stored block that lies in a window."""
        return self._part(window, axes, self.side)

    def _part(self, window: range, axes: int, side: int) -> slice:
        unit = 1 if self.layered else side
        return slice((unit * window.start) ** axes, (unit * window.stop) ** axes)

    def position(self, *indices: Ints) -> Ints:
        """Where points are stored, given their indices on one, two or three axes."""
        if len(indices) == 1:
            return indices[0]
        if len(indices) == 3:
            x, y, z = indices
            n = np.maximum(np.maximum(x, y), z)
            side = n + 1
            later = np.where(y == n, side**2 + x * side + z, side**2 + n * side + x * n + y)
            return n**3 + np.where(x == n, y * side + z, later)
        x, y = indices
        if not self.layered:
            return x * self.side + y
        return np.where(x >= y, x * x + y, y * y + y + 1 + x)

    @cached_property
    def _square(self) -> Ints:
        return self.position(*np.indices((self.side, self.side)))

    def unpacked(self, blocks: Floats) -> Floats:
        """From [block, point] to [block, x, y]."""
        if not self.layered or not len(blocks):
            return blocks.reshape(len(blocks), self.side, self.side)
        return blocks.take(self._square, axis=1)

    def packed(self, blocks: Floats) -> Floats:
        """From [block, x, y] to [block, point]."""
        flat = blocks.reshape(len(blocks), self.side**2)
        if not self.layered or not len(blocks):
            return flat
        return flat.take(np.argsort(self._square, axis=None), axis=1)
