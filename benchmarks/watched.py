"""`cstl-sim` that writes the driver's CPU time and peak memory to the file named first, and
methods for it.
"""

import resource
import runpy
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sims import Draw, Estimate, Method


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


if __name__ == "__main__":
    destination = Path(sys.argv.pop(1))
    try:
        runpy.run_module("sims.submit", run_name="__main__")
    finally:
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        destination.write_text(f"{time.process_time()} {peak}")
