"""Cheap fits, in which the framework's own work shows, beside a plain loop that does the same.

Run as a script, this module is one side of that comparison.
"""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from statistics import median
from typing import Any

import numpy as np

SIZES, DFS, TRIMS, REPLICATES = (20, 50, 100), (3, 5, 10, 30), (0.0, 0.1, 0.2), 5000
ROUNDS = 7


def trimmed(sample: np.ndarray, trim: float) -> tuple[float, float]:
    """The mean without a share `trim` at each end, and its standard error."""
    n, cut = len(sample), int(trim * len(sample))
    kept = np.sort(sample)[cut : n - cut]
    deviations = sample.clip(kept[0], kept[-1])
    deviations -= deviations.sum() / n
    return kept.sum() / len(kept), (deviations @ deviations * n / (n - 1)) ** 0.5 / len(kept)


def plain_loop() -> None:
    import pandas as pd

    rng, rows = np.random.default_rng(0), []
    for n, df, replicate in product(SIZES, DFS, range(REPLICATES)):
        sample = rng.standard_t(df, n)
        for trim in TRIMS:
            rows.append((n, df, replicate, trim, *trimmed(sample, trim)))
    table = pd.DataFrame(rows, columns=["n", "df", "replicate", "trim", "estimate", "error"])
    table["covers"] = table["estimate"].abs() <= 1.96 * table["error"]
    print(table.groupby(["n", "df", "trim"])[["estimate", "covers"]].agg(["mean", "sem"]))


def measure_fits() -> Iterator[Any]:
    """Each side is a whole process, with its imports."""
    from benchmarks.measuring import comparison

    rounds = [(_cpu_seconds("study"), _cpu_seconds("loop")) for _ in range(ROUNDS)]
    ours, loop = map(median, zip(*rounds, strict=True))
    fits = len(SIZES) * len(DFS) * len(TRIMS) * REPLICATES
    yield comparison(f"{fits:,} trimmed means, inline, CPU time", ours, "a plain loop", loop)


def measure_growth() -> Iterator[Any]:
    """Two methods and ten replicates. The time of the smallest study is taken off."""
    from benchmarks.measuring import comparison

    start = _cpu_seconds("values", 2, 1)
    for what, small, large in (("estimands", (2, 200), (2, 1000)), ("cells", (1000, 1), (5000, 1))):
        few, many = (_cpu_seconds("values", *size) - start for size in (small, large))
        yield comparison(f"{max(large):,} {what}, CPU time", many, f"{max(small):,} {what}", few)


def _cpu_seconds(side: str, *sizes: int) -> float:
    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    start = spent()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", __name__, side, folder, *map(str, sizes)]
        subprocess.run(command, check=True, capture_output=True)
    return spent() - start


if __name__ == "__main__":
    side, folder, *sizes = sys.argv[1:]
    if side == "loop":
        plain_loop()
    else:
        from benchmarks.cheap_studies import many_values, trimmed_means

        (trimmed_means if side == "study" else many_values)(folder, *map(int, sizes))
