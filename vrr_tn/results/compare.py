"""`compare`: each result against the first, and the orders of closures against each other."""

import os
from collections.abc import Sequence

from vrr_tn.errors import InputError, suggests_keywords
from vrr_tn.results.files import load
from vrr_tn.results.result import Mode, Result
from vrr_tn.results.selection import status_warning
from vrr_tn.results.spread import spread
from vrr_tn.results.tables.comparison import Comparison
from vrr_tn.results.two_time_pair import paired


@suggests_keywords
def compare(
    *results: Result | str | os.PathLike[str],
    triangles: Sequence[Sequence[Mode]] | None = None,
    modes: Sequence[Mode] | None = None,
) -> Comparison:
    """Hold each later result against the first, as `vrr-tn compare` does.

    Results on different grids are interpolated, over the times that they share.

    Parameters
    ----------
    results
        Two or more, each a `Result` or the path of one. The first is the reference.
    triangles
        Triples of modes whose skewness to compare. The default is those that a simulation
        measured, or four between two closures.
    modes
        Only these. A species' name, or an l alone, stands for all its modes.

    Returns
    -------
    dict
        It prints as the command's tables. `comparisons` has an entry for each later result. Its
        `modes` give the largest `difference` in C(t)/C(0), its time `t`, and the `error` there.
        If there are closures of several orders, `spread` says how far the two highest lie apart.
        `warnings` say why the results may not be comparable. `docs/results.md` lists every key.

    Examples
    --------
    >>> bare, one_loop = (vrr_tn.solve(closure=c, lmax=4, steps=10) for c in ("bare", "one_loop"))
    >>> (row,) = vrr_tn.compare(one_loop, bare, modes=[3])["comparisons"][0]["modes"]
    >>> round(row["difference"], 2), row["t"]
    (-0.06, 1.0)
    """
    if len(results) == 1 and isinstance(results[0], list | tuple):
        results = tuple(results[0])
    if len(results) < 2:
        raise InputError("A comparison needs two results. Give the reference, then the others.")
    named = [
        (f"result {n}", source) if isinstance(source, Result) else (str(source), load(source))
        for n, source in enumerate(results, 1)
    ]
    pairs = [paired(named[0], other) for other in named[1:]]
    comparisons = [pair.report(triangles, modes) for pair in pairs]
    warnings = [f"{name} {why}" for name, result in named if (why := status_warning(result))]
    warnings += [warning for pair in pairs for warning in pair.warnings]
    between_orders, more = spread(named, modes)
    report = Comparison(
        reference=named[0][0],
        comparisons=comparisons,
        spread=between_orders,
        warnings=list(dict.fromkeys(warnings + more)),
    )
    report.legend = "; ".join(
        f"{name}: {_what(result)}"
        for (name, result), source in zip(named, results, strict=True)
        if source is result
    )
    return report


def _what(result: Result) -> str:
    about = result.attributes
    return f"closure {about['closure']}" if "closure" in about else about.get("kind", "unnamed")
