"""The time scales of a cluster, which need no closure."""

from typing import Any

from vrr_tn.errors import InputError, printable
from vrr_tn.keywords import option
from vrr_tn.models.clusters.model import Cluster
from vrr_tn.models.select import ModelSource, select_model


def timescales(model: ModelSource, *, lint: int | None = None) -> dict[str, Any]:
    """What `vrr-tn timescales --json` prints, for a cluster file or a `Cluster`.

    `coherence_time` and `precession_time` are in Myr, `orbit` is (a in pc, e), and `count` is the
    number of stars in a population; all are by name. `binning` says what a cusp's bins cost in
    accuracy, and `warnings` where the theory does not apply.
    """
    cluster = select_model(model, {"lint": lint})
    if not isinstance(cluster, Cluster):
        given = printable(getattr(model, "name", model))
        raise InputError(
            f"{option('model', given)} is not a cluster, so it has no times in Myr. "
            "Give a cluster file, which has a 'black_hole'."
        )
    names = cluster.symmetry.names
    return {
        "time_unit": "Myr",
        "length_unit": "pc",
        "lint": cluster.lint,
        "coherence_time": cluster.coherence_times(),
        "precession_time": cluster.precession_times(),
        "orbit": dict(zip(names, cluster.orbits.tolist(), strict=True)),
        "count": dict(zip(names, cluster.counts.tolist(), strict=False)),
        "binning": cluster.binning(),
        "warnings": cluster.warnings(),
    }
