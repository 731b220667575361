"""What the compiler asks of a symmetry."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.subclassing import FormerNames
from vrr_tn.tensor.columns import Column, Kind, spelled
from vrr_tn.tensor.keys import Keys
from vrr_tn.tensor.network import Factor, constant


class Symmetry(FormerNames, ABC):
    """Modes come in multiplets, and a vertex is a fixed tensor E times a reduced value:

        Γ[(a, i), (b, j), (c, k)] = E_abc[i, j, k] Γ_abc

    Here a, b, c count the multiplets from 0, and i, j, k run over their real members. A subclass
    sets `labels`, and `exchange_sign` if that is -1, and defines `triads` and `coupling`.
    """

    #: The name of each multiplet, as results show it.
    labels: Sequence[int | str]
    #: E_bac[j, i, k] = exchange_sign × E_abc[i, j, k], and likewise for any two legs.
    exchange_sign: int = 1
    #: Whether two multiplets of a triad all but fix the third. Only estimates of cost use this.
    conserves_momentum = False

    _renamed: ClassVar = {
        "_conserves_momentum": "conserves_momentum",
        "_pairs": "mixed_pairs",
        "_describe": "describe_weight",
        "_weight": "graph_weight",
    }

    @abstractmethod
    def triads(self, count: int) -> Ints:
        """Rows (a, b, c) that E allows among the first `count` multiplets, in every order."""

    @abstractmethod
    def coupling(self, a: int, b: int, c: int) -> Floats:
        """E_abc[i, j, k], real and of unit norm."""

    def dimension(self, a: int) -> int:
        """The number of members of a multiplet."""
        return 1

    def mixed_pairs(self, count: int) -> Ints | None:
        """Rows (a, b) on which the propagator may be non-zero, or None if it is diagonal."""
        return None

    def describe_weight(self, vertices: Sequence[Keys], factors: Sequence[Factor]) -> str:
        """A graph's weight in words, with its lines by their names."""
        return " ".join(factor.symbol for factor in factors if factor.symbol) or "none"

    def graph_weight(self, vertices: Sequence[Keys], attempt: int) -> list[Factor] | None:
        """Factors whose product is Σ Π E over the members on every line of a closed cubic graph.

        Each vertex names its three lines in order, and lists the triads that it can take. Columns
        of the factors that name no line are summed over. A symmetry that can write the weight in
        several ways gives one for each `attempt` = 0, 1, …, or None for no further way.

        This version leaves the sum over members to the network. It suits any symmetry.
        """
        if attempt:
            return None
        factors = []
        for vertex in vertices:
            rows, values = [np.zeros((0, 6), int)], [np.zeros(0)]
            for triad in vertex.rows.tolist():
                tensor = self.coupling(*triad)
                members = np.argwhere(np.abs(tensor) > 1e-14)
                rows.append(np.hstack([np.tile(triad, (len(members), 1)), members]))
                values.append(tensor[tuple(members.T)])
            names = vertex.names + tuple(Column(f"m{line}", Kind.MEMBER) for line in vertex.names)
            keys = Keys(names, np.concatenate(rows))
            factors.append(constant(keys, np.concatenate(values), f"E({spelled(vertex.names)})"))
        return factors
