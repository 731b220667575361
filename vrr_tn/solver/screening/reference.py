"""The reference: a probe with so many modes and triads that more would change nothing."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Selection
from vrr_tn.compiler.footprint import JOIN_BYTES
from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.graph import Diagram
from vrr_tn.solver.screening.a_priori import rank_a_priori
from vrr_tn.solver.screening.cut import DRESSED_OVER_BARE, BareCuts, beyond_cut, undressed
from vrr_tn.solver.screening.probes import TINY, NoRoom, Probe, Prober, remainder
from vrr_tn.solver.screening.ranking import RankingByEffect, in_all_orders
from vrr_tn.tensor.keys import Column, Keys, Kind, join
from vrr_tn.tensor.rows import TooManyBlocks
from vrr_tn.time.extrapolation import SAFETY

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
#: The scores that the first shell leaves out, in budgets. Each further shell leaves out the second
#: number of times less, which is meant to halve its error at the very least.
_FIRST_ALLOWANCE, _SHELL_RATIO = 20.0, 8.0
#: Shells that are ranked. A run seldom needs more than two.
_SHELLS = 5
#: The least share of new blocks in a shell. Fewer would change C too little to show the rest.
_NEW_BLOCKS = 0.15
#: A change may be small by chance, so it counts as this share of the one before at least.
_LEAST_RATIO = 0.2


@dataclass(frozen=True)
class Reference:
    """The probe that others are compared with, and its own errors as `Probe.change` has them."""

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
    """Grows a reference in shells: the triads of γ, those that the diagrams reach from them, ….

    `named` triads are in every probe, and draw in their neighbours. `budget` is for the change
    in C by the triads that the reference lacks.
    """

    def __init__(
        self, plan: Plan, prober: Prober, named: Ints, cut_budget: float, budget: float
    ) -> None:
        self._plan, self._prober, self._named = plan, prober, named
        self._last: Probe | None = None
        self._cut_budget, self._budget = cut_budget, budget

    @property
    def _nothing(self) -> Floats:
        return np.zeros((self._prober.reported + 1, len(self._prober.grid.t)))

    def at_own_cut(self) -> Reference:
        return self._grown(self._plan, self._first(self._plan), self._nothing)

    def uncut(self, cut: int, bare: BareCuts, *, widen: bool) -> Reference:
        """The reference at this cut or, if it is too narrow and `widen` allows, a wider one."""
        by = cut_step(cut)
        plan = self._resized(cut)
        first = self._first(plan)
        error = self._nothing
        error[:-1] = DRESSED_OVER_BARE * bare.error(cut)[:, None]
        is_known = not plan.dressed and plan.blocks.species > 1
        if is_known or not widen or cut - by < self._plan.blocks.cut:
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
            error = beyond_cut(cuts, change, SAFETY * change.max() / before.max())
        return self._grown(plan, first, error)

    def _first_within(self, first: Probe, cut: int, known: Probe | None) -> Probe:
        """The counterpart of a first shell at a narrower cut, which may be `known` already."""
        return known or self._first(self._resized(cut))

    def _resized(self, cut: int) -> Plan:
        return self._plan.variant(model=self._plan.model.cut_at(cut))

    def _first(self, plan: Plan) -> Probe:
        """The triads of γ, and those that the diagrams reach from them."""
        if not plan.blocks.has_irreps and plan.dressed:  # the propagator mixes any triad into any
            if not (size := self._prober.footprint(plan)).fits:
                raise NoRoom(size)
            return self._probe(plan, plan.blocks.triads)
        return self._probe(plan, self._next(plan, self._core(plan)))

    def _core(self, plan: Plan) -> Ints:
        return in_all_orders(plan.blocks.gamma[0], self._named)

    def _next(self, plan: Plan, shell: Ints) -> Ints:
        """The next shell, by the diagrams with the fewest loops that reach anything new."""
        diagrams = list(dict.fromkeys(piece.diagram for piece in plan.of_vertex))
        if not diagrams:
            return shell
        allowed, limit = plan.blocks.triads, self._prober.machine.budget / JOIN_BYTES
        wider = shell
        for loops in sorted({diagram.loops for diagram in diagrams}):
            if len(wider) == len(shell) and len(shell) < NEARLY_ALL * len(allowed):
                try:
                    wider = _reach([d for d in diagrams if d.loops == loops], shell, allowed, limit)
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
                error = remainder(change, SAFETY * change.max() / max(before.max(), TINY))
            previous, probe, shell = probe, further, wider
        assert previous is not None
        return Reference(probe, previous, error, cut_error, self._influence(plan))


class GradedBuilder(Builder):
    """Grows the reference of a model with species, in shells by the likely effect of a block.

    One pass of the diagrams reaches nearly every triple of species, so the usual shells would hold
    all blocks at once. `budget` is for the probe that is `enough`. If it `borrows`, it also gets
    what the cut leaves of its own budget.
    """

    def __init__(
        self,
        plan: Plan,
        prober: Prober,
        named: Ints,
        cut_budget: float,
        budget: float,
        most_steps: int | None,
        borrows: bool,
    ) -> None:
        super().__init__(plan, prober, named, cut_budget, budget)
        self._most_steps, self._borrows = most_steps, borrows
        self._latest: tuple[Plan, tuple[RankingByEffect, Floats]] | None = None

    def _ranked(self, plan: Plan) -> tuple[RankingByEffect, Floats]:
        """A ranking, and each mode's influence. Only the latest is kept, since it is large."""
        if self._latest is None or self._latest[0] is not plan:
            bare = replace(self._prober, named=())(undressed(plan, plan.blocks.cut))
            reported, negligible = self._plan.blocks.count, self._allowance(_SHELLS)
            self._latest = plan, rank_a_priori(plan, bare, reported, self._named, negligible)
        return self._latest[1]

    def _influence(self, plan: Plan) -> Floats:
        return self._ranked(plan)[1]

    def _shell(self, plan: Plan, number: int) -> Selection:
        ranking = self._ranked(plan)[0]
        return ranking.within(self._allowance(number))

    def _allowance(self, number: int) -> float:
        return _FIRST_ALLOWANCE * self._budget / _SHELL_RATIO**number

    def _wider_shells(self, plan: Plan, size: int) -> Iterator[Selection]:
        """After all that are ranked come all blocks."""
        for number in range(1, _SHELLS + 1):
            shell = self._shell(plan, number)
            if (1 + _NEW_BLOCKS) * size < len(shell.triads) < NEARLY_ALL * len(plan.blocks.triads):
                size = len(shell.triads)
                yield shell
        yield Selection.lasting(plan.blocks.triads)

    def _first(self, plan: Plan) -> Probe:
        finer = self._prober.suited(undressed(plan, plan.blocks.cut), self._most_steps)
        if finer.grid.level(0).dt < self._prober.grid.level(0).dt:  # a wider cut has faster modes
            self._prober, self._last = finer, None
        return self._probe_of(plan, self._shell(plan, 0))

    def _first_within(self, first: Probe, cut: int, known: Probe | None) -> Probe:
        """Another cut would rank the blocks in another order, and that is not to be measured."""
        plan = first.plan
        narrow = plan.variant(model=plan.model.cut_at(cut), kept=plan.blocks.kept)
        if len(narrow.blocks.triads) == len(plan.blocks.triads):
            return first
        assert self._latest, "`first` is the latest probe"
        _, (_, influence) = self._latest
        return self._prober(narrow, influence[: narrow.blocks.count], first)

    def _grown(self, plan: Plan, first: Probe, cut_error: Floats) -> Reference:
        self._prober, self._last = first.prober, first  # a wider cut may have been given up
        spare = max(0.0, self._cut_budget - cut_error.max()) * self._borrows
        budget, influence = self._budget + spare, self._influence(plan)
        core = plan.variant(kept=self._shell(plan, -1))
        previous, probe = self._prober(core, influence, first), first
        change = probe.change(previous)
        error = _evened(change)
        for shell in self._wider_shells(plan, len(first.plan.blocks.triads)):
            try:
                previous, probe = probe, self._probe_of(plan, shell)
            except NoRoom:
                break
            before, change = change, probe.change(previous)
            error = _evened(np.maximum(change, _LEAST_RATIO * before))
            if np.isinf(shell.lifetimes).sum() == len(plan.blocks.triads):
                error = self._nothing
            if error.max() <= budget:
                break
        enough = previous if (SAFETY * change + error).max() <= budget else probe
        return Reference(probe, previous, error, cut_error, influence, enough, budget)


def _evened(change: Floats) -> Floats:
    """The ranking treats all species alike, so one that has changed little may have been lucky."""
    return np.vstack([np.broadcast_to(change[:-1].max(axis=0), change[:-1].shape), change[-1:]])


def _reach(diagrams: Sequence[Diagram], triads: Ints, allowed: Ints, limit: float) -> Ints:
    """These triads, and the allowed ones to which a diagram adds when only these exist.

    The propagator must be diagonal. No join has more than `limit` rows.
    """
    found = [triads]
    for diagram in diagrams:
        left = [Keys(_columns(vertex.legs), triads) for vertex in diagram.vertices]
        external = _columns(diagram.external)
        keys = left.pop(0)
        while left:
            nearest = max(left, key=lambda vertex: len(set(vertex.names) & set(keys.names)))
            left.remove(nearest)
            keys = join(keys, nearest, limit)[0]
            needed = set(external).union(*(vertex.names for vertex in left))
            keys = keys.project([name for name in keys.names if name in needed])[0]
        found.append(join(keys, Keys(external, allowed))[0].columns(external))
    return in_all_orders(*found)


def _columns(legs: Sequence[str]) -> tuple[Column, ...]:
    return tuple(Column(leg, Kind.IRREP) for leg in legs)
