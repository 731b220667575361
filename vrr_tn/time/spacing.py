"""The times at which a result is reported, if their spacing is to grow with t."""

import math

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.time.interpolation import SAME_TIME

#: The values of the option `times`.
SPACINGS = ("even", "log")
#: Times in each doubling of t. The first two doublings' worth are evenly spaced.
PER_OCTAVE = 8
#: Those first times span at most so many decay times of the fastest mode.
_DECAY_TIMES = 2
#: Doublings: enough for the spacing to grow in any run, and as many as a float can tell apart.
_FEWEST_OCTAVES, _MOST_OCTAVES = 2, 200
#: Where times must be picked from a grid, each is at least this much later than the one before.
_GROWTH = 1.2


def log_times(tmax: float, fastest_rate: float) -> Floats:
    """From 0 to tmax, with a spacing that doubles as t does. A faster rate only adds times."""
    needed = math.ceil(math.log2(max(1.0, tmax * fastest_rate / _DECAY_TIMES)))
    octaves = min(max(needed, _FEWEST_OCTAVES), _MOST_OCTAVES)
    octave = 1 + np.arange(1, PER_OCTAVE + 1) / PER_OCTAVE
    later = (octave * 2.0**n for n in range(-1, octaves))
    return tmax * (
        np.concatenate([np.arange(PER_OCTAVE + 1) / (2 * PER_OCTAVE), *later]) / 2**octaves
    )


def thinned(t: Floats) -> Ints:
    """The positions of some of these times, from the first to the last, whose gaps never shrink."""
    kept, gap = [0], 0.0
    while kept[-1] < len(t) - 1:
        now = t[kept[-1]]
        later = int(np.searchsorted(t, max(now + gap, _GROWTH * now) * (1 - SAME_TIME), "right"))
        later = min(max(later, kept[-1] + 1), len(t) - 1)
        gap = t[later] - now
        if t[-1] - t[later] >= gap * (1 - SAME_TIME) or later == len(t) - 1:
            kept.append(later)
        else:
            kept.append(len(t) - 1)
    return np.array(kept)
