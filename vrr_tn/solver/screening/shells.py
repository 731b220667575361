"""Sets of triads that grow outwards from those on which γ is not zero."""

import itertools
from collections.abc import Sequence

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.diagram.graph import Diagram
from vrr_tn.tensor.columns import Column, Kind
from vrr_tn.tensor.keys import Keys, join
from vrr_tn.tensor.rows import distinct, encode


def in_all_orders(*triads: Ints) -> Ints:
    """The distinct rows, sorted, that any order of any of these makes."""
    rows = np.concatenate([np.reshape(some, (-1, 3)) for some in triads]).astype(np.int64)
    rows = np.concatenate([rows[:, order] for order in itertools.permutations(range(3))])
    return rows[distinct(encode(rows))[0]]


def families(triads: Ints) -> Ints:
    """A number for each triad, which all its orders share."""
    return distinct(encode(np.sort(triads, axis=1)))[1]


def reach(diagrams: Sequence[Diagram], triads: Ints, allowed: Ints, limit: float) -> Ints:
    """These triads, and the allowed ones to which a diagram adds when only these exist.

    The propagator must be diagonal. No join has more than `limit` rows.
    """
    found = [triads]
    for diagram in diagrams:
        left = [Keys(_columns(vertex.legs), triads) for vertex in diagram.vertices]
        external = _columns(diagram.external)
        keys = left.pop(0)
        while left:
            nearest = max(left, key=lambda vertex: len(set(vertex.names) & set(keys.names)))
            left.remove(nearest)
            keys = join(keys, nearest, limit)[0]
            needed = set(external).union(*(vertex.names for vertex in left))
            keys = keys.project([name for name in keys.names if name in needed])[0]
        found.append(join(keys, Keys(external, allowed))[0].columns(external))
    return in_all_orders(*found)


def _columns(legs: Sequence[str]) -> tuple[Column, ...]:
    return tuple(Column(leg, Kind.IRREP) for leg in legs)
