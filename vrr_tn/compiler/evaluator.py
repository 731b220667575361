"""A plan on one grid: the two sums of diagrams, Γ - γ and Σ, on any window of its layers."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.cluster import dispatcher_for
from vrr_tn.compiler.contraction import Contraction
from vrr_tn.compiler.convolution import Convolution
from vrr_tn.compiler.corners import corner
from vrr_tn.compiler.dispatch import Job
from vrr_tn.compiler.faces import faces_of
from vrr_tn.compiler.footprint import Footprint
from vrr_tn.compiler.networks import PROPAGATOR, Attached, reordered
from vrr_tn.compiler.plan import Piece, attachments_of
from vrr_tn.runtime.workers import Threads, Workers
from vrr_tn.tensor.parts import split
from vrr_tn.tensor.programs.program import Runnable
from vrr_tn.tensor.rows import lookup


class Evaluator:
    """The sums of a closure's diagrams, Γ - γ (Eqs. 23 to 25 of the paper) and Σ (Eq. 15).

    Give it the propagator and the vertex up to the end of a window, then ask for that window.
    Propagators are [pair of modes, spins, time], and vertices [block, point of the grid].
    """

    def __init__(self, size: Footprint, workers: Workers) -> None:
        self.plan, self.grid, self.dt = size.plan, size.grid, size.grid.dt
        plan, blocks, self.is_large = self.plan, self.plan.blocks, size.is_large
        self.history = size.history
        with_most_loops = [piece.contraction for piece in plan.most_loops]
        schedules, self._precision = size.schedules, np.float32 if size.is_large else float

        def assembled(own: Contraction) -> Runnable | None:
            return (
                own.program(schedules[own], self.grid, single=size.is_large)
                if len(own.output_rows)
                else None
            )

        self._jobs = {
            contraction: Job(
                program,
                size.schedules[contraction].shares(workers.count),
                size.layer_cycles(contraction),
                size.ages(contraction),
                contraction in with_most_loops,
            )
            for contraction, program in size.for_each(assembled).items()
            if program
        }
        axes: dict[Hashable, int] = dict.fromkeys([(), *plan.attachments], self.grid.vertex_axes)
        axes[PROPAGATOR] = self.grid.line_axes
        self._dispatcher = dispatcher_for(self.grid, list(self._jobs.values()), axes, workers)
        #: For each vertex with propagators attached, the number of its layers that are up to date.
        self._attached = dict.fromkeys(plan.attachments, 0)
        self._targets = {piece: self._target(piece) for piece in plan.pieces}
        damping = self.dt * plan.blocks.damping
        # Diagrams with more loops are smaller by further powers of γ/ν.
        self._corners = {
            piece: self.dt**2 * corner(piece.term, blocks, damping, plan.scheme.corner)
            for piece in plan.of_vertex
            if self.grid.stiff and plan.scheme.is_causal and piece.diagram.loops == 1
        }
        self._convolution = Convolution(blocks) if plan.convolved else None
        self._threads = workers if isinstance(workers, Threads) else None
        if plan.dressed:
            self._bare_rows = lookup(blocks.bare[0], blocks.vertex)
            self._faces = faces_of(blocks, self.grid)

    def rescale(self, size: Footprint) -> None:
        """Go on to a grid that differs only in the length of its steps. The programs stay."""
        self.grid, self.dt = size.grid, size.grid.dt
        self._targets = {piece: self._target(piece) for piece in self.plan.pieces}
        for contraction, job in self._jobs.items():
            job.cycles, job.ages = size.layer_cycles(contraction), size.ages(contraction)

    def set_propagator(self, window: range, lines: Floats) -> None:
        self._lines = lines
        if self._jobs:
            self._store(PROPAGATOR, window, lines.reshape(-1, lines.shape[-1]))

    def set_correction(self, window: range, correction: Floats) -> None:
        """Γ - γ."""
        if not self.plan.dressed:
            return
        vertex, bare = self._store((), window, correction), self.plan.blocks.bare[1]
        parts = (
            vertex.reshape(len(correction), -1, vertex.shape[1]) if len(vertex) else vertex[:, None]
        )
        for point in self._faces.bare_points(window):
            parts[self._bare_rows, :, point] += bare[:, None].view(float)

    def _store(self, source: Hashable, window: range, blocks: Floats) -> Floats:
        self._attached = {name: min(n, window.start) for name, n in self._attached.items()}
        return self._dispatcher.store(source, window, self._as_input(blocks))

    def _as_input(self, blocks: Floats) -> Floats:
        real = split(blocks) if self.plan.blocks.wavevectors else blocks
        return real.astype(self._precision, copy=False)

    def correction(self, window: range, pieces: list[Piece]) -> Floats:
        """Σ_pieces weight × dt^(2 loops) × network, as [block, point of the window]."""
        total = self._blank(window)
        if not pieces:
            return total
        for piece, layer, blocks in self._diagrams(pieces, window):
            rows, weights = self._targets[piece]
            self._faces.computed(total, window, layer)[rows] += weights * blocks
        if window.start == 0 and self._corners:
            total[:, 0] += sum(self._corners.get(piece, 0) for piece in pieces)
        if self.plan.blocks.kept is not None:
            for layer in window:
                share = self.plan.blocks.share_alive(layer, self.dt)
                self._faces.computed(total, window, layer)[:] *= share[:, None]
        return self._faces.of_terms(total, window)

    def self_energy(self, window: range) -> Floats:
        """Σ as [pair of modes and spins, time]."""
        lags = self.grid.lags(window)
        total = np.zeros(
            (len(self.plan.blocks.self_energy), lags.stop - lags.start), self.plan.blocks.dtype
        )
        for piece, layer, blocks in self._diagrams(self.plan.of_self_energy, window):
            rows, weights = self._targets[piece]
            first = self.grid.lags(range(layer, layer + 1)).start - lags.start
            total[rows, first : first + blocks.shape[1]] += weights * blocks
        if self._convolution:
            total += self._bubbles(self._convolution, total.shape[1])
        return total

    def _bubbles(self, convolution: Convolution, count: int) -> Floats:
        """They need only the last `count` lags, or the first of the last layer that was set."""
        steady = self.plan.scheme.is_steady
        lines = self._lines[:, :2, -count:] if steady else self._lines[:, :2, :count]
        found = convolution(lines[:, 0], lines[:, 1], self._threads)
        found = found[self.plan.blocks.modes.transposed].conj() if steady else found
        weight = 2 * float(sum(diagram.coefficient for diagram in self.plan.convolved))
        return weight * found.reshape(-1, count)

    def _target(self, piece: Piece) -> tuple[Ints, Floats]:
        """Where the blocks that a piece returns belong, and their factors."""
        reached, loops = piece.contraction.output_rows, piece.diagram.loops
        if piece.diagram.is_self_energy:
            return reached, np.array(piece.term.weight * self.dt ** (2 * loops - 2))
        rows, multiplicity = self.plan.blocks.orbits(piece.term.symmetries)
        weight = piece.term.weight * self.dt ** (2 * loops)
        return rows[reached], weight * multiplicity[reached, None]

    def _diagrams(self, pieces: list[Piece], window: range) -> Iterator[tuple[Piece, int, Floats]]:
        jobs = {self._jobs[p.contraction]: p for p in pieces if p.contraction in self._jobs}
        if self._attached:
            self._attach(attachments_of(list(jobs.values()), self.plan.scheme), window.stop)
        for job, layer, blocks in self._dispatcher.run(list(jobs), window):
            yield jobs[job], layer, jobs[job].contraction.wanted(blocks)

    def _attach(self, names: Sequence[Attached], layers: int) -> None:
        """Bring these products of the vertex and propagators up to date."""
        names = [name for name in names if self._attached[name] < layers]
        if not names:
            return
        window = range(min(self._attached[name] for name in names), layers)
        totals = {name: self._blank(window) for name in names}
        contractions = self.plan.attachments
        jobs = {self._jobs[contractions[n]]: n for n in names if contractions[n] in self._jobs}
        for job, layer, blocks in self._dispatcher.run(list(jobs), window):
            name = jobs[job]
            face = self._faces.computed(totals[name], window, layer)
            face[contractions[name].output_rows] += contractions[name].wanted(blocks)
        for name, total in totals.items():
            if self._dispatcher.is_read(name):
                images = [totals[reordered(name, order)] for order in self.plan.scheme.other_faces]
                self._faces.complete(total, images, window)
                self._dispatcher.store(name, window, self._as_input(total))
            self._attached[name] = layers

    def _blank(self, window: range) -> Floats:
        points = self.grid.points(window, self.grid.vertex_axes)
        blocks = len(self.plan.blocks.vertex) if self.plan.dressed else 0
        return np.zeros((blocks, points.stop - points.start), self.plan.blocks.dtype)
