"""What all benchmarks share: the data, the clock and the form of a row."""

import time
import warnings
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

from sims import Draw, Streams
from sims.settings import ShiftedSignals


class Row(NamedTuple):
    work: str
    ours: str
    against: str = ""
    theirs: str = ""
    ratio: str = ""


def setting4(replicate: int, n_t: int = 200, **changes: float) -> Draw:
    return ShiftedSignals(h=0.5, **changes).draw(n_t, Streams(0, replicate))


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median over `repeats` calls. With more than one, a first call compiles untimed."""
    if repeats > 1:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return median(times)


def two_sklearn_fits(draw: Draw) -> float:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return seconds(lambda: [LassoCV(cv=10).fit(*d) for d in (draw.target, draw.source)], 1)


def duration(time_taken: float) -> str:
    return f"{time_taken:.3g} s" if time_taken >= 1 else f"{1000 * time_taken:.3g} ms"


def comparison(work: str, ours: float, against: str, theirs: float) -> Row:
    factor, word = (theirs / ours, "faster") if theirs > ours else (ours / theirs, "the time")
    ratio = f"{factor:,.0f}" if factor >= 100 else f"{factor:#.3g}"
    return Row(work, duration(ours), against, duration(theirs), f"{ratio}× {word}")
