"""An ensemble that grows until its standard errors are below an accuracy.

It is judged at sizes that follow from neither the accuracy nor the workers. So a run that is
resumed to a finer accuracy ends where a run that asked for it at once would.
"""

import math
from collections.abc import Mapping

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.results.result import Result
from vrr_tn.simulation.ensemble import Ensemble, Request, Tally

#: A smaller sample may have small errors by luck. With this many they are known to about 5%.
_FEWEST = 256
#: So many realisations show roughly how many are needed.
_FEWEST_FOR_FORECAST = 20
#: The ensemble is judged whenever it has grown by this factor, so it overshoots by little.
_GROWTH = 1.1
#: The variance of a mode that does not fluctuate is round-off, and no sample improves it. So a
#: standard deviation counts as at least this share of its mean's range, and its square of the mean.
_CERTAIN = 1e-6
#: Where a symmetry gives all modes one unit, a size counts as this share of the largest at least.
_LEAST_SIZE = 1e-8


class GrowingTally(Tally):
    """A tally that is finished once it is accurate. `ensemble.realisations` is only a limit."""

    def __init__(self, ensemble: Ensemble, request: Request, accuracy: float) -> None:
        super().__init__(ensemble, request)
        self.accuracy = self.settings["accuracy"] = accuracy
        #: The size of the ensemble when it was last judged, and its largest error then.
        self._judged = 0, math.inf

    @property
    def needed(self) -> float | None:
        """The size at which the error should reach the accuracy, if it has been judged."""
        size, error = self._judged
        return max(_FEWEST, size * (error / self.accuracy) ** 2) if error < math.inf else None

    @property
    def expected(self) -> int:
        return max(self.done, math.ceil(min(self.needed or _FEWEST, self.ensemble.realisations)))

    @property
    def finished(self) -> bool:
        done = self.done
        if done >= self.ensemble.realisations:
            return True
        if self.first_blow_up < math.inf:  # the errors just before it need never fall
            return done >= _FEWEST
        due = _stage(done) > _stage(done - self.ensemble.batch_size)
        if due and done != self._judged[0]:
            error = self._error(final=False)
            if error < self.accuracy:  # the final bootstrap is slower, and differs a little
                error = max(error, self._error(final=True))
            self._judged = done, error
        return done == self._judged[0] >= _FEWEST and self._judged[1] < self.accuracy

    def result(self, status: str) -> Result:
        """A complete one keeps its sums, so that it can go on to a finer accuracy."""
        result = super().result(status)
        if status == "running":
            return result
        running = super().result("running").datasets if status == "complete" else {}
        kept = {name: array for name, array in running.items() if name.startswith("checkpoint/")}
        size = self.done or self.ensemble.realisations
        return Result(result.datasets | kept, result.attributes | {"realisations": size})

    def _error(self, *, final: bool) -> float:
        return largest_error(self.axes | self.ensemble.estimator.summarise(self, final)[0])


def _stage(size: int) -> int:
    return math.floor(math.log(size, _GROWTH)) if size >= _FEWEST_FOR_FORECAST else 0


def largest_error(datasets: Mapping[str, Floats]) -> float:
    """The largest standard error: of C(t)/C(0), or of means and covariances over their sizes.

    A covariance's size is the product of its modes' largest standard deviations. A mean's is its
    mode's, or its own range if that is more.
    """
    if "covariance" not in datasets:
        errors = [own for name, own in datasets.items() if name.startswith("correlation_error")]
        return float(max(np.nanmax(own, initial=0) for own in errors))
    mean, tiny = datasets["mean"], math.sqrt(np.finfo(float).tiny)
    moved = np.ptp(mean, axis=1)
    spread = np.sqrt(_largest(datasets["covariance"], 1))  # no covariance exceeds the variances
    least = _CERTAIN * (moved + _CERTAIN * np.abs(mean).max(axis=1))
    spread = np.maximum(spread, tiny + (least if mean.any() else _LEAST_SIZE * spread.max()))
    errors = [
        datasets["mean_error"].max(axis=1) / np.maximum(spread, moved),
        _largest(datasets["covariance_error"], 1) / spread**2,
    ]
    if (matrix := datasets.get("covariance_error_matrix")) is not None:
        errors.append(_largest(matrix, 2) / np.outer(spread, spread))
    if (cross := datasets.get("covariance_error_cross")) is not None:
        sizes = dict(zip(datasets["mode"].tolist(), spread, strict=True))
        errors.append(_largest(cross, 1) / [sizes[a] * sizes[b] for a, b in datasets["mixed"]])
    return float(max(np.nanmax(own, initial=0) for own in errors))


def _largest(values: Floats, modes: int) -> Floats:
    """The largest modulus over the times, which follow so many axes of modes."""
    return np.abs(values).max(axis=tuple(range(modes, values.ndim)))
