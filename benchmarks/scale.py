"""Wider, taller and harder problems than the paper's."""

import os
import tracemalloc
from collections.abc import Iterator
from functools import partial
from statistics import mean

import cstl
from benchmarks.measuring import Row, comparison, seconds, setting4, two_sklearn_fits
from sims import Draw, Streams
from sims.settings import Crime, RandomSignals


def measure_width() -> Iterator[Row]:
    narrow, wide = (
        mean(seconds(partial(_fit, setting4(replicate, d=d))) for replicate in range(8))
        for d in (600, 6000)
    )
    yield comparison("`CSTL().fit` at d = 6,000", wide, "itself at 600", narrow)

    draw = setting4(0, d=50_000)
    data = draw.target[0].nbytes + draw.source[0].nbytes
    tracemalloc.start()  # numpy and numba both report their arrays to it
    _fit(draw)
    peak = data + tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    work = "Peak memory at d = 50,000, data included"
    sizes = [f"{size / 1e6:.0f} MB" for size in (peak, data)]
    yield Row(work, sizes[0], "the data", sizes[1], f"{peak / data:.2f}×")
    yield comparison("Its time", seconds(partial(_fit, draw), 1), "itself at 600", narrow)


def measure_cliffs() -> Iterator[Row]:
    def down_to(*lambda1_factors: float) -> dict[str, list[float]]:
        return {"lambda0_factors": [1, 0.1, 0.01], "lambda1_factors": [1, 0.1, *lambda1_factors]}

    cases: dict[str, tuple[Draw, dict]] = {
        "ten times the rows": (setting4(0, 2000, n_s=5000), {}),
        "300 true signals": (RandomSignals(n_signals=300).draw(200, Streams(0, 0)), {}),
        "correlation 0.95": (setting4(0, correlation=0.95), {}),
        "λ1 down to 0.0001 u": (setting4(0), down_to(0.01, 0.001, 0.0001)),
    }
    if path := os.environ.get("CSTL_CRIME_FILE"):
        crime = Crime(path=path)
        cases["the crime data"] = crime.draw(crime.n_t, Streams(0, 0)), {}
    for name, (draw, grid) in cases.items():
        ours, theirs = seconds(partial(_fit, draw, **grid)), two_sklearn_fits(draw)
        yield comparison(f"`CSTL().fit`, {name}", ours, "two `LassoCV(cv=10)` fits", theirs)


def _fit(draw: Draw, **grid: list[float]) -> None:
    assert cstl.CSTL(**grid).fit(*draw.target, source=draw.source).converged_
