"""`cstl-sim` that writes the driver's CPU time and peak memory to the file named first, and
methods for it.
"""

import os
import resource
import runpy
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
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


@dataclass
class Sleeping(Method):
    seconds: float

    def fit(self, draw: Draw, seed: int) -> Estimate:
        start = time.time()
        time.sleep(self.seconds)
        return Estimate(np.zeros(draw.d_t), details={"start": start, "end": time.time()})


def _timed(function: Callable[..., Any], spent: list[float]) -> Callable[..., Any]:
    def timed(*arguments: Any, **keywords: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments, **keywords)
        spent[0] += time.perf_counter() - start
        return result

    return timed


if __name__ == "__main__":
    destination = Path(sys.argv.pop(1))
    verifying = [0.0]
    for place in _VERIFYING if os.environ.get("CSTL_TIME_VERIFYING") else ():
        module, _, path = place.partition(":")
        owner, _, name = path.rpartition(".")
        setattr(resolve_name(f"{module}:{owner}"), name, _timed(resolve_name(place), verifying))
    try:
        runpy.run_module("sims.submit", run_name="__main__")
    finally:
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        destination.write_text(f"{time.process_time()} {peak} {verifying[0]}")
