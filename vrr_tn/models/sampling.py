"""Test on a sample of its bubbles and triangles that a large symmetry closes.

Every multiplet has its turn before any has a second. The sample is the same in every run.
"""

from collections.abc import Callable

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.base import Model
from vrr_tn.models.closing import Tensors, check_bubble, check_triangle, mixed_pairs
from vrr_tn.models.multiplets import member_counts
from vrr_tn.tensor.rows import add_up, distinct, encode

#: Each of the two samples ends after so many tensors, or so many of their entries.
_TENSORS, _ENTRIES = 4_000, 4_000_000
#: Triangles that are drawn for each triad, if the limits allow.
_DRAWS_PER_TRIAD = 2
#: Its three corners, its outer triad, and one corner in two other orders.
_TENSORS_PER_DRAW = 6
#: A triangle's outer legs are projected on so many random directions, which keeps it cheap.
_DIRECTIONS = 3


def sample_closing(
    model: Model, triads: Ints, tensor: Tensors, check_swaps: Callable[[tuple[int, ...]], None]
) -> None:
    if len(triads):
        sizes = member_counts(model.symmetry)
        _sample_bubbles(model, triads[triads[:, 1] <= triads[:, 2]], sizes, tensor)
        _sample_triangles(model, triads, sizes, tensor, check_swaps)


def _sample_bubbles(model: Model, triads: Ints, sizes: Ints, tensor: Tensors) -> None:
    """For two inner lines, the bubbles between all the multiplets that they couple to."""
    pair = distinct(encode(triads[:, 1:]))[1]
    entries = add_up(pair, sizes[triads].prod(axis=1, dtype=float), 0)
    mixed, tensors_left, entries_left = mixed_pairs(model), _TENSORS, _ENTRIES
    by_pair = np.argsort(pair, kind="stable")
    starts = np.searchsorted(pair[by_pair], np.arange(len(entries) + 1))
    for chosen in _pairs_by_suspicion(triads, sizes, pair, entries)[:_TENSORS].tolist():
        rows = triads[by_pair[starts[chosen] : starts[chosen + 1]]].tolist()
        if entries[chosen] > entries_left or tensors_left <= 0:
            continue
        tensors_left, entries_left = tensors_left - len(rows), entries_left - entries[chosen]
        outer = [a for a, _, _ in rows]
        stacked = np.vstack([tensor(tuple(row)).reshape(sizes[row[0]], -1) for row in rows])
        check_bubble(model, stacked @ stacked.T, outer, mixed)


def _pairs_by_suspicion(triads: Ints, sizes: Ints, pair: Ints, entries: Floats) -> Ints:
    """Two multiplets can be alike only if they have one size and couple to the same pair."""
    outer = triads[:, 0]
    group = distinct(encode(np.column_stack([pair, sizes[outer]])))[1]
    alike = np.bincount(group)[group]
    order = np.lexsort([entries[pair], -alike, outer])
    turn = np.arange(len(order)) - np.searchsorted(outer[order], outer[order])
    # More members than the pair has products cannot all be orthogonal.
    crowded = np.bincount(pair, sizes[outer])[pair] > sizes[triads[:, 1:]].prod(axis=1)
    order = order[np.lexsort([entries[pair[order]], -alike[order], turn, ~crowded[order]])]
    return pair[order][np.sort(np.unique(pair[order], return_index=True)[1])]


def _sample_triangles(
    model: Model,
    triads: Ints,
    sizes: Ints,
    tensor: Tensors,
    check_swaps: Callable[[tuple[int, ...]], None],
) -> None:
    """Σ E_ade E_bdf E_cef, for six multiplets at a time."""
    count, random = len(sizes), np.random.default_rng(0)
    codes = np.sort(triads.astype(np.int64) @ [count**2, count, 1])
    active = random.permutation(np.unique(triads[:, 0]))

    def draw(starts: Ints, span: int) -> tuple[Ints, Ints]:
        """For each start, a triad with a code in start…start + span, and whether there is one."""
        low, high = np.searchsorted(codes, [starts, starts + span])
        places = np.minimum(random.integers(low, np.maximum(high, low + 1)), len(codes) - 1)
        return codes[places], high > low

    a = np.resize(active, min(_DRAWS_PER_TRIAD * len(triads), _TENSORS)).astype(np.int64)
    d, e = np.divmod(draw(a * count**2, count**2)[0] % count**2, count)
    b, f = np.divmod(draw(d * count**2, count**2)[0] % count**2, count)
    third, closed = draw((e * count + f) * count, count)
    c = third % count
    listed = draw((a * count + b) * count + c, 1)[1]
    directions = [_directions(random, size) for size in sizes.tolist()]
    entries_left, drawn = _ENTRIES, np.column_stack([a, b, c, d, e, f, listed])[closed]
    for a, b, c, d, e, f, listed in drawn[: _TENSORS // _TENSORS_PER_DRAW].tolist():
        corners = [(a, d, e), (b, d, f), (c, e, f)]
        entries = sizes[[*corners, (a, b, c), corners[0], corners[0]]].prod(axis=1).sum()
        if entries > entries_left:
            continue
        entries_left -= entries
        check_swaps(corners[0])
        one, two, three = (np.tensordot(directions[row[0]], tensor(row), 1) for row in corners)
        found = np.tensordot(one.transpose(0, 2, 1)[:, None] @ two, three, ([2, 3], [1, 2]))
        expected = (
            _projected(tensor((a, b, c)), [directions[n] for n in (a, b, c)]) if listed else None
        )
        check_triangle(model, (a, b, c), found, expected)


def _projected(tensor: Floats, directions: list[Floats]) -> Floats:
    for leg in directions:
        tensor = np.tensordot(tensor, leg, (0, 1))
    return tensor


def _directions(random: np.random.Generator, size: int) -> Floats:
    return random.standard_normal((_DIRECTIONS, size)) / np.sqrt(size)
