"""Rank the blocks of a probe, to say which to drop first.

How many can go is measured, by another probe. A ranking also suggests how many to try next.
"""

import itertools
import math
from abc import ABC, abstractmethod

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Selection, as_rates
from vrr_tn.compiler.plan import Plan
from vrr_tn.equations.equilibrium import Equilibrium
from vrr_tn.solver.screening.probes import TINY, Probe
from vrr_tn.tensor.rows import add_up, distinct, encode, lookup
from vrr_tn.time.extrapolation import largest_to_come
from vrr_tn.time.grid import TimeGrid
from vrr_tn.time.schemes.base import MIRROR

#: In units of tmax: the time before which all layers count as equally cheap, and the time of the
#: layer whose work dropping a whole triad is taken to save, since that spares other blocks too.
_EARLY, _WHOLE_TRIAD = 0.15, 0.5
#: On an outer level of a nested grid, a layer costs about what this one of a uniform grid does.
_NESTED = 0.75
#: Scores add up sizes, and real effects partly cancel. This is the first guess at their ratio.
_SCORE_OVER_EFFECT = 35.0
#: Probes spent on a search, and the share of its budget that one must use to end it early.
MOST_TRIALS, _WELL_USED = 5, 0.15
#: The next threshold aims at this share of the budget, to land below it. A probe counts as having
#: used the second share at least, so that the allowance does not leap.
_AIM, _LEAST_USED = 0.6, 0.01


class Ranking(ABC):
    """An order of the blocks. An *allowance* says how many of the first are dropped."""

    @abstractmethod
    def within(self, allowance: float) -> Selection:
        """The blocks that are left."""

    @abstractmethod
    def next_allowance(self, trials: dict[float, float], budget: float) -> float | None:
        """The allowance to try next, or None to stop.

        `trials` has those that were tried, in turn, with the share of the `budget` that each used.
        """


def _bracket(trials: dict[float, float], most: float) -> tuple[float, float]:
    """The largest allowance that was within the budget, and the smallest that was not."""
    good = [allowance for allowance, used in trials.items() if used <= 1]
    return max(good, default=0), min(trials.keys() - good, default=most)


class RankingBySize(Ranking):
    """Ranks triads by the size of their vertex as a rate. It suits any regime.

    Sizes do not predict the effect, so the search is a bisection over the distinct sizes.
    """

    def __init__(self, probe: Probe) -> None:
        blocks, state = probe.plan.blocks, probe.state
        rows, values = blocks.bare
        if probe.plan.dressed:
            added = np.abs(state.fields.correction).sum(axis=1) / state.steps
            rows, values = np.vstack([rows, blocks.vertex]), np.append(values, added)
        rates = as_rates(rows, values, probe.regime.mode_sizes(state.propagator))
        squares = rates**2 / blocks.modes.dimensions[rows[:, :3]].min(axis=1)
        family = _families(np.vstack([blocks.triads, rows[:, :3]]))
        own, others = np.split(family, [len(blocks.triads)])
        sizes, self._ranks = np.unique(
            add_up(others, squares, len(family))[own], return_inverse=True
        )
        self._triads, self._count = blocks.triads, len(sizes)

    def within(self, allowance: float) -> Selection:
        return Selection.lasting(self._triads[self._ranks >= allowance])

    def next_allowance(self, trials: dict[float, float], budget: float) -> float | None:
        allowed, refused = _bracket(trials, self._count)
        middle = (allowed + refused) // 2
        return middle if middle != allowed and len(trials) < MOST_TRIALS - 1 else None


