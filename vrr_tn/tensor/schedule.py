"""How a tree is run: which times and labels are looped over, and which time fills the lanes.

Looping over an index lets the steps that share it run back to back on one slice, so that their
intermediates stay small. Nothing is computed twice. The choice is made from sizes alone, with a
model of the processor's cycles that `cost` also uses.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from vrr_tn.tensor import tile
from vrr_tn.tensor.region import Region
from vrr_tn.tensor.tree import Node

# Cycles for a call from Python, a turn of the batch, a tile, a run, and a stored number.
_CALL, _TURN, _TILE, _RUN, _STORE = 3e4, 200.0, 20.0, 8.0, 0.3
#: Below this many cycles a program is not worth slicing or sharing out.
SMALL = 3e6


@dataclass(frozen=True)
class Kernel:
    """The microkernel for one step. Child number `vector` is its operand b."""

    mode: int
    vector: int
    lane: str
    width: int


@dataclass(frozen=True, eq=False)
class Schedule:
    nodes: Sequence[Node]
    region: Region
    steps: int
    loops: tuple[str, ...] = ()  # times, outermost first
    sliced: tuple[str, ...] = ()  # labels, looped over together and innermost
    given: dict[int, Kernel] | None = None

    @cached_property
    def work(self) -> list[int]:
        """The nodes that a kernel computes. Products of constants are taken in advance."""
        return [n for n, node in enumerate(self.nodes) if node.children and node.times]

    @cached_property
    def parent(self) -> dict[int, int]:
        return {child: n for n, node in enumerate(self.nodes) for child in node.children}

    def variables(self, n: int) -> set[str]:
        return {t for child in self.nodes[n].children for t in self.nodes[child].times}

    @cached_property
    def scope(self) -> list[int]:
        """For each node, the number of loops within which it is both made and used."""
        inner = self.work[:-1]
        return [
            _prefix(self.loops, node.times) if n in inner else 0
            for n, node in enumerate(self.nodes)
        ]

    @cached_property
    def depth(self) -> dict[int, int]:
        """For each step, the number of loops around it."""
        depth = {n: max(self.scope[m] for m in (n, *self.nodes[n].children)) for n in self.work}
        if len(depth) == 1:  # a lone step is looped over only to share it out
            depth[self.work[0]] = len(self.loops[:1])
        return depth

    @cached_property
    def transient(self) -> set[int]:
        """The nodes of which only one slice of the labels exists at a time."""
        return {
            n
            for n in self.work[:-1]
            if self.sliced
            and set(self.sliced) <= set(self.nodes[n].labels)
            and self.depth[n] == self.scope[n] == self.depth[self.parent[n]]
        }

    def is_sliced(self, n: int) -> bool:
        return any(m in self.transient for m in (n, *self.nodes[n].children))

    def adds(self, n: int) -> bool:
        """Whether a step sums over a loop around it, and so adds to its output."""
        node = self.nodes[n]
        if self.is_sliced(n) and not set(self.sliced) <= set(node.labels):
            return True
        return not set(self.loops[: self.depth[n]]) <= set(node.times)

    def summed(self, n: int) -> list[str]:
        """The times that the kernel itself sums over."""
        return sorted(self.variables(n) - {*self.nodes[n].times, *self.loops[: self.depth[n]]})

    def parts(self, steps: Sequence[int], level: int) -> list[list[int]]:
        """Split steps into those that share a loop at this level or, failing that, a batch."""
        root: dict[int, int] = {}
        for n in reversed(steps):
            joined = self.scope[n] > level or n in self.transient
            root[n] = root[self.parent[n]] if joined and self.parent[n] in root else n
        return [[n for n in steps if root[n] == top] for top in sorted(set(root.values()))]

    @cached_property
    def shared(self) -> list[int]:
        """The part whose slices are dealt out among workers. Each worker repeats the rest."""
        parts = [p for p in self.parts(self.work, 0) if self.depth[p[-1]] or self.is_sliced(p[-1])]
        return max(parts, key=lambda part: sum(self.step_cycles[n] for n in part), default=[])

    @cached_property
    def kernels(self) -> dict[int, Kernel]:
        """The cheapest kernels, given that an operand with lanes keeps those it was made with."""
        if self.given is not None:
            return self.given
        best: dict[int, dict[str, tuple[float, dict[int, Kernel]]]] = {}
        for n in self.work:
            best[n] = {}
            for kernel in self._options(n):
                total, chosen = self._cycles(n, kernel), {n: kernel}
                for child in self.nodes[n].children:
                    if child not in best:
                        continue
                    bound = kernel.mode != tile.SCALAR and kernel.lane in self.nodes[child].times
                    free = min(best[child].values(), key=lambda option: option[0])
                    cost, below = best[child].get(kernel.lane, (math.inf, {})) if bound else free
                    total, chosen = total + cost, {**below, **chosen}
                if total < best[n].get(kernel.lane, (math.inf,))[0]:
                    best[n][kernel.lane] = total, chosen
        return min(best[self.work[-1]].values(), key=lambda option: option[0])[1]

    @cached_property
    def possible(self) -> bool:
        """Whether the loops leave every step a time for its lanes."""
        return all(set(self.nodes[n].times) - set(self.loops[: self.depth[n]]) for n in self.work)

    def _options(self, n: int) -> Iterator[Kernel]:
        node = self.nodes[n]
        for lane in node.times:
            if lane in self.loops[: self.depth[n]]:
                continue
            holders = [side for side in (0, 1) if lane in self.nodes[node.children[side]].times]
            mode = tile.BROADCAST if len(holders) == 1 else tile.ELEMENTWISE
            for width in tile.WIDTHS if self.ragged(n, lane) else tile.WIDTHS[-1:]:
                yield Kernel(mode, holders[0], lane, width)
            yield Kernel(tile.SCALAR, holders[0], lane, 1)

    def ragged(self, n: int, lane: str) -> bool:
        """Whether the range of the sum differs from lane to lane."""
        return any(self.region.tied(lane, time) for time in self.summed(n))

    def _count(self, times: set[str]) -> float:
        return self.region.count(times, self.steps)

    def flops(self, n: int) -> float:
        """The useful ones: within the region, on blocks that exist."""
        return 2 * self.nodes[n].pairs * self._count(self.variables(n))

    def _cycles(self, n: int, kernel: Kernel) -> float:
        node, variables, summed = self.nodes[n], self.variables(n), self.summed(n)
        rows = 1.0 if kernel.mode == tile.ELEMENTWISE else self._rows(n, kernel.vector)
        stored = variables - set(summed)
        lines = self._count(stored - {kernel.lane})
        padding = 0 if kernel.mode == tile.SCALAR else tile.GRANULE / 2 + 0.5
        length = self._count(stored) / lines + padding
        tiles = lines * math.ceil(length / kernel.width)
        width = length * lines / tiles
        waste = padding + (width / 2 if self.ragged(n, kernel.lane) and padding else 0)
        lanes = self._count(variables) + waste * self._count(variables - {kernel.lane})
        runs = tiles * self._count(variables - set(summed[-1:])) / self._count(stored)
        inner = lanes / width * tile.cycles(kernel.mode, rows, width) + runs * (_RUN + rows)
        writes = node.blocks
        if self.is_sliced(n) and self.adds(n):
            writes = min(node.pairs, writes * self._slices())
        store = _TILE / rows + width * _STORE * (1 + self.adds(n))
        return node.pairs / rows * inner + writes * tiles * store

    def _rows(self, n: int, vector: int) -> float:
        node = self.nodes[n]
        held = self.nodes[node.children[vector]].labels
        free = {name: size for name, size in node.labels.items() if name not in held}
        rows = max(1.0, node.sharing[vector]) ** (self._kept(free) if self.is_sliced(n) else 1)
        return min(rows, tile.ROWS - 0.5)

    def _kept(self, labels: dict[str, int]) -> float:
        """The power of a number of blocks that is left within one slice."""
        logs = {name: math.log(max(size, 1)) for name, size in labels.items()}
        return 1 - sum(logs.get(name, 0) for name in self.sliced) / (sum(logs.values()) or 1)

    def _slots(self, n: int) -> float:
        node = self.nodes[n]
        if n not in self.transient:
            return node.blocks
        return min(node.blocks, 2 * node.blocks ** self._kept(node.labels))

    def _slices(self) -> float:
        return max(
            (self.nodes[n].blocks / max(1, self._slots(n)) for n in self.transient), default=1
        )

    def stored_times(self, n: int) -> list[str]:
        return [time for time in self.nodes[n].times if time not in self.loops[: self.scope[n]]]

    def buffer_bytes(self, n: int) -> float:
        lengths = [float(self.region.length(time, self.steps)) for time in self.stored_times(n)]
        return 8 * (self._slots(n) + 1) * math.prod(lengths) * (1 + 2 / lengths[0])

    @cached_property
    def workspace(self) -> float:
        """Bytes for one worker."""
        return sum(self.buffer_bytes(n) for n in self.work)

    @cached_property
    def step_cycles(self) -> dict[int, float]:
        cycles = {}
        for n in self.work:
            node, looped = self.nodes[n], set(self.loops[: self.depth[n]])
            turns = self._slices() if self.is_sliced(n) else 1
            cycles[n] = self._cycles(n, self.kernels[n])
            cycles[n] += self._count(looped) * (_CALL + _TURN * turns)
            live = self._count(set(node.times))
            resident = 8 * self._slots(n) * live / self._count(set(self.loops[: self.scope[n]]))
            cycles[n] += node.blocks * live * _traffic(resident)
        return cycles

    @property
    def ideal_cycles(self) -> float:
        """If loops can keep every intermediate in the cache."""
        moved = sum(self.nodes[n].blocks * self._count(set(self.nodes[n].times)) for n in self.work)
        return sum(self._cycles(n, self.kernels[n]) for n in self.work) + moved * _traffic(2e6)

    def cycles(self, workers: int) -> float:
        """From start to end, on this many workers."""
        shared = sum(self.step_cycles[n] for n in self.shared)
        return sum(self.step_cycles.values()) - shared * (1 - 1 / self.shares(workers))

    def shares(self, workers: int) -> int:
        if not self.shared:
            return 1
        looped = self.depth[self.shared[-1]]
        slices = self.region.length(self.loops[0], self.steps) if looped else self._slices()
        return max(1, min(workers, int(slices)))


def _traffic(resident: float) -> float:
    """Cycles to write a number and read it back, from the cache that its buffer fits."""
    return min(2.5, 0.35 * math.log2(1 + resident / 3e5))


def _prefix(loops: Sequence[str], times: Sequence[str]) -> int:
    return next((n for n, time in enumerate(loops) if time not in times), len(loops))


def choose_schedule(
    nodes: Sequence[Node], region: Region, steps: int, workers: int, room: float
) -> Schedule:
    """Add loops one at a time while that saves time, or memory beyond `room` bytes in all."""

    def score(schedule: Schedule) -> float:
        excess = schedule.workspace * schedule.shares(workers) / max(room, 1.0)
        return schedule.cycles(workers) * max(1.0, excess) ** 4 * (10 if excess > 1 else 1)

    def descend(best: Schedule) -> Schedule:
        while True:
            rival = min(_neighbours(best), key=score, default=best)
            if score(rival) > 0.99 * score(best):
                return best
            best = rival

    plain = Schedule(nodes, region, steps)
    if score(plain) < SMALL:
        return plain
    # The outermost loop decides what can be fused, so try the two best to the end.
    starts = sorted((s for s in _neighbours(plain) if s.loops), key=score)[:2]
    return min(map(descend, starts or [plain]), key=score)


def _neighbours(old: Schedule) -> Iterator[Schedule]:
    inner = [old.nodes[n] for n in old.work[:-1]]
    for time in sorted({t for node in inner or old.nodes[-1:] for t in node.times} - {*old.loops}):
        new = Schedule(old.nodes, old.region, old.steps, (*old.loops, time), old.sliced)
        if new.possible and max(new.depth.values()) == len(new.loops):
            yield new
    for label in sorted({name for node in inner for name in node.labels} - {*old.sliced}):
        sliced = (*old.sliced, label)
        new = Schedule(old.nodes, old.region, old.steps, old.loops, sliced, old.kernels)
        if new.transient:
            yield new
