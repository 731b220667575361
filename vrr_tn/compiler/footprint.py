"""The schedules of a plan at some size, and the memory and work that they take."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from vrr_tn.compiler.contraction import AnySchedule, Contraction
from vrr_tn.compiler.plan import Plan
from vrr_tn.tensor.schedule import SMALL, choose_schedule
from vrr_tn.tensor.spectral.schedule import SpectralSchedule, choose_spectral
from vrr_tn.tensor.tile import WIDEST
from vrr_tn.tensor.tree import Node

#: The interpreter, with numpy, numba and the kernels loaded.
BASE_BYTES = 195e6
#: Pairs of blocks up to which sizes are counted. A plan of many terms gets fewer for each.
COUNTED_PAIRS = 2e6


@dataclass(frozen=True, eq=False)
class Footprint:
    """`copies` is the number of arrays of the vertex's size that the solver keeps."""

    plan: Plan
    count: int
    steps: int
    workers: int
    budget: float
    copies: int
    threads: int  # the workers that share one machine's memory: on a cluster, not all

    @cached_property
    def _census(self) -> dict[Contraction, tuple[list[Node], int]]:
        limit = COUNTED_PAIRS / max(1, len(self.plan.pieces) - 3)
        return {c: c.census(self.count, limit) for c in self.plan.contractions}

    def counted_at(self, contraction: Contraction) -> int:
        """The number of multiplets beyond which this contraction's sizes are extrapolated."""
        return self._census[contraction][1]

    @cached_property
    def schedules(self) -> dict[Contraction, AnySchedule]:
        return {contraction: self._schedule(contraction) for contraction in self._census}

    def _schedule(self, contraction: Contraction) -> AnySchedule:
        """In time, or in frequency if that is quicker and fits."""
        nodes, region = self._census[contraction][0], contraction.outline.region
        room, effort = self.budget - self.resident_bytes, max(1, 64 // len(self.plan.pieces) ** 2)
        left = (room - self._leaf_bytes(nodes)) * self.workers / self.threads
        timed = choose_schedule(nodes, region, self.steps, self.workers, left, effort)
        if timed.cycles(1) < 10 * SMALL or not contraction.routing.loops:
            return timed
        spectral = choose_spectral(nodes, region, self.steps, contraction.routing)
        quicker = spectral.cycles(self.workers) < timed.cycles(self.workers)
        return spectral if quicker and self._running_bytes(spectral) <= room else timed

    @cached_property
    def _triads(self) -> float:
        return self.plan.blocks.triads_among(self.count)

    @cached_property
    def vertex_bytes(self) -> float:
        scheme = self.plan.scheme
        size = float((1 - scheme.start) * self.steps + 1) ** 2
        return 8 * self._triads * len(scheme.vertex_spins) * size * self.plan.dressed

    @cached_property
    def propagator_bytes(self) -> float:
        return 8.0 * self.count ** (1 if self.plan.blocks.diagonal else 2) * (self.steps + 1)

    @cached_property
    def resident_bytes(self) -> float:
        """What is held from the first iteration to the last: tables and the solver's state."""
        tables = sum(
            self.plan.weight(contraction) * sum(map(_table_bytes, nodes))
            for contraction, (nodes, _) in self._census.items()
        )
        if self.plan.dressed or self.plan.blocks.diagonal:
            tables += 60 * self._triads
        state = (self.copies + len(self.plan.attachments)) * self.vertex_bytes
        return BASE_BYTES + tables + state + (self.copies + 8) * self.propagator_bytes

    def _leaf_bytes(self, nodes: Sequence[Node]) -> float:
        side = float((1 - self.plan.scheme.start) * self.steps + 1)
        return sum(
            8 * node.blocks * (side + WIDEST / 2) * side ** (min(len(node.times), 2) - 1)
            for node in nodes
            if node.times and not node.children
        )

    def working_bytes(self, contraction: Contraction) -> float:
        """What one contraction takes while it runs, or while its tables are joined."""
        schedule = self.schedules[contraction]
        joining = max(node.pairs * (80 + 6 * len(node.labels)) for node in schedule.nodes)
        return max(joining, self._running_bytes(schedule))

    def _running_bytes(self, schedule: AnySchedule) -> float:
        spectral = schedule.spectra_bytes if isinstance(schedule, SpectralSchedule) else 0
        leaves = spectral or self._leaf_bytes(schedule.nodes)
        return leaves + schedule.workspace * schedule.shares(self.threads)

    @cached_property
    def peak_bytes(self) -> float:
        return self.resident_bytes + max(map(self.working_bytes, self.schedules), default=0)

    @property
    def fits(self) -> bool:
        return self.resident_bytes <= self.budget and self.peak_bytes <= self.budget


def _table_bytes(node: Node) -> float:
    """Its keys and pairs, and the same again in groups for the kernel."""
    rows = min(4, max((1, *node.sharing)))
    return node.pairs * (12 + 28 / rows) + node.blocks * (4 * len(node.labels) + 24)
