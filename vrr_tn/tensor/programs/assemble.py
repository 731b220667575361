"""Assemble the program of a scheduled tree on a grid. `kernels/format.py` explains its tables."""

from dataclasses import replace

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.kernels import format as fmt
from vrr_tn.tensor.kernels import tile
from vrr_tn.tensor.keys import Keys, Kind
from vrr_tn.tensor.network import Leaf
from vrr_tn.tensor.programs.groups import Batches, Groups, group_pairs, slice_of_pairs, slots
from vrr_tn.tensor.programs.layout import Layout, Load, box, leaf_layout, padded_length
from vrr_tn.tensor.programs.program import Program
from vrr_tn.tensor.region import ORIGIN
from vrr_tn.tensor.rows import encode
from vrr_tn.tensor.scheduling.schedule import Schedule
from vrr_tn.tensor.tree import Tree


def assemble(tree: Tree, schedule: Schedule, grid: Grid, dtype: type = np.float64) -> Program:
    """The program runs at any extent up to the grid's steps."""
    return _Assembly(tree, schedule, grid, dtype).program()


class _Assembly:
    def __init__(self, tree: Tree, schedule: Schedule, grid: Grid, dtype: type) -> None:
        self.tree, self.schedule, self.grid, self.dtype = tree, schedule, grid, dtype
        self.times = sorted({time for node in schedule.nodes for time in node.times})
        self.layouts = [self._layout(n) for n in range(len(tree.tables))]
        self.slots, self.groups = self._grouped()
        # The tables as they grow.
        self.code: list[list[int]] = []
        self.steps: list[int] = []
        self.batches: list[list[Groups]] = []

    def program(self) -> Program:
        network, schedule = self.tree.network, self.schedule
        for part in schedule.parts(schedule.computed, 0):
            self._emit(part, 0, dealt=part == schedule.dealt_out)
        loads, constants = {}, dict[int, Floats]()
        for n, scale in self.tree.scalars.items():
            if schedule.nodes[n].times:
                leaf, used = network.tensors[n], self.tree.tables[n].pairs
                assert isinstance(leaf, Leaf)
                region = network.region.whole
                loads[n] = Load.of(leaf, used, scale, self.layouts[n], region, self.grid)
            else:
                constants[n] = np.concatenate([[0.0], scale], dtype=self.dtype)
        places, axes = self._places()
        lengths = (
            padded_length(int(places[n, fmt.SLOTS]), self.layouts[n].size)
            for n in schedule.computed[:-1]
        )
        spans = {time: network.region.whole.span(time) for time in network.times}
        return Program(
            loads,
            constants,
            (np.array(self.code, np.int64), *self._shapes(), axes),
            Batches(self.batches),
            places,
            workspace=sum(lengths) + padded_length(0, 0),
            output=self.layouts[-1],
            times=network.times,
            spans=tuple(
                (b - a) * (time != network.region.latest) for time, (a, b) in spans.items()
            ),
            dtype=self.dtype,
        )

    def _layout(self, n: int) -> Layout:
        schedule, steps = self.schedule, self.grid.steps
        times = schedule.stored_times(n)
        if not times:
            return Layout()
        if n in schedule.computed:
            times.sort(key=lambda time: time == schedule.kernels[n].lane)
            return (
                box(times, schedule.region, steps) if n in schedule.parent else self._output(times)
            )
        leaf, lane = self.tree.network.tensors[n], schedule.kernels[schedule.parent[n]].lane
        assert isinstance(leaf, Leaf)
        return leaf_layout(leaf, lane if lane in times else None, schedule.region.whole, steps)

    def _output(self, times: list[str]) -> Layout:
        """Only the latest time has one value. Another may be pinned to it, and then starts late."""
        region = self.schedule.region
        layout = box(
            times, region.whole, self.grid.steps, margin=tile.GRANULE * bool(region.pinned)
        )
        latest = (tile.GRANULE if time == times[-1] else 1 for time in times)
        sizes = zip(times, latest, layout.shape, strict=True)
        return replace(
            layout, shape=tuple(a if time == region.latest else b for time, a, b in sizes)
        )

    def _places(self) -> tuple[Ints, Ints]:
        """The tables of the nodes' places, and of the intermediates' axes."""
        places = np.zeros((len(self.layouts), fmt.STRIDES + len(self.times)), np.int64)
        axes = np.zeros((len(places), len(self.times), fmt.AXIS_COLUMNS), np.int64)
        unit = np.dtype(self.dtype).itemsize
        for n, layout in enumerate(self.layouts):
            places[n, fmt.SLOTS] = self.slots[n].max(initial=0)
            places[n, fmt.SIZE], places[n, fmt.OFFSET] = (
                unit * layout.size,
                unit * layout.offset,
            )
            for time in layout.strides.keys() - {ORIGIN}:
                places[n, fmt.STRIDES + self.times.index(time)] = unit * layout.strides[time]
            if n in self.schedule.computed[:-1]:
                places[n, fmt.RANK] = len(layout.times)
                for k, time in enumerate(layout.times):
                    axes[n, k] = self.times.index(time), *self.schedule.region.span(time)
        if (latest := self.schedule.region.latest) is not None:
            # Whatever the extent, the output's one value of this time comes first on its axis.
            places[-1, fmt.STRIDES + self.times.index(latest)] = 0
        return places, axes

    def _emit(self, part: list[int], level: int, *, dealt: bool) -> None:
        """Write the instructions for steps that share `level` loops."""
        schedule = self.schedule
        if schedule.depth[part[-1]] == level:
            self.code.append([fmt.BATCH, len(self.steps), len(self.steps) + len(part), 0, 0, dealt])
            self.steps += part
            self.batches.append([self.groups[n] for n in part])
            return
        opening, span = len(self.code), schedule.region.span(schedule.loops[level])
        self.code.append([])
        for n in part:
            if schedule.scope[n] == level + 1 and self._needs_zeros(n):
                self.code.append([fmt.CLEAR, n, 0, 0, 0, False])
        for inner in schedule.parts(part, level + 1):
            self._emit(inner, level + 1, dealt=False)
        self.code.append([fmt.CLOSE, level, *span, opening + 1, dealt])
        self.code[opening] = [fmt.OPEN, level, *span, len(self.code), dealt]

    def _needs_zeros(self, n: int) -> bool:
        """Whether what the last pass left in a buffer could be added to, or read."""
        schedule = self.schedule
        user = schedule.kernels[schedule.parent[n]]
        read_in_lanes = user.mode != tile.SCALAR and user.lane in schedule.nodes[n].times
        overhang = schedule.ragged(schedule.parent[n], user.lane)
        return schedule.adds(n) or (
            read_in_lanes and (overhang or schedule.kernels[n].mode == tile.SCALAR)
        )

    def _shapes(self) -> tuple[Ints, Ints, Ints]:
        """The header, the order of times and the bounds on them, of every step."""
        most, headers = len(self.times), []
        orders = np.zeros((len(self.steps), most), np.int64)
        bounds = np.zeros((len(self.steps), most + 1, most + 1), np.int64)
        for s, n in enumerate(self.steps):
            order = self._order(n)
            orders[s, : len(order)] = [self.times.index(time) for time in order]
            bounds[s, : len(order) + 1, : len(order) + 1] = self.schedule.region.bounds(order)
            headers.append(self._header(n, order))
        return np.array(headers, np.int64), orders, bounds

    def _operands(self, n: int) -> tuple[int, int, int]:
        """The nodes of a, b and the output."""
        children, vector = self.schedule.nodes[n].children, self.schedule.kernels[n].b_child
        return children[1 - vector], children[vector], n

    def _order(self, n: int) -> list[str]:
        """Fixed times, the output's as stored, then summed ones with the most local last."""
        schedule = self.schedule
        fixed = schedule.fixed[n]
        made = [self.layouts[m].strides for m in self._operands(n)[:2] if m in schedule.computed]
        summed = sorted(schedule.summed(n), key=lambda time: -sum(own[time] for own in made))
        return [*fixed, *(time for time in self.layouts[n].times if time not in fixed), *summed]

    def _header(self, n: int, order: list[str]) -> list[int]:
        schedule, kernel = self.schedule, self.schedule.kernels[n]
        wipe = bool(schedule.passes) and n in schedule.transient and self._needs_zeros(n)
        return [
            *(kernel.mode, kernel.width, schedule.adds(n), wipe),
            *(schedule.depth[n], len(schedule.fixed[n]), order.index(kernel.lane), len(order)),
            *self._operands(n),
        ]

    def _grouped(self) -> tuple[list[Ints], dict[int, Groups]]:
        """The slots of every node's blocks, and the groups of every step."""
        schedule, tree = self.schedule, self.tree
        rows = tuple(
            (kernel.mode, kernel.b_child) for _, kernel in sorted(schedule.kernels.items())
        )
        key = frozenset(schedule.transient), schedule.sliced, rows
        if key not in tree.grouped:
            tree.grouped.clear()
            places = [slots(schedule, tree.tables, n) for n in range(len(tree.tables))]
            tree.grouped[key] = places, {n: self._groups(n, places) for n in schedule.computed}
        return tree.grouped[key]

    def _groups(self, n: int, places: list[Ints]) -> Groups:
        kernel, operands, tables = self.schedule.kernels[n], self._operands(n), self.tree.tables
        return group_pairs(
            slice_of_pairs(self.schedule, tables, n),
            _families(tables[n].keys, tables[operands[1]].keys),
            self.tree.lifetimes[n],
            tables[n].pairs[[1 - kernel.b_child, kernel.b_child, 2]],
            [places[m] for m in operands],
            1 if kernel.mode == tile.ELEMENTWISE else tile.ROWS,
            tables[n].negative,
        )


def _families(output: Keys, operand: Keys) -> Ints:
    """A code for each output block, equal for those that draw on the same blocks of an operand."""
    return encode(
        output.columns([x for x in output.names if x in operand.names or x.kind == Kind.PART])
    )
