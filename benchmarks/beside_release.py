"""Single fits beside those of the latest release, each side in a process of its own."""

import os
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import Row, comparison
from benchmarks.released import RELEASE, ROOT, unpacked
from sims._common.environment import ONE_THREAD

ROUNDS = 5
FITS = {
    "`CSTL().fit`": "cstl.CSTL().fit(*draw.target, source=draw.source)",
    "10-fold Lasso, 200 × 600": "cstl.TargetLasso().fit(*draw.target)",
    "10-fold Lasso, 500 × 600": "cstl.TargetLasso().fit(*draw.source)",
}
_TIMED = """
import sys, cstl
from benchmarks.measuring import seconds, setting4
draws = [setting4(replicate) for replicate in range(10)]
for fit in sys.argv[1:]:
    print(seconds(eval(f"lambda: [{fit} for draw in draws]"), 5) / len(draws))
"""


def measure() -> Iterator[Row]:
    """The sides take turns, so that a change in the machine's pace falls on both."""
    command = [sys.executable, "-c", _TIMED, *FITS.values()]

    def times(root: object) -> list[float]:
        variables = os.environ | ONE_THREAD | {"PYTHONPATH": str(root)}
        return list(map(float, subprocess.check_output(command, cwd=root, env=variables).split()))

    with unpacked() as released:
        rounds = [[times(ROOT), times(released)] for _ in range(ROUNDS)]
    for work, ours, theirs in zip(FITS, *np.median(rounds, axis=0), strict=True):
        yield comparison(work, ours, RELEASE, theirs)
