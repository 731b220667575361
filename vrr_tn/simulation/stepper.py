"""Time steps out of equilibrium, halved for the few realisations that outgrow the pilot's.

The quadratic term quickens in proportion to the modes. With one step for all, a realisation that
blows up would pass for a large, finite one.
"""

from dataclasses import dataclass, field

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.simulation.modes.evolving import BLOWN_UP, Evolving, Step

#: A mode outgrows the step at so many times its reach. Gaussian modes hardly ever do.
_OUTGROWN = 5
#: A step then costs a thousand, so a realisation that needs more is left to blow up.
_MOST_HALVINGS = 10


@dataclass(frozen=True, eq=False)
class Stepper:
    dynamics: Evolving
    dt: float
    reach: Floats  # for each member, the largest root mean square that `dt` was chosen for
    _steps: dict[int, Step] = field(default_factory=dict)

    def advanced(self, state: Floats, random: np.random.Generator, halvings: int = 0) -> Floats:
        """The state after dt / 2^halvings. The choice precedes the noise, and so biases nothing."""
        if halvings not in self._steps:
            self._steps[halvings] = self.dynamics.step(self.dt / 2**halvings)
        step, size = self._steps[halvings], np.abs(state)
        later = self.dynamics.advanced(state, step, step.kicks(random, state.shape))
        large = (size > _OUTGROWN * 2**halvings * self.reach[:, None]).any(axis=0)
        if halvings < _MOST_HALVINGS and large.any():
            large &= size.max(axis=0) < BLOWN_UP
            part = np.ascontiguousarray(state[:, large])
            for _ in range(2 if part.size else 0):
                part = self.advanced(part, random, halvings + 1)
            later[:, large] = part
        return later
