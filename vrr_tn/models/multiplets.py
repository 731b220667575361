"""The names and sizes of a symmetry's multiplets."""

import numpy as np

from vrr_tn.arrays import Ints
from vrr_tn.errors import plain_number
from vrr_tn.symmetry.base import Symmetry


def label_texts(symmetry: Symmetry) -> list[str]:
    """The labels as a user types them, so that 2.0 is "2"."""
    return [str(plain_number(label)) for label in symmetry.labels]


def member_counts(symmetry: Symmetry) -> Ints:
    return np.array([symmetry.dimension(a) for a in range(len(symmetry.labels))])


def first_members(symmetry: Symmetry) -> Ints:
    """Where each multiplet starts among all members in a row, and then where the last one ends."""
    return np.append(0, np.cumsum(member_counts(symmetry)))
