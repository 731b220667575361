"""Reproduce each figure and number in Flores & Fouvry, "One-loop Closure".

Figures and a table go to output/paper/. Every run is kept in output/paper/runs/, so that the same
command continues after an interruption, and computes nothing twice.
"""

import argparse
import logging
import sys

from paper import beyond, convergence, particles, three_point, two_point
from paper.study import Study

import vrr_tn

PAPER = {
    "two_point": two_point.closures,
    "vertex": three_point.vertex,
    "skewness": three_point.skewness,
    "particles": particles.dependence_on_n,
    "naive": two_point.naive,
    "iterations": convergence.iterations,
    "lmax": convergence.lmax,
    "dt": convergence.dt,
    "tmax": convergence.tmax,
    "realisations": particles.realisations,
    "integrator": particles.integrator,
    "lint": two_point.spectrum,
}
#: These run only when they are named, and only in the causal scheme.
BEYOND = {"high_lmax": beyond.high_lmax, "late": beyond.late_times, "two_loop": beyond.two_loops}
PARTS = PAPER | BEYOND


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    text = f"default: {', '.join(PAPER)}; beyond the paper: {', '.join(BEYOND)}"
    parser.add_argument("parts", nargs="*", metavar="PART", help=text)
    parser.add_argument("--scheme", choices=["causal", "riemann"], default="causal")
    parser.add_argument("--full", action="store_true", help="the paper's sizes; takes many hours")
    parser.add_argument("--threads", type=int, help="default: all cores")
    options = parser.parse_args()
    offered = PARTS if options.scheme == "causal" else PAPER
    for part in options.parts:
        if part not in offered:
            names = ", ".join(offered)
            parser.error(f"--scheme {options.scheme} has no {part!r}. Choose from: {names}")
    options.parts = options.parts or list(PAPER)
    return options


def main() -> None:
    options = arguments()
    logging.basicConfig(format="%(message)s")
    study = Study(options.scheme, options.full, options.threads)
    if study.small:
        print("In the quick mode, this scheme keeps only l ≤ 4, on 20 steps.", file=sys.stderr)
    lines = ["| part | quantity | paper | ours |", "|---|---|---|---|"]
    for part in options.parts:
        print(f"{part}…", file=sys.stderr)
        lines += [f"| {' | '.join((part, *row))} |" for row in PARTS[part](study)]
    table = "\n".join(lines)
    (study.folder / "numbers.md").write_text(table + "\n", encoding="utf-8")
    print(table)
    print(f"The figures and this table are in {study.folder}.", file=sys.stderr)


if __name__ == "__main__":
    try:
        main()
    except vrr_tn.InputError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        print("Interrupted. The same command continues from here.", file=sys.stderr)
        sys.exit(130)
