"""Whole `cstl-sim` commands: actors, the driver's load, R, and the paper's experiment."""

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
from unittest import mock

import pandas as pd

from benchmarks.measuring import Row, comparison, duration, seconds, setting4
from benchmarks.released import RELEASE, ROOT, unpacked
from sims.methods import RScript

STUDY = "setting=setting4", "report=false"
ROUNDS, REPLICATES = 3, 40
TRIVIAL = "setting=example1", "n_t=3", "+setting.n_test=1", "setting.n_s=3", "method=[ols]"
ACTORS, NAPS = (
    32,
    [0.1, 0.3, 1.0, 3.0, 10.0],
)  # the fits' seconds, with the longest in the last cell


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float  # of the driver
    peak_bytes: float  # likewise
    part: float  # the seconds in what CSTL_TIMED_PART names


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


def measure_pool() -> Iterator[Row]:
    """From the start of the first fit to the end of the last."""
    study = _of_functions("sleeping", NAPS)
    size = f"executor.actors={ACTORS}", "replicates=200", "report=false"
    with tempfile.TemporaryDirectory() as folder:
        _run(ROOT, *study, *size, output=folder)
        fits = pd.read_parquet(Path(folder, "results.parquet"))
    busy = (fits["end"] - fits["start"]).sum() / ACTORS
    whole = fits["end"].max() - fits["start"].min()
    work = f"Each of {ACTORS} actors is in fits of {NAPS[0]} to {NAPS[-1]} s"
    yield Row(work, duration(busy), "the time that passes", duration(whole), f"{busy / whole:.1%}")


def measure_storing() -> Iterator[Row]:
    """The driver's CPU time in all its threads, from the first task sent to the last row saved.

    A small study stands for the start of Ray, and is taken off. The fits take microseconds, so
    that two actors send rows as fast as they can.
    """
    study = *_of_functions("passing", [0.0]), "executor.actors=2", "report=false"
    with mock.patch.dict(os.environ, CSTL_TIMED_PART="storing"):
        few, many = (_run(ROOT, *study, f"replicates={n}") for n in (1000, 501_000))
    rate = 500_000 / (many.part - few.part)
    yield Row("The fits that a driver stores in a second of its CPU", f"{rate:,.0f}")


def measure_driver() -> Iterator[Row]:
    """Each study is run to nine tenths, and then resumed to its end and its report."""
    study = *TRIVIAL, "method.ols._target_=benchmarks.watched.Nothing", "executor.actors=2"

    def cost(root: Path, count: int) -> pd.Series:
        with tempfile.TemporaryDirectory() as folder:
            sizes = [f"replicates={count * 9 // 10}", "report=false"], [f"replicates={count}"]
            runs = pd.DataFrame(_run(root, *study, *size, output=folder) for size in sizes)
        return runs.agg({"seconds": "sum", "cpu_seconds": "sum", "peak_bytes": "max"})

    with unpacked() as released:
        shutil.copy(ROOT / "benchmarks/watched.py", released / "benchmarks")
        few, many, theirs = cost(ROOT, 100_000), cost(ROOT, 1_000_000), cost(released, 1_000_000)
    for name, other in (("100,000 fits", few), (RELEASE, theirs)):
        yield comparison("A million fits", many["seconds"], name, other["seconds"])
        peaks = [f"{side['peak_bytes'] / 1e6:,.0f} MB" for side in (many, other)]
        yield Row("The driver's peak memory", peaks[0], name, peaks[1])
    per_fit = (many["cpu_seconds"] - few["cpu_seconds"]) / 900_000
    yield Row("The driver's CPU time for each fit, tables included", duration(per_fit))


def measure_r() -> Iterator[Row]:
    """The script does no work of its own."""
    draw = setting4(0)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "fit.R")).write_text("fit <- function(x, y, s) list(coef = x[1, ])")
        method = RScript(path)
        cost = seconds(lambda: [method.fit(draw, seed) for seed in range(100)]) / 100
    yield Row("`RScript`, for each fit of 200 × 600 with a source of 500 × 600", duration(cost))


def measure_paper() -> Iterator[Row]:
    """Two cores each run both sides, in opposite orders, to give them the same pace and load."""
    crime = os.environ.get("CSTL_CRIME_FILE")
    study = "experiment=paper", f"setting.path={crime}" if crime else "~settings.crime"
    with unpacked() as released, ThreadPoolExecutor(2) as pool:
        shutil.copy(ROOT / "benchmarks/watched.py", released / "benchmarks")

        def in_turn(roots: list[Path]) -> dict[Path, Cost]:
            return {root: _run(root, *study, "replicates=20", "executor=inline") for root in roots}

        sides = [ROOT, released]
        for root in sides:  # compiles
            _run(root, "replicates=1", "method=[lasso,cstl,translasso]", "executor=inline")
        rounds = list(pool.map(in_turn, [sides, sides[::-1]]))
        ours, theirs = (median(costs[root].cpu_seconds for costs in rounds) for root in sides)
    yield comparison("The paper's experiment at 20 replicates, CPU time", ours, RELEASE, theirs)


def measure_verifying() -> Iterator[Row]:
    """The whole experiment of the paper, inline, and then the same command again.

    A fresh run replays nothing. Its share is the time in finding the conditions, in copies, in
    checksums and in the search for repeated replicates, which `benchmarks.watched` adds up.
    """
    crime = os.environ.get("CSTL_CRIME_FILE")
    study = "experiment=paper", f"setting.path={crime}" if crime else "~settings.crime"
    _run(ROOT, "replicates=1", "executor=inline")  # compiles
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, CSTL_TIMED_PART="verifying"),
    ):
        fresh, again = (_run(ROOT, *study, "executor=inline", output=folder) for _ in range(2))
    for work, part in (
        ("Verifying", fresh.part),
        ("Resuming it when finished", again.seconds),
    ):
        share = f"{part / fresh.seconds:.1%}"
        yield Row(work, duration(part), "the paper's experiment", duration(fresh.seconds), share)


def _of_functions(method: str, lengths: list[float]) -> tuple[str, ...]:
    return (
        "~setting",
        "+setting={_target_:benchmarks.watched.lengths,name:naps}",
        "method=[]",
        f"+method.mine._target_=benchmarks.watched.{method}",
        f"+grid.seconds_each={lengths}".replace(" ", ""),
    )


def _run(root: Path, *overrides: str, output: str | None = None) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        figures = Path(folder, "figures")
        command = [sys.executable, "-m", "benchmarks.watched", figures, *overrides]
        variables = os.environ | {"RAY_ADDRESS": "local", "PYTHONPATH": str(root)}
        options = {"cwd": root, "env": variables, "check": True, "capture_output": True}
        start = time.perf_counter()
        subprocess.run([*command, f"output={output or Path(folder, 'out')}"], **options)
        return Cost(time.perf_counter() - start, *map(float, figures.read_text().split()))
