"""Checksums of a model's start, linear terms and forcing. They go by the names of the modes."""

import zlib

import numpy as np

from vrr_tn.models import digest
from vrr_tn.models.base import Model
from vrr_tn.models.evolution import entries
from vrr_tn.models.multiplets import label_texts

#: The fields of an `Evolution` in the order in which they are stored, and their names in messages.
QUANTITIES = {
    "linear": "the damping or a linear term",
    "noise": "the noise",
    "covariance": "the initial covariance",
    "mean": "the initial mean",
    "force": "the force",
}

#: For each mode and each of the `QUANTITIES`, the checksum and the norm of the mode's row.
EvolutionSums = dict[str, list[list[float]]]


def evolution_sums(model: Model) -> EvolutionSums | None:
    if (evolution := model.evolution()) is None:
        return None
    names = label_texts(model.symmetry)
    codes = np.array([zlib.crc32(name.encode(errors="replace")) for name in names])
    sums = []
    for quantity in QUANTITIES:
        rows, values = entries(getattr(evolution, quantity))
        sums.append(digest.checksums(codes[rows], digest.evened(values), rows[:, 0], len(names)))
    return dict(zip(names, map(digest.rounded, np.stack(sums, axis=1)), strict=True))


def check_sums(sums: EvolutionSums | None) -> None:
    """Raises ValueError, TypeError or AttributeError, unless what was read is in shape."""
    if sums is not None and np.array(list(sums.values()), float).shape[1:] != (len(QUANTITIES), 2):
        raise ValueError


def own_damping(model: Model) -> np.ndarray:
    """Out of equilibrium it counts among the linear terms, however it was given."""
    damping = np.asarray(model.damping(), float)
    return np.zeros_like(damping) if model.evolution() else damping
