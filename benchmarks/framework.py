"""Whole `cstl-sim` commands: a second actor, the driver's load, and the paper's experiment."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.measuring import Row, comparison
from benchmarks.released import RELEASE, ROOT, first_release

STUDY = "setting=setting4", "report=false"
ROUNDS, REPLICATES = 2, 40
TRIVIAL = [
    "setting=example1",
    "n_t=3",
    "+setting.n_test=1",
    "setting.n_s=3",
    "method=[ols]",
    "method.ols._target_=benchmarks.watched.Nothing",
    "executor.actors=2",
    "report=false",
]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float  # of the driver


def measure_actors() -> Iterator[Row]:
    """A run of two replicates stands for the start, and is taken off."""
    net: dict[str, list[float]] = {"executor=inline": [], "executor.actors=2": []}
    _run(ROOT, *STUDY, "replicates=1", "executor=inline")  # compiles
    for _ in range(ROUNDS):
        for how, times in net.items():
            short, long = (_run(ROOT, *STUDY, how, f"replicates={n}") for n in (2, 2 + REPLICATES))
            times.append(long.seconds - short.seconds)
    inline, actors = map(median, net.values())
    yield comparison(f"Setting 4, {REPLICATES} replicates on two actors", actors, "inline", inline)


def measure_driver() -> Iterator[Row]:
    def per_fit(root: Path, count: int) -> float:
        few, many = (_run(root, *TRIVIAL, f"replicates={n}") for n in (1000, 1000 + count))
        return (many.cpu_seconds - few.cpu_seconds) / count

    with first_release() as released:
        shutil.copy(ROOT / "benchmarks/watched.py", released / "benchmarks")
        ours, theirs = per_fit(ROOT, 100_000), per_fit(released, 10_000)
    yield comparison("The driver's CPU time for each fit", ours, RELEASE, theirs)


def measure_paper() -> Iterator[Row]:
    """Two cores each run both sides, in opposite orders, to give them the same pace and load."""
    crime = os.environ.get("CSTL_CRIME_FILE")
    study = "experiment=paper", f"setting.path={crime}" if crime else "~settings.crime"
    with first_release() as released, ThreadPoolExecutor(2) as pool:
        shutil.copy(ROOT / "benchmarks/watched.py", released / "benchmarks")

        def in_turn(roots: list[Path]) -> dict[Path, Cost]:
            return {root: _run(root, *study, "replicates=20", "executor=inline") for root in roots}

        sides = [ROOT, released]
        for root in sides:  # compiles
            _run(root, "replicates=1", "method=[lasso,cstl,translasso]", "executor=inline")
        rounds = list(pool.map(in_turn, [sides, sides[::-1]]))
        ours, theirs = (median(costs[root].cpu_seconds for costs in rounds) for root in sides)
    yield comparison("The paper's experiment at 20 replicates, CPU time", ours, RELEASE, theirs)


def _run(root: Path, *overrides: str) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        figure = Path(folder, "figure")
        command = [sys.executable, "-m", "benchmarks.watched", figure, *overrides]
        variables = os.environ | {"RAY_ADDRESS": "local", "PYTHONPATH": str(root)}
        options = {"cwd": root, "env": variables, "check": True, "capture_output": True}
        start = time.perf_counter()
        subprocess.run([*command, f"output={folder}/out"], **options)
        return Cost(time.perf_counter() - start, float(figure.read_text()))
