"""The reference: a probe with so many modes and triads that more would change nothing."""

import math
from dataclasses import dataclass

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Selection
from vrr_tn.compiler.footprint import JOIN_BYTES
from vrr_tn.compiler.plan import Plan
from vrr_tn.solver.screening.cut import DRESSED_OVER_BARE, BareCuts, beyond_cut
from vrr_tn.solver.screening.probes import TINY, NoRoom, Probe, Prober, remainder
from vrr_tn.solver.screening.shells import in_all_orders, reach
from vrr_tn.tensor.rows import TooManyBlocks

#: The ratio of two changes is taken to be this many times what the changes before them showed.
_CAUTION = 2.0
#: A change in the cut by which its error is measured, as a share of the cut.
_CUT_SHARE = 1 / 8
#: How often a cut that turns out too narrow is widened by that much.
_MOST_WIDENINGS = 8
#: A cut is widened only beyond so many times its budget. Up to there, a finer step is cheaper.
CUT_SLACK = 1.5
#: A shell that holds this share of all triads might as well hold them all, and leave no doubt.
NEARLY_ALL = 0.8
#: The last mode that is carried is wrong by a few tenths, and this is about 1 over that.
_EDGE_OVER_BUDGET = 4.0


@dataclass(frozen=True)
class Reference:
    """The errors are those that it still has, in the form of `Probe.change`."""

    probe: Probe
    previous: Probe  # with one shell less; the same if there is no further shell
    shell_error: Floats
    cut_error: Floats
    influence: Floats
    #: A probe that is known to be close enough to this one, and needs no search for a smaller.
    enough: Probe | None = None
    #: The `shell_error` that the budget allows for such a probe.
    allowed: float = 0.0


def cut_step(cut: int) -> int:
    """The change in a cut by which its error is measured."""
    return max(2, round(_CUT_SHARE * cut))


class Builder:
    """`named` triads are in every probe, and draw in their neighbours.

    `budget` is for the change in C by the triads that the reference lacks.
    """

    def __init__(
        self, plan: Plan, prober: Prober, named: Ints, cut_budget: float, budget: float
    ) -> None:
        self._plan, self._prober, self._named = plan, prober, named
        self._last: Probe | None = None
        self._cut_budget, self._budget = cut_budget, budget

    @property
    def _nothing(self) -> Floats:
        return np.zeros((self._prober.reported + 1, self._prober.steps + 1))

    def at_own_cut(self) -> Reference:
        return self._grown(self._plan, self._first(self._plan), self._nothing)

    def uncut(self, cut: int, bare: BareCuts, *, widen: bool) -> Reference:
        """At this cut or, if that proves too narrow and `widen` allows, at a wider one."""
        by = cut_step(cut)
        plan = self._resized(cut)
        first = self._first(plan)
        error = self._nothing
        error[:-1] = DRESSED_OVER_BARE * bare.error(cut)[:, None]
        if not widen or cut - by < self._plan.blocks.cut:
            return self._grown(plan, first, error)
        change = first.change(self._first_within(first, cut - by, None))
        # Vertex diagrams slow the convergence. For VRR, they about halve its rate.
        ratio = math.sqrt(bare.error(cut).max() / bare.error(cut - by).max())
        error = remainder(change, ratio)
        for _ in range(_MOST_WIDENINGS):
            if error.max() <= CUT_SLACK * self._cut_budget:
                break
            wider = self._resized(plan.blocks.cut + by)
            try:
                further = self._first(wider)
            except NoRoom:
                break
            narrower = self._first_within(further, plan.blocks.cut, first)
            before, change = change, further.change(narrower)
            plan, first = wider, further
            cuts = [plan.blocks.cut - back * by for back in (2, 1, 0)]
            error = beyond_cut(cuts, change, _CAUTION * change.max() / before.max())
        return self._grown(plan, first, error)

    def _first_within(self, first: Probe, cut: int, known: Probe | None) -> Probe:
        """The counterpart of a first shell at a narrower cut, which may be `known` already."""
        return known or self._first(self._resized(cut))

    def _resized(self, cut: int) -> Plan:
        return self._plan.variant(model=self._plan.model.cut_at(cut))

    def _first(self, plan: Plan) -> Probe:
        """The triads of γ, and those that the diagrams reach from them."""
        if not plan.blocks.has_irreps and plan.dressed:  # the propagator mixes any triad into any
            size = self._prober.machine.footprint(
                plan, self._prober.steps, self._prober.tmax, marches=True
            )
            if not size.fits:
                raise NoRoom(size)
            return self._probe(plan, plan.blocks.triads)
        return self._probe(plan, self._next(plan, self._core(plan)))

    def _core(self, plan: Plan) -> Ints:
        return in_all_orders(plan.blocks.gamma[0], self._named)

    def _next(self, plan: Plan, shell: Ints) -> Ints:
        """By the diagrams with the fewest loops that reach anything new."""
        diagrams = list(dict.fromkeys(piece.diagram for piece in plan.of_vertex))
        if not diagrams:
            return shell
        allowed, limit = plan.blocks.triads, self._prober.machine.budget / JOIN_BYTES
        wider = shell
        for loops in sorted({diagram.loops for diagram in diagrams}):
            if len(wider) == len(shell) and len(shell) < NEARLY_ALL * len(allowed):
                try:
                    wider = reach([d for d in diagrams if d.loops == loops], shell, allowed, limit)
                except TooManyBlocks:
                    wider = allowed
        return allowed if len(wider) >= NEARLY_ALL * len(allowed) else wider

    def _probe(self, plan: Plan, shell: Ints) -> Probe:
        return self._probe_of(plan, Selection.lasting(shell))

    def _probe_of(self, plan: Plan, kept: Selection) -> Probe:
        self._last = self._prober(plan.variant(kept=kept), self._influence(plan), self._last)
        return self._last

    def _influence(self, plan: Plan) -> Floats:
        """How much of a change in each mode reaches the reported ones.

        The last mode is quite wrong, yet moves them by no more than the cut's budget. On the way
        there the logarithm falls as a parabola, as it does for diffusion in l.
        """
        reported, cut = self._plan.blocks.cut, plan.blocks.cut
        depth = np.maximum(0, np.arange(1, cut + 1) - reported) / max(1, cut - reported)
        influence = min(1.0, _EDGE_OVER_BUDGET * self._cut_budget) ** (depth**2)
        return np.repeat(influence, plan.blocks.species)

    def _grown(self, plan: Plan, first: Probe, cut_error: Floats) -> Reference:
        """Add shells until the rest of them would change less than the budget, or do not fit."""
        shell, probe = first.plan.blocks.triads, first
        previous: Probe | None = None
        error = self._nothing + np.inf
        while error.max() > self._budget:
            wider = self._next(plan, shell) if plan.blocks.has_irreps else shell
            if len(wider) == len(shell):
                previous, error = probe, self._nothing
                break
            try:
                further = self._probe(plan, wider)
            except NoRoom:
                if previous is None:
                    previous = self._probe(plan, self._core(plan))
                    error = probe.change(previous)
                break
            error = change = further.change(probe)  # as if each change were half the last
            if len(wider) == len(plan.blocks.triads):
                probe, error = further, self._nothing
            elif error.max() > self._budget:
                before = probe.change(previous or self._probe(plan, self._core(plan)))
                error = remainder(change, _CAUTION * change.max() / max(before.max(), TINY))
            previous, probe, shell = probe, further, wider
        assert previous is not None
        return Reference(probe, previous, error, cut_error, self._influence(plan))
