"""The program of a tree in frequency space.

output(t) = inverse FFT of Σ_loop frequencies Π_leaves FFT(leaf) / period^loops
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.runtime.workers import check_cancelled
from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.network import Leaf
from vrr_tn.tensor.programs.groups import slice_of_pairs, slots
from vrr_tn.tensor.programs.layout import blank_blocks
from vrr_tn.tensor.programs.program import Inputs
from vrr_tn.tensor.rows import distinct, encode, rank_within
from vrr_tn.tensor.spectral.kernel import ADDS, NEGATIVE, REAL, run_point
from vrr_tn.tensor.spectral.schedule import LANES, SpectralSchedule
from vrr_tn.tensor.tree import Table, Tree

#: Blocks that are transformed at a time, so that their padded copies stay small.
_CHUNK = 16


@dataclass(frozen=True, eq=False)
class Transform:
    """The blocks of an input that a leaf uses."""

    source: Hashable
    blocks: Ints
    scale: Floats
    window: range
    axes: int

    def __call__(self, array: Floats, period: int, out: np.ndarray) -> None:
        times = np.array(self.window)
        array = array.reshape(-1, *[len(times)] * self.axes)
        inside = abs(times[:, None] - times) <= times[-1] if self.axes == 2 else 1
        for start in range(0, len(self.blocks), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            values = np.moveaxis(array[self.blocks[chunk]] * inside, 0, -1) * self.scale[chunk]
            padded = np.zeros((period,) * self.axes + values.shape[-1:])
            padded[np.ix_(*[times] * self.axes)] = values
            spectrum = np.fft.fftn(padded, axes=range(self.axes))
            out.reshape(-1, len(self.blocks))[:, chunk] = spectrum.reshape(-1, values.shape[-1])


@dataclass(frozen=True, eq=False)
class SpectralProgram:
    loads: dict[int, Transform]
    tables: tuple[Ints, Ints, Ints, Ints]  # leaves, flows, operations, pairs: see `run_point`
    constants: Floats  # the start of the arena
    root: range  # its end
    period: int
    loops: int
    axes: int
    window: range

    @property
    def sources(self) -> list[Hashable]:
        return [load.source for load in self.loads.values()]

    @property
    def _sizes(self) -> list[int]:
        return [len(load.blocks) * self.period**load.axes for load in self.loads.values()]

    def blank(self) -> np.ndarray:
        return np.empty(sum(self._sizes), complex)

    def load(self, leaves: np.ndarray, inputs: Inputs, windows: Mapping[Hashable, range]) -> None:
        parts = np.split(leaves, np.cumsum(self._sizes))
        for load, part in zip(self.loads.values(), parts, strict=False):
            if windows.get(load.source):
                load(inputs[load.source], self.period, part)

    def run(self, leaves: np.ndarray, extent: int, age: int, share: int, shares: int) -> Floats:
        period, arena = self.period, blank_blocks(0, self.root.stop)[0]
        arena[: len(self.constants)] = self.constants
        root = arena[self.root.start :].reshape(-1, 2, LANES)
        shape = (period,) * (self.axes - 1) + (period // 2 + 1,)
        spectrum = np.zeros((len(root), *shape), complex)
        for point in itertools.islice(np.ndindex(shape), share, None, shares):
            check_cancelled()
            root[:] = 0
            for others in itertools.product(range(period), repeat=self.loops - 1):
                run_point(leaves, *self.tables, arena, np.array([*point, *others, 0]), period)
            spectrum[(slice(None), *point)] = root.sum(axis=2).view(complex)[:, 0]
        window, sizes = np.ix_(*[self.window] * self.axes), (period,) * self.axes
        blocks = [np.fft.irfftn(block, sizes, range(self.axes))[window] for block in spectrum]
        return np.array(blocks) / period**self.loops


def assemble_spectral(tree: Tree, nest: SpectralSchedule, grid: Grid) -> SpectralProgram:
    """For a grid of one layer, on which every block lives to the end."""
    network, tables, values = tree.network, tree.tables, tree.scalars
    flows, steps = nest.routing.flows, nest.time_steps
    constants = [n for n in values if n not in flows]
    # Where each block lies in the arena: constants, leaves, then steps, the root being the last.
    positions, end = {}, 0
    for n in [*constants, *flows, *nest.computed]:
        size = 1 if n in constants else 2 * LANES
        positions[n] = -(-end // size) * size + (slots(nest, tables, n) - 1) * size
        end = int(positions[n].max()) + size

    loads, leaves, start = {}, [], 0
    for n in flows:
        leaf = network.tensors[n]
        assert isinstance(leaf, Leaf)
        blocks, window = leaf.blocks[tables[n].pairs], range(grid.earliest * steps, steps + 1)
        loads[n] = Transform(leaf.source, blocks, values[n], window, len(leaf.axes))
        leaves.append([start, len(blocks), positions[n][0]])
        start += len(blocks) * nest.period ** len(leaf.axes)
    padded = np.array([np.pad(flow, ((2 - len(flow), 0), (0, 0))) for flow in flows.values()])
    return SpectralProgram(
        loads,
        (np.array(leaves, np.int64), padded, *_operations(nest, tables, positions)),
        np.concatenate([np.zeros(0), *(values[n] for n in constants)]),
        range(int(positions[nest.computed[-1]][0]), end),
        nest.period,
        nest.routing.loops,
        len(network.times),
        range(network.region.span(network.times[0])[0] * steps, steps + 1),
    )


def _operations(
    nest: SpectralSchedule, tables: Sequence[Table], positions: dict[int, Ints]
) -> tuple[Ints, Ints]:
    """One operation for each output block and slice, in the order in which they run."""
    keys, details = [], []
    for number, part in enumerate(nest.parts(nest.computed, 0)):
        for n in part:
            children, pairs = nest.nodes[n].children, tables[n].pairs
            real = [not nest.nodes[child].times for child in children]
            a, b = (positions[children[side]][pairs[side]] for side in (int(real[1]), 1 - real[1]))
            negative = 0 if (signs := tables[n].negative) is None else signs
            key = number, slice_of_pairs(nest, tables, n), n, pairs[2], negative
            keys.append(np.column_stack(np.broadcast_arrays(*key)))
            details.append(
                np.broadcast_arrays(
                    positions[n][pairs[2]], REAL * any(real) + NEGATIVE * negative, a, b
                )
            )
    table, (out, flags, a, b) = np.concatenate(keys), np.concatenate(details, axis=1)
    first, operation = distinct(encode(table))
    block = table[first, 2:4]  # the node, and its block
    repeated = (rank_within(encode(block)) > 0) | (block[:, 0] == nest.computed[-1])
    operations = [out[first], np.bincount(operation), flags[first] + ADDS * repeated]
    pairs = np.column_stack([a, b])[np.argsort(operation, kind="stable")]
    return np.column_stack(operations).astype(np.int32), np.ascontiguousarray(pairs, np.int32)
