"""`cstl-sim` that writes the driver's CPU time and peak memory to the file named first, and
methods for it.
"""

import os
import resource
import runpy
import sys
import time
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from sims import Draw, Estimate, Method

_VERIFYING = (
    "sims._execution.worker:draw_checksum",
    "sims._plugins.own_copies:Copier.copy",
    "sims._execution.worker:Worker._opened_by",
    "sims._plugins.copying:Copies.changes",
    "sims._plugins.copying:Copies.fresh",
    "sims._plugins.forms:Describer.parameters",
    "sims._plugins.reach:CodeGraph.reach",
    "sims._run.files_check:FilesCheck.check",
    "sims._run.preparing:StudyConditions",
    "sims._run.stages:check_repeats",
    "sims._run.stages:review",
)


class Nothing(Method):
    def fit(self, draw: Draw, seed: int) -> Estimate:
        return Estimate(draw.target[0][0])


def lengths(rng: np.random.Generator, seconds_each: float) -> Draw:
    return Draw(data=(rng.normal(), seconds_each), truth={"mean": 0.0})


def passing(data: tuple[float, float]) -> Estimate:
    return Estimate(values={"mean": data[0]})


def sleeping(data: tuple[float, float]) -> Estimate:
    start = time.time()
    time.sleep(data[1])
    return Estimate(values={"mean": data[0]}, details={"start": start, "end": time.time()})


def _timed(
    function: Callable[..., Any], spent: list[float], clock: Callable[[], float]
) -> Callable[..., Any]:
    def timed(*arguments: Any, **keywords: Any) -> Any:
        start = clock()
        result = function(*arguments, **keywords)
        spent[0] += clock() - start
        return result

    return timed


def _watch(places: tuple[str, ...], clock: Callable[[], float]) -> list[float]:
    """A list whose one item adds up the time in these functions."""
    spent = [0.0]
    for place in places:
        module, _, path = place.partition(":")
        owner, _, name = path.rpartition(".")
        setattr(resolve_name(f"{module}:{owner}"), name, _timed(resolve_name(place), spent, clock))
    return spent


if __name__ == "__main__":
    destination = Path(sys.argv.pop(1))
    part = os.environ.get("CSTL_TIMED_PART")
    if part == "storing":
        spent = _watch(("sims._run.stages:Run._fit",), time.process_time)
    else:
        spent = _watch(_VERIFYING if part == "verifying" else (), time.perf_counter)
    try:
        runpy.run_module("sims.submit", run_name="__main__")
    finally:
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        destination.write_text(f"{time.process_time()} {peak} {spent[0]}")
