"""Rank the blocks of a probe, and the later parts of each, by their likely effect on C.

The ranking only says what to drop first. How much can go is measured, by another probe.
"""

import itertools

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.compiler.blocks import Selection
from vrr_tn.compiler.plan import Plan
from vrr_tn.schemes.base import MIRROR
from vrr_tn.solver.screening.probes import TINY, Probe
from vrr_tn.solver.screening.shells import families
from vrr_tn.solver.start import curvatures
from vrr_tn.tensor.rows import add_up, lookup

#: In units of tmax: the time before which all layers count as equally cheap, and the time of the
#: layer whose work dropping a whole triad is taken to save, since that spares other blocks too.
_EARLY, _WHOLE_TRIAD = 0.15, 0.5
#: Scores add up sizes, and real effects partly cancel. This is the first guess at their ratio.
SCORE_OVER_EFFECT = 35.0


class Ranking:
    """A triad acts on the mode a of each leg through Σ_a ∼ Γ Γ / (members of a). That moves R_a by
    Σ_a / (its rate of decay)², and the reported modes by that times a's `influence`. Dropping a
    part of Γ takes that part's share of the effect.

    `protected` triads are never dropped and never end, whether the probe has them or not.
    """

    def __init__(
        self,
        plan: Plan,
        triads: Ints,
        tmax: float,
        sizes: tuple[Floats, Floats],
        influence: Floats,
        protected: Ints,
    ) -> None:
        """For each of `triads`, the sizes are that of γ, and those of Γ - γ as [block, layer]."""
        bare, added = sizes
        blocks, steps = plan.blocks, max(1, added.shape[1] - 1)
        self._triads, self._dt = triads, tmax / steps
        self._species = self._triads[:, 0] % blocks.species
        later = added[:, ::-1].cumsum(axis=1)[:, ::-1]
        whole = later[:, 0] + bare
        rates = squared_rates(plan, tmax)
        effect = whole * (influence / (blocks.dimensions * rates))[self._triads[:, 0]]
        self._family = families(self._triads)
        effect = self._largest_in_family(effect)
        self._added = protected[(lookup(protected, self._triads) < 0) & blocks.can_exist(protected)]
        safe = np.where(lookup(self._triads, protected) < 0, 0, np.inf)
        #: The score of each block's triad, and of its vertex from each layer on.
        self._of_triad = self._largest_in_family(whole * effect) + safe
        self._of_rest = later * effect[:, None] + safe[:, None]
        times = np.maximum(np.arange(later.shape[1]) / steps, _EARLY)
        #: The same over the work that dropping saves. A layer's grows as the cube of its time.
        self._triad_worth = self._of_triad / _WHOLE_TRIAD**3
        self._rest_worth = self._of_rest / times**3

    @classmethod
    def of(cls, probe: Probe, influence: Floats, protected: Ints) -> "Ranking":
        plan = probe.plan
        sizes = np.abs(plan.model.vertex(plan.blocks.triads)), _sizes(probe)
        return cls(plan, plan.blocks.triads, probe.tmax, sizes, influence, protected)

    def _largest_in_family(self, values: Floats) -> Floats:
        """Over all orders of each triad."""
        largest = np.zeros(len(values))
        np.maximum.at(largest, self._family, values)
        return largest[self._family]

    def threshold(self, allowance: float) -> float:
        """The highest at which the scores of what is dropped add up to at most `allowance`."""
        scores = np.concatenate([self._triad_worth, self._rest_worth.ravel()])
        scores = np.unique(scores[np.isfinite(scores)])
        low, high = -1, len(scores)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (middle, high) if self.dropped(scores[middle]) <= allowance else (low, middle)
            )
        return float(scores[low]) if low >= 0 else -1.0

    def dropped(self, threshold: float) -> float:
        """The sum of the scores of what is dropped, for the species that loses most."""
        rest = np.where(self._rest_worth <= threshold, self._of_rest, 0).max(axis=1)
        scores = np.where(self._triad_worth <= threshold, self._of_triad, rest)
        return float(add_up(self._species, scores, 1).max())

    def selection(self, threshold: float) -> Selection:
        kept = self._triad_worth > threshold
        layers = (self._rest_worth[kept] > threshold).sum(axis=1)
        lifetimes = np.maximum(0, layers - 1 / 2) * self._dt
        lifetimes[layers == self._of_rest.shape[1]] = np.inf
        endless = np.full(len(self._added), np.inf)
        return Selection(
            np.vstack([self._triads[kept], self._added]), np.append(lifetimes, endless)
        )


def squared_rates(plan: Plan, tmax: float) -> Floats:
    """About those at which the modes decay, or are cut short by the end of the run."""
    return curvatures(plan) + plan.blocks.damping**2 + tmax**-2


def uncertainty(probe: Probe, *others: Probe) -> Floats:
    """For each triad of a probe, how far its vertex is from each next probe's, relative to it."""
    triads = probe.plan.blocks.triads
    if not probe.plan.dressed:
        return np.zeros(len(triads))
    weights, apart = _attenuation(probe), np.zeros(len(triads))
    vertices = [other.fields_for(probe.plan).correction * weights for other in (probe, *others)]
    for a, b in itertools.pairwise(vertices):
        apart += np.abs(a - b).sum(axis=1)
    size = np.abs(vertices).sum(axis=2).max(axis=0) + np.abs(probe.plan.model.vertex(triads))
    family = families(triads)
    return np.bincount(family, apart)[family] / np.maximum(np.bincount(family, size)[family], TINY)


def _sizes(probe: Probe) -> Floats:
    """|Γ - γ| summed over each layer, as [block, layer]. It is the same for mirror images."""
    state, blocks = probe.state, probe.plan.blocks
    if not probe.plan.dressed or not len(blocks.triads):
        return np.zeros((len(blocks.triads), 1))
    starts = [state.grid.points(range(n, n + 1), 2).start for n in state.grid.layers]
    sizes = np.add.reduceat(np.abs(state.fields.correction) * _attenuation(probe), starts, axis=1)
    return np.maximum(sizes, sizes[lookup(blocks.reordered(MIRROR), blocks.vertex)])


def _attenuation(probe: Probe) -> Floats:
    """As [block, point]: how much of the leg that leaves first is left when the other leaves."""
    state, blocks = probe.state, probe.plan.blocks
    size = np.minimum(1, np.abs(state.response[blocks.own_pairs]))
    envelope = np.maximum.accumulate(size[:, ::-1], axis=1)[:, ::-1]
    x, y = state.grid.packed(np.indices((state.grid.side,) * 2, float))
    second, third = (envelope[:, np.maximum(gap, 0).astype(int)] for gap in (y - x, x - y))
    return second[blocks.triads[:, 1]] * third[blocks.triads[:, 2]]