class RankingByEffect(Ranking):
    """Ranks the blocks in equilibrium, and the later parts of each, by their likely effect on C.

    A triad acts on the mode a of each leg through Σ_a ∼ Γ Γ / (members of a). That moves R_a by
    Σ_a / (its rate of decay)², and the reported modes by that times a's `influence`. Dropping a
    part of Γ takes that part's share of the effect.

    `protected` triads are never dropped and never end, whether the probe has them or not.
    """

    def __init__(
        self,
        plan: Plan,
        triads: Ints,
        grid: TimeGrid,
        sizes: tuple[Floats, Floats],
        influence: Floats,
        protected: Ints,
    ) -> None:
        """For each of `triads`, the sizes are that of γ, and those of Γ - γ as [block, layer]."""
        bare, added = sizes
        blocks, t = plan.blocks, grid.t[: added.shape[1]]
        #: The lifetime of a block that has so many layers.
        self._triads, self._ends = triads, np.concatenate([[0], (t[1:] + t[:-1]) / 2, [np.inf]])
        self._species = self._triads[:, 0] % blocks.species
        later = added[:, ::-1].cumsum(axis=1)[:, ::-1]
        whole = later[:, 0] + bare
        rates = squared_rates(plan, grid.tmax)
        effect = whole * (influence / (blocks.modes.dimensions * rates))[self._triads[:, 0]]
        self._family = _families(self._triads)
        effect = self._largest_in_family(effect)
        self._added = protected[(lookup(protected, self._triads) < 0) & blocks.can_exist(protected)]
        safe = np.where(lookup(self._triads, protected) < 0, 0, np.inf)
        #: The score of each block's triad, and of its vertex from each layer on.
        self._of_triad = self._largest_in_family(whole * effect) + safe
        self._of_rest = later * effect[:, None] + safe[:, None]
        times = (t / grid.level(0).tmax).clip(_EARLY, _NESTED if grid.nested else 1)
        #: The same over the work that dropping saves. A layer's grows as the cube of its time.
        self._triad_worth = self._of_triad / _WHOLE_TRIAD**3
        self._rest_worth = self._of_rest / times**3

    @classmethod
    def of(cls, probe: Probe, influence: Floats, protected: Ints) -> "RankingByEffect":
        plan = probe.plan
        sizes = np.abs(plan.model.vertex(plan.blocks.triads)), _sizes(probe)
        return cls(plan, plan.blocks.triads, probe.state.grid, sizes, influence, protected)

    def _largest_in_family(self, values: Floats) -> Floats:
        """The largest value over all orders of each triad."""
        largest = np.zeros(len(values))
        np.maximum.at(largest, self._family, values)
        return largest[self._family]

    def within(self, allowance: float) -> Selection:
        """The blocks that are left once scores that add up to `allowance` are dropped."""
        return self._selection(self._threshold(allowance))

    def everything(self) -> Selection:
        return self._selection(-1)

    def next_allowance(self, trials: dict[float, float], budget: float) -> float | None:
        """The effect is taken to be proportional to the sum of the scores that are dropped."""
        if not trials:
            return _SCORE_OVER_EFFECT * budget
        last, used = list(trials.items())[-1]
        if len(trials) == MOST_TRIALS or _WELL_USED <= used <= 1:
            return None
        if used <= 1 and self._threshold(math.inf) == self._threshold(last):
            return None
        allowed, refused = _bracket(trials, math.inf)
        allowance = last * (_AIM / max(used, _LEAST_USED))
        return allowance if allowed < allowance < refused else math.sqrt(allowed * refused)

    def _threshold(self, allowance: float) -> float:
        """The highest threshold at which the dropped scores add up to at most `allowance`."""
        scores = np.concatenate([self._triad_worth, self._rest_worth.ravel()])
        scores = np.unique(scores[np.isfinite(scores)])
        low, high = -1, len(scores)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (middle, high) if self._dropped(scores[middle]) <= allowance else (low, middle)
            )
        return float(scores[low]) if low >= 0 else -1.0

    def _dropped(self, threshold: float) -> float:
        """The sum of the scores of what is dropped, for the species that loses most."""
        rest = np.where(self._rest_worth <= threshold, self._of_rest, 0).max(axis=1)
        scores = np.where(self._triad_worth <= threshold, self._of_triad, rest)
        return float(add_up(self._species, scores, 1).max())

    def _selection(self, threshold: float) -> Selection:
        kept = self._triad_worth > threshold
        layers = (self._rest_worth[kept] > threshold).sum(axis=1)
        endless = np.full(len(self._added), np.inf)
        return Selection(
            np.vstack([self._triads[kept], self._added]), np.append(self._ends[layers], endless)
        )


def squared_rates(plan: Plan, tmax: float) -> Floats:
    """The squares of the rates at which the modes decay, or the end of the run cuts them short."""
    return Equilibrium(plan).curvatures + plan.blocks.damping**2 + tmax**-2


def uncertainty(probe: Probe, *others: Probe) -> Floats:
    """For each triad of a probe, how far its vertex is from each next probe's, relative to it."""
    triads = probe.plan.blocks.triads
    if not probe.plan.dressed:
        return np.zeros(len(triads))
    weights, apart = _attenuations(probe), np.zeros(len(triads))
    vertices = [
        np.hstack(
            [
                own.correction * x
                for own, x in zip(other.fields_for(probe.plan), weights, strict=True)
            ]
        )
        for other in (probe, *others)
    ]
    for a, b in itertools.pairwise(vertices):
        apart += np.abs(a - b).sum(axis=1)
    size = np.abs(vertices).sum(axis=2).max(axis=0) + np.abs(probe.plan.model.vertex(triads))
    family = _families(triads)
    return np.bincount(family, apart)[family] / np.maximum(np.bincount(family, size)[family], TINY)


def _sizes(probe: Probe) -> Floats:
    """|Γ - γ| summed over each layer, as [block, layer]. It is the same for mirror images."""
    state, blocks = probe.state, probe.plan.blocks
    if not probe.plan.dressed or not len(blocks.triads):
        return np.zeros((len(blocks.triads), 1))
    starts = [state.grid.points(range(n, n + 1), 2).start for n in state.grid.layers]
    levels = zip(state.solution.levels, _attenuations(probe), strict=True)
    sizes = state.grid.joined(
        [np.add.reduceat(np.abs(own.correction) * x, starts, axis=1) for own, x in levels]
    )
    return np.maximum(sizes, sizes[lookup(blocks.reordered(MIRROR), blocks.vertex)])


def _attenuations(probe: Probe) -> list[Floats]:
    """For each level, as [block, point]: how much of the leg that leaves first is left when the
    other leaves. It is 0 on the layers that a level inherits, so that none counts twice."""
    state, blocks, found = probe.state, probe.plan.blocks, []
    x, y = state.grid.packed(np.indices((state.grid.side,) * 2, float))
    for n, fields in enumerate(state.solution.levels):
        size = np.minimum(1, np.abs(fields.propagator[blocks.modes.own_pairs]))
        envelope = largest_to_come(size)
        second, third = (envelope[:, np.maximum(gap, 0).astype(int)] for gap in (y - x, x - y))
        new = np.maximum(x, y) >= state.grid.inherited * (n > 0)
        found.append(second[blocks.triads[:, 1]] * third[blocks.triads[:, 2]] * new)
    return found


def in_all_orders(*triads: Ints) -> Ints:
    """The distinct rows, sorted, that any order of any of these makes."""
    rows = np.concatenate([np.reshape(some, (-1, 3)) for some in triads]).astype(np.int64)
    rows = np.concatenate([rows[:, order] for order in itertools.permutations(range(3))])
    return rows[distinct(encode(rows))[0]]


def _families(triads: Ints) -> Ints:
    """A number for each triad, which all its orders share."""
    return distinct(encode(np.sort(triads, axis=1)))[1]
