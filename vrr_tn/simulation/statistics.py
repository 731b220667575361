"""Means and their errors, by a bootstrap over independent groups of realisations."""

from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints

#: Their resampled values then take a few MB.
_COLUMNS_AT_ONCE = 512
#: The shares of a Gaussian below its mean less one standard deviation, and plus one.
_LOW, _HIGH = 0.16, 0.84


class Estimate(NamedTuple):
    mean: Floats
    error: Floats
    p16: Floats
    p84: Floats


def bootstrap(
    sums: Floats, ratio: tuple[Ints, ...], resamples: int, random: np.random.Generator
) -> Estimate:
    """Σ top / √(Σ left × Σ right), for the columns `ratio` of sums[group, column].

    With fewer than two groups there is nothing to estimate an error from, and all is NaN.
    """
    groups, shape = len(sums), ratio[0].shape
    answer = np.full((4, ratio[0].size), np.nan)
    if groups >= 2:
        weights = _weights(groups, resamples, random)
        columns = [np.broadcast_to(index, shape).ravel() for index in ratio]
        for start in range(0, answer.shape[1], _COLUMNS_AT_ONCE):
            chunk = slice(start, start + _COLUMNS_AT_ONCE)
            top, left, right = (sums.T[index[chunk]] @ weights for index in columns)
            values = top / np.sqrt(left * right)
            answer[:, chunk] = values[:, 0], *_spread(values[:, 1:], groups)
    return Estimate(*answer.reshape(4, *shape))


def _weights(groups: int, resamples: int, random: np.random.Generator) -> Floats:
    """How often each group counts: once in column 0, and as often as it is drawn in the others."""
    draws = random.integers(groups, size=(resamples, groups))
    return np.array([np.ones(groups), *(np.bincount(row, minlength=groups) for row in draws)]).T


def _spread(resampled: Floats, groups: int) -> tuple[Floats, Floats, Floats]:
    # Resampling n groups gives (n - 1)/n of the true variance.
    error = resampled.std(axis=1) * np.sqrt(groups / (groups - 1))
    ranked, count = np.sort(resampled, axis=1), resampled.shape[1]
    return error, ranked[:, round(_LOW * (count - 1))], ranked[:, round(_HIGH * (count - 1))]
