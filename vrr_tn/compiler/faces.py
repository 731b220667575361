"""Complete a vertex from the part of it that programs compute, by its symmetry in its legs."""

from collections.abc import Sequence

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.rows import lookup
from vrr_tn.time.schemes.base import MIRROR, Order, parity


class Faces:
    """For a grid that is one layer, and computed whole. Vertices are [block, point of a window]."""

    def __init__(self, blocks: Blocks, grid: Grid) -> None:
        self._blocks, self._grid, scheme = blocks, grid, blocks.scheme
        self._sign = blocks.model.symmetry.exchange_sign
        self._rows = {
            order: lookup(blocks.reordered(order), blocks.vertex)
            for order in (*scheme.permutations, *scheme.other_faces)
        }
        wavevectors = blocks.wavevectors
        self._conjugated = (
            {order: wavevectors.conjugated(blocks.vertex[:, :3], order) for order in self._rows}
            if wavevectors
            else {}
        )

    def _in_order(self, blocks: Floats, order: Order) -> Floats:
        """For each block, the one that has its legs in that order."""
        found = blocks[self._rows[order]]
        if self._conjugated:
            found.imag[self._conjugated[order]] *= -1
        return found

    def bare_points(self, window: range) -> Ints:
        """Those at which all three legs have one time."""
        zero = np.array([-self._grid.earliest * self._grid.steps] * (window.start == 0), int)
        return self._grid.position(zero, zero)

    def computed(self, vertex: Floats, window: range, layer: int) -> Floats:
        """A view of the points of a layer that programs compute."""
        return vertex

    def of_terms(self, vertex: Floats, window: range) -> Floats:
        """Γ - γ, from the sum of its terms on those points."""
        squares = self._grid.unpacked(vertex)
        total = np.zeros_like(squares)
        for order in self._rows:
            total += parity(order, self._sign) * self._blocks.scheme.reorder(
                self._in_order(squares, order), order
            )
        return self._grid.packed(total)

    def complete(self, vertex: Floats, images: Sequence[Floats], window: range) -> None:
        """`images` are the same vertex with its legs in the order of each of the other faces."""


class _StationaryFaces(Faces):
    """For stationary layers, whose points with x ≥ y are computed."""

    def computed(self, vertex: Floats, window: range, layer: int) -> Floats:
        first = layer**2 - window.start**2
        return vertex[:, first : first + layer + 1]

    def of_terms(self, vertex: Floats, window: range) -> Floats:
        self.complete(vertex, [vertex], window)
        return vertex

    def complete(self, vertex: Floats, images: Sequence[Floats], window: range) -> None:
        for layer in window:
            first = layer**2 - window.start**2
            face = self._in_order(images[0][:, first : first + layer], MIRROR)
            np.multiply(face, self._sign, out=vertex[:, first + layer + 1 : first + 2 * layer + 1])


class _TwoTimeFaces(Faces):
    """For layers over three times, whose points with the first leg latest are computed."""

    def bare_points(self, window: range) -> Ints:
        return self._grid.position(*[np.array(window)] * 3) - window.start**3

    def computed(self, vertex: Floats, window: range, layer: int) -> Floats:
        first = layer**3 - window.start**3
        return vertex[:, first : first + (layer + 1) ** 2]

    def _square(self, vertex: Floats, window: range, layer: int) -> Floats:
        return self.computed(vertex, window, layer).reshape(-1, layer + 1, layer + 1)

    def of_terms(self, vertex: Floats, window: range) -> Floats:
        first, second, third = self._blocks.vertex[:, 3:].T[:, :, None]
        turned, back = self._blocks.scheme.other_faces
        for n in window:
            face = self._square(vertex, window, n)
            face += self._sign * self._in_order(face, MIRROR).swapaxes(1, 2)
            # Where several legs are the latest, each that is a response field gives the value.
            # Their mean is exactly symmetric; else round-off could grow from one turn to the next.
            corner = face[:, n, n:] + sum(self._in_order(face[:, n, n:], x) for x in (turned, back))
            by_second, by_third = (
                self._in_order(face[:, :, n], turned),
                self._in_order(face[:, n], back),
            )
            face[:, n] = (face[:, n] + by_second) / np.maximum(1, first + second)
            face[:, :, n] = (face[:, :, n] + by_third) / np.maximum(1, first + third)
            face[:, n, n:] = corner / np.maximum(1, first + second + third)
        self.complete(vertex, [vertex, vertex], window)
        return vertex

    def complete(self, vertex: Floats, images: Sequence[Floats], window: range) -> None:
        orders = self._blocks.scheme.other_faces
        for n in window:
            turned, back = (self._square(image, window, n) for image in images)
            start = n**3 - window.start**3 + (n + 1) ** 2
            middle, end = start + n * (n + 1), start + n * (2 * n + 1)
            vertex[:, start:middle] = (
                self._in_order(turned[:, :, :n], orders[0]).swapaxes(1, 2).reshape(len(vertex), -1)
            )
            vertex[:, middle:end] = self._in_order(back[:, :n, :n], orders[1]).reshape(
                len(vertex), -1
            )


def faces_of(blocks: Blocks, grid: Grid) -> Faces:
    """The kind that suits the scheme."""
    return (Faces, _StationaryFaces, _TwoTimeFaces)[len(blocks.scheme.other_faces)](blocks, grid)
