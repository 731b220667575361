"""Measure the error of closures of up to three loops against simulations, as Markdown tables.

    python examples/orders.py                            # all but three loops of VRR
    python examples/orders.py triad kpz                  # some cases
    python examples/orders.py lmax5 lmax7 --three-loops

Runs are kept in --folder, so a repeated or interrupted command computes nothing twice.
docs/orders.md discusses the tables.
"""

import argparse
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from combining import METHODS
from scipy.interpolate import make_interp_spline

import vrr_tn
from vrr_tn import Result

ORDERS = {"bare": "bare", "one loop": "one_loop", "two loops": "two_loop"}
TRIANGLE = (3, 3, 3)
#: The two grids on which three loops are solved. The simulations use the finer one.
COARSE, STEPS = 8, 12
#: Curves are combined on this many times the simulation's lags.
FINER = 8

#: Cheaper sets of diagrams: what each includes, and the coefficient and vertices of one more.
#: A star marks a dressed vertex.
VARIANTS = {
    "triangle, one vertex dressed": ("bare", "1", "145* 246 356"),
    "triangle, two vertices dressed": ("bare", "1", "145* 246* 356"),
    "one loop + bare crossed graph": ("one_loop", "1/2", "145 468 579 278 369"),
}

Options = dict[str, Any]


@dataclass(frozen=True)
class Case:
    title: str
    shared: Options  # by the simulation and the closures
    simulation: Options
    closures: Options = field(default_factory=dict)
    two_loops: Options = field(default_factory=dict)
    three_loops: Options | None = None
    slow: bool = False  # at three loops
    variants: bool = True
    conserved: int = 0  # the first modes, which every closure gets right
    ends: tuple[float, ...] = ()  # times at which the table of errors is split


def _cut(lmax: int, **three_loops: Any) -> Case:
    ensemble = {"realisations": 160_000, "duration": 4, "triangles": [TRIANGLE]}
    return Case(
        f"VRR at lmax {lmax}, against the mode equations",
        {"lmax": lmax, "tmax": 1},
        {"method": "modes", "steps": STEPS, **ensemble},
        three_loops={"screen": 1e-3, **three_loops},
        slow=True,
        variants=lmax < 7,
        conserved=1,
    )


BODIES = {"particles": 1000, "realisations": 104_000, "steps": 30, "duration": 8, "dt": 1 / 30}
CASES = {
    "nbody": Case(
        "VRR with no cut, against N bodies",
        {"tmax": 2, "triangles": [TRIANGLE]},
        {"method": "nbody", **BODIES},
        closures={"upto": 7},
        two_loops={"accuracy": 1e-2},
        variants=False,
        conserved=1,
        ends=(1,),
    ),
    "lmax5": _cut(5, triangles=[TRIANGLE]),
    "lmax7": _cut(7),
    "kpz": Case(
        "KPZ at kmax 4, against the mode equations",
        {"model": "kpz", "kmax": 4, "tmax": 2},
        {"method": "modes", "steps": STEPS, "realisations": 600_000, "dt": 1 / 48},
        three_loops={},
    ),
    "triad": Case(
        "The triad, against the mode equations",
        {"model": Path(__file__).parent / "models" / "triad.toml", "tmax": 2},
        {"method": "modes", "steps": STEPS, "realisations": 2_000_000},
        three_loops={},
    ),
}


@dataclass(frozen=True)
class Runs:
    folder: Path
    threads: int | None

    def __call__(self, **options: Any) -> Result:
        """A simulation if there is a `method`, and otherwise a closure."""
        words = (f"{name}={_word(value)}" for name, value in sorted(options.items()))
        path = self.folder / f"{','.join(words)}.h5"
        finished = ("converged", "complete")
        if path.exists() and (result := vrr_tn.load(path)).status in finished:
            return result
        print(f"Running {path.name}", file=sys.stderr)
        run = vrr_tn.simulate if "method" in options else vrr_tn.solve
        result = run(**options, threads=self.threads, out=path, resume=True)
        if result.status not in finished:
            sys.exit(f"{path} ended as {result.status}, so no table is made of it.")
        return result


def variant_closure(variant: str) -> vrr_tn.Closure:
    include, coefficient, words = VARIANTS[variant]
    vertices = [
        {"kind": "dressed" if "*" in legs else "bare", "legs": legs[:3]} for legs in words.split()
    ]
    name = f"{include}+{words.replace(' ', '_').replace('*', 'd')}"
    return vrr_tn.Closure([vrr_tn.Diagram("123", vertices, coefficient)], [include], name)


def _word(value: Any) -> str:
    if isinstance(value, list):  # of triangles
        return "_".join("".join(map(str, triangle)) for triangle in value)
    if isinstance(value, Path):
        return value.stem
    if isinstance(value, vrr_tn.Closure):
        return value.name
    return f"{value:g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Curves:
    """C and Σ as [mode, t] on the fine lags, and the skewness as [t2, t3] on the simulation's."""

    c: np.ndarray
    sigma: np.ndarray
    skewness: np.ndarray

    def __add__(self, other: "Curves") -> "Curves":
        return Curves(self.c + other.c, self.sigma + other.sigma, self.skewness + other.skewness)

    def __sub__(self, other: "Curves") -> "Curves":
        return self + other * -1

    def __mul__(self, factor: float) -> "Curves":
        return Curves(self.c * factor, self.sigma * factor, self.skewness * factor)


