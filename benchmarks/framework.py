"""Whole `cstl-sim` commands: the gain from a second actor, and the driver's limits."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.measuring import Row, comparison, duration

STUDY = "setting=setting4", "replicates=200"
TRIVIAL = [
    "setting=example1",
    "n_t=3",
    "+setting.n_test=1",
    "setting.n_s=3",
    "method=[ols]",
    "method.ols._target_=benchmarks.watched.Nothing",
]


def measure_actors() -> Iterator[Row]:
    _run(*STUDY, "replicates=1", "executor=inline")  # compiles
    inline, actors = (_run(*STUDY, how) for how in ("executor=inline", "executor.actors=2"))
    work = "Setting 4 with 200 replicates on two actors, start to end"
    yield comparison(work, actors["seconds"], "inline", inline["seconds"])
    # The same fits on both sides: a ratio away from 1 means drift in the machine, or contention.
    yield comparison("Its fits' own times, summed", actors["fitting"], "inline", inline["fitting"])


def measure_driver() -> Iterator[Row]:
    few, many = (_run(*TRIVIAL, f"replicates={n}", "executor.actors=2") for n in (10_000, 100_000))
    yield comparison("100,000 trivial tasks", many["seconds"], "10,000", few["seconds"])
    for work, key, form in (
        ("Most tasks in flight", "in_flight", "{:.0f}"),
        ("The driver's peak memory", "megabytes", "{:.0f} MB"),
    ):
        yield Row(work, form.format(many[key]), "at 10,000", form.format(few[key]))
    wall, cpu = ((many[key] - few[key]) / 90_000 for key in ("seconds", "cpu_seconds"))
    yield Row("Tasks a second, on cores shared with the actors", f"{1 / wall:,.0f}")
    yield Row("The driver's CPU time for each task", duration(cpu))


def _run(*overrides: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        figures = Path(folder, "figures.json")
        command = [sys.executable, "-m", "benchmarks.watched", figures, *overrides]
        start = time.perf_counter()
        subprocess.run([*command, f"output={folder}/out"], check=True, capture_output=True)
        seconds = time.perf_counter() - start
        fitting = pd.read_parquet(f"{folder}/out/results.parquet")["seconds"].sum()
        return json.loads(figures.read_text()) | {"seconds": seconds, "fitting": fitting}
