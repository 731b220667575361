"""A model for --upto: cut at the modes that are reported, though the run carries more."""

import copy

from vrr_tn import limits
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model, follow_the_cut
from vrr_tn.models.conformance import check_quickly
from vrr_tn.models.fdt import values_at
from vrr_tn.models.shipped import has_shipped_vertex, same_numbers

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