def resampled(values: np.ndarray, t: np.ndarray, onto: np.ndarray, axis: int = -1) -> np.ndarray:
    return make_interp_spline(t, values, k=5, axis=axis)(onto)


def skewness_on(result: Result, t: np.ndarray) -> np.ndarray:
    return resampled(resampled(result.skewness(TRIANGLE), result.t, t), result.t, t, axis=0)


class Study:
    """One case: its simulation, and each order with its own numerical error."""

    def __init__(self, case: Case, runs: Runs, slow: bool) -> None:
        self.case, self.runs = case, runs
        self.simulation = runs(**case.shared, **case.simulation)
        self.t, self.modes = self.simulation.t, self.simulation.modes[case.conserved :]
        self.fine = np.linspace(0, self.t[-1], FINER * (len(self.t) - 1) + 1)
        self.reference = np.array([self.simulation.correlation(mode) for mode in self.modes])
        self.has_skewness = "triangles" in case.shared | case.simulation
        self.orders: dict[str, Curves] = {}
        self.bars: dict[str, tuple[np.ndarray, float]] = {}
        for name, closure in ORDERS.items():
            result = self.solve(closure, **(case.two_loops if name == "two loops" else {}))
            self.orders[name], self.bars[name] = self.curves(result), self.error_bars(result)
        if case.three_loops is not None:
            # Two loops are known as dt → 0, so they show how well two coarse grids do.
            two = self.orders["one loop"] + self.difference("one_loop", "two_loop")
            mismatch = two - self.orders["two loops"]
            if slow or not case.slow:
                more = self.difference("two_loop", "three_loop", **case.three_loops)
                self.orders["three loops"] = self.orders["two loops"] + more
                finer = self.solve("three_loop", steps=STEPS, **case.three_loops)
                c, skewness = self.bars["two loops"]
                c = c + np.abs(mismatch.c).max(axis=1) + finer.attributes.get("screening_error", 0)
                self.bars["three loops"] = c, skewness + np.abs(mismatch.skewness).max()

    def difference(self, lower: str, higher: str, **options: Any) -> Curves:
        """The higher order minus the lower, extrapolated in dt². Most of the step error cancels."""
        coarse, fine = (
            self.curves(self.solve(higher, steps=n, **options))
            - self.curves(self.solve(lower, steps=n))
            for n in (COARSE, STEPS)
        )
        return fine + (fine - coarse) * (COARSE**2 / (STEPS**2 - COARSE**2))

    def solve(self, closure: str | vrr_tn.Closure, **options: Any) -> Result:
        return self.runs(closure=closure, **self.case.shared, **self.case.closures, **options)

    def curves(self, result: Result) -> Curves:
        c, sigma = (
            resampled(np.array([read(mode) for mode in self.modes]), result.t, self.fine)
            for read in (result.correlation, result.self_energy)
        )
        skewness = np.full((len(self.t),) * 2, np.nan)
        try:
            skewness = skewness_on(result, self.t) if self.has_skewness else skewness
        except vrr_tn.InputError as error:  # screening may drop the triangle
            print(error, file=sys.stderr)
        return Curves(c, sigma, skewness)

    def error_bars(self, result: Result) -> tuple[np.ndarray, float]:
        bars = np.array([result.correlation_error(mode).max() for mode in self.modes])
        return bars, result.skewness_error(TRIANGLE).max() if self.has_skewness else np.nan

    def error(self, c: np.ndarray) -> np.ndarray:
        return c[:, ::FINER] - self.reference


def signed_largest(values: np.ndarray) -> float:
    return values.flat[np.abs(values).argmax()]


def table(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> str:
    head, *body = ([str(cell) for cell in row] for row in (header, *rows))
    lines = [f"| {' | '.join(row)} |" for row in (head, *body)]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]])


def cells(values: Iterable[float], style: str) -> list[str]:
    return ["none" if np.isnan(x) else format(x, style).replace("-", "−") for x in values]


def error_table(study: Study) -> str:
    """The table of the largest errors, closure minus simulation, with their signs."""
    t, simulation, rows = study.t, study.simulation, []
    edges = [0, *study.case.ends, t[-1]]
    count = len(study.modes) + study.has_skewness
    reference = simulation.skewness(TRIANGLE) if study.has_skewness else np.nan
    for start, end in pairwise(edges):
        lags, pairs = ((x > start + 1e-9) & (x < end + 1e-9) for x in (t, np.maximum.outer(t, t)))
        for name, curves in study.orders.items():
            # The map is odd under t2 ↔ t3, so only its size can be too high or too low.
            excess = (curves.skewness - reference) * np.copysign(1, reference)
            errors = [*study.error(curves.c)[:, lags], excess[pairs]]
            label = f"{name}, t = {start:g} to {end:g}" if study.case.ends else name
            rows.append([label, *cells(map(signed_largest, errors[:count]), "+.3f")])
    bars = {f"error bar, {name}": bar for name, bar in study.bars.items()}
    for name, (c, skewness) in (bars | {"standard error": study.error_bars(simulation)}).items():
        rows.append([f"*{name}*", *cells([*c, skewness][:count], ".4f")])
    text = table(["mode", *[*study.modes, "S_333"][:count]], rows)
    if study.has_skewness:
        peaks = {"simulation": reference} | {name: c.skewness for name, c in study.orders.items()}
        listed = (f"{name} {np.abs(values).max():.3f}" for name, values in peaks.items())
        text += f"\n\nPeak of S_333: {', '.join(listed)}."
    return text


