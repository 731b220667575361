"""The runs that the parts share, cached on disk, and the measures of their errors."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import vrr_tn
from vrr_tn import Result

#: Rows of the table: a quantity, the paper's value and ours.
Rows = Iterator[tuple[str, str, str]]
T = TypeVar("T")

#: Dots to the inch, at which a figure fits a page of the manual.
DPI = 100
TRIANGLES = [(1, 2, 2), (2, 3, 2), (1, 3, 3), (3, 3, 3)]


class Study:
    def __init__(self, scheme: str, full: bool, threads: int | None) -> None:
        self.scheme, self.full, self.threads = scheme, full, threads
        self.folder = Path("output/paper") / f"{scheme}_{'full' if full else 'quick'}"
        #: The paper's scheme takes minutes an iteration at lmax 7, so its quick mode stops at 4.
        self.small = scheme == "riemann" and not full
        self.lmax = 4 if self.small else 7
        self.runs = Path("output/paper/runs")
        for folder in (self.folder, self.runs):
            folder.mkdir(parents=True, exist_ok=True)

    def size(self, quick: T, full: T) -> T:
        return full if self.full else quick

    def solve(self, closure: str = "one_loop", lmax: int | None = None, **options: Any) -> Result:
        """Causal: converged, and extrapolated unless given `steps`. Riemann: ten iterations."""
        if self.scheme == "riemann":
            options = {"steps": self.size(20, 80), "iterations": 10, **options}
        lmax = lmax or self.lmax
        return self._run(vrr_tn.solve, closure=closure, scheme=self.scheme, lmax=lmax, **options)

    def converged(self, closure: str = "one_loop", upto: int = 7, **options: Any) -> Result:
        """Solve with as many harmonics as convergence needs, in the causal scheme."""
        return self._run(vrr_tn.solve, closure=closure, upto=upto, **options)

    def simulate(self, method: str = "nbody", **options: Any) -> Result:
        if self.full:  # 326 steps in Tc, as nearly as the lags allow
            paper = {"dt": 1 / 320, "duration": 12} if method == "nbody" else {}
            options = {**paper, **options}
        return self._run(vrr_tn.simulate, method=method, **options)

    def nbody(self) -> Result:
        """The ensemble that most parts measure against."""
        count = self.size(16_000, 10_000)
        return self.simulate(particles=1000, realisations=count, triangles=TRIANGLES)

    def plot(self, name: str, kind: str, results: Sequence[Result]) -> None:
        vrr_tn.plot(results, kind=kind).savefig(self.folder / f"{name}.png", dpi=DPI)

    def _run(self, function: Callable[..., Result], **options: Any) -> Result:
        words = [f"{name}={_word(value)}" for name, value in sorted(options.items())]
        path = self.runs / f"{','.join(words)}.h5"
        result = function(**options, threads=self.threads, out=path, resume=True)
        if result.status not in ("converged", "iterations", "complete"):
            sys.exit(f"{path} ended as {result.status}, so no figure is made of it.")
        return result


def _word(value: Any) -> str:
    if isinstance(value, list):  # of triangles
        return "_".join("".join(map(str, triangle)) for triangle in value)
    return str(value)


def errors(reference: Result, result: Result, modes: Sequence[int] = (2, 3, 4)) -> list[float]:
    """The largest difference in C_l over the times that both reach, for each l."""
    rows = vrr_tn.compare(reference, result, triangles=[])["comparisons"][0]["modes"]
    return [abs(row["difference"]) for row in rows if row["mode"] in modes]


def listed(values: Iterable[float], style: str = ".3f") -> str:
    return ", ".join(format(value, style) for value in values)
