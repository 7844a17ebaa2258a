"""Measure speed and memory on one thread. Nothing else should run meanwhile."""

import argparse
import platform
from collections.abc import Iterator, Sequence
from itertools import chain
from pkgutil import resolve_name

from threadpoolctl import threadpool_limits

from benchmarks.measuring import Row

# Each is imported only if it is chosen, as some need further packages.
GROUPS = {
    "start_up": "start_up:measure",
    "solver": "solver:measure",
    "lasso": "fits:measure_lasso",
    "cox": "fits:measure_cox",
    "fits": "fits:measure_estimators",
    "fits_release": "beside_release:measure",
    "families": "fits:measure_families",
    "treatment": "treatment:measure",
    "other_responses": "other_responses:measure",
    "gp_peers": "gaussian_process:measure_peers",
    "gp_release": "gaussian_process:measure_release",
    "scale": "scale:measure_width",
    "cliffs": "scale:measure_cliffs",
    "actors": "framework:measure_actors",
    "cheap": "cheap:measure_fits",
    "values": "cheap:measure_growth",
    "claims": "claims:measure",
    "solving": "solving:measure",
    "driver": "framework:measure_driver",
    "storing": "framework:measure_storing",
    "pool": "framework:measure_pool",
    "r": "framework:measure_r",
    "paper": "framework:measure_paper",
    "verifying": "framework:measure_verifying",
    "commands": "large:measure_commands",
    "growth": "large:measure_growth",
    "reading": "large:measure_reading",
    "tests": "testing:measure",
    "real": "real:measure",
    "logarithms": "real:measure_logarithms",
    "disguises": "disguises:measure",
    "matching": "matching:measure",
    "repeated": "repeated:measure",
    "predict": "predicting:measure",
    "intervals": "intervals:measure",
    "widenings": "widenings:measure",
    "verdict": "verdict:measure",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"default: all of {', '.join(GROUPS)}")
    chosen = parser.parse_args().groups or list(GROUPS)
    if unknown := set(chosen) - set(GROUPS):
        parser.error(f"unknown group: {', '.join(sorted(unknown))}")
    print(f"Python {platform.python_version()} on {platform.machine()}")
    with threadpool_limits(1):
        for name in chosen:
            print(f"\n{name}\n")
            _print_table(resolve_name(f"benchmarks.{GROUPS[name]}")())


def _print_table(rows: Iterator[Sequence[str]]) -> None:
    """In Markdown. A group whose rows are not comparisons gives its own heading first."""
    first = next(rows)
    is_plain = isinstance(first, Row)
    heading = ("Work", "Measured", "Against", "Measured", "Ratio") if is_plain else first
    body = chain([first], rows) if is_plain else rows
    for row in chain([heading, ["---"] * len(heading)], body):
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
