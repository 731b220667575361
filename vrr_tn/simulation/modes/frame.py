"""The origins and units in which a simulation works, so that the user's own change nothing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.models.base import Evolution, Model, as_blocks
from vrr_tn.models.scales import about_the_mean, mode_sizes
from vrr_tn.symmetry.plain import Plain
from vrr_tn.symmetry.shifts import PeriodicFields
from vrr_tn.tensor.rows import add_up

#: The origin moves to the mean if A cancels a term γ × mean that is this many times what remains.
#: The scheme treats A and γ apart, and would have to resolve each. A given time step keeps the
#: given origin for longer, since the origin changes that step's error.
_CANCELLING, _WITH_A_GIVEN_STEP = 2, 8
#: Units are powers of this, so that they add no round-off, and modes of like size share one.
_BASE = 2.0**10


class Frame(NamedTuple):
    """A model's `Evolution` about `origin`. The arrays run over its multiplets."""

    evolution: Evolution
    origin: Floats
    size: Floats  # a rough guess, from the model's numbers; 0 if there is none

    @property
    def unit(self) -> Floats:
        size = np.where(self.size > 0, self.size, np.abs(self.evolution.mean))
        largest = size.max() or 1.0
        return _BASE ** np.round(np.log(np.where(size > 0, size / largest, 1)) / np.log(_BASE))

    def balanced(self) -> tuple[np.ndarray, np.ndarray]:
        """The linear terms and the noise, for the modes divided by their `unit`."""

        def scaled(matrix: np.ndarray, power: int) -> np.ndarray:
            blocks = as_blocks(matrix)
            unit = self.unit.reshape(len(blocks), -1, 1)
            return (blocks * (unit.swapaxes(1, 2) ** power / unit)).reshape(matrix.shape)

        return scaled(self.evolution.linear, 1), scaled(self.evolution.noise, -1)


def own_frame(
    model: Model, evolution: Evolution, tmax: float, given_step: bool, kicked: bool
) -> Frame:
    """The frame for a run to `tmax`. A model with a symmetry keeps its origin.

    If the modes will be `kicked`, none can be relied on to stay at 0.
    """
    mean, zero = evolution.mean, np.zeros(len(evolution.mean))
    if not isinstance(model.symmetry, Plain):  # it may have too many triads to list
        nothing = np.zeros((0, 3), int), np.zeros(0)
        real = replace(evolution, linear=np.abs(evolution.linear), noise=evolution.noise.real)
        size = mode_sizes(real, nothing, 1 / tmax)[0]
        if isinstance(model.symmetry, PeriodicFields):  # a spectrum's tail is no guide to a unit
            by_field = np.maximum(size, np.abs(mean)).reshape(-1, len(model.symmetry.names))
            size = np.resize(by_field.max(axis=0), len(size))
        return Frame(evolution, zero, size)
    gamma = triads, values = model.nonzero_vertex()
    size = mode_sizes(evolution, gamma, 1 / tmax)[0]
    force, (pairs, rates) = about_the_mean(evolution, gamma)
    linear, moved = np.zeros((2, len(mean), len(mean)))
    linear[tuple(pairs.T)] = rates
    np.add.at(moved, (triads[:, 0], triads[:, 1]), values * mean[triads[:, 2]])
    quadratic = add_up(triads[:, 0], np.abs(values) * size[triads[:, 1:]].prod(axis=1), len(size))
    remains = np.abs(linear) * size + (quadratic / 2 + size / tmax)[:, None]
    origin = zero
    if (np.abs(moved) * size > (_WITH_A_GIVEN_STEP if given_step else _CANCELLING) * remains).any():
        evolution, origin = replace(evolution, linear=linear, force=force, mean=zero), mean
    if evolution.linear.ndim == 2 and not kicked:  # a mode that stays at 0 drives nothing
        evolution = replace(
            evolution, linear=evolution.linear * (size + np.abs(evolution.mean) > 0)
        )
    return Frame(evolution, origin, size)
