"""Screening: choose the cut and the blocks of a run, and measure the error of leaving out the rest.

A reference probe has all the blocks that matter. Its blocks are ranked, and further probes find how
many of them can be dropped within the budget.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Selection
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations import regime_of
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.runtime.resources import format_bytes
from vrr_tn.solver.machine import Machine, iteration_cycles, require
from vrr_tn.solver.refinement import choose_grids, first_answer
from vrr_tn.solver.screening import cut as cuts
from vrr_tn.solver.screening.probes import NoRoom, Probe, Prober, Unstable
from vrr_tn.solver.screening.ranking import (
    MOST_TRIALS,
    Ranking,
    RankingByEffect,
    RankingBySize,
    in_all_orders,
    uncertainty,
)
from vrr_tn.solver.screening.reference import CUT_SLACK, Builder, GradedBuilder, Reference, cut_step
from vrr_tn.solver.settings import Settings
from vrr_tn.solver.state import Screening
from vrr_tn.tensor.rows import lookup
from vrr_tn.time.extrapolation import GRIDS, SAFETY
from vrr_tn.time.grid import NESTING

#: Shares of the accuracy for the cut, and for screening. The step gets the rest.
CUT_SHARE, SCREEN_SHARE = 0.2, 0.2
#: Among species, the fastest one sets a step that is finer than the others need. So screening gets
#: this share, and the first cut may have the second number in place of `_BARE_SHARE`.
_GRADED_SHARE, _GRADED_BARE_SHARE = 0.3, 0.2
#: The share of screening's budget for the triads that not even the reference has.
_SHELL_SHARE = 0.2
#: The bare closure's error at the first cut that is tried, as a share of the cut's budget.
_BARE_SHARE = 0.07
#: A probe is solved to this share of the least change that it must show, and at least to the
#: second number: beyond that, what the iteration leaves would pass for the effect of a block.
_TOL_SHARE, _LOOSEST_TOL = 0.1, 1e-4
#: A named skewness moves by less than so many budgets times its peak, and by 1% at most.
_SKEWNESS_BUDGETS, _SKEWNESS_MOST = 10, 0.01
#: How much more leniently higher loops are screened to check a choice made without them, and how
#: many times the effect that the lower loops showed they may then show.
_LENIENCY, _MOST_SURPRISE = 6.0, 4.0
#: How many times more higher loops are first taken to feel the cut.
_HIGHER_LOOPS = 2.0
#: Cycles for an iteration of a probe whose cut cannot converge. The run takes a hundred times that.
_HOPELESS_CYCLES = 5e8
#: Bytes for each triad, while all are listed and looked up.
_LISTING_BYTES = 200
#: A cut that does not fit gives up one in so many of the modes that it carries but does not report.
_NARROWINGS = 4


#: Grids on which probes are tried before they are given up, each this many times the last.
_GRIDS, _FINER = 3, 1.5
#: What it costs to check a choice with higher loops, in probes of the chosen blocks.
_CHECK = 2.3
#: Cycles for an iteration below which a run is screened as asked, since that costs only seconds.
_ALWAYS_SCREENED = 1e11
#: Cycles to schedule an orientation, which each probe does again.
_SCHEDULING = 3e9


def choose_blocks(
    plan: Plan, settings: Settings, machine: Machine, patience: float = math.inf
) -> Screening:
    """Screen a plan that has the reported modes, and all their blocks.

    Raises `TooLong` if the probes would take more cycles than `patience`.
    """
    triads, listed = (
        plan.blocks.triads_among(plan.blocks.cut),
        plan.dressed or plan.scheme.is_causal,
    )
    if listed and triads * _LISTING_BYTES > machine.budget:
        raise InputError(
            f"Screening lists this model's {triads:.1e} triads, which do not fit in "
            f"{format_bytes(machine.budget)}. Ask for fewer modes, or give more {option('memory')}."
        )
    choose_grids(regime_of(plan), settings)  # refuses a tmax that no grid spans, before probes try
    # The estimates of a block's effect are for real blocks, each with one vertex.
    is_plain = plan.scheme.is_causal and not (plan.scheme.has_waves or plan.blocks.wavevectors)
    screener = _CausalScreener if is_plain else _Screener
    for attempt in range(_GRIDS):
        try:
            return screener(plan, settings, machine, _FINER**attempt, patience).choose()
        except Unstable:
            continue
        except NoRoom as refusal:
            require(refusal.size, upto=settings.upto, purpose="Screening")
    fix = f"give {option('lmax')} without" if settings.upto else "run without"
    raise InputError(
        "The coarse runs that screening rests on diverge, so this closure most likely does too. "
        f"Shorten {option('tmax')}, or {fix} {option('screen')} to see how far it gets."
    )


class _Screener:
    """Screens in any regime, with a reference that has every block.

    The probes have `finer` times their usual steps.
    """

    def __init__(
        self, plan: Plan, settings: Settings, machine: Machine, finer: float, patience: float
    ) -> None:
        self._plan, self._settings, self._finer = plan, settings, finer
        self._budget, self._most_steps = settings.screen or 0.0, settings.steps
        rows = regime_of(plan).rows
        self._prober = Prober(machine, settings.grid(1), settings.tol, rows, patience=patience)

    def choose(self) -> Screening:
        blocks = self._plan.blocks
        every = Selection.lasting(blocks.triads if self._plan.dressed else blocks.gamma[0])
        whole = self._plan.variant(kept=every)
        regime, settings = regime_of(whole), self._settings
        grid = settings.pilot or regime.coarsest_grid(settings.tmax)
        grid = grid if grid.level_count > 1 else regime.with_quadrature(grid, 1)
        grid = grid.with_steps(math.ceil(self._finer) * grid.steps)
        if (
            self._most_steps and grid.steps > self._most_steps and not settings.start
        ):  # the run's own grid
            grid = settings.grid(self._most_steps)
        self._prober = replace(self._prober, grid=grid, start=settings.start)
        reference = self._prober(whole)
        found, _ = _search(
            RankingBySize(reference),
            lambda kept: self._prober(whole.variant(kept=kept)),
            reference,
            self._budget / SAFETY,
        )
        probe = found or reference
        error = SAFETY * probe.change(reference)
        return self._screening(
            probe, error, np.ones(blocks.count), np.zeros(len(probe.plan.blocks.triads))
        )

    def _screening(
        self, probe: Probe, error: Floats, influence: Floats, uncertain: Floats, shortfall: str = ""
    ) -> Screening:
        plan, peak = self._whole(probe.plan), max(self._prober.peaks)
        return Screening(
            plan,
            error[:-1],
            self._prober.grid.t,
            influence[: plan.blocks.count],
            uncertain,
            shortfall,
            peak,
        )

    def _whole(self, plan: Plan) -> Plan:
        """The plan with the same modes and blocks, and every diagram of the closure."""
        if plan.closure is self._plan.closure:
            return plan
        return self._plan.variant(model=plan.model, kept=plan.blocks.kept)


def _search(
    ranking: Ranking, run: Callable[[Selection], Probe], reference: Probe, budget: float
) -> tuple[Probe | None, float]:
    """The smallest probe that is found within `budget` of the reference, and its allowance."""
    best: tuple[Probe | None, float] = None, 0.0
    trials: dict[float, float] = {}
    while (allowance := ranking.next_allowance(trials, budget)) is not None:
        if allowance in trials:
            break
        try:
            probe = run(ranking.within(allowance))
            used = float(probe.change(reference)[reference.regime.judged].max()) / budget
        except Unstable:
            used = _MOST_SURPRISE
        if used <= 1:
            best = probe, allowance
        trials[allowance] = used
    return best


class _CausalScreener(_Screener):
    """Where all lines point forward in time and decay, the effect of a block can be estimated.

    Its reference then grows in shells and in the cut, blocks end early, and most probes leave out
    the diagrams with the most loops.
    """

    def __init__(
        self, plan: Plan, settings: Settings, machine: Machine, finer: float, patience: float
    ) -> None:
        super().__init__(plan, settings, machine, finer, patience)
        accuracy = settings.accuracy or 0.0
        self._cut_budget = CUT_SHARE * accuracy if settings.upto else 0.0
        #: How many times more the higher loops feel the cut than the lowest, as far as is known.
        self._loop_factor = _HIGHER_LOOPS if plan.fewer_loops else 1.0
        self._graded = plan.dressed and plan.blocks.species > 1
        share = _GRADED_SHARE if self._graded else SCREEN_SHARE
        self._budget = settings.screen or share * accuracy
        tol = min(_LOOSEST_TOL, _TOL_SHARE * min(self._budget, self._cut_budget or math.inf))
        scale = self._budget / min(_SKEWNESS_MOST, _SKEWNESS_BUDGETS * self._budget)
        self._prober = replace(
            self._prober,
            tol=tol,
            named=settings.named,
            skewness_scale=scale,
            relative=not settings.screen,
        )
        named = np.array(settings.named, int).reshape(-1, 3)
        self._named = in_all_orders(self._existing(named))
        self._protected = plan.blocks.triads if settings.keep_reported else self._named

    def _existing(self, triads: Ints) -> Ints:
        """These triads and those that the propagator mixes into them, as their skewness needs."""
        blocks = self._plan.blocks
        if blocks.diagonal or not len(triads):
            return triads
        every = blocks.triads if self._plan.dressed else blocks.gamma[0]
        return every[
            lookup(blocks.modes.groups[every], blocks.modes.groups[in_all_orders(triads)]) >= 0
        ]

    def choose(self) -> Screening:
        cheap = self._with_fewest_loops()
        reference = self._reference(cheap)
        room = max(self._budget - reference.shell_error.max(), self._budget / 2) / SAFETY
        if reference.enough and cheap is self._plan:
            probe, allowance = reference.enough, 0.0
        else:
            probe, allowance = self._pruned(reference, room)
        change = probe.change(reference.probe)
        if cheap is not self._plan:
            if not self._settings.upto and (unscreened := self._unscreened_if_cheaper(probe)):
                exact = np.zeros(len(unscreened.blocks.triads))
                return Screening(
                    unscreened, 0 * change[:-1], self._prober.grid.t, reference.influence, exact
                )
            assert probe.plan.blocks.kept is not None
            whole = self._trial(reference, probe.plan.blocks.kept, self._plan)
            growth = self._cut_growth(probe, whole, reference)
            reference = replace(reference, cut_error=growth * reference.cut_error)
            too_narrow = reference.cut_error.max() > CUT_SLACK * self._cut_budget
            if too_narrow and self._loop_factor == _HIGHER_LOOPS < growth / 2:
                self._loop_factor = growth
                return self.choose()
            checked = self._checked(reference, (probe, whole), allowance, room)
            if checked is None:  # the higher loops have blocks of their own
                reference = self._reference(self._plan)
                probe = reference.enough or self._pruned(reference, room)[0]
                change = probe.change(reference.probe)
            else:
                probe, change = checked
        shortfall = self._shortfall(reference)
        if self._settings.upto and not self._fits(probe.plan):
            narrow = self._narrowed(probe.plan)
            narrowed = self._prober(narrow, reference.influence[: narrow.blocks.count])
            change, probe = change + narrowed.change(probe), narrowed
            shortfall = "a wider one does not fit in the memory"
        error = SAFETY * change + reference.shell_error + reference.cut_error
        uncertain = self._uncertainty(probe, reference)
        return self._screening(probe, error, reference.influence, uncertain, shortfall)

    def _uncertainty(self, probe: Probe, reference: Reference) -> Floats:
        """Each kept triad's uncertainty, from probes that all have the same diagrams."""
        if probe.plan.closure is not reference.probe.plan.closure:
            plan = reference.probe.plan.variant(model=probe.plan.model, kept=probe.plan.blocks.kept)
            probe = self._prober(plan, reference.influence[: plan.blocks.count])
        return uncertainty(probe, reference.probe, reference.previous)

    def _shortfall(self, reference: Reference) -> str:
        if reference.cut_error[:-1].max() > _MOST_SURPRISE * self._cut_budget:
            return "it converges too slowly, or a wider one does not fit in the memory"
        if reference.shell_error.max() > max(self._budget / 2, reference.allowed):
            return "the blocks that would settle it do not fit in the memory"
        return ""

    def _with_fewest_loops(self) -> Plan:
        """The plan without its most expensive diagrams, if others dress the vertex too."""
        plan = self._plan
        if not plan.fewer_loops:
            return plan
        loops = min(piece.diagram.loops for piece in plan.of_vertex)
        diagrams = tuple(d for d in plan.closure.diagrams if d.loops - d.is_self_energy <= loops)
        return plan.variant(closure=replace(plan.closure, diagrams=diagrams), sketch=False)

    def _pruned(self, reference: Reference, room: float) -> tuple[Probe, float]:
        ranking = RankingByEffect.of(reference.probe, reference.influence, self._protected)
        run = partial(self._trial, reference, plan=reference.probe.plan)
        found, allowance = _search(ranking, run, reference.probe, room)
        return found or run(ranking.everything()), allowance

    def _unscreened_if_cheaper(self, choice: Probe) -> Plan | None:
        """The plan with all its blocks, if it fits and is quicker than a checked screening."""
        plan, settings, every = self._plan, self._settings, self._plan.blocks.triads
        grids = choose_grids(regime_of(plan), settings)[:GRIDS]
        power = 3 + max(
            piece.diagram.loops for piece in plan.of_vertex
        )  # of the steps, in the work
        checks = _CHECK / sum((grid.steps / choice.prober.steps) ** power for grid in grids)
        # The work grows as about the square of the share of blocks that is kept.
        if (len(choice.plan.blocks.triads) / len(every)) ** 2 * (1 + checks) < 1:
            return None
        whole, grid = plan.variant(kept=Selection.lasting(every)), grids[-1]
        size = self._prober.machine.footprint(whole, grid, marches=settings.marches)
        if not size.fits:
            return None
        cycles = iteration_cycles(size).sum() + _SCHEDULING * len(plan.most_loops)
        return whole if cycles > _ALWAYS_SCREENED else None

    def _builder(self, plan: Plan, widest: Plan) -> Builder:
        prober = self._prober.suited(widest, self._most_steps)
        unit = NESTING if prober.grid.nested else 1
        steps = unit * math.ceil(self._finer * prober.steps / unit)
        self._prober = replace(prober, grid=prober.grid.with_steps(steps))
        shared = plan, self._prober, self._named, self._cut_budget / self._loop_factor
        if self._graded:
            whole = plan is self._plan
            budget = self._budget if whole else self._budget / 2  # half is for the higher loops
            borrows = whole and not self._settings.screen
            return GradedBuilder(*shared, budget, self._most_steps, borrows=borrows)
        return Builder(*shared, _SHELL_SHARE * self._budget)

    def _reference(self, plan: Plan) -> Reference:
        if not self._settings.upto:
            return self._builder(plan, plan).at_own_cut()
        aim = self._cut_budget / self._loop_factor
        share = _GRADED_BARE_SHARE if self._graded else _BARE_SHARE
        if not plan.dressed and plan.blocks.species > 1:  # its own error needs no wide margin
            share = 1 / cuts.DRESSED_OVER_BARE
        known = share * aim if self._graded else aim  # a cut too wide costs most among species
        bare = cuts.bare_cuts(plan, self._prober, self._most_steps, known)
        needed = bare.needed(share * aim) or bare.needed(aim)
        cut = needed or self._widest_affordable(plan, bare.cuts)
        while True:
            builder = self._builder(plan, cuts.undressed(plan, cut))
            try:
                reference = builder.uncut(cut, bare, widen=cut == needed)
            except NoRoom:
                if cut == plan.blocks.cut:
                    raise
                cut = _narrower(cut, plan.blocks.cut)
            else:
                self._prober = reference.probe.prober
                return reference

    def _widest_affordable(self, plan: Plan, tried: list[int]) -> int:
        """The widest cut that is quick to run, where all that were tried are too narrow."""

        def affordable(cut: int) -> bool:
            prober = self._prober.suited(cuts.undressed(plan, cut), self._most_steps)
            return prober.cycles(plan.variant(model=plan.model.cut_at(cut))) <= _HOPELESS_CYCLES

        return max(itertools.takewhile(affordable, tried), default=tried[0])

    def _trial(
        self, reference: Reference, kept: Selection, plan: Plan, like: Probe | None = None
    ) -> Probe:
        reported = self._plan.blocks
        cut = max(reported.cut, int(kept.triads.max(initial=0)) // reported.species + 1)
        model = reference.probe.plan.model
        plan = plan.variant(model=model.cut_at(cut) if self._settings.upto else model, kept=kept)
        return self._prober(plan, reference.influence[: plan.blocks.count], like or reference.probe)

    def _checked(
        self, reference: Reference, choice: tuple[Probe, Probe], allowance: float, room: float
    ) -> tuple[Probe, Floats] | None:
        """Hold a choice, run with the fewest loops and with all, against a more lenient one.

        Returns a probe and its error, or None if the ranking does not suit the higher loops.
        The lenient choice never ends a triad of γ, where a diagram first acts on C, since the
        ranking may know nothing of that diagram.
        """
        core = in_all_orders(reference.probe.plan.blocks.gamma[0], self._protected)
        lenient = RankingByEffect.of(reference.probe, reference.influence, core)
        cheap, whole = choice
        for _ in range(MOST_TRIALS):
            allowance /= _LENIENCY
            kept = lenient.within(allowance)
            wider_cheap = self._trial(reference, kept, reference.probe.plan)
            wider_whole = self._trial(reference, kept, self._plan, whole)
            change = whole.change(wider_whole)
            expected = max(cheap.change(wider_cheap).max(), room / _MOST_SURPRISE)
            growth = max(1.0, float(change.max() / expected))
            if growth > _MOST_SURPRISE:
                return None
            rest = growth * wider_cheap.change(reference.probe)
            # The next probe would cost more than the finer step that a larger error asks for.
            if (change + rest).max() <= room * (1 if self._settings.screen else _HIGHER_LOOPS):
                return whole, change + rest
            cheap, whole = wider_cheap, wider_whole
        return None

    def _cut_growth(self, cheap: Probe, whole: Probe, reference: Reference) -> float:
        """How many times more a narrower cut moves C with every diagram than with the fewest."""
        cut = whole.plan.blocks.cut
        narrow = max(self._plan.blocks.cut, cut - cut_step(cut))
        if not self._settings.upto or narrow == cut:
            return 1.0

        def move(probe: Probe) -> float:
            plan = probe.plan
            plan = plan.variant(model=plan.model.cut_at(narrow), kept=plan.blocks.kept)
            influence = reference.influence[: plan.blocks.count]
            return self._prober(plan, influence, probe).change(probe).max()

        return max(1.0, move(whole) / max(move(cheap), self._cut_budget))

    def _fits(self, plan: Plan) -> bool:
        """Whether there is room to run these blocks with every diagram, up to a first answer."""
        settings, machine, plan = self._settings, self._prober.machine, self._whole(plan)
        grid = first_answer(regime_of(plan), settings)
        return machine.footprint(plan, grid, marches=settings.marches).fits

    def _narrowed(self, plan: Plan) -> Plan:
        """The plan with the widest cut that there is room to run."""
        reported = self._plan.blocks.cut
        while plan.blocks.cut > reported and not self._fits(plan):
            model = plan.model.cut_at(_narrower(plan.blocks.cut, reported))
            plan = plan.variant(model=model, kept=plan.blocks.kept)
        return plan


def _narrower(cut: int, least: int) -> int:
    return cut - max(1, (cut - least) // _NARROWINGS)
