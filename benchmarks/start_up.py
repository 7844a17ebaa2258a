"""How soon the commands answer, beside importing the libraries that any such command needs."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.measuring import Row, comparison, duration, seconds

ROUNDS = 3
IMPORT = sys.executable, "-c", "import pandas, sklearn.linear_model"


def measure() -> Iterator[Row]:
    first, second, imports = map(median, zip(*(_round() for _ in range(ROUNDS)), strict=True))
    against = "importing pandas and `sklearn.linear_model`"
    yield comparison("The first `cstl fit`, on 24 and 80 rows", first, against, imports)
    yield comparison("The second", second, against, imports)
    for command in ("cstl", "cstl-sim"):
        arguments = [Path(sys.executable).with_name(command), "--help"]
        answer = partial(subprocess.check_output, arguments)
        yield Row(f"`{command} --help`", duration(seconds(answer)))


def _round() -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        rng = np.random.default_rng(0)
        for name, n in (("target.csv", 24), ("source.csv", 80)):
            X = rng.standard_normal((n, 2))
            table = pd.DataFrame(X, columns=["a", "b"]).assign(y=X @ [2, -1] + rng.normal(size=n))
            table.to_csv(Path(folder, name), index=False)
        fit = Path(sys.executable).with_name("cstl"), "fit", "target.csv", "source.csv"
        variables = os.environ | {"NUMBA_CACHE_DIR": folder}
        run = partial(subprocess.run, cwd=folder, env=variables, check=True, capture_output=True)
        commands = IMPORT, (*fit, "--response=y"), IMPORT, (*fit, "--response=y"), IMPORT
        times = [seconds(partial(run, command), 1) for command in commands]
    return times[1], times[3], median(times[::2])
