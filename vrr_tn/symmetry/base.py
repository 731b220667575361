"""The `Symmetry` base class, and the names and sizes of any symmetry's multiplets.

A symmetry splits each vertex into a fixed tensor E and one number for each triad of multiplets,
as eq. 28 of the paper does on the sphere.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import plain_number
from vrr_tn.subclassing import FormerNames, inherits
from vrr_tn.tensor.keys import Column, Keys, Kind, spelled
from vrr_tn.tensor.network import Factor, constant

#: E has unit norm, so a smaller entry is a zero that round-off has missed.
ROUND_OFF_IN_E = 1e-14


class Symmetry(FormerNames, ABC):
    """The base class of all symmetries. A symmetry makes a model cheaper to solve.

    It sorts the modes into multiplets a, b, c = 0, 1, …, with the real members i, j, k. Every
    vertex is then a fixed tensor E times one number for each triad of multiplets:

        Γ[(a, i), (b, j), (c, k)] = E_abc[i, j, k] Γ_abc

    A subclass sets `labels`, and defines `triads` and `coupling`. It defines `dimension` if a
    multiplet has several members. The other members suit any symmetry as they are.
    `vrr_tn.check_model` tests that diagrams keep this form.

    Attributes
    ----------
    labels : list of str or int
        The name of each multiplet, as results show it.
    exchange_sign : int
        What swapping two legs does to E: E_bac[j, i, k] = exchange_sign × E_abc[i, j, k]. It is 1
        by default, or else -1.
    conserves_momentum : bool
        Whether two multiplets of a triad all but fix the third. Only estimates of cost use it.

    Examples
    --------
    Three vectors that are coupled by cross products:

    >>> from itertools import permutations
    >>> class ThreeVectors(vrr_tn.Symmetry):
    ...     labels = ("A", "B", "C")
    ...     exchange_sign = -1
    ...
    ...     def dimension(self, a):
    ...         return 3
    ...
    ...     def triads(self, count):
    ...         return np.array(list(permutations(range(count), 3)), int).reshape(-1, 3)
    ...
    ...     def coupling(self, a, b, c):
    ...         return np.cross(np.eye(3)[:, None], np.eye(3)) / np.sqrt(6)  # ε_ijk, of norm 1
    >>> ThreeVectors().triads(3).shape
    (6, 3)
    """

    labels: Sequence[int | str]
    exchange_sign: int = 1
    conserves_momentum = False

    #: Set by each shipped symmetry. `shipped_kind` does not let a subclass inherit it.
    _known_to_close: ClassVar = False
    _renamed: ClassVar = {
        "_conserves_momentum": "conserves_momentum",
        "_pairs": "mixed_pairs",
        "_describe": "describe_weight",
        "_weight": "graph_weight",
    }

    @abstractmethod
    def triads(self, count: int) -> Ints:
        """The triples of multiplets that can couple. Every subclass defines this.

        Parameters
        ----------
        count : int
            Look only among the first `count` multiplets.

        Returns
        -------
        array of int, shape (n, 3)
            Rows (a, b, c), counted from 0. Each triad appears in every order.

        Examples
        --------
        >>> (vrr_tn.Ring(8).triads(2) + 1).tolist()  # as wavenumbers
        [[2, 1, 1], [1, 2, 1], [1, 1, 2]]
        """

    @abstractmethod
    def coupling(self, a: int, b: int, c: int) -> Floats:
        """The tensor E of one triad. Every subclass defines this.

        Parameters
        ----------
        a, b, c : int
            Three multiplets, counted from 0.

        Returns
        -------
        array, shape (dimension(a), dimension(b), dimension(c))
            E_abc[i, j, k]. It is real and has no unit. Its squares add up to 1.

        Examples
        --------
        >>> tensor = vrr_tn.Sphere(7).coupling(0, 1, 1)  # l = (1, 2, 2)
        >>> print(tensor.shape, np.sum(tensor**2).round(6))
        (3, 5, 5) 1.0
        """

    def dimension(self, a: int) -> int:
        """The number of members of a multiplet. It is 1 unless a subclass says otherwise.

        Parameters
        ----------
        a : int
            The multiplet, counted from 0.

        Examples
        --------
        >>> vrr_tn.Sphere(7).dimension(1)  # l = 2
        5
        """
        return 1

    def mixed_pairs(self, count: int) -> Ints | None:
        """The pairs of multiplets that can be correlated with each other.

        Parameters
        ----------
        count : int
            Look only among the first `count` multiplets.

        Returns
        -------
        array of int, shape (n, 2), or None
            Rows (a, b), those with a = b included. None, the default, means that none mix.

        Examples
        --------
        >>> vrr_tn.Species(vrr_tn.Ring(4), ["u", "v"]).mixed_pairs(2).tolist()
        [[0, 0], [0, 1], [1, 0], [1, 1]]
        """
        return None

    def describe_weight(self, vertices: Sequence[Keys], factors: Sequence[Factor]) -> str:
        """The weight of a graph as a formula, for reports.

        Parameters
        ----------
        vertices : list
            The graph, as `graph_weight` takes it.
        factors : list
            What `graph_weight` gave for it.
        """
        return " ".join(factor.symbol for factor in factors if factor.symbol) or "none"

    def graph_weight(self, vertices: Sequence[Keys], attempt: int) -> list[Factor] | None:
        """The weight of a closed graph: the product of its tensors E, summed over all members.

        The default leaves that sum to the solver, and suits any symmetry. A subclass may give a
        quicker form, as the sphere does with 6j symbols.

        Parameters
        ----------
        vertices : list
            A table for each vertex. It names three lines in order, and lists the triads on them.
        attempt : int
            Which way to write the weight, counted from 0. The solver tries several.

        Returns
        -------
        list or None
            Sparse tables whose product is the weight. Any column that names no line is summed
            over. None means that there is no further way.
        """
        if attempt:
            return None
        factors = []
        for vertex in vertices:
            rows, values = [np.zeros((0, 6), int)], [np.zeros(0)]
            for triad in vertex.rows.tolist():
                tensor = self.coupling(*triad)
                members = np.argwhere(np.abs(tensor) > ROUND_OFF_IN_E)
                rows.append(np.hstack([np.tile(triad, (len(members), 1)), members]))
                values.append(tensor[tuple(members.T)])
            names = vertex.names + tuple(Column(f"m{line}", Kind.MEMBER) for line in vertex.names)
            keys = Keys(names, np.concatenate(rows))
            factors.append(constant(keys, np.concatenate(values), f"E({spelled(vertex.names)})"))
        return factors


def label_texts(symmetry: Symmetry) -> list[str]:
    """The labels as a user types them, so that 2.0 is "2"."""
    return [str(plain_number(label)) for label in symmetry.labels]


def member_counts(symmetry: Symmetry) -> Ints:
    """The number of members of each multiplet."""
    return np.array([symmetry.dimension(a) for a in range(len(symmetry.labels))])


def first_members(symmetry: Symmetry) -> Ints:
    """The index of each multiplet's first member among all members, and then their total."""
    return np.append(0, np.cumsum(member_counts(symmetry)))


def triad_text(symmetry: Symmetry, triad: Ints | Sequence[int]) -> str:
    """The labels of a few multiplets for a message, as in "(1, 2, 2)"."""
    return f"({', '.join(str(symmetry.labels[a]) for a in triad)})"


def shipped_kind(symmetry: Symmetry) -> type[Symmetry] | None:
    """The shipped class whose triads and tensors this symmetry has unchanged, if there is one."""
    for kind in type(symmetry).__mro__:
        if issubclass(kind, Symmetry) and vars(kind).get("_known_to_close"):
            unchanged = inherits(symmetry, kind, "triads", "coupling", "dimension", "mixed_pairs")
            if unchanged and symmetry.exchange_sign == kind.exchange_sign:
                return kind
    return None


def is_numbered(symmetry: Symmetry) -> bool:
    """Whether the labels are 1, 2, …, as l and k are."""
    return all(str(label) == str(n) for n, label in enumerate(symmetry.labels, 1))
