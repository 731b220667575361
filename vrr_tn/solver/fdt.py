"""The fluctuation-dissipation theorem: the whole propagator G from the response alone."""

from collections.abc import Callable

from vrr_tn.arrays import Floats, Ints
from vrr_tn.schemes.base import Stationary
from vrr_tn.tensor.rows import lookup


def correlation(response: Floats) -> Floats:
    """C(t) = C(0) R(|t|), and every mode has C(0) = 1."""
    return response


def propagator(response: Floats, scheme: Stationary, first_lag: int, damping: Floats) -> Floats:
    """G in the scheme's spins, as [pair of modes, spins, time]. `damping` is each pair's ν dt."""
    return scheme.lines(response, correlation(response), first_lag, damping)


def reciprocity(pairs: Ints) -> Callable[[Floats], Floats]:
    """A function that takes the symmetric part of Σ or R.

    A quadratic model is unchanged by φ → -φ, t → -t, which makes both symmetric (Onsager). A
    lopsided closure or unequal damping on a grid would otherwise break that slightly.
    """
    if pairs.shape[1] == 1:
        return lambda matrix: matrix
    transposed = lookup(pairs[:, ::-1], pairs)
    return lambda matrix: (matrix + matrix[transposed]) / 2
