"""How fast a model's couplings act, beside its damping, and what a grid misses of either.

A grid must follow the couplings. It need not follow the damping, which is integrated exactly: a
mode that dies within a step enters every diagram with its exact integral over time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.compiler.blocks import Blocks
from vrr_tn.tensor.rows import add_up

#: Iterations for the rates. Each at least halves the error of their logarithm.
_ITERATIONS = 16
#: A damping that has less than this share of any mode's memory does not shape the step's error.
_SMALL_SHARE = 1e-3
#: Dampings within this factor shape it alike.
_ALIKE = 1.5
#: The ν dt at which half of what happens within a damping time is lost to the grid.
_HALF_LOST = 4.0
#: The power of ν dt with which that loss sets in, and a ratio at which it is complete.
_LOSS_POWER, _ALL_LOST = 4, 1e6
#: Keeps 0/0 at 0, for a mode that does not couple.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Stiffness:
    """The rates of a damped model in equilibrium."""

    blocks: Blocks

    @cached_property
    def _damping(self) -> Floats:
        """For each block of γ and each of its legs."""
        return self.blocks.damping[self.blocks.gamma[0]]

    def _parts(self, rates: Floats) -> Floats:
        """What each block of γ adds to its first mode's rate: its part of Σ(0), times how long
        that part lasts."""
        triads, values = self.blocks.gamma
        strength = np.abs(values) ** 2 / (2 * self.blocks.modes.dimensions[triads[:, 0]])
        return strength / (self._damping.sum(axis=1) + rates[triads[:, 0]])

    def _summed(self, parts: Floats) -> Floats:
        return add_up(self.blocks.gamma[0][:, 0], parts, self.blocks.count)

    @cached_property
    def _undamped(self) -> Floats:
        return np.sqrt(
            self._summed(np.abs(self.blocks.gamma[1]) ** 2) / (2 * self.blocks.modes.dimensions)
        )

    @cached_property
    def rates(self) -> Floats:
        """The rate at which the couplings change each mode: γ if undamped, and γ²/ν if damped."""
        rates = self._undamped
        for _ in range(_ITERATIONS if self._damping.any() else 0):
            rates = np.sqrt(rates * self._summed(self._parts(rates)))
        return rates

    @cached_property
    def slowing(self) -> Floats:
        """For each mode, its rate over what it would be with no damping."""
        return np.divide(
            self.rates, self._undamped, out=np.ones(self.blocks.count), where=self._undamped > 0
        )

    @cached_property
    def _shares(self) -> Floats:
        parts = self._parts(self.rates)
        return parts / np.maximum(self._summed(parts), _TINY)[self.blocks.gamma[0][:, 0]]

    @cached_property
    def dampings(self) -> Floats:
        """The distinct rates at which damping ends a propagator, or a part of Σ that matters."""
        legs, shares = self._damping, np.tile(self._shares, 2)
        rates = np.concatenate([legs[:, 0], legs[:, 1:].sum(axis=1)])
        kinds = np.round(np.log(rates[rates > 0]) / np.log(_ALIKE))
        distinct, kind = np.unique(kinds, return_inverse=True)
        return _ALIKE ** distinct[np.bincount(kind, shares[rates > 0]) > _SMALL_SHARE]

    def unresolved_error(self, dt: float) -> float:
        """The largest relative error of a mode's rate that no comparison of grids shows.

        Within one damping time the couplings act too, by their rate over the damping. Every grid
        that is coarser than that time misses this alike.
        """
        damping, partners = self._damping[:, 1:].sum(axis=1), self.blocks.gamma[0][:, 1:]
        others = self.rates[partners].sum(axis=1)
        lost = 1 - 1 / (1 + np.minimum(damping * dt / _HALF_LOST, _ALL_LOST) ** _LOSS_POWER)
        size = others / np.maximum(damping + others, _TINY)
        return float(self._summed(self._shares * size * lost).max())