def candidates(study: Study) -> Iterator[tuple[str, np.ndarray]]:
    """Each order, then its combinations with the two orders before, then the `VARIANTS`."""
    names, orders = list(study.orders), list(study.orders.values())
    for n in range(1, len(orders)):
        yield f"**{names[n]}**", orders[n].c
        if n >= 2:
            c, sigma = zip(*((o.c, o.sigma) for o in orders[n - 2 : n + 1]), strict=True)
            for name, method in METHODS.items():
                combined = method(np.array(c), np.array(sigma), study.fine[1])
                yield f"{name}, to {names[n]}", combined
    for variant in VARIANTS if study.case.variants else ():
        yield variant, study.curves(study.solve(variant_closure(variant))).c


def combination_table(studies: dict[str, Study]) -> str:
    rows: dict[str, dict[str, str]] = {}
    for key, study in studies.items():
        for name, c in candidates(study):
            error = np.abs(study.error(c)).max()
            rows.setdefault(name, {})[key] = f"{error:.3f}" if error <= 1 else "over 1"
    ordered = sorted(rows, key=lambda name: name in VARIANTS)
    body = ([name, *(rows[name].get(key, "") for key in studies)] for name in ordered)
    return table(["largest error", *studies], body)


def spread_table(studies: dict[str, Study]) -> str:
    """The spread as `vrr-tn compare` defines it, against the error of the higher order."""
    rows = []
    for key, study in studies.items():
        names, orders = list(study.orders), list(study.orders.values())
        for name, lower, higher in zip(names[1:], orders, orders[1:], strict=False):
            spread = np.abs(higher.c - lower.c)[:, ::FINER].max(axis=1)
            error = np.abs(study.error(higher.c)).max(axis=1)
            ratio = error / spread
            largest = cells([spread.max(), error.max()], ".3f")
            covered = f"{(ratio <= 1).sum()} of {len(ratio)}"
            rows.append([key, name, *largest, f"{ratio.min():.2f} to {ratio.max():.2f}", covered])
    header = ["case", "highest order", "largest spread", "largest error", "error ÷ spread"]
    return table([*header, "modes covered"], rows)


def bias_table(study: Study) -> str:
    """Ensembles with far fewer bodies or longer steps, whose bias stands out of the noise.

    It falls as 1/N and at least as dt⁴, which gives that of the main ensemble.
    """
    case, rows = study.case, []
    few = [
        (f"N = {n}", {"particles": n, "realisations": 60_000}, n / BODIES["particles"])
        for n in (25, 50)
    ]
    coarse = [
        (
            f"dt = Tc/{n}",
            {"dt": 1 / n, "steps": 2 * n, "realisations": 25_000},
            (n * BODIES["dt"]) ** 4,
        )
        for n in (10, 15)
    ]
    for name, options, factor in few + coarse:
        other = study.runs(**case.shared, **(case.simulation | options))
        c = np.array([other.correlation(mode) for mode in study.modes])
        shifts = [
            np.abs(c - resampled(study.reference, study.t, other.t)).max(),
            np.abs(other.skewness(TRIANGLE) - skewness_on(study.simulation, other.t)).max(),
        ]
        noise = study.error_bars(other)[0].max()
        rows.append([name, *cells([*shifts, noise, *(factor * x for x in shifts)], ".4f")])
    header = ["ensemble", "shift of C", "shift of S_333", "standard error"]
    return table([*header, "main bias, C", "main bias, S_333"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--three-loops", action="store_true", help="for lmax5 and lmax7 too")
    parser.add_argument("--folder", type=Path, default=Path("output/orders"))
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}. Choose from {', '.join(CASES)}.")
    studies = {}
    try:
        arguments.folder.mkdir(parents=True, exist_ok=True)
        runs = Runs(arguments.folder, arguments.threads)
        for key in arguments.cases or CASES:
            studies[key] = study = Study(CASES[key], runs, arguments.three_loops)
            print(f"## {study.case.title}\n\n{error_table(study)}\n", flush=True)
        if "nbody" in studies:
            print(f"## The bias of the N bodies\n\n{bias_table(studies['nbody'])}\n")
        print(f"## Combining orders\n\n{combination_table(studies)}\n")
        print(f"## The spread between orders\n\n{spread_table(studies)}")
    except (vrr_tn.InputError, OSError) as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
