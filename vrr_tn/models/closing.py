"""Explicit sums which show that a symmetry closes: diagrams of its vertices keep its form.

Each vertex gets random reduced values, so that one sum tests every choice of inner multiplets.
"""

from itertools import product

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.models.base import Model
from vrr_tn.models.fdt import named

TOLERANCE = 1e-10

_MEND = "Check `triads` and `coupling`, or use vrr_tn.ExplicitModel, which needs no symmetry."


def check_closing(model: Model, count: int) -> None:
    """Test the bubble and the triangle among the first `count` multiplets."""
    first = np.cumsum([0, *map(model.symmetry.dimension, range(count))])
    members = [slice(first[a], first[a + 1]) for a in range(count)]
    triads, size = model.symmetry.triads(count).tolist(), first[-1]
    random = np.random.default_rng(0)
    vertices = np.zeros((3, size, size, size))
    for a, b, c in triads:
        tensor = model.symmetry.coupling(a, b, c)
        vertices[:, members[a], members[b], members[c]] = np.multiply.outer(
            random.uniform(1, 2, 3), tensor
        )
    one, two, three = vertices
    _check_bubble(model, np.tensordot(one, two, ([1, 2], [1, 2])), members)
    # Σ one[a, d, e] two[b, d, f] three[c, e, f], one a at a time to save memory
    triangle = np.array([np.tensordot(row.T @ two, three, ([1, 2], [1, 2])) for row in one])
    for a, b, c in triads:
        block, tensor = (
            triangle[members[a], members[b], members[c]],
            model.symmetry.coupling(a, b, c),
        )
        block -= np.vdot(tensor, block) * tensor
    _check_remainder(model, triangle, first, triads)


def _check_bubble(model: Model, bubble: Floats, members: list[slice]) -> None:
    for a, b in product(range(len(members)), repeat=2):
        block = bubble[members[a], members[b]]
        expected = block[0, 0] * np.eye(len(block)) if a == b else 0
        if np.abs(block - expected).max() > 100 * TOLERANCE:
            fault = "is not a multiple of the identity" if a == b else "does not vanish"
            raise InputError(
                f"The symmetry does not close: the bubble between the multiplets "
                f"{named(model, (a, b))} {fault}. {_MEND}"
            )


def _check_remainder(model: Model, remainder: Floats, first: Ints, triads: list[list[int]]) -> None:
    """`remainder` is the triangle less its part along E."""
    worst = np.unravel_index(np.abs(remainder).argmax(), remainder.shape)
    if abs(remainder[worst]) > 100 * TOLERANCE:
        triad = np.searchsorted(first, worst, side="right") - 1
        listed = triad.tolist() in triads
        fault = "is not a multiple of E" if listed else "does not vanish, yet that is no triad"
        raise InputError(
            f"The symmetry does not close: the triangle on {named(model, triad)} {fault}. {_MEND}"
        )
