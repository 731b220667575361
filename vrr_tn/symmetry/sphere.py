"""Rotations of the sphere: multiplets l = 1…lmax, coupled by Elsasser coefficients.

Members are the real orthonormal harmonics in the order m = -l…l, with sin(|m|φ) for m < 0,
cos(mφ) for m > 0 and no Condon–Shortley phase. Multiplet number a has l = a + 1.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from wignernj import wigner3j

from vrr_tn import limits
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import suggests_keywords, whole_number
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.symmetry.recoupling import nine_j, reduce_graph
from vrr_tn.tensor.keys import Keys
from vrr_tn.tensor.network import Factor
from vrr_tn.tensor.rows import ranges


class Sphere(Symmetry):
    """The symmetry of a field on the sphere, under rotations.

    The multiplet a has l = a + 1. Its 2l + 1 members are the real harmonics, from m = -l to l.
    Three l's couple if their sum is odd and |l1 - l2| < l3 < l1 + l2 (eq. B3 of the paper).
    Swapping two legs changes the sign of E.

    Parameters
    ----------
    lmax : int
        The highest l. It is at most 1,000.

    Examples
    --------
    >>> sphere = vrr_tn.Sphere(3)
    >>> list(sphere.labels)
    [1, 2, 3]
    >>> (sphere.triads(2) + 1).tolist()  # as l
    [[1, 1, 1], [1, 2, 2], [2, 1, 2], [2, 2, 1]]
    """

    exchange_sign = -1
    _known_to_close = True

    @suggests_keywords
    def __init__(self, lmax: int) -> None:
        self.labels = range(1, whole_number("lmax", lmax, 1, limits.LMAX) + 1)

    def triads(self, count: int) -> Ints:
        l1, l2 = np.indices((count, count)).reshape(2, -1) + 1
        least, most = np.abs(l1 - l2) + 1, np.minimum(l1 + l2 - 1, count)
        pair, step = ranges(np.zeros_like(least), (most - least) // 2 + 1)
        return np.column_stack([l1[pair], l2[pair], least[pair] + 2 * step]) - 1

    def dimension(self, a: int) -> int:
        return 2 * a + 3

    def coupling(self, a: int, b: int, c: int) -> Floats:
        return real_coupling(a + 1, b + 1, c + 1)

    def graph_weight(self, vertices: Sequence[Keys], attempt: int) -> list[Factor] | None:
        return reduce_graph(vertices, attempt)

    def describe_weight(self, vertices: Sequence[Keys], factors: Sequence[Factor]) -> str:
        symbols = sorted((f.symbol for f in factors if f.symbol), key=lambda text: text[0] != "Σ")
        if not symbols:
            return "no symbol, only 1/(2l+1)"
        text = " ".join(symbols).replace("{", "6j{")
        if nine := nine_j(vertices):
            text = f"{nine} = {text}"
        return f"{text}, up to a sign"


def elsasser(triangles: Ints) -> Floats:
    """The Elsasser coefficient E^L for rows (l1, l2, l3). The shapes are (n, 3) → (n,).

    It is the factor in ∫ Y_1 r·(∇Y_2 × ∇Y_3) = E^L E^ΔM (eq. B6 of the paper), where E^ΔM is
    `real_coupling`. With s = l1 + l2 + l3, and (…) the 3j symbol of (l1+1, l2+1, l3+1; 0, 0, 0):

        E^L = √[Π(2l+1) / 4π] √[(s+2)(s+4) / 4(s+3)] √[Π(s-2l+1)] (…)
    """
    ls = triangles.astype(float)
    s = ls.sum(axis=1)
    parity = np.array([wigner3j(*row, 0, 0, 0) for row in (triangles + 1).tolist()])
    size = np.prod((2 * ls + 1) * (s[:, None] - 2 * ls + 1), axis=1) / (4 * np.pi)
    return np.sqrt(size * (s + 2) * (s + 4) / (4 * (s + 3))) * parity


@lru_cache(maxsize=256)
def real_coupling(l1: int, l2: int, l3: int) -> Floats:
    """The 3j symbol in real harmonics, of unit norm and shape (2 l1 + 1, 2 l2 + 1, 2 l3 + 1).

    For an odd l1 + l2 + l3 it is E^ΔM (eq. B5 of the paper), and for an even one A^M.
    """
    symbol = np.zeros((2 * l1 + 1, 2 * l2 + 1, 2 * l3 + 1))
    for m1 in range(-l1, l1 + 1):
        for m2 in range(max(-l2, -l3 - m1), min(l2, l3 - m1) + 1):
            symbol[l1 + m1, l2 + m2, l3 - m1 - m2] = wigner3j(l1, l2, l3, m1, m2, -m1 - m2)
    real = np.einsum("ia,jb,kc,abc->ijk", *map(_to_real, (l1, l2, l3)), symbol, optimize=True)
    coupling = np.ascontiguousarray((real * (-1j if (l1 + l2 + l3) % 2 else 1)).real)
    coupling.flags.writeable = False
    return coupling


def _to_real(l: int) -> np.ndarray:
    """The matrix U that turns the complex harmonics of one l into the real ones."""
    change = np.zeros((2 * l + 1, 2 * l + 1), complex)
    change[l, l] = 1
    for m in range(1, l + 1):
        change[l + m, [l - m, l + m]] = np.array([1, (-1) ** m]) / np.sqrt(2)
        change[l - m, [l - m, l + m]] = np.array([1j, -1j * (-1) ** m]) / np.sqrt(2)
    return change
