"""The error that a cut in l causes in the bare closure. It is cheap, and guides the search."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import Selection
from vrr_tn.compiler.plan import Plan
from vrr_tn.solver.screening.probes import NoRoom, Probe, Prober, Unstable

#: Each cut is this many times the one before, so that a power law shrinks by a steady ratio too.
_GROWTH = 1.25
#: The widest cut that is tried is this many times the first, plus the second number.
_WIDEST_TIMES, _WIDEST_PLUS = 3, 24
#: Vertex diagrams carry the cut's error further down. For one loop of VRR, it is up to this many
#: times that of the bare closure wherever it exceeds 1e-3.
DRESSED_OVER_BARE = 3.0
#: Errors are taken to lie between round-off and the whole range of a correlation.
_FLOOR, _MOST = 1e-14, 2.0
#: The powers of the cut that its error may fall as.
_POWERS = np.geomspace(0.5, 60, 200)


@dataclass(frozen=True)
class BareCuts:
    cuts: list[int]
    errors: list[Floats]  # of each cut, for each reported mode

    def error(self, cut: int) -> Floats:
        """Between and beyond the cuts that were run, it falls exponentially."""
        right = min(max(1, int(np.searchsorted(self.cuts, cut))), len(self.cuts) - 1)
        (a, b), (low, high) = (row[right - 1 : right + 1] for row in (self.cuts, self.errors))
        ratio = np.minimum(1, (high + _FLOOR) / (low + _FLOOR))
        return np.minimum(_MOST, (low + _FLOOR) * ratio ** ((cut - a) / (b - a)))

    def needed(self, error: float) -> int | None:
        """The first cut with no larger error, if there is one in sight."""
        candidates = range(self.cuts[0], wider(wider(self.cuts[-1])) + 1)
        return next((cut for cut in candidates if self.error(cut).max() <= error), None)


def wider(cut: int) -> int:
    return max(cut + 2, math.ceil(_GROWTH * cut))


def beyond_cut(cuts: Sequence[int], change: Floats, ratio: float) -> Floats:
    """What the last of three cuts leaves out, if its `change` was `ratio` times the one before.

    The error is taken to fall as a power of the cut, which is safe if it falls exponentially too.
    """
    first, second, last = (np.array(cuts)[:, None] / cuts[-1]) ** -_POWERS
    fitting = (second - last) / (first - second) >= ratio
    return change / (second[max(0, int(fitting.sum()) - 1)] - 1)


def bare_cuts(plan: Plan, prober: Prober, most_steps: int | None, error: float) -> BareCuts:
    """Widen the cut of a plan's model until the bare closure is within about `error`."""
    distant = plan.model.regular_beyond()
    cuts = [max(plan.blocks.cut, distant) + 2]
    widest = _WIDEST_TIMES * cuts[0] + _WIDEST_PLUS
    prober = replace(prober, named=()).suited(undressed(plan, wider(wider(cuts[0]))), most_steps)
    probes = [prober(undressed(plan, cuts[0]))]
    changes: list[Floats] = []
    beyond = np.full(prober.reported, _MOST)
    with suppress(NoRoom, Unstable):
        # A distant multipole couples to itself, and that reaches twice as far.
        while (beyond.max() > error or cuts[-1] <= 2 * distant) and wider(cuts[-1]) <= widest:
            probes.append(prober(undressed(plan, wider(cuts[-1]))))
            cuts.append(wider(cuts[-1]))
            changes.append(_by_mode(probes[-1], probes[-2]))
            if len(changes) > 1:
                ratio = changes[-1].max() / (changes[-2].max() + _FLOOR)
                beyond = beyond_cut(cuts[-3:], changes[-1], ratio)
    if len(cuts) == 1:
        return BareCuts([cuts[0], wider(cuts[0])], [beyond, beyond])
    return BareCuts(cuts, [_by_mode(probe, probes[-1]) + beyond for probe in probes])


def hard_cut_errors(plan: Plan, prober: Prober, most_steps: int | None) -> Floats:
    """For each pair of modes, about how far the plan's cut moves C."""
    cut = plan.blocks.cut
    wide = undressed(plan, wider(max(cut, plan.model.regular_beyond()) + 2))
    prober = prober.suited(wide, most_steps)
    return DRESSED_OVER_BARE * _by_mode(prober(undressed(plan, cut)), prober(wide))


def undressed(plan: Plan, cut: int) -> Plan:
    """The plan with Γ = γ, at another cut."""
    model = plan.model if cut == plan.blocks.cut else plan.model.cut_at(cut)
    triads = model.nonzero_vertex()[0]
    kept = Selection(triads, np.zeros(len(triads)))
    return plan.undressed(model, kept)


def _by_mode(probe: Probe, other: Probe) -> Floats:
    return probe.change(other)[:-1].max(axis=1)
