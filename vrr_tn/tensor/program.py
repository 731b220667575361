"""A scheduled network, ready to run on any inputs. It is plain data, so a cluster can run it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.runtime.native import Native
from vrr_tn.runtime.workers import cancel_flag, scratch
from vrr_tn.tensor import tables
from vrr_tn.tensor.layout import Layout, Load, aligned, blank_blocks

#: For each source, its blocks as [block, point of the grid].
Inputs = Mapping[Hashable, Floats]

_run_program = Native("vrr_tn.tensor.kernels", "run_program", 10, ("microkernel", "tables", "tile"))
#: Tiles that a run makes room for at first. Few need more, and those start again.
_FIRST_ROOM = 2**14


class Runnable(Protocol):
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
    directory: Ints
    places: Ints
    room: int = _FIRST_ROOM


@dataclass(frozen=True, eq=False)
class Program:
    loads: dict[int, Load]
    constants: dict[int, Floats]
    tables: tuple[Ints, ...]  # those of the directory, in its order
    places: Ints
    workspace: int  # numbers in all intermediates, at the largest extent
    output: Layout
    times: tuple[str, ...]  # the order in which the output's axes are returned
    spans: tuple[int, ...]  # and their lengths, in extents

    @property
    def sources(self) -> list[Hashable]:
        return [load.source for load in self.loads.values()]

    def blank(self) -> _Leaves:
        _run_program.link()
        blocks = {n: blank_blocks(len(load.rows), load.size) for n, load in self.loads.items()}
        addresses = {n: array.ctypes.data for n, array in {**blocks, **self.constants}.items()}
        places = self.places.copy()
        places[list(addresses), tables.ADDRESS] = list(addresses.values())
        shapes = len(self.tables[tables.CODE]), len(self.tables[tables.HEADERS]), len(places)
        widths = self.tables[tables.ORDERS].shape[1], places.shape[1]
        directory = [*(table.ctypes.data for table in self.tables), *shapes, *widths]
        return _Leaves(blocks, addresses, np.array(directory, np.int64), places)

    def load(self, leaves: _Leaves, inputs: Inputs, windows: Mapping[Hashable, range]) -> None:
        for n, load in self.loads.items():
            if window := windows.get(load.source):
                load(inputs[load.source], window, leaves.addresses[n])

    def run(self, leaves: _Leaves, extent: int, age: int, share: int, shares: int) -> Floats:
        places, status = leaves.places.copy(), tables.OUT_OF_ROOM
        while status == tables.OUT_OF_ROOM:
            room = leaves.room
            output = blank_blocks(int(places[-1, tables.SLOTS]), self.output.size)
            places[-1, tables.ADDRESS] = output.ctypes.data
            memory = scratch(self.workspace + tables.COUNTERS + tables.ROOM_COLUMNS * room)
            start = aligned(memory.ctypes.data)
            status = _run_program(
                *(leaves.directory.ctypes.data, places.ctypes.data, extent, age, share, shares),
                *(start, memory.ctypes.data + 8 * self.workspace, room, cancel_flag()),
            )
            if status == tables.OUT_OF_ROOM:
                leaves.room = 4 * room
        if status == tables.CANCELLED:
            raise KeyboardInterrupt
        blocks = output[1:].reshape(-1, *self.output.shape)
        blocks = blocks.transpose(0, *(1 + self.output.times.index(time) for time in self.times))
        return blocks[(slice(None), *(slice(span * extent + 1) for span in self.spans))]
