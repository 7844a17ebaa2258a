"""`cstl-sim` that records the driver's load in the file named first, and a method for it."""

import json
import resource
import sys
from pathlib import Path
from typing import Any

import numpy as np

from sims import Draw, Estimate, Method


class Nothing(Method):
    def fit(self, draw: Draw, seed: int) -> Estimate:
        return Estimate(np.zeros(draw.d_t))


def main() -> None:
    from sims._cli import sim
    from sims._execution.queue import TaskQueue

    in_flight = most = 0
    take, settle = TaskQueue.take, TaskQueue.settle

    def counting_take(*arguments: Any) -> Any:
        nonlocal in_flight, most
        task = take(*arguments)
        in_flight += task is not None
        most = max(most, in_flight)
        return task

    def counting_settle(*arguments: Any) -> Any:
        nonlocal in_flight
        in_flight -= 1
        return settle(*arguments)

    TaskQueue.take, TaskQueue.settle = counting_take, counting_settle
    destination = Path(sys.argv.pop(1))
    try:
        sim.main()
    finally:
        usage = resource.getrusage(resource.RUSAGE_SELF)
        # Not usage.ru_maxrss, which starts at the peak of the process that launched this one.
        status = Path("/proc/self/status").read_text()
        megabytes = int(status.partition("VmHWM:")[2].split()[0]) / 1000
        load = {"megabytes": megabytes, "cpu_seconds": usage.ru_utime + usage.ru_stime}
        destination.write_text(json.dumps(load | {"in_flight": most}))


if __name__ == "__main__":
    main()
