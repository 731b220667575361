"""Run the benchmarks and print their tables: python benchmarks/run.py [SECTION ...]"""

import argparse
import os
import platform

import cluster
import fields
import long_times
import scaling
import speedups
import stars
import targets
import two_time
from measure import matmul_rate

SECTIONS = {
    "targets": targets.whole_runs,
    "speedups": speedups.side_by_side,
    "others": targets.other_runs,
    "loops": targets.higher_loops,
    "transients": two_time.out_of_equilibrium,
    "fields": fields.equations,
    "steady": fields.steady_states,
    "long": long_times.long_times,
    "wide": long_times.wide_ranges,
    "accuracy": targets.error_against_time,
    "kernels": scaling.kernels,
    "scaling": scaling.growth,
    "stars": stars.clusters,
    "estimates": scaling.estimates,
    "cluster": cluster.division,
    "paper": targets.paper_settings,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, {matmul_rate():.0f} GFlop/s")
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        SECTIONS[name]()


if __name__ == "__main__":
    main()
