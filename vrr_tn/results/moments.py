"""The means and variances of a result out of equilibrium, and each mode's size."""

from typing import Any, NamedTuple

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.results.regrid import SAME_TIME
from vrr_tn.results.result import Result
from vrr_tn.results.two_time_layout import AXES

#: A mean below this share of its mode's standard deviation is round-off.
_ROUND_OFF = 1e-12


class Moment(NamedTuple):
    """Over [mode, t]. The arrays are views of the result's own."""

    values: Floats
    errors: Floats | None

    def at(self, rows: Any) -> "Moment":
        return Moment(self.values[rows], None if self.errors is None else self.errors[rows])


def means(result: Result) -> Moment:
    return Moment(result.datasets["mean"], result.datasets.get("mean_error"))


def variances(result: Result) -> Moment:
    values, errors = result.datasets["covariance"], result.datasets.get("covariance_error")
    return Moment(values.diagonal(0, 1, 2), None if errors is None else errors.diagonal(0, 1, 2))


def sizes(result: Result, end: float = np.inf) -> tuple[Floats, Floats]:
    """For each mode up to the time `end`, the size of its mean and that of its variance.

    The second is the largest variance. The first is its root, or the largest mean if that is more.
    """
    early = result.t <= end * (1 + SAME_TIME)
    mean, variance = (_peaks(moment(result).values[:, early]) for moment in (means, variances))
    return np.maximum(mean, np.sqrt(variance)), variance


def has_means(result: Result) -> bool:
    """A NaN counts as one."""
    return not (np.abs(means(result).values) <= _ROUND_OFF * sizes(result)[0][:, None]).all()


def before_blow_up(result: Result) -> Result:
    """Without the times from which a simulation is NaN, which would spoil any interpolation."""
    lost = np.isnan(means(result).values).all(axis=0)
    if "first_blow_up" not in result.attributes or (end := int(lost.argmax())) < 2:
        return result
    datasets = {"t": result.t[:end], "mode": result.datasets["mode"]}
    for name in AXES.keys() & result.datasets:
        early = (slice(end if axis in ("t", "t2") else None) for axis in AXES[name])
        datasets[name] = result.datasets[name][*early]
    return Result(datasets, result.attributes)


def _peaks(values: Floats) -> Floats:
    return np.abs(values).max(axis=1, where=np.isfinite(values), initial=0)
