"""Tables of keys, and the operations on rows under them, against plain Python."""

import numpy as np
import pytest

from vrr_tn.tensor.keys import Column, Keys, Kind, join
from vrr_tn.tensor.rows import TooManyBlocks, distinct, encode, lookup, matches

a, b, c = (Column(name, Kind.IRREP) for name in "abc")


def test_a_join_pairs_the_blocks_that_agree_on_shared_columns():
    left = Keys((a, b), np.array([[0, 0], [0, 1], [1, 2]]))
    right = Keys((b, c), np.array([[1, 5], [1, 6], [2, 7], [3, 8]]))
    both, i, j = join(left, right)
    assert str(both) == "3 blocks over (a b c)"
    assert both.rows.tolist() == [[0, 1, 5], [0, 1, 6], [1, 2, 7]]
    assert (i.tolist(), j.tolist()) == ([1, 1, 2], [0, 1, 2])
    summed, position = both.project([a])
    assert (summed.rows.tolist(), position.tolist()) == ([[0], [1]], [0, 0, 1])
    with pytest.raises(TooManyBlocks):
        join(left, right, limit=2)


def test_a_join_never_pairs_two_exclusive_values():
    left, right = (
        Keys((Column(name, Kind.SPECIES, exclusive_from=1),), np.arange(3)[:, None])
        for name in "KL"
    )
    pairs = set(map(tuple, join(left, right)[0].rows.tolist()))
    assert pairs == set(np.ndindex(3, 3)) - {(1, 2), (2, 1)}


@pytest.mark.parametrize("largest", [3, 1000, 10**12], ids=["table", "sort", "beyond 64 bits"])
def test_rows_are_sorted_and_matched_as_tuples_are(largest):
    rng = np.random.default_rng(0)
    left, right = rng.integers(largest, size=(12, 4))[rng.integers(12, size=(2, 15))]
    ours, theirs = (list(map(tuple, rows.tolist())) for rows in (left, right))

    first, rank = distinct(encode(left))
    assert [ours[n] for n in first] == sorted(set(ours))
    assert (left[first][rank] == left).all()
    equal = [(i, j) for i, x in enumerate(ours) for j, y in enumerate(theirs) if x == y]
    assert list(zip(*matches(left, right), strict=True)) == equal
    table = sorted(set(theirs))
    found = [table.index(row) if row in table else -1 for row in ours]
    assert lookup(left, np.array(table)).tolist() == found
