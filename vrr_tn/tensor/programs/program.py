"""A scheduled network, ready to run on any inputs. It is plain data, so a cluster can run it.

leaves = program.blank()
program.load(leaves, inputs, windows)
blocks = program.run(leaves, extent, age, share, shares)    # as [block, *times]
"""

import ctypes
import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.runtime.native import Native
from vrr_tn.runtime.workers import cancel_flag, scratch
from vrr_tn.tensor.kernels import format as fmt
from vrr_tn.tensor.kernels.tile import FLOAT_BYTES
from vrr_tn.tensor.programs.groups import Batches
from vrr_tn.tensor.programs.layout import Layout, Load, aligned, blank_blocks

#: For each source, its blocks as [block, point of the grid].
Inputs = Mapping[Hashable, Floats]

_SOURCES = ("addresses", "emitter", "format", "microkernel", "tile", "walk")
_KERNELS = {
    np.dtype(dtype).itemsize: Native("vrr_tn.tensor.kernels.interpreter", name, 1, _SOURCES)
    for dtype, name in ((np.float64, "in_double"), (np.float32, "in_single"))
}
_Arguments = ctypes.c_int64 * fmt.ARGUMENTS
#: Tiles that a run makes room for at first. Few need more, and those start again with the second
#: number of times as much.
_FIRST_ROOM, _MORE_ROOM = 2**14, 4


class Runnable(Protocol):
    """A program in time, or one in frequency space."""

    @property
    def sources(self) -> list[Hashable]:
        """The names of the inputs that it reads."""

    def blank(self) -> Any:
        """Room for the leaves as the kernels read them. All shares can use one copy."""

    def load(self, leaves: Any, inputs: Inputs, windows: Mapping[Hashable, range]) -> None:
        """Copy into the leaves a window of each of some inputs."""

    def run(self, leaves: Any, extent: int, age: int, share: int, shares: int) -> Floats:
        """One share of the contraction, as [block, *times]. The shares add up to the whole.

        The region's bounds are in units of `extent`. Blocks of a lifetime below `age` stay zero.
        """


@dataclass(eq=False)
class _Leaves:
    """A program's leaves and tables, at their addresses in this process."""

    blocks: dict[int, Floats]
    addresses: dict[int, int]
    places: Ints
    #: The age that was last run, its directory, and the tables that only it refers to.
    aged: tuple[int, Ints, tuple[Ints, ...]] | None = None
    room: int = _FIRST_ROOM
    lock: threading.Lock = field(default_factory=threading.Lock)


@dataclass(frozen=True, eq=False)
class Program:
    loads: dict[int, Load]  # for each leaf
    constants: dict[int, Floats]  # for each node without times, its number in each slot
    tables: tuple[Ints, ...]  # those of the directory that precede the entries
    batches: Batches
    places: Ints  # of each node in memory
    workspace: int  # numbers in all intermediates, at the largest extent
    output: Layout
    times: tuple[str, ...]  # the order in which the output's axes are returned
    spans: tuple[int, ...]  # and their lengths, in extents
    dtype: type  # of its inputs, its leaves, its intermediates and its output

    @property
    def _unit(self) -> int:
        return np.dtype(self.dtype).itemsize

    @property
    def sources(self) -> list[Hashable]:
        return [load.source for load in self.loads.values()]

    def blank(self) -> _Leaves:
        _KERNELS[self._unit].link()
        blocks = {
            n: blank_blocks(len(load.rows), load.size, self.dtype) for n, load in self.loads.items()
        }
        addresses = {n: array.ctypes.data for n, array in {**blocks, **self.constants}.items()}
        places = self.places.copy()
        places[list(addresses), fmt.ADDRESS] = list(addresses.values())
        return _Leaves(blocks, addresses, places)

    def _directory(self, age: int) -> tuple[int, Ints, tuple[Ints, ...]]:
        own = (*self.tables, self.batches.entries, *self.batches.at_age(age))
        shapes = len(own[fmt.CODE]), len(own[fmt.HEADERS]), len(self.places)
        widths = own[fmt.ORDERS].shape[1], self._unit, self.places.shape[1]
        addresses = (table.ctypes.data for table in own)
        return age, np.array([*addresses, *shapes, *widths], np.int64), own

    def load(self, leaves: _Leaves, inputs: Inputs, windows: Mapping[Hashable, range]) -> None:
        for n, load in self.loads.items():
            if window := windows.get(load.source):
                load(inputs[load.source], window, leaves.addresses[n])

    def run(self, leaves: _Leaves, extent: int, age: int, share: int, shares: int) -> Floats:
        with leaves.lock:  # one share sorts the groups for all
            aged = leaves.aged
            if aged is None or aged[0] != age:
                aged = leaves.aged = self._directory(age)
        places, status = leaves.places.copy(), fmt.OUT_OF_ROOM
        while status == fmt.OUT_OF_ROOM:
            room = leaves.room
            output = blank_blocks(int(places[-1, fmt.SLOTS]), self.output.size, self.dtype)
            places[-1, fmt.ADDRESS] = output.ctypes.data
            length = -(-self.workspace * self._unit // FLOAT_BYTES)
            memory = scratch(length + fmt.COUNTERS + fmt.ROOM_COLUMNS * room)
            start = memory.ctypes.data
            arguments = _Arguments(
                *(aged[1].ctypes.data, places.ctypes.data, extent, share, shares),
                *(aligned(start), start + FLOAT_BYTES * length, room, cancel_flag()),
            )
            status = _KERNELS[self._unit](ctypes.addressof(arguments))
            if status == fmt.OUT_OF_ROOM:
                leaves.room = _MORE_ROOM * room
        if status == fmt.CANCELLED:
            raise KeyboardInterrupt
        blocks = output[1:].reshape(-1, *self.output.shape)
        blocks = blocks.transpose(0, *(1 + self.output.times.index(time) for time in self.times))
        return blocks[(slice(None), *(slice(span * extent + 1) for span in self.spans))]

    def __str__(self) -> str:
        """A listing of the loads and the instructions."""
        lines = [
            f"load #{n}: {len(load.rows)} blocks of {load.size} numbers"
            for n, load in self.loads.items()
        ]
        batches = iter(self.batches.groups)
        for instruction in self.tables[fmt.CODE].tolist():
            kind, subject = instruction[fmt.KIND], instruction[fmt.SUBJECT]
            words = {fmt.OPEN: "open loop ", fmt.CLOSE: "close loop ", fmt.CLEAR: "clear #"}
            lines.append("batch" if kind == fmt.BATCH else f"{words[kind]}{subject}")
            for step, groups in enumerate(next(batches) if kind == fmt.BATCH else (), subject):
                a, b, out = self.tables[fmt.HEADERS][step, fmt.OPERANDS :]
                lines.append(
                    f"    #{out} from a = #{a}, b = #{b}: "
                    f"{len(groups.groups)} groups with {len(groups.entries)} entries"
                )
        return "\n".join(lines)
