"""Wide, tall and sparse data, and many sources."""

import gzip
import resource
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from scipy import sparse

import cstl
from benchmarks.measuring import Row, comparison, duration, seconds
from benchmarks.released import RELEASE, ROOT, unpacked
from cstl._io.limits import MAX_CELLS

MEMORY_CAP = 3 * 2**30
CSTL = "from cstl._cli import main; main()"  # that of the working folder
SCIKIT_LEARN = """
import sys, pandas, sklearn.linear_model as models
for table in map(pandas.read_csv, sys.argv[1:]):
    models.LassoCV(cv=10).fit(table.drop(columns="y"), table["y"])
"""


def measure_commands() -> Iterator[Row]:
    """All sides are whole processes, and free to use all cores."""
    for rows, columns, rounds in ((400, 20_000, 2), (100_000, 100, 7)):
        with tempfile.TemporaryDirectory() as folder, unpacked() as released:
            files = [Path(folder, "target.csv"), Path(folder, "source.csv")]
            for file, (X, y) in zip(files, _samples(columns, 100, rows), strict=True):
                table = pd.DataFrame(X).add_prefix("c").assign(y=y).round(4)
                pyarrow.csv.write_csv(pa.Table.from_pandas(table), file)
            fit = sys.executable, "-c", CSTL, "fit", *files, "--response", "y"
            for root in (ROOT, released):
                _timed(*fit, "--folds=0", cwd=root)  # compiles
            sides = (
                (fit, ROOT),
                ((sys.executable, "-c", SCIKIT_LEARN, *files), ROOT),
                (fit, released),
            )
            times = [[_timed(*command, cwd=root) for command, root in sides] for _ in range(rounds)]
            ours, theirs, earlier = np.median(times, axis=0)
        work = f"`cstl fit`, 100 and {rows:,} rows of {columns:,} columns"
        yield comparison(work, ours, "`read_csv` and `LassoCV` on both", theirs)
        yield comparison(work, ours, RELEASE, earlier)


def measure_growth() -> Iterator[Row]:
    for work, sizes in {
        "20,000 columns": ([2000, 100, 400], [20_000, 100, 400]),
        "100,000 source rows": ([100, 100, 10_000], [100, 100, 100_000]),
        "10 sources of 600 columns": ([600, 200, 500], [600, 200, *[500] * 10]),
        "10 sources of 2,000 columns": ([2000, 100, 400], [2000, 100, *[400] * 10]),
        "10,000 target rows": ([600, 1000, 500], [600, 10_000, 500]),
    }.items():
        times = []
        for size in sizes:
            target, *sources = samples = _samples(*size)
            fit = partial(cstl.AutoTransfer().fit, *target, source=sources)
            times.append(seconds(fit, 2 if not times else 1))
        yield comparison(f"`AutoTransfer().fit`, {work}", times[1], "a tenth of them", times[0])
        data = sum(X.nbytes for X, _ in samples)
        yield _memory("Its peak memory, data included", data + _peak(fit), "the data", data)

    rng = np.random.default_rng(0)
    X = sparse.random_array((5100, 100_000), density=0.01, format="csr", random_state=rng)
    y = X[:, :20] @ rng.uniform(5, 10, 20) + rng.standard_normal(5100)
    held, source = X.data.nbytes + X.indices.nbytes, (X[100:], y[100:])
    cstl.CSTL().fit(X[:100, :2000], y[:100])  # compiles
    peak = held + _peak(partial(cstl.CSTL().fit, X[:100], y[:100], source=source))
    work = "`CSTL().fit`, a 1% sparse 5,000 × 100,000 source"
    yield _memory(work, peak, "the dense array", 8 * 5000 * 100_000)


def measure_reading() -> Iterator[Row]:
    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))

    read = sys.executable, "-c", "import cstl, sys; cstl.read_table(sys.argv[1])"
    row = ",".join(f"{value:.4f}" for value in np.random.default_rng(0).normal(size=100)) + "\n"
    with tempfile.TemporaryDirectory() as folder:
        header, table = ",".join(f"c{j}" for j in range(100)) + "\n", Path(folder, "table.csv")
        table.write_text(header + row * (MAX_CELLS // 100))
        work = f"Reading {MAX_CELLS:,} cells under a cap of {MEMORY_CAP / 2**30:.0f} GiB"
        yield Row(work, duration(_timed(*read, table, preexec_fn=cap)))
        table.write_bytes(gzip.compress((row * 10_000).encode()) * 2000)
        yield Row(
            "Refusing a gzip file of 15 GB unpacked", duration(_timed(*read, table, status=1))
        )


def _samples(columns: int, *sizes: int) -> list[tuple[np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(0)
    coef = rng.uniform(0.5, 1.5, 10)
    designs = [rng.standard_normal((n, columns)) for n in sizes]
    return [(X, X[:, :10] @ coef + rng.standard_normal(len(X))) for X in designs]


def _timed(*command: object, status: int = 0, **options: object) -> float:
    def run() -> None:
        done = subprocess.run(command, capture_output=True, text=True, **options)
        assert done.returncode == status, done.stderr

    return seconds(run, 1)


def _peak(work: Callable[[], object]) -> int:
    tracemalloc.start()  # numpy and numba both report their arrays to it
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _memory(work: str, ours: int, against: str, theirs: int) -> Row:
    return Row(
        work, f"{ours / 1e6:,.0f} MB", against, f"{theirs / 1e6:,.0f} MB", f"{ours / theirs:.3g}×"
    )
