"""The report of `exact_moments`, for reading."""

from typing import Any

from vrr_tn.reports import Report, aligned


class Moments(Report):
    def __str__(self) -> str:
        return _moments_text(self)


def _moments_text(report: dict[str, Any]) -> str:
    def table(cells: list[list[str]]) -> str:
        head = ["mode", *(f"μ{k + 1}" for k in range(len(cells[0])))]
        rows = ([str(mode), *row] for mode, row in zip(report["modes"], cells, strict=True))
        return aligned([head, *rows])

    exact = table([[f"{moment:.10g}" for moment in row] for row in report["moments"]])
    text = f"Exact moments, in C(t) = 1 - μ1 t²/2! + μ2 t⁴/4! - …\n{exact}"
    if "closure" not in report:
        return text
    rows = zip(report["moments"], report["closure_moments"], report["closure_error"], strict=True)
    differences = table([list(map(_difference, *row)) for row in rows])
    return (
        f"{text}\n\nThose of the closure {report['closure']}, less the exact ones "
        f"(0 ± e: they agree within the numerical error e)\n{differences}"
    )


def _difference(exact: float, found: float, error: float) -> str:
    return f"{found - exact:+.4g}" if abs(found - exact) > error else f"0 ± {error:.1e}"
