"""Anderson acceleration: the mixture of the last few iterates whose residual is least."""

import itertools

import numpy as np

from vrr_tn.arrays import Floats

#: Iterates that are mixed. A sweep keeps two arrays of the vertex's size for each.
DEPTH = 6
#: Added to the diagonal, so that residuals that are nearly parallel can still be solved for.
_RIDGE = 1e-10

#: An image f(x) and its weighted residual.
Memory = tuple[tuple[Floats, Floats], ...]


def accelerate(memory: Memory, image: Floats, residual: Floats) -> tuple[Floats, Memory]:
    """The next x of the iteration x → f(x), and what to remember for the one after."""
    memory = (*memory, (image, residual))[-DEPTH:]
    gram = np.zeros((len(memory), len(memory)))
    for i, j in itertools.combinations_with_replacement(range(len(memory)), 2):
        gram[i, j] = gram[j, i] = memory[i][1] @ memory[j][1]
    sizes = np.sqrt(np.diag(gram))
    if not np.isfinite(gram).all() or not sizes.all():
        return image, ()
    scaled = gram / np.outer(sizes, sizes) + _RIDGE * np.eye(len(memory))
    weights = np.linalg.solve(scaled, 1 / sizes) / sizes
    mixture = np.zeros_like(image)
    for weight, (old, _) in zip(weights / weights.sum(), memory, strict=True):
        mixture += weight * old
    return mixture, memory
