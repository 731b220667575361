"""A model with only some of its tracers. They act on nothing, so the rest is as it was."""

import math

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.base import Model, Settings
from vrr_tn.symmetry.species import Species


class SomeTracers(Model):
    """`tracers` are positions among the species of `whole`. It is for runs in equilibrium."""

    symmetry: Species

    def __init__(self, whole: Model, tracers: Ints) -> None:
        every = whole.symmetry
        assert isinstance(every, Species)
        self.name, self._whole, self._tracers = whole.name, whole, tracers
        names = [every.names[n] for n in tracers.tolist()]
        self.symmetry = Species(every.base, every.names[: every.mixing], names)
        firsts = np.arange(0, len(every.labels), len(every.names))[:, None]
        #: The number that each of our modes has in the whole model.
        self.modes = (firsts + np.append(np.arange(every.mixing), tracers)).ravel()

    def vertex(self, triads: Ints) -> Floats:
        return self._whole.vertex(self.modes[triads])

    def damping(self) -> Floats:
        return np.asarray(self._whole.damping(), float)[self.modes]

    def cut_at(self, count: int) -> "SomeTracers":
        return SomeTracers(self._whole.cut_at(count), self._tracers)

    def regular_beyond(self) -> int:
        return self._whole.regular_beyond()

    def further_settings(self) -> Settings:
        return self._whole.further_settings()


def in_batches(model: Model, most: int) -> list[SomeTracers]:
    """Of nearly equal size, with at most so many tracers. Empty if one would hold them all."""
    symmetry = model.symmetry
    if not isinstance(symmetry, Species) or len(symmetry.names) - symmetry.mixing <= most:
        return []
    tracers = np.arange(symmetry.mixing, len(symmetry.names))
    return [
        SomeTracers(model, own) for own in np.array_split(tracers, math.ceil(len(tracers) / most))
    ]
