"""`cstl-sim` that writes the driver's CPU time to the file named first, and a method for it."""

import runpy
import sys
import time
from pathlib import Path

import numpy as np

from sims import Draw, Estimate, Method


class Nothing(Method):
    def fit(self, draw: Draw, seed: int) -> Estimate:
        return Estimate(np.zeros(draw.d_t))


if __name__ == "__main__":
    destination = Path(sys.argv.pop(1))
    try:
        runpy.run_module("sims.submit", run_name="__main__")
    finally:
        destination.write_text(str(time.process_time()))
