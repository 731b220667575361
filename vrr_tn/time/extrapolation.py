"""Richardson extrapolation to dt → 0 from grids that need not be nested, with its error."""

from collections.abc import Sequence

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.time.grid import TimeGrid, end_weight
from vrr_tn.time.interpolation import at_times

#: Grids in one extrapolation.
GRIDS = 3
#: How many times an estimated error is counted, where the estimate is itself rough.
SAFETY = 2.0
#: The ν dt, on the coarsest grid, above which a damping bends the error away from powers of dt.
STIFF = 0.7
#: The ν dt, on the finest grid, above which a damping adds its own term to that in dt².
_BESIDE_SQUARE = 1.0
#: A decay that loses more than this share in its first step is too fast for a series in dt.
_STEEPEST_STEP = 0.3
#: Points of a polynomial for the difference of two nested grids, which has a kink at each level.
_CUBIC_POINTS = 4


def limit(
    grids: Sequence[TimeGrid],
    values: Sequence[Floats],
    orders: Sequence[int],
    dampings: Floats,
    steps: int,
) -> tuple[Floats, Floats]:
    """The limit dt → 0 of `values` on `grids`, and its error, on a grid of `steps`.

    With nested grids, both are at the times of the finest.

        value(dt) = limit + a dt^orders[0] + b dt^orders[1]

    The error is what the coarsest grid adds to the extrapolation from the others. With a damping
    ν, a term dt (½ - end_weight(ν dt)) passes from the second order to the first as ν dt grows.
    Each of the `dampings` then gives a limit of its own, and the spread of those counts too.
    A damping of 0 stands for the plain powers, which otherwise count only if all are weak.
    """
    finest = values[-1] if grids[-1].nested else grids[-1].resample(values[-1], steps)
    change, error = _change(grids, _differences(grids, values, steps), orders, dampings)
    return finest + change, error


def limit_with_error(
    grids: Sequence[TimeGrid], values: Sequence[Floats], orders: Sequence[int], dampings: Floats
) -> tuple[Floats, Floats]:
    """The same for values that every grid gives at the same points."""
    change, error = _change(grids, np.array(values[:-1]) - values[-1], orders, dampings)
    return values[-1] + change, error


def _change(
    grids: Sequence[TimeGrid], differences: Floats, orders: Sequence[int], dampings: Floats
) -> tuple[Floats, Floats]:
    """From the finest grid to the limit, with its error."""
    if np.iscomplexobj(differences):
        parts = (
            _change(grids, own, orders, dampings) for own in (differences.real, differences.imag)
        )
        (real, first), (imaginary, second) = parts
        return real + 1j * imaginary, np.hypot(first, second)
    laws = _error_laws(grids, orders, dampings)

    def correction(law: Floats, first: int) -> Floats:
        return np.tensordot(_weights(law[:, first:])[:-1], differences[first:], 1)

    best, second = (np.array([correction(law, first) for law in laws]) for first in (0, 1))
    low, high = best.min(axis=0), best.max(axis=0)
    error = np.abs(best - second).max(axis=0) + high - low
    return (low + high) / 2, error


def limit_of_numbers(
    grids: Sequence[TimeGrid], values: Sequence[Floats], orders: Sequence[int]
) -> Floats:
    """The limit dt → 0 of values that do not depend on time."""
    return np.tensordot(_weights(_error_laws(grids, orders, np.zeros(0))[0]), values, 1)


def _differences(grids: Sequence[TimeGrid], values: Sequence[Floats], steps: int) -> Floats:
    """Each coarser grid's values less those of the finest, on a grid of `steps`.

    Only these differences are interpolated from coarse to fine, so that the error of
    interpolating is small times small. Values with kinks are compared at shared times alone.
    """
    finest, move, found = grids[-1], grids[-1].resample, []
    for grid, own in zip(grids[:-1], values, strict=False):
        if grid.nested:
            difference = own - at_times(values[-1], finest.t, grid.t)
            found.append(at_times(difference, grid.t, finest.t, _CUBIC_POINTS))
        elif (len(grid.t) - 1) % steps == 0 == (len(finest.t) - 1) % steps:
            found.append(move(own, steps) - move(values[-1], steps))
        else:
            found.append(move(move(own - move(values[-1], grid.steps), finest.steps), steps))
    return np.array(found)


def _error_laws(grids: Sequence[TimeGrid], orders: Sequence[int], dampings: Floats) -> Floats:
    """The forms that the error may have, as the size of their terms: [law, term, grid]."""
    dt = np.array([grid.dt for grid in grids])
    share = dt / grids[-1].tmax
    plain = 0 in dampings or not (dampings * dt[-1] > _BESIDE_SQUARE).any()
    laws = [[share**order for order in orders]] if plain else []
    for damping in dampings[dampings * dt[0] > STIFF]:
        bent = share * (0.5 - end_weight(damping * dt))
        laws.append([bent, share ** orders[0 if damping * dt[-1] > _BESIDE_SQUARE else 1]])
    return np.array(laws)


def _weights(terms: Floats) -> Floats:
    """The grids' weights that remove as many `terms` [term, grid] of the error as they can."""
    count = terms.shape[1]
    rows = np.vstack([np.ones(count), (terms / terms[:, -1:])[: count - 1]])
    return np.linalg.solve(rows, np.arange(count) == 0)


def resolved(decay: Floats) -> np.ndarray:
    """Whether a grid follows each of these decays, as [..., time], well enough to extrapolate."""
    return np.abs(decay[..., 1] - decay[..., 0]) <= _STEEPEST_STEP * np.abs(decay[..., 0])


def moved_so_far(values: Floats) -> Floats:
    """For each row and time, the furthest that it has been from its start."""
    return np.maximum.accumulate(np.abs(values - values[:, :1]), axis=1)


def largest_to_come(values: Floats) -> Floats:
    """For each row and time, its largest size from then on: the envelope of a decay."""
    return np.maximum.accumulate(np.abs(values)[:, ::-1], axis=1)[:, ::-1]
