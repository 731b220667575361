"""Carry functions of time from one grid to another."""

import numpy as np

from vrr_tn.arrays import Floats

#: Times agree to this share of the span, which allows for round-off alone.
SAME_TIME = 1e-9


def common_grid(first: Floats, second: Floats) -> Floats:
    """The times of the coarser grid that both grids reach."""
    coarser = first if first[-1] / (len(first) - 1) >= second[-1] / (len(second) - 1) else second
    return coarser[coarser <= min(first[-1], second[-1]) * (1 + SAME_TIME)]


def regrid(values: Floats, t: Floats, onto: Floats, degree: int = 3) -> Floats:
    """`values`, of which each axis runs over `t`, at the times `onto`: by a spline if need be."""
    nearest = np.searchsorted(t, onto - SAME_TIME * t[-1]).clip(max=len(t) - 1)
    if np.allclose(t[nearest], onto, rtol=0, atol=SAME_TIME * t[-1]):
        return values[np.ix_(*[nearest] * values.ndim)]
    from scipy.interpolate import make_interp_spline  # slow to import, and often not needed

    for axis in range(values.ndim):
        spline = make_interp_spline(
            t, values, min(degree, len(t) - 1), axis=axis, check_finite=False
        )
        values = spline(onto)
    return values


def combined_error(errors: list[tuple[Floats | None, Floats]], onto: Floats) -> Floats | None:
    """The errors, each given with its times, added in quadrature; None if none is given."""
    given = [regrid(error, t, onto, degree=1) for error, t in errors if error is not None]
    return np.hypot.reduce(given, initial=0) if given else None
