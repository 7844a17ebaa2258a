"""Extending the active columns' Cholesky factor by up to four columns at once.

A panel has a lane for each new column, and a row for each column of the factor. It starts as
their covariances V, and ends as L⁻¹V, whose lanes are the factor's new rows.
"""

import numpy as np

from cstl._compiling.kernels import inner_loop
from cstl._compiling.lanes import less_product, load, store, times
from cstl._core.numerics.linalg import RIDGE, row_start
from cstl._types import Floats, Ints

COLLINEAR = 1e-9
ROWS = 8  # worked on at once. A panel, and the list of starts, need so many to spare.


@inner_loop
def subtract_products(
    panel: Floats, first: int, count: int, data: Floats, starts: Ints, right: Floats
) -> None:
    """panel[first + i] −= Σ_j data[starts[i] + j] · right[j], for each i below `count` ≤ 8."""
    last = count - 1
    a, b = np.uint64(starts[0]), np.uint64(starts[min(1, last)])
    c = np.uint64(starts[min(2, last)])
    d = np.uint64(starts[min(3, last)])
    e = np.uint64(starts[min(4, last)])
    f = np.uint64(starts[min(5, last)])
    g = np.uint64(starts[min(6, last)])
    h = np.uint64(starts[min(7, last)])
    p, q = load(panel, first), load(panel, first + 1)
    r, s = load(panel, first + 2), load(panel, first + 3)
    t, u = load(panel, first + 4), load(panel, first + 5)
    v, w = load(panel, first + 6), load(panel, first + 7)
    for j in range(np.uint64(len(right))):
        x = load(right, j)
        p = less_product(p, data[a + j], x)
        q = less_product(q, data[b + j], x)
        r = less_product(r, data[c + j], x)
        s = less_product(s, data[d + j], x)
        t = less_product(t, data[e + j], x)
        u = less_product(u, data[f + j], x)
        v = less_product(v, data[g + j], x)
        w = less_product(w, data[h + j], x)
    # Rows past `count` are put on the last, which then overwrites them.
    store(panel, first + min(7, last), w)
    store(panel, first + min(6, last), v)
    store(panel, first + min(5, last), u)
    store(panel, first + min(4, last), t)
    store(panel, first + min(3, last), s)
    store(panel, first + min(2, last), r)
    store(panel, first + min(1, last), q)
    store(panel, first, p)


@inner_loop
def extend_factor_by(
    factor: Floats, size: int, count: int, panel: Floats, starts: Ints, insist: bool
) -> int:
    """Add the columns that come before the first collinear one, and count them.

    With `insist`, the first is added even if it is collinear.
    """
    for first in range(0, size, ROWS):
        rows = min(ROWS, size - first)
        _eliminate_earlier(factor, first, rows, panel, starts)
        for i in range(first, first + rows):
            _eliminate_within(factor, first, i, panel)
            store(panel, i, times(1 / factor[np.uint64(row_start(i) + i)], load(panel, i)))

    for lane in range(count):
        row = factor[row_start(size + lane) :]
        for i in range(size):
            row[i] = panel[i, lane]
        row[size + lane] = panel[size + lane, lane]  # the variance, until it is needed
    _eliminate_earlier(factor, size, count, panel, starts)
    for lane in range(count):
        new, row = size + lane, factor[row_start(size + lane) :]
        for i in range(size, new):
            row[i] = panel[i, lane]
        _eliminate_within(factor, size, new, panel)
        variance, unexplained = row[new], max(panel[new, lane], 0.0)
        if not (unexplained > COLLINEAR * variance or (insist and lane == 0)):
            return lane
        row[new] = np.sqrt(unexplained + RIDGE * variance)
        store(panel, new, times(1 / row[new], load(panel, new)))
    return count


@inner_loop
def _eliminate_earlier(factor: Floats, first: int, count: int, panel: Floats, starts: Ints) -> None:
    for i in range(count):
        starts[i] = row_start(first + i)
    subtract_products(panel, first, count, factor, starts, panel[:first])


@inner_loop
def _eliminate_within(factor: Floats, first: int, row: int, panel: Floats) -> None:
    rest = load(panel, row)
    for i in range(first, row):
        rest = less_product(rest, factor[np.uint64(row_start(row) + i)], load(panel, i))
    store(panel, row, rest)
