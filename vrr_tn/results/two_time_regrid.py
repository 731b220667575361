"""Carry means and covariances to another grid, without crossing the kink at t = t′."""

from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.results import triangle
from vrr_tn.results.regrid import SAME_TIME, regrid

_CUBIC = 3


class Carried(NamedTuple):
    """Over [row, point]. `slack` estimates the interpolation's own error, where it can."""

    values: Floats
    slack: Floats | float = 0.0


def holds_times(t: Floats, onto: Floats) -> bool:
    return bool((np.abs(t[:, None] - onto).min(axis=0) <= SAME_TIME * t[-1]).all())


def has_cubics(t: Floats, onto: Floats) -> bool:
    """Over two times, cubics need two even grids that end together."""
    even = all(np.allclose(np.diff(x), x[1], 0, SAME_TIME * t[-1]) for x in (t, onto))
    return even and holds_times(t, onto[-1:])


def over_one_time(values: Floats, t: Floats, onto: Floats, *, straight: bool = False) -> Carried:
    """From [row, t]. What is not finite spoils its whole row."""

    def by(degree: int) -> Floats:
        return np.array([regrid(row, t, onto, degree) for row in values]).reshape(-1, len(onto))

    if straight:
        return Carried(by(1))
    best = by(_CUBIC)
    return Carried(best, np.abs(best - by(_CUBIC - 1)))


def over_two_times(values: Floats, t: Floats, onto: Floats, *, straight: bool = False) -> Carried:
    """From [row, t, t′], to the points t ≥ t′ in the order of `np.tril_indices`."""
    if straight or holds_times(t, onto) or not has_cubics(t, onto):
        return Carried(_straight(values, t, onto))
    later, earlier = np.tril_indices(int(np.abs(t - onto[-1]).argmin()) + 1)
    packed = values[:, later, earlier]
    best, rough = (triangle.resample(packed, len(onto) - 1, n) for n in (_CUBIC, _CUBIC - 1))
    return Carried(best, np.abs(best - rough))


def _straight(values: Floats, t: Floats, onto: Floats) -> Floats:
    """Each cell is cut in two planes along t - t′ = constant, so the kink lies on their edges."""
    cell, share = _cells(t, onto)
    later, earlier = np.tril_indices(len(onto))
    i, j, u, v = cell[later], cell[earlier], share[later], share[earlier]
    below = u >= v
    return (
        (1 - np.maximum(u, v)) * values[:, i, j]
        + np.abs(u - v) * values[:, i + below, j + ~below]
        + np.minimum(u, v) * values[:, i + 1, j + 1]
    )


def _cells(t: Floats, onto: Floats) -> tuple[Ints, Floats]:
    """The step of `t` in which each time lies, and how far into it."""
    place = np.interp(onto, t, np.arange(len(t)))
    place = np.where(np.abs(place - place.round()) <= SAME_TIME * len(t), place.round(), place)
    cell = place.astype(int).clip(max=len(t) - 2)
    return cell, place - cell
