"""The fluctuation-dissipation theorem (FDT): the whole propagator G from the response alone."""

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.symmetry.modes import ModeSet
from vrr_tn.time.schemes.base import Stationary


def correlation(response: Floats) -> Floats:
    """C(t) = C(0) R(|t|), Eq. 31 of the paper. Every mode is scaled to C(0) = 1."""
    return response


def propagator(
    response: Floats, scheme: Stationary, first_lag: int, damping: Floats, modes: ModeSet
) -> Floats:
    """G = [[C, R], [Rᵀ, 0]], Eq. 11 of the paper, in the scheme's spins.

    It takes R as [pair of modes, lag] and each pair's ν dt, and gives [pair, spins, time].
    """
    lines = scheme.lines(response, correlation(response), first_lag, damping)
    return np.hstack([lines, lines[modes.transposed].conj()]) if scheme.has_waves else lines


def symmetrised(matrix: Floats, modes: ModeSet) -> Floats:
    """The symmetric part of Σ or R, as [pair of modes, lag].

    A quadratic model is unchanged by φ → -φ, t → -t, which makes both symmetric (Onsager). An
    asymmetric closure, or unequal damping on a grid, would otherwise break that slightly. Waves
    change their sign with time, so a model that has any must be left as it is.
    """
    if modes.pairs.shape[1] == 1 and np.isrealobj(matrix):
        return matrix
    return (matrix + matrix[modes.transposed].conj()) / 2
