"""The size of each mode and the fastest rate of a model, from the model's own numbers.

A size changes with the unit of its mode, and not with its origin. A number that is small in these
units is small in any, which is the only sense in which it can be round-off.
"""

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.base import Evolution, diagonal, entries, values_at
from vrr_tn.tensor.rows import add_up, distinct, encode

#: A sum that is below this share of its terms has cancelled, and what is left is round-off.
_CANCELLED = 1e-14

#: Rows of the mode that changes and the modes that drive it, and the coefficient of each row.
Terms = tuple[Ints, Floats]


def about_the_mean(evolution: Evolution, gamma: Terms) -> tuple[Floats, Terms]:
    """The force f + A m + ½ γmm and the linear terms A + γm, with the origin at the mean m."""
    (triads, values), mean = gamma, evolution.mean
    pairs, rates = entries(evolution.linear)
    moved = values * mean[triads[:, 2]]
    rows = np.concatenate([pairs, triads[:, :2]])
    pushes = np.concatenate([rates, moved / 2]) * mean[rows[:, 1]]
    modes = np.concatenate([np.arange(len(mean)), rows[:, 0]])
    force = _sums(modes, np.concatenate([evolution.force, pushes]))
    first, position = distinct(encode(rows))
    return force, (rows[first], _sums(position, np.concatenate([rates, moved])))


def mode_sizes(evolution: Evolution, gamma: Terms, least_rate: float = 0) -> tuple[Floats, float]:
    """How far each mode spreads or moves within the model's shortest time, and one over that time.

    If no mode acts back on itself at the start, the rate is `least_rate`; 0 gives the time 1. A
    mode that never leaves its mean has the size 0.
    """
    force, (pairs, rates) = about_the_mean(evolution, gamma)
    triads, values = gamma[0], np.abs(gamma[1])
    spread = np.sqrt(np.maximum(diagonal(evolution.covariance), 0))
    # Each pair of the triads is among the pairs. Two opposite links multiply to a rate squared.
    position = distinct(encode(np.concatenate([pairs, triads[:, :2]])))[1]
    links = add_up(position, np.concatenate([np.abs(rates), values * spread[triads[:, 2]]]), 0)
    roots = np.sqrt(links)
    rate = float((roots * values_at(pairs[:, ::-1], pairs, roots)).max(initial=least_rate))
    time = 1 / (rate or 1)

    def driven(size: Floats) -> Floats:
        quadratic = add_up(triads[:, 0], values * size[triads[:, 1:]].prod(axis=1) / 2, len(size))
        return time * (
            add_up(pairs[:, 0], np.abs(rates) * size[pairs[:, 1]], len(size)) + quadratic
        )

    stirred = np.sqrt(time * np.maximum(diagonal(evolution.noise), 0))
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.max([spread, stirred, time * np.abs(force), driven(spread)], axis=0)
        while (reached := (size == 0) & ((more := driven(size)) > 0)).any():
            size[reached] = more[reached]
    return np.where(np.isfinite(size), size, spread), rate


def _sums(group: Ints, terms: Floats) -> Floats:
    total = add_up(group, terms, 0)
    return np.where(np.abs(total) > _CANCELLED * add_up(group, np.abs(terms), 0), total, 0.0)
