"""`timescales` and `half_lives`: answers that are tables, and can be written as CSV or ECSV."""

import logging
import os
from typing import TYPE_CHECKING

from vrr_tn.errors import InputError, printable, suggests_keywords
from vrr_tn.keywords import option
from vrr_tn.models.clusters.timescales import Timescales, timescales_of
from vrr_tn.models.select import ModelSource
from vrr_tn.results.atomic import free_path, replacing
from vrr_tn.spreadsheets import table_text

if TYPE_CHECKING:
    from astropy.table import QTable

    from vrr_tn.results.result import Result

log = logging.getLogger("vrr_tn")

Target = str | os.PathLike[str] | None


@suggests_keywords
def timescales(
    model: ModelSource, *, lint: int | None = None, out: Target = None, overwrite: bool = False
) -> Timescales:
    """Compute a cluster's time scales with no closure, as `vrr-tn timescales` does.

    Parameters
    ----------
    model
        The path of a cluster file, or a `Cluster`.
    lint
        For a file, the highest interacting multipole. The default is 4.
    out, overwrite
        A .csv or .ecsv file to write the table to, and whether it may replace an existing one.

    Returns
    -------
    dict
        It prints as the command's table. These are by name of population or tracer:
        `coherence_time` and `precession_time` in Myr, `orbit` as (a in pc, e), and `count`, the
        number of stars. `binning` has the error of each of a cusp's bins. `warnings` say where
        the theory does not apply. Its method `to_table()` gives an astropy table with units.

    Examples
    --------
    >>> stars = {"name": "stars", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
    >>> report = vrr_tn.timescales(vrr_tn.Cluster(black_hole=4.28e6, populations=[stars]))
    >>> round(report["coherence_time"]["stars"], 1)
    1.2
    """
    report = timescales_of(model, lint)
    if out is not None:
        _write(report.to_table(), out, overwrite)
    return report


@suggests_keywords
def half_lives(
    result: "Result | str | os.PathLike[str]", *, out: Target = None, overwrite: bool = False
) -> "QTable":
    """Tabulate the half-life of every mode, as `vrr-tn half-lives` does.

    Parameters
    ----------
    result
        A `Result`, or the path of its file.
    out, overwrite
        A .csv or .ecsv file to write the table to, and whether it may replace an existing one.

    Returns
    -------
    astropy.table.QTable
        The table of `Result.half_lives`.

    Examples
    --------
    >>> result = vrr_tn.solve(closure="bare", lmax=4, steps=4)
    >>> len(vrr_tn.half_lives(result, out="half_lives.csv"))
    4
    """
    from vrr_tn.results.result import Result, load  # `timescales` starts faster without it

    table = (result if isinstance(result, Result) else load(result)).half_lives()
    if out is not None:
        _write(table, out, overwrite)
    return table


def _write(table: "QTable", out: Target, overwrite: bool) -> None:
    path = free_path(out, overwrite, option("out"), "times.csv")
    if (suffix := path.suffix.lower()) not in (".csv", ".ecsv"):
        raise InputError(
            f"{option('out')} cannot be {printable(path)}. Give a name that ends in .csv or .ecsv."
        )
    with replacing(path) as stream:
        stream.write(table_text(table, ecsv=suffix == ".ecsv").encode())
    log.info("Wrote %s.", printable(path))
