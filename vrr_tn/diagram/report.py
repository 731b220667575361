"""The report of `check_closure`, for reading."""

from vrr_tn import limits
from vrr_tn.reports import Report, aligned

_COLUMNS = ["diagram", "term of", "coefficient", "loops", "bare", "dressed", "file"]


class ClosureReport(Report):
    def __str__(self) -> str:
        rows = [_COLUMNS, *(list(map(str, term.values())) for term in self["diagrams"])]
        table = map(str.rstrip, aligned(rows, left=len(_COLUMNS), gap=2).split("\n"))
        verdict = _verdict(self["exact_order"], len(self["faults"]))
        return "\n".join([*table, "Every diagram is valid.", "", verdict, self["paste"]]).rstrip()


def _verdict(order: int, faults: int) -> str:
    exact = f"C is exact through order {order} in γ."
    if not faults:
        return f"{exact} The next order needs diagrams of over {limits.VERTICES} vertices."
    graphs = "1 graph has" if faults == 1 else f"{faults} graphs have"
    return (
        f"{exact} At order {order + 2}, {graphs} the wrong coefficient.\n"
        "To make that order exact, paste the following at the end of the file."
    )
