"""Compilation, and how soon the commands answer."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measuring import Row, comparison, duration, seconds
from benchmarks.released import RELEASE, ROOT, latest_release

FIT = "import cstl, numpy; X = numpy.eye(9); cstl.CSTL().fit(X, X[0], source=(X, X[1]))"


def measure() -> Iterator[Row]:
    study = "-m", "sims.submit", "replicates=2", "report=false", "executor.address=local"
    with latest_release() as released:
        for work, arguments in (
            ("A first `CSTL` fit", ("-c", FIT)),
            ("A first study on Ray", study),
        ):
            ours, theirs = (_from_cold(root, *arguments) for root in (ROOT, released))
            yield comparison(f"{work}, compilation included", ours, RELEASE, theirs)
    for command in ("cstl", "cstl-sim"):
        arguments = [Path(sys.executable).with_name(command), "--help"]
        answer = partial(subprocess.check_output, arguments)
        yield Row(f"`{command} --help`", duration(seconds(answer)))


def _from_cold(root: Path, *arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": str(root)}
        options = {"cwd": folder, "env": variables, "check": True, "capture_output": True}
        return seconds(partial(subprocess.run, [sys.executable, *arguments], **options), 1)
