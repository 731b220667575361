"""Turn a schedule and the tables of its blocks into a program."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor import tables as t
from vrr_tn.tensor import tile
from vrr_tn.tensor.grid import Grid
from vrr_tn.tensor.groups import Groups, Work, group_pairs
from vrr_tn.tensor.keys import add_up
from vrr_tn.tensor.layout import Layout, Load, box, leaf_layout, padded_length
from vrr_tn.tensor.network import Leaf, Network
from vrr_tn.tensor.program import Program
from vrr_tn.tensor.region import ORIGIN
from vrr_tn.tensor.schedule import Schedule
from vrr_tn.tensor.slices import slice_of_pairs, slots
from vrr_tn.tensor.tree import Path, Table, families


def scalars(network: Network, path: Path, tables: Sequence[Table]) -> dict[int, Floats]:
    """The factor on each block of a leaf, and the values of every node that has no time axis."""
    values = {n: tensor.values()[tables[n].pairs] for n, tensor in enumerate(network.tensors)}
    timeless = {n for n, tensor in enumerate(network.tensors) if not tensor.times}
    for n, (left, right) in enumerate(path, len(network.tensors)):
        if {left, right} <= timeless:
            i, j, k = tables[n].pairs
            products = values.pop(left)[i] * values.pop(right)[j]
            values[n] = add_up(k, products, len(tables[n].keys))
            timeless.add(n)
    return values


@dataclass(frozen=True, eq=False)
class Tree:
    """A network with the tables of its steps, and all else that is the same on every grid."""

    network: Network
    tables: Sequence[Table]
    values: dict[int, Floats]  # as `scalars` gives them
    lifetimes: Sequence[Ints]
    #: The slots and groups of the last schedule, which the next grid often shares.
    grouped: dict[object, tuple[list[Ints], dict[int, Groups]]] = field(default_factory=dict)


def assemble(tree: Tree, schedule: Schedule, grid: Grid) -> Program:
    """The program runs at any extent up to the grid's steps."""
    return _Assembly(tree, schedule, grid).program()


class _Assembly:
    def __init__(self, tree: Tree, schedule: Schedule, grid: Grid) -> None:
        self.tree, self.schedule, self.grid = tree, schedule, grid
        self.times = sorted({time for node in schedule.nodes for time in node.times})
        self.layouts = [self._layout(n) for n in range(len(tree.tables))]
        self.slots, self.groups = self._grouped()
        # The tables as they grow.
        self.code: list[list[int]] = []
        self.steps: list[int] = []
        self.batches: list[list[Groups]] = []

    def program(self) -> Program:
        network, schedule = self.tree.network, self.schedule
        for part in schedule.parts(schedule.work, 0):
            self._emit(part, 0, dealt=part == schedule.shared)
        loads, constants = {}, {}
        for n, scale in self.tree.values.items():
            if schedule.nodes[n].times:
                leaf, used = network.tensors[n], self.tree.tables[n].pairs
                assert isinstance(leaf, Leaf)
                region = network.region.whole
                loads[n] = Load.of(leaf, used, scale, self.layouts[n], region, self.grid)
            else:
                constants[n] = np.concatenate([[0.0], scale])
        places, axes = self._places()
        lengths = (
            padded_length(int(places[n, t.SLOTS]), self.layouts[n].size) for n in schedule.work[:-1]
        )
        spans = {time: network.region.whole.span(time) for time in network.times}
        return Program(
            loads,
            constants,
            (np.array(self.code, np.int64), *self._shapes(), axes),
            Work(self.batches),
            places,
            workspace=sum(lengths) + padded_length(0, 0),
            output=self.layouts[-1],
            times=network.times,
            spans=tuple(
                (b - a) * (time != network.region.latest) for time, (a, b) in spans.items()
            ),
        )

    def _layout(self, n: int) -> Layout:
        schedule, steps = self.schedule, self.grid.steps
        times = schedule.stored_times(n)
        if not times:
            return Layout()
        if n in schedule.work:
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
        places = np.zeros((len(self.layouts), t.STRIDES + len(self.times)), np.int64)
        axes = np.zeros((len(places), len(self.times), 3), np.int64)
        for n, layout in enumerate(self.layouts):
            places[n, t.SLOTS] = self.slots[n].max(initial=0)
            places[n, t.SIZE], places[n, t.OFFSET] = 8 * layout.size, 8 * layout.offset
            for time in layout.strides.keys() - {ORIGIN}:
                places[n, t.STRIDES + self.times.index(time)] = 8 * layout.strides[time]
            if n in self.schedule.work[:-1]:
                places[n, t.RANK] = len(layout.times)
                for k, time in enumerate(layout.times):
                    axes[n, k] = self.times.index(time), *self.schedule.region.span(time)
        if (latest := self.schedule.region.latest) is not None:
            # Whatever the extent, the output's one value of this time comes first on its axis.
            places[-1, t.STRIDES + self.times.index(latest)] = 0
        return places, axes

    def _emit(self, part: list[int], level: int, *, dealt: bool) -> None:
        schedule = self.schedule
        if schedule.depth[part[-1]] == level:
            self.code.append([t.BATCH, len(self.steps), len(self.steps) + len(part), 0, 0, dealt])
            self.steps += part
            self.batches.append([self.groups[n] for n in part])
            return
        opening, span = len(self.code), schedule.region.span(schedule.loops[level])
        self.code.append([])
        for n in part:
            if schedule.scope[n] == level + 1 and self._needs_zeros(n):
                self.code.append([t.CLEAR, n, 0, 0, 0, False])
        for inner in schedule.parts(part, level + 1):
            self._emit(inner, level + 1, dealt=False)
        self.code.append([t.CLOSE, level, *span, opening + 1, dealt])
        self.code[opening] = [t.OPEN, level, *span, len(self.code), dealt]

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
        children, vector = self.schedule.nodes[n].children, self.schedule.kernels[n].vector
        return children[1 - vector], children[vector], n

    def _order(self, n: int) -> list[str]:
        """Fixed times, the output's as stored, then summed ones with the most local last."""
        schedule = self.schedule
        fixed = schedule.fixed[n]
        made = [self.layouts[m].strides for m in self._operands(n)[:2] if m in schedule.work]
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
        schedule, tree = self.schedule, self.tree
        rows = tuple((kernel.mode, kernel.vector) for _, kernel in sorted(schedule.kernels.items()))
        key = frozenset(schedule.transient), schedule.sliced, rows
        if key not in tree.grouped:
            tree.grouped.clear()
            places = [slots(schedule, tree.tables, n) for n in range(len(tree.tables))]
            tree.grouped[key] = places, {n: self._groups(n, places) for n in schedule.work}
        return tree.grouped[key]

    def _groups(self, n: int, places: list[Ints]) -> Groups:
        kernel, operands, tables = self.schedule.kernels[n], self._operands(n), self.tree.tables
        return group_pairs(
            slice_of_pairs(self.schedule, tables, n),
            families(tables[n].keys, tables[operands[1]].keys),
            self.tree.lifetimes[n],
            tables[n].pairs[[1 - kernel.vector, kernel.vector, 2]],
            [places[m] for m in operands],
            1 if kernel.mode == tile.ELEMENTWISE else tile.ROWS,
        )
