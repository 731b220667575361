"""How the nodes of a tree grow with the model's cut, for models too large to count."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vrr_tn.tensor.keys import Keys, join
from vrr_tn.tensor.rows import distinct, encode
from vrr_tn.tensor.sizes import Node
from vrr_tn.tensor.tree import Path, Table

#: The moments of integer keys that vary are far above this, and round-off is far below.
_RANK_TOLERANCE = 1e-6


class Powers(NamedTuple):
    """Of the cut, with which a node's numbers grow."""

    blocks: int
    pairs: int


def powers_of(path: Path, tables: list[Table], most: int) -> list[Powers]:
    """For each node, from the tables of a small model. None exceeds `most`."""
    powers = [(_free_labels(table.keys),) * 2 for table in tables[: -len(path)]]
    for (left, right), table in zip(path, tables[len(powers) :], strict=True):
        pairs = join(tables[left].keys, tables[right].keys)[0]
        powers.append((_free_labels(table.keys), _free_labels(pairs)))
    return [Powers(min(blocks, most), min(pairs, most)) for blocks, pairs in powers]


def _free_labels(keys: Keys) -> int:
    """How many labels can vary independently: the rank of the rows that share all the rest."""
    if not len(keys):
        return 0
    fixed = distinct(encode(keys.columns([name for name in keys.names if not name.grows])))[1]
    rows = keys.columns([name for name in keys.names if name.grows])
    rows = rows[fixed == np.bincount(fixed).argmax()].astype(float)
    rows -= rows.mean(axis=0)
    return int(np.linalg.matrix_rank(rows.T @ rows, tol=_RANK_TOLERANCE)) if rows.size else 0


def extrapolated(
    counted: Mapping[int, Sequence[Node]], powers: Sequence[Powers], target: int
) -> list[Node]:
    """The sizes at the cut `target`, from those at two smaller cuts.

    The p-th root of a number that grows as cut^p is continued as a straight line.
    """
    a, b = sorted(counted)

    def grow(before: float, after: float, power: int) -> float:
        low, high = (value ** (1 / max(power, 1)) for value in (before, after))
        return (high + max(0.0, high - low) * (target - b) / (b - a)) ** max(power, 1)

    return [
        replace(
            new,
            columns={
                name: size * target // b if name.grows else size
                for name, size in new.columns.items()
            },
            blocks=grow(old.blocks, new.blocks, own.blocks),
            pairs=grow(old.pairs, new.pairs, own.pairs),
        )
        for old, new, own in zip(counted[a], counted[b], powers, strict=True)
    ]
