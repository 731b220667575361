"""The report of `vrr-tn timescales`: a cluster's coherence and precession times."""

from typing import TYPE_CHECKING

import numpy as np

from vrr_tn.errors import InputError, printable
from vrr_tn.keywords import option
from vrr_tn.models.clusters.model import Cluster
from vrr_tn.models.select import ModelSource, select_model
from vrr_tn.reports import Report, aligned

if TYPE_CHECKING:
    from astropy.table import QTable


class Timescales(Report):
    """The time scales of a cluster: a dict that prints as a table."""

    def to_table(self) -> "QTable":
        """An astropy table with units, with a row for each population, bin and tracer.

        Its columns are name, count, a, e, coherence_time and precession_time. A tracer's count is
        masked.
        """
        from astropy.table import QTable

        names = list(self["coherence_time"])
        a, e = np.array([self["orbit"][name] for name in names]).T
        count = np.ma.masked_invalid([self["count"].get(name, np.nan) for name in names])
        keys = ("coherence_time", "precession_time")
        return QTable(
            {"name": names, "count": count, "a": a, "e": e}
            | {key: [self[key][name] for name in names] for key in keys},
            units={"a": self["length_unit"]} | dict.fromkeys(keys, self["time_unit"]),
            meta={"lint": self["lint"]},
        )

    def __str__(self) -> str:
        binning = self["binning"]
        rows = [["name", "stars", "a (pc)", "e", "Tc (Myr)", "precession (Myr)"]]
        for name, time in self["coherence_time"].items():
            count, (a, e) = self["count"].get(name), self["orbit"][name]
            stars = (
                "tracer" if count is None else f"{count:{'.0f' if 10 <= count < 1e9 else '.2g'}}"
            )
            turn = self["precession_time"][name]
            rows.append([name, stars, f"{a:.4g}", f"{e:.4g}", f"{time:#.4g}", f"{turn:.2g}"])
        lines = [
            aligned(rows, 1),
            "",
            f"Tc is the coherence time, with {option('lint', self['lint'])}.",
        ]
        if binning:
            rows = [["bin", "a (pc)", "Tc of 80% of its stars (Myr)", "error in C"]]
            for name, one in binning.items():
                ranges = ("{:.3g} to {:.3g}".format(*one[key]) for key in ("a", "coherence_time"))
                rows.append([name, *ranges, f"{one['correlation_error']:.2g}"])
            lines += [
                "Every Tc is that of the continuous cusp, to 0.1%: binning does not change it.",
                "But a bin's stars all turn at one rate, which shifts the later decay of a star "
                "that",
                "lies among them. The last column estimates by how much, up to 2 Tc.",
                "",
                aligned(rows, 1),
            ]
        return "\n".join(lines)


def timescales_of(model: ModelSource, lint: int | None) -> Timescales:
    """The time scales of a cluster, or of a cluster file with this `lint`."""
    cluster = select_model(model, {"lint": lint})
    if not isinstance(cluster, Cluster):
        given = printable(getattr(model, "name", model))
        raise InputError(
            f"{option('model', given)} is not a cluster, so it has no times in Myr. "
            "Give a cluster file, which has a 'black_hole'."
        )
    names = cluster.symmetry.names
    return Timescales(
        time_unit="Myr",
        length_unit="pc",
        lint=cluster.lint,
        coherence_time=cluster.coherence_times(),
        precession_time=cluster.precession_times(),
        orbit=dict(zip(names, cluster.orbits.tolist(), strict=True)),
        count=dict(zip(names, cluster.counts.tolist(), strict=False)),
        binning=cluster.binning(),
        warnings=cluster.warnings(),
    )
