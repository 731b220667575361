"""What the solver and the simulations ask of a model."""

import copy
import hashlib
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.evolution import Evolution
from vrr_tn.subclassing import FormerNames
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.symmetry.shipped import resized


def follow_the_cut() -> str:
    """The mend for a model whose numbers do not change with its cut."""
    return (
        "Work its numbers out from self.symmetry.labels, or give the model its cut and leave "
        f"{option('upto')} out."
    )


class Model(FormerNames, ABC):
    """dφ_a/dt = -ν_a φ_a + ½ γ_abc φ_b φ_c + noise, for modes of unit variance.

    A subclass sets `name` and `symmetry`, and defines `vertex`; `damping` if it has any.
    One that defines `evolution` is out of equilibrium: its γ is in its own units, and is free.
    `vrr_tn.check_model` tests that the result is a model that the closures hold for.
    """

    name: str
    symmetry: Symmetry
    #: Set by a run with --upto: the multiplets over which the model is checked and recorded.
    known_up_to: int | None = None

    _renamed: ClassVar = {
        "_physics": "identifying_settings",
        "_settings": "further_settings",
        "_uncut": "for_gaussian_start",
        "_resized": "cut_at",
        "_last_surprise": "regular_beyond",
        "_bare": "nonzero_vertex",
        "_terms": "member_couplings",
    }

    @abstractmethod
    def vertex(self, triads: Ints) -> Floats:
        """The reduced γ_abc for each row (a, b, c) of multiplets; a is the one that changes."""

    def damping(self) -> Floats:
        """ν for each multiplet."""
        return np.zeros(len(self.symmetry.labels))

    def evolution(self) -> Evolution | None:
        """The linear terms, the forcing and the start; or None for a model in equilibrium."""
        return None

    def identifying_settings(self) -> dict[str, Any]:
        """The settings that name the physics in results and messages: strings and numbers."""
        triads, values = self.nonzero_vertex()
        order = np.lexsort(triads.T)
        digest = hashlib.sha256(repr(list(self.symmetry.labels)).encode())
        evolution = self.evolution()
        rest = vars(evolution).values() if evolution else [self.damping()]
        for array in (triads[order], values[order], *rest):
            # Single precision, so that round-off does not make two models of one.
            digest.update((np.asarray(array, "<f4") + np.float32(0)).tobytes())
        return {"model": "custom", "couplings": digest.hexdigest()[:16]}

    def further_settings(self) -> dict[str, Any]:
        """Settings beyond the physics, such as where the modes are cut."""
        return {}

    def for_gaussian_start(self) -> "Model":
        """The model with as many multiplets as the Gaussian start should sum over."""
        return self

    def cut_at(self, count: int) -> "Model":
        """The same physics, cut at `count` multiplets. With species, `count` is of irreps."""
        raise InputError(
            f"{option('upto')} needs a model that can be cut anywhere, as those on the sphere and "
            f"KPZ can. Leave it out; {option('screen')} serves any model."
        )

    def regular_beyond(self) -> int:
        """A number of multiplets beyond which the couplings only go on as they began."""
        return 0

    def nonzero_vertex(self, count: int | None = None) -> tuple[Ints, Floats]:
        """The triads among the first `count` multiplets on which γ is not zero, and γ there."""
        triads = np.asarray(self.symmetry.triads(count or len(self.symmetry.labels)))
        values = np.asarray(self.vertex(triads), float)
        return triads[values != 0], values[values != 0]

    def member_couplings(self) -> tuple[Ints, Floats]:
        """γ written out over the members of all multiplets in a row: index rows and values."""
        sizes = [self.symmetry.dimension(a) for a in range(len(self.symmetry.labels))]
        first = np.cumsum([0, *sizes])
        rows, values = [np.zeros((0, 3), int)], [np.zeros(0)]
        for triad, reduced in zip(*self.nonzero_vertex(), strict=True):
            tensor = self.symmetry.coupling(*triad.tolist())
            members = np.argwhere(np.abs(tensor) > 1e-14)
            rows.append(members + first[triad])
            values.append(reduced * tensor[tuple(members.T)])
        return np.concatenate(rows), np.concatenate(values)

    def _copy_with(self, count: int) -> Self:
        """A copy, with all that a subclass has changed, whose symmetry has `count` multiplets."""
        other, symmetry = copy.copy(self), resized(self.symmetry, count)
        if symmetry is None:
            raise InputError(
                f"{option('upto')} cannot cut the symmetry that this model was given. "
                f"Leave it out; {option('screen')} serves any model."
            )
        other.symmetry = symmetry
        return other

    def _check_damping_follows(self) -> None:
        try:
            follows = np.shape(self.damping()) == (len(self.symmetry.labels),)
        except (LookupError, ValueError):
            follows = False
        if not follows:
            raise InputError(
                f"{option('upto')} cuts the model anew, but its damping keeps its old length. "
                + follow_the_cut()
            )
