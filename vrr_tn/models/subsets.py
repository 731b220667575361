"""A model for --upto: cut at the modes that are reported, though the run carries more."""

import copy
import math

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model, Settings, follow_the_cut, values_at
from vrr_tn.models.checks import check_quickly
from vrr_tn.models.shipped import has_shipped_vertex, same_numbers
from vrr_tn.symmetry.species import Species

#: A run seldom carries more than this many times the reported multiplets, or this many more.
_TIMES_REPORTED, _MORE_THAN_REPORTED = 4, 64
#: But however few it reports, it may carry this many.
_LEAST_CARRIED = 24


def open_cut(model: Model, count: int) -> Model:
    """The model cut at `count` multiplets, once it is clear that wider cuts are the same model."""
    reported = copy.copy(model.cut_at(count))
    likely = min(max(_TIMES_REPORTED * count, _LEAST_CARRIED), count + _MORE_THAN_REPORTED)
    reported.known_up_to = min(max(likely, reported.regular_beyond()), limits.LMAX)
    for other in (reported, reported.cut_at(reported.known_up_to)):
        try:
            check_quickly(other)
        except (LookupError, ValueError) as error:  # as a table that ends at the old cut raises
            raise InputError(
                f"{option('upto')} cuts the model anew, and at {len(other.symmetry.labels)} "
                f"multiplets it fails: {str(error).rstrip('.')}. {follow_the_cut()}"
            ) from None
        _check_shared_numbers(model, other)
    return reported


def _check_shared_numbers(model: Model, other: Model) -> None:
    count = min(len(model.symmetry.labels), len(other.symmetry.labels))
    pairs = {"damping": (model.damping()[:count], other.damping()[:count])}
    if not (has_shipped_vertex(model) and has_shipped_vertex(other)):
        triads = model.symmetry.triads(count)
        ours, theirs = (values_at(triads, *m.nonzero_vertex(count)) for m in (model, other))
        pairs["vertex"] = (ours, theirs)
    for what, (ours, theirs) in pairs.items():
        if not same_numbers(ours, theirs):
            raise InputError(
                f"{option('upto')} cuts the model anew, but that changes the {what} of the modes "
                f"that it had. Give the model its cut and leave {option('upto')} out."
            )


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
