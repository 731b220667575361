"""Translations and reflections of a ring: multiplets k = 1…kmax, coupled where k = p + q.

The members of a multiplet are the coefficients of cos kx and sin kx, of a field that changes
sign under reflection, as a slope or a velocity does. Multiplet number a has k = a + 1.
"""

from collections.abc import Sequence

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import suggests_keywords, whole_number
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.tensor.keys import Column, Keys, Kind, spelled
from vrr_tn.tensor.network import Factor, constant


class Ring(Symmetry):
    """The symmetry of a field on a ring, under shifts and reflections.

    The multiplet a has the wavenumber k = a + 1. Its two members are the coefficients of cos kx
    and sin kx. The field changes sign under reflection, as a slope or a velocity does. Three
    wavenumbers couple if one is the sum of the other two.

    Parameters
    ----------
    kmax : int
        The highest k, in units of 2π over the ring's length. It is at most 10,000.

    Examples
    --------
    >>> ring = vrr_tn.Ring(3)
    >>> list(ring.labels), ring.dimension(0)
    ([1, 2, 3], 2)
    """

    conserves_momentum = True
    _known_to_close = True

    @suggests_keywords
    def __init__(self, kmax: int) -> None:
        self.labels = range(1, whole_number("kmax", kmax, 1, limits.KMAX) + 1)

    def triads(self, count: int) -> Ints:
        k, p = np.tril_indices(count, -1)
        rows = np.column_stack([k, p, k - p - 1])
        return np.concatenate([np.roll(rows, shift, axis=1) for shift in range(3)])

    def dimension(self, a: int) -> int:
        return 2

    def coupling(self, a: int, b: int, c: int) -> Floats:
        """The tensor E of the multiplets `a`, `b` and `c`, of shape (2, 2, 2).

        Let k be the largest of the three wavenumbers, and p and q the others. Then E is half of

            sin_k (sin_p sin_q - cos_p cos_q) + cos_k (cos_p sin_q + sin_p cos_q)
        """
        tensor = np.array([[[0.0, 1.0], [1.0, 0.0]], [[-1.0, 0.0], [0.0, 1.0]]]) / 2
        return np.moveaxis(tensor, 0, int(np.argmax([a, b, c])))

    def graph_weight(self, vertices: Sequence[Keys], attempt: int) -> list[Factor] | None:
        """The weight as the conservation of k at the `vertices`. Only `attempt` 0 has one."""
        # A column holds the direction in which each line's k flows. For complex modes E = ±i/√2,
        # with + where the largest momentum enters. Reversing every momentum gives the same product,
        # so one direction of one line counts twice. The last vertex conserves momentum if all
        # others do, and only gives its sign.
        if attempt:
            return None
        factors, seen = [], set[Column]()
        for vertex in vertices:
            largest = vertex.rows == vertex.rows.max(axis=1, keepdims=True, initial=0)
            flow = largest ^ np.array([line in seen for line in vertex.names])
            seen.update(vertex.names)
            directions = tuple(Column(f"±{line}", Kind.MEMBER) for line in vertex.names)
            if vertex is vertices[-1]:
                size = np.sqrt(2) * (-1) ** (len(vertices) // 2)
                factors.append(constant(Keys(directions[:1], np.ones((1, 1), int)), np.ones(1)))
                factors.append(constant(vertex, np.where(flow[:, 0], size, -size), "sign"))
            else:
                rows = np.block([[vertex.rows, flow], [vertex.rows, ~flow]])
                values = np.repeat([1.0, -1.0], len(vertex)) / np.sqrt(2)
                symbol = f"δ({spelled(vertex.names, ' ± ')})"
                factors.append(constant(Keys(vertex.names + directions, rows), values, symbol))
        return factors
