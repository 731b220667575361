"""Explicit sums which show that a symmetry closes: diagrams of its vertices keep its form.

Each vertex gets random reduced values, so that one sum tests every choice of inner multiplets.
"""

from collections.abc import Callable, Sequence

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.models.base import Model
from vrr_tn.models.fdt import named
from vrr_tn.models.multiplets import first_members

#: E for a triad.
Tensors = Callable[[tuple[int, ...]], Floats]

#: For tensors of unit norm: far above round-off, and far below any real fault.
TOLERANCE = 1e-10
#: A sum over the members of several lines gathers the round-off of each.
_SUM_TOLERANCE = 100 * TOLERANCE

_MEND = "Check `triads` and `coupling`, or use vrr_tn.ExplicitModel, which needs no symmetry."


def check_closing(model: Model, count: int, triads: Ints, tensor: Tensors) -> None:
    """Test the bubble and the triangle among the first `count` multiplets, which have `triads`."""
    first = first_members(model.symmetry)[: count + 1]
    members = [slice(first[a], first[a + 1]) for a in range(count)]
    rows, size = list(map(tuple, triads.tolist())), first[-1]
    reduced = np.random.default_rng(0).uniform(1, 2, (len(rows), 3))
    vertices = np.zeros((3, size, size, size))
    for (a, b, c), values in zip(rows, reduced, strict=True):
        block = np.multiply.outer(values, tensor((a, b, c)))
        vertices[:, members[a], members[b], members[c]] = block
    one, two, three = vertices
    check_bubble(model, np.tensordot(one, two, ([1, 2], [1, 2])), range(count), mixed_pairs(model))
    # Σ one[a, d, e] two[b, d, f] three[c, e, f], one a at a time to save memory
    triangle = np.array([np.tensordot(row.T @ two, three, ([1, 2], [1, 2])) for row in one])
    for a, b, c in rows:
        block = triangle[members[a], members[b], members[c]]
        check_triangle(model, (a, b, c), block, tensor((a, b, c)))
        block[:] = 0
    worst = np.unravel_index(np.abs(triangle).argmax(), triangle.shape)
    triad = np.searchsorted(first, worst, side="right") - 1
    check_triangle(model, tuple(triad), triangle[worst], None)


def mixed_pairs(model: Model) -> set[tuple[int, ...]]:
    """The pairs of multiplets that the symmetry lets the propagator join."""
    pairs = model.symmetry.mixed_pairs(len(model.symmetry.labels))
    return set() if pairs is None else set(map(tuple, np.asarray(pairs).tolist()))


def check_bubble(
    model: Model, bubble: Floats, outer: Sequence[int], mixed: set[tuple[int, ...]]
) -> None:
    """`bubble` is a matrix over the members of the multiplets `outer`."""
    sizes = [model.symmetry.dimension(a) for a in outer]
    first, rest = np.cumsum([0, *sizes]), bubble.copy()
    for start, size in zip(first, sizes, strict=False):
        block = rest[start : start + size, start : start + size]
        block -= block[0, 0] * np.eye(size)
    if mixed:  # then each multiplet is one mode
        rest[np.array([[(a, b) in mixed for b in outer] for a in outer])] = 0
    if (wrong := np.abs(rest) > _SUM_TOLERANCE).any():
        a, b = (outer[i] for i in np.searchsorted(first, np.argwhere(wrong)[0], side="right") - 1)
        fault = "is not a multiple of the identity" if a == b else "does not vanish"
        raise InputError(
            f"The symmetry does not close: the bubble between the multiplets "
            f"{named(model, (a, b))} {fault}. {_MEND}"
        )


def check_triangle(
    model: Model, triad: tuple[int, ...], triangle: Floats, tensor: Floats | None
) -> None:
    """The triangle is a multiple of the triad's `tensor`, or 0 if the triad has none."""
    if tensor is not None:
        triangle = triangle - np.vdot(tensor, triangle) / np.vdot(tensor, tensor) * tensor
    if np.abs(triangle).max() > _SUM_TOLERANCE:
        fault = "does not vanish, yet that is no triad"
        fault = fault if tensor is None else "is not a multiple of E"
        raise InputError(
            f"The symmetry does not close: the triangle on {named(model, triad)} {fault}. {_MEND}"
        )
