"""Sums that stand for many numbers. Unlike a hash, they bear round-off."""

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.multiplets import label_texts, member_counts
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.tensor.rows import add_up

#: The tensors of a user's symmetry are summed for the first multiplets, up to so many members.
_MEMBERS = 48
#: Well beyond the seven digits that are compared.
_DIGITS = 10
#: The width of a code, and 2⁶⁴ over the golden ratio, whose multiples spread most evenly.
_BITS, _GOLDEN = 64, np.uint64(0x9E3779B97F4A7C15)


def sorted_labels(symmetry: Symmetry) -> tuple[list[str], list[int]]:
    """The labels as text, with numbers in their natural order, and the position of each."""
    names = label_texts(symmetry)
    order = sorted(range(len(names)), key=lambda a: (len(names[a]), names[a]))
    return [names[a] for a in order], order


def signed_sizes(symmetry: Symmetry, rank: Ints) -> list[int]:
    """The members of each multiplet, with the exchange sign. `rank` is its sorted place."""
    sizes = member_counts(symmetry)[np.argsort(rank)]
    return (int(symmetry.exchange_sign) * sizes).tolist()


def evened(values: Floats) -> Floats:
    """The root keeps a strong coupling from hiding a change in a weak one."""
    return np.sign(values) * np.sqrt(np.abs(values))


def checksums(rows: Ints, values: Floats, group: Ints, groups: int) -> Floats:
    """[group, 2]: a sum of the values with a weight for each row, and their norm."""
    total = add_up(group, _weights(rows) * values, groups)
    return np.column_stack([total, np.sqrt(add_up(group, values**2, groups))])


def rounded(pairs: Floats) -> list[list[float]]:
    return [[float(f"{value:.{_DIGITS}g}") for value in pair] for pair in pairs.tolist()]


def tensor_sums(symmetry: Symmetry, triads: Ints, rank: Ints) -> list[list[float]]:
    """For each of the first multiplets, `checksums` of E on the triads in which it is the last."""
    first = int(np.sum(np.cumsum(np.abs(signed_sizes(symmetry, rank))) <= _MEMBERS))
    triads = triads[rank[triads].max(axis=1) < first]
    triads = triads[(np.diff(rank[triads], axis=1) >= 0).all(axis=1)]
    contracted = np.array([_contracted(symmetry.coupling(*triad)) for triad in triads.tolist()])
    return checksums(rank[triads], contracted, rank[triads].max(axis=1), first).tolist()


def _contracted(tensor: Floats) -> float:
    """One number for a tensor of unit norm. The offset gives every such number the same scale."""
    return 1 + float(_weights(np.arange(tensor.size)[:, None]) @ tensor.ravel())


def _weights(rows: Ints) -> Floats:
    """A number of size 1 to 2 for each row, with no pattern, and the same on every machine."""
    code = np.zeros(len(rows), np.uint64)
    for column in rows.T.astype(np.uint64):
        for _ in range(2):
            code = (code + column + np.uint64(1)) * _GOLDEN
            code ^= code >> np.uint64(_BITS // 2)
    uniform = code / 2.0 ** (_BITS - 1) - 1
    return uniform + np.sign(uniform)
