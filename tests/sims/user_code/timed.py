"""A setting and a method whose fits take as long as they are told, and say where they ran."""

import logging
import os
import time

import numpy as np
from threadpoolctl import threadpool_info

import sims

AT_IMPORT = os.environ.get("CSTL_TEST_SHIFT", "0")


def numbered(streams, length=0.0):
    data = {"x": streams("x").normal(size=5), "replicate": streams.replicate, "length": length}
    return sims.Draw(data=data, truth={"mu": 0.0})


def drifting(streams, length):
    draw = numbered(streams)
    return sims.Draw(data=draw.data, truth={"mu": -20_000 * length})


def timed(data, seconds=0.0, hangs_at=None, swells_at=None):
    start = time.time()
    if data["replicate"] == hangs_at:
        10**10**10
    if data["replicate"] == swells_at:
        held = np.ones(2**28)
        time.sleep(60 + held[0])
    time.sleep(seconds + data["length"])
    logging.getLogger("mine").info("fitted %d", data["replicate"])
    gpus = os.environ.get("CUDA_VISIBLE_DEVICES")
    details = {
        "start": start,
        "end": time.time(),
        "threads": max(pool["num_threads"] for pool in threadpool_info()),
        "gpu": -2 if gpus is None else int(gpus or -1),
        "shift": float(os.environ.get("CSTL_TEST_SHIFT", "0")) + float(AT_IMPORT),
    }
    return sims.Estimate(values={"mu": data["x"].mean()}, details=details)
