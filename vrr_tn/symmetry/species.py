"""Several fields that share a symmetry: populations of stars, or the components of a flow."""

import copy
import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, suggests_keywords
from vrr_tn.symmetry.base import Symmetry, is_numbered
from vrr_tn.symmetry.ring import Ring
from vrr_tn.symmetry.sphere import Sphere
from vrr_tn.tensor.keys import Keys
from vrr_tn.tensor.network import Factor
from vrr_tn.textfile import shown


class Species(Symmetry):
    """Several fields that share one symmetry, such as the components of a flow.

    Each field is a species, with its own copy of every multiplet. A mode is named by its species
    and its multiplet, as in "u:2". The `labels` list every species for the first multiplet, then
    for the second, and so on.

    Parameters
    ----------
    symmetry : Symmetry
        The symmetry of each field, such as `Ring(8)`. Its own multiplets must not mix.
    names : list of str
        The species that act on one another. They can be correlated, within each multiplet.
    tracers : list of str
        Species that the others carry along. A tracer appears in no equation but its own.

    Attributes
    ----------
    base : Symmetry
        The `symmetry` that you gave.
    names : tuple of str
        All species, with the tracers last.
    mixing : int
        How many species are not tracers.

    Examples
    --------
    >>> species = vrr_tn.Species(vrr_tn.Ring(2), ["u", "v"], tracers=["dye"])
    >>> species.labels
    ['u:1', 'v:1', 'dye:1', 'u:2', 'v:2', 'dye:2']
    """

    @suggests_keywords
    def __init__(
        self, symmetry: Symmetry, names: Sequence[str], tracers: Sequence[str] = ()
    ) -> None:
        if not isinstance(symmetry, Symmetry) or symmetry.mixed_pairs(1) is not None:
            raise InputError(
                f"'symmetry' cannot be {shown(symmetry)}. "
                "Species need a vrr_tn.Symmetry whose own multiplets do not mix, such as "
                "vrr_tn.Ring(8). Modes with no symmetry go into one vrr_tn.ExplicitModel."
            )
        self.base = symmetry
        self.names = (*_checked("names", names, 1), *_checked("tracers", tracers, 0))
        self.mixing = len(names)
        if len(set(self.names)) < len(self.names):
            raise InputError("The names of the species repeat. Give each a name of its own.")
        self.labels = [f"{name}:{label}" for label in symmetry.labels for name in self.names]
        self.exchange_sign = symmetry.exchange_sign
        self.conserves_momentum = symmetry.conserves_momentum

    def split(self, modes: Ints) -> tuple[Ints, Ints]:
        """Take modes apart into their multiplets and their species.

        Parameters
        ----------
        modes : array of int, of any shape
            Positions in `labels`, such as the triads that `Model.vertex` is given.

        Returns
        -------
        multiplets : array of int, of the same shape
            Positions in `base.labels`.
        species : array of int, of the same shape
            Positions in `names`.

        Examples
        --------
        >>> species = vrr_tn.Species(vrr_tn.Ring(2), ["u", "v"])
        >>> species.split(np.array([0, 1, 2, 3]))
        (array([0, 0, 1, 1]), array([0, 1, 0, 1]))
        """
        return np.divmod(modes, len(self.names))

    def acts_back(self, triads: Ints) -> NDArray[np.bool_]:
        """Find the triads in which a tracer would act on another species. γ must be 0 on them.

        Parameters
        ----------
        triads : array of int, shape (n, 3)
            Rows of positions in `labels`. The first is the one that changes.

        Returns
        -------
        array of bool, shape (n,)
            True where the second mode belongs to a tracer and the first does not.
        """
        species = triads % len(self.names)
        return (species[:, 0] < self.mixing) & (species[:, 1] >= self.mixing)

    @cached_property
    def triples(self) -> Ints:
        """The species that can meet at a vertex: positions in `names`, of shape (n, 3)."""
        mixing, tracers = range(self.mixing), range(self.mixing, len(self.names))
        carried = np.array([(k, t, t) for t in tracers for k in mixing], int).reshape(-1, 3)
        among = np.array(list(itertools.product(mixing, repeat=3)))
        return np.concatenate([among, *(np.roll(carried, shift, axis=1) for shift in range(3))])

    def triads(self, count: int) -> Ints:
        multiplets = np.reshape(self.base.triads(math.ceil(count / len(self.names))), (-1, 1, 3))
        rows = (multiplets * len(self.names) + self.triples).reshape(-1, 3)
        return rows[rows.max(axis=1) < count] if count % len(self.names) else rows

    def mixed_pairs(self, count: int) -> Ints | None:
        if len(self.names) == 1:
            return None
        among = list(itertools.product(range(self.mixing), repeat=2))
        own = [(tracer, tracer) for tracer in range(self.mixing, len(self.names))]
        firsts = np.arange(0, count, len(self.names))[:, None, None]
        rows = (firsts + np.array(among + own)).reshape(-1, 2)
        return rows[rows.max(axis=1) < count]

    def dimension(self, a: int) -> int:
        return self.base.dimension(a // len(self.names))

    def coupling(self, a: int, b: int, c: int) -> Floats:
        return self.base.coupling(*(mode // len(self.names) for mode in (a, b, c)))

    def graph_weight(self, vertices: Sequence[Keys], attempt: int) -> list[Factor] | None:
        # The vertices list multiplets: species never reach the weight.
        return self.base.graph_weight(vertices, attempt)

    def describe_weight(self, vertices: Sequence[Keys], factors: Sequence[Factor]) -> str:
        return self.base.describe_weight(vertices, factors)


def without_species(symmetry: Symmetry) -> Symmetry:
    """The symmetry that the species share. A cut counts its multiplets."""
    return symmetry.base if isinstance(symmetry, Species) else symmetry


def species_count(symmetry: Symmetry) -> int:
    """The number of species, or 1 for a symmetry without any."""
    return len(symmetry.names) if isinstance(symmetry, Species) else 1


def cut_of(symmetry: Symmetry) -> int:
    """The number of multiplets of one species, such as lmax or kmax."""
    return len(without_species(symmetry).labels)


def resized(symmetry: Symmetry, count: int) -> Symmetry | None:
    """The same symmetry with `count` multiplets a species. None unless a sphere or a ring."""
    if isinstance(symmetry, Species):
        base, names, mixing = resized(symmetry.base, count), symmetry.names, symmetry.mixing
        return base and Species(base, names[:mixing], names[mixing:])
    if not isinstance(symmetry, Sphere | Ring) or not is_numbered(symmetry):
        return None
    other = copy.copy(symmetry)
    other.labels = range(1, count + 1)
    return other


def _checked(what: str, names: Sequence[str], least: int) -> Sequence[str]:
    listed = isinstance(names, Sequence | np.ndarray) and not isinstance(names, str)
    if not listed or len(names) < least or not all(isinstance(n, str) and n for n in names):
        raise InputError(f"'{what}' cannot be {shown(names)}. Give a list such as ['u', 'v'].")
    return [str(name) for name in names]
