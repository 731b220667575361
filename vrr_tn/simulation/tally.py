"""What an ensemble has gathered so far, as a result and back."""

from typing import Any

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.results.describe import axes
from vrr_tn.results.files import STAMP
from vrr_tn.results.result import Result
from vrr_tn.simulation.ensemble import Ensemble
from vrr_tn.simulation.statistics import bootstrap

#: A thousand fix an error to 2%. A large result takes fewer, and a checkpoint fewer still.
_RESAMPLES, _FEWEST_RESAMPLES, _RESAMPLES_WHILE_RUNNING = 1_000, 250, 100
_RESAMPLED_VALUES = 20_000_000  # about half a second

# The datasets for the mean, the standard error and the percentiles of each estimator.
_DATASETS = {
    "correlation": ["correlation", "correlation_error", "correlation_p16", "correlation_p84"],
    "matrix": ["correlation_matrix", "correlation_error_matrix"],
    "cross": ["correlation_cross", "correlation_error_cross"],
    "skewness": ["skewness", "skewness_error", "skewness_p16", "skewness_p84"],
}


def unusable_checkpoint() -> InputError:
    return InputError(
        f"{option('out')} holds no checkpoint that this version can continue. "
        f"Start again with {option('overwrite', True)}, or give another {option('out')}."
    )


class Tally:
    def __init__(self, ensemble: Ensemble, model: Model, settings: dict[str, Any]) -> None:
        self.ensemble, self.model, self.settings = ensemble, model, settings
        self.sums = np.zeros((ensemble.groups, ensemble.estimators.size))
        self.drifts = np.zeros(len(ensemble.dynamics.drifts))

    @property
    def done(self) -> int:
        return int(self.sums[:, 0].sum())

    def add(self, sums: Floats, drifts: Floats) -> None:
        """Take in the next batch. One assignment counts it, so Ctrl-C cannot split it in two."""
        self.drifts = np.maximum(self.drifts, drifts)
        self.sums[(self.done + np.arange(len(sums))) % len(self.sums)] += sums

    def restore(self, checkpoint: Result) -> None:
        sums = checkpoint.datasets.get("checkpoint/sums", np.zeros(0))
        drifts = [checkpoint.attributes.get(name, np.nan) for name in self.ensemble.dynamics.drifts]
        if sums.shape != self.sums.shape or not np.isfinite([sums.sum(), *drifts]).all():
            raise unusable_checkpoint()
        self.sums, self.drifts = sums, np.array(drifts)

    def result(self, status: str) -> Result:
        estimators, settings = self.ensemble.estimators, self.settings
        datasets = axes(self.model, settings["tmax"], settings["steps"])
        if estimators.triads:
            datasets["triangle"] = np.array(estimators.triads)
        if "cross" in estimators.shapes:
            pairs = np.asarray(self.model.symmetry.mixed_pairs(len(datasets["mode"])))
            datasets["mixed"] = datasets["mode"][pairs[pairs[:, 0] != pairs[:, 1]]]
        most = _RESAMPLES if status == "complete" else _RESAMPLES_WHILE_RUNNING
        for name, ratio in estimators.ratios().items():
            resamples = min(most, max(_FEWEST_RESAMPLES, _RESAMPLED_VALUES // ratio[0].size))
            estimate = bootstrap(self.sums[: self.done], ratio, resamples, self.ensemble.random())
            datasets.update(zip(_DATASETS[name], estimate, strict=False))
        if status != "complete":
            datasets["checkpoint/sums"] = self.sums
        attributes = {
            **STAMP,
            **settings,
            "status": status,
            "iterations": 0,
            "realisations_done": self.done,
            **dict(zip(self.ensemble.dynamics.drifts, self.drifts.tolist(), strict=True)),
        }
        return Result(datasets, attributes)
