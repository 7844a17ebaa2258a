"""Measure speed and memory on one thread. Nothing else should run meanwhile."""

import argparse
import platform

from threadpoolctl import threadpool_limits

from benchmarks import fits, framework, scale, solver, start_up

GROUPS = {
    "start_up": start_up.measure,
    "solver": solver.measure,
    "lasso": fits.measure_lasso,
    "fits": fits.measure_estimators,
    "scale": scale.measure_width,
    "cliffs": scale.measure_cliffs,
    "actors": framework.measure_actors,
    "driver": framework.measure_driver,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"default: all of {', '.join(GROUPS)}")
    chosen = parser.parse_args().groups or list(GROUPS)
    if unknown := set(chosen) - set(GROUPS):
        parser.error(f"unknown group: {', '.join(sorted(unknown))}")
    print(f"Python {platform.python_version()} on {platform.machine()}\n")
    print("| Work | Measured | Against | Measured | Ratio |\n|---|---|---|---|---|")
    with threadpool_limits(1):
        for name in chosen:
            for row in GROUPS[name]():
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
