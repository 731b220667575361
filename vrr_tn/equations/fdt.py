"""The fluctuation-dissipation theorem (FDT): the whole propagator G from the response alone."""

from vrr_tn.arrays import Floats
from vrr_tn.symmetry.modes import ModeSet
from vrr_tn.time.schemes.base import Stationary


def correlation(response: Floats) -> Floats:
    """C(t) = C(0) R(|t|), Eq. 31 of the paper. Every mode is scaled to C(0) = 1."""
    return response


def propagator(response: Floats, scheme: Stationary, first_lag: int, damping: Floats) -> Floats:
    """G = [[C, R], [Rᵀ, 0]], Eq. 11 of the paper, in the scheme's spins.

    It takes R as [pair of modes, lag] and each pair's ν dt, and gives [pair, spins, time].
    """
    return scheme.lines(response, correlation(response), first_lag, damping)


def symmetrised(matrix: Floats, modes: ModeSet) -> Floats:
    """The symmetric part of Σ or R, as [pair of modes, lag].

    A quadratic model is unchanged by φ → -φ, t → -t, which makes both symmetric (Onsager). An
    asymmetric closure, or unequal damping on a grid, would otherwise break that slightly.
    """
    return matrix if modes.pairs.shape[1] == 1 else (matrix + matrix[modes.transposed]) / 2
