"""A method that logs its calls, and misbehaves on request in about a third of the replicates."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from sims import Estimate, Method


@dataclass
class Probe(Method):
    log: str
    pause: float = 0.0
    fault: str | None = None
    stamp: str = ""

    def fit(self, draw, seed):
        log = Path(self.log)
        is_first_try = not log.exists() or str(seed) not in log.read_text().split()
        with log.open("a") as file:
            file.write(f"{seed}\n")
        time.sleep(self.pause)
        if seed % 3 == 0:
            if self.fault == "raise":
                raise RuntimeError("<b>no luck</b>")
            if self.fault == "crash" or (self.fault == "crash once" and is_first_try):
                os._exit(1)
            if self.fault == "signal" and is_first_try:
                os.kill(os.getpid(), signal.SIGUSR2)
            if self.fault == "hang":
                time.sleep(600)
        threads = max(pool["num_threads"] for pool in threadpool_info())
        return Estimate(np.linalg.lstsq(*draw.target)[0], details={"threads": threads})
