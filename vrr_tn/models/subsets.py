"""Restrict a model to the modes that one run needs: a cut for --upto, or a batch of tracers."""

import copy
import math

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model, ModelSettings, advise_cut, values_at
from vrr_tn.models.checks import check_quickly
from vrr_tn.models.shipped import has_shipped_vertex, is_equations, same_numbers
from vrr_tn.symmetry.species import Species

#: A run seldom carries more than this many times the reported multiplets, or this many more.
_TIMES_REPORTED, _MORE_THAN_REPORTED = 4, 64
#: It may carry this many, however few it reports.
_LEAST_CARRIED = 24


def open_cut(model: Model, count: int) -> Model:
    """The model cut at the `count` reported multiplets, for a run that will carry more.

    Its `known_up_to` is a cut that the run is unlikely to exceed. Both cuts are checked, and must
    have the same numbers as `model` on the modes that they share with it.
    """
    reported = copy.copy(model.cut_at(count))
    likely = min(max(_TIMES_REPORTED * count, _LEAST_CARRIED), count + _MORE_THAN_REPORTED)
    reported.known_up_to = min(max(likely, reported.regular_beyond()), limits.LMAX)
    for other in (reported, reported.cut_at(reported.known_up_to)):
        try:
            check_quickly(other)
        except (LookupError, ValueError) as error:  # as a table that ends at the old cut raises
            raise InputError(
                f"{option('upto')} changes the cut, and at {len(other.symmetry.labels)} "
                f"multiplets the model fails: {str(error).rstrip('.')}. {advise_cut()}"
            ) from None
        _check_shared_numbers(model, other)
    return reported


class SomeTracers(Model):
    """A model in equilibrium with only some of its tracers.

    `tracers` are positions among the species of `whole`. Tracers act on nothing, so leaving some
    out changes no other mode.
    """

    symmetry: Species

    def __init__(self, whole: Model, tracers: Ints) -> None:
        every = whole.symmetry
        assert isinstance(every, Species)
        self.name, self._whole, self._tracers = whole.name, whole, tracers
        names = [every.names[n] for n in tracers.tolist()]
        self.symmetry = Species(every.base, every.names[: every.mixing], names)
        firsts = np.arange(0, len(every.labels), len(every.names))[:, None]
        #: The position of each mode in the whole model.
        self.modes = (firsts + np.append(np.arange(every.mixing), tracers)).ravel()

    def vertex(self, triads: Ints) -> Floats:
        return self._whole.vertex(self.modes[triads])

    def damping(self) -> Floats:
        return np.asarray(self._whole.damping(), float)[self.modes]

    def cut_at(self, count: int) -> "SomeTracers":
        return SomeTracers(self._whole.cut_at(count), self._tracers)

    def regular_beyond(self) -> int:
        return self._whole.regular_beyond()

    def further_settings(self) -> ModelSettings:
        return self._whole.further_settings()


def in_batches(model: Model, most: int) -> list[SomeTracers]:
    """Split the tracers evenly into batches of at most `most`. Empty if one batch holds all."""
    symmetry = model.symmetry
    if not isinstance(symmetry, Species) or len(symmetry.names) - symmetry.mixing <= most:
        return []
    if model.wave_terms() is not None or is_equations(model):  # a batch keeps neither
        return []
    tracers = np.arange(symmetry.mixing, len(symmetry.names))
    return [
        SomeTracers(model, own) for own in np.array_split(tracers, math.ceil(len(tracers) / most))
    ]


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
                f"{option('upto')} changes the cut, and that changes the {what} of the modes "
                f"that remain. Give the model its cut and leave {option('upto')} out."
            )
