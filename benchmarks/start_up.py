"""Compilation, and how soon the commands answer."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measuring import Row, duration, seconds

FIT = "import cstl, numpy; X = numpy.eye(9); cstl.{}().fit(X, X[0], source=(X, X[1]))"


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        empty = os.environ | {"NUMBA_CACHE_DIR": cache}
        for estimator in ("CSTL", "BayesianCSTL"):
            run = partial(subprocess.check_call, [sys.executable, "-c", FIT.format(estimator)])
            first, second = (duration(seconds(partial(run, env=empty), 1)) for _ in range(2))
            yield Row(f"Import, compile and fit `{estimator}`", first, "once cached", second)
    for command in ("cstl", "cstl-sim"):
        arguments = [Path(sys.executable).with_name(command), "--help"]
        answer = partial(subprocess.check_output, arguments)
        yield Row(f"`{command} --help`", duration(seconds(answer)))
