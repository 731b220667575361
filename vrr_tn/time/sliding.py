"""`SlidingGrid`: a grid over two times whose memory is limited to a window that slides along it."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.time.grid import TimeGrid
from vrr_tn.time.spacing import thinned

#: The most even steps at which it is reported. Every time that is kept adds a column to carry.
MOST_SHOWN = 100


@dataclass(frozen=True)
class SlidingGrid(TimeGrid):
    """Its levels are windows of `steps`, each over `window` intervals between the `knots`.

    A window takes its first half from the one before. So Σ and Γ reach back by half a window at
    least. The propagator is kept only at the times `t`, which are some of the knots.
    """

    window: int = 0
    logarithmic: bool = False

    @classmethod
    def over(cls, grid: TimeGrid, window: int, *, logarithmic: bool = False) -> "SlidingGrid":
        """With a knot at each time of a `grid`."""
        plain = _arguments(grid.through(grid.t).with_steps(window))
        return cls(**plain, window=window, logarithmic=logarithmic)

    @cached_property
    def _each(self) -> int:
        return self.steps // self.window

    @cached_property
    def _whole(self) -> TimeGrid:
        """The same steps with no limit on the memory."""
        return TimeGrid(**_arguments(self)).with_steps(self._each * (len(self.knots) - 1))

    @cached_property
    def _shown(self) -> Ints:
        coarsest = self._whole.with_steps(len(self.knots) - 1)
        if self.logarithmic:
            return self._each * thinned(coarsest.t)
        even = coarsest.even_times()
        count = max(n for n in range(1, MOST_SHOWN + 1) if (len(even) - 1) % n == 0)
        return self._each * even[:: (len(even) - 1) // count]

    @property
    def dt(self) -> float:
        return self._whole.dt

    @cached_property
    def t(self) -> Floats:
        return self._whole.t[self._shown]

    @cached_property
    def lengths(self) -> Floats:
        """That of the step which starts at each of the times `t`."""
        return self._whole.lengths[self._shown[:-1]]

    def through(self, t: Floats) -> TimeGrid:
        return self._whole.through(t)

    def even_times(self) -> Ints:
        return np.arange(len(self.t))

    @property
    def level_count(self) -> int:
        return -(-self._whole.steps // self.inherited) - 1

    def start(self, n: int) -> int:
        """The step at which window n starts. The last one ends at tmax."""
        return min(n * self.inherited, self._whole.steps - self.steps)

    def level(self, n: int) -> TimeGrid:
        t = self._whole.t[self.start(n) : self.start(n) + self.side]
        return self.through(t - t[0])

    def given(self, n: int) -> int:
        """The layers that window n takes from the one before."""
        return self.steps - self.start(n) + self.start(n - 1) if n else 0

    def held(self, n: int, layers: int) -> Ints:
        """The steps that a run holds within window n: those shown before it, and its `layers`."""
        first = self.start(n)
        return np.append(self._shown[self._shown < first], first + np.arange(layers))

    def shown_among(self, steps: Ints) -> Ints:
        """The positions of those of these steps that are reported."""
        return np.flatnonzero(np.isin(steps, self._shown))


def _arguments(grid: TimeGrid) -> dict[str, Any]:
    return {field.name: getattr(grid, field.name) for field in fields(TimeGrid)}
