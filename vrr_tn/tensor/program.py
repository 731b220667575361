"""A scheduled network, ready to run on any inputs. It is plain data, so a cluster can run it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.runtime.workers import check_cancelled, scratch
from vrr_tn.tensor.kernels import run_batch
from vrr_tn.tensor.layout import Layout, Load, buffers


class Runnable(Protocol):
    @property
    def sources(self) -> list[Any]:
        """The names of the inputs that it reads."""

    def prepare(self, inputs: Mapping[Any, Floats]) -> Any:
        """The leaves as the kernels read them. All shares can use one copy."""

    def run(self, leaves: Any, share: int = 0, shares: int = 1) -> Floats:
        """One share of the contraction, as [block, *times]. The shares add up to the whole."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Steps that run together in the kernel. `kernels.run_batch` explains the tables."""

    headers: Ints
    strides: Ints
    bounds: Ints
    turns: Ints
    groups: Ints
    entries: Ints
    calls: int  # how many to spread the slices over, since Ctrl-C cannot stop a kernel

    def run(self, addresses: Ints, looped: Ints, share: int, shares: int) -> None:
        turns = self.turns[_dealer(self.turns[:, 0], shares) == share] if shares > 1 else self.turns
        calls = -(-self.calls // shares)
        cuts = np.searchsorted(turns[:, 0], np.arange(1, calls) * (self.turns[-1, 0] + 1) / calls)
        for some in np.split(turns, cuts):
            check_cancelled()
            layout = self.headers, self.strides, self.bounds
            run_batch(*layout, some, self.groups, self.entries, addresses, looped)


@dataclass(frozen=True, eq=False)
class Loop:
    values: range
    clear: tuple[int, ...]  # buffers to zero on every pass
    body: tuple["Loop | Batch", ...]


@dataclass(frozen=True, eq=False)
class Program:
    loads: dict[int, Load]
    constants: dict[int, Floats]
    buffers: dict[int, tuple[int, Layout]]  # slots and layout; the last is the output
    body: tuple[Loop | Batch, ...]
    shared: int  # the item of the body that is dealt out in shares
    times: tuple[str, ...]
    window: range  # of each axis of the output

    @property
    def sources(self) -> list[Any]:
        return [load.source for load in self.loads.values()]

    def prepare(self, inputs: Mapping[Any, Floats]) -> dict[int, Floats]:
        return {n: load(inputs[load.source]) for n, load in self.loads.items()}

    def run(self, leaves: Mapping[int, Floats], share: int = 0, shares: int = 1) -> Floats:
        sizes = [(slots, layout.size) for slots, layout in self.buffers.values()]
        memory = dict(zip(self.buffers, buffers(sizes, scratch), strict=True))
        addresses = np.zeros(max(memory) + 1, np.int64)
        for n, array in {**leaves, **self.constants, **memory}.items():
            addresses[n] = array.ctypes.data
        looped = np.zeros(len(addresses), np.int64)

        def perform(item: Loop | Batch, level: int, dealt: bool) -> None:
            if isinstance(item, Batch):
                item.run(addresses, looped, *((share, shares) if dealt else (0, 1)))
                return
            for value in item.values:
                if dealt and _dealer(value, shares) != share:
                    continue
                looped[level] = value
                for n in item.clear:
                    memory[n].fill(0)
                for inner in item.body:
                    perform(inner, level + 1, False)

        for n, item in enumerate(self.body):
            perform(item, 0, shares > 1 and n == self.shared)
        output = memory[max(memory)]
        memory.clear()  # `perform` refers to itself, which would keep the buffers alive
        return self._unpack(output)

    def _unpack(self, output: Floats) -> Floats:
        layout = self.buffers[max(self.buffers)][1]
        blocks = output[1:].reshape(-1, *layout.shape)
        blocks = blocks.transpose(0, *(1 + layout.times.index(time) for time in self.times))
        return blocks[(slice(None), *[slice(len(self.window))] * len(self.times))].copy()


def _dealer(turn: Any, shares: int) -> Any:
    """Deal 0, 1, …, 1, 0, which evens out slices of steadily rising cost."""
    return np.minimum(turn % (2 * shares), (-1 - turn) % (2 * shares))
