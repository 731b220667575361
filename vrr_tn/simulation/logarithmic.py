"""When to sample a realisation for `times="log"`.

The gaps between logarithmic times are the first gap times powers of two. So they are counted here
in whole multiples of the first, which stay exact over any number of decades.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.simulation.ensemble import Sampling
from vrr_tn.time.spacing import PER_OCTAVE, log_times

#: So many of the longest gap make up tmax.
LONG_GAPS = 2 * PER_OCTAVE


class Lags(NamedTuple):
    """Which samples of a realisation make up the lags."""

    offsets: tuple[int, ...]  # of each lag's sample from that of its origin
    stride: int  # the samples from one origin to the next


def reported_times(tmax: float, steps: float, fastest_rate: float) -> Floats:
    """Times that resolve this rate, and whose first gap is at most tmax/steps."""
    return log_times(tmax, max(fastest_rate, steps / PER_OCTAVE / tmax))


def from_the_start(t: Floats, even: Sampling) -> Sampling:
    """Sample once at each of the times `t`. `even` gives the steps for `LONG_GAPS` equal gaps."""
    gaps = _gaps(t)
    return Sampling(even.dt, even.substeps, len(gaps), shares=tuple(g / gaps[-1] for g in gaps))


def from_every_origin(t: Floats, even: Sampling, parts: int = 1) -> tuple[Sampling, Lags]:
    """Sample at the lags `t` after each sample of `even`, whose gap is the longest of `t`.

    The lags within that gap are repeated after each origin. A longer lag falls on one of the
    samples that follow a later origin, and so needs none of its own. Further samples cut each
    gap of `even` into equal `parts`, whose number is a power of two.
    """
    gaps = _gaps(t)
    finer = max(1, parts // gaps[-1])
    lags, period = [0, *itertools.accumulate(finer * gap for gap in gaps)], finer * gaps[-1]
    marks = sorted({*lags[: lags.index(period)], *range(0, period + 1, period // parts)})
    stride = len(marks) - 1
    offsets = tuple(lag // period * stride + marks.index(lag % period) for lag in lags)
    shares = tuple((late - early) / period for early, late in itertools.pairwise(marks))
    sampling = Sampling(even.dt, even.substeps, even.intervals * stride, shares=shares)
    return sampling, Lags(offsets, stride)


def _gaps(t: Floats) -> list[int]:
    return [2 ** round(math.log2(gap / t[1])) for gap in np.diff(t)]
