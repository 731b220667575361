"""The schedules of a plan at some size, and the memory and work that they take."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.contraction import AnySchedule, Contraction
from vrr_tn.compiler.dispatch import WAKING_CYCLES
from vrr_tn.compiler.plan import Plan
from vrr_tn.runtime.workers import Answer, Threads
from vrr_tn.tensor.kernels import format as fmt
from vrr_tn.tensor.kernels.tile import FLOAT_BYTES, GRANULE, WIDEST
from vrr_tn.tensor.rows import TooManyBlocks
from vrr_tn.tensor.scheduling.schedule import Schedule
from vrr_tn.tensor.scheduling.search import schedule_for
from vrr_tn.tensor.spectral.schedule import SpectralSchedule, choose_spectral
from vrr_tn.tensor.tree import Node
from vrr_tn.time.grid import TimeGrid

#: The interpreter with its libraries, the kernels, and freed memory that the allocator keeps; and
#: numba, which frequency space needs.
BASE_BYTES, NUMBA_BYTES = 145e6, 60e6
#: Pieces that a plan can have before each gets fewer pairs counted: those of two loops.
_FEW_PIECES = 6
#: How many times more pairs are counted of screened blocks.
_SCREENED_TIMES = 8
#: Cycles below which frequency space cannot win back the loading of its kernel.
_SPECTRAL_FROM = 2e8
#: The width of the search for a schedule, times the square of the number of pieces.
_EFFORT = 64
#: Flops of the last layer times the layers, below which a march takes a schedule that was chosen
#: for the second number of steps.
_SHORT_MARCH, _USUAL_STEPS = 1e10, 20
#: And above which the vertex is summed in single precision, if it may be: a second or so in all.
_SINGLE_FROM = 2e10
#: Bytes for each pair while two tables are joined, and more for each of its labels.
JOIN_BYTES, _JOIN_LABEL_BYTES = 80, 6
#: The budget for each thread that joins tables beside the others.
_BYTES_FOR_A_THREAD = 4e9
#: Bytes for the iterates that are mixed, unless that leaves fewer than so many.
_HISTORY_BYTES, _LEAST_HISTORY = 3e9, 6
#: Triads from which the tables of one loop are large.
_MANY_TRIADS = 2000
#: Bytes that stay: for a pair, a block, a label of a block, and a triad of the model.
_PAIR_BYTES, _BLOCK_BYTES, _LABEL_BYTES, _TRIAD_BYTES = 12, 24, 4, 60
#: A finished level is held for three grids, of which two are smaller, and once more to be saved.
_COPIES_OF_A_LEVEL = 4.5
#: Cycles for a flop are interpolated between the last layer and one this many times earlier.
_EARLY_LAYER = 3


class Copies(NamedTuple):
    """How many arrays of each size a run holds, besides those of the contractions."""

    vertex: float
    propagator: float
    matrix: float = 0  # a propagator over all pairs of modes, whether they mix or not
    iterates: float = 0  # of both, for each iterate that is mixed


@dataclass(frozen=True, eq=False)
class Footprint:
    """The schedules, work and memory of a plan on a grid, with its model cut at `cut`."""

    plan: Plan
    cut: int
    grid: TimeGrid
    workers: int
    budget: float  # in bytes
    copies: Copies
    threads: int  # the workers that share one machine's memory: on a cluster, not all
    #: Pairs of blocks up to which sizes are counted. Beyond that they are extrapolated.
    counted_pairs: float
    #: Whether a small run may take its schedules from the last one. That makes its round-off
    #: depend on what ran before, so it is not for runs that can be resumed.
    borrows_schedules: bool = False
    #: Whether to guess the memory for contractions, which spares the search for their schedules.
    quick: bool = False
    #: Whether the run's tolerance and units leave room for single precision.
    rounds: bool = False
    #: Cycles for a flop, for each step of each tree and each layer; and their sums.
    _rates: dict[Contraction, dict[int, Floats]] = field(default_factory=dict, init=False)
    _layer_cycles: dict[Contraction, Floats] = field(default_factory=dict, init=False)

    @property
    def steps(self) -> int:
        return self.grid.steps

    @cached_property
    def is_large(self) -> bool:
        """Whether it runs in single precision: if it `rounds`, and its vertex takes long."""
        pieces = self.plan.of_vertex if self.rounds else []
        plain = (
            Schedule(self._sizes[p.contraction][0], p.contraction.sample_network.region, self.steps)
            for p in pieces
        )
        flops = sum(own.flops(n) for own in plain for n in own.computed)
        return flops * self.steps * self.grid.level_count > _SINGLE_FROM

    @property
    def history(self) -> int:
        """The iterates that are mixed. A long history gives way to a large vertex."""
        most, room = (
            self.plan.scheme.iteration.history,
            _HISTORY_BYTES / (2 * self.vertex_bytes + 1),
        )
        return min(most, max(_LEAST_HISTORY, int(room)))

    def with_steps(self, steps: int) -> "Footprint":
        return replace(self, grid=self.grid.with_steps(steps))

    def on_level(self, grid: TimeGrid) -> "Footprint":
        """The same schedules on one of the grid's nested levels, which has as many steps."""
        if grid == self.grid:
            return self
        other = replace(self, grid=grid)
        vars(other).update(is_large=self.is_large)
        vars(other).update(_sizes=self._sizes, schedules=self.schedules, _rates=self._rates)
        return other

    @cached_property
    def _sizes(self) -> dict[Contraction, tuple[list[Node], int]]:
        """Screened blocks follow no power law, so more of them are counted."""
        contractions = self.plan.contractions
        if self.plan.blocks.kept is not None and not self.plan.sketched:
            most = min(self.budget / JOIN_BYTES, _SCREENED_TIMES * self.counted_pairs)
            try:
                return self.for_each(lambda c: (c.nodes(self.cut, most), self.cut))
            except TooManyBlocks:
                pass
        limit = self.counted_pairs / max(1, len(self.plan.pieces) - _FEW_PIECES)
        return {c: c.sizes_at(self.cut, limit) for c in contractions}

    def for_each(self, function: Callable[[Contraction], Answer]) -> dict[Contraction, Answer]:
        """Work on the tables of each contraction. Large ones are worth some threads."""
        contractions = self.plan.contractions
        count = int(min(self.threads, self.budget / _BYTES_FOR_A_THREAD))
        is_big = self.plan.fewer_loops or (self.plan.dressed and self._triads > _MANY_TRIADS)
        if count < 2 or not is_big:
            return {own: function(own) for own in contractions}
        with closing(Threads(count)) as pool:
            found = pool.map(lambda _, own: function(own), None, contractions)
            return dict(zip(contractions, found, strict=True))

    def counted_at(self, contraction: Contraction) -> int:
        """The cut beyond which this contraction's sizes are extrapolated."""
        return self._sizes[contraction][1]

    @property
    def is_counted(self) -> bool:
        """Whether no size is extrapolated."""
        return all(cut == self.cut for _, cut in self._sizes.values())

    @cached_property
    def schedules(self) -> dict[Contraction, AnySchedule]:
        return self.for_each(partial(self._schedule, room=self.budget - self.resident_bytes))

    def _schedule(self, contraction: Contraction, room: float) -> AnySchedule:
        """In time, or in frequency if that is quicker and fits."""
        nodes, region = self._sizes[contraction][0], contraction.sample_network.region
        if self.plan.scheme.is_steady and contraction.sample_network.adds_to_vertex:
            # What a period of two windows aliases is as small as what the window leaves out.
            return choose_spectral(nodes, region, self.steps, replace(contraction.routing, reach=2))
        effort = max(1, _EFFORT // len(self.plan.pieces) ** 2)
        left = (room - self._passing_leaf_bytes(nodes)) * self.workers / self.threads
        timed = self._usual_schedule(contraction)
        if timed is None or timed.workspace * timed.shares(self.workers) > left:
            terms = self.cut, self.counted_at(contraction), self.steps, self.workers, left
            if not contraction.last_search or contraction.last_search[0] != terms:
                found = schedule_for(nodes, region, self.steps, self.workers, left, effort)
                contraction.last_search = terms, found
            timed = contraction.last_search[1]
        if self.grid.layered or timed.cycles(1) < _SPECTRAL_FROM or not contraction.routing.loops:
            return timed
        spectral = choose_spectral(nodes, region, self.steps, contraction.routing)
        quicker = spectral.cycles(self.workers) < timed.cycles(self.workers)
        return spectral if quicker and self._running_bytes(spectral) <= room else timed

    def _usual_schedule(self, contraction: Contraction) -> Schedule | None:
        """For a short march, a schedule that others share: a search costs more than it gains."""
        nodes, region = self._sizes[contraction][0], contraction.sample_network.region
        if self.cut != contraction.cut:
            return None
        plain = Schedule(nodes, region, self.steps)
        flops = sum(map(plain.flops, plain.computed)) * self.steps
        if not self.grid.layered or flops > _SHORT_MARCH:
            return None
        known = (
            contraction.shared_schedules if self.borrows_schedules else contraction.usual_schedules
        )
        if self.workers not in known:
            known[self.workers] = schedule_for(nodes, region, _USUAL_STEPS, self.workers, np.inf, 1)
        return replace(
            known[self.workers],
            nodes=nodes,
            time_steps=self.steps,
            fixed_kernels=known[self.workers].kernels,
        )

    def ages(self, contraction: Contraction) -> list[int]:
        """For each layer, how many of the contraction's distinct lifetimes have ended."""
        starts = (np.array(self.grid.layers) - 1 / 2) * self.grid.dt
        return np.searchsorted(contraction.end_times, starts, side="right").tolist()

    def layer_flops(self, contraction: Contraction, n: int) -> Floats:
        """The useful flops of one step of the tree, for each layer."""
        schedule = self.schedules[contraction]
        if not self.grid.layered:
            return np.array([schedule.flops(n)])
        points = schedule.region.counts(schedule.times_of(n), np.arange(self.steps + 1))
        flops = 2 * schedule.nodes[n].pairs * points
        if self.counted_at(contraction) == self.cut and n in contraction.pairs_alive:
            flops *= contraction.pairs_alive[n][self.ages(contraction)]
        return flops

    def flops(self, contraction: Contraction) -> float:
        work = self.schedules[contraction].computed
        return float(sum(self.layer_flops(contraction, n).sum() for n in work))

    def layer_cycles(self, contraction: Contraction) -> Floats:
        """On one thread, for each layer. Small layers fill their tiles less well."""
        schedule = self.schedules[contraction]
        if not isinstance(schedule, Schedule) or not self.grid.layered:
            return np.array([schedule.cycles(1)])
        if contraction not in self._rates:
            early_steps = max(1, self.steps // _EARLY_LAYER)
            early = replace(schedule, time_steps=early_steps, fixed_kernels=schedule.kernels)
            self._rates[contraction] = {}
            for n in schedule.computed:
                rates = [own.step_cycles[n] / max(own.flops(n), 1) for own in (early, schedule)]
                rate = np.interp(np.arange(self.steps + 1), [early_steps, self.steps], rates)
                self._rates[contraction][n] = rate
        if contraction not in self._layer_cycles:
            parts = (
                x * self.layer_flops(contraction, n) for n, x in self._rates[contraction].items()
            )
            self._layer_cycles[contraction] = sum(parts, np.zeros(self.steps + 1))
        return self._layer_cycles[contraction]

    def shared_cycles(self, contraction: Contraction) -> Floats:
        """The same from start to end on all workers. Small layers are not shared out."""
        cycles, schedule = self.layer_cycles(contraction), self.schedules[contraction]
        gain = max(1.0, schedule.cycles(1) / max(1.0, schedule.cycles(self.workers)))
        return np.maximum(cycles / gain, np.minimum(cycles, WAKING_CYCLES))

    @cached_property
    def _triads(self) -> float:
        return self.plan.blocks.triads_among(self.cut)

    @property
    def _number_bytes(self) -> int:
        return self.plan.blocks.dtype.itemsize

    @cached_property
    def vertex_bytes(self) -> float:
        blocks = self._triads * len(self.plan.scheme.vertex_spins) * self.plan.dressed
        return self._number_bytes * blocks * float(self.grid.side) ** self.grid.vertex_axes

    @cached_property
    def propagator_bytes(self) -> float:
        blocks = self.plan.blocks
        pairs = len(blocks.pairs) * (self.cut / blocks.cut) ** (1 if blocks.has_irreps else 2)
        return self._number_bytes * pairs * (self.steps + 1) ** self.grid.line_axes

    @cached_property
    def resident_bytes(self) -> float:
        """What is held from the first iteration to the last: tables, leaves and the state."""
        held = sum(
            self.plan.multiplicity(contraction)
            * (
                sum(map(_table_bytes, nodes))
                + self._leaf_bytes(nodes) * self.grid.layered / (1 + self.is_large)
            )
            for contraction, (nodes, _) in self._sizes.items()
        )
        if self.plan.dressed or self.plan.blocks.diagonal:
            held += _TRIAD_BYTES * self._triads
        if not (self.plan.blocks.diagonal or self.plan.blocks.wavevectors):
            numbers = (
                self.cut * self.plan.blocks.species
            ) ** 2 * self.grid.side**self.grid.line_axes
            held += self.copies.matrix * FLOAT_BYTES * numbers
        attached = {name for piece in self.plan.pieces for name in piece.attachments}
        inner = self.grid.nested * _COPIES_OF_A_LEVEL
        held += self.copies.iterates * self.history * (self.vertex_bytes + self.propagator_bytes)
        inputs = (1 + len(attached)) / (1 + self.is_large)
        held += (self.copies.vertex - 1 + inputs + inner) * self.vertex_bytes
        return BASE_BYTES + held + (self.copies.propagator + 2 * inner) * self.propagator_bytes

    def _leaf_bytes(self, nodes: Sequence[Node]) -> float:
        """A leaf's rows have a margin, of which half is counted."""
        side, most = float(self.grid.side), self.grid.vertex_axes
        row = side + (WIDEST if self.plan.scheme.is_stationary else GRANULE) / 2
        return sum(
            FLOAT_BYTES * node.blocks * row * side ** (min(len(node.times), most) - 1)
            for node in nodes
            if node.times and not node.children
        )

    def _passing_leaf_bytes(self, nodes: Sequence[Node]) -> float:
        """Leaves that are made for one run and dropped, as no later layer needs them."""
        return 0 if self.grid.layered else self._leaf_bytes(nodes)

    def working_bytes(self, contraction: Contraction) -> float:
        """What one contraction takes while it runs, or while its tables are joined."""
        nodes = self._sizes[contraction][0]
        joining = max(
            node.pairs * (JOIN_BYTES + _JOIN_LABEL_BYTES * len(node.columns)) for node in nodes
        )
        if self.quick:  # a schedule can slice its workspace down to about the size of its inputs
            return max(joining, 2 * self._leaf_bytes(nodes))
        return max(joining, self._running_bytes(self.schedules[contraction]))

    def _running_bytes(self, schedule: AnySchedule) -> float:
        if isinstance(schedule, SpectralSchedule):
            leaves = schedule.spectra_bytes + NUMBA_BYTES
        else:
            leaves = self._passing_leaf_bytes(schedule.nodes)
        return leaves + schedule.workspace * schedule.shares(self.threads)

    @cached_property
    def peak_bytes(self) -> float:
        return self.resident_bytes + max(map(self.working_bytes, self._sizes), default=0)

    @property
    def fits(self) -> bool:
        return self.resident_bytes <= self.budget and self.peak_bytes <= self.budget


def _table_bytes(node: Node) -> float:
    """Its keys and pairs, and the same again in groups for the kernel."""
    pair = _PAIR_BYTES + fmt.SLOT_BYTES * fmt.ENTRY_COLUMNS
    return node.pairs * pair + node.blocks * (_LABEL_BYTES * len(node.columns) + _BLOCK_BYTES)
