"""A plan on one grid: the two sums of diagrams, Γ - γ and Σ."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.contraction import AnySchedule, Contraction
from vrr_tn.compiler.networks import PROPAGATOR
from vrr_tn.compiler.plan import Piece, Plan, attachments_of
from vrr_tn.runtime.workers import Workers
from vrr_tn.schemes.base import parity
from vrr_tn.tensor.keys import lookup
from vrr_tn.tensor.program import Runnable
from vrr_tn.tensor.schedule import SMALL

Inputs = dict[Any, Floats]


class Evaluator:
    def __init__(
        self,
        plan: Plan,
        schedules: Mapping[Contraction, AnySchedule],
        steps: int,
        dt: float,
        workers: Workers,
    ) -> None:
        self.plan, self.steps, self.dt, self._workers = plan, steps, dt, workers
        self._schedules = schedules
        self._programs = {c: c.program(schedules[c]) for c in plan.contractions if len(c.reached)}
        blocks = plan.blocks
        if plan.dressed:
            self._bare_rows = lookup(blocks.bare[0], blocks.vertex)
            self._reordered = {
                order: lookup(blocks.reordered(order), blocks.vertex)
                for order in plan.scheme.permutations
            }

    def correction(self, lines: Floats, correction: Floats, pieces: list[Piece]) -> Floats:
        """The sum of some vertex diagrams, given the propagator and the present Γ - γ."""
        plan = self.plan
        total = np.zeros_like(correction)
        if not pieces:
            return total
        for piece, blocks in self._diagrams(pieces, lines, correction):
            rows, multiplicity = plan.blocks.orbits(piece.term.symmetries)
            reached = piece.contraction.reached
            weight = piece.term.weight * self.dt ** (2 * piece.diagram.loops)
            total[rows[reached]] += blocks * (weight * multiplicity[reached, None, None])
        result = np.zeros_like(correction)
        for order, rows in self._reordered.items():
            sign = parity(order, plan.model.symmetry.exchange_sign)
            result += sign * plan.scheme.reorder(total[rows], order)
        return result

    def self_energy(self, lines: Floats, correction: Floats) -> Floats:
        """Σ as [pair of modes, time]."""
        total = np.zeros((len(self.plan.blocks.pairs), self.steps + 1))
        for piece, blocks in self._diagrams(self.plan.of_self_energy, lines, correction):
            weight = piece.term.weight * self.dt ** (2 * piece.diagram.loops - 2)
            total[piece.contraction.reached] += weight * blocks
        return total

    def _diagrams(
        self, pieces: list[Piece], lines: Floats, correction: Floats
    ) -> list[tuple[Piece, Floats]]:
        pieces = [piece for piece in pieces if piece.contraction in self._programs]
        inputs: Inputs = {PROPAGATOR: lines.reshape(-1, lines.shape[-1])}
        if self.plan.dressed:
            origin = -self.plan.scheme.start * self.steps
            inputs[()] = correction.copy()
            inputs[()][self._bare_rows, origin, origin] += self.plan.blocks.bare[1]
        for attached in attachments_of(pieces):
            contraction = self.plan.attachments[attached]
            inputs[attached] = np.zeros_like(correction)
            inputs[attached][contraction.reached] = self._run_here(contraction, inputs)
        contractions = [piece.contraction for piece in pieces]
        far = (
            [] if self._workers.local else [p.contraction for p in pieces if self._worth_sending(p)]
        )
        answers = dict(zip(far, self._run_far(far, inputs), strict=True))
        answers |= {c: self._run_here(c, inputs) for c in contractions if c not in far}
        return [(piece, answers[piece.contraction]) for piece in pieces]

    def _worth_sending(self, piece: Piece) -> bool:
        """Σ and the diagrams with fewer loops often take less time than a round trip."""
        cycles = self._schedules[piece.contraction].cycles(1)
        return piece in self.plan.dearest or cycles > 300 * SMALL

    def _run_here(self, contraction: Contraction, inputs: Inputs) -> Floats:
        program = self._programs[contraction]
        leaves = program.prepare(inputs)
        shares = self._schedules[contraction].shares(self._workers.count)
        if shares == 1 or not self._workers.local:
            return program.run(leaves)
        answers = self._workers.map(_near_share, (program, leaves, shares), range(shares))
        return sum(answers, next(answers))

    def _run_far(self, contractions: Sequence[Contraction], inputs: Inputs) -> list[Any]:
        """One round trip for all of them, so that each input travels once."""
        if not contractions:
            return []
        programs = [self._programs[c] for c in contractions]
        used = {source: inputs[source] for program in programs for source in program.sources}
        counts = [self._schedules[c].shares(self._workers.count) for c in contractions]
        tasks = [(n, share, shares) for n, shares in enumerate(counts) for share in range(shares)]
        totals: list[Any] = [0.0] * len(programs)
        answers = self._workers.map(_far_share, (programs, used), tasks)
        for (n, _, _), answer in zip(tasks, answers, strict=True):
            totals[n] = totals[n] + answer
        return totals


def _near_share(job: tuple[Runnable, Any, int], share: int) -> Floats:
    program, leaves, shares = job
    return program.run(leaves, share, shares)


def _far_share(job: tuple[list[Runnable], Inputs], task: tuple[int, int, int]) -> Floats:
    program = job[0][task[0]]
    return program.run(program.prepare(job[1]), *task[1:])
