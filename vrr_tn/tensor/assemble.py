"""Turn a schedule and the tables of its blocks into a program."""

from collections.abc import Sequence

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.tensor import tile
from vrr_tn.tensor.groups import Groups, group_pairs
from vrr_tn.tensor.keys import add_up, distinct
from vrr_tn.tensor.layout import Layout, Load, box, leaf_layout
from vrr_tn.tensor.network import Leaf, Network
from vrr_tn.tensor.program import Batch, Loop, Program
from vrr_tn.tensor.schedule import Schedule
from vrr_tn.tensor.slices import slice_of_pairs, slots
from vrr_tn.tensor.tree import Path, Table, families

_CALL_CYCLES = 1e9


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


def assemble(
    network: Network, tables: Sequence[Table], values: dict[int, Floats], schedule: Schedule
) -> Program:
    assembly = _Assembly(network, tables, schedule)
    loads, constants = {}, {}
    for n, scale in values.items():
        if schedule.nodes[n].times:
            leaf = network.tensors[n]
            assert isinstance(leaf, Leaf)
            loads[n] = Load.of(
                leaf, tables[n].pairs, scale, assembly.layouts[n], network.region, schedule.steps
            )
        else:
            constants[n] = np.concatenate([[0.0], scale])
    buffers = {
        n: (int(slots(schedule, tables, n).max(initial=0)), assembly.layouts[n])
        for n in schedule.work
    }
    parts = schedule.parts(schedule.work, 0)
    return Program(
        loads,
        constants,
        buffers,
        body=tuple(assembly.item(part, 0) for part in parts),
        shared=parts.index(schedule.shared) if schedule.shared else -1,
        times=network.times,
        window=range(network.start * schedule.steps, schedule.steps + 1),
    )


class _Assembly:
    def __init__(self, network: Network, tables: Sequence[Table], schedule: Schedule) -> None:
        self.network, self.tables, self.schedule = network, tables, schedule
        self.layouts = [self._layout(n) for n in range(len(tables))]

    def _layout(self, n: int) -> Layout:
        schedule = self.schedule
        times = schedule.stored_times(n)
        if not times:
            return Layout()
        if n in schedule.work:
            times.sort(key=lambda time: time == schedule.kernels[n].lane)
            return box(times, schedule.region, schedule.steps)
        leaf, lane = self.network.tensors[n], schedule.kernels[schedule.parent[n]].lane
        assert isinstance(leaf, Leaf)
        return leaf_layout(leaf, lane if lane in times else None, schedule.region, schedule.steps)

    def item(self, part: list[int], level: int) -> Loop | Batch:
        schedule = self.schedule
        if schedule.depth[part[-1]] == level:
            return self._batch(part)
        low, high = schedule.region.span(schedule.loops[level])
        return Loop(
            range(low * schedule.steps, high * schedule.steps + 1),
            tuple(n for n in part if schedule.scope[n] == level + 1 and self._needs_zeros(n)),
            tuple(self.item(inner, level + 1) for inner in schedule.parts(part, level + 1)),
        )

    def _needs_zeros(self, n: int) -> bool:
        """Whether what the last pass left in a buffer could be added to, or read."""
        schedule = self.schedule
        user = schedule.kernels[schedule.parent[n]]
        read_in_lanes = user.mode != tile.SCALAR and user.lane in schedule.nodes[n].times
        overhang = schedule.ragged(schedule.parent[n], user.lane)
        return schedule.adds(n) or (
            read_in_lanes and (overhang or schedule.kernels[n].mode == tile.SCALAR)
        )

    def _batch(self, part: list[int]) -> Batch:
        orders = [self._order(n) for n in part]
        most = max(map(len, orders))
        strides = np.zeros((len(part), 3, most), np.int64)
        bounds = np.zeros((len(part), most + 1, most + 1), np.int64)
        headers, turns = [], []
        groups: list[Ints] = []
        entries: list[Ints] = []
        for s, (n, order) in enumerate(zip(part, orders, strict=True)):
            for row, m in enumerate(self._operands(n)):
                strides[s, row, : len(order)] = [
                    8 * self.layouts[m].strides.get(t, 0) for t in order
                ]
            size = slice(len(order) + 1)
            bounds[s, size, size] = self.schedule.region.bounds(order) * self.schedule.steps
            headers.append(self._header(n, order))
            grouped = self._groups(n)
            grouped.groups[:, 1] += sum(map(len, entries))
            codes, first, count = np.unique(grouped.slices, return_index=True, return_counts=True)
            first += sum(map(len, groups))
            turns.append(np.column_stack([codes, np.full_like(codes, s), first, first + count]))
            groups.append(grouped.groups)
            entries.append(grouped.entries)
        table = np.concatenate(turns)
        table[:, 0] = distinct(table[:, 0])[1]
        cycles = sum(self.schedule.step_cycles[n] for n in part)
        cycles /= self.schedule.count(self.schedule.loops[: self.schedule.depth[part[-1]]])
        return Batch(
            np.array(headers, np.int64),
            strides,
            bounds,
            table[np.argsort(table[:, 0], kind="stable")],
            np.concatenate(groups),
            np.concatenate(entries),
            min(1 + int(cycles / _CALL_CYCLES), len(table)),
        )

    def _operands(self, n: int) -> tuple[int, int, int]:
        children, vector = self.schedule.nodes[n].children, self.schedule.kernels[n].vector
        return children[1 - vector], children[vector], n

    def _order(self, n: int) -> list[str]:
        """Fixed times, the output's as stored, then summed ones with the most local last."""
        schedule = self.schedule
        fixed = schedule.fixed[n]
        made = [self.layouts[m].strides for m in self._operands(n)[:2] if m in schedule.work]
        summed = sorted(schedule.summed(n), key=lambda t: -sum(strides[t] for strides in made))
        return [*fixed, *(t for t in self.layouts[n].times if t not in fixed), *summed]

    def _header(self, n: int, order: list[str]) -> list[int]:
        schedule = self.schedule
        kernel, operands = schedule.kernels[n], self._operands(n)
        wipe = bool(schedule.passes) and n in schedule.transient and self._needs_zeros(n)
        return [
            *(kernel.mode, kernel.width, schedule.adds(n), wipe),
            *(schedule.depth[n], len(schedule.fixed[n]), order.index(kernel.lane), len(order)),
            *operands,
            *(8 * self.layouts[m].size for m in operands),
            *(8 * self.layouts[m].offset for m in operands),
        ]

    def _groups(self, n: int) -> Groups:
        kernel, operands = self.schedule.kernels[n], self._operands(n)
        blocks = self.tables[n].pairs[[1 - kernel.vector, kernel.vector, 2]]
        return group_pairs(
            slice_of_pairs(self.schedule, self.tables, n),
            families(self.tables[n].keys, self.tables[operands[1]].keys),
            blocks,
            [slots(self.schedule, self.tables, m) for m in operands],
            1 if kernel.mode == tile.ELEMENTWISE else tile.ROWS,
        )
